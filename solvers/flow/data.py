"""Turns a problem into the flat arrays that the compiled kernels read, with what is frozen taken out.

Everything that units compete for is a *resource*, and a *cell* is one resource in one cycle. The resources are, in this
order:

1. Each group's working time, so a group's index is also its resource's.
2. The material of each product whose supply is limited, in units.
3. The stock after each step that has any, in units. A cell holds the units that become free in its cycle: the opening
   stock in cycle 0, and later what frozen production leaves over.

An *item* is the units of one product in one order.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.flow.problem import Problem, Schedule
from solvers.flow.tables import (
    TIME_TOLERANCE,
    broken_promise_penalties,
    buffer_levels,
    demand_matrix,
    due_date_costs,
    group_loads,
)


class FlowData(NamedTuple):
    """The part of a problem that is still to be decided, as arrays.

    Attributes:
        steps_at: Product `i` has the steps `steps_at[i]:steps_at[i + 1]`.
        step_group: By step: the group that does it.
        step_time: By step: the working time of one unit.
        material_resource: By product: the resource that is its material, or -1 if its supply is unlimited.
        stock_resource: By step: the resource that is the stock after it, or -1 if there is none.
        holding_cost: `[product, cycle]`: the cost of holding a unit from that cycle to the horizon. A unit is charged
            this when it begins, and `delivery_cost` refunds the part after its delivery.
        regular: `[resource, cycle]`: the capacity that costs nothing more, which includes frozen overtime.
        limit: `[resource, cycle]`: the capacity with all overtime. For material and stock it equals `regular`.
        overtime_rate: `[resource, cycle]`: the cost of one unit of time between `regular` and `limit`.
        machine_time: `[resource, cycle]`: the time that one overtime machine adds.
        items_at: Order `k` has the items `items_at[k]:items_at[k + 1]`. An order whose delivery is frozen has none.
        item_product: By item: its product.
        item_units: By item: its quantity.
        delivery_cost: `[order, cycle]`: earliness, tardiness and the penalty for a broken promise, less the holding
            that the delivery ends. It is infinite where the order cannot be delivered.
    """

    steps_at: Ints
    step_group: Ints
    step_time: Floats
    material_resource: Ints
    stock_resource: Ints
    holding_cost: Floats
    regular: Floats
    limit: Floats
    overtime_rate: Floats
    machine_time: Floats
    items_at: Ints
    item_product: Ints
    item_units: Ints
    delivery_cost: Floats


def build_data(problem: Problem, frozen: Schedule) -> FlowData:
    """Returns the arrays for what remains of the problem beside the frozen schedule.

    Frozen production takes its capacity and material, and its output becomes stock. A frozen delivery takes its units.

    Raises:
        ValueError: If the frozen schedule itself is infeasible.
    """
    groups = problem.groups
    products = problem.products
    capacity = problem.by_cycle([group.capacity for group in groups])
    overtime_machines = problem.by_cycle([group.overtime_machines for group in groups])
    machine_time = problem.by_cycle([group.overtime_time for group in groups])
    machine_cost = problem.by_cycle([group.overtime_cost for group in groups])
    supply = np.floor(problem.by_cycle([product.supply for product in products]))

    frozen_load = group_loads(problem, frozen.production)
    spare_time = capacity + np.floor(overtime_machines) * machine_time - frozen_load
    spare_supply = supply - frozen.production[problem.steps_at[:-1]]
    # A unit is spare in a cycle only if no frozen work needs it later, so this is the lowest level from then on.
    spare_stock = np.minimum.accumulate(buffer_levels(problem, frozen)[:, ::-1], axis=1)[:, ::-1]
    if (spare_stock < 0).any() or (spare_time < -TIME_TOLERANCE).any() or (spare_supply < 0).any():
        raise ValueError("what is frozen cannot be done: it lacks capacity, material or units")

    demand = demand_matrix(problem)
    open_demand = demand * (frozen.deliveries < 0)[:, None]
    item_order, item_product = np.nonzero(open_demand)

    has_limited_supply = np.isfinite(spare_supply).any(axis=1)
    has_stock = spare_stock.any(axis=1)
    # No cycle can use more material than is ordered in all, which gives its unlimited cycles a finite capacity.
    material_cells = np.minimum(spare_supply, open_demand.sum(axis=0)[:, None])[has_limited_supply]
    stock_cells = np.diff(spare_stock[has_stock], prepend=0)
    unit_cells = np.vstack((material_cells, stock_cells))
    no_overtime = np.zeros_like(unit_cells)

    overtime_rate = np.divide(machine_cost, machine_time, out=np.zeros_like(machine_cost), where=machine_time > 0)
    holding_per_cycle = problem.by_cycle([product.holding_cost for product in products])
    holding_cost = holding_per_cycle[:, ::-1].cumsum(axis=1)[:, ::-1].copy()
    steps = [step for product in products for step in product.route]
    data = FlowData(
        steps_at=problem.steps_at,
        step_group=np.array([step.group for step in steps], np.int64),
        step_time=np.array([step.time for step in steps], float),
        material_resource=np.where(has_limited_supply, len(groups) + has_limited_supply.cumsum() - 1, -1),
        stock_resource=np.where(has_stock, len(groups) + len(material_cells) + has_stock.cumsum() - 1, -1),
        holding_cost=holding_cost,
        regular=np.vstack((np.maximum(0.0, capacity + frozen.overtime * machine_time - frozen_load), unit_cells)),
        limit=np.vstack((np.maximum(0.0, spare_time), unit_cells)),
        overtime_rate=np.vstack((overtime_rate, no_overtime)),
        machine_time=np.vstack((machine_time, no_overtime)),
        items_at=np.searchsorted(item_order, np.arange(len(demand) + 1)),
        item_product=item_product.copy(),  # the copy is contiguous, which the kernels are compiled for
        item_units=open_demand[item_order, item_product],
        delivery_cost=due_date_costs(problem) + broken_promise_penalties(problem) - demand @ holding_cost,
    )
    _rule_out_deliveries(data, problem, frozen, spare_stock[:, -1])
    return data


def resource_scales(data: FlowData) -> tuple[Floats, Floats]:
    """Returns, by resource, how much of it a typical unit takes, and how many such units fit into a cell.

    Changes of price are scaled by these, so that they do not depend on the unit of time or on the size of a group.
    """
    unit_size = np.ones(len(data.limit))
    for group in np.unique(data.step_group):
        unit_size[group] = data.step_time[data.step_group == group].mean() or 1.0
    typical_capacity = (data.regular + data.limit).max(axis=1) / 2
    units_per_cell = np.maximum(typical_capacity / unit_size, 1.0)
    # A whole item can turn to a small stock at once, so a stock counts as no smaller than the mean item.
    stocks = data.stock_resource[data.stock_resource >= 0]
    mean_item = data.item_units.sum() / max(1, len(data.item_units))
    units_per_cell[stocks] = np.maximum(units_per_cell[stocks], mean_item)
    return unit_size, units_per_cell


def _rule_out_deliveries(data: FlowData, problem: Problem, frozen: Schedule, spare_stock: Ints) -> None:
    """Sets `data.delivery_cost` to infinity in the cycles that are closed to each order."""
    for order, frozen_cycle in enumerate(frozen.deliveries):
        if frozen_cycle >= 0:
            data.delivery_cost[order, :frozen_cycle] = np.inf
            data.delivery_cost[order, frozen_cycle + 1 :] = np.inf
        else:
            earliest = max(problem.orders[order].not_before, _earliest_delivery(data, order, spare_stock))
            data.delivery_cost[order, :earliest] = np.inf


class _Use(NamedTuple):
    """What an order needs of one resource."""

    amount: float
    #: The cycles that must pass before its first unit can reach the resource.
    cycles_before: int
    #: The cycles that must pass between its last unit's leaving the resource and the delivery.
    cycles_after: int


def _earliest_delivery(data: FlowData, order: int, spare_stock: Ints) -> int:
    """Returns a cycle before which the order cannot be delivered, even with the shop and its stock to itself.

    Ruling out the earlier cycles tightens the dual's bound. The result is the horizon if the order cannot fit at all.
    """
    earliest = 0
    for resource, uses in _resource_uses(data, order, spare_stock).items():
        together = _Use(
            amount=sum(use.amount for use in uses),
            cycles_before=min(use.cycles_before for use in uses),
            cycles_after=min(use.cycles_after for use in uses),
        )
        for use in {together, *uses}:
            capacity_so_far = data.limit[resource, use.cycles_before :].cumsum()
            further_cycles = int(np.searchsorted(capacity_so_far, use.amount - TIME_TOLERANCE))
            earliest = max(earliest, use.cycles_before + further_cycles + use.cycles_after)
    horizon: int = data.limit.shape[1]
    return min(earliest, horizon)


def _resource_uses(data: FlowData, order: int, spare_stock: Ints) -> dict[int, list[_Use]]:
    """Returns, by resource, the least that each step of the order's items needs, given the spare stock by step."""
    uses: dict[int, list[_Use]] = {}
    for item in range(data.items_at[order], data.items_at[order + 1]):
        product = data.item_product[item]
        first = data.steps_at[product]
        last = data.steps_at[product + 1] - 1
        stock = spare_stock[first : last + 1].tolist()
        for position, step in enumerate(range(first, last + 1)):
            units = int(data.item_units[item]) - sum(stock[position:])
            if units <= 0:
                continue
            # The first unit to arrive comes from the nearest stock upstream, or else from the start of the route.
            nearest_start = max((earlier + 1 for earlier in range(position) if stock[earlier]), default=0)
            use = _Use(units * data.step_time[step], position - nearest_start, last - step)
            uses.setdefault(data.step_group[step], []).append(use)
            if position == 0 and data.material_resource[product] >= 0:
                uses[data.material_resource[product]] = [_Use(units, 0, last - step)]
    return uses
