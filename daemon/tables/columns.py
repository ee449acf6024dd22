"""Defines the kinds of table that can be imported, and the columns of each."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

FieldType = Literal["name", "names", "count", "number", "rate", "level", "duration", "instant", "status"]


class ColumnSpec(NamedTuple):
    """The type and the usual headers of one field's column."""

    type: FieldType
    #: The usual other headers for the field, separated by commas. They go before those in `vocabulary.SYNONYMS`.
    aliases: str = ""
    #: Whether the column counts in full when a header is to tell which kind of table it belongs to.
    distinctive: bool = True


class TableSchema(NamedTuple):
    """The columns that one kind of table must have, and those that it may have."""

    #: Groups of fields. A table must have at least one field of each group.
    required: tuple[tuple[str, ...], ...]
    #: Every column that the table may have, by field.
    columns: Mapping[str, ColumnSpec]


_ORDER = ColumnSpec("name", "order id, order no, order number, work order, job, job id")
_PRODUCT = ColumnSpec("name", "item, article, sku, product id")
_OPERATION = ColumnSpec("name", "operation id, op, activity")
_MACHINE = ColumnSpec("name", "resource, work center, work centre")
_GROUP = ColumnSpec("name", "machine, resource, work center, work centre")
_QUANTITY = ColumnSpec("count", "qty")
_SCRAP = ColumnSpec("count", "scrapped, rejected, qty rejected")
_AT = ColumnSpec("instant", "time, timestamp, date")
#: A row that is an operation has these, in a table of routings or of orders.
_OPERATION_COLUMNS = {
    "operation": _OPERATION,
    "step": ColumnSpec("number", "sequence, seq"),
    "machine": ColumnSpec("name", _MACHINE.aliases + ", machines, group"),
    "duration": ColumnSpec("duration", "fixed time"),
    "setup": ColumnSpec("duration", "setup time"),
    "per_piece": ColumnSpec("duration", "time per piece, piece time, cycle time"),
    "base_quantity": ColumnSpec("count", distinctive=False),
    "per_unit": ColumnSpec("count"),
    "status": ColumnSpec("status", distinctive=False),
    "operation_status": ColumnSpec("status", distinctive=False),
    "sd": ColumnSpec("duration"),
    "cv": ColumnSpec("level"),
    "family": ColumnSpec("name"),
    "after": ColumnSpec("names", "predecessor, predecessors, inputs"),
    "calendar": ColumnSpec("name"),
    "holding_cost": ColumnSpec("rate"),
}
_LIMIT_COLUMNS = {
    "not_before": ColumnSpec("instant", "release date, earliest start"),
    "service_level": ColumnSpec("level"),
}

#: The schema of each kind of table.
TABLE_SCHEMAS = {
    "orders": TableSchema(
        (("order",), ("due",)),
        {
            "order": _ORDER,
            "line": ColumnSpec("name", distinctive=False),
            "due": ColumnSpec("instant", "due date, deadline, delivery date"),
            "product": _PRODUCT,
            "quantity": ColumnSpec("count", "qty, order quantity"),
            "at": ColumnSpec("instant", "ordered, ordered at, order date, created"),
            "earliness_cost": ColumnSpec("rate"),
            "tardiness_cost": ColumnSpec("rate"),
            **_LIMIT_COLUMNS,
            **_OPERATION_COLUMNS,
        },
    ),
    "routings": TableSchema(
        (("product", "order"), ("operation", "step"), ("duration", "per_piece", "setup")),
        {"product": _PRODUCT, "order": _ORDER, **_OPERATION_COLUMNS, **_LIMIT_COLUMNS},
    ),
    "bom": TableSchema(
        (("product",), ("part",)),
        {
            "product": ColumnSpec("name", "parent, assembly"),
            "part": ColumnSpec("name", "component, child"),
            "quantity": ColumnSpec("number", "qty, quantity per, qty per"),
            "operation": _OPERATION,
        },
    ),
    "reports": TableSchema(
        (("order",), ("operation",), ("start", "end", "status", "quantity", "quantity_done", "remaining", "until")),
        {
            "order": _ORDER,
            "operation": _OPERATION,
            "machine": _MACHINE,
            "start": ColumnSpec("instant", "started, start time, start timestamp"),
            "end": ColumnSpec("instant", "ended, end time, completed, finished, complete timestamp"),
            "at": _AT,
            "status": ColumnSpec("status", "state, done"),
            "quantity": ColumnSpec("count", "qty, pieces, good, qty completed"),
            "quantity_done": ColumnSpec("count", "qty done"),
            "scrap": _SCRAP,
            "remaining": ColumnSpec("duration"),
            "until": ColumnSpec("instant", "expected end"),
            "order_quantity": ColumnSpec("count", "order qty, work order qty"),
        },
    ),
    "production": TableSchema(
        (("product",), ("group",), ("quantity",), ("at",)),
        {
            "product": _PRODUCT,
            "group": _GROUP,
            "quantity": _QUANTITY,
            "scrap": _SCRAP,
            "at": _AT,
            "id": ColumnSpec("name"),
        },
    ),
    "stock": TableSchema(
        (("product",), ("group",), ("stock",)),
        {"product": _PRODUCT, "group": _GROUP, "stock": ColumnSpec("count", "on hand, counted"), "at": _AT},
    ),
}
