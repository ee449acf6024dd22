"""The state of an assembly shop, and the events that it refuses."""

import math
from collections.abc import Mapping, Sequence

from daemon.contract.assembly import (
    AssemblyOrderChanged,
    AssemblyOrderCreated,
    AssemblySettings,
    OperationEvent,
    OperationPinned,
    OperationProgress,
    OperationStarted,
)
from daemon.contract.events import Entry, Event, MachineEvent, OrderEvent
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.contract.values import LONGEST_DURATION
from daemon.shops.assembly.experience import Experience, PastOrder, PastOutage
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.learning import learn
from daemon.shops.assembly.orders import RoutedFile
from daemon.shops.assembly.routing import check_routing
from daemon.shops.assembly.situation import AssemblySituation
from daemon.shops.assembly.workload import workload
from daemon.shops.orders import admit_to, order_missing
from daemon.shops.outages import Downtime, Outages
from daemon.shops.protocol import Brief, Notes, Past
from daemon.shops.workload import Workload
from solvers.assembly.warm_up import warm_up


class AssemblyShop:
    def __init__(self, name: str, settings: AssemblySettings, notes: Mapping[tuple[str, int], str]) -> None:
        self.name = name
        self.floor = Floor(settings)
        self.files: dict[str, RoutedFile] = {}
        self.outages = Outages()
        self._experience = Experience(notes)
        #: With the hour in which it was worked out. Routine reports are many, and wait for the next.
        self._learned: tuple[int, Learned] | None = None

    def missing(self, event: Event) -> Rejection | None:
        if not isinstance(event, OperationEvent) or not (file := self.files.get(event.order)):
            return order_missing(self.files, event)
        if event.operation in file.ever_had:
            return None
        fault = f"operation: order {event.order} has no operation {show(event.operation)}"
        return Rejection("unknown_operation", f"{fault}; {suggest(event.operation, file.order.steps)}")

    def admit(self, event: Event, at: float, settled: Plan | None) -> list[str]:
        if isinstance(event, MachineEvent | OperationEvent) and event.machine is not None:
            self._admit_machine(event.machine)
        admit_to(self.files, event, at)
        if isinstance(event, AssemblyOrderCreated | AssemblyOrderChanged):
            self._admit_terms(event, at)
        return self._doubts(event, at) if isinstance(event, OrderEvent) else self.outages.doubts(event)

    def _doubts(self, event: OrderEvent, at: float) -> list[str]:
        file = self.files.get(event.order)
        if isinstance(event, AssemblyOrderChanged) and file:
            done = [name for name in file.order.steps if file.order.is_done(name)]
            if done and (event.quantity or 0) > (file.terms.quantity or math.inf) and event.operations is None:
                return [f"quantity: {done[0]} is done, and counts as done for them all; add operations for more pieces"]
        if isinstance(event, OperationStarted) and event.machine and self.outages.is_down(event.machine, at):
            return [f"machine: {event.machine} is reported down, so this counts as paused; send machine.up"]
        if not isinstance(event, OperationProgress | OperationPinned) or file is None:
            return []
        step = file.order.steps.get(event.operation)
        if isinstance(event, OperationProgress):
            unsized = step and step.pieces is None and event.quantity_done and event.remaining is event.until is None
            return ["quantity_done: the order has no `quantity`; give it one, or send `remaining`"] if unsized else []
        if event.operation in file.order.progress:
            return [f"operation: {event.operation} has started, so a pin changes nothing"]
        listed = (name for op in file.terms.operations if op.id == event.operation for name in op.times)
        if (
            step
            and event.machine
            and not any(event.machine in self.floor.settings.members.get(n or "", ()) for n in listed)
        ):
            return [f"machine: {event.operation} does not list {event.machine}, so it is given its usual time there"]
        return []

    def _admit_machine(self, name: str) -> None:
        if name in self.floor.number:
            return
        if members := self.floor.settings.members.get(name):
            raise Rejection("unknown_machine", f"machine: {show(name)} is a group; use one of {', '.join(members)}")
        raise Rejection("unknown_machine", f"machine: no machine {show(name)}; {suggest(name, self.floor.number)}")

    def _admit_terms(self, event: AssemblyOrderCreated | AssemblyOrderChanged, at: float) -> None:
        terms, file = event, self.files.get(event.order)
        if event.operations:
            check_routing(event.operations, self.floor)
        if isinstance(event, AssemblyOrderChanged) and file:
            if lost := file.removes_started_work(event, at, file.terms):
                raise Rejection("work_started", f"operations: {show(min(lost))} has started; keep it in the list")
            terms = file.terms.model_copy(update=event.changes)
        for operation in terms.operations or ():
            pieces = operation.quantity or (terms.quantity or 1) * operation.per_unit
            if operation.per_piece and any(each * pieces > LONGEST_DURATION for _, each in operation.times.values()):
                fault = f"quantity: {pieces} pieces would take {operation.id} more than ten years"
                raise Rejection("invalid_event", f"{fault}; check it, and the unit of `per_piece`")

    def apply(self, entry: Entry) -> None:
        event = entry.event
        self._learned = self._learned if event.routine else None
        if isinstance(event, AssemblyOrderCreated):
            self.files[event.order] = RoutedFile(entry, self.floor)
        elif isinstance(event, OrderEvent):
            self.files[event.order].add(entry)
        elif isinstance(event, MachineEvent):
            self.outages.report(event.machine, entry)

    def forget(self, past: Past, settled: Plan | None) -> tuple[list[int], Notes]:
        forgotten, oldest_running, orders = [], past.before, dict[int, PastOrder]()
        for name, file in list(self.files.items()):
            order = file.order
            if order.closure is None:
                running = (step.started for step in order.progress.values() if step.ended is None)
                oldest_running = min(oldest_running, min(running, default=past.before))
            elif all(map(past.covers, file.entries)):
                forgotten += [entry.seq for entry in self.files.pop(name).entries]
                orders[file.seq] = file.past
        downtimes = self._downtimes()
        over = self.outages.forget(past._replace(before=oldest_running))
        outages = {down.cause.seq: PastOutage.of(down, int(down.end)) for down in downtimes if down.cause.seq in over}
        return forgotten + over, self._experience.add(orders, outages) if orders or outages else {}

    def learn(self, now: int) -> Learned:
        if self._learned is None or self._learned[0] != now // 3600:
            orders = [*self._experience.orders.values(), *(file.past for file in self.files.values())]
            outages = [PastOutage.of(down, int(min(down.end, max(now, down.start)))) for down in self._downtimes()]
            outages += self._experience.outages.values()
            heeded = self.floor.settings.learn
            self._learned = now // 3600, learn(self.floor, orders if heeded else (), outages if heeded else (), now)
        return self._learned[1]

    def _downtimes(self) -> list[Downtime]:
        return [
            down for down in self.outages.downtimes() if down.machine in self.floor.number and down.end > down.start
        ]

    def open_work(self, order: str) -> int:
        return len(file.terms.operations) if (file := self.files.get(order)) and not file.order.closure else 0

    def misfits(self, settled: Plan | None) -> list[str]:
        return [
            f"operation {op.id} of order {name} needs {' or '.join(op.machines or [op.machine or op.calendar or ''])}, "
            "which the config no longer has"
            for name, file in self.files.items()
            if file.order.closure is None
            for op in file.terms.operations
            if not file.order.steps[op.id].modes and not file.order.is_done(op.id)
        ]

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """The window's ends, and up to three dates evenly between, at least an hour apart."""
        steps = min(4, (last - first) // 3600)
        return sorted({last - (last - first) * n // max(1, steps) for n in range(steps + 1)}) if first <= last else []

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        return workload(self.floor, history, learned)

    def situation(self, brief: Brief) -> AssemblySituation:
        orders = [file.order for file in self.files.values()]
        return AssemblySituation(self.name, self.floor, orders, self._downtimes(), brief)

    def warm_up(self) -> None:
        warm_up()
