"""Splits the time until an order is complete into work and kinds of waiting, along its own longest chain of steps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.time_spent import Cause, TimeAccount
from solvers.assembly import Readiness, Schedule, Timetable, readiness


class _Interval(NamedTuple):
    """An interval on one station, measured in seconds on four clocks. Each counts a part of the one before."""

    elapsed: float
    #: The time in which the station is not down.
    up: float
    #: The time in which it is up and on shift.
    open: float
    #: The time in which it is open and taken by some operation.
    busy: float


#: The indices of the clocks, in the order of `_Interval`'s fields.
_ELAPSED, _UP, _OPEN, _BUSY = range(4)
#: The indices of an operation's moments: its predecessors are done, nothing else holds it back, it starts, it ends.
_PREDECESSORS_DONE, _READY, _START, _END = range(4)


class TimeBreakdown:
    """A breakdown of where each order's time goes under one schedule.

    The clock readings of all operations are worked out together, when the first order is asked about.
    """

    def __init__(self, builder: AssemblyProblemBuilder, schedule: Schedule, times: Timetable) -> None:
        self._builder = builder
        self._schedule = schedule
        self._times = times

    @cached_property
    def readiness(self) -> Readiness:
        """When each operation's predecessors let it start, and which of them does so last."""
        return readiness(self._builder.problem, self._schedule, self._times)

    def account(self, last: int) -> TimeAccount:
        """Returns where the time goes from now until operation `last` ends.

        It walks back from that operation, each time to the predecessor that it waited for last.
        """
        account = TimeAccount()
        ends = self._times.end
        i = last
        key = self._builder.keys[last]
        while key:
            order, step = key
            self._add_operation(account, i, order, step)
            i = int(self.readiness.last_predecessor[i])
            if i < 0:
                break
            # An operation without a key is the first part of the same step or, if it takes no time, a finished part.
            key = self._builder.keys[i] or (key if ends[i] > 0 else None)
        return account

    def _add_operation(self, account: TimeAccount, i: int, order: str, step: str) -> None:
        """Adds to the account the time from the end of operation `i`'s predecessors until its own end."""
        builder = self._builder
        work = builder.under_way.get((order, step))
        station = work.mode.machine if work else int(self._schedule.machine[i])
        machine = builder.layout.stations[station].machine
        readings = self._clock_readings[:, i]
        held_back, waiting, running = (_Interval(*lengths) for lengths in np.diff(readings).T.tolist())
        if held_back.elapsed:
            until = local(round(readings[_ELAPSED, _READY]), builder.layout.settings.timezone)
            account.add(self._why_held_back(order, step), held_back.elapsed, detail=f"{step}, until {until}")
        # A night in the middle of an outage belongs to the outage, since a shift would not help.
        account.add("outage", waiting.elapsed + running.elapsed - waiting.up - running.up, machine)
        account.add("closed", waiting.up + running.up - waiting.open - running.open, machine)
        if machine:
            account.add("work", running.open, machine)
        else:
            account.add("outside_work", running.open, detail=step)
        queue = waiting.busy if machine else 0.0
        changeover = min(waiting.open - queue, self._changeover_time(i, station))
        account.add("queue", queue, machine, self._describe_work_ahead(i))
        account.add("changeover", changeover, machine)
        account.add("planned_wait", waiting.open - queue - changeover)

    def _why_held_back(self, order_id: str, step_id: str) -> Cause:
        """Returns whichever of a step's material, its order's hold and its pinned start comes last."""
        order = self._builder.open_orders[order_id]
        step = order.steps[step_id]
        earliest_starts: list[tuple[int, Cause]] = [
            (max(order.terms.not_before or 0, step.not_before), "material"),
            ((order.hold and order.hold.until) or 0, "hold"),
            ((step.pin and step.pin.start) or 0, "pin"),
        ]
        _, cause = max(earliest_starts)
        return cause

    def _changeover_time(self, i: int, station: int) -> float:
        """Returns the working time of the changeover before operation `i`."""
        setup_start = self._builder.now + self._times.setup_start[i]
        start = self._builder.now + self._times.start[i]
        if setup_start < start:
            return windows.work_between(self._builder.availability.working_windows[station], setup_start, start)
        return 0.0

    def _describe_work_ahead(self, i: int) -> str:
        """Returns words for the step that comes before operation `i` on its station, or "" if there is none."""
        previous = self._previous_on_station[i]
        key = self._builder.keys[previous] if previous >= 0 else None
        if key is None:
            return ""
        order, step = key
        return f"behind {step} of {order}"

    @cached_property
    def _previous_on_station(self) -> list[int]:
        """For each operation, the one before it on its station, or -1."""
        sequence = self._schedule.sequence
        previous = [-1] * len(self._builder.keys)
        last_on_station: dict[int, int] = {}
        for i, station in zip(sequence.tolist(), self._occupied_stations[sequence], strict=True):
            previous[i] = last_on_station.get(station, -1)
            last_on_station[station] = i
        return previous

    @cached_property
    def _occupied_stations(self) -> np.ndarray:
        """The station that each operation takes up. Work in overtime is timed on no machine, but takes up its own."""
        stations = self._schedule.machine.copy()
        for key, work in self._builder.under_way.items():
            stations[self._builder.operation_of[key]] = work.mode.machine
        return stations

    def _moments(self) -> np.ndarray:
        """Returns the four moments of each operation, by `[operation, moment]`, in seconds since the epoch."""
        times = self._times
        problem = self._builder.problem
        predecessors_done = self.readiness.inputs_ready
        ready = np.maximum(predecessors_done, problem.not_before)
        # Work that is running starts now, even if its machine is closed or down.
        start = np.where(problem.running, 0.0, times.start)
        return self._builder.now + np.column_stack((predecessors_done, ready, start, times.end))

    @cached_property
    def _clock_readings(self) -> np.ndarray:
        """What each clock of an operation's station shows at each of its moments, by `[clock, operation, moment]`."""
        availability = self._builder.availability
        moments = self._moments()
        readings = np.repeat(moments[None], len(_Interval._fields), axis=0)
        from_now_on = [(self._builder.now, np.inf)]
        for station in np.unique(self._schedule.machine).tolist():
            timed_here = self._schedule.machine == station
            occupying = self._occupied_stations == station
            not_down = availability.working_windows_with(station, overtime=from_now_on)
            working = availability.working_windows[station]
            readings[_UP, timed_here] = windows.worked(not_down, moments[timed_here])
            readings[_OPEN, timed_here] = windows.worked(working, moments[timed_here])
            # These spans are measured on the open clock, so closed time within an operation does not count as busy.
            busy = windows.union(windows.worked(working, moments[occupying, _START:]))
            readings[_BUSY, timed_here] = windows.worked(busy, readings[_OPEN, timed_here]) if len(busy) else 0.0
        return readings
