"""An enterprise's trade-off between what its machines cost and how long a job takes."""

import math
from typing import Literal, NamedTuple

import numpy as np

from solvers.capacity.exact import exact
from solvers.capacity.queueing import Line, follow, options

Method = Literal["auto", "exact", "genetic"]
#: Partial plans that `auto` compares before it turns to the genetic search. They take a few seconds.
MOST_COMPARED = 3_000_000


class Point(NamedTuple):
    #: By workstation.
    machines: tuple[int, ...]
    technologies: tuple[int, ...]
    cost: float
    cycle_time: float


class Front(NamedTuple):
    #: By rising cost. Of plans that are equal in both, one stands for all.
    points: list[Point]
    is_exact: bool

    @property
    def knee(self) -> Point:
        """The point that lies furthest below the straight line between the two ends."""
        first, last = self.points[0], self.points[-1]
        spent, saved = last.cost - first.cost, first.cycle_time - last.cycle_time
        return max(self.points, key=lambda p: (first.cycle_time - p.cycle_time) * spent - (p.cost - first.cost) * saved)


def front(line: Line, method: Method = "auto", seed: int = 0) -> Front:
    """Raises Unservable, or ModuleNotFoundError if it needs pymoo and that is not there."""
    choices = [options(line, w) for w in range(len(line.workstations))]
    picks = None if method == "genetic" else exact(line, choices, MOST_COMPARED if method == "auto" else math.inf)
    is_exact = picks is not None
    if picks is None:
        from solvers.capacity.genetic import genetic

        picks = genetic(line, choices, seed)
    cost, time, _ = follow(line, choices, picks)
    order = np.lexsort((time, cost.round(9)))
    kept = order[time[order] < np.r_[np.inf, np.minimum.accumulate(time[order])[:-1]] * (1 - 1e-13)]
    machines = np.column_stack([own.machines[picks[kept, w]] for w, own in enumerate(choices)]).tolist()
    technologies = np.column_stack([own.technology[picks[kept, w]] for w, own in enumerate(choices)]).tolist()
    rows = zip(
        map(tuple, machines), map(tuple, technologies), cost[kept].round(9).tolist(), time[kept].tolist(), strict=True
    )
    return Front([Point(*row) for row in rows], is_exact)
