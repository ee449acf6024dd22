"""Chang and Hsieh's dual (D): prices that bound the cost from below, and say when each order should be delivered.

Their multipliers on end products are not searched for. For given prices of capacity, the best one is the cost of
the product's cheapest path, which leaves far fewer to find.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.budget import Meter
from solvers.compiled import kernel
from solvers.flow.paths import Tolls, add_load, blank_path, blank_tolls, find_paths, trace
from solvers.flow.plant import Plant, sizes

#: The weight of the newest solution in the running mean.
BLEND = 0.1
#: It has converged when WINDOW steps gain less than this share.
WINDOW, CONVERGED = 100, 5e-4


class Pace(NamedTuple):
    #: Polyak's step first aims this share of the bound above it.
    reach: float
    #: Steps without gain after which the reach shrinks.
    patience: int
    #: Steps go on from any point within this many reaches of the best. From the best alone they stall at kinks.
    lenience: float


#: Stored prices are near the top already, so they narrow in sooner.
COLD, WARM = Pace(0.05, 15, 3.0), Pace(0.03, 8, 30.0)


class Relaxed(NamedTuple):
    """The subproblems' solution, and room to find it."""

    load: Floats
    deliveries: Ints
    tolls: Tolls
    path: Ints


class Ascent(NamedTuple):
    #: `[resource, cycle]`: where the steps go on from, and the best so far.
    prices: Floats
    best: Floats
    #: Running means of the relaxed solutions, which tend to a solution of the linear program.
    mean_load: Floats
    mean_deliveries: Floats
    #: The bound, the reach, steps without gain, and steps in all.
    state: Floats
    pace: Pace


@kernel
def relax(plant: Plant, prices: Floats, into: Relaxed) -> float:
    """The Lagrangian: production scheduling, then order scheduling by enumeration, then overtime allocation."""
    horizon, tolls = prices.shape[1], into.tolls
    for i in range(len(plant.material)):
        first, last = plant.steps_at[i], plant.steps_at[i + 1] - 1
        for s in range(first, last + 1):
            g, time, r = plant.group[s], plant.time[s], plant.stock[s]
            for t in range(horizon):
                tolls.make[s, t] = time * prices[g, t] if plant.limit[g, t] >= time - 1e-6 else np.inf
            for t in range(horizon if r >= 0 else 0):
                tolls.take[s, t] = prices[r, t] if plant.limit[r, t] > 0 else np.inf
        r = plant.material[i]
        for t in range(horizon):
            tolls.make[first, t] += plant.holding[i, t]
            if r >= 0:
                tolls.make[first, t] += prices[r, t] if plant.limit[r, t] > 0 else np.inf
        find_paths(tolls, first, last, 0, horizon - 1)
    total, costs = 0.0, np.empty(horizon)
    into.load[:] = 0.0
    for k in range(len(plant.delivery)):
        for t in range(horizon):
            costs[t] = plant.delivery[k, t]
        for item in range(plant.items_at[k], plant.items_at[k + 1]):
            last, units = plant.steps_at[plant.item_product[item] + 1] - 1, plant.item_units[item]
            for t in range(horizon):
                costs[t] += units * tolls.cost[last, t]
        cycle = into.deliveries[k] = int(costs.argmin())
        total += costs[cycle]
        for item in range(plant.items_at[k], plant.items_at[k + 1] if costs[cycle] < np.inf else 0):
            i = plant.item_product[item]
            trace(tolls.choice, plant.steps_at[i], plant.steps_at[i + 1] - 1, cycle, into.path)
            add_load(plant, i, into.path, float(plant.item_units[item]), into.load)
    for r in range(len(prices)):
        for t in range(horizon):
            overtime = plant.limit[r, t] - plant.regular[r, t]
            total -= prices[r, t] * plant.regular[r, t] + max(0.0, prices[r, t] - plant.rate[r, t]) * overtime
    return total


@kernel
def _excess(load: float, price: float, regular: float, limit: float, rate: float) -> float:
    """The subgradient (4-1.b). At overtime's own price any amount of it will do, so the closest is taken."""
    least = -np.inf if price <= 0 else limit if price > rate else regular
    return load - min(max(load, least), limit if price >= rate else regular)


@kernel
def _ascend(plant: Plant, weight: Floats, scale: float, at: Ascent, relaxed: Relaxed, steps: int) -> None:
    """The volume algorithm of Barahona and Anbil: Polyak's step, along the mean of past subgradients."""
    bound, reach, stalled, count = at.state
    trial, (rows, horizon) = np.empty_like(at.prices), at.prices.shape
    for _ in range(steps):
        norm = 1e-12
        for r in range(rows):
            for t in range(horizon):
                excess = _excess(
                    at.mean_load[r, t], at.prices[r, t], plant.regular[r, t], plant.limit[r, t], plant.rate[r, t]
                )
                trial[r, t] = weight[r] * excess
                norm += weight[r] * excess**2
        step = reach * max(abs(bound), scale) / norm
        for r in range(rows):
            for t in range(horizon):
                price, rate = max(0.0, at.prices[r, t] + step * trial[r, t]), plant.rate[r, t]
                trial[r, t] = rate if (price - rate) * (at.prices[r, t] - rate) < 0 else price
        value = relax(plant, trial, relaxed)
        count += 1
        blend = max(BLEND, 1 / (5 + count / 4))
        for r in range(rows):
            for t in range(horizon):
                at.mean_load[r, t] += blend * (relaxed.load[r, t] - at.mean_load[r, t])
        for k, cycle in enumerate(relaxed.deliveries):
            at.mean_deliveries[k] += max(BLEND / 6, 1 / count) * (cycle - at.mean_deliveries[k])
        for r in range(rows if value > bound - at.pace.lenience * reach * max(abs(bound), scale) else 0):
            for t in range(horizon):
                at.prices[r, t], at.best[r, t] = trial[r, t], trial[r, t] if value > bound else at.best[r, t]
        if value > bound:
            bound, reach, stalled = value, min(1.0, 1.05 * reach), 0.0
        elif stalled >= at.pace.patience:
            reach, stalled = 0.66 * reach, 0.0
        else:
            stalled += 1
    at.state[0], at.state[1], at.state[2], at.state[3] = bound, reach, stalled, count


class Dual:
    def __init__(self, plant: Plant, stored: Floats | None = None) -> None:
        """`stored` are prices of the groups' time from an earlier solve."""
        self._plant, prices = plant, np.zeros_like(plant.limit)
        if stored is not None:
            prices[: len(stored)] = stored
        self._relaxed = relaxed = Relaxed(
            np.zeros_like(prices), np.zeros(len(plant.delivery), np.int64), blank_tolls(plant), blank_path(plant)
        )
        _price_stock(plant, prices, relaxed)
        pace = COLD if stored is None else WARM
        state = np.array([relax(plant, prices, relaxed), pace.reach, 0.0, 0.0])
        if stored is None:
            load = (plant.regular + np.minimum(relaxed.load, 2 * plant.limit)) / 2
        else:  # priced cells are taken to be full, so that the first steps do not undo their prices
            load = np.where(prices > plant.rate, plant.limit, plant.regular)
        self._at = Ascent(prices, prices.copy(), load, relaxed.deliveries.astype(float), state, pace)
        size, units = sizes(plant)
        self._weight = 1 / (units * size**2)
        self._scale = _scale(plant)

    @property
    def bound(self) -> float:
        return float(self._at.state[0])

    @property
    def prices(self) -> Floats:
        return self._at.best

    @property
    def deliveries(self) -> Floats:
        """Each order's mean cycle over the recent steps."""
        return self._at.mean_deliveries

    def converge(self, meter: Meter) -> int:
        """Returns the steps that it took."""
        bounds, steps = [self.bound], 0
        while count := meter.grant(WINDOW // 4):
            _ascend(self._plant, self._weight, self._scale, self._at, self._relaxed, count)
            steps += count
            bounds.append(self.bound)
            if steps >= 2 * WINDOW and self.bound - bounds[-5] <= CONVERGED * max(abs(self.bound), self._scale):
                break
        return steps


def _price_stock(plant: Plant, prices: Floats, relaxed: Relaxed) -> None:
    """Stock starts at what it would cost to make afresh."""
    stocked = np.flatnonzero(plant.stock >= 0)
    if len(stocked):
        relax(plant._replace(stock=np.full_like(plant.stock, -1)), prices, relaxed)
        for s in stocked:
            made = relaxed.tolls.cost[s][np.isfinite(relaxed.tolls.cost[s])]
            prices[plant.stock[s]] = np.minimum(relaxed.tolls.cost[s], made[0]) if len(made) else 0.0


def _scale(plant: Plant) -> float:
    """Stands in for a bound near 0: as if every tenth order moved by a cycle."""
    with np.errstate(invalid="ignore"):
        slopes = np.abs(np.diff(plant.delivery, axis=1))
    slopes = slopes[np.isfinite(slopes) & (slopes > 0)]
    return float(np.median(slopes)) * len(plant.delivery) / 10 if len(slopes) else 1.0
