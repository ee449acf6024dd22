"""The default method: annealing finds sequences, PASA times them, and common samples choose among them."""

from collections.abc import Iterator

import numpy as np

from solvers.assembly.loading import backward_loading
from solvers.assembly.network import within_bounds
from solvers.assembly.offsets import just_in_time
from solvers.assembly.pasa import Pasa
from solvers.assembly.repair import BUFFER, push_in
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.annealing import LARGE
from solvers.assembly.search.arena import Arena
from solvers.assembly.search.sprint import by_sprint
from solvers.assembly.search.trials import by_trials
from solvers.assembly.search.zones import by_zones
from solvers.budget import Meter

#: The most orders that are tried in front of the others.
EXPEDITED = 8
#: Below this effort, a warm start has no time for more than one trial.
HURRIED = 1.0


def auto(arena: Arena, meter: Meter) -> Iterator[Pasa]:
    """Yields the best so far, which is never worse than the start. That is timed first, in case the budget is short."""
    hurried = arena.is_warm and arena.size <= LARGE and arena.effort(meter) < HURRIED
    leader = Pasa(arena.objective, arena.start, arena.seed) if hurried else arena.enter(arena.start, meter, 0.1)
    yield leader
    if leader.value > 0 and not meter.spent:
        begin = leader.best if hurried else _beginning(arena, leader, meter)
        rivals = [] if begin is leader.best else [arena.enter(begin, meter, 0.05)]
        if hurried:
            rivals += by_sprint(arena, begin, meter)
        elif arena.size <= LARGE:
            rivals += by_trials(arena, begin, leader.value, meter)
        elif not meter.spent:
            rivals += by_zones(arena, begin, meter)
        best = min(rivals, key=lambda runner: runner.value, default=leader)
        yield (leader := best if best.value < leader.value * (1 - 1e-9) else leader)
    while not leader.converged and not meter.spent:
        leader.improve(meter)
        yield leader


def _beginning(arena: Arena, leader: Pasa, meter: Meter) -> Schedule:
    """The start or a fresh loading, and perhaps with the orders that pay most for being late in front."""
    objective, problem, frozen, part = arena.objective, arena.problem, arena.start.frozen, meter.part(0.1)
    best, lowest = leader.best, leader.value

    def trials() -> Iterator[Schedule]:
        if arena.is_warm:
            yield just_in_time(problem, backward_loading(problem, arena.start.only(frozen), BUFFER), BUFFER)
        if arena.size > LARGE or arena.effort(meter) < 0.2:  # or else annealing will do that, and better
            paid = objective.lateness(best)
            for order in np.argsort(-paid, kind="stable")[: min(EXPEDITED, np.count_nonzero(paid))]:
                trial = push_in(problem, best, (problem.arrays.order == order) & ~frozen, first=True)
                yield within_bounds(problem, trial, trial.release)

    for trial in trials():
        if (value := objective(trial)) < lowest and arena.sound(trial):
            best, lowest = trial, value
        if part.spent:
            break
    return best
