"""Builds the solver's problem from a flow shop's open orders, over a given horizon."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.flow import FlowOrderCreated, FlowPlan
from daemon.shops.correction import Correction
from daemon.shops.flow.capacity import GroupCapacity
from daemon.shops.flow.layout import FlowLayout
from daemon.shops.orders import Hold
from daemon.shops.outages import Downtime
from daemon.shops.working_time import WorkingTime
from solvers import Floats
from solvers import flow as solver

#: This stands in for a machine time of 0 in a division.
TINY_TIME = 1e-9
#: A delivery meets a date if it is no more than this many seconds after it, since times are rounded down.
DATE_TOLERANCE = 1


class FlowShopState(NamedTuple):
    """All that planning needs to know about a flow shop at one moment, apart from its orders' terms."""

    layout: FlowLayout
    working_time: WorkingTime
    now: int
    #: Each outage, with the end that the plan reckons with.
    downtimes: Sequence[tuple[Downtime, int]]
    #: By step: the units that wait after it.
    stock: Sequence[int]
    #: By step: the units that have been reported in the current cycle.
    reported: Sequence[int]
    #: The date of each promise that still holds.
    promised: Mapping[str, int]
    #: The plan in force.
    published: FlowPlan | None
    #: How far the shop's past deliveries have been from their forecasts.
    correction: Correction
    #: The hold of each order that has one.
    holds: Mapping[str, Hold]

    def earliest_start(self, terms: FlowOrderCreated) -> int:
        """Returns the moment before which none of the order's work may start, for its material or a hold, or else 0."""
        hold = self.holds.get(terms.order)
        return max(terms.not_before or 0, (hold and hold.until) or 0)


class FlowProblemBuilder:
    """The solver's problem for some orders, with the means to convert a plan into the solver's terms.

    What is reported in the current cycle is in stock already, so the solver plans only the rest of that cycle.

    Attributes:
        state: The shop.
        orders: The orders, in the sequence in which the solver numbers them.
        horizon: The number of cycles that are planned.
        layout: The shop's indices and cycles.
        first: The shop's current cycle, which is the solver's cycle 0.
        capacity: The groups' working time, before anything is taken off for the current cycle.
        reported: `[step, cycle]`: the units that have been reported, which are all in cycle 0.
        overtime_used: `[group, cycle]`: the overtime machines that those units have taken.
        problem: The solver's problem, in seconds.
    """

    def __init__(self, state: FlowShopState, orders: Sequence[FlowOrderCreated], horizon: int) -> None:
        layout = state.layout
        self.state = state
        self.orders = orders
        self.horizon = horizon
        self.layout = layout
        self.first = layout.cycle_under_way(state.now)
        self.capacity = GroupCapacity(layout, state.working_time, state.downtimes, state.now, self.first, horizon)
        self.reported = np.zeros((len(layout.steps), horizon), np.int64)
        self.reported[:, 0] = state.reported

        time_left = self._regular_time_left()
        deficit = np.maximum(0.0, -time_left[:, 0] - solver.TIME_TOLERANCE)
        machines_needed = np.ceil(deficit / np.maximum(self.capacity.machine_time[:, 0], TINY_TIME))
        self.overtime_used = np.zeros((len(layout.group_index), horizon), np.int64)
        self.overtime_used[:, 0] = np.minimum(machines_needed, self.capacity.overtime_machines[:, 0])

        solver_orders = [self._order(terms) for terms in orders]
        self.problem = solver.Problem(horizon, self._groups(time_left), self._products(), solver_orders)

    def schedule_of(self, plan: FlowPlan, cycles: int) -> solver.Schedule:
        """Returns what the plan has in that many cycles from the current one on, less what has been reported."""
        layout = self.layout
        is_included = np.arange(self.horizon) < cycles
        production = layout.production_grid(plan.production, self.first, self.horizon)
        overtime = layout.group_grid(plan.overtime, "machines", self.first, self.horizon).astype(np.int64)
        planned = {row.order: row.cycle - self.first for row in plan.deliveries}
        deliveries = np.array([planned.get(order.order, -1) for order in self.orders], np.int64)
        deliveries[(deliveries < 0) | (deliveries >= min(cycles, self.horizon))] = -1
        return solver.Schedule(
            production=np.maximum(0, production - self.reported) * is_included,
            overtime=np.maximum(0, overtime - self.overtime_used) * is_included,
            deliveries=deliveries,
        )

    def prices_of(self, plan: FlowPlan) -> Floats:
        """Returns the plan's prices for a second of time, as `[group, cycle]` from the current cycle on."""
        return self.layout.group_grid(plan.prices, "price", self.first, self.horizon) / self.layout.settings.time_unit

    def _regular_time_left(self) -> Floats:
        """Returns the regular time that can still be planned, as `[group, cycle]`.

        It is negative in the current cycle if the reports have used more than that.
        """
        layout = self.layout
        published = self.state.published
        planned_units = layout.production_grid(published.production if published else (), self.first, 1)[:, 0]
        planned = layout.unit_time @ planned_units
        used = layout.unit_time @ self.reported[:, 0]
        # Time that has passed with nothing planned or reported for it is lost.
        lost = np.maximum(0.0, self.capacity.elapsed - np.maximum(planned, used))
        time_left = self.capacity.regular_time.copy()
        time_left[:, 0] -= used + lost
        return time_left

    def _groups(self, regular_time_left: Floats) -> list[solver.Group]:
        """Returns the solver's groups. The rest of an overtime machine that is already in use costs nothing more."""
        layout = self.layout
        capacity = self.capacity
        free_time = np.maximum(0.0, regular_time_left + self.overtime_used * capacity.machine_time)
        groups = []
        for index, group in enumerate(layout.settings.groups.values()):
            overtime_rate = layout.setting_by_cycle(group, "overtime_cost", self.first, self.horizon)
            groups.append(
                solver.Group(
                    capacity=free_time[index],
                    overtime_machines=capacity.overtime_machines[index] - self.overtime_used[index],
                    overtime_time=capacity.machine_time[index],
                    overtime_cost=overtime_rate * layout.settings.cycle,
                )
            )
        return groups

    def _products(self) -> list[solver.Product]:
        """Returns the solver's products. What has been reported at a first step comes off the supply."""
        layout = self.layout
        products = []
        for name, product in layout.settings.products.items():
            steps = layout.routes[name]
            holding_rate = layout.setting_by_cycle(product, "holding_cost", self.first, self.horizon)
            supply = layout.setting_by_cycle(product, "supply", self.first, self.horizon)
            products.append(
                solver.Product(
                    route=[solver.Step(layout.group_index[step.group], step.duration) for step in product.route],
                    holding_cost=holding_rate * layout.settings.cycle,
                    supply=np.maximum(0, supply - self.reported[steps[0]]),
                    stock=[self.state.stock[step] for step in steps],
                )
            )
        return products

    def _order(self, terms: FlowOrderCreated) -> solver.Order:
        """Returns the solver's order. A due date beyond the horizon counts as lying in its last cycle."""
        layout = self.layout
        earliness_rate, tardiness_rate = layout.settings.order_costs(terms)
        due = min(layout.cycle_of_deadline(terms.due) - self.first, self.horizon - 1)
        promised, is_firm = self._promise(terms, due)
        return solver.Order(
            items={layout.product_index[product]: units for product, units in terms.items.items()},
            due=due,
            earliness_cost=earliness_rate * layout.settings.cycle,
            tardiness_cost=tardiness_rate * layout.settings.cycle,
            not_before=self._earliest_delivery(terms),
            promised=promised,
            firm=is_firm,
        )

    def _promise(self, terms: FlowOrderCreated, due: int) -> tuple[int | None, bool]:
        """Returns the solver's cycle by which the order should be delivered, if any, and whether that is firm.

        An order with its own service level is held firmly to its due date. With `keep_promises`, any other is held
        firmly to its promise, or aims at its due date until it has one.
        """
        for_due_date = min(due, self._last_cycle_to_meet(terms, terms.due))
        if terms.service_level:
            return for_due_date, True
        if not self.layout.settings.keep_promises:
            return None, False
        if terms.order in self.state.promised:
            return self._last_cycle_to_meet(terms, self.state.promised[terms.order]), True
        return for_due_date, False

    def _earliest_delivery(self, terms: FlowOrderCreated) -> int:
        """Returns the first of the solver's cycles in which the order's material or hold lets it be delivered.

        Its units are not told from others', so it is the delivery that waits for as long as they need for their route.
        """
        earliest_start = self.state.earliest_start(terms)
        if not earliest_start:
            return 0
        longest_route = max(len(self.layout.routes[product]) for product in terms.items)
        return max(0, self.layout.cycle_under_way(earliest_start) - self.first + longest_route - 1)

    def _last_cycle_to_meet(self, terms: FlowOrderCreated, date: int) -> int:
        """Returns the last of the solver's cycles in which a delivery meets that date, given the shop's record."""
        layout = self.layout
        level = terms.service_level or layout.settings.promise_level
        target = self.state.correction.aim(terms.order, date, level, self.state.now)
        cycle = layout.cycle_of_deadline(target)
        if layout.delivered_at(cycle, terms.due) > target + DATE_TOLERANCE:
            cycle -= 1
        return cycle - self.first
