"""Sums each family's jobs, from the oldest on, into the cumulative curves that the fluid model reads.

All families share one scale of arrival times, whose points are numbered from 0: minus infinity, then the moments at
which the backlog was ordered, then equal steps from `now` to the shift's end. A *position* is a number on that scale,
and may lie between two points. The stretch that ends at a point is that point's *cell*.

A line makes its oldest jobs first. So one position for each family says which of its jobs have been made: all that
arrived up to there.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.lines.problem import Lot, Problem

#: The scale has at most this many points before `now`. If the backlog has more ages, neighbouring ones share a cell.
PAST_CELLS = 96
#: The rest of the shift is cut into this many equal cells.
FUTURE_CELLS = 16
#: At this age, in shifts, a job that is left costs twice as much as a new one.
AGE_SCALE = 0.4
#: The columns of `JobCurves.deadlines`: the position up to which the family must be made, the date by which it must,
#: and the cost of each unit of time by which that is late.
DUE_POSITION, DUE_DATE, DUE_COST = range(3)


class JobCurves(NamedTuple):
    """Each family's jobs, costs and deadlines along the common scale of arrival times."""

    #: By `[family, point]`, how many jobs have arrived up to the point.
    arrived: Floats
    #: By `[family, point]`, the age cost of leaving all the jobs that arrive after the point.
    age_cost_after: Floats
    #: The deadlines of family f are the rows from `first_deadline[f]` up to `first_deadline[f + 1]`.
    first_deadline: Ints
    #: There is a row for each family and cell with a lot that is due in the shift and has a tardiness cost.
    deadlines: Floats


def job_curves(problem: Problem) -> JobCurves:
    """Returns the curves of the problem's backlog, and of its demand in the rest of the shift."""
    lots = [lot for lot in problem.backlog if lot.since < problem.shift and lot.quantity > 0]
    family = np.array([lot.family for lot in lots], np.int64)
    quantity = np.array([lot.quantity for lot in lots], float)
    since = np.array([lot.since for lot in lots], float)
    points = _scale(problem, since)
    cell = np.searchsorted(points, since)

    # The demand arrives evenly, and counts as ordered in the middle of each future cell.
    jobs = np.zeros((len(problem.families), len(points)))
    age_cost = np.zeros_like(jobs)
    time_left = problem.shift - problem.now
    middles = (points[-FUTURE_CELLS:] + points[-FUTURE_CELLS - 1 : -1]) / 2
    jobs[:, -FUTURE_CELLS:] = [[one.demand * time_left / FUTURE_CELLS] for one in problem.families]
    age_cost[:, -FUTURE_CELLS:] = jobs[:, -FUTURE_CELLS:] * _age_cost_per_job(problem, middles)

    np.add.at(jobs, (family, cell), quantity)
    np.add.at(age_cost, (family, cell), quantity * _age_cost_per_job(problem, since))

    first_deadline, deadlines = _deadlines(problem, lots, cell.tolist())
    return JobCurves(
        arrived=jobs.cumsum(axis=1),
        age_cost_after=age_cost.sum(axis=1, keepdims=True) - age_cost.cumsum(axis=1),
        first_deadline=first_deadline,
        deadlines=deadlines,
    )


def _scale(problem: Problem, since: Floats) -> Floats:
    """Returns the moment of each point of the scale, given when the backlog's lots were ordered."""
    past = np.unique(since[since < problem.now])
    evenly_picked = np.linspace(0, len(past) - 1, min(len(past), PAST_CELLS)).round().astype(int)
    future = np.linspace(problem.now, problem.shift, FUTURE_CELLS + 1)
    return np.concatenate(([-np.inf], past[np.unique(evenly_picked)], future))


def _age_cost_per_job(problem: Problem, since: Floats) -> Floats:
    """Returns what a job that was ordered at each of those moments costs if it is left at the shift's end."""
    age = problem.shift - since
    return problem.age_cost * (1 + (age / (AGE_SCALE * problem.shift)) ** 2)


def _deadlines(problem: Problem, lots: Sequence[Lot], cells: Sequence[int]) -> tuple[Ints, Floats]:
    """Returns `first_deadline` and `deadlines`. A family's lots in one cell add their costs, at the earliest date."""
    date: dict[tuple[int, int], float] = defaultdict(lambda: np.inf)
    cost: dict[tuple[int, int], float] = defaultdict(float)
    for lot, cell in zip(lots, cells, strict=True):
        if lot.due <= problem.shift and lot.tardiness_cost:
            date[lot.family, cell] = min(date[lot.family, cell], max(problem.now, lot.due))
            cost[lot.family, cell] += lot.tardiness_cost
    keys = sorted(date)
    first_deadline = np.searchsorted([family for family, _ in keys], np.arange(len(problem.families) + 1))
    rows = [(cell, date[family, cell], cost[family, cell]) for family, cell in keys]
    return first_deadline, np.array(rows, float).reshape(-1, 3)
