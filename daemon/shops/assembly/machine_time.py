"""How much working time each started operation has had, and how much it still needs.

A machine's time is credited once. Of the operations that the reports put on it, the one that was started last has it,
and the one before goes on when that is finished or paused. Only on a machine that shares do they all get the time.

The calendar is only a forecast of when a machine works, so reports from outside its shifts add overtime for that job.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daemon.shops import windows
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.progress import Progress, Run
from daemon.shops.assembly.routing import Step, shortened, time_for_pieces
from solvers import Floats
from solvers.assembly import Mode, remaining_work

#: Progress that is booked within so many seconds after a shift is about that shift, and shows no overtime...
LATE_BOOKING = 12 * 3600
#: ...unless it comes more than an hour after the shift and leaves at most two, when somebody has stayed to finish.
END_OF_SHIFT, STAYING_ON = 3600, 2 * 3600


class WorkLeft(NamedTuple):
    """What an operation that is under way still needs of the station that it is on."""

    #: The work that was ahead of it when the floor last said, and the working time that it has had since.
    mode: Mode
    elapsed: float
    #: A later start has taken its machine, so it waits.
    displaced: bool
    #: Whether it is being worked on at this moment.
    working: bool
    #: When it is expected to end, if it runs on outside its calendar.
    overtime_ends: int | None
    #: That of its run.
    rank: tuple[int, int]


class MachineTime:
    """Shares out the machines' past time among the runs of all orders, open or closed."""

    def __init__(
        self,
        layout: AssemblyLayout,
        availability: Availability,
        orders: Sequence[Order],
        earlier_runs: Iterable[Run],
        now: int,
    ) -> None:
        """`earlier_runs` are those of forgotten orders, which may have displaced work that is still open."""
        self._layout, self._availability, self._now = layout, availability, now
        self._runs: dict[int | None, list[Run]] = defaultdict(list)
        exclusive = {station for name, station in layout.number.items() if not layout.settings.shares(name)}
        for run in (*earlier_runs, *(run for o in orders for progress in o.progress.values() for run in progress.runs)):
            if run.station in exclusive:
                self._runs[run.station].append(run)

    def work_left(self, order: Order, step: Step) -> WorkLeft:
        """Returns the state of a step that is under way."""
        progress, now = order.progress[step.id], self._now
        run = progress.runs[-1]
        assert run.station is not None
        mode, elapsed = self._ahead_and_done(order, step, run.station)
        displaced = any(end == math.inf for _, end in self._taken_from(run))
        overtime = self._overtime(run, progress, mode.mean)
        own, ends = self._availability.working_windows_with(run.station, overtime), None
        if not displaced and any(end > now for _, end in overtime):
            left = remaining_work(self._layout.settings.distribution, mode, elapsed).mean
            as_given = progress.estimate and progress.estimate.until and elapsed < mode.mean
            ends = round(windows.after_work(own, now, mode.mean - elapsed if as_given else left))
        if not displaced:
            # A changeover back to its family may still be under way.
            back = max((end for _, end in self._taken_from(run)), default=now)
            mode = mode._replace(mean=mode.mean + max(0.0, windows.work_between(own, now, back)))
        return WorkLeft(mode, elapsed, displaced, not displaced and windows.is_open(own, now), ends, run.rank)

    def rest_of(self, order: Order, step: Step) -> Step:
        """Returns a started step as one that takes only the time that is left, on each of its stations."""
        distribution = self._layout.settings.distribution
        modes = (remaining_work(distribution, *self._ahead_and_done(order, step, mode.machine)) for mode in step.modes)
        return step._replace(modes=tuple(modes))

    def _ahead_and_done(self, order: Order, step: Step, station: int) -> tuple[Mode, float]:
        """The work that was ahead at the floor's last word, and what has been done of it, in that station's time."""
        progress = order.progress[step.id]
        ahead, since = self._ahead(order, step, station), progress.estimate.at if progress.estimate else 0
        done = 0.0
        for run in progress.runs:
            start, end = max(run.start, since), self._now if run.end is None else min(run.end, self._now)
            if start < end and run.station is not None:
                own = self._availability.working_windows_with(run.station, self._overtime(run, progress, ahead.mean))
                taken = [(begins, min(ends, end)) for begins, ends in self._taken_from(run)]
                worked = windows.work_between(windows.without(own, taken) if taken else own, start, end)
                # Half done on a slow machine is half done on a fast one.
                there = ahead if run.station == station else self._ahead(order, step, run.station)
                done += worked * (ahead.mean / there.mean if there.mean else 1.0)
        return ahead, done

    def _ahead(self, order: Order, step: Step, station: int) -> Mode:
        # A pin narrows a step to one station, but it may have run on any.
        progress, whole = order.progress[step.id], order.unpinned.get(step.id, step)
        [mode], [per_piece] = (tied := whole.on_station(station)).modes, tied.per_piece
        if (estimate := progress.estimate) is None:
            return mode
        if estimate.remaining is None and estimate.until is None:
            return time_for_pieces(order.pieces_left(step.id) or 0, mode, per_piece, step.pieces or 1)
        run = next((run for run in reversed(progress.runs) if run.start <= estimate.at), None)
        there = station if run is None or run.station is None else run.station
        stated = estimate.remaining or 0.0
        if estimate.until is not None:
            overtime = self._overtime(run, progress, math.inf) if run else []
            foreseen = self._availability.working_windows_with(there, overtime, known_by=estimate.at)
            stated = windows.work_between(foreseen, estimate.at, estimate.until)
        usual_there = whole.on_station(there).modes[0].mean
        return shortened(mode, max(0.0, stated + estimate.added_work) * (mode.mean / usual_there if usual_there else 1))

    def _taken_from(self, run: Run) -> list[tuple[float, float]]:
        """The spans in which later runs have its machine, each with the changeover back to its own family."""
        end, spans = math.inf if run.end is None else run.end, list[tuple[float, float]]()
        for other in self._runs.get(run.station, ()):
            if other.rank > run.rank and other.start < end:
                spans.append((other.start, math.inf if other.end is None else self._changed_back(other, run)))
        return spans

    def _changed_back(self, other: Run, run: Run) -> float:
        assert run.station is not None and other.end is not None
        setups = self._layout.setups.get(self._layout.stations[run.station].machine or "")
        time = setups.between(other.family, run.family) if setups and other.family else 0.0
        return (
            windows.after_work(self._availability.working_windows[run.station], other.end, time) if time else other.end
        )

    def _overtime(self, run: Run, progress: Progress, ahead: float) -> list[tuple[float, float]]:
        """The closed time in which the reports show a run at work. `ahead` was left at their last word."""
        assert run.station is not None
        machine, calendar = self._layout.stations[run.station]
        shifts, estimate = self._availability.shifts[run.station], progress.estimate
        if len(shifts) == 1 and shifts[0, 0] <= run.start:
            return []
        spans = list(overtime_shown(run, shifts, self._layout.longest_shift(calendar), ahead)) if machine else []
        if estimate and estimate.until and (closed := closed_span(shifts, estimate.until - 1)):
            spans = [(start, min(end, estimate.until)) for start, end in spans if start < estimate.until]
            spans.append((max(closed[0], estimate.at), estimate.until))
        return spans


def overtime_shown(run: Run, shifts: Floats, longest: float, ahead: float = math.inf) -> Iterator[tuple[float, float]]:
    """Yields the closed time that a run's reports show to be worked.

    Somebody who is at work outside the shifts is taken to stay for `longest`, the length of a shift, or for as long as
    reports keep coming. `ahead` is the work that was left at the last of them.
    """
    came: dict[float, int] = {}
    for moment in (run.start,) * run.start_reported + run.seen_working:
        if closed := closed_span(shifts, moment):
            is_start = run.start_reported and moment == run.start
            stays_on = ahead <= STAYING_ON and moment in run.seen_working[-1:] and moment > closed[0] + END_OF_SHIFT
            if is_start or stays_on or closed[1] in came or moment > closed[0] + LATE_BOOKING:
                since = came.setdefault(closed[1], moment)
                yield since, min(closed[1], max(since + longest, moment))


def closed_span(shifts: Floats, moment: float) -> tuple[float, float] | None:
    """Returns from when until when the calendar is closed around that moment, or None if it is open then."""
    edges = shifts.ravel()
    k = int(np.searchsorted(edges, moment, side="right"))
    return None if k % 2 else (float(edges[k - 1]) if k else -math.inf, float(edges[k]))
