"""Which work is frozen, and which of it the facts have thawed."""

from collections.abc import Mapping, Sequence

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.messages import Thawed
from daemon.shops.assembly import pins
from daemon.shops.assembly.translation import Translation
from daemon.shops.assembly.warm_start import schedule_from
from solvers.assembly import timetable

Outages = Mapping[str, Sequence[tuple[int, int]]]


def meets_outage(row: Row, outages: Outages, now: int) -> bool:
    overdue = max(0, now - row.start)
    holes = outages.get(row.machine or "", ())
    return any(start < row.end + overdue and row.start + overdue < end for start, end in holes)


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
