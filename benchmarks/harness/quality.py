"""Measures how good a solver's result is."""

from collections.abc import Sequence

from solvers.assembly import Problem, Schedule, forecast
from solvers.capacity import Point

#: A schedule is costed on `MOST_SAMPLES`, or on fewer if they would hold more than `MOST_DURATIONS` in all.
MOST_SAMPLES = 20_000
MOST_DURATIONS = 4_000_000


def expected_cost(problem: Problem, schedule: Schedule) -> float:
    """Returns an assembly schedule's expected cost, on samples that no search has seen."""
    samples = min(MOST_SAMPLES, MOST_DURATIONS // len(problem.operations))
    return forecast(problem, schedule, samples).cost.expected


def hypervolume(points: Sequence[Point], cost: float, cycle_time: float) -> float:
    """Returns the area between a front, whose points are by rising cost, and a corner that all of them beat."""
    next_costs = [*(point.cost for point in points[1:]), cost]
    return sum(
        (next_cost - point.cost) * (cycle_time - point.cycle_time)
        for point, next_cost in zip(points, next_costs, strict=True)
    )
