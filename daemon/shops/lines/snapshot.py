"""Turns a shop of lines at one moment into the solver's problem, and the solver's results into plans."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np

from daemon.contract.events import Entry
from daemon.contract.lines import Backlog, Basis, LinesPlan, Slot
from daemon.contract.messages import Plan
from daemon.contract.values import DAY
from daemon.shops.lines import check
from daemon.shops.lines.explanations import LastLot, explain
from daemon.shops.lines.forecast import completions
from daemon.shops.lines.freezing import FrozenWindow, LineObservations
from daemon.shops.lines.layout import LinesLayout
from daemon.shops.lines.orders import LinesOrder
from daemon.shops.order_status import OrderForecast, StalledOrder
from daemon.shops.orders import with_news
from daemon.shops.outages import Downtime
from daemon.shops.protocol import DraftPlan, Notice, PlanningContext, SearchInterrupted
from solvers import Budget, Floats
from solvers import lines as solver

HOUR = 3600
#: Each hour by which a promise or a service level is missed costs at least as much as this many swaps.
BROKEN_PROMISE_SWAPS = 50
#: A family has a surge if its new jobs exceed those expected by this many standard deviations, plus this share of what
#: the slowest line makes in a shift.
SURGE_DEVIATIONS = 3
SURGE_SHARE = 0.1
#: The shift is simulated this many times for the forecasts of a repaired plan, and of an improved one.
REPAIR_SAMPLES = 20
IMPROVED_SAMPLES = 100
#: Working time is laid out this far beyond the shift's end, for the orders that later shifts make.
WORKING_TIME_HORIZON = 366 * DAY
#: A plan gives its costs to this many decimal places.
COST_DECIMALS = 6


class LinesSnapshot:
    """The `ShopSnapshot` of a shop of lines, which plans the shift that is under way, or else the next.

    Attributes:
        closed: How each order ended that is closed and not yet forgotten.
    """

    def __init__(
        self,
        name: str,
        layout: LinesLayout,
        orders: Sequence[LinesOrder],
        downtimes: Sequence[Downtime],
        lane_reports: Sequence[Entry],
        context: PlanningContext,
    ) -> None:
        """`orders` include the closed ones. `lane_reports` are the `line.mounted` events and their retractions."""
        self._name = name
        self._layout = layout
        self._settings = layout.settings
        self._context = context
        self._orders = orders
        self._downtimes = downtimes
        self._shift = next(layout.shifts(context.now))

        start = cast(LinesPlan | None, context.start)
        published = cast(LinesPlan | None, context.published)
        #: The search starts from this plan. One for another shift is of no use.
        self._start = start if start and start.shift_start == self._shift.start else None
        self._settled = cast(LinesPlan | None, context.settled)
        if self._settled is None and published and published.stage == "settled":
            self._settled = published
        self._settled_seq = context.settled.seq if context.settled else 0

        self.closed = {order.terms.order: order.closure for order in orders if order.closure}
        open_orders = [order for order in orders if not order.closure]
        self._stalled = {
            order.terms.order: StalledOrder.on_hold(order.terms.due, order.news.revised > self._settled_seq)
            for order in open_orders
            if order.hold and order.hold.until is None
        }
        #: This has the order and the family of each lot in the problem's backlog.
        self._lots = [
            (order, family)
            for order in open_orders
            if order.terms.order not in self._stalled
            for family in order.lacking
        ]

        self._working = layout.working(downtimes, context.now, self._shift.end + WORKING_TIME_HORIZON)
        observed = LineObservations(context.now, lane_reports, downtimes, self._working)
        self._window = FrozenWindow(layout, self._shift, observed, self._settled, context.frozen_until)
        backlog = [self._solver_lot(order, family) for order, family in self._lots]
        self._problem = layout.problem(self._shift, context.now, self._working, self._window.fixed, backlog)

    def repair(self) -> DraftPlan:
        """Returns a feasible plan within milliseconds, which keeps the start plan's schedule if that still works."""
        return self._draft(self._repaired, self._start_basis, REPAIR_SAMPLES)

    def improve(self, budget: Budget) -> DraftPlan:
        """Runs the shop's procedure, and returns its plan. Raises SearchInterrupted if the budget is interrupted.

        `balanced` always searches. The paper's procedures start from nothing, so they run only when they must and
        have the shop's full budget. Otherwise the repaired schedule stands.
        """
        settings = self._settings
        result = self._repaired
        basis = self._start_basis
        full_budgets = (settings.solve_budget, None), (None, settings.solve_iterations)
        has_full_budget = (budget.seconds, budget.iterations) in full_budgets
        if settings.procedure == "balanced" or (has_full_budget and self._needs_new_schedule()):
            start = result.schedule if settings.warm_start else None
            result = solver.solve(self._problem, budget, start, seed=settings.seed, method=settings.procedure)
            basis = Basis(as_of=self._context.now, seq=self._context.seq)
        if budget.interrupted and budget.interrupted():
            raise SearchInterrupted
        return self._draft(result, basis, IMPROVED_SAMPLES)

    def faults(self, plan: Plan) -> list[str]:
        """Returns every rule of the lines or of the frozen window that the plan breaks."""
        return list(check.faults(cast(LinesPlan, plan), self._settled, self._settings))

    def dispatch(self, plan: Plan) -> dict[str, list[Slot]]:
        """Returns each line's present slot and those that follow, `dispatch_length` of them at most."""
        return {
            row.line: [slot for slot in row.slots if slot.end > plan.as_of][: self._settings.dispatch_length]
            for row in cast(LinesPlan, plan).lines
        }

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> Iterator[Notice]:
        """Yields one notice if the plan defers families with a backlog that the `earlier` plan of its shift did not."""
        assert isinstance(plan, LinesPlan)
        newly_deferred = set(plan.deferred)
        if isinstance(earlier, LinesPlan) and earlier.shift_start == plan.shift_start:
            newly_deferred -= set(earlier.deferred)
        families = [backlog.family for backlog in plan.backlog if backlog.jobs and backlog.family in newly_deferred]
        if families:
            cause = explain(self._layout, self._working, plan, last_lots={}, order="", events=causes)
            message = f"No line has time for {', '.join(families)} in this shift, so those jobs wait for the next"
            yield Notice("family_deferred", message, None, cause.machine, cause.event)

    def _solver_lot(self, order: LinesOrder, family: str) -> solver.Lot:
        """Returns an order's remaining jobs of one family. A promise that is to be kept replaces the due date."""
        settings = self._settings
        context = self._context
        terms = order.terms
        due = terms.due or math.inf
        _, tardiness_cost = settings.order_costs(terms)
        keeps_promise = settings.keep_promises and not order.news.voids_promise(self._settled_seq)
        promised = context.promised.get(terms.order) if keeps_promise else None
        if promised:
            due = context.correction.aim(terms.order, promised, settings.promise_level, context.now)
        if promised or terms.service_level:
            tardiness_cost = max(tardiness_cost, BROKEN_PROMISE_SWAPS * settings.swap_cost / HOUR)
        return solver.Lot(
            family=self._layout.family_index[family],
            quantity=order.lacking[family],
            since=order.since - self._shift.start,
            due=due - self._shift.start,
            tardiness_cost=tardiness_cost,
        )

    @cached_property
    def _start_schedule(self) -> solver.Schedule | None:
        return self._layout.solver_schedule(self._start.lines, self._shift.start) if self._start else None

    @cached_property
    def _repaired(self) -> solver.Result:
        deferred = self._layout.family_indices(self._start.deferred if self._start else ())
        return solver.repair(self._problem, self._start_schedule, given_up=deferred, seed=self._settings.seed)

    @property
    def _start_basis(self) -> Basis | None:
        """When the procedure last planned this shift, or None if it has not with these lines and this shift end."""
        start = self._start
        if start is None or start.procedure != self._settings.procedure or start.shift_end != self._shift.end:
            return None
        has_same_lines = [row.line for row in start.lines] == list(self._settings.lines)
        return start.basis if has_same_lines else None

    def _needs_new_schedule(self) -> bool:
        """Says whether there has been a new shift, an outage, a report of other lanes or a surge since the last run."""
        basis = self._start_basis
        if basis is None or self._window.lanes_differ:
            return True
        if any(downtime.last_news > basis.seq for downtime in self._downtimes):
            return True
        reported_slots = (slot for line in self._problem.lines for slot in line.fixed if slot.found)
        if any(self._shift.start + slot.start > basis.as_of for slot in reported_slots):
            return True
        return self._has_surge(basis)

    def _has_surge(self, basis: Basis) -> bool:
        """Says whether far more jobs of some family have been ordered since `basis` than its demand would give."""
        problem = self._problem
        ordered = Counter[str]()
        for order in self._orders:
            if max(order.seq, order.news.revised, order.news.expedited) > basis.seq:
                ordered.update(order.terms.items)
        elapsed = problem.now - max(0, basis.as_of - self._shift.start)
        allowance = SURGE_SHARE * problem.shift * min(line.rate for line in problem.lines)
        for name, family in self._settings.families.items():
            expected = family.demand * elapsed
            # Jobs arrive as a Poisson process, so their standard deviation is the root of their mean.
            if ordered[name] > expected + allowance + SURGE_DEVIATIONS * math.sqrt(expected):
                return True
        return False

    @cached_property
    def _began_empty(self) -> list[bool]:
        """By line, whether it was empty as the shift began, so that the plan has to say what to put on."""
        first_fillings = {}
        if self._settled and self._settled.shift_start == self._shift.start:
            rows = self._settled.lines
            first_fillings = {row.line: self._layout.family_indices(row.slots[0].chassis_on) for row in rows}
        return [
            not fixed.slots or first_fillings.get(name) == fixed.slots[0].families
            for name, fixed in zip(self._settings.lines, self._window.fixed, strict=True)
        ]

    def _draft(self, result: solver.Result, basis: Basis | None, samples: int) -> DraftPlan:
        """Returns the plan for a solver's result, with each order's forecast from that many simulated shifts."""
        plan = self._plan(result, basis)
        made_at = completions(self._layout, self._shift, self._problem, result, self._working, samples)
        last_lots = self._last_lots(made_at)
        is_unchanged = result.schedule is self._start_schedule and basis is not None
        drift = 0.0 if is_unchanged else math.inf
        explain_order = partial(explain, self._layout, self._working, plan, last_lots)
        draft = DraftPlan(plan, self._order_forecasts(plan, made_at), drift, explain_order, self._stalled)
        return draft.corrected(self._context.correction)

    def _plan(self, result: solver.Result, basis: Basis | None) -> LinesPlan:
        layout = self._layout
        context = self._context
        settings = self._settings
        costs = {"expected": result.cost.expected, **result.cost._asdict()}
        outages = []
        for downtime in self._downtimes:
            end = downtime.expected_end(context.now, settings.repair_time)
            if end > max(context.now, downtime.start):
                outages.append(downtime.published(end))
        is_deferred = (self._problem.jobs > 0) & ~result.schedule.shares.any(axis=0)
        return LinesPlan(
            shop=self._name,
            kind=settings.kind,
            as_of=context.now,
            seq=context.seq,
            warm_start=settings.warm_start and self._settled is not None,
            iterations=result.iterations,
            timezone=settings.timezone.key,
            frozen_until=context.frozen_until,
            cost={part: round(cost, COST_DECIMALS) for part, cost in costs.items()},
            thawed=self._window.thawed,
            outages=outages,
            added_shifts=layout.working_time.published(context.now),
            procedure=settings.procedure,
            shift_start=self._shift.start,
            shift_end=self._shift.end,
            lines=layout.plan_rows(self._shift, result, self._began_empty),
            part_swaps=result.part_swaps,
            backlog=self._backlog(result),
            deferred=[layout.family_names[family] for family in np.flatnonzero(is_deferred)],
            basis=basis,
        )

    def _backlog(self, result: solver.Result) -> list[Backlog]:
        """Returns each family's jobs that can be made in this shift, and how many the result expects to leave."""
        jobs = Counter[str]()
        oldest: dict[str, int] = {}
        for order, family in self._lots:
            if order.since < self._shift.end:
                jobs[family] += order.lacking[family]
                oldest[family] = min(order.since, oldest.get(family, order.since))
        return [
            Backlog(family=family, jobs=jobs[family], oldest=oldest.get(family), left=round(left))
            for family, left in zip(self._layout.family_names, result.left.tolist(), strict=True)
        ]

    def _last_lots(self, made_at: Floats) -> dict[str, LastLot]:
        """Returns, by order, the lot whose median completion is the latest. `made_at` is by `[lot, sample]`."""
        last_lots: dict[str, LastLot] = {}
        for (order, family), median in zip(self._lots, np.median(made_at, axis=1).tolist(), strict=True):
            name = order.terms.order
            if name not in last_lots or median > last_lots[name].made_at:
                last_lots[name] = LastLot(order, family, median)
        return last_lots

    def _order_forecasts(self, plan: LinesPlan, made_at: Floats) -> dict[str, OrderForecast]:
        """Returns each planned order's forecast. In each sample, it is complete when the last of its lots is."""
        complete_at: dict[str, Floats] = {}
        orders: dict[str, LinesOrder] = {}
        for (order, _), lot_made_at in zip(self._lots, made_at, strict=True):
            name = order.terms.order
            complete_at[name] = np.maximum(complete_at[name], lot_made_at) if name in complete_at else lot_made_at
            orders[name] = order
        assumed_repairs = sorted({outage.machine for outage in plan.outages if outage.assumed})
        forecasts = {}
        for name, order in orders.items():
            forecast = OrderForecast(order.terms.due, np.sort(complete_at[name]), assumed_repairs=assumed_repairs)
            forecasts[name] = with_news(forecast, order.news, order.hold, self._settled_seq)
        return forecasts
