"""Runs single stages of the assembly solver."""

from collections.abc import Callable
from typing import NamedTuple

from solvers import Budget, Floats
from solvers.assembly import PaperParameters, Problem, Schedule, repair, usual_samples
from solvers.assembly.objective import Objective
from solvers.assembly.papers import methods, random_search
from solvers.assembly.pasa import Pasa
from solvers.assembly.schedule import to_schedule, to_solution
from solvers.budget import Meter

#: The random searches that can come before PASA, by the word with which their methods' names begin.
RANDOM_SEARCHES = {"annealing": random_search.annealing, "evolution": random_search.evolution}


class PasaStepper(NamedTuple):
    """PASA's compiled step, ready to be timed."""

    #: Takes that many steps.
    take_steps: Callable[[int], object]
    #: `[operation, sample]`: as many sampled durations as one step works on.
    durations: Floats


def improve_with_pasa(problem: Problem, schedule: Schedule) -> Schedule:
    """Returns the schedule with the releases on which PASA converges. Its machines and its sequence stay."""
    pasa = Pasa(Objective(problem.data, usual_samples(problem), seed=0), to_solution(problem, schedule), seed=0)
    while not pasa.converged:
        pasa.improve(Meter(Budget()))
    return to_schedule(problem.data, pasa.best)


def first_phase_alone(problem: Problem, search: str, seconds: float) -> Schedule:
    """Returns what one of `RANDOM_SEARCHES` would hand to PASA, in its share of a budget of that many seconds."""
    objective = Objective(problem.data, 16, seed=0)  # few samples will do, as this phase works on mean durations
    loaded = methods.loading(objective, to_solution(problem, repair(problem)))
    meter = Meter(Budget(PaperParameters().first_phase_share * seconds))
    return to_schedule(problem.data, methods.search_on_means(objective, loaded, RANDOM_SEARCHES[search], meter, seed=0))


def pasa_stepper(problem: Problem, schedule: Schedule, samples: int) -> PasaStepper:
    """Sets PASA up on the schedule so that each step works on that many samples, out of a pool of twice as many."""
    objective = Objective(problem.data, 2 * samples, seed=0)
    solution = to_solution(problem, schedule)
    pasa = Pasa(objective, solution, seed=0, batch=samples)
    return PasaStepper(pasa.take_steps, objective.durations(solution.mode)[:, :samples].copy())
