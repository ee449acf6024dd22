"""An assembly shop at one moment, and the plans for it."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.events import Entry
from daemon.contract.messages import Plan
from daemon.shops.assembly import check, explanations, notices
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.freezing import FrozenWindow, meets_outage
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.learning import unknowns_of
from daemon.shops.assembly.machine_time import MachineTime
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.progress import Run
from daemon.shops.assembly.rows import drift, movement, plan_rows, whole_seconds, without_waiting
from daemon.shops.assembly.setup_state import SetupState
from daemon.shops.assembly.warm_start import baseline_of, clear_of_frozen_work, schedule_from
from daemon.shops.orders import with_news
from daemon.shops.outages import Downtime
from daemon.shops.protocol import DraftPlan, Notice, OrderForecast, PlanningContext, SearchInterrupted, StalledOrder
from daemon.shops.working_time import WorkingTime
from solvers import Budget, Floats
from solvers import assembly as solver
from solvers.assembly.dispatching import Dispatcher
from solvers.assembly.forecast import usual_samples
from solvers.assembly.sampler import sample_size


class ShopState(NamedTuple):
    """All that the events say about an assembly shop at one moment. None of it is changed afterwards."""

    layout: AssemblyLayout
    working_time: WorkingTime
    #: Open, or lately closed.
    orders: Sequence[Order]
    downtimes: Sequence[Downtime]
    #: Those of forgotten orders that may have displaced work which is still open.
    earlier_runs: Sequence[Run]
    #: The moments of the reports that have been retracted since the plan in force was made.
    retracted_at: Collection[int]


class AssemblySnapshot:
    """Implements `ShopSnapshot`, whose docstrings say what each method does."""

    def __init__(self, name: str, state: ShopState, context: PlanningContext) -> None:
        layout, orders, now = state.layout, state.orders, context.now
        self._name, self._settings, self._orders, self._context = name, layout.settings, orders, context
        self._start = cast(AssemblyPlan | None, context.start)
        self._settled = cast(AssemblyPlan | None, context.settled)
        self._settled_seq = self._settled.seq if self._settled else 0
        self.closed = {order.terms.order: order.closure for order in orders if order.closure}
        open_orders = [order for order in orders if not order.closure]
        before = {(row.order, row.operation): row for row in self._start.operations} if self._start else {}
        published = cast(AssemblyPlan | None, context.published)
        if published and published is not context.start:
            begun = {(order.terms.order, step) for order in open_orders for step in order.progress}
            before.update({key: row for row in published.operations if (key := (row.order, row.operation)) in begun})
        self._just_closed = {
            key: order.progress[step].ended if step in order.progress else None
            for order in orders
            if order.closure
            for step in order.steps
            if (key := (order.terms.order, step)) in before
        }
        mounted = [own for own in (published.mounted if published else ()) if own.since not in state.retracted_at]
        setup_state = SetupState(layout, orders, before, mounted, now)
        looks_back = min((begun for _, begun in setup_state.under_way.values()), default=now)
        availability = Availability(layout, state.working_time, open_orders, state.downtimes, looks_back, now)
        self._machine_time = MachineTime(layout, availability, orders, state.earlier_runs, now)
        self._unknowns = unknowns_of(layout, context.learned) if context.learned else None
        self._shop = AssemblyProblemBuilder(
            layout, availability, self._machine_time, setup_state, open_orders, before, context
        )
        self._thawed_earlier = self._start.thawed if self._start and self._start.stage == "repair" else []
        self._freeze = FrozenWindow(self._shop, self._settled, context.frozen_until, self._thawed_earlier)

    def repair(self) -> DraftPlan:
        # A repair's odds only bridge the moments until a plan settles, so fewer samples will do.
        return self._draft(self._repaired, sample_size(self._shop.problem, 2**17, 64, 1024), iterations=0)

    def improve(self, budget: Budget) -> DraftPlan:
        start = self._repaired if self._settings.warm_start else self._repaired.only(self._repaired.frozen)
        settings, problem = self._settings, self._shop.problem
        result = solver.solve(
            *(problem, budget, start, settings.seed),
            method=settings.method,
            baseline=self._baseline,
            change_cost=settings.change_cost,
            workers=settings.solve_threads,
            unknowns=self._unknowns,
        )
        if budget.interrupted and budget.interrupted():
            raise SearchInterrupted
        # A promise needs a good many samples, however short the search.
        return self._draft(result.schedule, usual_samples(problem, budget, times=4), result.iterations)

    def faults(self, plan: Plan) -> list[str]:
        shop = self._shop
        orders = list(shop.by_name.values())
        return check.faults(cast(AssemblyPlan, plan), self._settled, orders, shop.layout, shop.availability.windows)

    def dispatch(self, plan: Plan) -> dict[str, list[Row]]:
        lists: dict[str, list[Row]] = {machine: [] for machine in self._settings.machines}
        for row in cast(AssemblyPlan, plan).operations:
            if row.machine and row.state != "done" and len(lists[row.machine]) < self._settings.dispatch_length:
                lists[row.machine].append(row)
        return lists

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> list[Notice]:
        plan, earlier = cast(AssemblyPlan, plan), cast(AssemblyPlan | None, earlier)
        return [
            *notices.new_shortfalls(self._orders, earlier.shortfalls if earlier else [], causes),
            *notices.stranded_work(self._shop, self._machine_time, plan, causes),
            *notices.missed_pins(self._shop, plan, earlier.pins if earlier else []),
        ]

    @cached_property
    def _repaired(self) -> solver.Schedule:
        shop, start = self._shop, self._start
        displaced = np.zeros(len(shop.keys), bool)
        displaced[[i for i, thawed in self._freeze.thawed.items() if thawed not in self._thawed_earlier]] = True
        if start and (outages := shop.availability.news_since(start.seq)):
            for key, row in shop.before.items():
                if row.machine in outages and key in shop.index and meets_outage(row, outages, shop.now):
                    displaced[shop.index[key]] = True
        for key, row in shop.before.items():
            if row.state != "planned" and (reopened := shop.to_plan(key)) is not None:
                displaced[reopened] = True
        for i in np.flatnonzero(shop.problem.pinned).tolist():
            planned = shop.before.get(shop.keys[i] or ("", ""))
            displaced[i] |= planned is not None and planned.start < shop.now + shop.problem.operations[i].not_before
        schedule = schedule_from(shop, shop.before.values(), self._freeze.frozen)
        if start and start.stage == "repair":
            schedule = clear_of_frozen_work(shop, schedule, self._freeze.frozen, self._freeze.thawed)
        return solver.repair(shop.problem, schedule, displaced, self._settings.seed)

    @cached_property
    def _baseline(self) -> solver.Baseline:
        return baseline_of(self._shop, self._settled.operations if self._settled else ())

    @cached_property
    def _likely(self) -> solver.Problem:
        return solver.allowing_for(self._shop.problem, self._unknowns) if self._unknowns else self._shop.problem

    def _is_warm(self) -> bool:
        """Whether any open work comes from a settled plan."""
        rows = self._settled.operations if self._settled and self._settings.warm_start else ()
        return any((row.order, row.operation) in self._shop.index for row in rows)

    def _draft(self, schedule: solver.Schedule, samples: int, iterations: int) -> DraftPlan:
        shop, context = self._shop, self._context
        schedule = schedule.released(whole_seconds(schedule.release))
        if self._settings.method.endswith("one-phase"):
            schedule = replace(Dispatcher(shop.problem, schedule).schedule(schedule.release), by_release=True)
        times = solver.timetable(shop.problem, schedule)
        cost, completions = solver.forecast(self._likely, schedule, samples, self._settings.seed)
        cost = cost._replace(holding=cost.holding + shop.held)
        rows = plan_rows(shop, schedule, times, self._freeze.frozen)
        plan = AssemblyPlan(
            shop=self._name,
            kind=self._settings.kind,
            as_of=context.now,
            seq=context.seq,
            warm_start=self._is_warm(),
            iterations=iterations,
            timezone=self._settings.timezone.key,
            frozen_until=context.frozen_until,
            cost={part: round(value, 6) for part, value in {"expected": cost.expected, **cost._asdict()}.items()},
            thawed=list(self._freeze.thawed.values()),
            outages=shop.availability.outages(),
            dispatch_rule="earliest_planned_start" if schedule.by_release else "sequence",
            moved=movement(shop, schedule, times, self._baseline),
            added_shifts=shop.availability.working_time.published(context.now),
            operations=rows,
            shortfalls=notices.shortfalls(self._orders),
            pins=notices.pins(shop, rows),
            mounted=[state for _, state in sorted(shop.setup_state.mounted.items())],
        )
        moved = math.inf if plan.thawed else drift(shop.before, plan.operations, self._just_closed)
        explain = explanations.Explainer(shop, schedule, times)
        order_forecasts = dict(self._order_forecasts(rows, completions, times))
        return DraftPlan(plan, order_forecasts, moved, explain, dict(self._stalled())).corrected(context.correction)

    def _order_forecasts(
        self, rows: list[Row], completions: Floats, times: solver.Timetable
    ) -> Iterator[tuple[str, OrderForecast]]:
        shop = self._shop
        assumed, sampled = shop.availability.assumed_repairs(rows), whole_seconds(np.sort(completions)) + shop.now
        for order, ends, soonest in zip(shop.orders, sampled, without_waiting(shop, times), strict=True):
            if order.units and not order.is_held:
                name = order.terms.order
                order_forecast = OrderForecast(
                    order.terms.due, ends, assumed_repairs=assumed.get(name, ()), soonest=soonest
                )
                yield name, with_news(order_forecast, order.news, order.hold, self._settled_seq)

    def _stalled(self) -> Iterator[tuple[str, StalledOrder]]:
        for name, order in self._shop.by_name.items():
            if order.is_held:
                yield name, StalledOrder.on_hold(order.terms.due, order.news.revised > self._settled_seq)
            elif not order.units:
                yield name, StalledOrder(order.terms.due, False, notices.NOTHING_TO_DELIVER)
