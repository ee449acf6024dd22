"""The paper's pull-then-push repair: takes out what does not fit, and routes what is missing."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import kernel
from solvers.flow.lots import Lots, lot_on, with_more_room
from solvers.flow.paths import FRESH, Tolls, add_load, blank_path, blank_tolls, find_paths, trace
from solvers.flow.plant import SLACK, Plant
from solvers.flow.problem import HorizonTooShort
from solvers.flow.tariff import Tariff, send, set_tolls

DONE, NO_ROOM = -1, -2


def make_feasible(plant: Plant, tariff: Tariff, lots: Lots) -> Lots:
    """Takes out what exceeds a limit, and routes what is missing: earlier if it can be, else with a later delivery."""
    _shed(plant, lots, np.argsort(-lots.deliveries, kind="stable"))
    return route_missing(plant, tariff, lots)


def route_missing(plant: Plant, tariff: Tariff, lots: Lots) -> Lots:
    tolls, order = blank_tolls(plant), np.argsort(lots.deliveries, kind="stable")
    while (outcome := _route(plant, tariff, lots, order, tolls, blank_path(plant))) == NO_ROOM:
        lots = with_more_room(lots)
    if outcome != DONE:
        raise HorizonTooShort(outcome)
    return lots


@kernel
def _shed(plant: Plant, lots: Lots, order: Ints) -> None:
    """The last deliveries give way, since they have the most cycles to choose from, and so do lots that are late."""
    for k in order:
        for item in range(plant.items_at[k], plant.items_at[k + 1]):
            i = plant.item_product[item]
            first, steps = plant.steps_at[i], plant.steps_at[i + 1] - plant.steps_at[i]
            for n in range(lots.used[item]):
                path, excess = lots.paths[item, n], 0.0
                for step in range(path[0], steps):
                    if step > path[0]:
                        r, t, each = plant.group[first + step], path[1 + step], plant.time[first + step]
                    else:
                        r, t, each = (
                            plant.material[i] if step == FRESH else plant.stock[first + step],
                            path[1 + max(step, 0)],
                            1.0,
                        )
                    if r >= 0 and each > 0:
                        excess = max(excess, (lots.load[r, t] - plant.limit[r, t] - SLACK) / each)
                units = (
                    lots.units[item, n]
                    if path[steps] > lots.deliveries[k]
                    else min(lots.units[item, n], int(np.ceil(excess)))
                )
                lots.units[item, n] -= units
                add_load(plant, i, path, float(-units), lots.load)


@kernel
def _route(plant: Plant, tariff: Tariff, lots: Lots, order: Ints, tolls: Tolls, path: Ints) -> int:
    horizon = lots.load.shape[1]
    for k in order:
        for item in range(plant.items_at[k], plant.items_at[k + 1]):
            i, missing = plant.item_product[item], plant.item_units[item] - lots.units[item].sum()
            first, last = plant.steps_at[i], plant.steps_at[i + 1] - 1
            while missing:
                set_tolls(plant, tariff, lots.load, i, 0, horizon - 1, tolls)
                find_paths(tolls, first, last, 0, horizon - 1)
                while tolls.cost[last, lots.deliveries[k]] == np.inf:
                    if lots.deliveries[k] + 1 == horizon:
                        return int(k)
                    lots.deliveries[k] += 1
                trace(tolls.choice, first, last, lots.deliveries[k], path)
                n = lot_on(lots, item, path)
                if n < 0:
                    return NO_ROOM
                sent = _fill(plant, tariff, lots.load, i, path, missing)
                lots.units[item, n] += sent
                missing -= sent
    return DONE


@kernel
def _fill(plant: Plant, tariff: Tariff, load: Floats, product: int, path: Ints, most: int) -> int:
    """Sends one unit, and as many more as cost the same. Under a soft tariff none do, so a share is sent."""
    if tariff.stiffness[0] < np.inf:
        add_load(plant, product, path, float((most + 7) // 8), load)
        return (most + 7) // 8
    each, sent, more = send(plant, tariff, load, product, path, 1), 1, 1
    while more and sent < most:
        more = min(more, most - sent)
        if send(plant, tariff, load, product, path, more) <= more * (each + 1e-9):
            sent, more = sent + more, 2 * more
        else:
            add_load(plant, product, path, float(-more), load)
            more //= 2
    return sent
