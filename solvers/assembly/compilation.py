"""Compiles every kernel ahead of the first real problem."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from solvers import kernel_cache
from solvers.assembly.calendar import run_from
from solvers.assembly.cost import mean
from solvers.assembly.objective import Objective
from solvers.assembly.problem import Machine, Mode, Operation, Order, Problem, Target
from solvers.assembly.repair import repair
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.annealing import Annealer
from solvers.assembly.search.model import Buffers, Model
from solvers.assembly.solve import solve
from solvers.budget import Budget, Meter


def _problem() -> Problem:
    first = Operation(0, [Mode(0, 1.0, 0.5)], service_level=0.5)
    second = Operation(0, [Mode(0, 1.0, 0.5)], after=[0])
    # The target is one that offsets alone miss, so that the adjustment has to shift.
    return Problem([Machine()], [Order(100.0, 1.0)], [first, second], [Target(0, 100.0, 0.99)])


def _anneal() -> None:
    schedule = Schedule(np.arange(2), np.zeros(2, np.int64), np.zeros(2), np.zeros(2, bool))
    annealer = Annealer(
        Model(Objective(_problem(), 16, 0), schedule, Buffers(0, 0)), schedule, np.random.default_rng(0)
    )
    annealer.run(Meter(Budget(iterations=1)), annealer.cooling(1))


@cache
def warm_up() -> None:
    """Takes a moment once the kernel cache is filled. If it is not, a second process helps to fill it."""
    mean(np.ones(1))
    with ExitStack() as stack:
        if cast(Any, mean).stats.cache_misses and kernel_cache.is_writable():
            with suppress(OSError):
                command, quiet = [sys.executable, "-m", __name__], subprocess.DEVNULL
                helper = subprocess.Popen(
                    command, cwd=Path(__file__).parents[2], stdin=quiet, stdout=quiet, stderr=quiet
                )
                stack.enter_context(helper)
        problem = _problem()
        schedule = solve(problem, Budget(iterations=20), method="annealing-pasa").schedule
        solve(problem, Budget(iterations=0))
        run_from(problem.calendars, 0, 0.0, 0.0)
        repair(problem, schedule, displaced=np.ones(2, bool))
    _anneal()


if __name__ == "__main__":
    _anneal()
