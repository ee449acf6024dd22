"""What a schedule will bring."""

from typing import NamedTuple

import numpy as np

from solvers.assembly.cost import Cost, completions, price
from solvers.assembly.network import Timetable, mean_times, network, sample_paths
from solvers.assembly.problem import Problem
from solvers.assembly.sampler import Sampler, sample_size
from solvers.assembly.schedule import Schedule, adopt
from solvers.compiled import Floats


class Forecast(NamedTuple):
    cost: Cost
    #: When each order is complete: `[order, sample]`. If nothing is uncertain there is one sample.
    completions: Floats


def usual_samples(problem: Problem) -> int:
    return sample_size(problem, 2**20, 256, 4096)


def forecast(problem: Problem, schedule: Schedule, samples: int | None = None, seed: int = 0) -> Forecast:
    """Prices a whole schedule on samples that no search has seen, whatever its seed."""
    schedule = adopt(problem, schedule)
    if len(schedule.sequence) < len(problem.operations):
        raise ValueError("the schedule leaves operations out: repair it first")
    sampler = Sampler(problem, samples or usual_samples(problem), np.random.SeedSequence(seed, spawn_key=(1,)))
    paths = sample_paths(network(problem, schedule), schedule.release, sampler.durations(schedule.machine))
    complete = completions(problem.arrays, paths.end)
    return Forecast(price(problem.arrays, paths, complete), complete)


def timetable(problem: Problem, schedule: Schedule) -> Timetable:
    """Starts and ends on mean durations, for the operations that are running or in the sequence."""
    return mean_times(problem, adopt(problem, schedule))
