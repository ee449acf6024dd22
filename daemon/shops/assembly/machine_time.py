"""Works out how much working time each started step has had, and how much it still needs.

A machine's time is credited once. Of the steps that the reports put on it, the one that was started last has it, and
the one before goes on when that is finished or paused. Only on a machine that shares do they all get the time.

The calendar is only a forecast of when a machine works, so reports from outside its shifts add overtime for that job.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from daemon.shops import windows
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.progress import Progress, Run
from daemon.shops.assembly.routing import Step, time_for_pieces, with_mean
from solvers import Floats
from solvers.assembly import Mode, remaining_work

#: Progress that is booked within this many seconds after a shift is about that shift, and shows no overtime.
LATE_BOOKING = 12 * 3600
#: There is one exception. If the last report comes more than the first of these times after the shift, and leaves no
#: more work than the second, somebody has stayed to finish the job.
STAYING_ON_AFTER = 3600
STAYING_ON_MAX_WORK = 2 * 3600

#: A start and an end, in seconds since the epoch.
Span = tuple[float, float]


class WorkLeft(NamedTuple):
    """A record of what a step that is under way still needs of the station that it is on."""

    #: The station, and the work that was ahead of the step at the floor's last estimate, or else at its start.
    mode: Mode
    #: The working time that it has had since then.
    elapsed: float
    #: Whether a later start has taken its machine, so that it waits.
    displaced: bool
    #: Whether it is being worked on at this moment.
    working: bool
    #: When it is expected to end if it is running outside its calendar, and otherwise None.
    overtime_ends: int | None
    #: The rank of its present run.
    rank: tuple[int, int]


class MachineTime:
    """An account that shares out the machines' past time among the runs of all orders, open or closed."""

    def __init__(
        self,
        layout: AssemblyLayout,
        availability: Availability,
        orders: Sequence[Order],
        forgotten_runs: Iterable[Run],
        now: int,
    ) -> None:
        """Indexes the runs. `forgotten_runs` are those of forgotten orders, which may have displaced open work."""
        self._layout = layout
        self._availability = availability
        self._now = now
        #: The runs on each machine that does one job at a time, by station.
        self._runs: dict[int | None, list[Run]] = defaultdict(list)
        exclusive = {station for name, station in layout.number.items() if not layout.settings.shares(name)}
        live_runs = (run for order in orders for progress in order.progress.values() for run in progress.runs)
        for run in chain(forgotten_runs, live_runs):
            if run.station in exclusive:
                self._runs[run.station].append(run)

    def work_left(self, order: Order, step: Step) -> WorkLeft:
        """Returns what a step that is under way still needs."""
        now = self._now
        progress = order.progress[step.id]
        run = progress.runs[-1]
        assert run.station is not None
        mode, elapsed = self._ahead_and_done(order, step, run.station)
        back_at = max((end for _, end in self._displaced_spans(run)), default=now)
        if back_at == math.inf:
            return WorkLeft(mode, elapsed, displaced=True, working=False, overtime_ends=None, rank=run.rank)
        overtime = self._overtime(run, progress, mode.mean)
        working = self._availability.working_windows_with(run.station, overtime)
        overtime_ends = None
        if any(end > now for _, end in overtime):
            overtime_ends = round(windows.after_work(working, now, self._expected_rest(progress, mode, elapsed)))
        # A changeover back to its family may still be under way.
        changeover_left = max(0.0, windows.work_between(working, now, back_at))
        return WorkLeft(
            mode._replace(mean=mode.mean + changeover_left),
            elapsed,
            displaced=False,
            working=windows.is_open(working, now),
            overtime_ends=overtime_ends,
            rank=run.rank,
        )

    def rest_of(self, order: Order, step: Step) -> Step:
        """Returns a started step as one that takes only the time that is left, on each of its stations."""
        modes = []
        for mode in step.modes:
            ahead, done = self._ahead_and_done(order, step, mode.machine)
            modes.append(remaining_work(self._layout.settings.distribution, ahead, done))
        return step._replace(modes=tuple(modes))

    def _expected_rest(self, progress: Progress, ahead: Mode, done: float) -> float:
        """Returns the work that is expected to be left. An end that the floor has given holds until it has passed."""
        if progress.estimate and progress.estimate.until and done < ahead.mean:
            return ahead.mean - done
        return remaining_work(self._layout.settings.distribution, ahead, done).mean

    def _ahead_and_done(self, order: Order, step: Step, station: int) -> tuple[Mode, float]:
        """Returns the work that was ahead at the floor's last estimate, and that done since, in that station's time."""
        progress = order.progress[step.id]
        ahead = self._work_ahead(order, step, station)
        since = progress.estimate.at if progress.estimate else 0
        done = 0.0
        for run in progress.runs:
            start = max(run.start, since)
            end = self._now if run.end is None else min(run.end, self._now)
            if start >= end or run.station is None:
                continue
            working = self._availability.working_windows_with(run.station, self._overtime(run, progress, ahead.mean))
            lost = [(taken_at, min(back_at, end)) for taken_at, back_at in self._displaced_spans(run)]
            if lost:
                working = windows.without(working, lost)
            # Half done on a slow machine is half done on a fast one.
            ahead_there = ahead if run.station == station else self._work_ahead(order, step, run.station)
            time_ratio = ahead.mean / ahead_there.mean if ahead_there.mean else 1.0
            done += windows.work_between(working, start, end) * time_ratio
        return ahead, done

    def _work_ahead(self, order: Order, step: Step, station: int) -> Mode:
        """Returns the work that was left at the floor's last estimate, or all of it if there is none, on a station."""
        progress = order.progress[step.id]
        # A pin narrows a step to one station, but it may have run on any.
        unpinned = order.unpinned.get(step.id, step)
        here = unpinned.on_station(station)
        [mode] = here.modes
        estimate = progress.estimate
        if estimate is None:
            return mode
        if estimate.remaining is None and estimate.until is None:
            return time_for_pieces(order.pieces_left(step.id) or 0, mode, here.per_piece[0], step.pieces or 1)
        # The estimate is in the time of the station that the step was on when it was made.
        run = next((run for run in reversed(progress.runs) if run.start <= estimate.at), None)
        station_then = station if run is None or run.station is None else run.station
        estimated = estimate.remaining or 0.0
        if estimate.until is not None:
            overtime = self._overtime(run, progress, math.inf) if run else []
            foreseen = self._availability.working_windows_with(station_then, overtime, known_by=estimate.at)
            estimated = windows.work_between(foreseen, estimate.at, estimate.until)
        mean_then = unpinned.on_station(station_then).modes[0].mean
        time_ratio = mode.mean / mean_then if mean_then else 1
        return with_mean(mode, max(0.0, estimated + estimate.added_work) * time_ratio)

    def _displaced_spans(self, run: Run) -> list[Span]:
        """Returns the spans in which later runs have this one's machine, each with the changeover back to its family.

        The span of a later run that is still going on has an infinite end.
        """
        end = math.inf if run.end is None else run.end
        spans: list[Span] = []
        for other in self._runs.get(run.station, ()):
            if other.rank > run.rank and other.start < end:
                spans.append((other.start, math.inf if other.end is None else self._changed_back_at(other, run)))
        return spans

    def _changed_back_at(self, other: Run, run: Run) -> float:
        """Returns when the machine is set up for `run` again, after the `other` run that displaced it has ended."""
        assert run.station is not None and other.end is not None
        setups = self._layout.setups.get(self._layout.stations[run.station].machine or "")
        changeover = setups.between(other.family, run.family) if setups and other.family else 0.0
        if not changeover:
            return other.end
        return windows.after_work(self._availability.working_windows[run.station], other.end, changeover)

    def _overtime(self, run: Run, progress: Progress, work_ahead: float) -> list[Span]:
        """Returns the closed time in which the reports show a run at work. `work_ahead` was left at the last one."""
        assert run.station is not None
        station = self._layout.stations[run.station]
        shifts = self._availability.shifts[run.station]
        never_closes = len(shifts) == 1 and shifts[0, 0] <= run.start
        if never_closes:
            return []
        spans: list[Span] = []
        if station.machine:
            spans += reported_overtime(run, shifts, self._layout.longest_shift(station.calendar), work_ahead)
        estimate = progress.estimate
        if estimate and estimate.until:
            # An end that the floor gives in closed time stands: the work goes on until then, and no longer.
            closed = _closed_span(shifts, estimate.until - 1)
            if closed:
                closed_since, _ = closed
                spans = [(start, min(end, estimate.until)) for start, end in spans if start < estimate.until]
                spans.append((max(closed_since, estimate.at), estimate.until))
        return spans


def reported_overtime(run: Run, shifts: Floats, shift_length: float, work_ahead: float = math.inf) -> Iterator[Span]:
    """Yields the spans of closed time that a run's reports show to be worked. They may overlap.

    Somebody who is at work outside the shifts is taken to stay for `shift_length`, or for as long as reports keep
    coming. `work_ahead` is the work that was left at the last of them.
    """
    moments = (run.start, *run.seen_working) if run.start_reported else run.seen_working
    # When the overtime began in each closed period that has any, by the end of that period.
    overtime_starts: dict[float, int] = {}
    for moment in moments:
        closed = _closed_span(shifts, moment)
        if closed is None:
            continue
        closed_since, reopens = closed
        is_start = run.start_reported and moment == run.start
        is_last_report = moment in run.seen_working[-1:]
        stays_on = is_last_report and work_ahead <= STAYING_ON_MAX_WORK and moment > closed_since + STAYING_ON_AFTER
        if is_start or stays_on or reopens in overtime_starts or moment > closed_since + LATE_BOOKING:
            start = overtime_starts.setdefault(reopens, moment)
            yield start, min(reopens, max(start + shift_length, moment))


def _closed_span(shifts: Floats, moment: float) -> Span | None:
    """Returns from when until when the calendar is closed around that moment, or None if it is open then."""
    # The edges open and close by turns, so the calendar is open after an odd number of them.
    edges = shifts.ravel()
    passed = int(np.searchsorted(edges, moment, side="right"))
    if passed % 2:
        return None
    closed_since = float(edges[passed - 1]) if passed else -math.inf
    return closed_since, float(edges[passed])
