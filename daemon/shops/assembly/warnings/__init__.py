"""Tells the sender of an event when it will not have its plain effect on an assembly order, or looks like a slip.

The order is worked out with and without the event, and the two are compared. So a warning always agrees with the plan.
"""

from collections.abc import Iterator

from daemon.contract.assembly import AssemblyOrderChanged, OperationEvent, OperationPaused, OperationReport
from daemon.contract.events import Entry, OrderDelivered, OrderHeld
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.warnings import changes, reports
from daemon.shops.assembly.warnings.comparison import Comparison
from daemon.shops.assembly.warnings.machines import Machines

__all__ = ["Machines", "warnings_about"]

#: Working out an order with more operations or events than this for every event would hold up a burst of its reports.
#: So only the first report since the last plan is looked at.
LARGE_ORDER = 500


def warnings_about(entry: Entry, history: AssemblyOrderHistory, machines: Machines) -> Iterator[str]:
    """Yields the warnings for an event that has not been applied yet, about an order that is not reported closed."""
    event = entry.event
    if isinstance(event, OperationEvent):
        is_affordable = not history.has_news or max(len(history.terms.operations), len(history.entries)) <= LARGE_ORDER
        if event.operation in history.ever_had and is_affordable:
            yield from _about_operation(Comparison.of(entry, history), event, machines)
    elif isinstance(event, AssemblyOrderChanged):
        yield from changes.about_change(Comparison.of(entry, history), event)
    elif isinstance(event, OrderHeld):
        yield from changes.about_hold(Comparison.of(entry, history))
    elif isinstance(event, OrderDelivered) and not history.order.units:
        yield f"order: {event.order} has no good pieces, but counts as delivered"


def _about_operation(both: Comparison, event: OperationEvent, machines: Machines) -> Iterator[str]:
    if event.operation not in both.after.steps:
        yield f"operation: a change has taken {event.operation} out of {event.order}; send order.changed to add it"
    elif isinstance(event, OperationReport):
        yield from reports.about_report(both, event, machines)
    elif both.before.is_done(event.operation):
        yield reports.done_already(both, event.operation, "this changes nothing")
    elif isinstance(event, OperationPaused):
        yield from changes.about_pause(both, event)
    else:
        yield from changes.about_pin(both, event)
