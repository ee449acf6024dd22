"""Why an order ends when it does: the event that is most likely to blame, and where the order's time goes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum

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
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.waits import Waits
from daemon.shops.protocol import Explanation
from solvers.assembly import Schedule, Timetable

#: How much of other orders' work on a critical path is looked through. At a bottleneck it may go on for weeks.
FURTHEST = 200


class Suspicion(IntEnum):
    """How likely an event is to be the cause."""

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


class Suspects:
    """The events since the last settled plan, sorted so that an order need not go through those of all the others."""

    def __init__(self, events: Sequence[Entry]) -> None:
        self.events = events
        self._by_order: dict[str, list[Entry]] = defaultdict(list)
        #: Those about no order, and the latest of each kind that may matter to an order which it is not about.
        self._general: dict[object, Entry] = {}
        for entry in events:
            if isinstance(event := subject_of(entry), OrderEvent):
                self._by_order[event.order].append(entry)
                self._general[event.machine if isinstance(event, OperationReport) else ...] = entry
            else:
                self._general[entry.seq, type(event)] = entry

    def about(self, orders: Iterable[str]) -> list[Entry]:
        """Returns those that may be to blame for the end of a critical path through these orders."""
        return [*self._general.values(), *(entry for order in orders for entry in self._by_order.get(order, ()))]


class Explainer:
    """Explains the ends of the orders under one schedule."""

    def __init__(self, shop: AssemblyProblemBuilder, schedule: Schedule, times: Timetable) -> None:
        self._plan, self._waits = (shop, schedule, times), Waits(shop, schedule, times)
        self._suspects = Suspects(())

    def __call__(self, order: str, events: Sequence[Entry]) -> Explanation:
        """`events` are those since the last settled plan."""
        if self._suspects.events is not events:
            self._suspects = Suspects(events)
        return _explain(*self._plan, self._waits, order, self._suspects)


def _explain(
    shop: AssemblyProblemBuilder, schedule: Schedule, times: Timetable, waits: Waits, order: str, suspects: Suspects
) -> Explanation:
    steps = shop.by_name[order].steps if order in shop.by_name else {}
    if not (own := [i for step in steps if (i := shop.index.get((order, step))) is not None]):
        return Explanation(None, None, "")
    path = [max(own, key=times.end.__getitem__)]
    while (before := int(times.waits_for[path[-1]])) >= 0 and len(path) < len(own) + FURTHEST:
        path.append(before)
    keys = {key for i in path if (key := shop.keys[i])}
    orders = {name for name, _ in keys}
    on_path = {shop.layout.stations[schedule.machine[i]].machine for i in path}
    usable = {shop.layout.stations[m.machine].machine for i in (*own, *path) for m in shop.problem.operations[i].modes}

    def suspicion(entry: Entry) -> Suspicion:
        match event := subject_of(entry):
            case ConfigChanged():
                return Suspicion.CONFIG_CHANGED
            case ShiftAdded() if on_path.intersection(shop.availability.working_time.machines_of(event)):
                return Suspicion.ORDER_ON_PATH
            case MachineUp() if event is entry.event:
                return Suspicion.ELSEWHERE
            case MachineEvent(machine=machine) if machine in on_path:
                return Suspicion.MACHINE_ON_PATH_DOWN
            case MachineEvent(machine=machine):
                return Suspicion.USABLE_MACHINE_DOWN if machine in usable else Suspicion.ELSEWHERE
            case OperationReport(order=name, operation=step) if (name, step) in keys:
                return Suspicion.REPORT_ON_PATH
            case OperationReport(order=name, machine=machine) if name in orders or (machine and machine in on_path):
                return Suspicion.REPORT_OF_ORDER_ON_PATH
            case OperationReport():
                return Suspicion.NONE
            case OrderEvent(order=name) if name == order:
                return Suspicion.OWN_ARRIVAL if isinstance(event, OrderCreated) else Suspicion.OWN_CHANGE
            case OrderEvent(order=name):
                return Suspicion.ORDER_ON_PATH if name in orders else Suspicion.ELSEWHERE
        return Suspicion.NONE if event is entry.event else Suspicion.ELSEWHERE

    ranked = [(Suspicion.ELSEWHERE, 0, None), *((suspicion(e), e.seq, e) for e in suspects.about(orders))]
    rank, _, cause = max(ranked, key=lambda suspect: suspect[:2])
    if rank in (Suspicion.ELSEWHERE, Suspicion.OWN_ARRIVAL):
        cause = _outage_on(shop, schedule, times, path) or cause
    down = cause.event.machine if cause and isinstance(cause.event, MachineDown) else None
    return waits.account(path[0]).explanation(cause, down)


def _outage_on(shop: AssemblyProblemBuilder, schedule: Schedule, times: Timetable, path: list[int]) -> Entry | None:
    """Old news may still be the cause: an outage that work on the path waits through."""
    for down, end in shop.availability.downtimes:
        for i in path:
            if shop.layout.stations[schedule.machine[i]].machine == down.machine:
                operation = shop.problem.operations[i]
                could_start = max(operation.not_before, 0.0, *(times.end[before] for before in operation.after))
                if could_start < end - shop.now and down.start - shop.now < times.end[i]:
                    return down.cause
    return None
