"""Says what the load on a cell costs, either exactly or smoothed into an augmented Lagrangian.

The exact cost is 0 up to the free capacity, rises at the overtime rate up to the limit, and is infinite beyond it. The
smoothed cost is finite everywhere. Its slope is the cell's price when the free capacity is just full, and changes with
the load at a rate called the *stiffness*, except that it stays at the overtime rate while overtime lasts. So lots may
overload a cell for a while, at a cost that drives them out as the stiffness grows.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner
from solvers.flow.data import FlowData
from solvers.flow.paths import CYCLES, ENTRY, FRESH, ArcCosts, cell_at
from solvers.flow.tables import TIME_TOLERANCE


class CapacityPenalty(NamedTuple):
    """The cost of load on every cell. All but `stiffness` are `[resource, cycle]`.

    Attributes:
        free: The load that costs nothing.
        rate: The cost of each unit of load between `free` and `limit`.
        limit: The most load that is feasible.
        price: The Lagrange multiplier.
        stiffness: By resource: how fast the marginal cost rises with the load. If it is infinite, the cost is exact:
            `price` plays no part, and `limit` is hard.
    """

    free: Floats
    rate: Floats
    limit: Floats
    price: Floats
    stiffness: Floats


def exact_penalty(data: FlowData) -> CapacityPenalty:
    """Returns the penalty that charges overtime by the time used, and forbids any load beyond a limit."""
    return CapacityPenalty(
        free=data.regular,
        rate=data.overtime_rate,
        limit=data.limit,
        price=np.zeros_like(data.regular),
        stiffness=np.full(len(data.regular), np.inf),
    )


@inner
def _cell_cost(over: float, overtime: float, rate: float, stiffness: float) -> float:
    """Returns the cost of a load that is `over` the free one, in a cell that has that much `overtime`.

    At a finite stiffness it is the Moreau envelope of the exact cost: a parabola until its slope reaches `rate`, a line
    for as long as the overtime lasts, and then a parabola again.
    """
    if stiffness == np.inf:
        return rate * max(0.0, over) if over <= overtime + TIME_TOLERANCE else np.inf
    line_begins = rate / stiffness
    on_first_parabola = min(max(over, 0.0), line_begins)
    on_second_parabola = max(over - line_begins - overtime, 0.0)
    return stiffness / 2 * (on_first_parabola**2 + on_second_parabola**2) + rate * max(over - line_begins, 0.0)


@inline
def _added_cost(penalty: CapacityPenalty, load: Floats, resource: int, cycle: int, amount: float) -> float:
    """Returns the change in a cell's cost if `amount`, which may be negative, were added to its load."""
    free = penalty.free[resource, cycle]
    rate = penalty.rate[resource, cycle]
    stiffness = penalty.stiffness[resource]
    overtime = penalty.limit[resource, cycle] - free
    # In an augmented Lagrangian, a price acts like that much load more.
    over = load[resource, cycle] + penalty.price[resource, cycle] / stiffness - free
    return _cell_cost(over + amount, overtime, rate, stiffness) - _cell_cost(over, overtime, rate, stiffness)


@inline
def _arc_cost(penalty: CapacityPenalty, load: Floats, resource: int, cycle: int, amount: float) -> float:
    """Returns what one more unit pays to take `amount` of a cell, or infinity if even the empty cell is too small."""
    cost = _added_cost(penalty, load, resource, cycle, amount)
    return cost if penalty.limit[resource, cycle] >= amount - TIME_TOLERANCE else np.inf


@inner
def update_prices(penalty: CapacityPenalty, load: Floats, damping: float) -> None:
    """Moves each price that share of the way to its cell's marginal cost, as the method of multipliers does."""
    resources, horizon = load.shape
    for resource in range(resources):
        stiffness = penalty.stiffness[resource]
        for cycle in range(horizon):
            free = penalty.free[resource, cycle]
            rate = penalty.rate[resource, cycle]
            price = penalty.price[resource, cycle]
            slope_without_overtime = stiffness * (load[resource, cycle] - free) + price
            beyond_overtime = slope_without_overtime - rate - stiffness * (penalty.limit[resource, cycle] - free)
            marginal_cost = min(max(slope_without_overtime, 0.0), rate) + max(beyond_overtime, 0.0)
            penalty.price[resource, cycle] += damping * (marginal_cost - price)


@inner
def set_arc_costs(
    data: FlowData, penalty: CapacityPenalty, load: Floats, product: int, since: int, until: int, arcs: ArcCosts
) -> None:
    """Fills `arcs.make` and `arcs.take` with what one more unit of the product would pay, from `since` to `until`."""
    first = data.steps_at[product]
    cycles = range(since, until + 1)
    for step in range(first, data.steps_at[product + 1]):
        group = data.step_group[step]
        time = data.step_time[step]
        for cycle in cycles:
            arcs.make[step, cycle] = _arc_cost(penalty, load, group, cycle, time)
        stock = data.stock_resource[step]
        if stock >= 0:
            for cycle in cycles:
                arcs.take[step, cycle] = _arc_cost(penalty, load, stock, cycle, 1.0)
    for cycle in cycles:
        arcs.make[first, cycle] += data.holding_cost[product, cycle]
    material = data.material_resource[product]
    if material >= 0:
        for cycle in cycles:
            arcs.make[first, cycle] += _arc_cost(penalty, load, material, cycle, 1.0)


@inner
def add_units(data: FlowData, penalty: CapacityPenalty, load: Floats, product: int, path: Ints, units: int) -> float:
    """Adds units on the path to `load`, or takes them off if negative. Returns the change in penalty and holding."""
    entry = path[ENTRY]
    cost = units * data.holding_cost[product, path[CYCLES]] if entry == FRESH else 0.0
    for position in range(entry, data.steps_at[product + 1] - data.steps_at[product]):
        resource, cycle, per_unit = cell_at(data, product, path, position)
        if resource >= 0:
            cost += _added_cost(penalty, load, resource, cycle, units * per_unit)
            load[resource, cycle] += units * per_unit
    return float(cost)
