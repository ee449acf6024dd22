"""Words the warnings about what a planner does: changes to an order, holds, pauses and pins."""

from collections.abc import Iterator

from daemon.contract.assembly import AssemblyOrderChanged, OperationEvent, OperationPaused, OperationPinned
from daemon.contract.routings import Operation
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.warnings.comparison import Comparison, listed


def about_hold(comparison: Comparison) -> Iterator[str]:
    """Yields a warning if work goes on in spite of a hold, as outside work does."""
    after = comparison.after
    at = comparison.entry.at
    going_on = [name for name in after.steps if after.is_under_way(name) and after.progress[name].started <= at]
    if going_on:
        remedy = "to stop it, send operation.paused"
        yield f"order: {listed(going_on)} goes on, being outside work or started later; {remedy}"


def about_pause(comparison: Comparison, event: OperationPaused) -> Iterator[str]:
    """Yields a warning if the pause stops nothing."""
    name = event.operation
    old = comparison.before.progress.get(name)
    if old is None:
        yield f"operation: {name} has not been started, so this changes nothing; to keep it back, send order.held"
    elif old.runs == comparison.after.progress[name].runs:
        yield f"operation: {name} was not running at that time, so this changes nothing"


def about_pin(comparison: Comparison, event: OperationEvent) -> Iterator[str]:
    """Yields the warnings for pinning or unpinning a step that is not done."""
    name = event.operation
    pin = _pin_of(comparison.after, name)
    if comparison.after.is_under_way(name):
        remedy = "to plan the rest of it anew, send operation.paused first"
        yield f"operation: {name} has started, so a pin changes nothing; {remedy}"
    elif pin == _pin_of(comparison.before, name) and not comparison.before.is_under_way(name):
        if pin != (event.machine, getattr(event, "start", None)):
            state = "has later news, which stands"
        elif isinstance(event, OperationPinned):
            state = "is pinned like that already"
        else:
            state = "is not pinned"
        yield f"operation: {name} {state}, so this changes nothing"
    elif isinstance(event, OperationPinned) and event.machine:
        members = comparison.history.layout.settings.members
        machines_or_groups = _operation(comparison.after, name).times
        if not any(event.machine in members.get(place or "", ()) for place in machines_or_groups):
            yield f"machine: {name} does not list {event.machine}, so it is given its usual time there"


def about_change(comparison: Comparison, change: AssemblyOrderChanged) -> Iterator[str]:
    """Yields the warnings for a change to an order."""
    yield from _about_quantity(comparison, change)
    yield from _about_added_steps(comparison, change)
    yield from _about_running_steps(comparison, change)
    yield from _about_finished_steps(comparison, change)


def _about_quantity(comparison: Comparison, change: AssemblyOrderChanged) -> Iterator[str]:
    """Yields a warning where a new quantity does not reach a step, because that is done or has its own."""
    before = comparison.before
    after = comparison.after
    is_raised = (change.quantity or 0) > (before.terms.quantity or 0) > 0
    if is_raised and after.units_short > before.units_short:
        done = [name for name in after.steps if after.is_done(name) and name in after.pieces]
        if done:
            good = after.pieces[done[0]].good
            effect = f"{done[0]} is done with {good} pieces, so {change.order} is {after.units_short} short"
            remedy = "add operations with a `quantity` for the rest or, if more were made, report that count"
            yield f"quantity: {effect}; {remedy}"
    if change.operations is None and after.terms.quantity != before.terms.quantity:
        fixed = [op.id for op in after.terms.operations if op.quantity and not after.is_done(op.id)]
        if fixed:
            yield f"quantity: the fixed `quantity` of {listed(fixed)} stays; to change that too, send `operations`"


def _about_added_steps(comparison: Comparison, change: AssemblyOrderChanged) -> Iterator[str]:
    """Yields how added steps were read, if they do not say whether they are remakes and the order stays short."""
    before = comparison.before
    after = comparison.after
    if not before.units_short:
        return
    guessed = [op.id for op in after.terms.operations if op.id not in before.steps and op.remake is None]
    if guessed and after.units_short >= before.units_short:
        effect = f"works on the pieces that there are, so {change.order} stays short"
        remedy = "if it makes up for missing pieces, give it their `quantity` and `remake`: true"
        yield f"operations: {listed(guessed)} {effect}; {remedy}"
    elif guessed and after.units_short:
        effect = f"is taken to remake pieces, which leaves {change.order} {after.units_short} short"
        remedy = "if it only reworks good pieces, give it `remake`: false"
        yield f"operations: {guessed[0]} {effect}; {remedy}"


def _about_running_steps(comparison: Comparison, change: AssemblyOrderChanged) -> Iterator[str]:
    """Yields a warning where a change would stop or move running work, which it cannot."""
    before = comparison.before
    after = comparison.after
    running = [name for name in after.steps if after.is_under_way(name)]
    if running and (change.not_before or 0) > comparison.entry.at:
        yield f"not_before: {listed(running)} has started, and goes on; to stop it, send order.held with `until`"
    for name in running:
        if name in before.steps and after.progress[name].station in _stations(before, name) - _stations(after, name):
            yield f"operations: {name} is running, and stays where it is; to move it, send operation.paused"


def _about_finished_steps(comparison: Comparison, change: AssemblyOrderChanged) -> Iterator[str]:
    """Yields a warning if the order counts as delivered, or the change gives a finished step other times."""
    before = comparison.before
    after = comparison.after
    if after.closure and before.closure and "quantity" not in change.changes:
        closed_by = comparison.history.closed_by
        if closed_by:
            remedy = f"if that was a mistake, {closed_by.how_to_retract}"
            yield f"order: {change.order} counts as delivered, as {closed_by.event.tell()}; {remedy}"
            return
    done = (name for name in after.steps if before.is_done(name))
    retimed = [name for name in done if _operation(before, name).times != _operation(after, name).times]
    if retimed:
        yield f"operations: {listed(retimed)} is done, and is not planned again; for rework, add an operation"


def _pin_of(order: Order, name: str) -> tuple[str | None, int | None]:
    """Returns the machine and the start to which a step is pinned, each None if it is not."""
    pin = order.steps[name].pin if name in order.steps else None
    return (pin.machine, pin.start) if pin else (None, None)


def _stations(order: Order, name: str) -> set[int]:
    return {mode.machine for mode in order.steps[name].modes}


def _operation(order: Order, name: str) -> Operation:
    return next(operation for operation in order.terms.operations if operation.id == name)
