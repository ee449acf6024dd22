"""Tells the sender of an event when it will not have its plain effect on an assembly order, or looks like a slip.

The order is worked out with and without the event, and the two are compared. So a warning always agrees with the plan.
"""

from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import NamedTuple

from daemon.contract.assembly import (
    AssemblyOrderChanged,
    OperationCompleted,
    OperationEvent,
    OperationPaused,
    OperationPinned,
    OperationProgress,
    OperationReport,
    Tally,
)
from daemon.contract.events import Entry, OrderDelivered, OrderEvent
from daemon.contract.values import DAY, local, span
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.machine_time import overtime_shown
from daemon.shops.assembly.orders import AssemblyOrderHistory, Order
from daemon.shops.assembly.progress import Basis, Progress
from daemon.shops.assembly.routing import is_milestone
from daemon.shops.outages import Outages
from daemon.shops.working_time import WorkingTime

#: Working out an order with more operations than this for every event would hold up a burst of its reports. So only
#: the first report since the last plan is looked at.
LARGE_ORDER = 500
#: A message names no more operations than this.
MOST_NAMED = 5


class _Comparison(NamedTuple):
    """An order without and with one more event."""

    entry: Entry
    before: Order
    after: Order
    #: The history that has the event.
    history: AssemblyOrderHistory


class Warnings:
    """Finds the warnings for the receipt of one event."""

    def __init__(
        self, floor: Floor, orders: Mapping[str, AssemblyOrderHistory], outages: Outages, working_time: WorkingTime
    ) -> None:
        self._floor, self._orders, self._outages, self._working_time = floor, orders, outages, working_time
        self._zone: tzinfo = floor.settings.timezone

    def about(self, entry: Entry) -> Iterator[str]:
        """Yields them. The event has not been applied yet, and its order has not been reported closed."""
        event = entry.event
        if not isinstance(event, OrderEvent) or not (history := self._orders.get(event.order)):
            return
        if isinstance(event, OperationEvent):
            if event.operation not in history.ever_had or not (history.is_worked_out or _is_small(history)):
                return
        elif not isinstance(event, AssemblyOrderChanged | OrderDelivered):
            return
        before, trial = history.order, history.with_event(entry)
        both = _Comparison(entry, before, trial.order, trial)
        if isinstance(event, AssemblyOrderChanged):
            yield from _change(both, event)
        elif not isinstance(event, OperationEvent):
            yield from [f"order: {event.order} has no good pieces, but counts as delivered"] * (not before.units)
        elif event.operation not in both.after.steps:
            yield f"operation: a change has taken {event.operation} out of {event.order}; send order.changed to add it"
        elif isinstance(event, OperationReport):
            yield from self._report(both, event)
        elif (progress := before.progress.get(event.operation)) and progress.finish:
            yield self._done_already(event.operation, progress, "this changes nothing")
        elif isinstance(event, OperationPaused):
            yield from _pause(both, event)
        else:
            yield from self._pin(both, event)

    def _report(self, both: _Comparison, report: OperationReport) -> Iterator[str]:
        name, (entry, before, after, history) = report.operation, both
        was, now = before.progress.get(name), after.progress[name]
        milestone = any(is_milestone(operation) for operation in history.terms.operations if operation.id == name)
        if milestone and not isinstance(report, OperationCompleted):
            yield f"operation: {name} takes no time, and is reached by itself once its inputs are done"
            return
        completion = was.finish.report if was and was.finish and was.finish.basis is Basis.COMPLETION else None
        if was and completion and completion.when < entry.when:
            if not isinstance(report, Tally) or before.pieces.get(name) == after.pieces.get(name):
                effect = "this only corrects its end" if isinstance(report, OperationCompleted) else "it stays so"
                yield self._done_already(name, was, effect)
                return
            if not isinstance(report, OperationCompleted):
                yield self._done_already(name, was, "only its counts change")
        elif isinstance(report, OperationCompleted) and now.finish and now.finish.report is not entry:
            yield f"at: {name} has a later completion, whose time and count stand"
        yield from _reopened(both, name)
        if isinstance(report, Tally):
            yield from _counts(both, report)
        if now.finish and now.finish.report is entry and (doubt := history.too_soon(name)):
            inferred = [n for n in after.steps if after.is_done(n) and not before.is_done(n) and n != name]
            effect = f", and so {'does' if len(inferred) == 1 else 'do'} {_listed(inferred)}" if inferred else ""
            effect += f", and {report.order} as delivered" if after.closure else ""
            fault = f"{span(doubt.work)} of work cannot have been done in {span(doubt.elapsed)}"
            yield f"operation: {fault}. {name} counts as done{effect}; if that is a mistake, {entry.how_to_retract}"
        if not now.finish and not isinstance(report, OperationCompleted):
            yield from self._work_goes_on(both, report, was, now)

    def _done_already(self, name: str, progress: Progress, effect: str) -> str:
        assert progress.finish
        at, basis, report = progress.finish
        if report is None:
            return f"operation: {name} is a milestone that has been reached, so {effect}"
        how = f"counts as done because {report.event.tell()}" if basis is not Basis.COMPLETION else "was completed"
        when = "" if basis is Basis.LATER_WORK else f" on {local(at, self._zone)}"
        return f"operation: {name} {how}{when}, so {effect}; if that was a mistake, {report.how_to_retract}"

    def _work_goes_on(
        self, both: _Comparison, report: OperationReport, was: Progress | None, now: Progress
    ) -> Iterator[str]:
        name, (entry, _, after, _) = report.operation, both
        if not now.is_under_way:
            if now.last_report <= entry.at and now.runs[-1].seq != entry.seq:
                yield f"operation: {name} is paused, and stays so; to resume it, send operation.started"
            return
        run = now.runs[-1]
        machine, calendar = self._floor.stations[run.station] if run.station is not None else (None, None)
        if run.seq == entry.seq:
            if after.hold and (after.hold.until or entry.at + 1) > entry.at:
                yield f"order: {report.order} is on hold, so only this operation goes on; send order.released to end it"
            if unstarted := [n for n in after.steps[name].after if n not in after.progress and _takes_time(after, n)]:
                effect = (
                    f"{name} is not planned to end before that does; if it is done, send operation.completed for it"
                )
                yield f"operation: nothing has been reported of its input {_listed(unstarted)}, so {effect}"
            if was and was.is_under_way and was.station == run.station and not self._was_displaced(was):
                since = local(was.started, self._zone)
                yield f"operation: {name} has been running since {since}, so this changes nothing"
            if after.pieces_left(name) == 0:
                yield f"operation: no pieces are left for {name}; send its counts, or operation.completed"
        if machine and self._outages.is_down(machine, entry.at):
            yield f"machine: {machine} is reported down, so this counts as paused; send machine.up"
        elif machine and calendar and getattr(report, "until", None) is None:
            shifts = self._working_time.of_machines(entry.at - DAY, entry.at + DAY)[machine]
            latest = run._replace(start_reported=run.seq == entry.seq and run.start_reported)
            latest = latest._replace(seen_working=tuple(at for at in run.seen_working if at == int(entry.at)))
            is_first = run.seq == entry.seq or not any(overtime_shown(was.runs[-1], shifts, DAY) if was else ())
            for begins, until in overtime_shown(latest, shifts, self._floor.longest_shift(calendar)):
                if is_first and until - begins > 3600:
                    effect = f"{name} is taken to run on in overtime, until {local(int(until), self._zone)} at most"
                    yield f"at: {machine} is off shift, so {effect}; send operation.paused when work stops"

    def _was_displaced(self, progress: Progress) -> bool:
        own = progress.runs[-1]
        runs = (run for other in self._orders.values() for step in other.order.progress.values() for run in step.runs)
        return any(run.station == own.station and (run.start, run.seq) > (own.start, own.seq) for run in runs)

    def _pin(self, both: _Comparison, event: OperationEvent) -> Iterator[str]:
        name, (_, before, after, history) = event.operation, both
        if after.is_under_way(name):
            mend = "to plan the rest of it anew, send operation.paused first"
            yield f"operation: {name} has started, so a pin changes nothing; {mend}"
        elif _pin_of(before, name) == _pin_of(after, name) and not before.is_under_way(name):
            state = "is pinned like that already" if isinstance(event, OperationPinned) else "is not pinned"
            later = _pin_of(after, name) != (event.machine, getattr(event, "start", None))
            yield f"operation: {name} {'has later news, which stands' if later else state}, so this changes nothing"
        elif isinstance(event, OperationPinned) and event.machine:
            listed = (n for operation in history.terms.operations if operation.id == name for n in operation.times)
            if not any(event.machine in self._floor.settings.members.get(n or "", ()) for n in listed):
                yield f"machine: {name} does not list {event.machine}, so it is given its usual time there"


def _is_small(history: AssemblyOrderHistory) -> bool:
    return len(history.terms.operations) <= LARGE_ORDER


def _takes_time(order: Order, name: str) -> bool:
    return any(mode.mean for mode in order.steps[name].modes)


def _listed(names: list[str]) -> str:
    shown = names if len(names) <= MOST_NAMED else [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def _pin_of(order: Order, name: str) -> tuple[str | None, int | None]:
    pin = order.steps[name].pin if name in order.steps else None
    return (pin.machine, pin.start) if pin else (None, None)


def _pause(both: _Comparison, event: OperationPaused) -> Iterator[str]:
    name, before = event.operation, both.before.progress.get(event.operation)
    if before is None:
        yield f"operation: {name} has not been started, so this changes nothing; to keep it back, send order.held"
    elif before.runs == both.after.progress[name].runs:
        yield f"operation: {name} was not running at that time, so this changes nothing"


def _reopened(both: _Comparison, name: str) -> Iterator[str]:
    """A report may show that what replan inferred from a completion is not so, which puts that completion in doubt."""
    before, after = both.before, both.after
    reopened = {n: own.finish for n, own in before.progress.items() if n in after.steps and not after.is_done(n)}
    inferred = {n: finish.report for n, finish in reopened.items() if finish and finish.basis is Basis.LATER_WORK}
    if doubtful := next(iter(inferred.values()), None):
        names = [n for n in after.steps if n in inferred]
        effect = f"{_listed(names)} counted as done only because {doubtful.event.tell()}, and "
        effect += ("is" if len(names) == 1 else "are") + " open again" + ", as is the order" * bool(before.closure)
        yield f"operation: {effect}. If that report was a mistake, {doubtful.how_to_retract}"


def _counts(both: _Comparison, report: Tally) -> Iterator[str]:
    name, count, is_completion = report.operation, report.quantity_done, isinstance(report, OperationCompleted)
    was, now, reading = both.before.pieces.get(name), both.after.pieces.get(name), both.after.readings[name]
    if now is None:
        if count and isinstance(report, OperationProgress) and report.remaining is report.until is None:
            yield "quantity_done: the order has no `quantity`; give it one, or send `remaining`"
        return
    earlier = both.before.progress.get(name)
    is_latest = earlier is not None and earlier.last_report <= both.entry.at and name in both.before.readings
    closed_before = is_completion and earlier is not None and earlier.finish is not None and is_latest
    wanted = min(now.received, both.after.steps[name].pieces or 0)
    if is_completion and reading.cards_added_up:
        yield f"quantity_done: counts are totals, but these fall and add up to the lot, so {name} has {now.good}"
    elif is_completion and reading.completed_in_part:
        effect = f"so the other {now.left} stay planned; if no more will come, complete its input first"
        yield f"quantity_done: {name} has had only {now.good} pieces while its input is still at work, {effect}"
    elif was and is_latest and count is not None and count == now.good < was.good:
        mend = f"if these are {count} more, send {was.good + count}"
        yield f"quantity_done: counts are totals so far, so {name} falls from {was.good} to {count}; {mend}"
    elif was and closed_before and count and count == now.good < wanted == was.good + count + now.scrap:
        yield f"quantity_done: counts are totals, so {name} has {count}; if these are {count} more, send {wanted}"
    if was and is_latest and report.scrap is not None and report.scrap == now.scrap < was.scrap:
        mend = f"if these are {report.scrap} more, send {was.scrap + report.scrap}"
        yield f"scrap: counts are totals so far, so that of {name} falls from {was.scrap} to {report.scrap}; {mend}"
    if count and count == now.good > now.received and (now.received < (both.history.routing[name].pieces or 0)):
        yield f"quantity_done: only {now.received} good pieces had reached {name}, but all {count} count; check both"
    elif max(count or 0, report.scrap or 0) >= 2 * max(1, now.received):
        yield f"operation: that is far more than the {now.received} pieces of {name}; if it is a slip, send it again"


def _change(both: _Comparison, change: AssemblyOrderChanged) -> Iterator[str]:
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
        yield f"quantity: the fixed `quantity` of {_listed(fixed)} stays; to change that too, send `operations`"
    if added and before.short:
        unsaid = [op.id for op in after.terms.operations if op.id in added and op.remake is None]
        if unsaid and after.short >= before.short:
            mend = "if it makes up for missing pieces, give it their `quantity` and `remake`: true"
            yield f"operations: {_listed(unsaid)} works on the pieces that there are, so {order} stays short; {mend}"
        elif unsaid and after.short:
            mend = "if it only reworks good pieces, give it `remake`: false"
            yield f"operations: {unsaid[0]} is taken to remake pieces, which leaves {order} {after.short} short; {mend}"
    if running := [name for name in after.steps if after.is_under_way(name)]:
        if (change.not_before or 0) > both.entry.at:
            yield f"not_before: {_listed(running)} has started, and goes on; to stop it, send order.held with `until`"
        for name in (name for name in running if name in before.steps):
            stations = [{mode.machine for mode in version.steps[name].modes} for version in (before, after)]
            if after.progress[name].station in stations[0] - stations[1]:
                yield f"operations: {name} is running, and stays where it is; to move it, send operation.paused"
    if after.closure and before.closure and "quantity" not in change.changes and (by := both.history.closed_by):
        yield f"order: {order} counts as delivered, as {by.event.tell()}; if that was a mistake, {by.how_to_retract}"
    elif changed := [n for n in after.steps if before.is_done(n) and _times(before, n) != _times(after, n)]:
        yield f"operations: {_listed(changed)} is done, and is not planned again; for rework, add an operation"


def _times(order: Order, name: str) -> object:
    return next(operation.times for operation in order.terms.operations if operation.id == name)
