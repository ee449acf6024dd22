"""Warnings about starts, progress and completions."""

from collections.abc import Iterator
from typing import cast

from daemon.contract.assembly import OperationCompleted, OperationProgress, OperationReport, Tally
from daemon.contract.events import Entry
from daemon.contract.values import span
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.progress import Basis
from daemon.shops.assembly.routing import is_milestone
from daemon.shops.assembly.warnings.comparison import Comparison, listed
from daemon.shops.assembly.warnings.machines import Machines


def about_report(both: Comparison, report: OperationReport, machines: Machines) -> Iterator[str]:
    """Yields the warnings for a start, a progress report or a completion."""
    name, (entry, before, after, history) = report.operation, both
    was, now, is_completion = before.progress.get(name), after.progress[name], isinstance(report, OperationCompleted)
    if not is_completion and any(is_milestone(op) for op in history.terms.operations if op.id == name):
        yield f"operation: {name} takes no time, and is reached by itself once its inputs are done"
        return
    completion = was.finish.report if was and was.finish and was.finish.basis is Basis.COMPLETION else None
    counts = list(_about_counts(both, report)) if isinstance(report, Tally) else []
    if completion and completion.when < entry.when:
        same_counts = before.pieces.get(name) == after.pieces.get(name)
        if is_completion:
            yield from [done_already(both, name, "this only corrects its end")] * same_counts
        else:
            yield done_already(both, name, "it stays so" if same_counts else "only its counts change")
        yield from counts
        return
    if now.finish and now.finish.basis is Basis.COMPLETION and now.finish.report is not entry:
        yield from [f"at: {name} has a later completion, whose time and count stand"] * is_completion
        return
    yield from counts
    yield from _about_later_steps(both, name)
    if now.finish and now.finish.report is entry:
        yield from _too_soon(both, name)
    elif not now.finish and not is_completion:
        yield from _about_work_in_hand(both, report, machines)
    elif now.finish and was == now and not counts:
        yield done_already(both, name, "this changes nothing")
    if now.is_under_way or (is_completion and now.ended == int(entry.at)):
        yield from machines.warnings(both, report)


def done_already(both: Comparison, name: str, effect: str) -> str:
    """Returns the warning that a step was done before the event, which therefore has only that effect."""
    finish = both.before.progress[name].finish
    assert finish
    if finish.report is None:
        return f"operation: {name} is a milestone that has been reached, so {effect}"
    how = f"was completed on {both.local(finish.at)}"
    how = how if finish.basis is Basis.COMPLETION else f"counts as done because {finish.report.event.tell()}"
    return f"operation: {name} {how}, so {effect}; if that was a mistake, {finish.report.how_to_retract}"


def _too_soon(both: Comparison, name: str) -> Iterator[str]:
    entry, before, after, history = both
    if doubt := history.too_soon(name):
        done = [n for n in after.steps if after.is_done(n) and (n == name or not before.is_done(n))]
        fault = f"{span(doubt.work)} of work cannot have been done in {span(doubt.elapsed)}"
        effect = f"{listed(done)} {'counts' if len(done) == 1 else 'count'} as done"
        effect += f", and {after.terms.order} as delivered" if after.closure else ""
        yield f"operation: {fault}. Even so, {effect}; if that is a mistake, {entry.how_to_retract}"


def _about_later_steps(both: Comparison, name: str) -> Iterator[str]:
    """A report may show that what replan inferred from a completion is not so, which puts that completion in doubt."""
    entry, before, after, history = both
    finishes = {step: own.finish for step, own in before.progress.items() if own.finish}
    inferred = {step: own.report for step, own in finishes.items() if own.basis is Basis.LATER_WORK and own.report}
    if reopened := [step for step in after.steps if step in inferred and not after.is_done(step)]:
        doubtful, verb = inferred[reopened[0]], "is" if len(reopened) == 1 else "are"
        effect = f"{listed(reopened)} counted as done only because {doubtful.event.tell()}, and {verb} open again"
        effect += ", as is the order" if before.closure else ""
        yield f"operation: {effect}. If that report was a mistake, {doubtful.how_to_retract}"
    elif (later := inferred.get(name)) and later.at < entry.at and history.too_soon(_step_of(later)):
        fault = f"{later.event.tell()} on {both.local(later.at)}, before {name}, which it needs"
        yield f"operation: {fault}; if that report was a mistake, {later.how_to_retract}"


def _about_work_in_hand(both: Comparison, report: OperationReport, machines: Machines) -> Iterator[str]:
    name, (entry, before, after, _) = report.operation, both
    was, now = before.progress.get(name), after.progress[name]
    if not now.is_under_way:
        if now.last_report <= entry.at and now.runs[-1].seq != entry.seq:
            yield f"operation: {name} is paused, and stays so; to resume it, send operation.started"
        return
    if now.runs[-1].seq != entry.seq:
        if was and was.estimate == now.estimate and before.pieces == after.pieces and was.scrap == now.scrap:
            yield f"operation: this says nothing new of {name}; to give it another end, send `remaining` or `until`"
        return
    if after.hold and (after.hold.until or entry.at + 1) > entry.at:
        yield f"order: {report.order} is on hold, so only this operation goes on; send order.released to end it"
    if unstarted := [n for n in after.steps[name].after if n not in after.progress and _takes_time(after, n)]:
        effect = f"so {name} is not planned to end before that does; if it is done, send operation.completed for it"
        yield f"operation: nothing has been reported of its input {listed(unstarted)}, {effect}"
    if was and was.is_under_way and was.station == now.station and not machines.was_displaced(was.runs[-1]):
        yield f"operation: {name} has been running since {both.local(was.runs[-1].start)}, so this changes nothing"
    if after.pieces_left(name) == 0:
        yield f"operation: no pieces are left for {name}; send its counts, or operation.completed"


def _step_of(report: Entry) -> str:
    return cast(OperationReport, report.event).operation


def _takes_time(order: Order, name: str) -> bool:
    return any(mode.mean for mode in order.steps[name].modes)


def _about_counts(both: Comparison, report: Tally) -> Iterator[str]:
    name, count, is_completion = report.operation, report.quantity_done, isinstance(report, OperationCompleted)
    now, reading = both.after.pieces.get(name), both.after.readings[name]
    if now is None:
        if count and isinstance(report, OperationProgress) and report.remaining is report.until is None:
            yield "quantity_done: the order has no `quantity`; give it one, or send `remaining`"
        return
    if is_completion and reading.cards_added_up:
        yield f"quantity_done: counts are totals, but these fall and add up to the lot, so {name} has {now.good}"
    elif is_completion and reading.completed_in_part:
        effect = f"so the other {now.left} stay planned; if no more will come, complete its input first"
        yield f"quantity_done: {name} has had only {now.good} pieces while its input is still at work, {effect}"
    else:
        yield from _about_totals(both, report)
    if count and count == now.good > now.received and now.received < (both.history.routing[name].pieces or 0):
        yield f"quantity_done: only {now.received} good pieces had reached {name}, but all {count} count; check both"
    elif max(count or 0, report.scrap or 0) >= 2 * max(1, now.received):
        yield f"operation: that is far more than the {now.received} pieces of {name}; if it is a slip, send it again"


def _about_totals(both: Comparison, report: Tally) -> Iterator[str]:
    """Counts are totals so far, and an operator may well send the pieces since the last report instead."""
    name, count, scrap = report.operation, report.quantity_done, report.scrap
    earlier, now = both.before.readings.get(name), both.after.pieces[name]
    if not (earlier and earlier.progress and earlier.pieces and earlier.progress.last_report <= both.entry.at):
        return
    was, lot = earlier.pieces, min(now.received, both.after.steps[name].pieces or 0)
    if count is not None and count == now.good:
        mend = f"; if these are {count} more, send {was.good + count}" if count and was.good + count <= lot else ""
        if count < was.good:
            yield f"quantity_done: counts are totals so far, so {name} falls from {was.good} to {count}{mend}"
        elif mend and earlier.progress.finish and isinstance(report, OperationCompleted):
            yield f"quantity_done: counts are totals so far, so {name} has {count}{mend}"
    if scrap is not None and scrap == now.scrap < was.scrap:
        mend = f"; if these are {scrap} more, send {was.scrap + scrap}" if scrap else ""
        yield f"scrap: counts are totals so far, so that of {name} falls from {was.scrap} to {scrap}{mend}"
