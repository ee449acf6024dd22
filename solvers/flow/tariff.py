"""What a cell's load costs: exactly, or softened into an augmented Lagrangian while units negotiate for it."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inner
from solvers.flow.paths import FRESH, Tolls
from solvers.flow.plant import SLACK, Plant


class Tariff(NamedTuple):
    """Load is free up to `free`, and costs `rate` from there to `limit`. All but the last are `[resource, cycle]`."""

    free: Floats
    rate: Floats
    limit: Floats
    price: Floats
    #: By resource: how fast the price rises with the load. If infinite, `price` plays no part and `limit` is hard.
    stiffness: Floats


def hard_tariff(plant: Plant, free: Floats) -> Tariff:
    return Tariff(free, plant.rate, plant.limit, np.zeros_like(free), np.full(len(free), np.inf))


@inner
def _charge(over: float, span: float, rate: float, stiffness: float) -> float:
    """The Moreau envelope of the true cost, at `over` beyond the free load."""
    if stiffness == np.inf:
        return rate * max(0.0, over) if over <= span + SLACK else np.inf
    bend = rate / stiffness
    rising, beyond = min(max(over, 0.0), bend), max(over - bend - span, 0.0)
    return stiffness / 2 * (rising**2 + beyond**2) + rate * max(over - bend, 0.0)


@inner
def surcharge(
    load: float, more: float, free: float, rate: float, limit: float, price: float, stiffness: float
) -> float:
    over = load + price / stiffness - free
    return _charge(over + more, limit - free, rate, stiffness) - _charge(over, limit - free, rate, stiffness)


@inner
def reprice(tariff: Tariff, load: Floats, damping: float) -> None:
    """The method of multipliers: each price moves toward what its cell's load is charged at the margin."""
    free, rate, limit, price, stiffness = tariff
    for r in range(len(load)):
        for t in range(load.shape[1]):
            over = stiffness[r] * (load[r, t] - free[r, t]) + price[r, t]
            beyond = over - rate[r, t] - stiffness[r] * (limit[r, t] - free[r, t])
            price[r, t] += damping * (min(max(over, 0.0), rate[r, t]) + max(beyond, 0.0) - price[r, t])


@inner
def set_tolls(plant: Plant, tariff: Tariff, load: Floats, product: int, since: int, until: int, tolls: Tolls) -> None:
    """What one more unit of the product would pay."""
    free, rate, limit, price, stiffness = tariff
    first, last = plant.steps_at[product], plant.steps_at[product + 1] - 1
    for s in range(first, last + 1):
        for kind, r in enumerate((plant.group[s], plant.stock[s], plant.material[product] if s == first else -1)):
            more = plant.time[s] if kind == 0 else 1.0
            for t in range(since, until + 1 if r >= 0 else 0):
                toll = surcharge(load[r, t], more, free[r, t], rate[r, t], limit[r, t], price[r, t], stiffness[r])
                toll = toll if limit[r, t] >= more - SLACK else np.inf
                if kind == 0:
                    tolls.make[s, t] = toll + (plant.holding[product, t] if s == first else 0.0)
                elif kind == 1:
                    tolls.take[s, t] = toll
                else:
                    tolls.make[s, t] += toll


@inner
def send(plant: Plant, tariff: Tariff, load: Floats, product: int, path: Ints, units: int) -> float:
    """Adds units to the path's load, or takes them off, and returns the change in cost."""
    free, rate, limit, price, stiffness = tariff
    first, entry = plant.steps_at[product], path[0]
    cost = units * plant.holding[product, path[1]] if entry == FRESH else 0.0
    for n in range(entry, plant.steps_at[product + 1] - first):
        if n > entry:
            r, t, more = plant.group[first + n], path[1 + n], units * plant.time[first + n]
        else:
            r, t, more = plant.material[product] if n == FRESH else plant.stock[first + n], path[1 + max(n, 0)], units
        if r >= 0:
            cost += surcharge(load[r, t], more, free[r, t], rate[r, t], limit[r, t], price[r, t], stiffness[r])
            load[r, t] += more
    return float(cost)
