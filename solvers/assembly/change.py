"""How much a schedule reshuffles the floor."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.problem import Problem
from solvers.assembly.schedule import Schedule


class Baseline(NamedTuple):
    """The plan that the floor knows, by operation."""

    #: -1 for an operation that it does not have.
    machine: Ints
    #: Or anything else that rises along each machine's sequence.
    start: Floats

    @classmethod
    def of(cls, problem: Problem, schedule: Schedule) -> "Baseline":
        """A schedule's own, as far as it goes."""
        start = np.zeros(len(problem.operations))
        start[schedule.sequence] = np.arange(len(schedule.sequence))
        return cls(np.where(schedule.placed, schedule.machine, -1), start)

    @classmethod
    def of_nothing(cls, problem: Problem) -> "Baseline":
        return cls(np.full(len(problem.operations), -1), np.zeros(len(problem.operations)))


def moved(problem: Problem, schedule: Schedule, baseline: Baseline) -> Bools:
    """The operations that have another machine, or now come right after one that they were to come before.

    New work is looked past, so putting it in between moves nothing.
    """
    known = (baseline.machine >= 0) & ~problem.arrays.running
    stays = known & (schedule.machine == baseline.machine)
    queued = schedule.sequence[(stays & ~problem.arrays.unlimited[schedule.machine])[schedule.sequence]]
    queued = queued[np.argsort(schedule.machine[queued], kind="stable")]
    result: Bools = known & ~stays
    result[queued[1:]] = (np.diff(schedule.machine[queued]) == 0) & (np.diff(baseline.start[queued]) < 0)
    return result
