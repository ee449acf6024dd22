"""Makes plans for an assembly shop as it stands at one moment.

The engine takes a snapshot whenever events have come in. It first asks for a repair, which fits the previous plan to
the facts with few changes and is quick. It may then ask for a search, which improves on that repair within a budget.
The engine publishes a plan either as a stopgap, with the stage "repair", or as "settled". Only a settled plan makes
promises and freezes work: what it starts within the frozen window keeps its machine, its release time and its order in
later plans, unless the facts rule that out. Work that they set free is said to be thawed.

A promise is a delivery date that has been given for an order. A release time is the time before which a plan does not
let work start.

The engine hands over up to three earlier plans, which are often one and the same:

- The start plan is the one to repair. It may be the result of a search that has not been published.
- The published plan is the one that the shop floor works to.
- The settled plan is the last one that was published as settled.

A step is an operation of an order, and a plan lists each step as a row, with times in seconds since the epoch. The
solver knows only numbered operations, with times in seconds from now. `AssemblyProblemBuilder` maps one to the other.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.events import Entry
from daemon.contract.messages import Plan
from daemon.shops.assembly import check, notices
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.explanations import Explainer
from daemon.shops.assembly.freezing import FrozenWindow, meets_outage
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.learning import unknowns_of
from daemon.shops.assembly.machine_time import MachineTime
from daemon.shops.assembly.orders import Key, Order
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.progress import Run
from daemon.shops.assembly.rows import drift, movement, plan_rows, whole_seconds
from daemon.shops.assembly.setup_state import SetupState
from daemon.shops.assembly.warm_start import baseline_of, clear_of_frozen_work, schedule_from
from daemon.shops.order_status import OrderForecast, StalledOrder
from daemon.shops.orders import with_news
from daemon.shops.outages import Downtime
from daemon.shops.protocol import DraftPlan, Notice, PlanningContext, SearchInterrupted
from daemon.shops.working_time import WorkingTime
from solvers import Budget, Floats
from solvers import assembly as solver

#: A search's forecast gets the samples of a search this many times as long, since promises are made from it.
FORECAST_BUDGET_FACTOR = 4
#: A plan's costs are published with this many decimals.
COST_DECIMALS = 6


class ShopState(NamedTuple):
    """A record of all that the events say about an assembly shop at one moment. None of it is changed afterwards."""

    layout: AssemblyLayout
    working_time: WorkingTime
    #: The orders that are open, and those that were closed so lately that the shop has not forgotten them yet.
    orders: Sequence[Order]
    downtimes: Sequence[Downtime]
    #: The times at which forgotten orders had a machine, and so may have interrupted work that is still unfinished.
    forgotten_runs: Sequence[Run]
    #: The times of the shop floor's reports that have been retracted since the published plan was made.
    retracted_report_times: Collection[int]


class AssemblySnapshot:
    """A `ShopSnapshot` that repairs, improves and checks the plans of an assembly shop.

    Later events do not touch it, so a search may use it from another thread.
    """

    def __init__(self, name: str, state: ShopState, context: PlanningContext) -> None:
        """Builds the solver's problem and works out which work is frozen. Nothing is scheduled yet.

        Args:
            name: The shop's name, which its plans carry.
            state: What the shop's events say.
            context: What the engine adds: the time, the earlier plans, the promises and what the shop has learned.
        """
        self._name = name
        self._settings = state.layout.settings
        self._orders = state.orders
        self._context = context
        self._start_plan = cast(AssemblyPlan | None, context.start)
        self._settled_plan = cast(AssemblyPlan | None, context.settled)
        #: Events with a higher seq, which is their number in the journal, are news to the settled plan.
        self._settled_seq = self._settled_plan.seq if self._settled_plan else 0
        #: When and how each order was closed, of those that are closed and not yet forgotten.
        self.closed = {order.terms.order: order.closure for order in state.orders if order.closure}

        open_orders = [order for order in state.orders if not order.closure]
        published_plan = cast(AssemblyPlan | None, context.published)
        previous_rows = _previous_rows(self._start_plan, published_plan, open_orders)
        self._ends_in_newly_closed_orders = _ends_in_newly_closed_orders(state.orders, previous_rows)

        setup_state = _setup_state(state, published_plan, previous_rows, context.now)
        # The working time has to reach back far enough to tell how much of each changeover is done.
        changeover_starts = (changeover.since for changeover in setup_state.changeovers_under_way.values())
        since = min(changeover_starts, default=context.now)
        availability = Availability(state.layout, state.working_time, open_orders, state.downtimes, since, context.now)
        #: Knows how much working time each started step has had, and so how much it still needs.
        self._machine_time = MachineTime(state.layout, availability, state.orders, state.forgotten_runs, context.now)
        self._builder = AssemblyProblemBuilder(
            state.layout, availability, self._machine_time, setup_state, open_orders, previous_rows, context
        )
        #: The future orders, breakdowns and overruns that the shop's history leads it to expect, or None.
        self._unknowns = unknowns_of(state.layout, context.learned) if context.learned else None

        # Work that a repair has thawed stays thawed until the next plan settles. A plan has the stage "repair" until
        # it is settled, so this covers a search's unpublished result too.
        self._start_is_unsettled = self._start_plan is not None and self._start_plan.stage == "repair"
        self._already_thawed = self._start_plan.thawed if self._start_plan and self._start_is_unsettled else []
        self._window = FrozenWindow(self._builder, self._settled_plan, context.frozen_until, self._already_thawed)

    def repair(self) -> DraftPlan:
        """Returns the start plan fitted to the facts with few changes, or a first plan if there is no start plan."""
        # Its forecast only bridges the moments until a plan settles, so a rough one will do.
        samples = solver.rough_samples(self._builder.problem)
        return self._draft(self._repaired_schedule, samples, iterations=0)

    def improve(self, budget: Budget) -> DraftPlan:
        """Returns the best plan that the configured method finds within the budget, around the frozen work.

        The search starts from the repaired schedule. With `warm_start` off, it keeps only the frozen part of that.

        Raises:
            SearchInterrupted: If the budget says that the result is no longer wanted.
        """
        settings = self._settings
        problem = self._builder.problem
        start = self._repaired_schedule
        if not settings.warm_start:
            start = start.only(start.frozen)
        result = solver.solve(
            problem,
            budget,
            start,
            settings.seed,
            method=settings.method,
            baseline=self._baseline,
            change_cost=settings.change_cost,
            workers=settings.solve_threads,
            unknowns=self._unknowns,
        )
        if budget.interrupted and budget.interrupted():
            raise SearchInterrupted
        samples = solver.usual_samples(problem, budget, times=FORECAST_BUDGET_FACTOR)
        return self._draft(result.schedule, samples, result.iterations)

    def faults(self, plan: Plan) -> list[str]:
        """Returns a sentence for each way in which the plan's rows break the routings, calendars or frozen window."""
        builder = self._builder
        orders = list(builder.open_orders.values())
        plan = cast(AssemblyPlan, plan)
        return check.faults(plan, self._settled_plan, orders, builder.layout, builder.availability.windows)

    def dispatch(self, plan: Plan) -> dict[str, list[Row]]:
        """Returns each machine's next unfinished rows in the plan's order, `dispatch_length` of them at most."""
        lists: dict[str, list[Row]] = {machine: [] for machine in self._settings.machines}
        for row in cast(AssemblyPlan, plan).operations:
            if row.machine and row.state != "done" and len(lists[row.machine]) < self._settings.dispatch_length:
                lists[row.machine].append(row)
        return lists

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> list[Notice]:
        """Returns the warnings about lost pieces, work stuck on a broken machine, and pinned starts that are missed.

        Args:
            plan: The plan that is being settled.
            earlier: The plan that was settled before it. What that showed already is not reported again.
            causes: The events between the two.
        """
        plan = cast(AssemblyPlan, plan)
        earlier = cast(AssemblyPlan | None, earlier)
        return [
            *notices.new_shortfalls(self._orders, earlier.shortfalls if earlier else [], causes),
            *notices.stranded_work(self._builder, self._machine_time, plan, causes),
            *notices.missed_pins(self._builder, plan, earlier.pins if earlier else []),
        ]

    @cached_property
    def _repaired_schedule(self) -> solver.Schedule:
        """The previous rows as a schedule, with new work inserted and disrupted work moved where that pays."""
        builder = self._builder
        schedule = schedule_from(builder, builder.previous_rows.values(), self._window.frozen)
        if self._start_is_unsettled:
            # That plan may have put new work into gaps between frozen operations, where it no longer fits.
            schedule = clear_of_frozen_work(builder, schedule, self._window.frozen, self._window.thawed)
        return solver.repair(builder.problem, schedule, self._disrupted_operations(), self._settings.seed)

    def _disrupted_operations(self) -> NDArray[np.bool_]:
        """Returns a flag for each operation: whether news has upset its place, so that a repair may move it."""
        builder = self._builder
        disrupted = np.zeros(len(builder.keys), bool)
        # It has just been thawed.
        for i, thawed in self._window.thawed.items():
            if thawed not in self._already_thawed:
                disrupted[i] = True
        # It runs into an outage that the start plan could not allow for.
        outages = builder.availability.outages_changed_since(self._start_plan.seq) if self._start_plan else {}
        if outages:
            for key, row in builder.previous_rows.items():
                if row.machine in outages and key in builder.operation_of and meets_outage(row, outages, builder.now):
                    disrupted[builder.operation_of[key]] = True
        # It was under way or done, and has to be planned again, as after a pause or a retraction.
        for key, row in builder.previous_rows.items():
            if row.state != "planned":
                reopened = builder.operation_to_plan(key)
                if reopened is not None:
                    disrupted[reopened] = True
        # A planner has pinned its start, and it was planned earlier than it may now begin.
        for i in np.flatnonzero(builder.problem.pinned).tolist():
            previous = builder.previous_rows.get(builder.key_of(i))
            if previous is not None and previous.start < builder.now + builder.problem.operations[i].not_before:
                disrupted[i] = True
        return disrupted

    @cached_property
    def _baseline(self) -> solver.Baseline:
        """The settled plan's machines and starts, against which a new plan's changes are charged and counted."""
        return baseline_of(self._builder, self._settled_plan.operations if self._settled_plan else ())

    def _is_warm_started(self) -> bool:
        """Returns whether warm starts are on and the settled plan has any of the work that is still to be done."""
        if not (self._settled_plan and self._settings.warm_start):
            return False
        return any((row.order, row.operation) in self._builder.operation_of for row in self._settled_plan.operations)

    def _draft(self, schedule: solver.Schedule, samples: int, iterations: int) -> DraftPlan:
        """Turns a schedule into a plan, with the forecasts from which the engine makes its promises.

        The rows get their times from the stated mean durations. The cost and the forecasts come from simulating the
        schedule `samples` times with random durations, which allow for the overruns and breakdowns that the shop
        expects. `iterations` is the search's effort, which the plan reports.
        """
        builder = self._builder
        schedule = self._as_published(schedule)
        times = solver.timetable(builder.problem, schedule)
        cost, completions = solver.forecast(
            builder.problem, schedule, samples, self._settings.seed, unknowns=self._unknowns
        )
        cost = cost._replace(holding=cost.holding + builder.holding_cost_so_far)
        plan = self._plan(schedule, times, cost, iterations)
        # The drift is the most seconds by which any step's end has moved from its previous row.
        # The engine asks for a search once the drift passes its tolerance, so thawed work always gets one.
        if plan.thawed:
            seconds_off = math.inf
        else:
            seconds_off = drift(builder.previous_rows, plan.operations, self._ends_in_newly_closed_orders)
        draft = DraftPlan(
            plan=plan,
            order_forecasts=self._order_forecasts(plan.operations, completions, times),
            drift=seconds_off,
            explain=Explainer(builder, schedule, times),
            stalled=self._stalled_orders(),
        )
        # The forecasts are shifted by as much as the shop's past ones have been off.
        return draft.corrected(self._context.correction)

    def _as_published(self, schedule: solver.Schedule) -> solver.Schedule:
        """Returns the schedule as the shop floor will follow it, with release times in whole seconds.

        Under a one-phase method the floor follows no fixed sequence: a free machine takes the ready operation with the
        earliest release. The sequence is then the one that this rule gives on mean durations.
        """
        schedule = schedule.released(whole_seconds(schedule.release))
        if self._settings.method.endswith("one-phase"):
            return solver.dispatch_by_release(self._builder.problem, schedule)
        return schedule

    def _plan(
        self, schedule: solver.Schedule, times: solver.Timetable, cost: solver.Cost, iterations: int
    ) -> AssemblyPlan:
        """Returns the message for a schedule, without the version, stage and promises, which the engine adds."""
        builder = self._builder
        context = self._context
        rows = plan_rows(builder, schedule, times, self._window.frozen)
        costs = {"expected": cost.expected, **cost._asdict()}
        return AssemblyPlan(
            shop=self._name,
            kind=self._settings.kind,
            as_of=context.now,
            seq=context.seq,
            warm_start=self._is_warm_started(),
            iterations=iterations,
            timezone=self._settings.timezone.key,
            frozen_until=context.frozen_until,
            cost={part: round(value, COST_DECIMALS) for part, value in costs.items()},
            thawed=list(self._window.thawed.values()),
            outages=builder.availability.published_outages(),
            dispatch_rule="earliest_planned_start" if schedule.by_release else "sequence",
            moved=movement(builder, schedule, times, self._baseline),
            added_shifts=builder.availability.working_time.published(context.now),
            operations=rows,
            shortfalls=notices.shortfalls(self._orders),
            pins=notices.published_pins(builder, rows),
            mounted=[mounted for _, mounted in sorted(builder.setup_state.mounted.items())],
        )

    def _order_forecasts(
        self, rows: Sequence[Row], completions: Floats, times: solver.Timetable
    ) -> dict[str, OrderForecast]:
        """Returns the forecast of each open order that is not stalled, by its id.

        `completions` has the sampled completion times by `[order, sample]`, in seconds from now.
        """
        builder = self._builder
        # By order, the machines that it needs and that are down with no known end.
        assumed_repairs = builder.availability.assumed_repairs(rows)
        sorted_completions = whole_seconds(np.sort(completions)) + builder.now
        lower_bounds = [builder.now + math.ceil(end) for end in solver.unhindered_completions(builder.problem, times)]
        forecasts = {}
        for order, samples, soonest in zip(builder.problem_orders, sorted_completions, lower_bounds, strict=True):
            if order.units and not order.is_held:
                name = order.terms.order
                repairs = assumed_repairs.get(name, ())
                forecast = OrderForecast(order.terms.due, samples, assumed_repairs=repairs, soonest=soonest)
                forecasts[name] = with_news(forecast, order.news, order.hold, self._settled_seq)
        return forecasts

    def _stalled_orders(self) -> dict[str, StalledOrder]:
        """Returns the open orders that get no forecast: those on hold with no end, and those with no good units."""
        stalled = {}
        for name, order in self._builder.open_orders.items():
            if order.is_held:
                stalled[name] = StalledOrder.on_hold(order.terms.due, revised=order.news.revised > self._settled_seq)
            elif not order.units:
                stalled[name] = StalledOrder(order.terms.due, held=False, reason=notices.NOTHING_TO_DELIVER)
        return stalled


def _previous_rows(
    start_plan: AssemblyPlan | None, published_plan: AssemblyPlan | None, open_orders: Sequence[Order]
) -> dict[Key, Row]:
    """Returns the rows that a new plan starts from, by order and step.

    They are the start plan's. A step that has begun gets its published row instead, since the floor acted on that one.
    """
    rows = {(row.order, row.operation): row for row in start_plan.operations} if start_plan else {}
    if published_plan and published_plan is not start_plan:
        begun = {(order.terms.order, step) for order in open_orders for step in order.progress}
        for row in published_plan.operations:
            if (row.order, row.operation) in begun:
                rows[row.order, row.operation] = row
    return rows


def _ends_in_newly_closed_orders(orders: Sequence[Order], previous_rows: Mapping[Key, Row]) -> dict[Key, int | None]:
    """Returns when each step really ended that has a previous row but whose order is closed, or None if it never did.

    The new plan has no rows for these steps, but they still show how far the floor has left the previous plan.
    """
    ends = {}
    for order in orders:
        if order.closure:
            for step in order.steps:
                if (order.terms.order, step) in previous_rows:
                    ends[order.terms.order, step] = order.progress[step].ended if step in order.progress else None
    return ends


def _setup_state(
    state: ShopState, published_plan: AssemblyPlan | None, previous_rows: Mapping[Key, Row], now: int
) -> SetupState:
    """Returns which family of parts each machine is set up for, or is being changed over to.

    The published plan remembers each machine's last family, because the order that brought it may be forgotten. A
    family that came with a report which has been retracted since does not count.
    """
    remembered = published_plan.mounted if published_plan else ()
    still_valid = [mounted for mounted in remembered if mounted.since not in state.retracted_report_times]
    return SetupState(state.layout, state.orders, previous_rows, still_valid, now)
