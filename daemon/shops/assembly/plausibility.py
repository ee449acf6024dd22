"""What the stated times say about when an operation can have been finished."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.progress import Progress
from daemon.shops.assembly.reports import Reading
from daemon.shops.assembly.routing import Step

#: Work is never taken to have been done in less than this share of its stated time...
FASTEST = 1 / 4
#: ...or this share, for a single operation whose start was reported. Stated times are often far too long.
FASTEST_ALONE = 1 / 10
#: Work of which nothing has been heard for so many times its stated length is no longer taken to be going on.
SLOWEST = 1.5
#: Reports that come within so many seconds of their order only bring replan up to date with work from before.
CATCHING_UP = 60


class TooSoon(NamedTuple):
    """So much stated work would have had to be done in so little time, both in seconds."""

    work: float
    elapsed: float


def too_soon(
    name: str, steps: Mapping[str, Step], readings: Mapping[str, Reading], came: int, layout: AssemblyLayout
) -> TooSoon | None:
    """Says why a finished step cannot have been finished by then, or returns None if it can.

    It goes by each step's own reports, and by when the order `came` in.
    """
    reported = {step: reading.progress for step, reading in readings.items() if reading.progress}
    own = reported[name]
    assert own.ended is not None
    if own.ended < came + CATCHING_UP:
        return None
    work = _least_work(steps[name])
    if own.runs and own.runs[0].start_reported and own.ended - own.started < FASTEST_ALONE * work:
        return TooSoon(work, own.ended - own.started)
    # For each step: a moment that is known, and the work that must lie between that and the step's end.
    ahead: dict[str, tuple[int, float]] = {}
    for step in steps.values():
        progress = reported.get(step.id)
        since, before = max((ahead[n] for n in step.after), key=_earliest_end, default=(came, 0.0))
        if step.id == name:
            ahead[name] = since, before + (0.0 if own.runs else work)
            break
        if progress is None or progress.started > own.ended:
            ahead[step.id] = since, before + _least_work(step)
        elif progress.last_report >= own.ended + 1:
            ahead[step.id] = progress.started, _least_work(step)
        elif progress.finish is None:
            ahead[step.id] = _work_after_last_report(step, progress)
        elif progress.runs or progress.finish.at < since:
            ahead[step.id] = progress.finish.at, 0.0
        else:
            # Several steps may be booked in one go, so a completion alone does not say when the step ended.
            ahead[step.id] = since, before + _least_work(step)
    since, work = ahead[name]
    elapsed = max(0, own.ended - since)
    if work and since == came and all(layout.stations[m.machine].machine for s in steps.values() for m in s.modes):
        elapsed = _working_time(layout, steps, since, own.ended)
    return TooSoon(work, elapsed) if elapsed < FASTEST * work else None


def may_be_running(step: Step, reading: Reading, at: float, layout: AssemblyLayout) -> bool:
    """Says whether a step that was started may well have been unfinished at that moment.

    One that should long have been over, and of which nothing has been heard since, more likely lacks its completion.
    """
    progress = reading.progress
    if not (progress and progress.runs) or at < progress.started or (progress.ended or math.inf) <= int(at):
        return False
    if progress.last_unfinished > at or (progress.runs[-1].end or math.inf) <= at:
        return True
    since, work = _work_after_last_report(step, progress)
    calendar = layout.stations[progress.station].calendar if progress.station is not None else layout.settings.calendar
    return windows.work_between(layout.calendars.windows(calendar, since, at), since, at) < SLOWEST * work


def _least_work(step: Step) -> float:
    return min((mode.mean for mode in step.modes), default=0.0)


def _earliest_end(ahead: tuple[int, float]) -> float:
    return ahead[0] + FASTEST * ahead[1]


def _work_after_last_report(step: Step, progress: Progress) -> tuple[int, float]:
    estimate = progress.estimate
    if estimate is None:
        return progress.started, _least_work(step)
    if estimate.until is not None:
        return estimate.at, max(0, estimate.until - estimate.at)
    if estimate.remaining is not None:
        return estimate.at, estimate.remaining
    return estimate.at, _least_work(step) * (estimate.pieces_left / step.pieces if step.pieces else 0.0)


def _working_time(layout: AssemblyLayout, steps: Mapping[str, Step], since: int, until: int) -> int:
    """On the most generous of the order's calendars. A report from outside its shifts shows that they were not kept."""
    longest = 0.0
    for calendar in {layout.stations[mode.machine].calendar for step in steps.values() for mode in step.modes}:
        shifts = layout.calendars.windows(calendar, since, until)
        on_shift = windows.is_open(shifts, until - 1)
        longest = max(longest, windows.work_between(shifts, since, until) if on_shift else until - since)
    return round(longest)
