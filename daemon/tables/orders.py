"""Rows of orders as events."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show, suggest
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.tables.findings import Findings
from daemon.tables.reading import Record
from daemon.tables.routings import Catalogue, Json, operations_of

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
    catalogue = Catalogue(general, bom, settings, findings)
    for name, rows in (listed := by_order(orders)).items():
        event = _created(name, rows, (*_TERMS, "product", "quantity"))
        if steps := [row for row in rows if row.pick(*_OF_AN_OPERATION)] + own.get(name, []):
            event["operations"] = operations_of(steps, settings)
        elif len(rows) > 1:
            rows[1].fault("order", f"order {name} is in row {rows[0].row} too; keep one, or give each its own id")
        elif "product" in event:
            event |= catalogue.routing(rows[0])
        else:
            rows[0].fault("product", "the order has no operations; give it a `product`, or rows in a table of routings")
        yield Drafted(event, rows[0])
    findings.note_each("No order needs the routings of", catalogue.unused())
    for name in own.keys() - listed.keys():
        own[name][0].fault("order", f"no table of orders has {show(name)}; add it there, or take its operations out")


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
