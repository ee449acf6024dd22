"""Compiles every kernel ahead of the first real problem."""

from functools import cache

import numpy as np

from solvers.assembly.problem import Machine, Mode, Operation, Order, Problem, Target
from solvers.assembly.repair import repair
from solvers.assembly.solve import solve
from solvers.budget import Budget


@cache
def warm_up() -> None:
    """Takes some seconds on a first start, and a moment once numba's cache is filled."""
    first = Operation(0, [Mode(0, 1.0, 0.5)], service_level=0.5)
    second = Operation(0, [Mode(0, 1.0, 0.5)], after=[0])
    # The target is one that offsets alone miss, so that the adjustment has to shift.
    problem = Problem([Machine()], [Order(100.0, 1.0)], [first, second], [Target(0, 100.0, 0.99)])
    schedule = solve(problem, Budget(iterations=1)).schedule
    repair(problem, schedule, displaced=np.ones(2, bool))
