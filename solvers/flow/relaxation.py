"""Evaluates the Lagrangian relaxation: the least cost of the problem if capacity is paid for instead of limited.

Each cell, which is one resource in one cycle, has a price. Units pay it for all that they use, and the shop is credited
with it for all the capacity that it has. Nothing else ties orders together, so the problem falls into Chang and Hsieh's
three subproblems:

1. Production scheduling: for each product, the cheapest path of one unit to each cycle of delivery.
2. Order scheduling: for each order, the cycle in which its delivery and its units' paths cost least.
3. Overtime allocation: for each cell, all of its overtime if the price is above overtime's cost, and else none.

A feasible schedule uses no more than it is credited with. So at any prices from 0 up, the sum is a lower bound.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inner, private
from solvers.flow.data import FlowData
from solvers.flow.paths import ArcCosts, add_load, find_paths, new_arc_costs, new_path, trace_path
from solvers.flow.tables import TIME_TOLERANCE


class RelaxedSolution(NamedTuple):
    """The solution of the subproblems, and the arrays in which it is worked out.

    Attributes:
        load: `[resource, cycle]`: what the orders use. It may exceed any capacity.
        deliveries: By order: the cycle that it chose.
        arcs: The cheapest paths of every product.
        path: Working space for one path.
        cycle_costs: Working space for one order's cost in each cycle.
    """

    load: Floats
    deliveries: Ints
    arcs: ArcCosts
    path: Ints
    cycle_costs: Floats


def new_relaxed_solution(data: FlowData) -> RelaxedSolution:
    """Returns arrays for `solve_relaxation` to fill."""
    return RelaxedSolution(
        load=np.zeros_like(data.limit),
        deliveries=np.zeros(len(data.delivery_cost), np.int64),
        arcs=new_arc_costs(data),
        path=new_path(data),
        cycle_costs=np.zeros(data.limit.shape[1]),
    )


@inner
def solve_relaxation(data: FlowData, prices: Floats, solution: RelaxedSolution) -> float:
    """Solves the three subproblems at these prices, fills `solution`, and returns the lower bound that they give."""
    resources, horizon = prices.shape
    _schedule_production(data, prices, solution.arcs)
    for resource in range(resources):
        for cycle in range(horizon):
            solution.load[resource, cycle] = 0.0
    bound = _schedule_orders(data, solution)
    for resource in range(resources):
        for cycle in range(horizon):
            price = prices[resource, cycle]
            overtime = data.limit[resource, cycle] - data.regular[resource, cycle]
            overtime_profit = max(0.0, price - data.overtime_rate[resource, cycle]) * overtime
            bound -= price * data.regular[resource, cycle] + overtime_profit
    return bound


@private
def _schedule_production(data: FlowData, prices: Floats, arcs: ArcCosts) -> None:
    """Finds every product's cheapest paths at these prices. A cell that cannot hold even one unit is closed."""
    horizon = prices.shape[1]
    for product in range(len(data.material_resource)):
        first = data.steps_at[product]
        last = data.steps_at[product + 1] - 1
        for step in range(first, last + 1):
            group = data.step_group[step]
            time = data.step_time[step]
            for cycle in range(horizon):
                fits = data.limit[group, cycle] >= time - TIME_TOLERANCE
                arcs.make[step, cycle] = time * prices[group, cycle] if fits else np.inf
            stock = data.stock_resource[step]
            if stock >= 0:
                for cycle in range(horizon):
                    arcs.take[step, cycle] = prices[stock, cycle] if data.limit[stock, cycle] > 0 else np.inf
        material = data.material_resource[product]
        for cycle in range(horizon):
            arcs.make[first, cycle] += data.holding_cost[product, cycle]
            if material >= 0:
                arcs.make[first, cycle] += prices[material, cycle] if data.limit[material, cycle] > 0 else np.inf
        find_paths(arcs, first, last, 0, horizon - 1)


@private
def _schedule_orders(data: FlowData, solution: RelaxedSolution) -> float:
    """Gives each order its cheapest cycle, adds its units to the load, and returns what all orders pay."""
    costs = solution.cycle_costs
    total = 0.0
    for order in range(len(data.delivery_cost)):
        items = range(data.items_at[order], data.items_at[order + 1])
        for cycle in range(len(costs)):
            costs[cycle] = data.delivery_cost[order, cycle]
        for item in items:
            last = data.steps_at[data.item_product[item] + 1] - 1
            units = data.item_units[item]
            for cycle in range(len(costs)):
                costs[cycle] += units * solution.arcs.distance[last, cycle]
        cheapest = int(costs.argmin())
        solution.deliveries[order] = cheapest
        total += costs[cheapest]
        if costs[cheapest] < np.inf:
            for item in items:
                product = data.item_product[item]
                last = data.steps_at[product + 1] - 1
                trace_path(solution.arcs.choice, data.steps_at[product], last, cheapest, solution.path)
                add_load(data, product, solution.path, float(data.item_units[item]), solution.load)
    return total
