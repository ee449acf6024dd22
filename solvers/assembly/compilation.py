"""Compiles every kernel ahead of the first real problem."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from solvers import kernel_cache
from solvers.assembly.binding import readiness
from solvers.assembly.calendar import ROUND_THE_CLOCK, run_from
from solvers.assembly.elements import Machine, Mode, Operation, Order, Target
from solvers.assembly.forecast import timetable
from solvers.assembly.graph import mean
from solvers.assembly.objective import Objective
from solvers.assembly.problem import Problem
from solvers.assembly.repair import repair
from solvers.assembly.search.annealing import Annealer
from solvers.assembly.search.surrogate import Buffers, DeterministicSurrogate
from solvers.assembly.solution import Solution
from solvers.assembly.solve import solve
from solvers.budget import Budget, Meter


@cache
def warm_up() -> None:
    """Compiles the solver, or loads it from the cache on disk, so that the first call to `solve` keeps its budget.

    Loading takes a second or so. Compiling takes up to a minute, in which a second process does the annealer's part.
    """
    mean(np.ones(1))
    with ExitStack() as stack:
        if cast(Any, mean).stats.cache_misses and kernel_cache.is_writable():
            with suppress(OSError):
                stack.enter_context(_start_helper())
        problem = _small_problem()
        schedule = solve(problem, Budget(iterations=20), method="annealing-pasa").schedule
        solve(problem, Budget(iterations=0))
        repair(problem, schedule, displaced=np.ones(2, bool))
        readiness(problem, schedule, timetable(problem, schedule))
        run_from(problem.calendars, ROUND_THE_CLOCK, 0.0, 0.0)
    _anneal()


def _start_helper() -> subprocess.Popen[bytes]:
    """Starts a process that runs this module, and so writes the annealer's kernels to the cache."""
    quiet = subprocess.DEVNULL
    root = Path(__file__).parents[2]
    return subprocess.Popen([sys.executable, "-m", __name__], cwd=root, stdin=quiet, stdout=quiet, stderr=quiet)


def _small_problem() -> Problem:
    first = Operation(0, [Mode(0, 1.0, 0.5)], service_level=0.5)
    second = Operation(0, [Mode(0, 1.0, 0.5)], after=[0])
    # Offsets alone miss this target, so that the adjustment to service levels has something to shift.
    return Problem([Machine()], [Order(100.0, 1.0)], [first, second], [Target(0, 100.0, 0.99)])


def _anneal() -> None:
    data = _small_problem().data
    solution = Solution(np.arange(2), data.first_modes, data.first_units, np.zeros(2), np.zeros(2, bool))
    surrogate = DeterministicSurrogate(Objective(data, 16, 0), solution, Buffers(0, 0))
    annealer = Annealer(surrogate, solution, np.random.default_rng(0))
    annealer.run(Meter(Budget(iterations=1)), annealer.cooling(1))


if __name__ == "__main__":
    _anneal()
