"""Counts how much a schedule reshuffles the plan that the shop floor knows."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.data import ShopData
from solvers.assembly.problem import Problem
from solvers.assembly.schedule import Schedule


class Baseline(NamedTuple):
    """A baseline is the plan that the shop floor knows, against which change is counted.

    Attributes:
        machine: For each operation, its machine in that plan, or -1 if the plan does not have it.
        start: For each operation, its start in that plan, or anything else that rises along each machine's sequence.
    """

    machine: Ints
    start: Floats

    @classmethod
    def of(cls, problem: Problem, schedule: Schedule) -> "Baseline":
        """Returns the baseline that has the operations which `schedule` places for `problem`, where it places them."""
        start = np.zeros(len(problem.operations))
        start[schedule.sequence] = np.arange(len(schedule.sequence))
        return cls(np.where(schedule.placed, schedule.machine, -1), start)

    @classmethod
    def of_nothing(cls, problem: Problem) -> "Baseline":
        """Returns a baseline that has none of the problem's operations, so that no schedule moves any."""
        return empty_baseline(len(problem.operations))


def empty_baseline(operations: int) -> Baseline:
    """Returns a baseline that has none of that many operations."""
    return Baseline(np.full(operations, -1), np.zeros(operations))


def moved(problem: Problem, schedule: Schedule, baseline: Baseline) -> Bools:
    """Says for each operation whether the schedule moves it.

    An operation is moved if it has another machine than in the baseline, or comes right after one that it was to come
    before. Operations that are new to a machine are looked past, so putting work in between moves nothing.

    Args:
        problem: The problem that both plans are for.
        schedule: The new plan.
        baseline: The plan that the shop floor knows.
    """
    return moved_operations(problem.data, schedule.sequence, schedule.machine, baseline)


def moved_operations(data: ShopData, sequence: Ints, machine: Ints, baseline: Baseline) -> Bools:
    """Does what `moved` does, for a sequence and each operation's machine."""
    is_known = (baseline.machine >= 0) & ~data.operations.running
    stays = is_known & (machine == baseline.machine)
    queued = sequence[(stays & ~data.unlimited[machine])[sequence]]
    queued = queued[np.argsort(machine[queued], kind="stable")]
    is_moved: Bools = is_known & ~stays
    is_moved[queued[1:]] = (np.diff(machine[queued]) == 0) & (np.diff(baseline.start[queued]) < 0)
    return is_moved
