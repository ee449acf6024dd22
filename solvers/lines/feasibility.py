"""Checks whether a schedule from an earlier state of the shift can still be carried out as it is."""

from itertools import pairwise

import numpy as np

from solvers.lines.decoding import drop_unserved_shares
from solvers.lines.kernel_data import plant_arrays, slot_arrays
from solvers.lines.problem import MIN_STAY, Problem, Schedule, Slot


def is_feasible(problem: Problem, schedule: Schedule) -> bool:
    """Says whether every line's slots obey the rules, and serve every family that is sent to the line.

    It does not ask whether every family that has jobs is sent to a line.
    """
    plant = plant_arrays(problem)
    slots = slot_arrays(problem, schedule.slots)
    served_shares = schedule.shares.copy()
    for line, line_slots in enumerate(schedule.slots):
        if not _slots_obey_rules(problem, line, list(line_slots)):
            return False
        drop_unserved_shares(plant, slots, line, served_shares[line])
    return bool((served_shares == schedule.shares).all())


def _slots_obey_rules(problem: Problem, line: int, slots: list[Slot]) -> bool:
    """Says whether the slots begin with the line's fixed ones, and each later one has room and starts when it may."""
    fixed = list(problem.lines[line].fixed)
    if not slots or slots[: len(fixed)] != fixed:
        return False
    if not all(problem.has_room(line, slot.families) for slot in slots[len(fixed) :]):
        return False
    from_last_fixed = slots[max(0, len(fixed) - 1) :]
    return all(_may_change_over(problem, line, new.start, old.start) for old, new in pairwise(from_last_fixed))


def _may_change_over(problem: Problem, line: int, start: float, previous_start: float) -> bool:
    """Says whether a changeover may begin at `start`, if the slot before it begins at `previous_start`."""
    earliest = max(problem.opens[line], previous_start + problem.setup_time)
    leaves_min_stay = start + MIN_STAY * problem.setup_time <= problem.shift
    # A moment is in working time if an odd number of the windows' edges lie at or before it.
    is_working = np.searchsorted(problem.working[line].ravel(), start, "right") % 2 == 1
    return bool(start >= earliest and leaves_min_stay and is_working)
