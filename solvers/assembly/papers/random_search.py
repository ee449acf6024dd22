"""Simulated annealing and an evolution strategy on a vector of start times (section 3.2).

The paper gives no parameters, so those here are not its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.budget import Meter

#: Annealing's first step and evolution's first sd, in mean operations.
STEP, MUTATION = 3.0, 0.5
#: The first temperature, as a share of the lowest cost.
TEMPERATURE = 0.0005
PARENTS, OFFSPRING = 4, 24


class Landscape(NamedTuple):
    cost: Callable[[Floats], float]
    lower: Floats
    upper: Floats
    #: The mean operation.
    scale: float


Search = Callable[[Landscape, Floats, Meter, np.random.Generator], Floats]


def annealing(land: Landscape, start: Floats, meter: Meter, rng: np.random.Generator) -> Floats:
    """A neighbour draws start times uniformly within a step. Step and temperature fall linearly.

    It draws from one to a tenth of them: a neighbour in which all have moved is never better than a tight schedule.
    """
    best = current = start
    lowest = cost = land.cost(start)
    while meter.grant(1):
        left, trial = 1.01 - meter.share_spent, current.copy()
        drawn = rng.integers(len(start), size=int((2 + len(start) / 10) ** rng.random()))
        trial[drawn] += STEP * land.scale * left * rng.uniform(-0.5, 0.5, len(drawn))
        trial = np.clip(trial, land.lower, land.upper)
        if (value := land.cost(trial)) <= cost - TEMPERATURE * lowest * left * math.log(1 - rng.random()):
            current, cost = trial, value
            best, lowest = (trial, value) if value < lowest else (best, lowest)
    return best


def evolution(land: Landscape, start: Floats, meter: Meter, rng: np.random.Generator) -> Floats:
    """Each offspring takes every start time from one of the parents, and mutates. The best are the next parents."""
    best, lowest, parents = start, land.cost(start), np.tile(start, (PARENTS, 1))
    while not meter.spent:
        crossed = parents[rng.integers(len(parents), size=(OFFSPRING, len(start))), np.arange(len(start))]
        step = MUTATION * land.scale * (1.01 - meter.share_spent)
        offspring = np.clip(crossed + rng.normal(0, step, crossed.shape), land.lower, land.upper)
        costs = np.array([land.cost(child) if meter.grant(1) else np.inf for child in offspring])
        parents = offspring[np.argsort(costs, kind="stable")[:PARENTS]]
        best, lowest = (parents[0], costs.min()) if costs.min() < lowest else (best, lowest)
    return best
