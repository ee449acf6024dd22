"""From prices to whole units: the method of multipliers, with lots and deliveries as its variables.

A cell's price rises with its load. While it rises gently, orders follow the dual's prices and look alike to a linear
program; as it stiffens they settle into places that fit together.
"""

from collections.abc import Callable, Iterator

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.budget import Meter
from solvers.flow.lots import Lots, with_more_room
from solvers.flow.negotiation import redate, reroute
from solvers.flow.paths import blank_path, blank_tolls
from solvers.flow.plant import SLACK, Plant, sizes
from solvers.flow.routing import route_missing
from solvers.flow.tariff import Tariff, reprice

#: Stiffness, as the rise in price across a cell's capacity in typical prices.
GENTLE, FIRM = 0.2, 20.0
DAMPING = 0.3
#: The most sweeps that a phase adds to get within the limits.
OVERRUN = 30
#: Overtime is rounded to whole machines this often, and a further one opens at this many times its price.
WHOLE_TRIES, WORTH_OPENING = 2, 3.0

Adjust = Callable[[Tariff, Lots, Ints], None]


class Market:
    def __init__(self, plant: Plant, prices: Floats, rng: np.random.Generator, meter: Meter) -> None:
        self._plant, self._prices, self._rng, self._meter = plant, prices, rng, meter
        self._tolls, self._path = blank_tolls(plant), blank_path(plant)
        size, units = sizes(plant)
        priced = (prices * size[:, None])[prices > 0]
        held = float(np.mean(plant.holding[:, 0] - plant.holding[:, min(1, prices.shape[1] - 1)]))
        typical = max(float(np.median(priced)) if len(priced) else 0.0, 6 * held) or 1e-3
        self._stiffness = typical / (units * size**2)
        self._ceiling = WORTH_OPENING * np.maximum(plant.rate, prices)

    def settle(self, lots: Lots, sweeps: int, gentle: float = GENTLE) -> Iterator[Lots]:
        """Chooses deliveries, then whole overtime machines. Yields lots after each phase; they may overload a cell."""
        plant = self._plant
        tariff = Tariff(plant.regular, plant.rate, plant.limit, self._prices.copy(), gentle * self._stiffness)
        lots = self._stiffen(tariff, route_missing(plant, tariff, lots), gentle, FIRM, sweeps, self._redate)
        yield lots
        for attempt in range(WHOLE_TRIES if (plant.limit > plant.regular).any() else 0):
            opened = self._whole_overtime(lots.load)
            whole = Tariff(opened, plant.rate * 0, opened, np.minimum(tariff.price, self._ceiling), tariff.stiffness)
            adjust = [self._open_machines, self._redate][: 1 + attempt]
            yield self._stiffen(whole, lots.copy(), FIRM / 10, FIRM, sweeps // 3, *adjust)

    def _stiffen(
        self, tariff: Tariff, lots: Lots, first: float, last: float, sweeps: int, *adjustments: Adjust
    ) -> Lots:
        for left in range(sweeps, -OVERRUN, -1):
            # A promise can be worth more than any usual price, so while a limit is exceeded, stiffening goes on.
            if (left <= 0 and (lots.load <= tariff.limit + SLACK).all()) or not self._meter.grant(1):
                break
            stiffness = last * (first / last) ** (left / sweeps) if left > 0 else last * 1.5**-left
            tariff.stiffness[:] = stiffness * self._stiffness
            if (lots.units > 0).sum(axis=1).max() >= 0.8 * lots.units.shape[1]:
                lots = with_more_room(lots)
            orders = self._rng.permutation(len(lots.deliveries))
            reroute(self._plant, tariff, lots, orders, self._tolls, self._path)
            for adjust in adjustments:
                adjust(tariff, lots, orders)
            reprice(tariff, lots.load, DAMPING)
        return lots

    def _redate(self, tariff: Tariff, lots: Lots, orders: Ints) -> None:
        by = self._rng.choice((-1, 1, -2, 2), len(orders), p=(0.45, 0.45, 0.05, 0.05))
        redate(self._plant, tariff, lots, orders, by, self._tolls, self._path)

    def _open_machines(self, tariff: Tariff, lots: Lots, _: Ints) -> None:
        """Each group gets one more machine where its time has become far dearer than overtime."""
        plant = self._plant
        closed = (tariff.limit < plant.limit - SLACK) & (tariff.price > self._ceiling)
        overload = np.where(closed, lots.load - tariff.limit, 0.0)
        for r in np.flatnonzero(overload.max(axis=1) > SLACK):
            t = overload[r].argmax()
            tariff.limit[r, t] = min(plant.limit[r, t], tariff.limit[r, t] + plant.machine_time[r, t])
            np.minimum(tariff.price[r], self._ceiling[r] / 2, out=tariff.price[r])

    def _whole_overtime(self, load: Floats) -> Floats:
        """Rounds the running total of machines, so that work only has to move a little, and mostly forward."""
        plant = self._plant
        extra = np.clip(load - plant.regular - SLACK, 0.0, plant.limit - plant.regular)
        machines = np.divide(extra, plant.machine_time, out=np.zeros_like(extra), where=plant.machine_time > 0)
        total = np.maximum(0.0, np.ceil(machines.cumsum(axis=1) - self._rng.uniform(0.0, 0.9, (len(load), 1))))
        return np.asarray(np.minimum(plant.limit, plant.regular + np.diff(total, prepend=0.0) * plant.machine_time))
