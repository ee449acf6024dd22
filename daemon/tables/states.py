"""Interprets the states in a table of orders: which orders are left out, and which work is done or under way."""

import re
from collections.abc import Iterator, Sequence

from daemon.tables.routings import OperationRows
from daemon.tables.rows import Json, ParsedRow
from daemon.tables.vocabulary import State

#: An order or operation in one of these states needs no more work.
CLOSED_STATES = "done", "cancelled"

#: The events that put an operation into each state.
_EVENTS_FOR_STATE: dict[State | None, tuple[str, ...]] = {
    "done": ("operation.completed",),
    "started": ("operation.started",),
    "paused": ("operation.started", "operation.paused"),
}


def order_state(rows: Sequence[ParsedRow], operation_rows: Sequence[ParsedRow]) -> State | None:
    """Returns the state that an order's rows agree on, if any. An order is done when all its operations are closed."""
    if operation_rows and all(operation_state(row, operation_rows) in CLOSED_STATES for row in operation_rows):
        return "done"
    status_header = rows[0].table.columns.get("status", "").lower()
    if len(operation_rows) > 1 and not re.search("status|state|zustand", status_header):
        return None  # a column such as "Done" ticks off single rows
    states: set[State | None] = {row.values.get("status") for row in rows if _speaks_for_order(row)}
    return states.pop() if len(states) == 1 else None


def operation_state(row: ParsedRow, operation_rows: Sequence[ParsedRow]) -> State | None:
    """Returns the state of the operation in one of an order's `operation_rows`, or None if the table does not say.

    A `status` that is the same for all operations is the order's and not theirs, unless it closes them, or starts the
    only one.
    """
    state: State | None
    if "operation_status" in row.table.columns:
        state = row.values.get("operation_status")
        return state
    state = row.values.get("status")
    if state is None or state in CLOSED_STATES or (state == "started" and len(operation_rows) == 1):
        return state
    comparable = (other for other in operation_rows if other.table.kind == "routings" or _speaks_for_order(other))
    return state if any(other.values.get("status") != state for other in comparable) else None


def progress_events(
    order: str, operations: Sequence[OperationRows], operation_rows: Sequence[ParsedRow]
) -> Iterator[Json]:
    """Yields the reports that the states of an order's operations stand for."""
    for operation in operations:
        for event_type in _EVENTS_FOR_STATE.get(operation_state(operation.first, operation_rows), ()):
            yield {"type": event_type, "order": order, "operation": operation.id}


def _speaks_for_order(row: ParsedRow) -> bool:
    """Returns False for a row that continues the one above, and so leaves the order's status and due date empty."""
    return "status" in row.values or "due" in row.values
