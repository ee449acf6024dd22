"""What the states in a table of orders mean: which orders are left out, and which work is done or under way."""

import re
from collections.abc import Iterator, Sequence

from daemon.tables.records import Record
from daemon.tables.routings import Json
from daemon.tables.vocabulary import State

_CLOSED = "done", "cancelled"


def state_of_order(rows: Sequence[Record], steps: Sequence[Record]) -> State | None:
    """Returns the state that an order's rows agree on. An order is also closed when all its operations are."""
    if steps and all(state_of_step(row, steps) in _CLOSED for row in steps):
        return "done"
    if len(steps) > 1 and not re.search("status|state|zustand", rows[0].table.columns.get("status", "").lower()):
        return None  # a column such as "Done" ticks off single rows
    states: set[State | None] = {
        row.values.get("status") for row in rows if "status" in row.values or "due" in row.values
    }
    return states.pop() if len(states) == 1 else None


def state_of_step(row: Record, steps: Sequence[Record]) -> State | None:
    """Returns an operation's state. A `status` that is the same for several operations is the order's, not theirs."""
    state: State | None = row.values.get("operation_status" if "operation_status" in row.table.columns else "status")
    if "operation_status" in row.table.columns or state in (None, *_CLOSED) or (state == "started" and len(steps) == 1):
        return state
    # A row that continues the one above leaves the order's status empty, along with its due date.
    full = (each for each in steps if each.table.kind == "routings" or each.pick("status", "due"))
    return state if any(each.values.get("status") != state for each in full) else None


def progress_events(order: str, operations: Sequence[tuple[str, Record]], steps: Sequence[Record]) -> Iterator[Json]:
    """Yields the reports that the states of an order's operations stand for."""
    reports = {"done": ["completed"], "started": ["started"], "paused": ["started", "paused"]}
    for name, row in operations:
        for report in reports.get(state_of_step(row, steps) or "", ()):
            yield {"type": f"operation.{report}", "order": order, "operation": name}
