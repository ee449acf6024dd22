"""A problem as the kernels read it, less what is frozen.

All that units compete for is a resource with a row of cells, one for each cycle: first the groups' time, then each
product's material, then the stock that turns up after a step.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.flow.problem import Problem, Schedule

#: Rounding in sums of working time.
SLACK = 1e-6
#: A broken promise costs this many times the dearest order's tardiness, once and again for each cycle.
FIRM_WEIGHT, SOFT_WEIGHT = 100.0, 3.0


class Plant(NamedTuple):
    steps_at: Ints
    group: Ints
    time: Floats
    #: The resource that is each product's material, and the stock after each step; -1 if none.
    material: Ints
    stock: Ints
    #: What it costs to hold a unit from a cycle to the horizon: `[product, cycle]`.
    holding: Floats
    #: `[resource, cycle]`: what is there anyway, the most with overtime, and overtime's cost for a unit of time.
    regular: Floats
    limit: Floats
    rate: Floats
    #: What one overtime machine gives.
    machine_time: Floats
    items_at: Ints
    item_product: Ints
    item_units: Ints
    #: `[order, cycle]`: what a delivery costs, less the holding that it ends. Infinite where it cannot be.
    delivery: Floats


def load_of(problem: Problem, production: Ints) -> Floats:
    """The working time that it takes: `[group, cycle]`."""
    load = np.zeros((len(problem.groups), problem.horizon))
    for units, (group, time) in zip(production, (s for p in problem.products for s in p.route), strict=True):
        load[group] += time * units
    return load


def demand_of(problem: Problem) -> Ints:
    """`[order, product]`."""
    demand = np.zeros((len(problem.orders), len(problem.products)), np.int64)
    for k, order in enumerate(problem.orders):
        demand[k, list(order.items)] = list(order.items.values())
    return demand


def buffers(problem: Problem, schedule: Schedule) -> Ints:
    """`[step, cycle]`: the units that are left waiting after the step once its next has taken that cycle's."""
    at, made = problem.steps_at, schedule.production
    stock = [units for p in problem.products for units in (p.stock if len(p.stock) else [0] * len(p.route))]
    last, delivered = at[1:] - 1, schedule.deliveries >= 0
    change = np.zeros_like(made)
    change[:, 1:] = made[:, :-1]
    change[:-1] -= made[1:]
    change[last] = made[last]
    np.subtract.at(change, (last, schedule.deliveries[delivered, None]), demand_of(problem)[delivered])
    return np.asarray(np.array(stock, np.int64)[:, None] + change.cumsum(axis=1))


def lateness(problem: Problem) -> Floats:
    """`[order, cycle]`: earliness and tardiness."""
    terms = np.array([order[1:4] for order in problem.orders], float).reshape(-1, 3)
    late = np.arange(problem.horizon) - terms[:, :1]
    return np.asarray(np.maximum(-terms[:, 1:2] * late, terms[:, 2:] * late))


def breaches(problem: Problem) -> Floats:
    """`[order, cycle]`: the price put on delivering after the promise."""
    dearest = max((order.tardiness_cost for order in problem.orders), default=0.0) or 1.0
    weights = [dearest * (FIRM_WEIGHT if order.firm else SOFT_WEIGHT) for order in problem.orders]
    promised = [np.inf if order.promised is None else order.promised for order in problem.orders]
    late = np.arange(problem.horizon) - np.reshape(promised, (-1, 1))
    return np.asarray(np.reshape(weights, (-1, 1)) * np.where(late > 0, late + 1, 0))


def lay_out(problem: Problem, frozen: Schedule) -> Plant:
    """Frozen production takes its capacity and material, and turns up as stock. A frozen delivery takes its units."""
    at, products = problem.steps_at, problem.products
    capacity, machines, time, cost = (problem.by_cycle([g[n] for g in problem.groups]) for n in range(4))
    taken = load_of(problem, frozen.production)
    supply = np.floor(problem.by_cycle([product.supply for product in products])) - frozen.production[at[:-1]]
    spare = np.minimum.accumulate(buffers(problem, frozen)[:, ::-1], axis=1)[:, ::-1]
    spare_time = capacity + np.floor(machines) * time - taken
    if (spare < 0).any() or (spare_time < -SLACK).any() or (supply < 0).any():
        raise ValueError("what is frozen cannot be done: it lacks capacity, material or units")
    demand = demand_of(problem) * (frozen.deliveries < 0)[:, None]
    scarce, stocked = np.isfinite(supply).any(axis=1), spare.any(axis=1)
    units = np.vstack((np.minimum(supply, demand.sum(axis=0)[:, None])[scarce], np.diff(spare[stocked], prepend=0)))
    rate = np.divide(cost, time, out=np.zeros_like(cost), where=time > 0)
    holding = problem.by_cycle([product.holding_cost for product in products])[:, ::-1].cumsum(axis=1)[:, ::-1].copy()
    order, product = np.nonzero(demand)
    plant = Plant(
        steps_at=at,
        group=np.array([step.group for p in products for step in p.route], np.int64),
        time=np.array([step.time for p in products for step in p.route], float),
        material=np.where(scarce, len(capacity) + scarce.cumsum() - 1, -1),
        stock=np.where(stocked, len(capacity) + scarce.sum() + stocked.cumsum() - 1, -1),
        holding=holding,
        regular=np.vstack((np.maximum(0.0, capacity + frozen.overtime * time - taken), units)),
        limit=np.vstack((np.maximum(0.0, spare_time), units)),
        rate=np.vstack((rate, np.zeros_like(units))),
        machine_time=np.vstack((time, np.zeros_like(units))),
        items_at=np.searchsorted(order, np.arange(len(demand) + 1)),
        item_product=product.copy(),
        item_units=demand[order, product],
        delivery=lateness(problem) + breaches(problem) - demand_of(problem) @ holding,
    )
    for k, fixed in enumerate(frozen.deliveries):
        plant.delivery[k, : fixed if fixed >= 0 else max(problem.orders[k].not_before, _soonest(plant, k, spare))] = (
            np.inf
        )
        if fixed >= 0:
            plant.delivery[k, fixed + 1 :] = np.inf
    return plant


def sizes(plant: Plant) -> tuple[Floats, Floats]:
    """For each resource, how much of it a usual unit takes, and how many such fit a cell. Steps are scaled by these."""
    size = np.ones(len(plant.limit))
    for group in np.unique(plant.group):
        size[group] = plant.time[plant.group == group].mean() or 1.0
    units = np.maximum((plant.regular + plant.limit).max(axis=1) / 2 / size, 1.0)
    # A whole order can turn to a small stock at once.
    stocks = plant.stock[plant.stock >= 0]
    units[stocks] = np.maximum(units[stocks], plant.item_units.sum() / max(1, len(plant.item_units)))
    return size, units


def _soonest(plant: Plant, order: int, spare: Ints) -> int:
    """No delivery can be sooner, even with the shop to itself. Ruling those out tightens the bound."""
    soonest, horizon = 0, plant.limit.shape[1]
    uses: dict[int, list[tuple[float, int, int]]] = {}
    for item in range(plant.items_at[order], plant.items_at[order + 1]):
        i, units = plant.item_product[item], int(plant.item_units[item])
        first, last = plant.steps_at[i], plant.steps_at[i + 1] - 1
        stock = spare[first : last + 1, -1].tolist()
        for n, s in enumerate(range(first, last + 1)):
            if (needed := units - sum(stock[n:])) > 0:
                lead = n - max((k + 1 for k in range(n) if stock[k]), default=0)
                uses.setdefault(plant.group[s], []).append((needed * plant.time[s], lead, last - s))
                if n == 0 and plant.material[i] >= 0:
                    uses[plant.material[i]] = [(needed, 0, last - s)]
    for resource, listed in uses.items():
        together = sum(use[0] for use in listed), min(use[1] for use in listed), min(use[2] for use in listed)
        for work, lead, tail in {together, *listed}:
            cycles = np.searchsorted(plant.limit[resource, lead:].cumsum(), work - SLACK)
            soonest = max(soonest, lead + int(cycles) + tail)
    return min(soonest, horizon)
