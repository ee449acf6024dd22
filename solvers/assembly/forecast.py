"""Says what a schedule will bring: its times on mean durations, and its cost and completion times over samples."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.breakdowns import Breakdown, pack_breakdowns
from solvers.assembly.cost import Cost, cost_of
from solvers.assembly.data import ShopData
from solvers.assembly.graph import build_graph, sample_paths
from solvers.assembly.hedging import Unknowns, with_effective_durations
from solvers.assembly.mean_times import Timetable, mean_times
from solvers.assembly.problem import Problem
from solvers.assembly.sample_sizes import ROUGH, samples_within
from solvers.assembly.sampler import Sampler
from solvers.assembly.schedule import Schedule, to_schedule, to_solution, to_whole_solution
from solvers.assembly.simulation import Simulator
from solvers.assembly.solution import Solution
from solvers.budget import Budget


class Forecast(NamedTuple):
    """A forecast is what a schedule comes to over many samples of the durations.

    Attributes:
        cost: The mean cost.
        completions: When each order is complete, indexed `[order, sample]`. A certain problem has one sample.
    """

    cost: Cost
    completions: Floats


class Simulation(NamedTuple):
    """A simulation is what happened in each of several runs of a schedule.

    Attributes:
        cost: The mean cost of the runs.
        completions: When each order was complete, indexed `[order, sample]`.
        start: When each operation started, indexed `[operation, sample]`.
        end: When each operation ended, likewise.
    """

    cost: Cost
    completions: Floats
    start: Floats
    end: Floats


def timetable(problem: Problem, schedule: Schedule) -> Timetable:
    """Returns the starts and ends that a schedule gives if every operation takes its mean time.

    Args:
        problem: The problem that the schedule is for.
        schedule: The schedule. Only the operations that are running or in its sequence are timed.

    Raises:
        ValueError: The schedule does not fit the problem.
    """
    return mean_times(problem.data, to_solution(problem, schedule))


def forecast(
    problem: Problem, schedule: Schedule, samples: int | None = None, seed: int = 0, *, unknowns: Unknowns | None = None
) -> Forecast:
    """Returns a schedule's cost and completion times, on samples that no search has seen, whatever its seed.

    Args:
        problem: The problem that the schedule is for.
        schedule: A schedule with every operation.
        samples: How many samples to draw. The default is `usual_samples(problem)`.
        seed: The seed of the samples.
        unknowns: If given, the forecast is that for `allowing_for(problem, unknowns)`.

    Raises:
        ValueError: The schedule does not fit the problem, or leaves operations out.
    """
    data = with_effective_durations(problem.data, unknowns) if unknowns else problem.data
    solution = to_whole_solution(problem, schedule)
    durations = _fresh_durations(data, solution, samples or usual_samples(problem), seed)
    if schedule.by_release:
        paths = Simulator(data, solution, by_release=True).paths(solution.release, durations)
    else:
        paths = sample_paths(build_graph(data, solution), solution.release, durations)
    return Forecast(cost_of(data, paths), paths.end[data.order_ends].copy())


def simulate(
    problem: Problem,
    schedule: Schedule,
    samples: int = 100,
    seed: int = 0,
    *,
    arrivals: Floats | None = None,
    breakdowns: Iterable[Breakdown] = (),
) -> Simulation:
    """Runs a schedule on a simulated shop floor, where orders may arrive late and machines may break down.

    The floor keeps to the schedule's sequence, or dispatches by release if the schedule says so. Nothing is replanned.
    With neither arrivals nor breakdowns, the cost is that of `forecast` for the same samples and seed.

    Args:
        problem: The problem that the schedule is for.
        schedule: A schedule with every operation.
        samples: How many runs to make.
        seed: The seed of the durations.
        arrivals: When each order arrives in each run, indexed `[order, sample]`. Only running work is sooner.
        breakdowns: The breakdowns of all runs, in any order.

    Raises:
        ValueError: The schedule, the arrivals or a breakdown does not fit the problem.
    """
    data = problem.data
    if samples < 1:
        raise ValueError(f"a simulation needs at least 1 sample, not {samples}")
    if arrivals is not None:
        arrivals = np.array(arrivals, float, order="C")
        if arrivals.shape != (data.order_count, samples) or not np.isfinite(arrivals).all():
            raise ValueError(
                f"the arrivals need a finite time for each of {data.order_count} orders in {samples} samples"
            )
    table = pack_breakdowns(breakdowns, samples, data.resource_count)
    solution = to_whole_solution(problem, schedule)
    durations = np.empty((data.operation_count, samples))
    durations[:] = _fresh_durations(data, solution, samples, seed)  # If they are certain, one column fills all.
    paths = Simulator(data, solution, schedule.by_release).paths(solution.release, durations, arrivals, table)
    operations = slice(data.operation_count)
    return Simulation(cost_of(data, paths), paths.end[data.order_ends], paths.start[operations], paths.end[operations])


def dispatch_by_release(problem: Problem, schedule: Schedule) -> Schedule:
    """Returns the schedule in which a free machine takes the ready operation with the earliest release.

    Args:
        problem: The problem that the schedule is for.
        schedule: A schedule with every operation. Its machines, releases and frozen work are kept.

    Returns:
        A schedule with `by_release` set, whose sequence is what that rule gives on mean durations.
    """
    solution = to_whole_solution(problem, schedule)
    dispatched = Simulator(problem.data, solution, by_release=True).solution(solution.release)
    return to_schedule(problem.data, dispatched, by_release=True)


def usual_samples(problem: Problem, budget: Budget | None = None, times: float = 1.0) -> int:
    """Returns a number of samples that suits a problem's size, from 128 to 4,096.

    Args:
        problem: The problem that is to be sampled.
        budget: If it is less than about a second, there are fewer samples, since they would otherwise use it up.
        times: The budget counts as this many times as large.
    """
    return samples_within(len(problem.operations), budget, times)


def rough_samples(problem: Problem) -> int:
    """Returns a number of samples for `problem` that gives a rough forecast in a millisecond or two."""
    return ROUGH.samples(len(problem.operations))


def _fresh_durations(data: ShopData, solution: Solution, samples: int, seed: int) -> Floats:
    """Draws durations from a stream of random numbers that is apart from any that a search uses."""
    return Sampler(data, samples, np.random.SeedSequence(seed, spawn_key=(1,))).durations(solution.mode)
