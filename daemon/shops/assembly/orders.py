"""An order's routing, and how far the floor has come with it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from daemon.contract.assembly import (
    AssemblyOrderChanged,
    AssemblyOrderCreated,
    OperationCompleted,
    OperationPinned,
    OperationReport,
    OperationStarted,
    OperationUnpinned,
    Tally,
)
from daemon.contract.events import Entry, OrderChanged
from daemon.shops.assembly.experience import PastOrder, Spell
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.progress import Progress, inferred, reported
from daemon.shops.assembly.routing import Step, resolve
from daemon.shops.orders import OrderFile
from daemon.shops.protocol import Closure

#: An order and one of its operations.
Key = tuple[str, str]


class Order(NamedTuple):
    """An order as it stands. Never changed, so that a search can hold it."""

    terms: AssemblyOrderCreated
    #: Inputs come before their users.
    steps: dict[str, Step]
    #: Of the steps that have started.
    progress: dict[str, Progress]
    closure: Closure | None
    #: The seq of the last change that voids its promise.
    revised: int
    #: How many of its quantity are left after scrap, and the seq of the last report that added to that.
    units: int
    scrapped: int

    def is_done(self, step: str) -> bool:
        return step in self.progress and self.progress[step].ended is not None

    def waits_for(self, step: Step) -> list[str]:
        """Its unfinished inputs, and those that a running input was started without."""
        if not self.progress:
            return list(step.after)
        found = [name for name in step.after if not self.is_done(name)]
        for name in found:
            if name in self.progress:
                found += [n for n in self.steps[name].after if not self.is_done(n) and n not in found]
        return found


class RoutedFile(OrderFile[AssemblyOrderCreated]):
    def __init__(self, created: Entry, floor: Floor) -> None:
        super().__init__(created)
        self._floor, self.seq, self._came = floor, created.seq, int(created.at)
        #: Every operation that any version of it has had.
        self.ever_had = {operation.id for operation in self.created.operations}
        self._scrapped = 0
        self._order: Order | None = None
        self._past: tuple[Order, PastOrder] | None = None

    def add(self, entry: Entry) -> None:
        event = entry.event
        if isinstance(event, AssemblyOrderChanged):
            self.ever_had.update(operation.id for operation in event.operations or ())
        closes_short = isinstance(event, OperationCompleted) and event.quantity_done is not None
        before = self._losses() if closes_short or (isinstance(event, Tally) and event.scrap) else None
        super().add(entry)
        self._order = None
        if before is not None and self._losses() > before:
            self._scrapped, self._order = entry.seq, None

    def _losses(self) -> int:
        return sum(done.lost(self.order.steps[name].pieces or 0) for name, done in self.order.progress.items())

    def removes_started_work(self, change: AssemblyOrderChanged, at: float, terms: AssemblyOrderCreated) -> set[str]:
        """The operations of `terms` that the change leaves out, though the floor had reported them by then."""
        if change.operations is None:
            return set()
        begun = {e.event.operation for e in self.entries if isinstance(e.event, OperationReport) and e.at <= at}
        return begun & {operation.id for operation in terms.operations} - {op.id for op in change.operations}

    def stands(self, change: OrderChanged, at: float) -> bool:
        assert isinstance(change, AssemblyOrderChanged)
        return super().stands(change, at) and not self.removes_started_work(change, at, self.terms)

    @property
    def order(self) -> Order:
        if self._order is None:
            reports = reported(self.entries)
            steps, units = resolve(
                self.terms, self._floor, lambda name, pieces: reports[name].lost(pieces) if name in reports else 0
            )
            progress = inferred(steps, reports, self._added())
            for name, pin in self._pins().items():
                if name in steps and not (name in progress and progress[name].machine):
                    station = self._floor.number.get(pin.machine or "")
                    steps[name] = (steps[name] if station is None else steps[name].on(station))._replace(pin=pin)
            closure = self._closure(progress, len(steps))
            self._order = Order(self.terms, steps, progress, closure, self.revised, units, self._scrapped)
        return self._order

    @property
    def past(self) -> PastOrder:
        """What there is to learn from it so far."""
        if self._past is None or self._past[0] is not self.order:
            order, work = self.order, defaultdict[str, float](float)
            for step in () if order.closure and order.closure.status == "cancelled" else order.steps.values():
                for station, mean, _ in step.modes:
                    if machine := self._floor.stations[station].machine:
                        work[machine] += mean / len(step.modes)
            self._past = order, PastOrder(self._came, self.created.due, dict(work), list(self._spells()))
        return self._past[1]

    def _spells(self) -> Iterator[Spell]:
        begun = {(e.event.operation, int(e.at)) for e in self.entries if isinstance(e.event, OperationStarted)}
        for name, done in self.order.progress.items():
            step, station = self.order.steps[name], self._floor.number.get(done.machine or "")
            modes = (step if station is None else step.on(station)).modes
            timed = (name, done.started) in begun and done.ended == done.heard > done.started and not done.moved_from
            if timed and len(modes) == 1 and modes[0].mean:
                yield Spell(*self._floor.stations[modes[0].machine], done.started, done.heard, *modes[0][1:])

    def _added(self) -> dict[str, float]:
        added = dict.fromkeys((operation.id for operation in self.created.operations), 0.0)
        for _, at, event in self.entries:
            if isinstance(event, AssemblyOrderChanged):
                added = {operation.id: at for operation in event.operations or ()} | added
        return added

    def _pins(self) -> dict[str, OperationPinned]:
        events = (entry.event for entry in self.entries)
        last = {event.operation: event for event in events if isinstance(event, OperationPinned | OperationUnpinned)}
        return {name: event for name, event in last.items() if isinstance(event, OperationPinned)}

    def _closure(self, progress: dict[str, Progress], steps: int) -> Closure | None:
        if self.closure:
            return self.closure
        ends = [done.ended for done in progress.values() if done.ended is not None]
        return Closure("delivered", max(ends), self.terms.due) if len(ends) == steps else None
