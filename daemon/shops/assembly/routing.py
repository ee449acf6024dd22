"""An order's operations, resolved against the floor and put in an order in which they can be done."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from daemon.contract.assembly import Operation
from daemon.contract.faults import Rejection, show, suggest
from daemon.shops.assembly.floor import Floor
from solvers.assembly import Mode


class Step(NamedTuple):
    id: str
    #: Empty if the config has lost all its machines.
    modes: tuple[Mode, ...]
    after: tuple[str, ...]
    holding_cost: float
    not_before: int
    service_level: float


def check_routing(operations: Sequence[Operation], floor: Floor) -> None:
    names: set[str] = set()
    for n, operation in enumerate(operations):
        if operation.id in names:
            message = f"operations[{n}].id: {show(operation.id)} is used twice; give each operation its own"
            raise Rejection("duplicate_operation", message)
        names.add(operation.id)
    for n, operation in enumerate(operations):
        place = f"operations[{n}]"
        for name in operation.after or ():
            if name not in names:
                mend = suggest(name, others) if (others := names - {operation.id}) else "leave `after` out"
                raise Rejection("unknown_input", f"{place}.after: the order has no operation {show(name)}; {mend}")
        for name in _durations(operation):
            if name not in floor.members:
                field, mend = "machines" if operation.machines else "machine", suggest(name, floor.members)
                raise Rejection("unknown_machine", f"{place}.{field}: no machine or group {show(name)}; {mend}")
        if operation.calendar is not None and operation.calendar not in floor.outside:
            mend = suggest(operation.calendar, floor.settings.calendars)
            raise Rejection("unknown_calendar", f"{place}.calendar: no calendar {show(operation.calendar)}; {mend}")
    try:
        TopologicalSorter(_inputs(operations)).prepare()
    except CycleError as error:
        loop = " -> ".join(error.args[1][:20])
        message = f"operations: these wait for each other in a loop: {loop}; take one out of the next's `after`"
        raise Rejection("loop", message) from None


def resolve(operations: Sequence[Operation], floor: Floor) -> dict[str, Step]:
    inputs, defaults = _inputs(operations), floor.settings.defaults
    steps = {
        operation.id: Step(
            operation.id,
            _modes(operation, floor),
            inputs[operation.id],
            defaults.holding_cost if operation.holding_cost is None else operation.holding_cost,
            operation.not_before or 0,
            operation.service_level or 0.0,
        )
        for operation in operations
    }
    place = {name: n for n, name in enumerate(steps)}
    if all(place[name] < place[user] for user in steps for name in inputs[user]):
        return steps
    return {name: steps[name] for name in TopologicalSorter(inputs).static_order()}


def _inputs(operations: Sequence[Operation]) -> dict[str, tuple[str, ...]]:
    inputs = {}
    previous: list[str] = []
    for operation in operations:
        inputs[operation.id] = tuple(dict.fromkeys(previous if operation.after is None else operation.after))
        previous = [operation.id]
    return inputs


def _durations(operation: Operation) -> dict[str, float]:
    """By the name of a machine or group."""
    return operation.machines or ({operation.machine: operation.duration or 0.0} if operation.machine else {})


def _modes(operation: Operation, floor: Floor) -> tuple[Mode, ...]:
    named, means = _durations(operation), {}
    for name in sorted(named, key=floor.number.__contains__):  # a machine's own time beats its group's
        means.update({floor.number[machine]: named[name] for machine in floor.members.get(name, ())})
    if not named and operation.calendar in floor.outside:
        means = {floor.outside[operation.calendar]: operation.duration or 0.0}
    elif named and not any(named.values()):
        means = {floor.outside[None]: 0.0}  # a milestone waits for its inputs, not for a machine
    sd, cv = operation.sd, floor.settings.defaults.cv
    return tuple(Mode(station, mean, cv * mean if sd is None else sd) for station, mean in means.items())
