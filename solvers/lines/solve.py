"""Provides the entry points: `solve` plans a shift by one of three procedures, and `repair` mends a schedule."""

from collections.abc import Collection
from functools import cache

import numpy as np

from solvers.arrays import Floats
from solvers.budget import Budget, Meter
from solvers.lines.assignment import assign
from solvers.lines.balanced import Annealer, solve_balanced
from solvers.lines.decoding import decode
from solvers.lines.encoding import ScheduleEncoding
from solvers.lines.feasibility import is_feasible
from solvers.lines.fluid import evaluate
from solvers.lines.job_simulation import work
from solvers.lines.kernel_data import fixed_slot_arrays, plant_arrays
from solvers.lines.lanes import sequence_by_lanes
from solvers.lines.parameters import Parameters
from solvers.lines.problem import Family, Line, Problem, Schedule
from solvers.lines.result import Result
from solvers.lines.subsets import sequence_by_subsets

#: These are the names that `solve` takes as its `method`.
PROCEDURES = "lanes", "subsets", "balanced"
DEFAULT_PROCEDURE = "balanced"


def solve(
    problem: Problem,
    budget: Budget | None = None,
    start: Schedule | None = None,
    procedure: str | None = None,
    seed: int = 0,
    *,
    method: str | None = None,
    parameters: Parameters | None = None,
) -> Result:
    """Plans the rest of the shift, and returns a feasible schedule with its expected cost.

    Args:
        problem: The shift to plan.
        budget: When to stop at the latest. Without a limit, the search ends after the runs, rounds and nodes that
            `parameters` allow. Even a budget of 0 gives a schedule, which takes a few milliseconds.
        start: An earlier schedule for this shift. `balanced` searches from it, and returns it unchanged if it is
            feasible and nothing clearly better is found. The other procedures start from nothing, and use its shares
            only if their own assignment finds a line for fewer families.
        procedure: Another name for `method`, which may also be given by position.
        seed: The seed of the random numbers. Equal seeds give equal results, unless the budget limits the time.
        method: One of `PROCEDURES`. "balanced", the default, anneals lines, sequences and times together for the least
            cost. "lanes" and "subsets" are Heath and Morrice's Procedures 1 and 2. Both first assign families to lines;
            "lanes" then sequences them by demand, and "subsets" for the fewest swaps.
        parameters: The tuning of the search. None means the defaults.

    Returns:
        The schedule and its figures. A family for which no line has time gets no share, and its jobs are left.

    Raises:
        ValueError: If the method is unknown, or `method` and `procedure` name different ones.
    """
    method = _chosen_method(method, procedure)
    parameters = parameters or Parameters()
    meter = Meter(budget or Budget())
    rng = np.random.default_rng(seed)
    if method == "balanced":
        schedule = solve_balanced(problem, meter, start, rng, parameters)
        # With fewer iterations than a repair takes, the annealer may not even have filled the lanes.
        if start is None and meter.iterations < _repair_iterations(problem, parameters):
            schedule = repair(problem, seed=seed, parameters=parameters).schedule
    else:
        shares = _assigned_shares(problem, meter, start, seed, parameters)
        if method == "lanes":
            encoding = sequence_by_lanes(problem, shares, rng, parameters)
        else:
            encoding = sequence_by_subsets(problem, shares, meter, rng, parameters)
        schedule = decode(problem, plant_arrays(problem), encoding, fixed_slot_arrays(problem))
    return evaluate(problem, schedule, meter.iterations)


def repair(
    problem: Problem,
    start: Schedule | None = None,
    given_up: Collection[int] = (),
    seed: int = 0,
    *,
    parameters: Parameters | None = None,
) -> Result:
    """Returns a feasible schedule within a few milliseconds, which is `start` itself if that needs no change.

    A start needs no change if it can still be carried out, and has a line for every family with jobs. Otherwise it is
    made feasible, and improved by a short search that accepts only gains.

    Args:
        problem: The shift as it is now.
        start: An earlier schedule for this shift. With None, a schedule is built from nothing.
        given_up: The families that `start` may leave without a line, because they have been deferred already.
        seed: The seed of the search's random numbers.
        parameters: The tuning of the search. None means the defaults.

    Returns:
        The schedule and its figures.
    """
    if start is not None:
        without_line = np.flatnonzero((problem.jobs > 0) & ~start.shares.any(axis=0))
        if set(without_line) <= set(given_up) and is_feasible(problem, start):
            return evaluate(problem, start)
    parameters = parameters or Parameters()
    annealer = Annealer(problem, ScheduleEncoding.from_schedule(problem, start), parameters)
    meter = Meter(Budget(iterations=_repair_iterations(problem, parameters)))
    annealer.descend(meter, np.random.default_rng(seed))
    return evaluate(problem, annealer.schedule)


@cache
def warm_up() -> None:
    """Compiles every kernel, or loads it from disk, so that this does not use up the first real problem's budget."""
    families = [Family(components="a", demand=1), Family(components="b", demand=1)]
    problem = Problem(shift=8, setup_time=0.1, lines=[Line(lanes=1, bins=1, rate=1)], families=families)
    schedule = solve(problem, Budget(iterations=10)).schedule
    work(problem, schedule, family=np.zeros(1, np.int64), since=np.zeros(1), draws=np.zeros((1, 1)))


def _chosen_method(method: str | None, procedure: str | None) -> str:
    """Returns the procedure that either argument of `solve` names, or the default if neither does."""
    if method is None:
        method = DEFAULT_PROCEDURE if procedure is None else procedure
    elif procedure is not None and procedure != method:
        raise ValueError(f"method={method!r} and procedure={procedure!r} name different procedures; give only one")
    if method not in PROCEDURES:
        raise ValueError(f"no procedure {method!r}; use one of {', '.join(PROCEDURES)}")
    return method


def _assigned_shares(
    problem: Problem, meter: Meter, start: Schedule | None, seed: int, parameters: Parameters
) -> Floats:
    """Returns the shares of the paper's assignment model, or those of a repair if that finds more families a line.

    In a large plant, HiGHS may have no time to find a line for every family.
    """
    repaired = repair(problem, start, seed=seed, parameters=parameters).schedule.shares
    assigned = assign(problem, meter.part(parameters.assignment_budget_share), parameters)
    # Each family that has a line adds 1 to the sum, so half a family is a safe allowance for rounding.
    if assigned is None or assigned.sum() < repaired.sum() - 0.5:
        return repaired
    return assigned


def _repair_iterations(problem: Problem, parameters: Parameters) -> int:
    return parameters.repair_iterations + parameters.repair_iterations_per_family * len(problem.families)
