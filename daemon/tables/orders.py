"""Turns rows of orders into events, for each kind of shop."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show, suggest
from daemon.contract.flow import FlowSettings
from daemon.contract.lines import LinesSettings
from daemon.tables.findings import Findings
from daemon.tables.products import ProductCatalogue
from daemon.tables.routings import build_routing, group_operations
from daemon.tables.rows import DraftEvent, Json, ParsedRow
from daemon.tables.states import CLOSED_STATES, operation_state, order_state, progress_events

#: An order has these fields in every kind of shop.
_ORDER_FIELDS = "at", "due", "not_before", "earliness_cost", "tardiness_cost", "service_level"
#: A row of orders that has any of these is an operation.
_OPERATION_FIELDS = "operation", "step", "machine", "duration", "per_piece"


def split_order_lines(orders: Sequence[ParsedRow]) -> None:
    """Makes each line of an order with several an order of its own, such as SO-1/2. Changes the rows in place.

    Rows that are one routing may have a `line` too, which is then a production line, or their position. A position
    becomes their `step`.
    """
    for name, rows in _group_by_order(row for row in orders if "line" in row.values).items():
        has_operations = any(row.pick("operation", "step") for row in rows)
        are_different_items = any(_varies(rows, field) for field in ("product", "quantity", "due"))
        if _varies(rows, "line") and (are_different_items or not has_operations):
            for row in rows:
                row.values["order"] = f"{name}/{row.values['line']}"
        elif has_operations and _lines_are_positions(rows):
            for row in rows:
                row.values["step"] = int(row.values["line"])


def _varies(rows: Sequence[ParsedRow], field: str) -> bool:
    return len({row.values[field] for row in rows if field in row.values}) > 1


def _lines_are_positions(rows: Sequence[ParsedRow]) -> bool:
    """Returns whether the rows have numbers under a header such as "Pos", and their table has no other sequence."""
    columns = rows[0].table.columns
    is_position_column = "(pos" in columns["line"].lower()
    return is_position_column and "step" not in columns and all(row.values["line"].isdecimal() for row in rows)


def closed_orders(orders: Sequence[ParsedRow], routings: Sequence[ParsedRow], findings: Findings) -> set[str]:
    """Returns the orders whose states say that they are complete or cancelled, and notes them."""
    if not any("status" in row.values or "operation_status" in row.values for row in (*orders, *routings)):
        return set()
    routings_by_order = _group_by_order(row for row in routings if "order" in row.values)
    closed = [
        name
        for name, rows in _group_by_order(orders).items()
        if order_state(rows, _operation_rows(name, rows, routings_by_order)) in CLOSED_STATES
    ]
    findings.note_list(
        "Orders that are closed or cancelled are left out, and a daemon that has them open is not told", closed
    )
    return set(closed)


def hold_events(orders: Sequence[ParsedRow]) -> Iterator[DraftEvent]:
    """Yields an `order.held` event for each order whose state says that it is on hold."""
    if any(row.values.get("status") == "paused" for row in orders):
        for name, rows in _group_by_order(orders).items():
            if order_state(rows, ()) == "paused":
                yield DraftEvent({"type": "order.held", "order": name}, rows[0])


def assembly_orders(
    orders: Sequence[ParsedRow],
    routings: Sequence[ParsedRow],
    bom: Sequence[ParsedRow],
    settings: AssemblySettings | None,
    findings: Findings,
) -> Iterator[DraftEvent]:
    """Yields each order of an assembly shop, followed by the reports that its operations' states stand for.

    An order's operations are in its own rows, or in the routings under its id, or in those under its product.
    """
    routings_by_order = _group_by_order(row for row in routings if not _is_product_routing(row))
    product_routings = [row for row in routings if _is_product_routing(row) and row.require("product")]
    catalogue = ProductCatalogue(product_routings, bom, settings, findings)
    rows_by_order = _group_by_order(orders)
    started_without_progress = []
    with_cancelled_operations = []
    for name, rows in rows_by_order.items():
        operation_rows = _operation_rows(name, rows, routings_by_order)
        # Beside an order's own operations, a header such as "Material" may mean something else, and is not needed.
        ignores_product = operation_rows and "product" in rows[0].table.guessed
        item_fields = ("quantity",) if ignores_product else ("product", "quantity")
        event = _order_created(name, rows, _ORDER_FIELDS + item_fields)
        progress: list[Json] = []
        if operation_rows:
            active_rows = [row for row in operation_rows if operation_state(row, operation_rows) != "cancelled"]
            if len(active_rows) < len(operation_rows):
                with_cancelled_operations.append(name)
            operations = group_operations(active_rows)
            event["operations"] = build_routing(operations, settings)
            progress = list(progress_events(name, operations, operation_rows))
        else:
            event |= _routing_of_product(name, rows, catalogue)
        yield from (DraftEvent(each, rows[0]) for each in (event, *progress))
        if rows[0].values.get("status") == "started" and not progress:
            started_without_progress.append(name)

    findings.note_list(
        "Orders in progress are planned whole, but for what a table of reports says of them", started_without_progress
    )
    findings.note_list("Cancelled operations are left out of", with_cancelled_operations)
    findings.note_list("No order needs the routings of", catalogue.unused())
    for name in routings_by_order.keys() - rows_by_order.keys():
        fault = f"no table of orders has {show(name)}; add it there, or take its operations out"
        routings_by_order[name][0].add_fault("order", fault)


def _is_product_routing(row: ParsedRow) -> bool:
    """Returns whether a row of routings is meant for a product, and not for one order."""
    return "order" not in row.values and "product" in row.table.columns


def _routing_of_product(name: str, rows: Sequence[ParsedRow], catalogue: ProductCatalogue) -> Json:
    """Returns the fields that give its operations to an order that lists none. It must be one row, with a product."""
    first = rows[0]
    if len(rows) > 1:
        remedy = "keep one, give each its own id, or name the column that numbers them with --map line=HEADER"
        rows[1].add_fault("order", f"order {name} is in row {first.number} too; {remedy}")
        return {}
    if "product" not in first.values:
        first.add_fault("product", "the order has no operations; give it a `product`, or rows in a table of routings")
        return {}
    return catalogue.order_fields(first)


def flow_orders(orders: Sequence[ParsedRow], settings: FlowSettings | None) -> Iterator[DraftEvent]:
    """Yields each order of a flow shop, which has a row for each of its products."""
    for name, rows in _group_by_order(orders).items():
        items = Counter[str]()
        for row in rows:
            if row.require("product", "quantity") and check_product_and_group(row, settings):
                items[row.values["product"]] += row.values["quantity"]
        yield DraftEvent(_order_created(name, rows, _ORDER_FIELDS) | {"items": dict(items)}, rows[0])


def check_product_and_group(row: ParsedRow, settings: FlowSettings | None) -> bool:
    """Returns whether a flow shop has the row's product, with the row's group on its route. Reports a fault if not.

    Without `settings`, it returns True, and the check is left to the daemon.
    """
    if settings is None:
        return True
    product = row.values["product"]
    if product not in settings.products:
        row.add_fault("product", f"no product {show(product)}; {suggest(product, settings.products)}")
        return False
    group = row.values.get("group")
    route = [step.group for step in settings.products[product].route]
    if group and group not in route:
        row.add_fault("group", f"{show(group)} is not on the route of {product}; {suggest(group, route)}")
        return False
    return True


def lines_orders(orders: Sequence[ParsedRow], settings: LinesSettings) -> Iterator[DraftEvent]:
    """Yields each order of a shop of lines, which has a row for each family. A table may call families products."""
    for name, rows in _group_by_order(orders).items():
        items = Counter[str]()
        for row in rows:
            field = "family" if "family" in row.values else "product"
            if row.require(field, "quantity"):
                family = row.values[field]
                if family not in settings.families:
                    row.add_fault(field, f"no family {show(family)}; {suggest(family, settings.families)}")
                items[family] += row.values["quantity"]
        yield DraftEvent(_order_created(name, rows, _ORDER_FIELDS) | {"items": dict(items)}, rows[0])


def _group_by_order(rows: Iterable[ParsedRow]) -> dict[str, list[ParsedRow]]:
    """Returns the rows of each order, and reports those that name none."""
    groups = defaultdict(list)
    for row in rows:
        if row.require("order"):
            groups[row.values["order"]].append(row)
    return groups


def _operation_rows(
    name: str, rows: Sequence[ParsedRow], routings_by_order: Mapping[str, list[ParsedRow]]
) -> list[ParsedRow]:
    """Returns those of an order's rows that are operations, and then the rows of routings under its id."""
    return [row for row in rows if not row.values.keys().isdisjoint(_OPERATION_FIELDS)] + routings_by_order.get(
        name, []
    )


def _order_created(name: str, rows: Sequence[ParsedRow], fields: Sequence[str]) -> Json:
    """Returns an `order.created` event with these fields. Each may be in one of the rows, or the same in several."""
    first_row_with: dict[str, ParsedRow] = {}
    for row in rows:
        for field, value in row.pick(*fields).items():
            first = first_row_with.setdefault(field, row)
            if first.values[field] != value:
                fault = f"order {name} has {show(first.values[field])} in row {first.number}"
                row.add_fault(field, f"{fault}; make them agree, or give this row an order of its own")
    if "due" not in first_row_with and not any("due" in row.faulty_fields for row in rows):
        rows[0].require("due")
    values = {field: first_row_with[field].values[field] for field in fields if field in first_row_with}
    return {"type": "order.created", "order": name} | values
