"""Which work is frozen, and which of it the facts have thawed."""

from collections.abc import Mapping, Sequence

import numpy as np

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.messages import Thawed
from daemon.shops import windows
from daemon.shops.assembly.translation import Translation
from daemon.shops.assembly.warm_start import schedule_from
from solvers.assembly import Problem, timetable
from solvers.compiled import Floats

Outages = Mapping[str, Sequence[tuple[int, int]]]


def meets_outage(row: Row, outages: Outages, now: int) -> bool:
    overdue = max(0, now - row.start)
    holes = outages.get(row.machine or "", ())
    return any(start < row.end + overdue and row.start + overdue < end for start, end in holes)


def _changeovers_around(problem: Problem, station: int, i: int) -> tuple[Floats, Floats]:
    """From each operation to operation i, and back, if they were neighbours there."""
    family, table, times, _ = problem.changeovers
    if table[station] < 0 or family[i] < 0:
        return np.zeros(len(family)), np.zeros(len(family))
    return times[table[station], family, family[i]] * (family >= 0), times[table[station], family[i], family] * (
        family >= 0
    )


class Freeze:
    """Sorts what the settled plan starts before `until` into `frozen` and `thawed`, both by operation."""

    def __init__(self, shop: Translation, settled: AssemblyPlan | None, until: int, earlier: Sequence[Thawed]) -> None:
        self._shop, self._until = shop, until
        self.frozen: dict[int, Row] = {}
        self.thawed: dict[int, Thawed] = {}
        if settled is None:
            return
        running = shop.problem.arrays.running
        for row in settled.operations:
            if row.start < until and row.state == "planned":
                i = shop.index.get((row.order, row.operation))
                if i is not None and not running[i]:
                    self.frozen[i] = row
        for thawed in earlier:
            if (i := shop.index.get((thawed.order or "", thawed.operation))) in self.frozen:
                self._thaw(i, thawed.reason)
        self._thaw_pinned(settled)
        self._thaw_impossible(shop.availability.news_since(settled.seq))
        while self.frozen and (self._thaw_late() or self._clear_pinned_slots()):
            self._thaw_impossible({})

    def _thaw(self, i: int, reason: str) -> None:
        row = self.frozen.pop(i)
        self.thawed[i] = Thawed(order=row.order, operation=row.operation, reason=reason)

    def _name(self, i: int) -> str:
        key = self._shop.keys[i]
        return key[1] if key else ""

    def _thaw_pinned(self, settled: AssemblyPlan) -> None:
        """A new pin frees its operation, and the inputs that would end too late for it."""
        shop, known = self._shop, {(pin.order, pin.operation, pin.start) for pin in settled.pins}
        for i in np.flatnonzero(shop.problem.pinned).tolist():
            pin = shop.step(i).pin
            assert pin and pin.start
            if (pin.order, pin.operation, pin.start) in known or (
                i in self.frozen and self.frozen[i].start == pin.start
            ):
                continue
            if i in self.frozen:
                self._thaw(i, "it was pinned")
            inputs = {i}
            for n in range(i, -1, -1):
                inputs.update(shop.problem.operations[n].after if n in inputs else ())
            if any(self.frozen[n].end > pin.start for n in inputs & self.frozen.keys()):
                for n in sorted(inputs & self.frozen.keys()):
                    self._thaw(n, f"{pin.operation} was pinned, and needs it")

    def _clear_pinned_slots(self) -> bool:
        """Other frozen work gives way where it leaves a pinned start no machine, also by running late."""
        shop, problem, thawed = self._shop, self._shop.problem, len(self.thawed)
        if not problem.pinned.any():
            return False
        schedule = schedule_from(shop, (), self.frozen)
        times, movable = timetable(problem, schedule), schedule.frozen & ~problem.pinned
        for i in np.flatnonzero(problem.pinned & (problem.arrays.not_before > 0)).tolist():
            start, in_the_way = problem.arrays.not_before[i], []
            for station, mean, _ in problem.operations[i].modes:
                into, out_of = _changeovers_around(problem, station, i)
                if i in self.frozen:
                    ahead = schedule.sequence[: schedule.sequence.tolist().index(i)]
                    overlaps = np.isin(np.arange(len(movable)), ahead) & (times.end + into > start)
                else:
                    end = windows.after_work(shop.availability.windows[station], shop.now + start, mean) - shop.now
                    overlaps = (times.end + into > start) & (times.start < end + out_of)
                if not problem.machines[station].unlimited and (i not in self.frozen or station == schedule.machine[i]):
                    others = movable & (schedule.machine == station) & (problem.feeds_pin > start)
                    in_the_way.append(np.flatnonzero(overlaps & others).tolist())
            for n in min(in_the_way, key=len, default=[]):
                if n in self.frozen:
                    self._thaw(
                        n, f"{self._name(i)} of {shop.orders[problem.operations[i].order].terms.order} is pinned there"
                    )
        return len(self.thawed) > thawed

    def _thaw_impossible(self, outages: Outages) -> None:
        shop = self._shop
        kept = {i for i, running in enumerate(shop.problem.arrays.running.tolist()) if running}
        for i, row in list(self.frozen.items()):
            operation = shop.problem.operations[i]
            if shop.station(i, row.machine) is None:
                self._thaw(i, "it was pinned" if shop.step(i).pin else "its order now has it done elsewhere")
            elif meets_outage(row, outages, shop.now):
                self._thaw(i, f"{row.machine} is down")
            elif operation.not_before > max(0, row.start - shop.now):
                self._thaw(i, "its material comes later")
            elif loose := [before for before in operation.after if before not in kept]:
                self._thaw(i, f"it needs {self._name(loose[0])}, which is being replanned")
            else:
                kept.add(i)

    def _thaw_late(self) -> bool:
        """An input that is a little late only shifts its user. It thaws it once it misses the whole slot."""
        shop, tolerance = self._shop, self._shop.floor.settings.drift_tolerance
        times = timetable(shop.problem, schedule_from(shop, (), self.frozen))
        ends, waits_for = (times.end + shop.now).tolist(), times.waits_for.tolist()
        # What is late only because it queues behind thawed work is judged again without that work.
        in_doubt: set[int] = set()
        for i, row in list(self.frozen.items()):
            last = max(shop.problem.operations[i].after, key=ends.__getitem__, default=None)
            if last is not None and last not in in_doubt:
                patience = max(tolerance, min(row.end - row.start, self._until - shop.now))
                if ends[last] - max(row.start, shop.now) > patience:
                    self._thaw(i, f"its input {self._name(last)} is late")
                    in_doubt.add(i)
            if waits_for[i] in in_doubt:
                in_doubt.add(i)
        return bool(in_doubt)
