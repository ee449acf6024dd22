"""Rows of orders as events."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show, suggest
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.tables.findings import Findings
from daemon.tables.records import Record
from daemon.tables.routings import Catalogue, Json, checked_operations, grouped
from daemon.tables.states import progress_events, state_of_order, state_of_step

_TERMS = "at", "due", "not_before", "earliness_cost", "tardiness_cost", "service_level"
_OF_AN_OPERATION = "operation", "step", "machine", "duration", "per_piece"


class Drafted(NamedTuple):
    """An event without its id, and the row to blame for it."""

    event: Json
    record: Record


def by_order(records: Iterable[Record]) -> dict[str, list[Record]]:
    found = defaultdict(list)
    for record in records:
        if record.has("order"):
            found[record.values["order"]].append(record)
    return found


def _created(name: str, rows: Sequence[Record], fields: Sequence[str]) -> Json:
    """What an order's rows say of it may be said once, or each time alike."""
    first: dict[str, Record] = {}
    for row in rows:
        for key, value in row.pick(*fields).items():
            if (said := first.setdefault(key, row)).values[key] != value:
                fault = f"order {name} has {show(said.values[key])} in row {said.row}"
                row.fault(key, f"{fault}; make them agree, or give this row an order of its own")
    if "due" not in first and not any("due" in row.spoilt for row in rows):
        rows[0].has("due")
    return {"type": "order.created", "order": name} | {key: first[key].values[key] for key in fields if key in first}


def closed_orders(orders: Sequence[Record], routings: Sequence[Record], findings: Findings) -> set[str]:
    """Returns the orders whose states say that they are complete or cancelled, and notes them."""
    if not any("status" in row.values or "operation_status" in row.values for row in (*orders, *routings)):
        return set()
    own = by_order(record for record in routings if "order" in record.values)
    states = {name: state_of_order(rows, _steps(name, rows, own)) for name, rows in by_order(orders).items()}
    closed = [name for name, state in states.items() if state in ("done", "cancelled")]
    findings.note_each(
        "Orders that are closed or cancelled are left out, and a daemon that has them open is not told", closed
    )
    return set(closed)


def split_lines(orders: Sequence[Record]) -> None:
    """Makes each line of an order with several an order of its own, such as SO-1/2."""
    for name, rows in by_order(row for row in orders if "line" in row.values).items():
        # Rows that are one routing may have a `line` too, which is then their position or a production line.
        operations = {row.values.get("operation", row.values.get("step")) for row in rows}
        differ = any(
            len({row.values[key] for row in rows if key in row.values}) > 1 for key in ("product", "quantity", "due")
        )
        if len({row.values["line"] for row in rows}) > 1 and (differ or operations == {None}):
            for row in rows:
                row.values["order"] = f"{name}/{row.values['line']}"
        elif "(pos" in rows[0].table.columns["line"].lower() and all(row.values["line"].isdecimal() for row in rows):
            for row in rows if operations != {None} and "step" not in rows[0].table.columns else ():
                row.values["step"] = int(row.values["line"])


def _steps(name: str, rows: Sequence[Record], own: Mapping[str, list[Record]]) -> list[Record]:
    return [row for row in rows if not row.values.keys().isdisjoint(_OF_AN_OPERATION)] + own.get(name, [])


def assembly_orders(
    orders: Sequence[Record],
    routings: Sequence[Record],
    bom: Sequence[Record],
    settings: AssemblySettings | None,
    findings: Findings,
) -> Iterator[Drafted]:
    """An order's operations are in its own rows, or in the routings under its id, or under its product."""
    own = by_order(record for record in routings if "order" in record.values or "product" not in record.table.columns)
    general = [r for r in routings if "order" not in r.values and "product" in r.table.columns and r.has("product")]
    catalogue, begun, cancelled = Catalogue(general, bom, settings, findings), [], []
    for name, rows in (listed := by_order(orders)).items():
        steps, progress = _steps(name, rows, own), []
        # Beside an order's own operations, a header such as "Material" may mean something else, and is not needed.
        product = () if steps and "product" in rows[0].table.guessed else ("product",)
        event = _created(name, rows, (*_TERMS, *product, "quantity"))
        if steps:
            cancelled += [name] if any(state_of_step(row, steps) == "cancelled" for row in steps) else []
            groups = grouped([row for row in steps if state_of_step(row, steps) != "cancelled"])
            event["operations"] = checked_operations(groups, settings)
            progress = list(progress_events(name, [(step, group[0]) for step, group in groups], steps))
        elif len(rows) > 1:
            mend = "keep one, give each its own id, or name the column that numbers them with --map line=HEADER"
            rows[1].fault("order", f"order {name} is in row {rows[0].row} too; {mend}")
        elif "product" in event:
            event |= catalogue.routing(rows[0])
        else:
            rows[0].fault("product", "the order has no operations; give it a `product`, or rows in a table of routings")
        yield from (Drafted(each, rows[0]) for each in (event, *progress))
        begun += [name] if rows[0].values.get("status") == "started" and not progress else []
    findings.note_each("Orders in progress are planned whole, but for what a table of reports says of them", begun)
    findings.note_each("Cancelled operations are left out of", cancelled)
    findings.note_each("No order needs the routings of", catalogue.unused())
    for name in own.keys() - listed.keys():
        own[name][0].fault("order", f"no table of orders has {show(name)}; add it there, or take its operations out")


def holds(orders: Sequence[Record]) -> Iterator[Drafted]:
    """Yields a hold for each order whose state says that it is on hold."""
    if any(row.values.get("status") == "paused" for row in orders):
        for name, rows in by_order(orders).items():
            if state_of_order(rows, ()) == "paused":
                yield Drafted({"type": "order.held", "order": name}, rows[0])


def flow_orders(orders: Sequence[Record], settings: FlowSettings | None) -> Iterator[Drafted]:
    """A row for each of an order's products."""
    for name, rows in by_order(orders).items():
        items: dict[str, int] = {}
        for row in rows:
            if row.has("product", "quantity") and _is_known(row, settings):
                items[row.values["product"]] = items.get(row.values["product"], 0) + row.values["quantity"]
        yield Drafted(_created(name, rows, _TERMS) | {"items": items}, rows[0])


def lines_orders(orders: Sequence[Record], settings: LinesSettings) -> Iterator[Drafted]:
    """A row for each of an order's families, which a table may also call products."""
    for name, rows in by_order(orders).items():
        items = Counter[str]()
        for row in rows:
            if row.has(column := "family" if "family" in row.values else "product", "quantity"):
                if (family := row.values[column]) not in settings.families:
                    row.fault(column, f"no family {show(family)}; {suggest(family, settings.families)}")
                items[family] += row.values["quantity"]
        yield Drafted(_created(name, rows, _TERMS) | {"items": dict(items)}, rows[0])


def flow_reports(
    production: Sequence[Record], stock: Sequence[Record], settings: FlowSettings | None
) -> Iterator[Drafted]:
    for row in production:
        if row.has("product", "group", "quantity", "at") and _is_known(row, settings):
            fields = row.pick("id", "at", "product", "group", "quantity", "scrap")
            yield Drafted({"type": "operation.completed", **fields}, row)
    for row in stock:
        if row.has("product", "group", "stock") and _is_known(row, settings):
            fields = row.pick("at", "product", "group")
            yield Drafted({"type": "stock.counted", **fields, "quantity": row.values["stock"]}, row)


def _is_known(row: Record, settings: FlowSettings | None) -> bool:
    product, group = row.values["product"], row.values.get("group")
    if settings and product not in settings.products:
        row.fault("product", f"no product {show(product)}; {suggest(product, settings.products)}")
        return False
    if settings and group and group not in (route := [step.group for step in settings.products[product].route]):
        row.fault("group", f"{show(group)} is not on the route of {product}; {suggest(group, route)}")
        return False
    return True
