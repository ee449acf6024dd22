"""Verifies a plan's published rows against the orders, stock and capacity, without the solver's help."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from daemon.contract.flow import FlowPlan
from daemon.shops.flow.problem_builder import FlowProblemBuilder


def faults(plan: FlowPlan, settled: FlowPlan | None, shop: FlowProblemBuilder) -> Iterator[str]:
    layout, capacity, first, count = shop.layout, shop.capacity, shop.first, shop.horizon
    orders = {order.order: order for order in shop.orders}
    if Counter(row.order for row in plan.deliveries) != Counter(orders.keys()):
        yield "not every order has one delivery"
        return
    cycles = [row.cycle for rows in (plan.production, plan.overtime, plan.deliveries) for row in rows]
    if not all(first <= cycle < first + count for cycle in cycles):
        yield "something is planned in the past, or beyond the horizon"
        return
    made = layout.production(plan.production, first, count)
    to_do, overtime = made - shop.made, layout.by_group(plan.overtime, "machines", first, count)
    limit = np.maximum(capacity.time + overtime * capacity.machine_time, layout.time @ shop.made) + 1e-3
    for g, t in np.argwhere((layout.time @ made > limit) | (overtime > capacity.overtime_machines)):
        yield f"{list(layout.group)[g]} is overloaded, or has too much overtime, in cycle {first + t}"
    for name, steps in layout.route.items():
        shipped = np.zeros(count)
        for row in plan.deliveries:
            shipped[row.cycle - first] += orders[row.order].items.get(name, 0)
        supply = layout.by_cycle(layout.settings.products[name], "supply", first, count)
        if (to_do[steps] < 0).any() or (made[steps[0]] > np.maximum(supply, shop.made[steps[0]])).any():
            yield f"{name} is planned below its reports, or beyond its supply"
        for s in steps:
            there = shop.facts.stock[s] + to_do[s].cumsum()
            wanted = shipped.cumsum() if s == steps[-1] else to_do[s + 1].cumsum() + to_do[s]
            if (wanted > there).any():
                yield f"{name} is taken from {layout.steps[s][1]} before it is made"
    if settled and not plan.thawed:
        frozen = layout.edges(first, count)[:-1] < plan.frozen_until
        cut = (made < layout.production(settled.production, first, count)) & frozen
        moved = {
            r.order: r.cycle
            for r in settled.deliveries
            if r.cycle >= first and layout.end(r.cycle - 1) < plan.frozen_until
        }
        if cut.any() or any(moved.get(row.order, row.cycle) != row.cycle for row in plan.deliveries):
            yield "frozen production is cut, or a frozen delivery moved, and nothing is thawed"
