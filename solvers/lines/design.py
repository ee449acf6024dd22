"""What every procedure decides, and the slots that follow from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner, private
from solvers.lines.plant import Plant, Slots, moment_of, worked_by
from solvers.lines.problem import Problem, Schedule, Slot

#: Of the setup time: what rounding may take off a stay.
TOLERANCE = 1e-6


class Design(NamedTuple):
    """Each `[line, family]`."""

    #: When it is to come on, or infinity. The earliest fill an empty line.
    comes: Floats
    #: When room is needed, the family with the lowest goes.
    goes: Floats
    share: Floats

    @classmethod
    def blank(cls, problem: Problem) -> "Design":
        """No changeover, and each family's jobs wait at the line that has room for the most components."""
        shape = len(problem.lines), len(problem.families)
        design = cls(np.full(shape, np.inf), np.zeros(shape), np.zeros(shape))
        design.share[np.argmax([line.bins for line in problem.lines])] = problem.jobs > 0
        return design

    @classmethod
    def of(cls, problem: Problem, schedule: Schedule) -> "Design":
        design, shares = cls.blank(problem), schedule.shares * problem.fits * (problem.jobs > 0)
        routed = shares.sum(axis=0) > 0
        design.share[:, routed] = shares[:, routed] / shares[:, routed].sum(axis=0)
        for line, slots in enumerate(schedule.slots):
            fixed, before = problem.lines[line].fixed, frozenset[int]()
            for slot, end in zip(slots, ends_of(problem, slots), strict=True):
                # One that a report has undone is wanted again.
                wanted = slot.families - before if not fixed or slot.start > fixed[-1].start else set()
                wanted |= (
                    slot.families - problem.standing(line) if fixed and slot.start <= fixed[-1].start < end else set()
                )
                design.comes[line, [f for f in wanted if problem.fits[line, f]]] = slot.start
                design.goes[line, list(slot.families)], before = end, slot.families
        return design

    def copy(self) -> "Design":
        return Design(*(array.copy() for array in self))


def ends_of(problem: Problem, slots: Sequence[Slot]) -> list[float]:
    return [*(slot.start for slot in slots[1:]), problem.shift][: len(slots)]


def schedule_of(problem: Problem, plant: Plant, design: Design, slots: Slots) -> Schedule:
    """Jobs go only where their family has its turn."""
    by_line, shares = [], design.share.copy()
    for line, (fixed, own) in enumerate(zip(plant.fixed, problem.lines, strict=True)):
        lay_out(plant, design, slots, line)
        keep_served(plant, slots, line, shares[line])
        new = zip(
            slots.start[line, fixed : slots.used[line]].tolist(), slots.families[line, fixed:].tolist(), strict=False
        )
        by_line.append([*own.fixed, *(Slot(start, frozenset(families) - {-1}) for start, families in new)])
    return Schedule(by_line, shares / np.maximum(shares.sum(axis=0), 1e-300))


def spaced(problem: Problem, line: int, worked: list[float]) -> list[float]:
    """Changeovers, from the working time before each to the clock, and early enough for the later ones to follow."""
    rows, setup = problem.working[line], problem.setup_time
    done = np.r_[0, np.diff(rows).cumsum()]
    latest = (done[-1] - 2 * setup * n for n in range(len(worked), 0, -1))
    wanted = [max(0.0, min(pair)) for pair in zip(worked, latest, strict=True)]
    stretch = np.minimum(np.searchsorted(done, wanted, side="right"), len(rows)) - 1
    # In their order, though several are wanted at the same moment.
    return [
        float(rows[k, 0] + w - done[k] - (len(wanted) - n) * TOLERANCE * setup)
        for n, (k, w) in enumerate(zip(stretch, wanted, strict=True))
    ]


@inner
def lay_out(plant: Plant, design: Design, slots: Slots, line: int) -> int:
    """Writes the slots after the line's fixed ones, and returns the parts that they swap.

    A changeover waits for the one before, for working time, and until what it takes off has had its turn.
    """
    k, earliest, swaps, rows = plant.fixed[line], plant.opens[line], 0, slots.families[line]
    family = _next_to_come(design, line, -1)
    if k == 0:
        rows[0, :], slots.start[line, 0], slots.fresh[line, 0], k = -1, 0.0, -1, 1
        for lane in range(min(plant.lanes[line], rows.shape[1] - 1)):
            rows[0, lane] = family
            if family < 0 or not _has_room(plant, line, rows[0]):
                rows[0, lane] = -1
                break
            family = _next_to_come(design, line, family)
    while family >= 0:
        if not holds(rows[k - 1], family):
            slots.used[line] = k
            start = max(earliest, design.comes[line, family], _make_room(plant, design, slots, line, family))
            start = max(start, moment_of(plant, line, worked_by(plant, line, start)))
            if start + 2 * plant.setup_time <= plant.shift:
                slots.start[line, k], slots.fresh[line, k] = start, family
                swaps += _swaps(plant, rows[k - 1], rows[k])
                k, earliest = k + 1, start + plant.setup_time
        family = _next_to_come(design, line, family)
    slots.used[line] = k
    return swaps


@inner
def keep_served(plant: Plant, slots: Slots, line: int, share: Floats) -> None:
    """Strikes out the shares that the line cannot take: without a turn, without working time, or beyond its limit."""
    room = plant.max_families if plant.working[line, 0, 0] < plant.shift else 0
    for family in range(len(share)):
        if share[family] > 0:
            if room > 0 and _stay(slots, line, family, plant.shift) >= (2 - TOLERANCE) * plant.setup_time:
                room -= 1
            else:
                share[family] = 0.0


@inline
def holds(row: Ints, family: int) -> bool:
    lane = 0
    while row[lane] >= 0 and row[lane] != family:
        lane += 1
    return bool(row[lane] >= 0)


@private
def _next_to_come(design: Design, line: int, last: int) -> int:
    after, best, found = -math.inf if last < 0 else design.comes[line, last], math.inf, -1
    for family in range(design.comes.shape[1]):
        comes = design.comes[line, family]
        if comes < best and (comes > after or (comes == after and family > last)):
            best, found = comes, family
    return found


@private
def _make_room(plant: Plant, design: Design, slots: Slots, line: int, family: int) -> float:
    """Fills in the next slot's families, and returns when those that must go have had their turn."""
    k = slots.used[line]
    row, began, size = slots.families[line, k], slots.start[line, k - 1], 0
    for lane in range(len(row)):
        row[lane] = slots.families[line, k - 1, lane]
        size += row[lane] >= 0
    row[size], ready = family, began
    while size > 0 and (size >= min(plant.lanes[line], len(row) - 1) or not _has_room(plant, line, row)):
        first = 0
        for lane in range(1, size):
            first = lane if design.goes[line, row[lane]] < design.goes[line, row[first]] else first
        if design.share[line, row[first]] > 0:
            ready = max(ready, began + 2 * plant.setup_time - _stay(slots, line, row[first], began))
        row[first] = row[size - 1]
        row[size - 1], row[size] = family, -1
        size -= 1
    return float(ready)


@private
def _stay(slots: Slots, line: int, family: int, until: float) -> float:
    total = 0.0
    for k in range(slots.used[line] - 1, -1, -1):
        total += (until - slots.start[line, k]) * holds(slots.families[line, k], family)
        until = slots.start[line, k]
    return total


@inline
def _word(plant: Plant, row: Ints, word: int) -> np.uint64:
    bits = np.uint64(0)
    for family in row:
        if family >= 0:
            bits |= plant.components[family, word]
    return bits


@inline
def _bit_count(bits: np.uint64) -> int:
    """LLVM knows this loop, and makes one instruction of it."""
    count = 0
    while bits:
        bits &= bits - np.uint64(1)
        count += 1
    return count


@private
def _has_room(plant: Plant, line: int, row: Ints) -> bool:
    count = 0
    for word in range(plant.components.shape[1]):
        count += _bit_count(_word(plant, row, word))
    return bool(count <= plant.bins[line])


@private
def _swaps(plant: Plant, before: Ints, after: Ints) -> int:
    count = 1
    for family in before:
        count += family >= 0 and not holds(after, family)
    for word in range(plant.components.shape[1]):
        count += _bit_count(_word(plant, before, word) ^ _word(plant, after, word))
    return count
