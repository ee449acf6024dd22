"""Resolves an order's operations into steps, which know the shop's stations that can do them and their time on each."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from statistics import fmean
from typing import NamedTuple

from daemon.contract.assembly import AssemblyOrderCreated, OperationPinned
from daemon.contract.faults import Rejection, format_place
from daemon.contract.routings import Operation, flaws, inputs_of
from daemon.shops.assembly.layout import AssemblyLayout
from solvers.assembly import Mode


class Step(NamedTuple):
    """An operation of an order, with the stations that can do it and its working time on each, in seconds."""

    id: str
    #: One mode for each station, whose number is the mode's `machine`. It is empty if the config has lost them all.
    modes: tuple[Mode, ...]
    #: For each mode, the part of its mean that each piece takes.
    per_piece: tuple[float, ...]
    #: How many pieces it is to work on, or None if nobody has said.
    pieces: int | None
    #: The ids of its predecessors.
    after: tuple[str, ...]
    holding_cost: float
    #: The moment before which it may not start, or 0.
    not_before: int
    service_level: float
    family: str | None
    pin: OperationPinned | None = None

    def on_station(self, station: int) -> "Step":
        """Returns the step tied to one station. On one that it does not list, it takes the average of its times."""
        chosen = [n for n, mode in enumerate(self.modes) if mode.machine == station] or range(len(self.modes))
        if not chosen:
            return self
        mode = Mode(station, fmean(self.modes[n].mean for n in chosen), fmean(self.modes[n].sd for n in chosen))
        return self._replace(modes=(mode,), per_piece=(fmean(self.per_piece[n] for n in chosen),))


def check_routing(operations: Sequence[Operation], layout: AssemblyLayout) -> None:
    """Raises Rejection for the first flaw in a list of operations, such as a machine that the shop does not have."""
    for code, place, fault in flaws(operations, layout.settings.members, layout.settings.calendars):
        raise Rejection(code, f"{format_place(('operations', *place))}: {fault}")


def resolve(terms: AssemblyOrderCreated, layout: AssemblyLayout) -> dict[str, Step]:
    """Returns the order's steps for its whole quantity, by their ids, with predecessors before their successors."""
    operations = {operation.id: operation for operation in terms.operations}
    predecessors = inputs_of(terms.operations)
    position = {name: n for n, name in enumerate(operations)}
    is_sorted = all(position[earlier] < position[name] for name in operations for earlier in predecessors[name])
    names = operations if is_sorted else TopologicalSorter(predecessors).static_order()
    default_holding_cost = layout.settings.defaults.holding_cost
    steps = {}
    for name in names:
        operation = operations[name]
        pieces = ordered_pieces(operation, terms)
        timed_pieces = pieces or operation.per_unit
        modes, per_piece = _modes(operation, layout, timed_pieces, ordered=timed_pieces)
        steps[name] = Step(
            id=name,
            modes=modes,
            per_piece=per_piece,
            pieces=pieces,
            after=predecessors[name],
            holding_cost=default_holding_cost if operation.holding_cost is None else operation.holding_cost,
            not_before=operation.not_before or 0,
            service_level=operation.service_level or 0.0,
            family=operation.family,
        )
    return steps


def ordered_pieces(operation: Operation, terms: AssemblyOrderCreated) -> int | None:
    """Returns how many pieces the order asks of an operation, or None if neither gives a quantity."""
    return operation.quantity or (terms.quantity and terms.quantity * operation.per_unit)


def stated_work(operation: Operation, terms: AssemblyOrderCreated) -> float:
    """Returns an operation's stated time for the pieces that the order asks of it, averaged over its machines."""
    pieces = ordered_pieces(operation, terms) or operation.per_unit
    return fmean(fixed + per_piece * pieces for fixed, per_piece in operation.times.values())


def resized(step: Step, operation: Operation, layout: AssemblyLayout, pieces: int) -> Step:
    """Returns the step for fewer pieces than were ordered. With none at all, it needs no machine and no time."""
    if not pieces:
        return step._replace(modes=(Mode(layout.outside[None], 0.0),), per_piece=(0.0,), pieces=0, family=None)
    modes, per_piece = _modes(operation, layout, pieces, ordered=step.pieces or pieces)
    return step._replace(modes=modes, per_piece=per_piece, pieces=pieces)


def for_pieces_left(step: Step, left: int) -> Step:
    """Returns a step that has made some of its pieces with the time for the rest, as `time_for_pieces` gives it."""
    modes = (
        time_for_pieces(left, mode, per_piece, step.pieces or left)
        for mode, per_piece in zip(step.modes, step.per_piece, strict=True)
    )
    return step._replace(modes=tuple(modes))


def time_for_pieces(pieces: float, mode: Mode, per_piece: float, lot_size: int) -> Mode:
    """Returns the mode for some pieces of a lot: `per_piece` for each or, if that is 0, their share of the whole."""
    return with_mean(mode, pieces * (per_piece or mode.mean / lot_size))


def with_mean(mode: Mode, mean: float) -> Mode:
    """Returns the mode with another mean, and its sd changed in proportion."""
    return Mode(mode.machine, mean, mode.sd * mean / mode.mean if mode.mean else 0.0)


def is_milestone(operation: Operation) -> bool:
    """Returns whether the operation takes no time on any of its machines."""
    return not any(map(any, operation.times.values()))


def stations_of(operation: Operation, layout: AssemblyLayout) -> list[int]:
    """Returns the numbers of the stations that can do the operation."""
    return list(_times_by_station(operation, layout))


def critical_steps(steps: Mapping[str, Step], ends: Mapping[str, float], last_steps: Iterable[str]) -> set[str]:
    """Returns the ids on the path back from whichever of `last_steps` ends last, through each latest predecessor.

    Of steps that end at the same time, the first is taken. One that is not in `ends` counts as ending at 0.
    """
    path = set()
    candidates = list(last_steps)
    while candidates:
        latest = max(candidates, key=lambda name: ends.get(name, 0))
        path.add(latest)
        candidates = list(steps[latest].after)
    return path


def _modes(
    operation: Operation, layout: AssemblyLayout, pieces: int, ordered: int
) -> tuple[tuple[Mode, ...], tuple[float, ...]]:
    """Returns an operation's modes for that many pieces, and the time for one piece in each.

    A stated `sd` is that for the `ordered` pieces, and shrinks with the mean if there are fewer.
    """
    times = _times_by_station(operation, layout)
    cv = layout.settings.defaults.cv if operation.cv is None else operation.cv
    modes = []
    for station, (fixed, per_piece) in times.items():
        mean = fixed + per_piece * pieces
        if operation.sd is None:
            sd = cv * mean
        else:
            mean_as_ordered = fixed + per_piece * ordered
            sd = operation.sd * (mean / (mean_as_ordered or 1))
        modes.append(Mode(station, mean, sd))
    return tuple(modes), tuple(per_piece for _, per_piece in times.values())


def _times_by_station(operation: Operation, layout: AssemblyLayout) -> dict[int, tuple[float, float]]:
    """Returns the fixed time and the time for each piece, on every station that can do the operation."""
    by_name = operation.times
    if None in by_name:
        # It names no machine, so it is outside work.
        return {layout.outside[operation.calendar]: by_name[None]} if operation.calendar in layout.outside else {}
    if is_milestone(operation):
        # A milestone waits for its predecessors, but not for a machine.
        return {layout.outside[None]: (0.0, 0.0)}
    times = {}
    # Groups come first, so that a machine's own time replaces its group's.
    for name in sorted(by_name, key=layout.number.__contains__):
        for machine in layout.settings.members.get(name or "", ()):
            times[layout.number[machine]] = by_name[name]
    return times
