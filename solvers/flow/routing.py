"""Repairs a solution by the paper's pull-then-push: takes out what does not fit, and routes what is missing."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import kernel
from solvers.flow.data import FlowData
from solvers.flow.lots import NO_SLOT, Lots, slot_for_path, with_more_slots
from solvers.flow.paths import (
    CYCLES,
    ENTRY,
    ArcCosts,
    add_load,
    cell_at,
    find_paths,
    new_arc_costs,
    new_path,
    trace_path,
)
from solvers.flow.penalty import CapacityPenalty, add_units, set_arc_costs
from solvers.flow.problem import HorizonTooShort
from solvers.flow.tables import TIME_TOLERANCE

#: What `_route` returns if every order has its units.
ALL_ROUTED = -1
#: What `_route` returns if an item needs more slots.
OUT_OF_SLOTS = -2
#: Under a smoothed penalty, each path gets one in this many of the units that are still missing.
SMOOTH_SPLIT = 8
#: Units whose costs differ by no more than this count as costing the same.
COST_TOLERANCE = 1e-9


def make_feasible(data: FlowData, penalty: CapacityPenalty, lots: Lots) -> Lots:
    """Takes out the units that exceed a limit or miss their delivery, and then does as `route_missing` does.

    The result is feasible if the penalty is the exact one.
    """
    latest_first = np.argsort(-lots.deliveries, kind="stable")
    _remove_excess(data, lots, latest_first)
    return route_missing(data, penalty, lots)


def route_missing(data: FlowData, penalty: CapacityPenalty, lots: Lots) -> Lots:
    """Gives each order the units that it lacks, on the cheapest paths and the earliest delivery first.

    A delivery is put off only if no path reaches it. This changes `lots`, and the result replaces it.

    Raises:
        HorizonTooShort: If no path reaches an order even in the last cycle.
    """
    arcs = new_arc_costs(data)
    earliest_first = np.argsort(lots.deliveries, kind="stable")
    while True:
        outcome = _route(data, penalty, lots, earliest_first, arcs, new_path(data))
        if outcome == ALL_ROUTED:
            return lots
        if outcome != OUT_OF_SLOTS:
            raise HorizonTooShort(outcome)
        lots = with_more_slots(lots)


@kernel
def _remove_excess(data: FlowData, lots: Lots, orders: Ints) -> None:
    """Empties the lots that end after their delivery, and shrinks the others until no cell is over its limit.

    Orders give way in the sequence given. The latest deliveries should be first, as they have most cycles to move to.
    """
    for order in orders:
        for item in range(data.items_at[order], data.items_at[order + 1]):
            product = data.item_product[item]
            route_length = data.steps_at[product + 1] - data.steps_at[product]
            for slot in range(lots.slots_used[item]):
                path = lots.paths[item, slot]
                excess_units = 0.0
                for position in range(path[ENTRY], route_length):
                    resource, cycle, per_unit = cell_at(data, product, path, position)
                    if resource >= 0 and per_unit > 0:
                        overload = lots.load[resource, cycle] - data.limit[resource, cycle] - TIME_TOLERANCE
                        excess_units = max(excess_units, overload / per_unit)
                removed = lots.units[item, slot]
                if path[CYCLES + route_length - 1] <= lots.deliveries[order]:
                    removed = min(removed, int(np.ceil(excess_units)))
                lots.units[item, slot] -= removed
                add_load(data, product, path, float(-removed), lots.load)


@kernel
def _route(data: FlowData, penalty: CapacityPenalty, lots: Lots, orders: Ints, arcs: ArcCosts, path: Ints) -> int:
    """Routes the missing units of each order in turn. Returns ALL_ROUTED, OUT_OF_SLOTS, or an order that cannot fit."""
    last_cycle = lots.load.shape[1] - 1
    for order in orders:
        for item in range(data.items_at[order], data.items_at[order + 1]):
            product = data.item_product[item]
            first = data.steps_at[product]
            last = data.steps_at[product + 1] - 1
            missing = data.item_units[item] - lots.units[item].sum()
            while missing:
                set_arc_costs(data, penalty, lots.load, product, 0, last_cycle, arcs)
                find_paths(arcs, first, last, 0, last_cycle)
                while arcs.distance[last, lots.deliveries[order]] == np.inf:
                    if lots.deliveries[order] == last_cycle:
                        return int(order)
                    lots.deliveries[order] += 1
                trace_path(arcs.choice, first, last, lots.deliveries[order], path)
                slot = slot_for_path(lots, item, path)
                if slot == NO_SLOT:
                    return OUT_OF_SLOTS
                added = _fill_path(data, penalty, lots.load, product, path, missing)
                lots.units[item, slot] += added
                missing -= added
    return ALL_ROUTED


@kernel
def _fill_path(data: FlowData, penalty: CapacityPenalty, load: Floats, product: int, path: Ints, most: int) -> int:
    """Adds one unit on the path to `load`, and as many more as cost the same, up to `most`. Returns how many it added.

    Under a smoothed penalty each unit costs more than the one before, so a fixed share of `most` is added instead.
    """
    if penalty.stiffness[0] < np.inf:
        share = (most + SMOOTH_SPLIT - 1) // SMOOTH_SPLIT
        add_load(data, product, path, float(share), load)
        return share
    unit_cost = add_units(data, penalty, load, product, path, 1)
    added = 1
    batch = 1  # it doubles after a batch that is no dearer, and halves after one that is
    while batch and added < most:
        batch = min(batch, most - added)
        if add_units(data, penalty, load, product, path, batch) <= batch * (unit_cost + COST_TOLERANCE):
            added += batch
            batch *= 2
        else:
            add_load(data, product, path, float(-batch), load)
            batch //= 2
    return added
