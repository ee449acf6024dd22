"""A flow shop's open orders as the solver's problem, over a given horizon."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.flow import FlowOrderCreated, FlowPlan
from daemon.shops.correction import Correction
from daemon.shops.flow.capacity import Capacity
from daemon.shops.flow.layout import FlowLayout
from daemon.shops.orders import Hold
from daemon.shops.outages import Downtime
from daemon.shops.working_time import WorkingTime
from solvers import Floats
from solvers import flow as solver


class FlowShopState(NamedTuple):
    layout: FlowLayout
    working_time: WorkingTime
    now: int
    downtimes: Sequence[tuple[Downtime, int]]
    #: By step: what waits after it, and what has been reported in the current cycle.
    stock: Sequence[int]
    reported: Sequence[int]
    promised: Mapping[str, int]
    #: The plan in force.
    published: FlowPlan | None
    correction: Correction
    #: The hold of each order that has one.
    holds: Mapping[str, Hold]

    def opens(self, terms: FlowOrderCreated) -> int:
        """Returns the moment before which none of the order's work may start, for its material or a hold."""
        hold = self.holds.get(terms.order)
        return max(terms.not_before or 0, (hold and hold.until) or 0)


class FlowProblemBuilder:
    """What is reported in the current cycle is in stock already, so the solver plans only the rest of that cycle."""

    def __init__(self, facts: FlowShopState, orders: Sequence[FlowOrderCreated], horizon: int) -> None:
        self.facts, self.orders, self.horizon = facts, orders, horizon
        self.layout = layout = facts.layout
        self.first = layout.current(facts.now)
        self.capacity = Capacity(layout, facts.working_time, facts.downtimes, facts.now, self.first, horizon)
        #: What the reports have used of the current cycle: `[step, cycle]` and `[group, cycle]`.
        self.made = np.zeros((len(layout.steps), horizon), np.int64)
        self.made[:, 0] = facts.reported
        self.overtime = np.zeros((len(layout.group), horizon), np.int64)
        self.problem = solver.Problem(horizon, self._groups(), self._products(), list(map(self._order, orders)))

    def schedule_of(self, plan: FlowPlan, cycles: int) -> solver.Schedule:
        """The plan's first so many cycles, less what has been reported."""
        layout, within = self.layout, np.arange(self.horizon) < cycles
        production = layout.production(plan.production, self.first, self.horizon) - self.made
        overtime = layout.by_group(plan.overtime, "machines", self.first, self.horizon).astype(np.int64) - self.overtime
        planned = {row.order: row.cycle - self.first for row in plan.deliveries}
        deliveries = np.array([planned.get(order.order, -1) for order in self.orders], np.int64)
        deliveries[(deliveries < 0) | (deliveries >= min(cycles, self.horizon))] = -1
        return solver.Schedule(np.maximum(0, production) * within, np.maximum(0, overtime) * within, deliveries)

    def prices_of(self, plan: FlowPlan) -> Floats:
        """Rows carry their cycle, so the multipliers shift as cycles pass."""
        return self.layout.by_group(plan.prices, "price", self.first, self.horizon) / self.layout.settings.time_unit

    def _groups(self) -> list[solver.Group]:
        layout, capacity, published = self.layout, self.capacity, self.facts.published
        time, used = capacity.time.copy(), layout.time @ self.made[:, 0]
        planned = layout.time @ layout.production(published.production if published else (), self.first, 1)[:, 0]
        # Time that has passed with nothing planned for it is lost.
        time[:, 0] -= used + np.maximum(0.0, capacity.passed - np.maximum(planned, used))
        needed = np.ceil(np.maximum(0.0, -time[:, 0] - 1e-6) / np.maximum(capacity.machine_time[:, 0], 1e-9))
        self.overtime[:, 0] = np.minimum(needed, capacity.overtime_machines[:, 0])
        time = np.maximum(0.0, time + self.overtime * capacity.machine_time)
        return [
            solver.Group(
                time[g],
                capacity.overtime_machines[g] - self.overtime[g],
                capacity.machine_time[g],
                layout.by_cycle(group, "overtime_cost", self.first, self.horizon) * layout.settings.cycle,
            )
            for g, group in enumerate(layout.settings.groups.values())
        ]

    def _products(self) -> list[solver.Product]:
        layout = self.layout
        return [
            solver.Product(
                [solver.Step(layout.group[step.group], step.duration) for step in product.route],
                layout.by_cycle(product, "holding_cost", self.first, self.horizon) * layout.settings.cycle,
                np.maximum(
                    0, layout.by_cycle(product, "supply", self.first, self.horizon) - self.made[layout.route[name][0]]
                ),
                [self.facts.stock[s] for s in layout.route[name]],
            )
            for name, product in layout.settings.products.items()
        ]

    def _order(self, terms: FlowOrderCreated) -> solver.Order:
        layout, settings = self.layout, self.layout.settings
        early, late = (rate * settings.cycle for rate in settings.order_costs(terms))
        due = min(layout.holding(terms.due) - self.first, self.horizon - 1)
        aim, firm = min(due, self._aim(terms, terms.due)), bool(terms.service_level)
        promised = aim if settings.keep_promises or firm else None
        if settings.keep_promises and terms.order in self.facts.promised and not firm:
            promised, firm = self._aim(terms, self.facts.promised[terms.order]), True
        # Its units are not told from others', so it is its delivery that waits for them to pass the route.
        lead = max(len(layout.route[product]) for product in terms.items)
        opens = layout.current(moment) - self.first + lead - 1 if (moment := self.facts.opens(terms)) else 0
        items = {layout.product[product]: units for product, units in terms.items.items()}
        return solver.Order(items, due, early, late, max(0, opens), promised, firm)

    def _aim(self, terms: FlowOrderCreated, date: int) -> int:
        """The last cycle in which a delivery meets that date, once the shop's record is allowed for."""
        layout, level = self.layout, terms.service_level or self.layout.settings.promise_level
        aim = self.facts.correction.aim(terms.order, date, level, self.facts.now)
        cycle = layout.holding(aim)
        return cycle - self.first - (layout.delivered_at(cycle, terms.due) > aim + 1)
