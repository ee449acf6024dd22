"""Simulated annealing and an evolution strategy on a vector of start times (section 3.2).

The paper gives no parameters, so those here are not its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.budget import Meter
from solvers.compiled import Floats

#: The first step, as a share of the mean operation, and the first temperature, as a share of the first cost.
STEP, TEMPERATURE = 0.25, 0.001
PARENTS, OFFSPRING = 4, 24


class Landscape(NamedTuple):
    cost: Callable[[Floats], float]
    lower: Floats
    upper: Floats
    #: The mean operation.
    scale: float


Search = Callable[[Landscape, Floats, Meter, np.random.Generator], Floats]


def annealing(land: Landscape, start: Floats, meter: Meter, rng: np.random.Generator) -> Floats:
    """A neighbour draws every start time uniformly within a step. Step and temperature fall linearly."""
    best = current = start
    lowest = cost = first = land.cost(start)
    while meter.grant(1):
        left = 1.01 - meter.share_spent
        trial = np.clip(current + STEP * land.scale * left * rng.uniform(-0.5, 0.5, len(start)), land.lower, land.upper)
        if (value := land.cost(trial)) <= cost - TEMPERATURE * first * left * math.log(1 - rng.random()):
            current, cost = trial, value
            best, lowest = (trial, value) if value < lowest else (best, lowest)
    return best


def evolution(land: Landscape, start: Floats, meter: Meter, rng: np.random.Generator) -> Floats:
    """Each offspring takes every start time from one of the parents, and mutates. The best are the next parents."""
    best, lowest, parents = start, land.cost(start), np.tile(start, (PARENTS, 1))
    while not meter.spent:
        crossed = parents[rng.integers(len(parents), size=(OFFSPRING, len(start))), np.arange(len(start))]
        step = STEP / 2 * land.scale * (1.01 - meter.share_spent)
        offspring = np.clip(crossed + rng.normal(0, step, crossed.shape), land.lower, land.upper)
        costs = np.array([land.cost(child) if meter.grant(1) else np.inf for child in offspring])
        parents = offspring[np.argsort(costs, kind="stable")[:PARENTS]]
        best, lowest = (parents[0], costs.min()) if costs.min() < lowest else (best, lowest)
    return best
