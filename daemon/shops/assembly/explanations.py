"""Explains why an order ends when it does: which event is the likeliest cause, and where the order's time goes.

The cause is a guess. Each event since the last settled plan is ranked by how closely it touches the order's critical
path, which is the chain of operations, of any order, that each waited for the one before.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from daemon.contract.assembly import OperationReport
from daemon.contract.events import (
    ConfigChanged,
    Entry,
    MachineDown,
    MachineEvent,
    MachineUp,
    OrderCreated,
    OrderEvent,
    ShiftAdded,
    subject_of,
)
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.waits import TimeBreakdown
from daemon.shops.protocol import Explanation
from solvers.assembly import Schedule, Timetable

#: A critical path is followed for at most this many operations more than the order itself has. At a bottleneck it may
#: go on for weeks.
MAX_EXTRA_PATH_LENGTH = 200


class Relevance(IntEnum):
    """A rank for how likely an event is to have caused an order's completion time. The highest is named."""

    NONE = 0
    ELSEWHERE = 1
    REPORT_OF_ORDER_ON_PATH = 2
    REPORT_ON_PATH = 3
    USABLE_MACHINE_DOWN = 4
    ORDER_ON_PATH = 5
    CONFIG_CHANGED = 6
    OWN_ARRIVAL = 7
    MACHINE_ON_PATH_DOWN = 8
    OWN_CHANGE = 9


class CandidateCauses:
    """An index of the events since the last settled plan, which saves each order from going through all of them."""

    def __init__(self, events: Sequence[Entry]) -> None:
        self.events = events
        self._by_order: dict[str, list[Entry]] = defaultdict(list)
        #: The events that may matter to any order: all that are about no order, the latest report for each machine,
        #: and the latest other event about an order.
        self._general: dict[object, Entry] = {}
        for entry in events:
            event = subject_of(entry)
            if isinstance(event, OrderEvent):
                self._by_order[event.order].append(entry)
                kind = event.machine if isinstance(event, OperationReport) else OrderEvent
                self._general[kind] = entry
            else:
                self._general[entry.seq, type(event)] = entry

    def about(self, orders: Iterable[str]) -> list[Entry]:
        """Returns the events that may have moved the end of a critical path which runs through these orders."""
        own_events = [entry for order in orders for entry in self._by_order.get(order, ())]
        return [*self._general.values(), *own_events]


class _CriticalPath(NamedTuple):
    """The chain of operations that determines when an order ends, and what it touches."""

    #: The order that it ends.
    order: str
    #: Its operations, from the order's last one backward.
    operations: list[int]
    steps: set[Key]
    orders: set[str]
    machines: set[str | None]
    #: The machines that could do any of its operations, or any other of the order's.
    usable_machines: set[str | None]


class Explainer:
    """A callable that explains the completion time of any order under one schedule."""

    def __init__(self, builder: AssemblyProblemBuilder, schedule: Schedule, times: Timetable) -> None:
        self._builder = builder
        self._schedule = schedule
        self._times = times
        self._breakdown = TimeBreakdown(builder, schedule, times)
        self._candidates = CandidateCauses(())

    def __call__(self, order: str, events: Sequence[Entry]) -> Explanation:
        """Returns the explanation for an order, which is empty if it has no work in the schedule.

        `events` are those since the last settled plan. They are indexed once for all calls that pass the same object.
        """
        if self._candidates.events is not events:
            self._candidates = CandidateCauses(events)
        path = self._critical_path(order)
        if path is None:
            return Explanation(event=None, machine=None, time_in_words="")
        cause = self._likeliest_cause(path)
        machine_down = cause.event.machine if cause and isinstance(cause.event, MachineDown) else None
        return self._breakdown.account(path.operations[0]).explanation(cause, machine_down)

    def _critical_path(self, order: str) -> _CriticalPath | None:
        """Returns the order's critical path, or None if it has no operation in the problem."""
        builder = self._builder
        step_ids = builder.open_orders[order].steps if order in builder.open_orders else {}
        own = [builder.operation_of[order, step] for step in step_ids if (order, step) in builder.operation_of]
        if not own:
            return None
        path = [max(own, key=self._times.end.__getitem__)]
        while len(path) < len(own) + MAX_EXTRA_PATH_LENGTH:
            waited_for = int(self._times.waits_for[path[-1]])
            if waited_for < 0:
                break
            path.append(waited_for)
        steps = set(filter(None, (builder.keys[i] for i in path)))
        stations = builder.layout.stations
        operations = builder.problem.operations
        return _CriticalPath(
            order=order,
            operations=path,
            steps=steps,
            orders={name for name, _ in steps},
            machines={stations[self._schedule.machine[i]].machine for i in path},
            usable_machines={stations[mode.machine].machine for i in own + path for mode in operations[i].modes},
        )

    def _likeliest_cause(self, path: _CriticalPath) -> Entry | None:
        """Returns the most relevant event, and of equally relevant ones the latest. Returns None if there is none."""
        ranked: list[tuple[Relevance, int, Entry | None]] = [(Relevance.ELSEWHERE, 0, None)]
        ranked += [(self._relevance(entry, path), entry.seq, entry) for entry in self._candidates.about(path.orders)]
        relevance, _, cause = max(ranked, key=lambda candidate: candidate[:2])
        if relevance in (Relevance.ELSEWHERE, Relevance.OWN_ARRIVAL):
            return self._outage_on(path) or cause
        return cause

    def _relevance(self, entry: Entry, path: _CriticalPath) -> Relevance:
        """Ranks one event. A retraction is ranked by the event that it takes back or restores."""
        event = subject_of(entry)
        is_retraction = event is not entry.event
        match event:
            case ConfigChanged():
                return Relevance.CONFIG_CHANGED
            case ShiftAdded() if path.machines.intersection(self._builder.availability.working_time.machines_of(event)):
                return Relevance.ORDER_ON_PATH
            case MachineUp() if not is_retraction:
                return Relevance.ELSEWHERE
            case MachineEvent(machine=machine) if machine in path.machines:
                return Relevance.MACHINE_ON_PATH_DOWN
            case MachineEvent(machine=machine):
                return Relevance.USABLE_MACHINE_DOWN if machine in path.usable_machines else Relevance.ELSEWHERE
            case OperationReport(order=name, operation=step) if (name, step) in path.steps:
                return Relevance.REPORT_ON_PATH
            case OperationReport(order=name, machine=machine):
                touches_path = name in path.orders or (machine and machine in path.machines)
                return Relevance.REPORT_OF_ORDER_ON_PATH if touches_path else Relevance.NONE
            case OrderEvent(order=name) if name == path.order:
                return Relevance.OWN_ARRIVAL if isinstance(event, OrderCreated) else Relevance.OWN_CHANGE
            case OrderEvent(order=name):
                return Relevance.ORDER_ON_PATH if name in path.orders else Relevance.ELSEWHERE
        return Relevance.ELSEWHERE if is_retraction else Relevance.NONE

    def _outage_on(self, path: _CriticalPath) -> Entry | None:
        """Returns the first report of an outage that work on the path waits through, however old that report is."""
        builder = self._builder
        ends = self._times.end
        for down, down_until in builder.availability.downtimes:
            for i in path.operations:
                if builder.layout.stations[self._schedule.machine[i]].machine == down.machine:
                    ready = max(builder.problem.not_before[i], self._breakdown.readiness.inputs_ready[i])
                    if ready < down_until - builder.now and down.start - builder.now < ends[i]:
                        return down.cause
        return None
