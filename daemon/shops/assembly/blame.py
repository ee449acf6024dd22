"""Why an order ends when it does: what holds up its critical path, and the event behind that."""

import math
from collections.abc import Sequence

import numpy as np

from daemon.contract.assembly import OperationReport
from daemon.contract.events import Entry, MachineDown, OrderEvent
from daemon.shops.assembly.translation import Translation
from daemon.shops.protocol import Explanation
from solvers.assembly import Schedule, Timetable


def explain(
    shop: Translation, schedule: Schedule, times: Timetable, order: str, events: Sequence[Entry]
) -> Explanation:
    own = [i for key, i in shop.index.items() if key[0] == order]
    path = [max(own, key=times.end.__getitem__)]
    while (before := int(times.waits_for[path[-1]])) >= 0:
        path.append(before)
    keys = {key for i in path if (key := shop.keys[i])}
    orders = {name for name, _ in keys}
    on_path = {shop.floor.stations[schedule.machine[i]].machine for i in path}
    usable = {shop.floor.stations[m.machine].machine for i in (*own, *path) for m in shop.problem.operations[i].modes}

    def suspicion(entry: Entry) -> int:
        event = entry.event
        if isinstance(event, MachineDown):
            return 6 if event.machine in on_path else 4 if event.machine in usable else 1
        if isinstance(event, OperationReport):
            return 3 if (event.order, event.operation) in keys else 2 if event.order in orders else 0
        if isinstance(event, OrderEvent):
            return 7 if event.order == order else 5 if event.order in orders else 1
        return 0

    cause = max(events, key=lambda entry: (suspicion(entry), entry.seq), default=None)
    machine, holdup = _holdup(shop, schedule, times, [i for i in path if i in set(own)])
    if cause and suspicion(cause) == 0:
        cause = None
    if cause and isinstance(cause.event, MachineDown):
        machine = cause.event.machine
    for down, _ in shop.availability.downtimes:
        if math.isinf(down.end) and down.machine in on_path:
            holdup += f"; nobody has said when {down.machine} is back, so its repair time is assumed"
    return Explanation(cause, machine, holdup)


def _holdup(shop: Translation, schedule: Schedule, times: Timetable, path: list[int]) -> tuple[str | None, str]:
    """The longest wait on the order's own part of the path or, if it hardly waits, its longest step."""
    found = []
    for i in path:
        operation, key = shop.problem.operations[i], shop.keys[i]
        assert key
        machine = shop.floor.stations[schedule.machine[i]].machine
        inputs = max((times.end[before] for before in operation.after), default=0.0)
        ready = max(inputs, operation.not_before, schedule.release[i])
        where = f"on {machine}" if machine else "outside"
        found += [
            (operation.not_before - inputs, machine, f"{key[1]} waits for its material"),
            (times.start[i] - ready, machine, f"{key[1]} waits for {machine or 'its calendar'}"),
            ((times.end[i] - times.start[i]) / 50, machine, f"its longest step ahead is {key[1]}, {where}"),
        ]
    return found[int(np.argmax([weight for weight, _, _ in found]))][1:]
