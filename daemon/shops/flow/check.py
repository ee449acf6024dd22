"""Verifies a plan's published rows against the orders, stock and capacity, without the solver's help."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from daemon.contract.flow import FlowPlan
from daemon.shops.flow.problem_builder import FlowProblemBuilder
from solvers import Ints

#: A group's load may exceed its capacity by this many seconds, which allows for rounding.
LOAD_TOLERANCE = 1e-3


def faults(plan: FlowPlan, settled: FlowPlan | None, builder: FlowProblemBuilder) -> Iterator[str]:
    """Yields each way in which the plan cannot be carried out, or changes what the `settled` plan has frozen."""
    if Counter(row.order for row in plan.deliveries) != Counter({order.order for order in builder.orders}):
        yield "not every order has one delivery"
        return
    cycles = [row.cycle for rows in (plan.production, plan.overtime, plan.deliveries) for row in rows]
    if not all(builder.first <= cycle < builder.first + builder.horizon for cycle in cycles):
        yield "something is planned in the past, or beyond the horizon"
        return
    production = builder.layout.production_grid(plan.production, builder.first, builder.horizon)
    yield from _overloads(plan, production, builder)
    yield from _shortages(plan, production, builder)
    if settled and not plan.thawed and _changes_frozen_work(plan, production, settled, builder):
        yield "frozen production is cut, or a frozen delivery moved, and nothing is thawed"


def _overloads(plan: FlowPlan, production: Ints, builder: FlowProblemBuilder) -> Iterator[str]:
    """Yields a fault for each group and cycle with too much work or overtime. What is reported as made always fits."""
    layout = builder.layout
    capacity = builder.capacity
    overtime = layout.group_grid(plan.overtime, "machines", builder.first, builder.horizon)
    available = capacity.regular_time + overtime * capacity.machine_time
    limit = np.maximum(available, layout.unit_time @ builder.reported) + LOAD_TOLERANCE
    is_overloaded = (layout.unit_time @ production > limit) | (overtime > capacity.overtime_machines)
    groups = list(layout.group_index)
    for group, column in np.argwhere(is_overloaded):
        yield f"{groups[group]} is overloaded, or has too much overtime, in cycle {builder.first + column}"


def _shortages(plan: FlowPlan, production: Ints, builder: FlowProblemBuilder) -> Iterator[str]:
    """Yields a fault where a product has less than was reported, more than its supply, or units used too soon."""
    layout = builder.layout
    orders = {order.order: order for order in builder.orders}
    remaining = production - builder.reported
    for product, steps in layout.routes.items():
        supply = layout.setting_by_cycle(layout.settings.products[product], "supply", builder.first, builder.horizon)
        exceeds_supply = production[steps[0]] > np.maximum(supply, builder.reported[steps[0]])
        if (remaining[steps] < 0).any() or exceeds_supply.any():
            yield f"{product} is planned below its reports, or beyond its supply"

        shipped = np.zeros(builder.horizon)
        for row in plan.deliveries:
            shipped[row.cycle - builder.first] += orders[row.order].items.get(product, 0)
        for step in steps:
            available = builder.state.stock[step] + remaining[step].cumsum()
            if step == steps[-1]:
                taken = shipped.cumsum()
            else:
                available -= remaining[step]  # the next step cannot use what is made in the same cycle
                taken = remaining[step + 1].cumsum()
            if (taken > available).any():
                _, group = layout.steps[step]
                yield f"{product} is taken from {group} before it is made"


def _changes_frozen_work(plan: FlowPlan, production: Ints, settled: FlowPlan, builder: FlowProblemBuilder) -> bool:
    """Says whether the plan makes less than the settled one in a frozen cycle, or moves a delivery out of one."""
    layout = builder.layout
    is_frozen = layout.boundaries(builder.first, builder.horizon)[:-1] < plan.frozen_until
    is_cut = (production < layout.production_grid(settled.production, builder.first, builder.horizon)) & is_frozen
    frozen_deliveries = {
        row.order: row.cycle
        for row in settled.deliveries
        if row.cycle >= builder.first and layout.end(row.cycle - 1) < plan.frozen_until
    }
    is_moved = any(frozen_deliveries.get(row.order, row.cycle) != row.cycle for row in plan.deliveries)
    return bool(is_cut.any()) or is_moved
