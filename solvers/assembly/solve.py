"""The front door: a problem, a budget and the last schedule in; a better schedule out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from solvers.assembly.change import Baseline
from solvers.assembly.forecast import Forecast, forecast, usual_samples
from solvers.assembly.hedging import Unknowns, allowing_for, hedged, without_waiting_when_late
from solvers.assembly.network import Guard, mean_times
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import ready_to_catch_up
from solvers.assembly.papers import phases, random_search
from solvers.assembly.pasa import Pasa
from solvers.assembly.problem import Problem
from solvers.assembly.repair import repair
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.arena import Arena
from solvers.assembly.search.auto import auto
from solvers.assembly.service_levels import meet_service_levels
from solvers.assembly.working_ahead import working_ahead
from solvers.budget import Budget, Meter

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
#: Unless told otherwise, moving every operation costs this share of what the start is expected to cost.
WORTH_RESHUFFLING = 0.05
#: Of the budget, for a random search that PASA follows.
FIRST_PHASE = 0.75


@dataclass(frozen=True, eq=False)
class Result:
    problem: Problem
    schedule: Schedule
    #: PASA steps, hundreds of moves, and costings of a random search.
    iterations: int
    #: (iterations, objective) whenever the best schedule changed, on the search's own samples.
    progress: tuple[tuple[int, float], ...]

    @cached_property
    def forecast(self) -> Forecast:
        """Its cost and completion times, on fresh samples."""
        return forecast(self.problem, self.schedule)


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
) -> Result:
    """Improves on `start`, around its frozen work.

    `auto` charges `change_cost` for each operation that it moves from the `baseline`, by default that of `start`.
    With `unknowns`, the schedule is hedged against them.
    """
    if method not in get_args(Method) or workers < 1:
        raise ValueError(f"the method must be one of {', '.join(get_args(Method))}, with at least 1 worker")
    meter, progress = Meter(budget or Budget()), list[tuple[int, float]]()
    schedule = repair(problem, start, seed=seed)
    warm = start is not None and not start.frozen[start.sequence].all()
    if not schedule.frozen.all():
        repaired, searched = schedule, hedged(problem, schedule, unknowns) if unknowns else problem
        objective = Objective(searched, usual_samples(problem, budget), seed)
        if method == "auto" and start is not None and warm:
            usual = WORTH_RESHUFFLING * objective.cost(schedule).expected / len(problem.operations)
            objective.charge_for_change(
                baseline or Baseline.of(problem, start), usual if change_cost is None else change_cost
            )
        for found, value in _search(method, objective, schedule, warm, meter, seed, workers):
            schedule = found
            if not progress or value != progress[-1][1]:
                progress.append((meter.iterations, value))
        timed = method.endswith(("auto", "pasa")) and not meter.interrupted
        schedule = ready_to_catch_up(objective, schedule) if timed else schedule
        if unknowns and not schedule.by_release:
            guard = Guard(problem, repaired)
            schedule = guard.sound(schedule) or repaired
            if timed:
                schedule = _finish_hedge(searched, schedule, unknowns, guard, usual_samples(problem, budget, 2), seed)
        elif timed:
            schedule = meet_service_levels(objective, schedule)
    slots = np.column_stack(mean_times(problem, schedule)[:2])
    schedule = replace(schedule, slots=slots, by_release=method.endswith("one-phase"))
    return Result(problem, schedule, meter.iterations, tuple(progress))


def _finish_hedge(
    searched: Problem, schedule: Schedule, unknowns: Unknowns, guard: Guard, samples: int, seed: int
) -> Schedule:
    """Targets come last, and on the durations that a forecast will have."""
    problem = guard.problem
    if np.any(unknowns.load):
        schedule = without_waiting_when_late(searched, schedule)
        schedule = guard.sound(working_ahead(problem, schedule, unknowns)) or schedule
    if problem.targets or problem.arrays.service_level.any():
        likely = Objective(allowing_for(problem, unknowns), samples, seed)
        schedule = guard.sound(meet_service_levels(likely, schedule)) or schedule
    return schedule


def _search(
    method: Method, objective: Objective, start: Schedule, warm: bool, meter: Meter, seed: int, workers: int
) -> Iterator[tuple[Schedule, float]]:
    """Each schedule that is the best so far, with its objective."""
    if method == "auto":
        yield from ((leader.best, leader.value) for leader in auto(Arena(objective, start, seed, workers), meter))
        return
    search = random_search.evolution if method.startswith("evolution") else random_search.annealing
    if method.endswith("one-phase"):
        schedule = replace(phases.on_samples(objective, start, search, meter, seed, warm), by_release=True)
    elif method.startswith(("annealing", "evolution")):
        first = start if warm else phases.loading(objective, start)
        schedule = phases.on_means(objective, first, search, part := meter.part(FIRST_PHASE), seed)
        meter.book(part)
    else:
        schedule = phases.best_twkcp(objective, start) if method == "twkcp" else phases.loading(objective, start)
    if not schedule.by_release:
        schedule = repair(objective.problem, schedule, seed=seed)  # which holds the pins
    yield schedule, objective(schedule)
    runner = Pasa(objective, schedule, seed) if method.endswith("pasa") else None
    while runner and not runner.converged and not meter.spent:
        runner.improve(meter)
        yield runner.best, runner.value
