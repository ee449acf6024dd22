"""The state of an assembly shop, and the events that it refuses."""

from daemon.contract.assembly import (
    AssemblyOrderChanged,
    AssemblyOrderCreated,
    AssemblySettings,
    OperationReport,
    OperationStarted,
)
from daemon.contract.events import Entry, Event, MachineEvent, OrderEvent
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import Plan
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.orders import RoutedFile
from daemon.shops.assembly.routing import check_routing
from daemon.shops.assembly.situation import AssemblySituation
from daemon.shops.orders import admit_to
from daemon.shops.outages import Outages
from daemon.shops.protocol import Brief
from solvers.assembly.warm_up import warm_up


class AssemblyShop:
    def __init__(self, name: str, settings: AssemblySettings) -> None:
        self.name = name
        self.floor = Floor(settings)
        self.files: dict[str, RoutedFile] = {}
        self.outages = Outages()

    def knows(self, order: str) -> bool:
        return order in self.files

    def admit(self, event: Event, at: float, settled: Plan | None) -> list[str]:
        if isinstance(event, MachineEvent | OperationReport) and event.machine is not None:
            self._admit_machine(event.machine)
        admit_to(self.files, event, at)
        if isinstance(event, AssemblyOrderCreated):
            check_routing(event.operations, self.floor)
        elif isinstance(event, AssemblyOrderChanged):
            self._admit_change(event)
        elif isinstance(event, OperationReport) and self.knows(event.order):
            steps = self.files[event.order].steps
            if event.operation not in steps:
                fault = f"order {event.order} has no operation {show(event.operation)}"
                raise Rejection("unknown_operation", f"operation: {fault}; {suggest(event.operation, steps)}")

        if isinstance(event, OperationStarted) and event.machine and self.outages.is_down(event.machine, at):
            return [f"machine: {event.machine} is reported down, so this counts as paused; send machine.up"]
        return self.outages.doubts(event)

    def _admit_machine(self, name: str) -> None:
        if name in self.floor.number:
            return
        if members := self.floor.members.get(name):
            raise Rejection("unknown_machine", f"machine: {show(name)} is a group; use one of {', '.join(members)}")
        raise Rejection("unknown_machine", f"machine: no machine {show(name)}; {suggest(name, self.floor.number)}")

    def _admit_change(self, event: AssemblyOrderChanged) -> None:
        if event.operations:
            check_routing(event.operations, self.floor)
        if not (file := self.files.get(event.order)):
            return
        if event.operations and (lost := file.order.progress.keys() - {op.id for op in event.operations}):
            raise Rejection("work_started", f"operations: {show(min(lost))} has started; keep it in the list")

    def apply(self, entry: Entry) -> None:
        event = entry.event
        if isinstance(event, AssemblyOrderCreated):
            self.files[event.order] = RoutedFile(entry, self.floor)
        elif isinstance(event, OrderEvent):
            self.files[event.order].add(entry)
        elif isinstance(event, MachineEvent):
            self.outages.report(event.machine, entry)

    def forget(self, before: int, settled: Plan | None) -> list[int]:
        forgotten, oldest_running = [], before
        for name, file in list(self.files.items()):
            order = file.order
            if order.closure is None:
                running = (step.started for step in order.progress.values() if step.ended is None)
                oldest_running = min(oldest_running, min(running, default=before))
            elif file.is_past(before, settled):
                forgotten += [entry.seq for entry in self.files.pop(name).entries]
        return forgotten + self.outages.forget(oldest_running)

    def misfits(self, settled: Plan | None) -> list[str]:
        return [
            f"operation {op.id} of order {name} needs {' or '.join(op.machines or [op.machine or op.calendar or ''])}, "
            "which the config no longer has"
            for name, file in self.files.items()
            if file.order.closure is None
            for op in file.terms.operations
            if not file.steps[op.id].modes and not file.order.is_done(op.id)
        ]

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """The window's ends, and up to three dates evenly between, at least an hour apart."""
        steps = min(4, (last - first) // 3600)
        return sorted({last - (last - first) * n // max(1, steps) for n in range(steps + 1)}) if first <= last else []

    def situation(self, brief: Brief) -> AssemblySituation:
        orders = [file.order for file in self.files.values()]
        downtimes = [down for down in self.outages.downtimes() if down.machine in self.floor.number]
        return AssemblySituation(self.name, self.floor, orders, downtimes, brief)

    def warm_up(self) -> None:
        warm_up()
