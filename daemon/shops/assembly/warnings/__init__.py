"""Warns the sender of an event when it will not have its plain effect on an assembly order, or looks like a slip.

The order is worked out with and without the event, and the two are compared. So a warning always agrees with the plan.
Each warning begins with the field of the event that it is about, and most end with what to send instead.
"""

from collections.abc import Iterator

from daemon.contract.assembly import AssemblyOrderChanged, OperationEvent, OperationPaused, OperationReport
from daemon.contract.events import Entry, OrderDelivered, OrderHeld
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.warnings import changes, reports
from daemon.shops.assembly.warnings.comparison import Comparison
from daemon.shops.assembly.warnings.machines import MachineMonitor

__all__ = ["MachineMonitor", "warnings_about"]

#: An order with more operations or events than this has only its first report since the last plan looked at. Working
#: it out for every event would hold up a burst of its reports.
LARGE_ORDER = 500


def warnings_about(entry: Entry, history: AssemblyOrderHistory, machines: MachineMonitor) -> Iterator[str]:
    """Yields the warnings for an event that has not been applied yet, about an order that is not reported closed."""
    event = entry.event
    if isinstance(event, OperationEvent):
        is_affordable = not history.has_news or max(len(history.terms.operations), len(history.entries)) <= LARGE_ORDER
        if event.operation in history.all_step_ids and is_affordable:
            yield from _about_operation(Comparison.of(entry, history), event, machines)
    elif isinstance(event, AssemblyOrderChanged):
        yield from changes.about_change(Comparison.of(entry, history), event)
    elif isinstance(event, OrderHeld):
        yield from changes.about_hold(Comparison.of(entry, history))
    elif isinstance(event, OrderDelivered) and not history.order.units:
        yield f"order: {event.order} has no good pieces, but counts as delivered"


def _about_operation(comparison: Comparison, event: OperationEvent, machines: MachineMonitor) -> Iterator[str]:
    if event.operation not in comparison.after.steps:
        yield f"operation: a change has taken {event.operation} out of {event.order}; send order.changed to add it"
    elif isinstance(event, OperationReport):
        yield from reports.about_report(comparison, event, machines)
    elif comparison.before.is_done(event.operation):
        yield reports.done_already(comparison, event.operation, "this changes nothing")
    elif isinstance(event, OperationPaused):
        yield from changes.about_pause(comparison, event)
    else:
        yield from changes.about_pin(comparison, event)
