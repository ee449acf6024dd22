"""Holds a solution as lots. A *lot* is whole units of one order's item that share a path through the steps and cycles.

Any set of lots keeps the flow between steps in balance, so a search on lots has only capacities to worry about.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.compiled import inner, kernel
from solvers.flow.data import FlowData
from solvers.flow.paths import CYCLES, ENTRY, FRESH, add_load, new_path

#: An item has slots for at most this many lots at first. They are doubled whenever they run out.
INITIAL_SLOTS = 64
#: What `slot_for_path` returns if all of the item's slots are taken.
NO_SLOT = -1


class Lots(NamedTuple):
    """A solution, which may overload cells or lack units while it is being worked on.

    Attributes:
        slots_used: By item: how many of its slots have been used. A lot in one of them may have become empty.
        units: `[item, slot]`: the size of each lot.
        paths: `[item, slot]`: the path of each lot.
        load: `[resource, cycle]`: what all lots take together. Whoever changes a lot keeps this up to date.
        deliveries: By order: its cycle.
    """

    slots_used: Ints
    units: Ints
    paths: Ints
    load: Floats
    deliveries: Ints

    def copy(self) -> "Lots":
        """Returns a copy that shares no array with this one."""
        return Lots._make(np.copy(array) for array in self)


def empty_lots(data: FlowData, deliveries: Ints) -> Lots:
    """Returns a solution with those deliveries and no production yet."""
    items = len(data.item_units)
    slots = int(min(data.item_units.max(initial=0) + 1, INITIAL_SLOTS))
    return Lots(
        slots_used=np.zeros(items, np.int64),
        units=np.zeros((items, slots), np.int64),
        paths=np.zeros((items, slots, len(new_path(data))), np.int64),
        load=np.zeros_like(data.limit),
        deliveries=deliveries.copy(),
    )


def with_more_slots(lots: Lots) -> Lots:
    """Returns the same solution with twice the slots. It shares its other arrays with `lots`, and replaces it."""
    slots = lots.units.shape[1]
    units = np.pad(lots.units, ((0, 0), (0, slots)))
    paths = np.pad(lots.paths, ((0, 0), (0, slots), (0, 0)))
    return lots._replace(units=units, paths=paths)


def without_orders(data: FlowData, lots: Lots, is_removed: Bools) -> Lots:
    """Returns a copy in which the marked orders have no units. They keep their delivery cycles."""
    lots = lots.copy()
    for order in np.flatnonzero(is_removed).tolist():
        add_order_load(data, lots, order, -1.0)
        lots.units[data.items_at[order] : data.items_at[order + 1]] = 0
    return lots


@inner
def add_order_load(data: FlowData, lots: Lots, order: int, sign: float) -> None:
    """Adds all of the order's lots to `lots.load` if `sign` is 1, or takes them off if it is -1."""
    for item in range(data.items_at[order], data.items_at[order + 1]):
        for slot in range(lots.slots_used[item]):
            add_load(data, data.item_product[item], lots.paths[item, slot], sign * lots.units[item, slot], lots.load)


@inner
def slot_for_path(lots: Lots, item: int, path: Ints) -> int:
    """Returns the slot of the item's lot on that path, and starts an empty lot if need be. May return NO_SLOT."""
    paths = lots.paths[item]
    vacant = NO_SLOT
    for slot in range(lots.slots_used[item]):
        matching = 0
        while matching < len(path) and paths[slot, matching] == path[matching]:
            matching += 1
        if matching == len(path):
            return slot
        if lots.units[item, slot] == 0:
            vacant = slot
    if vacant == NO_SLOT:
        if lots.slots_used[item] == len(paths):
            return NO_SLOT
        vacant = lots.slots_used[item]
        lots.slots_used[item] += 1
    for index in range(len(path)):
        paths[vacant, index] = path[index]
    return vacant


@kernel
def production_of(data: FlowData, lots: Lots) -> Ints:
    """Returns the units that the lots make, as `[step, cycle]`."""
    production = np.zeros((len(data.step_group), data.limit.shape[1]), np.int64)
    for item, product in enumerate(data.item_product):
        first = data.steps_at[product]
        for slot in range(lots.slots_used[item]):
            path = lots.paths[item, slot]
            for step in range(first + path[ENTRY] + 1, data.steps_at[product + 1]):
                production[step, path[CYCLES + step - first]] += lots.units[item, slot]
    return production


def lots_from_production(data: FlowData, production: Ints, deliveries: Ints) -> Lots:
    """Returns lots that share out a schedule's production and the stock, to the earliest delivery first.

    Production that leads to no delivery is dropped, and an order for which too little is made in time lacks units.
    """
    lots = empty_lots(data, deliveries)
    orders = np.argsort(deliveries, kind="stable")
    while not _allocate(data, production.copy(), orders, lots, new_path(data)):
        lots = with_more_slots(lots)
        lots.slots_used[:] = 0
        lots.units[:] = 0
        lots.load[:] = 0
    return lots


@kernel
def _allocate(data: FlowData, unallocated: Ints, orders: Ints, lots: Lots, path: Ints) -> bool:
    """Moves production from `unallocated` into the lots of each order in turn. Returns False if the slots run out."""
    for order in orders:
        for item in range(data.items_at[order], data.items_at[order + 1]):
            product = data.item_product[item]
            first = data.steps_at[product]
            wanted = data.item_units[item]
            while wanted:
                units = _earliest_path(data, unallocated, lots.load, product, lots.deliveries[order], wanted, path)
                if units == 0:
                    break
                slot = slot_for_path(lots, item, path)
                if slot == NO_SLOT:
                    return False
                lots.units[item, slot] += units
                wanted -= units
                add_load(data, product, path, float(units), lots.load)
                for position in range(path[ENTRY] + 1, data.steps_at[product + 1] - first):
                    unallocated[first + position, path[CYCLES + position]] -= units
    return True


@kernel
def _earliest_path(
    data: FlowData, unallocated: Ints, load: Floats, product: int, deadline: int, wanted: int, path: Ints
) -> int:
    """Writes into `path` the way of the unallocated unit that is finished first, so that units go first in, first out.

    Returns how many of the `wanted` units can share that path, or 0 if none is finished by the cycle `deadline`.
    """
    first = data.steps_at[product]
    last = data.steps_at[product + 1] - 1
    never = unallocated.shape[1]
    # By position: the first cycle in which the next step or a delivery can have a unit, and whether it is from stock.
    ready = np.full(last - first + 1, never)
    is_from_stock = np.zeros(last - first + 1, np.bool_)
    for position, step in enumerate(range(first, last + 1)):
        made_in = ready[position - 1] if position else 0
        while made_in < never and unallocated[step, made_in] <= 0:
            made_in += 1
        delay = 0 if step == last else 1
        ready[position] = min(never, made_in + delay)
        stock = data.stock_resource[step]
        if stock >= 0:
            for cycle in range(min(ready[position] + 1, never)):
                if data.limit[stock, cycle] - load[stock, cycle] > 0.5:  # whole units, held as floats
                    ready[position] = cycle
                    is_from_stock[position] = True
                    break
    if ready[-1] > deadline:
        return 0

    units = wanted
    path[:] = 0
    path[ENTRY] = FRESH
    for step in range(last, first - 1, -1):
        position = step - first
        cycle = ready[position]
        if is_from_stock[position]:
            stock = data.stock_resource[step]
            path[ENTRY] = position
            path[CYCLES + position] = cycle
            return min(units, round(data.limit[stock, cycle] - load[stock, cycle]))
        made_in = cycle if step == last else cycle - 1
        path[CYCLES + position] = made_in
        units = min(units, unallocated[step, made_in])
    return units
