"""Warnings about what a planner does: changes to an order, holds, pauses and pins."""

from collections.abc import Iterator

from daemon.contract.assembly import AssemblyOrderChanged, OperationEvent, OperationPaused, OperationPinned
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.warnings.comparison import Comparison, listed


def about_hold(both: Comparison) -> Iterator[str]:
    """Yields a warning if outside work goes on, which a hold cannot stop."""
    after = both.after
    if away := [n for n in after.steps if after.is_under_way(n) and after.progress[n].started <= both.entry.at]:
        yield f"order: {listed(away)} goes on, being outside work or started later; to stop it, send operation.paused"


def about_pause(both: Comparison, event: OperationPaused) -> Iterator[str]:
    """Yields a warning if the pause stops nothing."""
    name, before = event.operation, both.before.progress.get(event.operation)
    if before is None:
        yield f"operation: {name} has not been started, so this changes nothing; to keep it back, send order.held"
    elif before.runs == both.after.progress[name].runs:
        yield f"operation: {name} was not running at that time, so this changes nothing"


def about_pin(both: Comparison, event: OperationEvent) -> Iterator[str]:
    """Yields the warnings for pinning or unpinning an operation that is not done."""
    name, (_, before, after, history) = event.operation, both
    if after.is_under_way(name):
        mend = "to plan the rest of it anew, send operation.paused first"
        yield f"operation: {name} has started, so a pin changes nothing; {mend}"
    elif _pin_of(before, name) == _pin_of(after, name) and not before.is_under_way(name):
        state = "is pinned like that already" if isinstance(event, OperationPinned) else "is not pinned"
        overruled = _pin_of(after, name) != (event.machine, getattr(event, "start", None))
        yield f"operation: {name} {'has later news, which stands' if overruled else state}, so this changes nothing"
    elif isinstance(event, OperationPinned) and event.machine:
        names = (n for operation in history.terms.operations if operation.id == name for n in operation.times)
        if not any(event.machine in history.layout.settings.members.get(n or "", ()) for n in names):
            yield f"machine: {name} does not list {event.machine}, so it is given its usual time there"


def _pin_of(order: Order, name: str) -> tuple[str | None, int | None]:
    pin = order.steps[name].pin if name in order.steps else None
    return (pin.machine, pin.start) if pin else (None, None)


def about_change(both: Comparison, change: AssemblyOrderChanged) -> Iterator[str]:
    """Yields the warnings for a change to an order."""
    before, after, order = both.before, both.after, change.order
    added = [name for name in after.steps if name not in before.steps]
    if (change.quantity or 0) > (before.terms.quantity or 0) > 0:
        done = [name for name in after.steps if after.is_done(name) and name in after.pieces]
        if done and after.short > before.short:
            effect = f"{done[0]} is done with {after.pieces[done[0]].good} pieces, so {order} is {after.short} short"
            mend = "add operations with a `quantity` for the rest or, if more were made, report that count"
            yield f"quantity: {effect}; {mend}"
    fixed = [op.id for op in after.terms.operations if op.quantity and not after.is_done(op.id)]
    if fixed and change.operations is None and after.terms.quantity != before.terms.quantity:
        yield f"quantity: the fixed `quantity` of {listed(fixed)} stays; to change that too, send `operations`"
    if added and before.short:
        unsaid = [op.id for op in after.terms.operations if op.id in added and op.remake is None]
        if unsaid and after.short >= before.short:
            mend = "if it makes up for missing pieces, give it their `quantity` and `remake`: true"
            yield f"operations: {listed(unsaid)} works on the pieces that there are, so {order} stays short; {mend}"
        elif unsaid and after.short:
            mend = "if it only reworks good pieces, give it `remake`: false"
            yield f"operations: {unsaid[0]} is taken to remake pieces, which leaves {order} {after.short} short; {mend}"
    if running := [name for name in after.steps if after.is_under_way(name)]:
        if (change.not_before or 0) > both.entry.at:
            yield f"not_before: {listed(running)} has started, and goes on; to stop it, send order.held with `until`"
        for name in (name for name in running if name in before.steps):
            stations = [{mode.machine for mode in version.steps[name].modes} for version in (before, after)]
            if after.progress[name].station in stations[0] - stations[1]:
                yield f"operations: {name} is running, and stays where it is; to move it, send operation.paused"
    if after.closure and before.closure and "quantity" not in change.changes and (by := both.history.closed_by):
        yield f"order: {order} counts as delivered, as {by.event.tell()}; if that was a mistake, {by.how_to_retract}"
    elif changed := [n for n in after.steps if before.is_done(n) and _times(before, n) != _times(after, n)]:
        yield f"operations: {listed(changed)} is done, and is not planned again; for rework, add an operation"


def _times(order: Order, name: str) -> object:
    return next(operation.times for operation in order.terms.operations if operation.id == name)
