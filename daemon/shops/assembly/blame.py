"""Why an order ends when it does: what holds up its critical path, and the event behind that."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from daemon.contract.assembly import OperationReport
from daemon.contract.events import Entry, MachineDown, OrderCreated, OrderEvent
from daemon.contract.values import local
from daemon.shops.assembly.translation import Translation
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
    OWN_ARRIVAL = 6
    MACHINE_ON_PATH_DOWN = 7
    OWN_CHANGE = 8


def explain(
    shop: Translation, schedule: Schedule, times: Timetable, order: str, events: Sequence[Entry]
) -> Explanation:
    own = [i for step in shop.by_name[order].steps if (i := shop.index.get((order, step))) is not None]
    path = [max(own, key=times.end.__getitem__)]
    while (before := int(times.waits_for[path[-1]])) >= 0 and len(path) < len(own) + FURTHEST:
        path.append(before)
    keys = {key for i in path if (key := shop.keys[i])}
    orders = {name for name, _ in keys}
    on_path = {shop.floor.stations[schedule.machine[i]].machine for i in path}
    usable = {shop.floor.stations[m.machine].machine for i in (*own, *path) for m in shop.problem.operations[i].modes}

    def suspicion(entry: Entry) -> Suspicion:
        match entry.event:
            case MachineDown(machine=machine) if machine in on_path:
                return Suspicion.MACHINE_ON_PATH_DOWN
            case MachineDown(machine=machine):
                return Suspicion.USABLE_MACHINE_DOWN if machine in usable else Suspicion.ELSEWHERE
            case OperationReport(order=name, operation=step) if (name, step) in keys:
                return Suspicion.REPORT_ON_PATH
            case OperationReport(order=name):
                return Suspicion.REPORT_OF_ORDER_ON_PATH if name in orders else Suspicion.NONE
            case OrderEvent(order=name) if name == order:
                return Suspicion.OWN_ARRIVAL if isinstance(entry.event, OrderCreated) else Suspicion.OWN_CHANGE
            case OrderEvent(order=name):
                return Suspicion.ORDER_ON_PATH if name in orders else Suspicion.ELSEWHERE
        return Suspicion.NONE

    suspects = [(Suspicion.ELSEWHERE, 0, None), *((suspicion(e), e.seq, e) for e in events)]
    rank, _, cause = max(suspects, key=lambda suspect: suspect[:2])
    if rank in (Suspicion.ELSEWHERE, Suspicion.OWN_ARRIVAL):
        cause = _outage_on(shop, schedule, times, path) or cause
    machine, holdup = _holdup(shop, schedule, times, sorted(set(path) & set(own), reverse=True))
    if cause and isinstance(cause.event, MachineDown):
        machine = cause.event.machine
    return Explanation(cause, machine, holdup)


def _ready(shop: Translation, schedule: Schedule, times: Timetable, i: int) -> tuple[float, float]:
    """When its inputs are done, and when it waits for nothing but its machine."""
    operation = shop.problem.operations[i]
    inputs = max((times.end[before] for before in operation.after), default=0.0)
    return inputs, max(inputs, operation.not_before, schedule.release[i])


def _outage_on(shop: Translation, schedule: Schedule, times: Timetable, path: list[int]) -> Entry | None:
    """Old news may still be the cause: an outage that work on the path waits through."""
    for down, end in shop.availability.downtimes:
        for i in path:
            if shop.floor.stations[schedule.machine[i]].machine == down.machine:
                could_start = max(_ready(shop, schedule, times, i)[0], shop.problem.operations[i].not_before)
                if could_start < end - shop.now and down.start - shop.now < times.end[i]:
                    return down.cause
    return None


def _holdup(shop: Translation, schedule: Schedule, times: Timetable, path: list[int]) -> tuple[str | None, str]:
    """The longest wait on the order's own part of the path or, if it hardly waits, its longest step."""
    found = []
    for i in path:
        operation, step = shop.problem.operations[i], shop.step(i)
        machine = shop.floor.stations[schedule.machine[i]].machine
        inputs, ready = _ready(shop, schedule, times, i)
        opens = local(shop.now + int(max(0, operation.not_before)), shop.floor.settings.timezone)
        is_pin = step.pin is not None and step.pin.start == shop.now + operation.not_before
        held = f"is pinned to {opens}" if is_pin else f"waits for its material (not_before {opens})"
        ahead = shop.keys[times.waits_for[i]] if times.waits_for[i] >= 0 else None
        queue = f", behind {ahead[1]} of {ahead[0]}" if ahead and times.waits_for[i] not in operation.after else ""
        queue += f", with a changeover to {step.family}" if times.setup_start[i] < times.start[i] else ""
        where = f"on {machine}" if machine else "outside"
        found += [
            (operation.not_before - inputs, machine, f"{step.id} {held}"),
            (times.start[i] - ready, machine, f"{step.id} waits for {machine or 'its calendar'}{queue}"),
            ((times.end[i] - times.start[i]) / 50, machine, f"its longest step ahead is {step.id}, {where}"),
        ]
    return found[int(np.argmax([weight for weight, _, _ in found]))][1:]
