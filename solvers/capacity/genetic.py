"""Searches for a line's front with a genetic algorithm, as the paper does. It uses NSGA-II from pymoo."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.problem import Problem as PymooProblem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.optimize import minimize

from solvers.arrays import Floats, Ints
from solvers.capacity.parameters import Parameters
from solvers.capacity.queueing import Line, Options, evaluate

Config.warnings["not_compiled"] = False  # it would be printed amid the caller's output

#: `Parameters.generations` is for this many workstations.
WORKSTATIONS_PER_RUN = 4
#: A gene may lie this far beyond the first and last option, so that rounding reaches those as often as the others.
GENE_MARGIN = 0.49
#: The distribution index of polynomial mutation. A low one makes long jumps likely.
MUTATION_INDEX = 3.0
#: How often mating tries to breed plans that are new. Where there are few, pymoo would try a hundred times.
MATING_ATTEMPTS = 3
#: The first generation tries prices for time between these multiples of a typical one...
PRICE_RANGE = (1e-3, 1e6)
#: ...and this many of them for each member of the population, since many give the same plan.
PRICES_PER_MEMBER = 5


class _LineProblem(PymooProblem):  # type: ignore[misc]
    """A line as pymoo's problem, in which each gene is the index of a workstation's option.

    It records every plan that it evaluates, since the front may well have more points than the population.
    """

    def __init__(self, line: Line, line_options: Sequence[Options]) -> None:
        last_options = np.array([len(options.cost) - 1 for options in line_options])
        super().__init__(n_var=len(line_options), n_obj=2, xl=-GENE_MARGIN, xu=last_options + GENE_MARGIN)
        self._line = line
        self._line_options = line_options
        self.evaluated: list[Ints] = []

    def _evaluate(self, x: Floats, out: dict[str, Any], *_: object, **__: object) -> None:
        plans = x.astype(np.int64)
        self.evaluated.append(plans)
        figures = evaluate(self._line, self._line_options, plans)
        out["F"] = np.column_stack((figures.cost, figures.cycle_time))


def genetic_search(line: Line, line_options: Sequence[Options], seed: int, parameters: Parameters) -> Ints:
    """Runs NSGA-II, and returns every plan that it has tried, as `[plan, workstation]` indices into the options."""
    problem = _LineProblem(line, line_options)
    search = NSGA2(
        pop_size=parameters.population,
        sampling=_first_generation(line, line_options, parameters.population),
        crossover=UniformCrossover(),
        mutation=PM(prob=1.0, eta=MUTATION_INDEX, vtype=float, repair=RoundingRepair()),
        eliminate_duplicates=True,
    )
    search.mating.n_max_iterations = MATING_ATTEMPTS
    generations = parameters.generations * math.ceil(len(line_options) / WORKSTATIONS_PER_RUN)
    minimize(problem, search, ("n_gen", generations), seed=seed, copy_algorithm=False)
    return np.vstack(problem.evaluated)


def _first_generation(line: Line, line_options: Sequence[Options], population: int) -> Ints:
    """Returns the plans that would be best at a range of prices for time, if every workstation's arrivals had scv 1."""
    times = [
        load.weight * (options.wait_base + options.wait_slope + options.process_time)
        for options, load in zip(line_options, line.loads, strict=True)
    ]
    highest_cost = sum(options.cost[-1] for options in line_options)
    cheapest_plans_time = sum(time[0] for time in times)
    typical_price = highest_cost / (cheapest_plans_time or 1) or 1
    multiples = np.geomspace(*PRICE_RANGE, PRICES_PER_MEMBER * population)
    prices = np.r_[0, typical_price * multiples][:, None]
    best = [np.argmin(options.cost + prices * time, axis=1) for options, time in zip(line_options, times, strict=True)]
    return np.unique(np.column_stack(best), axis=0)
