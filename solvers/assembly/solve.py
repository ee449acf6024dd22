"""Takes a problem, a budget and the last schedule, and gives a better schedule."""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from solvers.assembly.change import Baseline
from solvers.assembly.data import ShopData
from solvers.assembly.fixed_work import FixedWorkGuard
from solvers.assembly.hedging import Unknowns, hedged, with_effective_durations, without_waiting_when_late
from solvers.assembly.mean_times import mean_times
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import ready_to_catch_up
from solvers.assembly.papers.methods import paper_method
from solvers.assembly.parameters import DEFAULTS, Parameters
from solvers.assembly.problem import Problem
from solvers.assembly.repair import repair_solution
from solvers.assembly.result import Result
from solvers.assembly.sample_sizes import samples_within
from solvers.assembly.schedule import Schedule, to_schedule, to_solution
from solvers.assembly.search.auto import auto
from solvers.assembly.search.context import SearchContext
from solvers.assembly.service_levels import meet_service_levels
from solvers.assembly.solution import Solution
from solvers.assembly.working_ahead import working_ahead
from solvers.budget import Budget, Meter

#: The names of the methods. All but `auto` are those of Earl, Song and Hicks.
Method = Literal[
    "auto",
    "twkcp",
    "loading",
    "loading-pasa",
    "annealing-pasa",
    "evolution-pasa",
    "annealing-one-phase",
    "evolution-one-phase",
]


def solve(
    problem: Problem,
    budget: Budget | None = None,
    start: Schedule | None = None,
    seed: int = 0,
    *,
    method: Method = "auto",
    baseline: Baseline | None = None,
    change_cost: float | None = None,
    workers: int = 2,
    unknowns: Unknowns | None = None,
    parameters: Parameters | None = None,
) -> Result:
    """Searches for the machines, sequence and release times with the lowest expected cost.

    Args:
        problem: What is to be scheduled.
        budget: When to stop. With none, the search ends once it has converged.
        start: A schedule to improve on, which may leave operations out. Its frozen work stays as it is.
        seed: The seed of all random choices. With a budget of iterations alone, equal seeds give equal results.
        method: How to search. The default anneals sequences and times them with PASA.
        baseline: The plan that the shop floor knows, by default that of `start`. Only `auto` reads it, and only if
            `start` has work that is not frozen.
        change_cost: What `auto` charges for each operation that it moves from the baseline. By default, moving all
            would cost 5 % of what the start is expected to cost.
        workers: The number of threads on which `auto` searches. The result depends on it.
        unknowns: Orders to come, breakdowns and errors in the durations, against which the schedule is then hedged.
        parameters: The tuning, or None for the defaults.

    Returns:
        The schedule, with its forecast and a summary.

    Raises:
        ValueError: The method is unknown, there is no worker, or `start` or `unknowns` does not fit the problem.
    """
    if method not in get_args(Method) or workers < 1:
        raise ValueError(f"the method must be one of {', '.join(get_args(Method))}, with at least 1 worker")
    data = problem.data
    parameters = parameters or DEFAULTS
    meter = Meter(budget or Budget())
    given = to_solution(problem, start)
    solution = repair_solution(data, given, start.slots if start else None, None, seed, parameters) or given
    by_release = method.endswith("one-phase")
    progress: list[tuple[int, float]] = []

    if not solution.frozen.all():
        repaired = solution
        searched = hedged(data, repaired, unknowns, parameters.hedge) if unknowns else data
        objective = Objective(searched, samples_within(data.operation_count, budget), seed, parameters)
        is_warm = start is not None and not start.frozen[start.sequence].all()
        if method == "auto" and start and is_warm:
            if change_cost is None:
                change_cost = (
                    parameters.penalties.reshuffling * objective.cost(repaired).expected / data.operation_count
                )
            objective.charge_for_change(baseline or Baseline.of(problem, start), change_cost)

        for best, value in _search(method, objective, repaired, is_warm, meter, seed, workers):
            solution = best
            if not progress or value != progress[-1][1]:
                progress.append((meter.iterations, value))

        # The releases of the other methods stay as their papers define them.
        adjusts_releases = method.endswith(("auto", "pasa")) and not meter.interrupted
        if adjusts_releases:
            solution = ready_to_catch_up(objective, solution)
        if unknowns and not by_release:
            guard = FixedWorkGuard(data, repaired)
            solution = guard.admit(solution) or repaired
            if adjusts_releases:
                samples = samples_within(data.operation_count, budget, times=2)
                solution = _finish_hedge(data, objective, solution, unknowns, guard, samples, seed)
        elif adjusts_releases:
            solution = meet_service_levels(objective, solution)

    times = mean_times(data, solution)
    schedule = to_schedule(data, solution, np.column_stack((times.start, times.end)), by_release)
    return Result(problem, schedule, meter.iterations, tuple(progress))


def _search(
    method: Method, objective: Objective, start: Solution, is_warm: bool, meter: Meter, seed: int, workers: int
) -> Iterator[tuple[Solution, float]]:
    """Yields the best solution so far, with its value, as the method goes on."""
    if method != "auto":
        return paper_method(method, objective, start, is_warm, meter, seed)
    return ((leader.best, leader.value) for leader in auto(SearchContext(objective, start, seed, workers), meter))


def _finish_hedge(
    data: ShopData,
    searched: Objective,
    solution: Solution,
    unknowns: Unknowns,
    guard: FixedWorkGuard,
    samples: int,
    seed: int,
) -> Solution:
    """Lets idle machines work ahead, and then meets the targets, on the durations that a forecast will have."""
    if np.any(unknowns.load):
        solution = without_waiting_when_late(searched.data, solution)
        solution = guard.admit(working_ahead(data, solution, unknowns, searched.parameters.hedge)) or solution
    if len(data.targets.order) or data.operations.service_level.any():
        likely = Objective(with_effective_durations(data, unknowns), samples, seed, searched.parameters)
        solution = guard.admit(meet_service_levels(likely, solution)) or solution
    return solution
