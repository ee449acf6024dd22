"""The front door: a problem, a budget and the last schedule in; a better schedule out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.assembly.forecast import Forecast, forecast, usual_samples
from solvers.assembly.loading import backward_loading
from solvers.assembly.network import mean_times, within_bounds
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import just_in_time, ready_to_catch_up
from solvers.assembly.pasa import Pasa
from solvers.assembly.problem import Problem
from solvers.assembly.repair import BUFFER, push_in, repair
from solvers.assembly.schedule import Schedule
from solvers.assembly.service_levels import meet_service_levels
from solvers.budget import Budget, Meter

#: The standard deviations over the mean at which sequences are loaded and releases first set.
BUFFERS = (BUFFER, 1.0, 0.0)
#: Another sequence reshuffles the floor, so it must save this share of the cost to replace the stored one.
WORTH_RESHUFFLING = 0.02
#: Rounds of PASA after each of which the dearest sequence drops out.
HEAT = 2
#: The most orders that are tried in front of the others.
EXPEDITED = 8


@dataclass(frozen=True, eq=False)
class Result:
    problem: Problem
    schedule: Schedule
    #: PASA steps, over all the sequences that were tried.
    iterations: int
    #: (iterations, objective) whenever the best schedule changed, on the search's own samples.
    progress: tuple[tuple[int, float], ...]

    @cached_property
    def forecast(self) -> Forecast:
        """Its cost and completion times, on fresh samples."""
        return forecast(self.problem, self.schedule)


def solve(problem: Problem, budget: Budget | None = None, start: Schedule | None = None, seed: int = 0) -> Result:
    """Races the sequence of `start` against fresh loadings around its frozen work, each under PASA."""
    meter = Meter(budget or Budget())
    schedule = repair(problem, start, seed=seed)
    progress: list[tuple[int, float]] = []
    if not schedule.frozen.all():
        objective = Objective(problem, usual_samples(problem), seed)
        warm = start is not None and not start.frozen[start.sequence].all()
        for leader in _race(objective, schedule, warm, meter, seed):
            if not progress or leader.value != progress[-1][1]:
                progress.append((meter.iterations, leader.value))
            schedule = leader.best
        schedule = meet_service_levels(objective, ready_to_catch_up(objective, schedule))
    slots = np.column_stack(mean_times(problem, schedule)[:2])
    return Result(problem, replace(schedule, slots=slots), meter.iterations, tuple(progress))


def _race(objective: Objective, stored: Schedule, warm: bool, meter: Meter, seed: int) -> Iterator[Pasa]:
    """Yields the leader after every round. The stored sequence runs first, in case the budget is short."""

    def standing(runner: Pasa) -> float:
        return runner.value * (1 - WORTH_RESHUFFLING if warm and runner is incumbent else 1)

    def enter(schedule: Schedule) -> Pasa:
        """With its own releases, the stored ones or plain offsets, whichever are best."""
        timings = [within_bounds(objective.problem, schedule, stored.release), schedule]
        timings += (just_in_time(objective.problem, schedule, buffer) for buffer in BUFFERS)
        return Pasa(objective, min(timings, key=objective), seed)

    def heat(runner: Pasa) -> Iterator[Pasa]:
        yield min(field, key=standing)
        for _ in range(HEAT):
            if not runner.converged:
                runner.improve(meter)
                yield min(field, key=standing)

    incumbent = enter(stored)
    field = [incumbent]
    yield from heat(incumbent)
    for buffer in BUFFERS if objective.sampler.samples > 1 else BUFFERS[:1]:
        if not meter.spent and incumbent.value > 0 and (warm or buffer != BUFFER):
            field.append(enter(backward_loading(objective.problem, stored.only(stored.frozen), buffer)))
            yield from heat(field[-1])
    if expedited := _expedited(objective, min(field, key=standing).best, meter):
        field.append(enter(expedited))
        yield from heat(field[-1])
    while not meter.spent and not all(runner.converged for runner in field):
        if len(field) > 1:
            field.remove(max(field, key=standing))
        for runner in field:
            yield from heat(runner)


def _expedited(objective: Objective, schedule: Schedule, meter: Meter) -> Schedule | None:
    """Loading goes by dates alone, so the orders that pay most for being late are each tried in front."""
    problem, best, lowest = objective.problem, None, objective(schedule)
    paid = objective.lateness(schedule)
    for order in np.argsort(-paid, kind="stable")[:EXPEDITED]:
        if paid[order] <= 0 or meter.spent:
            break
        loose = (problem.arrays.order == order) & ~schedule.frozen
        trial = push_in(problem, best or schedule, loose, first=True)
        if (value := objective(trial)) < lowest:
            best, lowest = trial, value
    return best
