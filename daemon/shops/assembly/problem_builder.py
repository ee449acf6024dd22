"""Turns an assembly shop's open orders into the solver's problem.

A step is an operation of an order, known by its `Key`. An operation, here, is one of the solver's, known by its index.
The problem's times are seconds from now.

The solver knows only work that is running and work that is still to be planned. Other states are built from those:

- A step that a later start has displaced from its machine is an operation that is fixed as the next on that machine.
- A step that runs while one of its predecessors is unfinished is split in two, so that its last piece comes after that
  predecessor.
- A finished step whose part still waits to be used is a running operation of no length, which carries its holding cost.
"""

from collections.abc import Iterator, Mapping, Sequence

from daemon.contract.assembly import Row
from daemon.shops import windows
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.machine_time import MachineTime, WorkLeft
from daemon.shops.assembly.orders import Key, Order
from daemon.shops.assembly.routing import Step, time_for_pieces
from daemon.shops.assembly.setup_state import SetupState
from daemon.shops.protocol import PlanningContext
from solvers import assembly as solver

#: Where orders keep coming, a plan takes only this share of the risk that a promise's level allows, so a promise at
#: 90 % is planned for 95 %. Each new plan gives away the slack that early work has gained, but cannot win back what
#: late work has lost. If every plan took the full risk, more promises would be missed than the level allows.
PROMISE_RISK_SHARE = 0.5


class AssemblyProblemBuilder:
    """A builder of the solver's `problem` that remembers which step each of the problem's operations stands for."""

    def __init__(
        self,
        layout: AssemblyLayout,
        availability: Availability,
        machine_time: MachineTime,
        setup_state: SetupState,
        orders: Sequence[Order],
        previous_rows: Mapping[Key, Row],
        context: PlanningContext,
    ) -> None:
        """Builds the problem from the open `orders`, and reserves in `availability` the machines that work overtime."""
        self.layout = layout
        self.availability = availability
        self.setup_state = setup_state
        self.now = context.now
        #: The rows of the plan that the new one starts from.
        self.previous_rows = previous_rows
        #: All open orders by their ids. The modes of a paused step have only the time that is left.
        self.open_orders = {order.terms.order: _with_paused_steps_shortened(order, machine_time) for order in orders}
        #: The orders that have an operation in the problem, as the problem numbers them.
        self.problem_orders: list[Order] = []
        #: For each operation, the step that ends with it. It is None for a finished part that waits to be used, and
        #: for the first operation of a step that is split.
        self.keys: list[Key | None] = []
        #: What each step that is under way still needs.
        self.under_way = {
            (order.terms.order, name): machine_time.work_left(order, order.steps[name])
            for order in orders
            for name, progress in order.progress.items()
            if progress.is_under_way
        }
        #: The holding cost that the finished parts of open orders have run up until now.
        self.holding_cost_so_far = 0.0
        self._operations: list[solver.Operation] = []
        #: The operations that stand for displaced steps, and those that stand for the last piece of a split step.
        self._displaced: dict[int, WorkLeft] = {}
        self._last_pieces: list[int] = []
        #: When each step that is under way and has its machine is expected to end.
        self._expected_ends: dict[Key, float] = {}
        self._machines_down = {down.machine for down, _ in availability.downtimes if down.start <= self.now}

        self._reserve_for_overtime()
        for order in self.open_orders.values():
            self._add_order(order)

        #: The operation with which each step ends. It is the inverse of `keys`.
        self.operation_of = {key: i for i, key in enumerate(self.keys) if key}
        #: The operations that go on with work which is under way, in the order in which they come. They have no row of
        #: their own in an earlier plan, so each is placed as soon as its predecessors are.
        self.continuations = sorted(self._displaced, key=lambda i: self._displaced[i].rank, reverse=True)
        self.continuations += self._last_pieces
        self.problem = solver.Problem(
            machines=setup_state.with_setups(availability.solver_machines(), availability.windows),
            orders=[self._solver_order(order) for order in self.problem_orders],
            operations=self._operations,
            targets=list(self._targets(context)),
            distribution=layout.settings.distribution,
        )

    def station_for(self, i: int, machine: str | None) -> int | None:
        """Returns the station that does operation `i` if a row names that machine, or None if it has no mode there."""
        stations = self.layout.stations
        for mode in self._operations[i].modes:
            if stations[mode.machine].machine == machine:
                return mode.machine
        return None

    def key_of(self, i: int) -> Key:
        """Returns the order's id and the step's id for operation `i`, which must be one that ends a step."""
        key = self.keys[i]
        assert key
        return key

    def step_of(self, i: int) -> Step:
        """Returns the step for operation `i`, which must be one that ends a step."""
        order, step = self.key_of(i)
        return self.open_orders[order].steps[step]

    def operation_to_plan(self, key: Key) -> int | None:
        """Returns the operation of a step that is still to be planned, or None if it is under way, done or unknown."""
        return None if key in self.under_way else self.operation_of.get(key)

    def _reserve_for_overtime(self) -> None:
        """Keeps each machine free for the work that runs on it outside its shifts.

        Such work is timed by the clock, on no machine, so the solver would otherwise plan other work over it.
        """
        busy_on_calendar = {
            work.mode.machine for work in self.under_way.values() if not (work.overtime_ends or work.displaced)
        }
        for work in self.under_way.values():
            station = work.mode.machine
            if work.overtime_ends and self.layout.stations[station].machine and station not in busy_on_calendar:
                self.availability.reserve(station, work.overtime_ends)

    def _solver_order(self, order: Order) -> solver.Order:
        earliness_cost, tardiness_cost = self.layout.settings.order_costs(order.terms)
        return solver.Order(order.terms.due - self.now, earliness_cost, tardiness_cost)

    def _add_order(self, order: Order) -> None:
        """Adds the operations for an order's steps. An order that needs none stays out of the problem."""
        name = order.terms.order
        number = len(self.problem_orders)
        first_operation = len(self.keys)
        used_at = _when_parts_were_used(order)
        has_work = any(not order.is_done(step) and order.has_row(step) for step in order.steps)
        added: dict[str, int] = {}
        for step in order.steps.values():
            progress = order.progress.get(step.id)
            holding_cost = 0.0 if step.id in used_at else step.holding_cost
            if progress and progress.finish:
                waited = max(0, used_at.get(step.id, self.now) - progress.finish.at)
                self.holding_cost_so_far += step.holding_cost * waited
                if holding_cost and has_work:
                    no_work = solver.Mode(self.layout.outside[None], 0.0)
                    added[step.id] = self._append(solver.Operation(number, [no_work], (), holding_cost, elapsed=0.0))
            elif (name, step.id) in self.under_way:
                unfinished = {other: added[other] for other in order.waiting_for.get(step.id, ()) if other in added}
                added[step.id] = self._add_under_way(number, order, step, unfinished, holding_cost)
            elif not order.is_held:
                added[step.id] = self._add_to_plan(number, order, step, added, holding_cost)
        if len(self.keys) > first_operation:
            self.problem_orders.append(order)

    def _add_to_plan(self, number: int, order: Order, step: Step, added: Mapping[str, int], holding_cost: float) -> int:
        """Adds a step that has not started or is paused. `added` has the operations of the order's earlier steps."""
        after = [added[name] for name in step.after if name in added]
        if order.progress:  # It may then also wait for unfinished steps that lie behind a finished one.
            after += [added[name] for name in order.waiting_for.get(step.id, ())]
            after = list(dict.fromkeys(after))
        pinned_start = step.pin and step.pin.start
        not_before = max(order.opens, step.not_before, pinned_start or 0) - self.now
        family = self.setup_state.family_numbers.get(step.family, solver.NO_FAMILY)
        # Keywords would take twice as long, for each operation in every repair.
        operation = solver.Operation(
            number, step.modes, after, holding_cost, not_before, step.service_level, None, family, bool(pinned_start)
        )
        return self._append(operation, (order.terms.order, step.id))

    def _add_under_way(
        self, number: int, order: Order, step: Step, unfinished: Mapping[str, int], holding_cost: float
    ) -> int:
        """Adds a step that is under way, and returns the operation with which it ends.

        `unfinished` has the operations of the predecessors that it has run ahead of. If there are any, it is split.
        """
        key = order.terms.order, step.id
        work = self.under_way[key]
        if not unfinished:
            operation = self._operation_under_way(number, key, step, work, last_piece=0.0)
            return self._append(operation._replace(holding_cost=holding_cost), key)
        station = work.mode.machine
        last_piece = min(work.mode.mean, self._time_after_predecessors(order, step.on_station(station), unfinished))
        work = self._up_to_last_piece(order, step, work, last_piece)
        first_part = self._append(self._operation_under_way(number, key, step, work, last_piece))
        # Its machine waits for pieces that are being made, but is not kept idle for work that has yet to be planned.
        if not self._is_all_upstream_going_on(order, step):
            station = self.layout.outside[self.layout.stations[station].calendar]
        self._last_pieces.append(len(self.keys))
        after = [*unfinished.values(), first_part]
        return self._append(solver.Operation(number, [solver.Mode(station, last_piece)], after, holding_cost), key)

    def _operation_under_way(
        self, number: int, key: Key, step: Step, work: WorkLeft, last_piece: float
    ) -> solver.Operation:
        """Returns the operation for `work`, which must be appended next, and notes if it is displaced or when it ends.

        `last_piece` is the working time that has been split off its end.
        """
        left = solver.remaining_work(self.layout.settings.distribution, work.mode, work.elapsed)
        if not work.displaced:
            working = self.availability.working_windows[work.mode.machine]
            end = work.overtime_ends or windows.after_work(working, self.now, left.mean + last_piece)
            self._expected_ends[key] = end
        if work.overtime_ends:
            clock_time = max(0, work.overtime_ends - self.now - last_piece)
            return solver.Operation(number, [solver.Mode(self.layout.outside[None], clock_time, left.sd)], elapsed=0.0)
        if work.displaced:
            self._displaced[len(self.keys)] = work
            return solver.Operation(
                number, [left], family=self.setup_state.family_numbers.get(step.family, solver.NO_FAMILY)
            )
        return solver.Operation(number, [work.mode], elapsed=work.elapsed)

    def _up_to_last_piece(self, order: Order, step: Step, work: WorkLeft, last_piece: float) -> WorkLeft:
        """Returns the work before a step's last piece, which cannot go faster than the steps that are feeding it."""
        mode = work.mode._replace(mean=work.mode.mean - last_piece)
        # Time that it has spent waiting for pieces is no sign that the work itself is overrunning.
        left = solver.remaining_work(self.layout.settings.distribution, mode, min(work.elapsed, mode.mean))
        if self._is_all_upstream_going_on(order, step) and not work.displaced:
            feeding = order.waiting_for[step.id]
            fed_until = max(self._expected_ends.get((order.terms.order, name), self.now) for name in feeding)
            paced = windows.work_between(self.availability.working_windows[mode.machine], self.now, fed_until)
            left = left._replace(mean=max(left.mean, paced))
        return work._replace(mode=left, elapsed=0.0)

    def _is_all_upstream_going_on(self, order: Order, step: Step) -> bool:
        """Returns whether every unfinished step upstream of this one is under way on a machine that is not down."""
        upstream = list(order.waiting_for.get(step.id, ()))
        for name in upstream:  # The list grows as it is walked.
            upstream += (earlier for earlier in order.waiting_for.get(name, ()) if earlier not in upstream)
        return all(self._is_going_on(order, name) for name in upstream)

    def _is_going_on(self, order: Order, name: str) -> bool:
        """Returns whether a step is under way on a machine that is not down."""
        work = self.under_way.get((order.terms.order, name))
        return work is not None and self.layout.stations[work.mode.machine].machine not in self._machines_down

    def _time_after_predecessors(self, order: Order, step: Step, unfinished: Mapping[str, int]) -> float:
        """Returns the working time that a step, tied to one station, needs after its unfinished predecessors end.

        That is the time for one piece. If a predecessor has stopped, it is the time for all that this has yet to make.
        """
        if not step.pieces:
            return 0.0
        stopped = (name for name in unfinished if name in order.progress and not self._is_going_on(order, name))
        shares_left = ((order.pieces_left(name) or 0) / (order.steps[name].pieces or 1) for name in stopped)
        pieces = max(1.0, step.pieces * max(shares_left, default=0.0))
        return time_for_pieces(pieces, step.modes[0], step.per_piece[0], step.pieces).mean

    def _append(self, operation: solver.Operation, key: Key | None = None) -> int:
        """Adds an operation to the problem and returns its index. `key` is the step that ends with it, if any."""
        self.keys.append(key)
        self._operations.append(operation)
        return len(self.keys) - 1

    def _targets(self, context: PlanningContext) -> Iterator[solver.Target]:
        """Yields the dates that orders are to meet with a given probability, for their service levels and promises.

        A promise that stands is a firm target. An order without one aims at its due date, with a lower priority. Each
        date is brought forward by as much as the shop's forecasts have been too early.
        """
        settings = self.layout.settings
        now = self.now
        orders_keep_coming = bool(context.learned and context.learned.arrivals)
        settled_seq = context.settled.seq if context.settled else 0
        for number, order in enumerate(self.problem_orders):
            if order.is_held or not order.units:
                continue
            name = order.terms.order
            service_level = order.terms.service_level
            if service_level:
                aim = context.correction.aim(name, order.terms.due, service_level, now)
                yield solver.Target(number, aim - now, service_level)
            if settings.keep_promises:
                is_firm = name in context.promised and not order.news.voids_promise(settled_seq)
                date = context.promised[name] if is_firm else order.terms.due
                level = settings.promise_level
                aim = context.correction.aim(name, date, level, now)
                if orders_keep_coming and is_firm:
                    level = 1 - PROMISE_RISK_SHARE * (1 - level)
                yield solver.Target(number, aim - now, level, is_firm)


def _with_paused_steps_shortened(order: Order, machine_time: MachineTime) -> Order:
    """Returns the order with each paused step taking only the time that is left of it."""
    shortened = {
        name: machine_time.rest_of(order, order.steps[name])
        for name, progress in order.progress.items()
        if not (progress.finish or progress.is_under_way)
    }
    return order._replace(steps=order.steps | shortened) if shortened else order


def _when_parts_were_used(order: Order) -> dict[str, int]:
    """Returns, for each step whose successors have all started, when the last did. Its holding cost ends then."""
    if not order.progress:
        return {}
    last_start: dict[str, int] = {}
    still_needed: set[str] = set()
    for successor in order.steps.values():
        if successor.id in order.progress:
            started = order.progress[successor.id].started
            for name in successor.after:
                last_start[name] = max(last_start.get(name, 0), started)
        else:
            still_needed.update(successor.after)
    return {name: moment for name, moment in last_start.items() if name not in still_needed}
