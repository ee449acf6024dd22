"""Defines the two moves of the local search: a lot takes a cheaper path, or a delivery takes another cycle.

Both are judged by a `CapacityPenalty`, so they may overload a cell if that is cheap enough.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner, kernel
from solvers.flow.data import FlowData
from solvers.flow.lots import NO_SLOT, Lots, add_order_load, slot_for_path
from solvers.flow.paths import CYCLES, ArcCosts, add_load, find_paths, trace_path
from solvers.flow.penalty import CapacityPenalty, add_units, set_arc_costs

#: A move must save more than this, so that rounding alone moves nothing.
MIN_GAIN = 1e-9
#: After its delivery has moved, an order's lots are rerouted at most this many times to make the move pay.
MAX_REROUTES = 3
#: A lot that has to end sooner is moved in this many parts, each of which may take another path.
ADVANCE_PARTS = 3


class PathSearch(NamedTuple):
    """What the moves need to search for a lot's cheapest path.

    Attributes:
        arcs: Working space for the search.
        path: The path that was last found.
        look_back: How many cycles before a lot's present start the search begins.
    """

    arcs: ArcCosts
    path: Ints
    look_back: int


@inner
def reroute_lots(data: FlowData, penalty: CapacityPenalty, lots: Lots, orders: Ints, search: PathSearch) -> float:
    """Offers each lot of those orders its cheapest path, and moves as many of its units as gain by it.

    Returns the change in cost, which is never above 0.
    """
    change = 0.0
    for order in orders:
        for item in range(data.items_at[order], data.items_at[order + 1]):
            product = data.item_product[item]
            for slot in range(lots.slots_used[item]):
                if lots.units[item, slot] == 0:
                    continue
                # One unit is taken off for the search, so that its own path is priced like any other.
                old_path = lots.paths[item, slot]
                old_cost = -add_units(data, penalty, lots.load, product, old_path, -1)
                delivery = lots.deliveries[order]
                new_cost = _find_cheapest_path(data, penalty, lots.load, product, old_path[CYCLES], delivery, search)
                add_load(data, product, old_path, 1.0, lots.load)
                new_slot = slot_for_path(lots, item, search.path) if new_cost < old_cost - MIN_GAIN else NO_SLOT
                if new_slot != NO_SLOT:
                    size = lots.units[item, slot]
                    moved, lot_change = _move_units(data, penalty, lots.load, product, old_path, search.path, size)
                    lots.units[item, slot] -= moved
                    lots.units[item, new_slot] += moved
                    change += lot_change
    return change


@inner
def _find_cheapest_path(
    data: FlowData, penalty: CapacityPenalty, load: Floats, product: int, start: int, delivery: int, search: PathSearch
) -> float:
    """Writes the cheapest path for one more unit into `search.path`, and returns its cost, or infinity if none exists.

    The search covers the cycles from a little before `start` to `delivery`. For a product that has stock it begins at
    cycle 0, since stock is taken in the cycle in which it became free.
    """
    first = data.steps_at[product]
    last = data.steps_at[product + 1] - 1
    since = max(0, min(start, delivery) - search.look_back)
    for step in range(first, last + 1):
        if data.stock_resource[step] >= 0:
            since = 0
    set_arc_costs(data, penalty, load, product, since, delivery, search.arcs)
    find_paths(search.arcs, first, last, since, delivery)
    cost = float(search.arcs.distance[last, delivery])
    if cost < np.inf:
        trace_path(search.arcs.choice, first, last, delivery, search.path)
    return cost


@inline
def _transfer(
    data: FlowData, penalty: CapacityPenalty, load: Floats, product: int, old_path: Ints, new_path: Ints, units: int
) -> float:
    """Moves the load of that many units from one path to another, and returns the change in cost."""
    removal = add_units(data, penalty, load, product, old_path, -units)
    return removal + add_units(data, penalty, load, product, new_path, units)


@inner
def _move_units(
    data: FlowData, penalty: CapacityPenalty, load: Floats, product: int, old_path: Ints, new_path: Ints, most: int
) -> tuple[int, float]:
    """Moves the load of up to `most` units to the new path while that gains. Returns how many, and the change in cost.

    The batches double in size until one does not gain, and then halve.
    """
    moved = 0
    change = 0.0
    batch = 1
    is_growing = True
    while batch and moved < most:
        batch = min(batch, most - moved)
        batch_change = _transfer(data, penalty, load, product, old_path, new_path, batch)
        if batch_change < -MIN_GAIN:
            moved += batch
            change += batch_change
        else:
            add_load(data, product, new_path, float(-batch), load)
            add_load(data, product, old_path, float(batch), load)
            is_growing = False
        batch = 2 * batch if is_growing else batch // 2
    return moved, change


@kernel
def shift_deliveries(
    data: FlowData, penalty: CapacityPenalty, lots: Lots, orders: Ints, shifts: Ints, search: PathSearch
) -> None:
    """Tries the delivery of each of `orders` later by its number in `shifts`, or earlier if that is negative.

    The order's lots follow its delivery. If the whole is no cheaper, both are put back as they were.
    """
    horizon = lots.load.shape[1]
    for index, order in enumerate(orders):
        old_cycle = lots.deliveries[order]
        new_cycle = old_cycle + shifts[index]
        if not (0 <= new_cycle < horizon and data.delivery_cost[order, new_cycle] < np.inf):
            continue
        items = slice(data.items_at[order], data.items_at[order + 1])
        old_slots_used = lots.slots_used[items].copy()
        old_units = lots.units[items].copy()
        old_paths = lots.paths[items].copy()

        lots.deliveries[order] = new_cycle
        change = data.delivery_cost[order, new_cycle] - data.delivery_cost[order, old_cycle]
        change += _advance_late_lots(data, penalty, lots, order, search)
        if change < np.inf:
            for _ in range(MAX_REROUTES):
                last_change = reroute_lots(data, penalty, lots, orders[index : index + 1], search)
                change += last_change
                # It stops once the move pays, or if as large a gain again would still not make it pay.
                if change < 0 or change + last_change > 0:
                    break
        if change < -MIN_GAIN:
            continue
        lots.deliveries[order] = old_cycle
        _restore_lots(data, lots, order, old_slots_used, old_units, old_paths)


@inline
def _restore_lots(data: FlowData, lots: Lots, order: int, slots_used: Ints, units: Ints, paths: Ints) -> None:
    """Puts back the saved rows of one order's items, and corrects the load."""
    add_order_load(data, lots, order, -1.0)
    for row in range(len(slots_used)):
        item = data.items_at[order] + row
        for slot in range(max(slots_used[row], lots.slots_used[item])):
            lots.units[item, slot] = units[row, slot]
            for index in range(paths.shape[2]):
                lots.paths[item, slot, index] = paths[row, slot, index]
        lots.slots_used[item] = slots_used[row]
    add_order_load(data, lots, order, 1.0)


@inner
def _advance_late_lots(data: FlowData, penalty: CapacityPenalty, lots: Lots, order: int, search: PathSearch) -> float:
    """Moves the order's lots that end after its delivery onto paths that end in time, a part at a time.

    Returns the change in cost, or infinity if some units have no path or no slot to go to.
    """
    delivery = lots.deliveries[order]
    change = 0.0
    for item in range(data.items_at[order], data.items_at[order + 1]):
        product = data.item_product[item]
        last_position = data.steps_at[product + 1] - data.steps_at[product] - 1
        for slot in range(lots.slots_used[item]):
            old_path = lots.paths[item, slot]
            part = (lots.units[item, slot] + ADVANCE_PARTS - 1) // ADVANCE_PARTS
            while lots.units[item, slot] and old_path[CYCLES + last_position] > delivery:
                cost = _find_cheapest_path(data, penalty, lots.load, product, old_path[CYCLES], delivery, search)
                new_slot = slot_for_path(lots, item, search.path) if cost < np.inf else NO_SLOT
                if new_slot == NO_SLOT:
                    return np.inf
                units = min(part, lots.units[item, slot])
                change += _transfer(data, penalty, lots.load, product, old_path, search.path, units)
                lots.units[item, slot] -= units
                lots.units[item, new_slot] += units
    return change
