"""A flow shop at one moment, and the plans for it."""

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

#: The horizon grows to reach a due date up to this many cycles, and to make orders fit up to four times that.
FURTHEST = 1000


class Repaired(NamedTuple):
    shop: FlowProblemBuilder
    freeze: FrozenWindow
    result: solver.Result


class FlowSnapshot:
    def __init__(
        self,
        name: str,
        facts: FlowShopState,
        orders: Sequence[FlowOrderCreated],
        closed: Mapping[str, Closure],
        news: Mapping[str, OrderNews],
        history: History,
        context: PlanningContext,
    ) -> None:
        self._name, self._facts, self._context = name, facts, context
        self.closed, self._news, self._history = closed, news, history
        self._settled_seq = context.settled.seq if context.settled else 0
        held = (order for order in orders if (hold := facts.holds.get(order.order)) and hold.until is None)
        self._stalled = {o.order: StalledOrder.on_hold(o.due, news[o.order].revised > self._settled_seq) for o in held}
        self._orders = [order for order in orders if order.order not in self._stalled]
        self._layout, self._settings = facts.layout, facts.layout.settings
        self._start, self._settled = cast(FlowPlan | None, context.start), cast(FlowPlan | None, context.settled)

    def repair(self) -> DraftPlan:
        return self._draft(self._repaired.result)

    def improve(self, budget: Budget) -> DraftPlan:
        shop, freeze, repaired = self._repaired
        warm = self._start if self._is_warm() else None
        start, prices = (repaired.schedule, shop.prices_of(warm)) if warm else (None, None)
        try:
            return self._draft(solver.solve(shop.problem, budget, start, freeze.frozen, prices, self._settings.seed))
        except solver.HorizonTooShort:  # only the stored plan showed how the orders fit
            return self._draft(
                solver.solve(shop.problem, budget, repaired.schedule, freeze.frozen, None, self._settings.seed)
            )

    def faults(self, plan: Plan) -> list[str]:
        return list(check.faults(cast(FlowPlan, plan), self._settled, self._repaired.shop))

    def dispatch(self, plan: Plan) -> dict[str, list[Production]]:
        lists: dict[str, list[Production]] = {group: [] for group in self._settings.groups}
        for row in cast(FlowPlan, plan).production:
            if len(lists[row.group]) < self._settings.dispatch_length:
                lists[row.group].append(row)
        return lists

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> Iterator[Notice]:
        for entry in causes:
            if isinstance(report := entry.event, Produced) and report.scrap:
                news = f"{report.product} is {report.scrap} short, scrapped at {report.group}"
                yield Notice("shortfall", f"{news}; the plan makes what orders lack again", None, report.group, entry)

    def _is_warm(self) -> bool:
        return bool(self._settings.warm_start and self._settled and self._settled.deliveries)

    @cached_property
    def _repaired(self) -> Repaired:
        """The horizon grows until the orders fit. One that never does is left unplanned."""
        layout, orders = self._layout, list(self._orders)
        first = layout.current(self._context.now)
        named = [min(layout.holding(order.due), first + FURTHEST) + 1 for order in orders]
        for plan in filter(None, (self._start, self._settled)):
            named += [row.cycle + 1 for row in plan.deliveries] + [row.cycle + 1 for row in plan.production[-1:]]
        horizon = usual = max([self._settings.horizon, *(cycle - first for cycle in named)])
        frozen_cycles = layout.holding(self._context.frozen_until) - first + 1
        while True:
            shop = FlowProblemBuilder(self._facts, orders, horizon)
            empty = solver.Schedule.empty(shop.problem)
            planned = shop.schedule_of(self._settled, frozen_cycles) if self._settled else empty
            freeze = FrozenWindow(shop, planned, [self._is_expedited(order.order) for order in orders])
            start, prices = (
                (shop.schedule_of(self._start, horizon), shop.prices_of(self._start)) if self._start else (None, None)
            )
            try:
                return Repaired(shop, freeze, solver.repair(shop.problem, start, freeze.frozen, prices))
            except solver.HorizonTooShort as short:
                if horizon < 4 * FURTHEST:
                    horizon = min(4 * FURTHEST, math.ceil(1.5 * horizon))
                else:
                    del orders[self._gives_way(orders, short.order)]
                    horizon = usual

    def _is_expedited(self, order: str) -> bool:
        return self._news[order].expedited > self._settled_seq

    def _gives_way(self, orders: Sequence[FlowOrderCreated], named: int) -> int:
        """A promised order keeps its units as long as a newer one wants the same product."""
        promised, products = self._facts.promised, orders[named].items.keys()
        rivals = (k for k, order in enumerate(orders) if order.order not in promised and order.items.keys() & products)
        return max(rivals, default=named) if orders[named].order in promised else named

    def _draft(self, result: solver.Result) -> DraftPlan:
        shop, context, layout, settings = self._repaired.shop, self._context, self._layout, self._settings
        first, groups, schedule = shop.first, list(layout.group), result.schedule
        cycles = {order.order: first + int(t) for order, t in zip(shop.orders, schedule.deliveries, strict=True)}
        overtime, prices = schedule.overtime + shop.overtime, np.round(result.prices * settings.time_unit, 6)
        parts = {"expected": result.cost.expected, **result.cost._asdict()}
        plan = FlowPlan(
            shop=self._name,
            kind=settings.kind,
            as_of=context.now,
            seq=context.seq,
            warm_start=self._is_warm(),
            iterations=result.iterations,
            timezone=settings.timezone.key,
            frozen_until=context.frozen_until,
            cost={part: round(value, 6) for part, value in parts.items()},
            thawed=self._thawed(schedule),
            outages=[down.published(end) for down, end in self._facts.downtimes if end > context.now],
            added_shifts=self._facts.working_time.published(context.now),
            cycle=first,
            cycle_ends=layout.end(first),
            production=layout.production_rows(schedule.production + shop.made, first),
            overtime=[
                Overtime(cycle=first + t, group=groups[g], machines=overtime[g, t])
                for t, g in np.argwhere(overtime.T).tolist()
            ],
            deliveries=[
                Delivery(order=order, cycle=cycle) for order, cycle in sorted(cycles.items(), key=lambda pair: pair[1])
            ],
            unplanned=[order.order for order in self._orders if order.order not in cycles],
            lower_bound=round(result.lower_bound, 6),
            prices=[
                Price(cycle=first + t, group=groups[g], price=prices[g, t]) for t, g in np.argwhere(prices.T).tolist()
            ],
            stock=layout.stock_rows(self._facts.stock),
            history=self._history,
        )
        settled = {row.order: row.cycle for row in self._settled.deliveries} if self._settled else {}
        order_forecasts = {order.order: self._outlook(order, cycles[order.order], settled) for order in shop.orders}
        drift, explain = 0.0 if self._went_to_plan(plan) else math.inf, partial(explanations.explain, shop, plan)
        return DraftPlan(plan, order_forecasts, drift, explain, self._stalled).corrected(self._facts.correction)

    def _outlook(self, order: FlowOrderCreated, cycle: int, settled: Mapping[str, int]) -> OrderForecast:
        """`settled` has the cycle in which the last settled plan delivered each order."""
        name, layout = order.order, self._layout
        order_forecast = OrderForecast(
            order.due,
            np.array([layout.delivered_at(cycle, order.due)], float),
            was_to_be=layout.delivered_at(settled[name], order.due) if name in settled else None,
            assumed_repairs=sorted(
                {d.machine for d in explanations.outages_for(self._facts, order, cycle) if d.end == math.inf}
            ),
        )
        return with_news(order_forecast, self._news[name], self._facts.holds.get(name), self._settled_seq)

    def _went_to_plan(self, plan: FlowPlan) -> bool:
        def ahead(of: FlowPlan) -> list[object]:
            return [row for rows in (of.production, of.deliveries) for row in rows if row.cycle >= plan.cycle]

        return self._start is not None and ahead(self._start) == ahead(plan)

    def _thawed(self, schedule: solver.Schedule) -> list[Thawed]:
        shop, freeze, _ = self._repaired
        found = []
        for s, t in np.argwhere(schedule.production < freeze.planned.production).tolist():
            product, group = self._layout.steps[s]
            reason = (
                f"{group} has lost capacity"
                if freeze.overloaded[self._layout.group[group], t]
                else "its units will not be there"
            )
            found.append(Thawed(order=None, operation=f"{product} at {group} in cycle {shop.first + t}", reason=reason))
        for order, was, now in zip(shop.orders, freeze.planned.deliveries, schedule.deliveries, strict=True):
            if 0 <= was != now:
                reason = "it is wanted sooner, or may start sooner" if now < was else "its units will not be ready"
                found.append(Thawed(order=order.order, operation="delivery", reason=reason))
        return found
