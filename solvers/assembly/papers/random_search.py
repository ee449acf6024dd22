"""Searches a vector of start times by simulated annealing or by an evolution strategy (section 3.2)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.parameters import PaperParameters
from solvers.budget import Meter

#: Steps shrink in a straight line as the budget is spent, down to this share of the first.
LAST_STEP_SHARE = 0.01


class SearchSpace(NamedTuple):
    """Describes the vectors that a random search may try, and what each is worth."""

    #: Gives the value that is to be minimised.
    value: Callable[[Floats], float]
    lower: Floats
    upper: Floats
    #: The mean duration of an operation, in which steps are measured.
    time_scale: float


#: A search takes a space, a first vector, a meter, random numbers and its parameters, and returns the best vector.
RandomSearch = Callable[[SearchSpace, Floats, Meter, np.random.Generator, PaperParameters], Floats]


def annealing(
    space: SearchSpace, start: Floats, meter: Meter, rng: np.random.Generator, parameters: PaperParameters
) -> Floats:
    """Anneals with neighbours whose start times are drawn uniformly within a step. Step and temperature fall linearly.

    Only a few start times change at once, since a neighbour in which all have moved is never better than a tight plan.
    """
    best = current = start
    lowest = current_value = space.value(start)
    most_changed = 2 + len(start) * parameters.changed_share
    while meter.grant(1):
        scale = _share_of_first_step(meter)
        changed = rng.integers(len(start), size=int(most_changed ** rng.random()))
        trial = current.copy()
        trial[changed] += parameters.first_step * space.time_scale * scale * rng.uniform(-0.5, 0.5, len(changed))
        trial = np.clip(trial, space.lower, space.upper)
        value = space.value(trial)
        temperature = parameters.first_temperature * lowest * scale
        if value <= current_value - temperature * math.log(1 - rng.random()):
            current, current_value = trial, value
            if value < lowest:
                best, lowest = trial, value
    return best


def evolution(
    space: SearchSpace, start: Floats, meter: Meter, rng: np.random.Generator, parameters: PaperParameters
) -> Floats:
    """Breeds offspring that take each start time from one of the parents and mutate. The best are the next parents."""
    best, lowest = start, space.value(start)
    parents = np.tile(start, (parameters.parents, 1))
    while not meter.spent:
        donors = rng.integers(len(parents), size=(parameters.offspring, len(start)))
        crossed = parents[donors, np.arange(len(start))]
        step = parameters.first_mutation * space.time_scale * _share_of_first_step(meter)
        offspring = np.clip(crossed + rng.normal(0, step, crossed.shape), space.lower, space.upper)
        values = np.array([space.value(child) if meter.grant(1) else np.inf for child in offspring])
        parents = offspring[np.argsort(values, kind="stable")[: parameters.parents]]
        if values.min() < lowest:
            best, lowest = parents[0], values.min()
    return best


def _share_of_first_step(meter: Meter) -> float:
    return 1 + LAST_STEP_SHARE - meter.share_spent
