"""Words the warnings about the shop floor's starts, progress reports and completions."""

from collections.abc import Iterator
from typing import cast

from daemon.contract.assembly import OperationCompleted, OperationProgress, OperationReport, Tally
from daemon.contract.values import span
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.progress import FinishBasis, Progress
from daemon.shops.assembly.routing import is_milestone
from daemon.shops.assembly.warnings.comparison import Comparison, listed
from daemon.shops.assembly.warnings.machines import MachineMonitor

#: A count of at least this many times the pieces that reached a step looks like a slip.
SUSPECT_COUNT_FACTOR = 2


def about_report(comparison: Comparison, report: OperationReport, machines: MachineMonitor) -> Iterator[str]:
    """Yields the warnings for a start, a progress report or a completion."""
    name = report.operation
    entry = comparison.entry
    old = comparison.before.progress.get(name)
    new = comparison.after.progress[name]
    is_completion = isinstance(report, OperationCompleted)
    if not is_completion and any(is_milestone(op) for op in comparison.after.terms.operations if op.id == name):
        yield f"operation: {name} takes no time, and is reached by itself once its inputs are done"
        return
    count_warnings = list(_about_counts(comparison, report)) if isinstance(report, Tally) else []
    if _was_completed_before(old, comparison):
        yield from _about_completed_step(comparison, report)
        yield from count_warnings
        return
    if new.finish and new.finish.basis is FinishBasis.COMPLETION and new.finish.report is not entry:
        if is_completion:
            yield f"at: {name} has a later completion, whose time and count stand"
        return
    yield from count_warnings
    yield from _about_later_steps(comparison, name)
    if new.finish and new.finish.report is entry:
        yield from _about_early_finish(comparison, name)
    elif not new.finish and not is_completion:
        yield from _about_unfinished_step(comparison, report, machines)
    elif new.finish and old == new and not count_warnings:
        yield done_already(comparison, name, "this changes nothing")
    if new.is_under_way or (is_completion and new.ended == int(entry.at)):
        yield from machines.warnings(comparison, report)


def done_already(comparison: Comparison, name: str, effect: str) -> str:
    """Returns the warning that a step was done before the event, which therefore has only that `effect`."""
    finish = comparison.before.progress[name].finish
    assert finish
    if finish.report is None:
        return f"operation: {name} is a milestone that has been reached, so {effect}"
    if finish.basis is FinishBasis.COMPLETION:
        state = f"was completed on {comparison.local(finish.at)}"
    else:
        state = f"counts as done because {finish.report.event.tell()}"
    return f"operation: {name} {state}, so {effect}; if that was a mistake, {finish.report.how_to_retract}"


def _was_completed_before(progress: Progress | None, comparison: Comparison) -> bool:
    """Returns whether the progress rests on a reported completion that happened before the new event."""
    finish = progress.finish if progress else None
    if finish is None or finish.basis is not FinishBasis.COMPLETION or finish.report is None:
        return False
    return finish.report.when < comparison.entry.when


def _about_completed_step(comparison: Comparison, report: OperationReport) -> Iterator[str]:
    """Yields what little a report does to a step that had been completed."""
    name = report.operation
    same_counts = comparison.before.pieces.get(name) == comparison.after.pieces.get(name)
    if not isinstance(report, OperationCompleted):
        yield done_already(comparison, name, "it stays so" if same_counts else "only its counts change")
    elif same_counts:
        yield done_already(comparison, name, "this only corrects its end")


def _about_early_finish(comparison: Comparison, name: str) -> Iterator[str]:
    """Yields a warning if the report finishes a step sooner than it can have been done."""
    too_soon = comparison.history.finished_too_soon(name)
    if too_soon is None:
        return
    before = comparison.before
    after = comparison.after
    done = [step for step in after.steps if after.is_done(step) and (step == name or not before.is_done(step))]
    fault = f"{span(too_soon.work)} of work cannot have been done in {span(too_soon.elapsed)}"
    effect = f"{listed(done)} {'counts' if len(done) == 1 else 'count'} as done"
    if after.closure:
        effect += f", and {after.terms.order} as delivered"
    yield f"operation: {fault}. Even so, {effect}; if that is a mistake, {comparison.entry.how_to_retract}"


def _about_later_steps(comparison: Comparison, name: str) -> Iterator[str]:
    """Yields a warning if the report contradicts what was inferred from a later step, and so puts that in doubt."""
    after = comparison.after
    inferred_from = {
        step: progress.finish.report
        for step, progress in comparison.before.progress.items()
        if progress.finish and progress.finish.basis is FinishBasis.LATER_WORK and progress.finish.report
    }
    reopened = [step for step in after.steps if step in inferred_from and not after.is_done(step)]
    if reopened:
        at_risk_below = inferred_from[reopened[0]]
        verb = "is" if len(reopened) == 1 else "are"
        effect = f"{listed(reopened)} counted as done only because {at_risk_below.event.tell()}, and {verb} open again"
        if comparison.before.closure:
            effect += ", as is the order"
        yield f"operation: {effect}. If that report was a mistake, {at_risk_below.how_to_retract}"
    elif name in inferred_from:
        at_risk_below = inferred_from[name]
        later_step = cast(OperationReport, at_risk_below.event).operation
        if at_risk_below.at < comparison.entry.at and comparison.history.finished_too_soon(later_step):
            fault = (
                f"{at_risk_below.event.tell()} on {comparison.local(at_risk_below.at)}, before {name}, which it needs"
            )
            yield f"operation: {fault}; if that report was a mistake, {at_risk_below.how_to_retract}"


def _about_unfinished_step(comparison: Comparison, report: OperationReport, machines: MachineMonitor) -> Iterator[str]:
    """Yields the warnings for a start or a progress report that leaves its step unfinished."""
    name = report.operation
    entry = comparison.entry
    old = comparison.before.progress.get(name)
    new = comparison.after.progress[name]
    if not new.is_under_way:
        if new.last_report <= entry.at and new.runs[-1].seq != entry.seq:
            yield f"operation: {name} is paused, and stays so; to resume it, send operation.started"
    elif new.runs[-1].seq == entry.seq:
        yield from _about_new_run(comparison, report, machines)
    elif (
        old
        and old.estimate == new.estimate
        and old.scrap == new.scrap
        and comparison.before.pieces == comparison.after.pieces
    ):
        yield f"operation: this says nothing new of {name}; to give it another end, send `remaining` or `until`"


def _about_new_run(comparison: Comparison, report: OperationReport, machines: MachineMonitor) -> Iterator[str]:
    """Yields the warnings for a report that starts or resumes its step."""
    name = report.operation
    after = comparison.after
    if after.hold and (not after.hold.until or after.hold.until > comparison.entry.at):
        yield f"order: {report.order} is on hold, so only this operation goes on; send order.released to end it"
    unreported = [step for step in after.steps[name].after if step not in after.progress and _takes_time(after, step)]
    if unreported:
        effect = f"so {name} is not planned to end before that does; if it is done, send operation.completed for it"
        yield f"operation: nothing has been reported of its input {listed(unreported)}, {effect}"
    old = comparison.before.progress.get(name)
    if old and old.is_under_way and old.station == after.progress[name].station:
        run = old.runs[-1]
        if not machines.was_displaced(run):
            yield f"operation: {name} has been running since {comparison.local(run.start)}, so this changes nothing"
    if after.pieces_left(name) == 0:
        yield f"operation: no pieces are left for {name}; send its counts, or operation.completed"


def _takes_time(order: Order, name: str) -> bool:
    return any(mode.mean for mode in order.steps[name].modes)


def _about_counts(comparison: Comparison, report: Tally) -> Iterator[str]:
    """Yields the warnings about a report's `quantity_done` and `scrap`."""
    name = report.operation
    count = report.quantity_done
    pieces = comparison.after.pieces.get(name)
    if pieces is None:
        if count and isinstance(report, OperationProgress) and report.remaining is None and report.until is None:
            yield "quantity_done: the order has no `quantity`; give it one, or send `remaining`"
        return
    summary = comparison.after.summaries[name]
    is_completion = isinstance(report, OperationCompleted)
    if is_completion and summary.cards_added_up:
        yield f"quantity_done: counts are totals, but these fall and add up to the lot, so {name} has {pieces.good}"
    elif is_completion and summary.completed_in_part:
        effect = f"so the other {pieces.left} stay planned; if no more will come, complete its input first"
        yield f"quantity_done: {name} has had only {pieces.good} pieces while its input is still at work, {effect}"
    else:
        yield from _about_totals(comparison, report)
    received = pieces.received
    ordered = comparison.history.routing[name].pieces or 0
    if count and count == pieces.good and count > received and received < ordered:
        yield f"quantity_done: only {received} good pieces had reached {name}, but all {count} count; check both"
    elif max(count or 0, report.scrap or 0) >= SUSPECT_COUNT_FACTOR * max(1, received):
        yield f"operation: that is far more than the {received} pieces of {name}; if it is a slip, send it again"


def _about_totals(comparison: Comparison, report: Tally) -> Iterator[str]:
    """Yields a warning where a count looks like the pieces since the last report, although counts are totals so far."""
    name = report.operation
    earlier = comparison.before.summaries.get(name)
    if not (earlier and earlier.progress and earlier.pieces and earlier.progress.last_report <= comparison.entry.at):
        return
    old = earlier.pieces
    new = comparison.after.pieces[name]
    count = report.quantity_done
    if count is not None and count == new.good:
        lot_size = min(new.received, comparison.after.steps[name].pieces or 0)
        could_be_extra = count > 0 and old.good + count <= lot_size
        remedy = f"; if these are {count} more, send {old.good + count}" if could_be_extra else ""
        if count < old.good:
            yield f"quantity_done: counts are totals so far, so {name} falls from {old.good} to {count}{remedy}"
        elif could_be_extra and earlier.progress.finish and isinstance(report, OperationCompleted):
            yield f"quantity_done: counts are totals so far, so {name} has {count}{remedy}"
    scrap = report.scrap
    if scrap is not None and scrap == new.scrap and scrap < old.scrap:
        remedy = f"; if these are {scrap} more, send {old.scrap + scrap}" if scrap else ""
        yield f"scrap: counts are totals so far, so that of {name} falls from {old.scrap} to {scrap}{remedy}"
