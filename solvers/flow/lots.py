"""Production as lots: whole units of one order's item that share a path. Any such set keeps the flow in balance."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.compiled import inner, kernel
from solvers.flow.paths import FRESH, add_load, blank_path
from solvers.flow.plant import Plant


class Lots(NamedTuple):
    """Item j has `units[j, :used[j]]` on `paths[j, :used[j]]`. A lot may be empty."""

    used: Ints
    units: Ints
    paths: Ints
    load: Floats
    deliveries: Ints

    def copy(self) -> "Lots":
        return Lots._make(np.copy(array) for array in self)


def no_lots(plant: Plant, deliveries: Ints) -> Lots:
    items, room = len(plant.item_units), int(min(plant.item_units.max(initial=0) + 1, 64))
    paths = np.zeros((items, room, len(blank_path(plant))), np.int64)
    return Lots(
        np.zeros(items, np.int64),
        np.zeros((items, room), np.int64),
        paths,
        np.zeros_like(plant.limit),
        deliveries.copy(),
    )


def with_more_room(lots: Lots) -> Lots:
    more = (0, 0), (0, lots.units.shape[1])
    return lots._replace(units=np.pad(lots.units, more), paths=np.pad(lots.paths, (*more, (0, 0))))


def without(plant: Plant, lots: Lots, orders: Bools) -> Lots:
    """A copy in which those orders have no units."""
    lots = lots.copy()
    for k in np.flatnonzero(orders).tolist():
        book(plant, lots, k, -1.0)
        lots.units[plant.items_at[k] : plant.items_at[k + 1]] = 0
    return lots


@inner
def book(plant: Plant, lots: Lots, order: int, sign: float) -> None:
    """Adds the order's lots to the load, or takes them off."""
    for item in range(plant.items_at[order], plant.items_at[order + 1]):
        for n in range(lots.used[item]):
            add_load(plant, plant.item_product[item], lots.paths[item, n], sign * lots.units[item, n], lots.load)


@inner
def lot_on(lots: Lots, item: int, path: Ints) -> int:
    """The item's lot on that path, made if need be, or -1 if there is no room."""
    paths, vacant = lots.paths[item], -1
    for n in range(lots.used[item]):
        k = 0
        while k < len(path) and paths[n, k] == path[k]:
            k += 1
        if k == len(path):
            return n
        if lots.units[item, n] == 0:
            vacant = n
    if vacant < 0 and lots.used[item] < len(paths):
        vacant = lots.used[item]
        lots.used[item] += 1
    for k in range(len(path) if vacant >= 0 else 0):
        paths[vacant, k] = path[k]
    return vacant


@kernel
def production_of(plant: Plant, lots: Lots) -> Ints:
    production = np.zeros((len(plant.group), plant.limit.shape[1]), np.int64)
    for item, i in enumerate(plant.item_product):
        first = plant.steps_at[i]
        for n in range(lots.used[item]):
            for s in range(first + lots.paths[item, n, 0] + 1, plant.steps_at[i + 1]):
                production[s, lots.paths[item, n, 1 + s - first]] += lots.units[item, n]
    return production


def lots_from(plant: Plant, production: Ints, deliveries: Ints) -> Lots:
    """Allocates stored production to orders, the earliest delivery first. What leads to none is dropped."""
    lots, order = no_lots(plant, deliveries), np.argsort(deliveries, kind="stable")
    while not _allocate(plant, production.copy(), order, lots, blank_path(plant)):
        lots = with_more_room(lots)
        lots.used[:], lots.units[:], lots.load[:] = 0, 0, 0
    return lots


@kernel
def _allocate(plant: Plant, left: Ints, order: Ints, lots: Lots, path: Ints) -> bool:
    for k in order:
        for item in range(plant.items_at[k], plant.items_at[k + 1]):
            i, wanted = plant.item_product[item], plant.item_units[item]
            while wanted:
                units = _oldest(plant, left, lots.load, i, lots.deliveries[k], wanted, path)
                if units == 0:
                    break
                n = lot_on(lots, item, path)
                if n < 0:
                    return False
                lots.units[item, n] += units
                wanted -= units
                add_load(plant, i, path, float(units), lots.load)
                for step in range(path[0] + 1, plant.steps_at[i + 1] - plant.steps_at[i]):
                    left[plant.steps_at[i] + step, path[1 + step]] -= units
    return True


@kernel
def _oldest(plant: Plant, left: Ints, load: Floats, product: int, cycle: int, units: int, path: Ints) -> int:
    """First in, first out: the path of the unit that is finished soonest, by `cycle`, and how many share it."""
    first, last = plant.steps_at[product], plant.steps_at[product + 1] - 1
    never = left.shape[1]
    # For each step, the soonest cycle in which the next can have a unit from it, and whether that is from stock.
    ready, taken = np.full(last - first + 1, never), np.zeros(last - first + 1, np.bool_)
    for n, s in enumerate(range(first, last + 1)):
        t = ready[n - 1] if n else 0
        while t < never and left[s, t] <= 0:
            t += 1
        ready[n], r = min(never, t + (s < last)), plant.stock[s]
        for t in range(min(ready[n] + 1, never) if r >= 0 else 0):
            if plant.limit[r, t] - load[r, t] > 0.5:
                ready[n], taken[n] = t, True
                break
    if ready[-1] > cycle:
        return 0
    path[:] = 0
    path[0] = FRESH
    for s in range(last, first - 1, -1):
        n = s - first
        if taken[n]:
            path[0], path[1 + n] = n, ready[n]
            return min(units, round(plant.limit[plant.stock[s], ready[n]] - load[plant.stock[s], ready[n]]))
        path[1 + n] = ready[n] - (s < last)
        units = min(units, left[s, path[1 + n]])
    return units
