"""Production scheduling for one product: the cheapest way through its steps and the cycles.

The paper solves a minimum-cost flow. With material and stock priced like capacity, that flow has no bounds left,
and one shortest path for each cycle of delivery solves it.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inner
from solvers.flow.plant import Plant

#: A path is a row of integers: the step after which its unit is taken from stock, or FRESH, and then a cycle for each
#: step. That step's is when it is taken; earlier ones are 0.
FRESH = -1


class Tolls(NamedTuple):
    """All `[step, cycle]`, for one unit."""

    #: To do the step, with material and holding if it is the first.
    make: Floats
    #: To take a unit from the stock that turns up after it.
    take: Floats
    #: The least cost of having the unit past the step, for the next step or a delivery in that cycle...
    cost: Floats
    #: ...and how: the cycle in which it is made, or -1 less the cycle in which it is taken.
    choice: Ints


def blank_tolls(plant: Plant) -> Tolls:
    shape = len(plant.group), plant.limit.shape[1]
    return Tolls(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, np.int64))


def blank_path(plant: Plant) -> Ints:
    return np.zeros(1 + np.diff(plant.steps_at).max(initial=0), np.int64)


@inner
def find_paths(tolls: Tolls, first: int, last: int, since: int, until: int) -> None:
    """Fills `cost` and `choice` for steps `first` to `last` and cycles `since` to `until`. A tie goes to the later."""
    make, take, cost, choice = tolls
    for s in range(first, last + 1):
        lag, best, chosen = 0 if s == last else 1, np.inf, 0
        for t in range(since, until + 1):
            if t - lag >= since:
                made = make[s, t - lag] + (cost[s - 1, t - lag] if s > first else 0.0)
                if made <= best:
                    best, chosen = made, t - lag
            if take[s, t] <= best:
                best, chosen = take[s, t], -1 - t
            cost[s, t], choice[s, t] = best, chosen


@inner
def trace(choice: Ints, first: int, last: int, cycle: int, path: Ints) -> None:
    """The path that `find_paths` found for a delivery in that cycle."""
    for n in range(len(path)):
        path[n] = 0
    path[0] = FRESH
    for s in range(last, first - 1, -1):
        cycle = choice[s, cycle]
        if cycle < 0:
            path[0], path[1 + s - first] = s - first, -1 - cycle
            return
        path[1 + s - first] = cycle


@inner
def add_load(plant: Plant, product: int, path: Ints, units: float, load: Floats) -> None:
    first, entry = plant.steps_at[product], path[0]
    if entry != FRESH:
        load[plant.stock[first + entry], path[1 + entry]] += units
    elif plant.material[product] >= 0:
        load[plant.material[product], path[1]] += units
    for s in range(first + entry + 1, plant.steps_at[product + 1]):
        load[plant.group[s], path[1 + s - first]] += units * plant.time[s]
