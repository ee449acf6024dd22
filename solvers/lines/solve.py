"""The front door."""

from collections.abc import Collection
from functools import cache
from itertools import pairwise

import numpy as np

from solvers.budget import Budget, Meter
from solvers.lines.assignment import assign
from solvers.lines.balanced import Annealer
from solvers.lines.design import Design, keep_served, schedule_of
from solvers.lines.floor import work
from solvers.lines.fluid import Result, evaluate
from solvers.lines.lanes import by_lanes
from solvers.lines.plant import plant_of, slots_of
from solvers.lines.problem import Family, Line, Problem, Schedule
from solvers.lines.subsets import by_subsets

PROCEDURES = "lanes", "subsets", "balanced"
#: Iterations for each family: of a repair, and of one annealing.
MENDING, ANNEALING = 1, 50
#: The most annealings, and the share of its cost that they must save to replace a workable start.
RESTARTS, WORTHWHILE = 8, 0.03


def solve(
    problem: Problem, budget: Budget, start: Schedule | None = None, procedure: str = "balanced", seed: int = 0
) -> Result:
    """Only `balanced` makes use of a start, which it keeps unless it finds something clearly better."""
    if procedure not in PROCEDURES:
        raise ValueError(f"no procedure {procedure!r}; use one of {', '.join(PROCEDURES)}")
    meter, rng = Meter(budget), np.random.default_rng(seed)
    if procedure == "balanced":
        schedule = _balanced(problem, meter, start, rng)
        if start is None and meter.iterations < _mending(problem):  # too few to have filled the lanes
            schedule = repair(problem, seed=seed).schedule
        return evaluate(problem, schedule, meter.iterations)
    # In a large plant, HiGHS may have no time to find a line for every family.
    quick, shares = repair(problem, start, seed=seed).schedule.shares, assign(problem, meter.part(0.85))
    shares = quick if shares is None or shares.sum() < quick.sum() - 0.5 else shares
    design = by_lanes(problem, shares, rng) if procedure == "lanes" else by_subsets(problem, shares, meter, rng)
    slots = slots_of(problem, [line.fixed for line in problem.lines])
    return evaluate(problem, schedule_of(problem, plant_of(problem), design, slots), meter.iterations)


def repair(problem: Problem, start: Schedule | None = None, given_up: Collection[int] = (), seed: int = 0) -> Result:
    """The start itself if it can still be carried out, and else what a few milliseconds make of it.

    It must have a line for every family that has jobs, but for those that are `given_up`.
    """
    unrouted = set(np.flatnonzero((problem.jobs > 0) & ~start.shares.any(axis=0))) if start else set()
    if start and unrouted <= set(given_up) and is_workable(problem, start):
        return evaluate(problem, start)
    annealer = Annealer(problem, Design.of(problem, start) if start else Design.blank(problem))
    annealer.run(Meter(Budget(iterations=_mending(problem))), np.random.default_rng(seed), hot=0)
    return evaluate(problem, annealer.schedule)


def is_workable(problem: Problem, schedule: Schedule) -> bool:
    plant, slots, served = plant_of(problem), slots_of(problem, schedule.slots), schedule.shares.copy()
    for line, own in enumerate(schedule.slots):
        fixed, new = list(problem.lines[line].fixed), own[len(problem.lines[line].fixed) :]
        changeovers = [*pairwise(own)][max(0, len(fixed) - 1) :]
        keep_served(plant, slots, line, served[line])
        if not (
            own
            and list(own[: len(fixed)]) == fixed
            and all(problem.has_room(line, slot.families) for slot in new)
            and all(b.start >= max(problem.opens[line], a.start + problem.setup_time) for a, b in changeovers)
            and all(b.start + 2 * problem.setup_time <= problem.shift for _, b in changeovers)
            and all(np.searchsorted(problem.working[line].ravel(), b.start, "right") % 2 for _, b in changeovers)
        ):
            return False
    return bool((served == schedule.shares).all())


def _mending(problem: Problem) -> int:
    return 8 + MENDING * len(problem.families)


def _balanced(problem: Problem, meter: Meter, start: Schedule | None, rng: np.random.Generator) -> Schedule:
    """Each annealing ends in another valley, so a few short ones beat a long one."""
    first = best = Annealer(problem, Design.of(problem, start) if start else Design.blank(problem))
    for _ in range(RESTARTS):
        annealer, part = Annealer(problem, first.design), meter.part(1, ANNEALING * len(problem.families))
        annealer.run(part, rng)
        meter.book(part)
        best = min(best, annealer, key=lambda one: one.value)
        if meter.spent:
            break
    if start and best.value > first.value - WORTHWHILE * first.cost and is_workable(problem, start):
        return start
    return best.schedule


@cache
def warm_up() -> None:
    """Compiles every kernel ahead of the first real problem."""
    problem = Problem(8, 0.1, [Line(1, 1, 1)], [Family("a", 1), Family("b", 1)])
    work(problem, solve(problem, Budget(iterations=10)).schedule, np.zeros(1, np.int64), np.zeros(1), np.zeros((1, 1)))
