"""An order's operations, resolved against the floor and put in an order in which they can be done."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from statistics import fmean
from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderCreated, OperationPinned
from daemon.contract.faults import Rejection, spell
from daemon.contract.routings import Operation, flaws, inputs_of
from daemon.shops.assembly.layout import AssemblyLayout
from solvers.assembly import Mode


class Step(NamedTuple):
    """An operation of an order, with the stations that can do it and its time on each."""

    id: str
    #: Empty if the config has lost all its machines.
    modes: tuple[Mode, ...]
    #: By mode: the part of its mean that each piece takes.
    per_piece: tuple[float, ...]
    #: How many it is to work on. None if nobody has said.
    pieces: int | None
    after: tuple[str, ...]
    holding_cost: float
    not_before: int
    service_level: float
    family: str | None
    pin: OperationPinned | None = None

    def on_station(self, station: int) -> "Step":
        """Tied to one station. On a machine that it does not list, it takes its usual time."""
        own = [n for n, mode in enumerate(self.modes) if mode.machine == station] or range(len(self.modes))
        if not own:
            return self
        mode = Mode(station, fmean(self.modes[n].mean for n in own), fmean(self.modes[n].sd for n in own))
        return self._replace(modes=(mode,), per_piece=(fmean(self.per_piece[n] for n in own),))


def check_routing(operations: Sequence[Operation], layout: AssemblyLayout) -> None:
    for code, place, fault in flaws(operations, layout.settings.members, layout.settings.calendars):
        raise Rejection(code, f"{spell(('operations', *place))}: {fault}")


def resolve(terms: AssemblyOrderCreated, layout: AssemblyLayout) -> dict[str, Step]:
    """Returns the order's steps for its whole quantity, with inputs before their users."""
    operations, inputs = {operation.id: operation for operation in terms.operations}, inputs_of(terms.operations)
    place = {name: n for n, name in enumerate(operations)}
    in_order = all(place[name] < place[user] for user in operations for name in inputs[user])
    holding_cost, steps = layout.settings.defaults.holding_cost, {}
    for name in operations if in_order else TopologicalSorter(inputs).static_order():
        operation = operations[name]
        pieces = ordered_pieces(operation, terms)
        steps[name] = Step(
            name,
            *_modes(operation, layout, pieces or operation.per_unit, pieces or operation.per_unit),
            pieces,
            inputs[name],
            holding_cost if operation.holding_cost is None else operation.holding_cost,
            operation.not_before or 0,
            operation.service_level or 0.0,
            operation.family,
        )
    return steps


def ordered_pieces(operation: Operation, terms: AssemblyOrderCreated) -> int | None:
    """Returns how many pieces the order asks of an operation, or None if neither gives a quantity."""
    return operation.quantity or (terms.quantity and terms.quantity * operation.per_unit)


def resized(step: Step, operation: Operation, layout: AssemblyLayout, pieces: int) -> Step:
    """Returns the step for fewer pieces than were ordered. With none at all, it needs no machine and no time."""
    if not pieces:
        return step._replace(modes=(Mode(layout.outside[None], 0.0),), per_piece=(0.0,), pieces=0, family=None)
    modes, per_piece = _modes(operation, layout, pieces, step.pieces or pieces)
    return step._replace(modes=modes, per_piece=per_piece, pieces=pieces)


def for_pieces_left(step: Step, left: int) -> Step:
    """Returns a step that has made some of its pieces with the time for the rest, as `time_for_pieces` gives it."""
    modes = (
        time_for_pieces(left, mode, each, step.pieces or left)
        for mode, each in zip(step.modes, step.per_piece, strict=True)
    )
    return step._replace(modes=tuple(modes))


def time_for_pieces(pieces: float, mode: Mode, per_piece: float, lot: int) -> Mode:
    """Returns the time for some pieces of a lot: `per_piece` for each or, without that, their share of the whole."""
    return shortened(mode, pieces * (per_piece or mode.mean / lot))


def shortened(mode: Mode, mean: float) -> Mode:
    """Returns a mode with another mean, and its sd in proportion."""
    return Mode(mode.machine, mean, mode.sd * mean / mode.mean if mode.mean else 0.0)


def is_milestone(operation: Operation) -> bool:
    """Says whether the operation takes no time anywhere."""
    return not any(map(any, operation.times.values()))


def stations_of(operation: Operation, layout: AssemblyLayout) -> list[int]:
    """Returns the stations that can do the operation."""
    return [mode.machine for mode in _modes(operation, layout, 1, 1)[0]]


def critical_steps(steps: Mapping[str, Step], ends: Mapping[str, float], last_steps: Iterable[str]) -> set[str]:
    """From the first of `last_steps` that ends last, each time through the input that ends last."""
    path = set()
    while (latest := max(last_steps, key=lambda name: ends.get(name, 0), default=None)) is not None:
        path.add(latest)
        last_steps = steps[latest].after
    return path


def _modes(
    operation: Operation, layout: AssemblyLayout, pieces: int, planned: int
) -> tuple[tuple[Mode, ...], tuple[float, ...]]:
    """An `sd` is that of the planned pieces, and shrinks with the mean if fewer are left."""
    named, times = operation.times, {}
    if None in named:
        times = {layout.outside[operation.calendar]: named[None]} if operation.calendar in layout.outside else {}
    elif is_milestone(operation):
        times = {layout.outside[None]: (0.0, 0.0)}  # a milestone waits for its inputs, not for a machine
    else:
        for name in sorted(named, key=layout.number.__contains__):  # a machine's own time beats its group's
            times.update(
                {layout.number[machine]: named[name] for machine in layout.settings.members.get(name or "", ())}
            )
    cv, modes = layout.settings.defaults.cv if operation.cv is None else operation.cv, []
    for station, (fixed, each) in times.items():
        mean, whole = fixed + each * pieces, fixed + each * planned
        modes.append(Mode(station, mean, cv * mean if operation.sd is None else operation.sd * (mean / (whole or 1))))
    return tuple(modes), tuple(each for _, each in times.values())
