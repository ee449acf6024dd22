"""Lots and deliveries move to wherever a tariff makes them cheapest, one at a time."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inner, kernel
from solvers.flow.lots import Lots, book, lot_on
from solvers.flow.paths import Tolls, add_load, find_paths, trace
from solvers.flow.plant import Plant
from solvers.flow.tariff import Tariff, send, set_tolls

#: A lot looks this many cycles before its own start for a better path.
LOOK_BACK = 10
GAIN = 1e-9


@inner
def reroute(plant: Plant, tariff: Tariff, lots: Lots, orders: Ints, tolls: Tolls, path: Ints) -> float:
    """Offers each lot its cheapest path, and moves as many of its units as gain by it. Returns the change in cost."""
    change = 0.0
    for k in orders:
        for item in range(plant.items_at[k], plant.items_at[k + 1]):
            i = plant.item_product[item]
            for n in range(lots.used[item]):
                if lots.units[item, n] == 0:
                    continue
                old = lots.paths[item, n]
                saved = -send(plant, tariff, lots.load, i, old, -1)
                cost = _cheapest(plant, tariff, lots.load, i, old[1], lots.deliveries[k], tolls, path)
                add_load(plant, i, old, 1.0, lots.load)
                to = lot_on(lots, item, path) if cost < saved - GAIN else -1
                if to >= 0:
                    units, gained = _shift(plant, tariff, lots.load, i, old, path, lots.units[item, n])
                    lots.units[item, n] -= units
                    lots.units[item, to] += units
                    change += gained
    return change


@inner
def _cheapest(
    plant: Plant, tariff: Tariff, load: Floats, product: int, near: int, until: int, tolls: Tolls, path: Ints
) -> float:
    first, last = plant.steps_at[product], plant.steps_at[product + 1] - 1
    since = max(0, min(near, until) - LOOK_BACK)
    for s in range(first, last + 1):
        since = 0 if plant.stock[s] >= 0 else since
    set_tolls(plant, tariff, load, product, since, until, tolls)
    find_paths(tolls, first, last, since, until)
    if tolls.cost[last, until] < np.inf:
        trace(tolls.choice, first, last, until, path)
    return float(tolls.cost[last, until])


@inner
def _shift(
    plant: Plant, tariff: Tariff, load: Floats, product: int, old: Ints, new: Ints, most: int
) -> tuple[int, float]:
    shifted, change, more, growing = 0, 0.0, 1, True
    while more and shifted < most:
        more = min(more, most - shifted)
        step = send(plant, tariff, load, product, old, -more) + send(plant, tariff, load, product, new, more)
        if step < -GAIN:
            shifted, change = shifted + more, change + step
            more = 2 * more if growing else more // 2
        else:
            add_load(plant, product, new, float(-more), load)
            add_load(plant, product, old, float(more), load)
            more, growing = more // 2, False
    return shifted, change


@kernel
def redate(plant: Plant, tariff: Tariff, lots: Lots, orders: Ints, by: Ints, tolls: Tolls, path: Ints) -> None:
    """Tries each delivery `by` so many cycles later, and keeps it there if that is cheaper."""
    for place, k in enumerate(orders):
        was, cycle = lots.deliveries[k], lots.deliveries[k] + by[place]
        if not (0 <= cycle < lots.load.shape[1] and plant.delivery[k, cycle] < np.inf):
            continue
        mine, items = orders[place : place + 1], slice(plant.items_at[k], plant.items_at[k + 1])
        count, units, paths = lots.used[items].copy(), lots.units[items].copy(), lots.paths[items].copy()
        lots.deliveries[k] = cycle
        change = plant.delivery[k, cycle] - plant.delivery[k, was] + _hasten(plant, tariff, lots, k, tolls, path)
        for _ in range(3 if change < np.inf else 0):
            gained = reroute(plant, tariff, lots, mine, tolls, path)
            change += gained
            if change < 0 or change + gained > 0:
                break
        if change < -GAIN:
            continue
        book(plant, lots, k, -1.0)
        for n in range(len(count)):
            item = plant.items_at[k] + n
            for lot in range(max(count[n], lots.used[item])):
                lots.units[item, lot] = units[n, lot]
                for step in range(len(path)):
                    lots.paths[item, lot, step] = paths[n, lot, step]
            lots.used[item] = count[n]
        lots.deliveries[k] = was
        book(plant, lots, k, 1.0)


@inner
def _hasten(plant: Plant, tariff: Tariff, lots: Lots, k: int, tolls: Tolls, path: Ints) -> float:
    """Moves the lots that end after their order's delivery, a share at a time. Infinite if they have nowhere to go."""
    change = 0.0
    for item in range(plant.items_at[k], plant.items_at[k + 1]):
        i = plant.item_product[item]
        for n in range(lots.used[item]):
            old, share = lots.paths[item, n], (lots.units[item, n] + 2) // 3
            while lots.units[item, n] and old[plant.steps_at[i + 1] - plant.steps_at[i]] > lots.deliveries[k]:
                found = _cheapest(plant, tariff, lots.load, i, old[1], lots.deliveries[k], tolls, path) < np.inf
                to, units = lot_on(lots, item, path) if found else -1, min(share, lots.units[item, n])
                if to < 0:
                    return np.inf
                change += send(plant, tariff, lots.load, i, old, -units) + send(
                    plant, tariff, lots.load, i, path, units
                )
                lots.units[item, n] -= units
                lots.units[item, to] += units
    return change
