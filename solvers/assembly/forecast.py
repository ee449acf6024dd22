"""What a schedule will bring."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.cost import Cost, completions, price
from solvers.assembly.dispatching import Dispatcher
from solvers.assembly.network import Timetable, mean_times, network, sample_paths
from solvers.assembly.problem import Problem
from solvers.assembly.sampler import Sampler, sample_size
from solvers.assembly.schedule import Schedule, adopt
from solvers.budget import Budget


class Forecast(NamedTuple):
    cost: Cost
    #: When each order is complete: `[order, sample]`. If nothing is uncertain there is one sample.
    completions: Floats


def usual_samples(problem: Problem, budget: Budget | None = None, times: float = 1.0) -> int:
    """Fewer for a search of less than a second or so, which would otherwise spend all its time on them."""
    limits = (budget.seconds, None if budget.iterations is None else budget.iterations / 600) if budget else ()
    share = float(np.clip(times * min((limit for limit in limits if limit is not None), default=1), 1 / 16, 1))
    return sample_size(problem, int(2**20 * share), 128, int(4096 * min(1, 2 * share)))


def forecast(problem: Problem, schedule: Schedule, samples: int | None = None, seed: int = 0) -> Forecast:
    """Prices a whole schedule on samples that no search has seen, whatever its seed."""
    schedule = adopt(problem, schedule)
    if len(schedule.sequence) < len(problem.operations):
        raise ValueError("the schedule leaves operations out: repair it first")
    sampler = Sampler(problem, samples or usual_samples(problem), np.random.SeedSequence(seed, spawn_key=(1,)))
    durations = sampler.durations(schedule.machine)
    if schedule.by_release:
        paths = Dispatcher(problem, schedule).paths(schedule.release, durations)
    else:
        paths = sample_paths(network(problem, schedule), schedule.release, durations)
    complete = completions(problem.arrays, paths.end)
    return Forecast(price(problem.arrays, paths, complete), complete)


def timetable(problem: Problem, schedule: Schedule) -> Timetable:
    """Starts and ends on mean durations, for the operations that are running or in the sequence."""
    return mean_times(problem, adopt(problem, schedule))
