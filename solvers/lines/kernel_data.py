"""Turns a problem and its slots into the plain arrays that the compiled kernels take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Bools, Floats, Ints
from solvers.compiled import inline
from solvers.lines.problem import Problem, Slot

#: This stands where an array of families or lines has none. Kernels test for it with `< 0`.
NO_FAMILY = -1
NO_LINE = -1
#: A family's bit mask of components is cut into words of this many bits.
WORD_BITS = 64


class LinePlantArrays(NamedTuple):
    """The lines and families of a problem as numbers and arrays. A field with no comment is as in `Problem`."""

    now: float
    shift: float
    setup_time: float
    max_families: int
    #: These three are by line, as in `Line`.
    lanes: Ints
    bins: Ints
    rate: Floats
    #: By line, the earliest start of its next changeover.
    earliest_changeover: Floats
    #: By line, how many of its slots are fixed.
    fixed_slots: Ints
    #: By `[line, window]`, the (from, until) of its remaining working time. Empty windows at the shift's end pad it.
    working: Floats
    #: By `[family, word]`, the bit mask of the family's components.
    components: NDArray[np.uint64]
    is_high_runner: Bools


class SlotArrays(NamedTuple):
    """Every line's slots as arrays, with spare room for a kernel to write more."""

    #: By `[line, slot]`, when the slot starts.
    start: Floats
    #: By `[line, slot, lane]`, the family on the lane. A row lists its families first, and always ends in NO_FAMILY.
    families: Ints
    #: By `[line, slot]`, the family that the slot's changeover brings in, which cannot be made for one setup time.
    #: It is NO_FAMILY if there is none.
    incoming: Ints
    #: By line, how many of its slots are in use.
    used: Ints


def plant_arrays(problem: Problem) -> LinePlantArrays:
    """Returns the problem's lines and families in the form that the kernels take."""
    lines = problem.lines
    window_count = max(map(len, problem.working)) + 1
    working = np.full((len(lines), window_count, 2), float(problem.shift))
    for line, windows in enumerate(problem.working):
        working[line, : len(windows)] = windows
    word_count = max(problem.masks).bit_length() // WORD_BITS + 1
    full_word = 2**WORD_BITS - 1
    components = [[(mask >> (WORD_BITS * word)) & full_word for word in range(word_count)] for mask in problem.masks]
    return LinePlantArrays(
        now=float(problem.now),
        shift=float(problem.shift),
        setup_time=float(problem.setup_time),
        max_families=problem.max_families,
        lanes=np.array([line.lanes for line in lines], np.int64),
        bins=np.array([line.bins for line in lines], np.int64),
        rate=np.array([line.rate for line in lines], float),
        earliest_changeover=problem.opens,
        fixed_slots=np.array([len(line.fixed) for line in lines], np.int64),
        working=working,
        components=np.array(components, np.uint64),
        is_high_runner=problem.is_high_runner,
    )


def slot_arrays(problem: Problem, by_line: Sequence[Sequence[Slot]]) -> SlotArrays:
    """Returns each line's slots as arrays, with room after them for one more changeover to each family."""
    # Two more slots are for an empty line's first filling, and for a changeover that is tried and then dropped.
    shape = len(by_line), max(map(len, by_line)) + len(problem.families) + 2
    most_lanes = min(len(problem.families), max(line.lanes for line in problem.lines))
    fullest_slot = max((len(slot.families) for line_slots in by_line for slot in line_slots), default=0)
    row_length = max(1, most_lanes, fullest_slot) + 1
    slots = SlotArrays(
        start=np.zeros(shape),
        families=np.full((*shape, row_length), NO_FAMILY),
        incoming=np.full(shape, NO_FAMILY),
        used=np.array(list(map(len, by_line)), np.int64),
    )
    for line, line_slots in enumerate(by_line):
        for k, slot in enumerate(line_slots):
            slots.start[line, k] = slot.start
            slots.families[line, k, : len(slot.families)] = sorted(slot.families)
            if k > 0 and not slot.found:
                slots.incoming[line, k] = min(slot.families - line_slots[k - 1].families, default=NO_FAMILY)
    return slots


def fixed_slot_arrays(problem: Problem) -> SlotArrays:
    """Returns arrays that hold only the lines' fixed slots, after which a decoder writes the new ones."""
    return slot_arrays(problem, [line.fixed for line in problem.lines])


@inline
def working_time_until(plant: LinePlantArrays, line: int, moment: float) -> float:
    """Returns how much working time the line has between `plant.now` and `moment`."""
    total = 0.0
    for window in range(plant.working.shape[1]):
        total += max(0.0, min(moment, plant.working[line, window, 1]) - plant.working[line, window, 0])
    return total


@inline
def moment_after_working(plant: LinePlantArrays, line: int, working_time: float) -> float:
    """Returns the moment at which the line has worked that long since `plant.now`, or else the shift's end.

    If that is just as a break begins, it returns the end of the break.
    """
    in_earlier_windows = 0.0
    for window in range(plant.working.shape[1]):
        opens = plant.working[line, window, 0]
        closes = plant.working[line, window, 1]
        moment: float = opens + working_time - in_earlier_windows
        if moment < closes:
            return moment
        in_earlier_windows += closes - opens
    return plant.shift
