"""The paper's genetic search for the front, as NSGA-II from pymoo."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.optimize import minimize

from solvers.arrays import Floats, Ints
from solvers.capacity.queueing import Line, Options, follow

Config.warnings["not_compiled"] = False  # it would be printed amid the caller's output

#: The paper's. A line gets that many generations for every four workstations.
POPULATION, GENERATIONS = 100, 30


class _Plans(Problem):  # type: ignore[misc]
    """Remembers all that it is asked about, since the front may well have more points than the population."""

    def __init__(self, line: Line, choices: Sequence[Options]) -> None:
        self.last = np.array([len(own.cost) - 1 for own in choices])
        super().__init__(n_var=len(choices), n_obj=2, xl=-0.49, xu=self.last + 0.49)
        self._line, self._choices, self.seen = line, choices, list[Ints]()

    def _evaluate(self, x: Floats, out: dict[str, Any], *_: object, **__: object) -> None:
        self.seen.append(x.astype(np.int64))
        out["F"] = np.column_stack(follow(self._line, self._choices, self.seen[-1])[:2])


def genetic(line: Line, choices: Sequence[Options], seed: int) -> Ints:
    """Every row of options that it has tried."""
    plans = _Plans(line, choices)
    mutation = PM(prob=1.0, eta=3.0, vtype=float, repair=RoundingRepair())
    first = _first_generation(line, choices)
    search = NSGA2(POPULATION, first, crossover=UniformCrossover(), mutation=mutation, eliminate_duplicates=True)
    search.mating.n_max_iterations = 3  # where there are few plans, it would look for new ones a hundred times
    minimize(plans, search, ("n_gen", GENERATIONS * -(-len(choices) // 4)), seed=seed, copy_algorithm=False)
    return np.vstack(plans.seen)


def _first_generation(line: Line, choices: Sequence[Options]) -> Ints:
    """At a range of prices for time, each workstation's own best option if variability were not passed on."""
    times = [
        load.weight * (own.wait.sum(axis=0) + own.process_time) for own, load in zip(choices, line.loads, strict=True)
    ]
    usual = sum(own.cost[-1] for own in choices) / (sum(time[0] for time in times) or 1) or 1
    prices = np.r_[0, usual * np.geomspace(1e-3, 1e6, 5 * POPULATION)][:, None]
    best = [np.argmin(own.cost + prices * time, axis=1) for own, time in zip(choices, times, strict=True)]
    return np.unique(np.column_stack(best), axis=0)
