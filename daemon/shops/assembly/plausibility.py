"""Judges by the stated times whether a step can have been finished, or may still have been running, at some moment."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.progress import Progress
from daemon.shops.assembly.reports import ReportSummary
from daemon.shops.assembly.routing import Step

#: A chain of steps is never taken to have been done in less than this share of its stated time.
MIN_SHARE_OF_CHAIN = 1 / 4
#: This is the same limit for a single step whose start was reported. Stated times are often far too long.
MIN_SHARE_OF_STEP = 1 / 10
#: Work of which nothing has been heard for this many times its stated length is not taken to be going on.
MAX_SILENT_FACTOR = 1.5
#: Reports that come within this many seconds of their order only bring replan up to date with earlier work.
CATCH_UP_SECONDS = 60


class TooSoon(NamedTuple):
    """A finding that so much stated `work` would have had to be done in so little `elapsed` time, both in seconds."""

    work: float
    elapsed: float


class _WorkSince(NamedTuple):
    """A known moment, and the seconds of stated work that lie between it and the end of some step."""

    since: int
    work: float

    def plus(self, work: float) -> "_WorkSince":
        return _WorkSince(self.since, self.work + work)

    def earliest_end(self) -> float:
        return self.since + MIN_SHARE_OF_CHAIN * self.work


def finished_too_soon(
    name: str, steps: Mapping[str, Step], summaries: Mapping[str, ReportSummary], arrived: int, layout: AssemblyLayout
) -> TooSoon | None:
    """Returns why a step that its own reports have finished cannot have been done by then, or None if it can.

    It goes by each step's own reports, and by when the order `arrived`.
    """
    reported = {step: summary.progress for step, summary in summaries.items() if summary.progress}
    progress = reported[name]
    ended = progress.ended
    assert ended is not None
    if ended < arrived + CATCH_UP_SECONDS:
        return None
    own_work = _least_work(steps[name])
    if progress.runs and progress.runs[0].start_reported and ended - progress.started < MIN_SHARE_OF_STEP * own_work:
        return TooSoon(own_work, ended - progress.started)
    chain = _work_upstream(name, steps, reported, arrived, ended)
    if not progress.runs:
        chain = chain.plus(own_work)
    elapsed = max(0, ended - chain.since)
    if chain.work and chain.since == arrived and _is_all_in_house(steps, layout):
        elapsed = _working_time(layout, steps, chain.since, ended)
    return TooSoon(chain.work, elapsed) if elapsed < MIN_SHARE_OF_CHAIN * chain.work else None


def may_be_running(step: Step, summary: ReportSummary, at: float, layout: AssemblyLayout) -> bool:
    """Returns whether a step had been started by that moment, and may well have been unfinished then.

    One that should long have been over, and of which nothing has been heard since, more likely lacks its completion.
    """
    progress = summary.progress
    if not (progress and progress.runs) or at < progress.started or (progress.ended or math.inf) <= int(at):
        return False
    was_paused = (progress.runs[-1].end or math.inf) <= at
    if was_paused or progress.last_unfinished > at:
        return True
    left = _work_after_last_report(step, progress)
    calendar = layout.stations[progress.station].calendar if progress.station is not None else layout.settings.calendar
    shifts = layout.calendars.windows(calendar, left.since, at)
    return windows.work_between(shifts, left.since, at) < MAX_SILENT_FACTOR * left.work


def _work_upstream(
    name: str, steps: Mapping[str, Step], reported: Mapping[str, Progress], arrived: int, ended: int
) -> _WorkSince:
    """Returns the work on the longest chain before a step that `ended` then, since that chain's last known moment."""
    until_end_of: dict[str, _WorkSince] = {}
    from_arrival = _WorkSince(arrived, 0.0)
    for step in steps.values():
        chains = (until_end_of[predecessor] for predecessor in step.after)
        upstream = max(chains, key=_WorkSince.earliest_end, default=from_arrival)
        if step.id == name:
            return upstream
        until_end_of[step.id] = _work_until_end(step, reported.get(step.id), upstream, ended)
    raise KeyError(name)


def _work_until_end(step: Step, progress: Progress | None, upstream: _WorkSince, as_of: int) -> _WorkSince:
    """Returns the work until a step's end, by what was known `as_of` that second. `upstream` is the work before it."""
    if progress is None or progress.started > as_of:
        return upstream.plus(_least_work(step))
    if progress.last_report >= as_of + 1:
        return _WorkSince(progress.started, _least_work(step))
    if progress.finish is None:
        return _work_after_last_report(step, progress)
    if progress.runs or progress.finish.at < upstream.since:
        return _WorkSince(progress.finish.at, 0.0)
    # Several steps may be booked in one go, so a completion alone does not say when the step ended.
    return upstream.plus(_least_work(step))


def _work_after_last_report(step: Step, progress: Progress) -> _WorkSince:
    """Returns the work that was left of an unfinished step at the floor's last estimate, or else at its start."""
    estimate = progress.estimate
    if estimate is None:
        return _WorkSince(progress.started, _least_work(step))
    if estimate.until is not None:
        return _WorkSince(estimate.at, max(0, estimate.until - estimate.at))
    if estimate.remaining is not None:
        return _WorkSince(estimate.at, estimate.remaining)
    share_left = estimate.pieces_left / step.pieces if step.pieces else 0.0
    return _WorkSince(estimate.at, _least_work(step) * share_left)


def _least_work(step: Step) -> float:
    """Returns the step's stated time on its fastest station."""
    return min((mode.mean for mode in step.modes), default=0.0)


def _is_all_in_house(steps: Mapping[str, Step], layout: AssemblyLayout) -> bool:
    """Returns whether every step is done on the shop's own machines."""
    return all(layout.stations[mode.machine].machine for step in steps.values() for mode in step.modes)


def _working_time(layout: AssemblyLayout, steps: Mapping[str, Step], since: int, until: int) -> int:
    """Returns the working time between two moments on the most generous of the order's calendars.

    If `until` lies outside a calendar's shifts, the report shows that they were not kept, and all the time counts.
    """
    longest = 0.0
    for calendar in {layout.stations[mode.machine].calendar for step in steps.values() for mode in step.modes}:
        shifts = layout.calendars.windows(calendar, since, until)
        on_shift = windows.is_open(shifts, until - 1)
        longest = max(longest, windows.work_between(shifts, since, until) if on_shift else until - since)
    return round(longest)
