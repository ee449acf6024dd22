"""Which work is frozen, and which of it the facts have thawed."""

from collections.abc import Mapping, Sequence
from typing import cast

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.events import ShiftAdded
from daemon.contract.messages import Thawed
from daemon.shops.assembly import pins
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.warm_start import schedule_from
from solvers.assembly import timetable

Outages = Mapping[str, Sequence[tuple[int, int]]]


def meets_outage(row: Row, outages: Outages, now: int) -> bool:
    overdue = max(0, now - row.start)
    holes = outages.get(row.machine or "", ())
    return any(start < row.end + overdue and row.start + overdue < end for start, end in holes)


class FrozenWindow:
    """Sorts what the settled plan starts before `until` into `frozen` and `thawed`, both by operation."""

    def __init__(
        self, shop: AssemblyProblemBuilder, settled: AssemblyPlan | None, until: int, earlier: Sequence[Thawed]
    ) -> None:
        self._shop, self._until = shop, until
        self.frozen: dict[int, Row] = {}
        self.thawed: dict[int, Thawed] = {}
        if settled is None:
            return
        for row in settled.operations:
            if row.start < until and row.state == "planned":
                i = shop.to_plan((row.order, row.operation))
                if i is not None:
                    self.frozen[i] = row
        for thawed in earlier:
            if (i := shop.index.get((thawed.order or "", thawed.operation))) in self.frozen:
                self._thaw(i, thawed.reason)
        self._thaw_all(self._could_be_sooner(settled.seq))
        self._thaw_all(pins.freed_by_new_pins(shop, self.frozen, settled))
        self._thaw_impossible(shop.availability.news_since(settled.seq))
        while self.frozen and (self._thaw_late() or self._thaw_all(pins.in_pinned_slots(shop, self.frozen))):
            self._thaw_impossible({})

    def _thaw(self, i: int, reason: str) -> None:
        row = self.frozen.pop(i)
        self.thawed[i] = Thawed(order=row.order, operation=row.operation, reason=reason)

    def _name(self, i: int) -> str:
        key = self._shop.keys[i]
        return key[1] if key else ""

    def _thaw_all(self, thaws: pins.Thaws) -> bool:
        before = len(self.thawed)
        for i, reason in thaws:
            self._thaw(i, reason)
        return len(self.thawed) > before

    def _could_be_sooner(self, since: int) -> pins.Thaws:
        """Work is freed if its order now has to start sooner or may, or its release keeps it out of a new shift."""
        shop, working_time = self._shop, self._shop.availability.working_time
        shifts = [cast(ShiftAdded, entry.event) for entry in working_time.added if entry.seq > since]
        extra = [(shift.from_, working_time.machines_of(shift)) for shift in shifts if shift.until > shop.now]
        for i, row in list(self.frozen.items()):
            order = shop.by_name[row.order]
            if order.news.expedited > since:
                yield i, "its order is wanted sooner, or may start sooner"
            elif order.news.enlarged > since and row.release > shop.now:
                yield i, "its order has become more work"
            elif any(row.machine in machines and max(begins, shop.now) < row.release for begins, machines in extra):
                yield i, f"a shift was added for {row.machine}"

    def _is_kept(self, i: int, kept: set[int]) -> bool:
        """The rest of work that is under way stays where it is as long as its inputs do."""
        shop = self._shop
        continues = i not in kept and i in shop.continuations
        return all(self._is_kept(n, kept) for n in shop.problem.operations[i].after) if continues else i in kept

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
                self._thaw(i, "its order is on hold" if shop.by_name[row.order].hold else "its material comes later")
            elif loose := [before for before in operation.after if not self._is_kept(before, kept)]:
                self._thaw(i, f"it needs {self._name(loose[0])}, which is being replanned")
            else:
                kept.add(i)

    def _thaw_late(self) -> bool:
        """An input that is a little late only shifts its user. It thaws it once it misses the whole slot."""
        shop, tolerance = self._shop, self._shop.layout.settings.drift_tolerance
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
