"""An order's operations, resolved against the floor and put in an order in which they can be done."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from statistics import fmean
from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderCreated, OperationPinned
from daemon.contract.faults import Rejection, spell
from daemon.contract.routings import Operation, flaws, inputs_of
from daemon.shops.assembly.floor import Floor
from solvers.assembly import Mode


class Step(NamedTuple):
    id: str
    #: Empty if the config has lost all its machines.
    modes: tuple[Mode, ...]
    #: By mode: the part of its mean that each piece takes.
    per_piece: tuple[float, ...]
    #: How many reach it. None if nobody has said.
    pieces: int | None
    after: tuple[str, ...]
    holding_cost: float
    not_before: int
    service_level: float
    family: str | None
    pin: OperationPinned | None = None

    def on(self, station: int) -> "Step":
        """Tied to one station. On a machine that it does not list, it takes its usual time."""
        own = [n for n, mode in enumerate(self.modes) if mode.machine == station] or range(len(self.modes))
        if not own:
            return self
        mode = Mode(station, fmean(self.modes[n].mean for n in own), fmean(self.modes[n].sd for n in own))
        return self._replace(modes=(mode,), per_piece=(fmean(self.per_piece[n] for n in own),))


def check_routing(operations: Sequence[Operation], floor: Floor) -> None:
    for code, place, fault in flaws(operations, floor.settings.members, floor.settings.calendars):
        raise Rejection(code, f"{spell(('operations', *place))}: {fault}")


def resolve(terms: AssemblyOrderCreated, floor: Floor, lost: Callable[[str, int], int]) -> tuple[dict[str, Step], int]:
    """Its steps, and how many of its units come through them all. A unit is lost with any piece that it needs.

    `lost` says how many of the pieces that reach an operation do not leave it.
    """
    operations, inputs = {operation.id: operation for operation in terms.operations}, inputs_of(terms.operations)
    place = {name: n for n, name in enumerate(operations)}
    in_order = all(place[name] < place[user] for user in operations for name in inputs[user])
    ordered, holding_cost = terms.quantity or 1, floor.settings.defaults.holding_cost
    steps, units_after = {}, dict[str, int]()
    for name in operations if in_order else TopologicalSorter(inputs).static_order():
        operation = operations[name]
        units = min((units_after[before] for before in inputs[name]), default=ordered)
        pieces = operation.quantity or units * operation.per_unit
        units_after[name] = max(0, units + -lost(name, pieces) // operation.per_unit) if terms.quantity else units
        steps[name] = Step(
            name,
            *_modes(operation, floor, pieces, operation.quantity or ordered * operation.per_unit),
            pieces if terms.quantity or operation.quantity else None,
            inputs[name],
            holding_cost if operation.holding_cost is None else operation.holding_cost,
            operation.not_before or 0,
            operation.service_level or 0.0,
            operation.family,
        )
    return steps, min(units_after.values())


def path_back(steps: Mapping[str, Step], ends: Mapping[str, float], among: Iterable[str]) -> set[str]:
    """From the first of `among` that ends last, each time through the input that ends last."""
    path = set()
    while (latest := max(among, key=lambda name: ends.get(name, 0), default=None)) is not None:
        path.add(latest)
        among = steps[latest].after
    return path


def _modes(operation: Operation, floor: Floor, pieces: int, planned: int) -> tuple[tuple[Mode, ...], tuple[float, ...]]:
    """An `sd` is that of the planned pieces, and shrinks with the mean if fewer are left."""
    named, times = operation.times, {}
    if None in named:
        times = {floor.outside[operation.calendar]: named[None]} if operation.calendar in floor.outside else {}
    elif not any(map(any, named.values())):
        times = {floor.outside[None]: (0.0, 0.0)}  # a milestone waits for its inputs, not for a machine
    else:
        for name in sorted(named, key=floor.number.__contains__):  # a machine's own time beats its group's
            times.update({floor.number[machine]: named[name] for machine in floor.settings.members.get(name or "", ())})
    cv, modes = floor.settings.defaults.cv if operation.cv is None else operation.cv, []
    for station, (fixed, each) in times.items():
        mean, whole = fixed + each * pieces, fixed + each * planned
        modes.append(Mode(station, mean, cv * mean if operation.sd is None else operation.sd * (mean / (whole or 1))))
    return tuple(modes), tuple(each for _, each in times.values())
