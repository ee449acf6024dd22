"""Splits the time until an order is complete into work and the waits between, along its own longest chain of steps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.time_spent import Cause, TimeAccount
from solvers.assembly import Schedule, Timetable


class _Stretch(NamedTuple):
    """A stretch of time on a station, and how much of it the station is up, is on shift too, and is taken up too."""

    time: float
    up: float
    #: Up, and on shift.
    open: float
    #: Open, and taken by some operation.
    busy: float


class Waits:
    """Answers for one schedule. The clocks of all operations are worked out together, when first needed."""

    def __init__(self, shop: AssemblyProblemBuilder, schedule: Schedule, times: Timetable) -> None:
        self._shop, self._schedule, self._times = shop, schedule, times

    def account(self, last: int) -> TimeAccount:
        """Returns where the time goes from now until operation `last` ends."""
        account, operations, end = TimeAccount(), self._shop.problem.operations, self._times.end
        i, key = last, self._shop.keys[last]
        while key:
            self._book(account, i, key[0], key[1])
            if not operations[i].after:
                break
            i = max(operations[i].after, key=end.__getitem__)
            # The first part of work that is split has no key, and belongs to the step after it.
            key = self._shop.keys[i] or (key if end[i] > 0 else None)
        return account

    def _book(self, account: TimeAccount, i: int, order: str, step: str) -> None:
        shop, work = self._shop, self._shop.under_way.get((order, step))
        station = work.mode.machine if work else int(self._schedule.machine[i])
        machine, clocks = shop.layout.stations[station].machine, self._clocks[:, i]
        held_back, waited, ran = (_Stretch(*stretch) for stretch in np.diff(clocks).T.tolist())
        if held_back.time:
            until = local(round(clocks[0, 1]), shop.layout.settings.timezone)
            account.add(self._gate(order, step), held_back.time, None, f"{step}, until {until}")
        # A night in the middle of an outage belongs to the outage, since a shift would not help.
        account.add("outage", waited.time + ran.time - waited.up - ran.up, machine)
        account.add("closed", waited.up + ran.up - waited.open - ran.open, machine)
        account.add("work" if machine else "outside_work", ran.open, machine, "" if machine else step)
        queue = waited.busy if machine else 0.0
        changeover = min(waited.open - queue, self._changeover(i, station))
        account.add("queue", queue, machine, self._ahead_of(i))
        account.add("changeover", changeover, machine)
        account.add("planned_wait", waited.open - queue - changeover)

    def _gate(self, order: str, name: str) -> Cause:
        own = self._shop.by_name[order]
        step = own.steps[name]
        gates: list[tuple[int, Cause]] = [
            (max(own.terms.not_before or 0, step.not_before), "material"),
            ((own.hold and own.hold.until) or 0, "hold"),
            ((step.pin and step.pin.start) or 0, "pin"),
        ]
        return max(gates)[1]

    def _changeover(self, i: int, station: int) -> float:
        begins, starts = (self._shop.now + moments[i] for moments in (self._times.setup_start, self._times.start))
        return windows.work_between(self._shop.availability.open[station], begins, starts) if begins < starts else 0.0

    def _ahead_of(self, i: int) -> str:
        key = self._shop.keys[before] if (before := self._previous[i]) >= 0 else None
        return f"behind {key[1]} of {key[0]}" if key else ""

    @cached_property
    def _previous(self) -> list[int]:
        """For each operation, the one before it on its station, or -1."""
        previous, last = [-1] * len(self._shop.keys), dict[int, int]()
        for i, station in zip(self._schedule.sequence.tolist(), self._stations[self._schedule.sequence], strict=True):
            previous[i], last[station] = last.get(station, -1), i
        return previous

    @cached_property
    def _stations(self) -> np.ndarray:
        """Work that runs outside its calendar is timed on no machine, but takes up its own all the same."""
        shop, stations = self._shop, self._schedule.machine.copy()
        for key, work in shop.under_way.items():
            stations[shop.index[key]] = work.mode.machine
        return stations

    @cached_property
    def _clocks(self) -> np.ndarray:
        """A running total for each field of `_Stretch`, by `[field, operation, moment]`.

        An operation's four moments are when its inputs are done, when nothing else holds it back either, when it
        starts, and when it ends.
        """
        shop, times, arrays = self._shop, self._times, self._shop.problem.arrays
        inputs_done = np.zeros(len(shop.keys))
        users = np.repeat(np.arange(len(shop.keys)), np.diff(arrays.inputs_at))
        np.maximum.at(inputs_done, users, times.end[arrays.inputs])
        # Work that is running starts now, even if its machine is closed or down.
        start = np.where(arrays.running, 0.0, times.start)
        moments = shop.now + np.column_stack(
            (inputs_done, np.maximum(inputs_done, arrays.not_before), start, times.end)
        )
        clocks = np.repeat(moments[None], 4, axis=0)
        for station in np.unique(self._schedule.machine).tolist():
            own, taken = self._schedule.machine == station, self._stations == station
            clocks[1, own] = windows.worked(shop.availability.open_with(station, [(shop.now, np.inf)]), moments[own])
            clocks[2, own] = windows.worked(shop.availability.open[station], moments[own])
            busy = windows.union(windows.worked(shop.availability.open[station], moments[taken, 2:]))
            clocks[3, own] = windows.worked(busy, clocks[2, own]) if len(busy) else 0.0
        return clocks
