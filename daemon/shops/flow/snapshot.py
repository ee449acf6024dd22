"""Plans a flow shop as it is at one moment, and turns the solver's result into a published plan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from daemon.contract.events import Entry
from daemon.contract.flow import Delivery, FlowOrderCreated, FlowPlan, History, Overtime, Price, Produced, Production
from daemon.contract.messages import Plan, Thawed
from daemon.shops.flow import check, explanations
from daemon.shops.flow.freezing import FrozenWindow
from daemon.shops.flow.problem_builder import FlowProblemBuilder, FlowShopState
from daemon.shops.order_status import Closure, OrderForecast, StalledOrder
from daemon.shops.orders import OrderNews, with_news
from daemon.shops.protocol import DraftPlan, Notice, PlanningContext
from solvers import Budget
from solvers import flow as solver

#: The horizon grows to reach a due date that is up to this many cycles away.
MAX_CYCLES_TO_DUE = 1000
#: The horizon grows up to this many cycles to make the orders fit...
MAX_HORIZON = 4 * MAX_CYCLES_TO_DUE
#: ...by this factor at a time.
HORIZON_GROWTH = 1.5
#: Costs and prices are published to this many decimals.
DECIMALS = 6


class RepairedProblem(NamedTuple):
    """A problem whose horizon is long enough for its orders, with what is frozen in it and its repaired schedule."""

    builder: FlowProblemBuilder
    window: FrozenWindow
    result: solver.Result


class FlowSnapshot:
    """A flow shop at one moment. It implements `ShopSnapshot`, so later events do not touch it."""

    def __init__(
        self,
        name: str,
        state: FlowShopState,
        orders: Sequence[FlowOrderCreated],
        closed: Mapping[str, Closure],
        news: Mapping[str, OrderNews],
        history: History,
        context: PlanningContext,
    ) -> None:
        """Sets aside the orders that are held with no end. Nothing is planned until a plan is asked for.

        Args:
            name: The shop's name.
            state: Its stock, outages, promises and holds.
            orders: The terms of its open orders, the oldest first.
            closed: Its orders that are cancelled, delivered or assumed delivered.
            news: For each open order, when it last changed.
            history: The recent cycles, which each plan carries.
            context: The engine's plans and clock.
        """
        self.closed = closed
        self._name = name
        self._state = state
        self._news = news
        self._history = history
        self._context = context
        self._layout = state.layout
        self._settings = state.layout.settings
        self._start = cast(FlowPlan | None, context.start)
        self._settled = cast(FlowPlan | None, context.settled)
        self._settled_seq = context.settled.seq if context.settled else 0
        self._orders: list[FlowOrderCreated] = []
        self._stalled: dict[str, StalledOrder] = {}
        for terms in orders:
            hold = state.holds.get(terms.order)
            if hold and hold.until is None:
                is_revised = news[terms.order].revised > self._settled_seq
                self._stalled[terms.order] = StalledOrder.on_hold(terms.due, is_revised)
            else:
                self._orders.append(terms)

    def repair(self) -> DraftPlan:
        """Returns a plan that keeps what still fits of the starting plan, and routes the rest at least cost."""
        return self._draft(self._repaired.result)

    def improve(self, budget: Budget) -> DraftPlan:
        """Returns the best plan that the solver finds. A warm start begins at the repaired plan and stored prices."""
        repaired = self._repaired
        problem = repaired.builder.problem
        solve = partial(solver.solve, problem, budget, frozen=repaired.window.frozen, seed=self._settings.seed)
        start = None
        prices = None
        if self._start and self._is_warm():
            start = repaired.result.schedule
            prices = repaired.builder.prices_of(self._start)
        try:
            result = solve(start=start, prices=prices)
        except solver.HorizonTooShort:  # only the stored plan showed how the orders fit
            result = solve(start=repaired.result.schedule)
        return self._draft(result)

    def faults(self, plan: Plan) -> list[str]:
        """Returns each way in which the plan breaks a capacity, the flow of units or the frozen window."""
        return list(check.faults(cast(FlowPlan, plan), self._settled, self._repaired.builder))

    def dispatch(self, plan: Plan) -> dict[str, list[Production]]:
        """Returns each group's first `dispatch_length` rows of production."""
        lists: dict[str, list[Production]] = {group: [] for group in self._settings.groups}
        for row in cast(FlowPlan, plan).production:
            if len(lists[row.group]) < self._settings.dispatch_length:
                lists[row.group].append(row)
        return lists

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> Iterator[Notice]:
        """Yields a `shortfall` for each report of scrap among the events."""
        for entry in causes:
            report = entry.event
            if isinstance(report, Produced) and report.scrap:
                loss = f"{report.product} is {report.scrap} short, scrapped at {report.group}"
                yield Notice("shortfall", f"{loss}; the plan makes what orders lack again", None, report.group, entry)

    def _is_warm(self) -> bool:
        """Says whether the search starts from the stored plan, which it does only if that has deliveries."""
        return bool(self._settings.warm_start and self._settled and self._settled.deliveries)

    @cached_property
    def _repaired(self) -> RepairedProblem:
        """Returns the repaired problem. The horizon grows until the orders fit, and one that never does is left out."""
        orders = list(self._orders)
        first_horizon = self._first_horizon()
        horizon = first_horizon
        while True:
            try:
                return self._repair_within(orders, horizon)
            except solver.HorizonTooShort as failure:
                if horizon < MAX_HORIZON:
                    horizon = min(MAX_HORIZON, math.ceil(HORIZON_GROWTH * horizon))
                else:
                    del orders[self._order_to_leave_out(orders, failure.order)]
                    horizon = first_horizon

    def _first_horizon(self) -> int:
        """Returns the configured horizon, lengthened to cover the due dates and all that the stored plans contain."""
        layout = self._layout
        current = layout.cycle_under_way(self._context.now)
        cycles = [min(layout.cycle_of_deadline(order.due), current + MAX_CYCLES_TO_DUE) for order in self._orders]
        for plan in filter(None, (self._start, self._settled)):
            cycles += [row.cycle for row in plan.deliveries]
            cycles += [row.cycle for row in plan.production[-1:]]
        return max([self._settings.horizon, *(cycle - current + 1 for cycle in cycles)])

    def _repair_within(self, orders: Sequence[FlowOrderCreated], horizon: int) -> RepairedProblem:
        """Repairs the starting plan for those orders within that many cycles. Raises HorizonTooShort."""
        builder = FlowProblemBuilder(self._state, orders, horizon)
        if self._settled:
            frozen_cycles = self._layout.cycle_of_deadline(self._context.frozen_until) - builder.first + 1
            planned = builder.schedule_of(self._settled, frozen_cycles)
        else:
            planned = solver.Schedule.empty(builder.problem)
        expedited = [self._news[order.order].expedited > self._settled_seq for order in orders]
        window = FrozenWindow(builder, planned, expedited)
        start = builder.schedule_of(self._start, horizon) if self._start else None
        prices = builder.prices_of(self._start) if self._start else None
        return RepairedProblem(builder, window, solver.repair(builder.problem, start, window.frozen, prices))

    def _order_to_leave_out(self, orders: Sequence[FlowOrderCreated], failed: int) -> int:
        """Returns the index of the order to leave unplanned, given that of the one which did not fit.

        If that one has a promise, the newest order that has none and wants one of its products gives way instead.
        """
        promised = self._state.promised
        if orders[failed].order not in promised:
            return failed
        products = orders[failed].items.keys()
        rivals = (k for k, order in enumerate(orders) if order.order not in promised and order.items.keys() & products)
        return max(rivals, default=failed)

    def _draft(self, result: solver.Result) -> DraftPlan:
        """Returns the solver's result as a plan with each order's forecast."""
        builder = self._repaired.builder
        deliveries = zip(builder.orders, result.schedule.deliveries, strict=True)
        cycles = {order.order: builder.first + int(column) for order, column in deliveries}
        plan = self._plan(result, cycles)
        settled_cycles = {row.order: row.cycle for row in self._settled.deliveries} if self._settled else {}
        forecasts = {
            order.order: self._forecast(order, cycles[order.order], settled_cycles.get(order.order))
            for order in builder.orders
        }
        drift = 0.0 if self._equals_start(plan) else math.inf
        explain = partial(explanations.explain, builder, plan)
        return DraftPlan(plan, forecasts, drift, explain, self._stalled).corrected(self._state.correction)

    def _plan(self, result: solver.Result, delivery_cycles: Mapping[str, int]) -> FlowPlan:
        """Returns the solver's result as rows, with what was reported in the current cycle added back in."""
        builder = self._repaired.builder
        context = self._context
        layout = self._layout
        first = builder.first
        groups = list(layout.group_index)
        overtime = result.schedule.overtime + builder.overtime_used
        prices = np.round(result.prices * self._settings.time_unit, DECIMALS)
        costs = {"expected": result.cost.expected, **result.cost._asdict()}
        deliveries = [Delivery(order=order, cycle=cycle) for order, cycle in delivery_cycles.items()]
        return FlowPlan(
            shop=self._name,
            kind=self._settings.kind,
            as_of=context.now,
            seq=context.seq,
            warm_start=self._is_warm(),
            iterations=result.iterations,
            timezone=self._settings.timezone.key,
            frozen_until=context.frozen_until,
            cost={part: round(value, DECIMALS) for part, value in costs.items()},
            thawed=[*self._thawed_production(result.schedule), *self._thawed_deliveries(result.schedule)],
            outages=[down.published(end) for down, end in self._state.downtimes if end > context.now],
            added_shifts=self._state.working_time.published(context.now),
            cycle=first,
            cycle_ends=layout.end(first),
            production=layout.production_rows(result.schedule.production + builder.reported, first),
            overtime=[
                Overtime(cycle=first + column, group=groups[group], machines=overtime[group, column])
                for column, group in np.argwhere(overtime.T).tolist()
            ],
            deliveries=sorted(deliveries, key=lambda row: row.cycle),
            unplanned=[order.order for order in self._orders if order.order not in delivery_cycles],
            lower_bound=round(result.lower_bound, DECIMALS),
            prices=[
                Price(cycle=first + column, group=groups[group], price=prices[group, column])
                for column, group in np.argwhere(prices.T).tolist()
            ],
            stock=layout.stock_rows(self._state.stock),
            history=self._history,
        )

    def _forecast(self, terms: FlowOrderCreated, cycle: int, settled_cycle: int | None) -> OrderForecast:
        """Returns the forecast for a delivery in that cycle. `settled_cycle` is the last settled plan's, if any."""
        layout = self._layout
        outages = explanations.outages_for(self._state, terms, cycle)
        forecast = OrderForecast(
            terms.due,
            np.array([layout.delivered_at(cycle, terms.due)], float),
            settled_delivery=None if settled_cycle is None else layout.delivered_at(settled_cycle, terms.due),
            assumed_repairs=sorted({down.machine for down in outages if down.end == math.inf}),
        )
        return with_news(forecast, self._news[terms.order], self._state.holds.get(terms.order), self._settled_seq)

    def _equals_start(self, plan: FlowPlan) -> bool:
        """Says whether the plan has the starting plan's production and deliveries, from the current cycle on."""

        def rows_ahead(of: FlowPlan) -> list[object]:
            return [row for rows in (of.production, of.deliveries) for row in rows if row.cycle >= plan.cycle]

        return self._start is not None and rows_ahead(self._start) == rows_ahead(plan)

    def _thawed_production(self, schedule: solver.Schedule) -> Iterator[Thawed]:
        """Yields each step and frozen cycle in which the schedule makes less than the settled plan, with the reason."""
        window = self._repaired.window
        for step, column in np.argwhere(schedule.production < window.planned.production).tolist():
            product, group = self._layout.steps[step]
            cycle = self._repaired.builder.first + column
            is_overloaded = window.overloaded[self._layout.group_index[group], column]
            reason = f"{group} has lost capacity" if is_overloaded else "its units will not be there"
            yield Thawed(order=None, operation=f"{product} at {group} in cycle {cycle}", reason=reason)

    def _thawed_deliveries(self, schedule: solver.Schedule) -> Iterator[Thawed]:
        """Yields each delivery that the settled plan had in a frozen cycle and the schedule moves, with the reason."""
        orders = self._repaired.builder.orders
        planned = self._repaired.window.planned.deliveries
        for terms, old, new in zip(orders, planned, schedule.deliveries, strict=True):
            if old >= 0 and new != old:
                reason = "it is wanted sooner, or may start sooner" if new < old else "its units will not be ready"
                yield Thawed(order=terms.order, operation="delivery", reason=reason)
