"""An order's routing, and how far the floor has come with it."""

from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderChanged, AssemblyOrderCreated, OperationCompleted, OperationReport
from daemon.contract.events import Entry
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.routing import Step, resolve
from daemon.shops.orders import OrderFile
from daemon.shops.protocol import Closure


class Progress(NamedTuple):
    started: int
    ended: int | None
    machine: str | None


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
        self._floor, self.steps = floor, resolve(self.terms.operations, floor)
        self._order: Order | None = None

    def add(self, entry: Entry) -> None:
        super().add(entry)
        self._order = None
        if isinstance(entry.event, AssemblyOrderChanged):
            self.steps = resolve(self.terms.operations, self._floor)

    @property
    def order(self) -> Order:
        if self._order is None:
            progress = self._progress()
            self._order = Order(self.terms, self.steps, progress, self._closure(progress), self.revised)
        return self._order

    def _progress(self) -> dict[str, Progress]:
        """The first start and the last completion count. What a finished step needed at the time is finished too."""
        started: dict[str, int] = {}
        ended: dict[str, int] = {}
        machine: dict[str, str] = {}
        added = dict.fromkeys((operation.id for operation in self.created.operations), 0.0)
        for _, at, event in self.entries:
            if isinstance(event, AssemblyOrderChanged):
                added = {operation.id: at for operation in event.operations or ()} | added
            elif isinstance(event, OperationReport) and event.operation in self.steps:
                started.setdefault(event.operation, int(at))
                if isinstance(event, OperationCompleted):
                    ended[event.operation] = int(at)
                if event.machine:
                    machine[event.operation] = event.machine
        needed: dict[str, int] = {}
        for name, step in reversed(self.steps.items()):
            if name not in ended and needed.get(name, -1) >= added[name]:
                ended[name] = max(needed[name], started.setdefault(name, needed[name]))
            if name in ended:
                needed.update({n: min(started[name], needed.get(n, started[name])) for n in step.after})
        return {name: Progress(at, ended.get(name), machine.get(name)) for name, at in started.items()}

    def _closure(self, progress: dict[str, Progress]) -> Closure | None:
        if self.closure:
            return self.closure
        ends = [done.ended for done in progress.values() if done.ended is not None]
        return Closure("delivered", max(ends), self.terms.due) if len(ends) == len(self.steps) else None
