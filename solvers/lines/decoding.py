"""Builds the feasible schedule that an encoding stands for.

On each line, families come on in the order of their mount times. Each changeover takes off as many families as it needs
room for, in the order of their removal ranks, and starts as soon after its mount time as the rules allow.

In the kernels, `mounted` is a slot's row of `SlotArrays.families`: its families, followed by NO_FAMILY.
"""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner, integer, private
from solvers.lines.encoding import TOLERANCE, ScheduleEncoding
from solvers.lines.kernel_data import NO_FAMILY, LinePlantArrays, SlotArrays, moment_after_working, working_time_until
from solvers.lines.problem import MIN_STAY, Problem, Schedule, Slot, normalised


def decode(problem: Problem, plant: LinePlantArrays, encoding: ScheduleEncoding, slots: SlotArrays) -> Schedule:
    """Returns the schedule of an encoding. `slots` must hold the fixed slots, and is overwritten after them.

    If one of a family's two lines cannot serve it, all its jobs go to the other. If no line can, they are deferred.
    """
    shares = encoding.share.copy()
    by_line = []
    for line in range(len(problem.lines)):
        decode_line(plant, encoding, slots, line)
        drop_unserved_shares(plant, slots, line, shares[line])
        line_slots = list(problem.lines[line].fixed)
        for k in range(len(line_slots), slots.used[line]):
            families = frozenset(slots.families[line, k].tolist()) - {NO_FAMILY}
            line_slots.append(Slot(float(slots.start[line, k]), families))
        by_line.append(line_slots)
    return Schedule(by_line, normalised(shares))


@inner
def decode_line(plant: LinePlantArrays, encoding: ScheduleEncoding, slots: SlotArrays, line: int) -> int:
    """Writes a line's slots after its fixed ones into `slots`, and returns how many parts the new slots swap.

    A changeover waits until the one before it has ended, the families that it takes off have had their minimum stay,
    and the line is working. It is dropped if that leaves less than the minimum stay before the shift ends.
    """
    mounted = slots.families[line]
    family = _next_to_mount(encoding, line, integer(NO_FAMILY))
    k = plant.fixed_slots[line]
    if k == 0:
        family = _fill_empty_line(plant, encoding, slots, line, family)
        k = 1
    earliest = plant.earliest_changeover[line]
    swaps = 0
    while family >= 0:
        if not _holds(mounted[k - 1], family):
            slots.used[line] = k
            stays_over = _make_room(plant, encoding, slots, line, family)
            start = max(earliest, encoding.mount_time[line, family], stays_over)
            next_working_moment = moment_after_working(plant, line, working_time_until(plant, line, start))
            start = max(start, next_working_moment)
            if start + MIN_STAY * plant.setup_time <= plant.shift:
                slots.start[line, k] = start
                slots.incoming[line, k] = family
                swaps += _parts_swapped(plant, mounted[k - 1], mounted[k])
                earliest = start + plant.setup_time
                k += 1
        family = _next_to_mount(encoding, line, family)
    slots.used[line] = k
    return swaps


@inner
def drop_unserved_shares(plant: LinePlantArrays, slots: SlotArrays, line: int, share: Floats) -> None:
    """Sets to 0 the `share` of each family that the line cannot serve with these slots.

    A line serves a family that is on it for the minimum stay. It serves only the first `max_families` of those, by
    index, and none if it has no working time left.
    """
    has_working_time = plant.working[line, 0, 0] < plant.shift
    places = plant.max_families if has_working_time else 0
    min_stay = (MIN_STAY - TOLERANCE) * plant.setup_time
    for family in range(len(share)):
        if share[family] > 0:
            if places > 0 and _time_on_line(slots, line, family, plant.shift) >= min_stay:
                places -= 1
            else:
                share[family] = 0.0


@inline
def _fill_empty_line(
    plant: LinePlantArrays, encoding: ScheduleEncoding, slots: SlotArrays, line: int, family: int
) -> int:
    """Writes an empty line's first slot: `family` and those that follow it, up to the first that has no room.

    Returns the first family that is still to be mounted, or NO_FAMILY.
    """
    mounted = slots.families[line, 0]
    mounted[:] = NO_FAMILY
    slots.start[line, 0] = 0.0
    slots.incoming[line, 0] = NO_FAMILY
    for lane in range(min(plant.lanes[line], len(mounted) - 1)):
        mounted[lane] = family
        if family < 0 or not _fits_bins(plant, line, mounted):
            mounted[lane] = NO_FAMILY
            break
        family = _next_to_mount(encoding, line, family)
    return family


@private
def _next_to_mount(encoding: ScheduleEncoding, line: int, last: int) -> int:
    """Returns the family that follows `last` by mount time and then by index, or NO_FAMILY if none does.

    If `last` is NO_FAMILY, it returns the first.
    """
    last_time = -math.inf if last < 0 else encoding.mount_time[line, last]
    found = NO_FAMILY
    found_time = math.inf
    for family in range(encoding.mount_time.shape[1]):
        time = encoding.mount_time[line, family]
        if time < found_time and (time > last_time or (time == last_time and family > last)):
            found = family
            found_time = time
    return found


@private
def _make_room(plant: LinePlantArrays, encoding: ScheduleEncoding, slots: SlotArrays, line: int, family: int) -> float:
    """Writes the families of the line's next slot: those of its last, plus `family`, less those that must make room.

    Returns the moment by which every family that comes off, and is sent jobs, has had its minimum stay.
    """
    k = slots.used[line]
    mounted = slots.families[line, k]
    # The `kept` families of the last slot come first in the row, and the new one directly after them.
    kept = 0
    for lane in range(len(mounted)):
        mounted[lane] = slots.families[line, k - 1, lane]
        kept += mounted[lane] >= 0
    mounted[kept] = family

    lanes = min(plant.lanes[line], len(mounted) - 1)
    last_start = slots.start[line, k - 1]
    stays_over = last_start
    while kept > 0 and (kept >= lanes or not _fits_bins(plant, line, mounted)):
        lowest = 0
        for lane in range(1, kept):
            if encoding.removal_rank[line, mounted[lane]] < encoding.removal_rank[line, mounted[lowest]]:
                lowest = lane
        leaving = mounted[lowest]
        if encoding.share[line, leaving] > 0:
            stayed = _time_on_line(slots, line, leaving, last_start)
            stays_over = max(stays_over, last_start + MIN_STAY * plant.setup_time - stayed)
        # The last kept family fills the gap, and the new one moves up behind it.
        mounted[lowest] = mounted[kept - 1]
        mounted[kept - 1] = family
        mounted[kept] = NO_FAMILY
        kept -= 1
    return float(stays_over)


@private
def _time_on_line(slots: SlotArrays, line: int, family: int, until: float) -> float:
    """Returns for how long the family is on the line in the slots so far, if the last of them ends at `until`."""
    total = 0.0
    end = until
    for k in range(slots.used[line] - 1, -1, -1):
        if _holds(slots.families[line, k], family):
            total += end - slots.start[line, k]
        end = slots.start[line, k]
    return total


@inline
def _holds(mounted: Ints, family: int) -> bool:
    """Says whether the family is among the mounted ones."""
    lane = 0
    while mounted[lane] >= 0 and mounted[lane] != family:
        lane += 1
    return bool(mounted[lane] >= 0)


@private
def _fits_bins(plant: LinePlantArrays, line: int, mounted: Ints) -> bool:
    """Says whether the line has a bin for every component of the mounted families."""
    count = 0
    for word in range(plant.components.shape[1]):
        count += _bit_count(_component_bits(plant, mounted, word))
    return bool(count <= plant.bins[line])


@private
def _parts_swapped(plant: LinePlantArrays, before: Ints, after: Ints) -> int:
    """Returns how many chassis and components go on or come off in a changeover between two rows of families."""
    count = 1  # the chassis that comes on
    for family in before:
        count += family >= 0 and not _holds(after, family)
    for word in range(plant.components.shape[1]):
        count += _bit_count(_component_bits(plant, before, word) ^ _component_bits(plant, after, word))
    return count


@inline
def _component_bits(plant: LinePlantArrays, mounted: Ints, word: int) -> np.uint64:
    """Returns one word of the bit mask of the components that the mounted families need."""
    bits = np.uint64(0)
    for family in mounted:
        if family >= 0:
            bits |= plant.components[family, word]
    return bits


@inline
def _bit_count(bits: np.uint64) -> int:
    """Returns how many bits are set. LLVM recognises this loop, and compiles it to one instruction."""
    count = 0
    while bits:
        bits &= bits - np.uint64(1)
        count += 1
    return count
