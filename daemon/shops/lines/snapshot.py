"""A shop of lines at one moment, and the plans for its shift."""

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
from daemon.shops.lines import check, explanations
from daemon.shops.lines.forecast import completions
from daemon.shops.lines.freezing import Facts, FrozenWindow
from daemon.shops.lines.layout import LinesLayout
from daemon.shops.lines.orders import Order
from daemon.shops.order_status import OrderForecast, StalledOrder
from daemon.shops.orders import with_news
from daemon.shops.outages import Downtime
from daemon.shops.protocol import DraftPlan, Notice, PlanningContext, SearchInterrupted
from solvers import Budget
from solvers import lines as solver

#: A promise that is missed by an hour costs at least as much as so many swaps.
FIRMNESS = 50
#: A surge: a family gets more jobs than were expected, by this part of what a line makes in a shift.
SURGE = 0.1
SAMPLES = {"repair": 20, "settled": 100}


class LinesSnapshot:
    def __init__(
        self,
        name: str,
        layout: LinesLayout,
        orders: Sequence[Order],
        downtimes: Sequence[Downtime],
        mounted: Sequence[Entry],
        context: PlanningContext,
    ) -> None:
        self._name, self._layout, self._settings, self._context = name, layout, layout.settings, context
        self._all_orders, self._downtimes = orders, downtimes
        self.closed = {order.terms.order: order.closure for order in orders if order.closure}
        self._settled_seq = context.settled.seq if context.settled else 0
        held = (order for order in orders if order.hold and order.hold.until is None and not order.closure)
        self._stalled = {
            o.terms.order: StalledOrder.on_hold(o.terms.due, o.news.revised > self._settled_seq) for o in held
        }
        self._orders = [order for order in orders if not order.closure and order.terms.order not in self._stalled]
        self._shift = next(layout.shifts(context.now))
        start, published, settled = (
            cast(LinesPlan | None, p) for p in (context.start, context.published, context.settled)
        )
        self._start = start if start and start.shift_start == self._shift.start else None
        self._settled = settled or (published if published and published.stage == "settled" else None)
        self._working = layout.working(downtimes, context.now, self._shift.end + 366 * DAY)
        facts = Facts(context.now, mounted, downtimes, self._working)
        self._freeze = FrozenWindow(layout, self._shift, facts, self._settled, context.frozen_until)
        self._lots = [(order, family) for order in self._orders for family in order.lacking]
        lots = [self._lot(*pair) for pair in self._lots]
        self._problem = layout.problem(self._shift, context.now, self._working, self._freeze.standing, lots)

    def _lot(self, order: Order, family: str) -> solver.Lot:
        settings, context, terms, zero = self._settings, self._context, order.terms, self._shift.start
        date, cost = terms.due or math.inf, settings.order_costs(terms)[1]
        stands = settings.keep_promises and not order.news.voids_promise(self._settled_seq)
        promised = context.promised.get(terms.order) if stands else None
        if promised:
            date = context.correction.aim(terms.order, promised, settings.promise_level, context.now)
        if promised or terms.service_level:
            cost = max(cost, FIRMNESS * settings.swap_cost / 3600)
        return solver.Lot(self._layout.family[family], order.lacking[family], order.since - zero, date - zero, cost)

    def repair(self) -> DraftPlan:
        return self._draft(self._repaired, self._basis, SAMPLES["repair"])

    def improve(self, budget: Budget) -> DraftPlan:
        settings, result, basis = self._settings, self._repaired, self._basis
        # The paper's procedures start from nothing, so they run only when they must, and on a whole budget.
        whole = (budget.seconds, budget.iterations) in (
            (settings.solve_budget, None),
            (None, settings.solve_iterations),
        )
        if settings.procedure == "balanced" or (whole and self._is_upset()):
            start = result.schedule if settings.warm_start else None
            result = solver.solve(self._problem, budget, start, settings.procedure, settings.seed)
            basis = Basis(as_of=self._context.now, seq=self._context.seq)
        if budget.interrupted and budget.interrupted():
            raise SearchInterrupted
        return self._draft(result, basis, SAMPLES["settled"])

    def faults(self, plan: Plan) -> list[str]:
        return list(check.faults(cast(LinesPlan, plan), self._settled, self._settings))

    def dispatch(self, plan: Plan) -> dict[str, list[Slot]]:
        most = self._settings.dispatch_length
        return {row.line: [s for s in row.slots if s.end > plan.as_of][:most] for row in cast(LinesPlan, plan).lines}

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> Iterator[Notice]:
        assert isinstance(plan, LinesPlan)
        told = earlier.deferred if isinstance(earlier, LinesPlan) and earlier.shift_start == plan.shift_start else []
        if new := [
            row.family for row in plan.backlog if row.jobs and row.family in plan.deferred and row.family not in told
        ]:
            cause = explanations.explain(self._layout, self._working, plan, {}, "", causes)
            news = f"No line has time for {', '.join(new)} in this shift, so those jobs wait for the next"
            yield Notice("family_deferred", news, None, cause.machine, cause.event)

    @cached_property
    def _stored(self) -> solver.Schedule | None:
        return self._layout.schedule_of(self._start.lines, self._shift.start) if self._start else None

    @cached_property
    def _repaired(self) -> solver.Result:
        given_up = self._layout.numbered(self._start.deferred if self._start else ())
        return solver.repair(self._problem, self._stored, given_up, self._settings.seed)

    @property
    def _basis(self) -> Basis | None:
        start, settings = self._start, self._settings
        same = start and start.procedure == settings.procedure and [r.line for r in start.lines] == list(settings.lines)
        same = same and start and start.shift_end == self._shift.end
        return start.basis if start and same else None

    def _is_upset(self) -> bool:
        """By a new shift, an outage, lanes that are not as planned, or a surge of orders."""
        if (basis := self._basis) is None or self._freeze.surprised:
            return True
        problem, zero = self._problem, self._shift.start
        found = (slot.start for line in problem.lines for slot in line.fixed if slot.found)
        if any(down.last_news > basis.seq for down in self._downtimes) or any(zero + t > basis.as_of for t in found):
            return True
        ordered, elapsed = Counter[str](), problem.now - max(0, basis.as_of - zero)
        for order in self._all_orders:
            ordered.update(
                order.terms.items if max(order.seq, order.news.revised, order.news.expedited) > basis.seq else ()
            )
        slack = SURGE * problem.shift * min(line.rate for line in problem.lines)
        expected = {name: family.demand * elapsed for name, family in self._settings.families.items()}
        return any(ordered[name] > jobs + slack + 3 * math.sqrt(jobs) for name, jobs in expected.items())

    @cached_property
    def _filled(self) -> list[bool]:
        """By line, whether the shift found it empty."""
        settled, layout = self._settled, self._layout
        rows = settled.lines if settled and settled.shift_start == self._shift.start else ()
        put_on = {row.line: layout.numbered(row.slots[0].chassis_on) for row in rows}
        standing = zip(self._settings.lines, self._freeze.standing, strict=True)
        return [not fixed or put_on.get(name) == fixed[0].families for name, (fixed, _) in standing]

    def _draft(self, result: solver.Result, basis: Basis | None, samples: int) -> DraftPlan:
        layout, context, settings, problem, shift = (
            self._layout,
            self._context,
            self._settings,
            self._problem,
            self._shift,
        )
        downs = [(down, down.expected_end(context.now, settings.repair_time)) for down in self._downtimes]
        parts = {"expected": result.cost.expected, **result.cost._asdict()}
        plan = LinesPlan(
            shop=self._name,
            kind=settings.kind,
            as_of=context.now,
            seq=context.seq,
            warm_start=settings.warm_start and self._settled is not None,
            iterations=result.iterations,
            timezone=settings.timezone.key,
            frozen_until=context.frozen_until,
            cost={part: round(value, 6) for part, value in parts.items()},
            thawed=self._freeze.thawed,
            outages=[down.published(end) for down, end in downs if end > max(context.now, down.start)],
            added_shifts=layout.working_time.published(context.now),
            procedure=settings.procedure,
            shift_start=shift.start,
            shift_end=shift.end,
            lines=layout.rows(shift, result, self._filled),
            part_swaps=result.part_swaps,
            backlog=self._backlog(result),
            deferred=[
                layout.names[f] for f in np.flatnonzero((problem.jobs > 0) & ~result.schedule.shares.any(axis=0))
            ],
            basis=basis,
        )
        ends, last = dict[str, np.ndarray](), dict[str, tuple[Order, str, float]]()
        made = completions(layout, shift, problem, result, self._working, samples)
        for (order, family), own, usual in zip(self._lots, made, np.median(made, axis=1).tolist(), strict=True):
            name = order.terms.order
            ends[name] = np.maximum(ends[name], own) if name in ends else own
            last[name] = max(last.get(name, (order, family, 0.0)), (order, family, usual), key=lambda lot: lot[2])
        assumed = sorted({outage.machine for outage in plan.outages if outage.assumed})
        order_forecasts = {
            name: with_news(
                OrderForecast(o.terms.due, np.sort(ends[name]), assumed_repairs=assumed),
                o.news,
                o.hold,
                self._settled_seq,
            )
            for name, (o, _, _) in last.items()
        }
        drift = 0.0 if result.schedule is self._stored and basis else math.inf
        explain = partial(explanations.explain, layout, self._working, plan, last)
        return DraftPlan(plan, order_forecasts, drift, explain, self._stalled).corrected(context.correction)

    def _backlog(self, result: solver.Result) -> list[Backlog]:
        jobs, oldest = Counter[str](), dict[str, int]()
        for order, family in self._lots:
            if order.since < self._shift.end:
                jobs[family] += order.lacking[family]
                oldest[family] = min(order.since, oldest.get(family, order.since))
        left = zip(self._layout.names, result.left.tolist(), strict=True)
        return [Backlog(family=name, jobs=jobs[name], oldest=oldest.get(name), left=round(n)) for name, n in left]
