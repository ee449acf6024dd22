"""Finds an enterprise's Pareto front: the trade-off between what its machines cost and how long a job takes."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from solvers.arrays import Ints
from solvers.capacity.exact import COST_DECIMALS, exact_search
from solvers.capacity.parameters import Parameters
from solvers.capacity.queueing import Line, Options, evaluate, options_for

#: How a front is found: by dynamic programming ("exact"), by NSGA-II ("genetic"), or by the first of these unless the
#: line is too large for it ("auto").
Method = Literal["auto", "exact", "genetic"]

#: A dearer plan must be faster by more than this share, so that rounding alone puts no point on the front.
CYCLE_TIME_TOLERANCE = 1e-13


class Point(NamedTuple):
    """One way to equip a line, with its cost and cycle time.

    Attributes:
        machines: By workstation: how many it has.
        technologies: By workstation: the index of its technology.
        cost: The cost of the machines for one period, without running costs.
        cycle_time: A job's mean time from its arrival to the end of its last step.
    """

    machines: tuple[int, ...]
    technologies: tuple[int, ...]
    cost: float
    cycle_time: float


class Front(NamedTuple):
    """The plans for a line that no other beats in both cost and cycle time.

    Attributes:
        points: The plans by rising cost, and so by falling cycle time. Of plans that are equal in both, one is listed.
        is_exact: True if it is the whole front. The genetic search may miss points, and list some that can be beaten.
    """

    points: list[Point]
    is_exact: bool

    @property
    def knee(self) -> Point:
        """Returns the point that lies furthest below the straight line between the front's two ends."""
        cheapest = self.points[0]
        fastest = self.points[-1]
        cost_range = fastest.cost - cheapest.cost
        time_range = cheapest.cycle_time - fastest.cycle_time

        def depth(point: Point) -> float:
            return (cheapest.cycle_time - point.cycle_time) * cost_range - (point.cost - cheapest.cost) * time_range

        return max(self.points, key=depth)


def front(line: Line, method: Method = "auto", seed: int = 0, *, parameters: Parameters | None = None) -> Front:
    """Returns the Pareto front of machine cost against cycle time for one line.

    Args:
        line: The workstations and their load.
        method: "exact", "genetic", or "auto" for the exact search unless the line is too large for it.
        seed: The seed of the genetic search.
        parameters: The tuning, or None for the defaults.

    Raises:
        ValueError: If the method is unknown.
        Unservable: If a workstation needs more machines than it may have.
        ModuleNotFoundError: If the genetic search is needed, and pymoo is not installed.
    """
    if method not in get_args(Method):
        raise ValueError(f"the method is {method!r}; use {', '.join(get_args(Method))}")
    parameters = parameters or Parameters()
    line_options = [options_for(line, w) for w in range(len(line.workstations))]
    if method != "genetic":
        plans = exact_search(line, line_options, parameters.max_partial_plans if method == "auto" else math.inf)
        if plans is not None:
            return Front(_non_dominated_points(line, line_options, plans), is_exact=True)

    from solvers.capacity.genetic import genetic_search  # pymoo is an optional dependency

    plans = genetic_search(line, line_options, seed, parameters)
    return Front(_non_dominated_points(line, line_options, plans), is_exact=False)


def _non_dominated_points(line: Line, line_options: Sequence[Options], plans: Ints) -> list[Point]:
    """Returns those of the plans that are faster than every cheaper one, by rising cost."""
    figures = evaluate(line, line_options, plans)
    cost = figures.cost.round(COST_DECIMALS)
    by_cost = np.lexsort((figures.cycle_time, cost))
    times = figures.cycle_time[by_cost]
    fastest_before = np.r_[np.inf, np.minimum.accumulate(times)[:-1]]
    kept = by_cost[times < fastest_before * (1 - CYCLE_TIME_TOLERANCE)]

    machines = np.column_stack([options.machines[plans[kept, w]] for w, options in enumerate(line_options)])
    technologies = np.column_stack([options.technology[plans[kept, w]] for w, options in enumerate(line_options)])
    return [
        Point(tuple(own_machines), tuple(own_technologies), float(cost[plan]), float(figures.cycle_time[plan]))
        for plan, own_machines, own_technologies in zip(kept, machines.tolist(), technologies.tolist(), strict=True)
    ]
