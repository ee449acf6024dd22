"""A shop's open orders as the solver's problem. Its times are seconds from now.

The solver knows work that is running and work that is still to be planned. Two other states are put together from
those. Work that a later start has displaced is an operation that is fixed as the next on its machine. And work that
runs while one of its inputs is unfinished is split in two, so that its last piece comes after that input.
"""

from collections.abc import Iterator, Mapping, Sequence

from daemon.contract.assembly import Row
from daemon.shops import windows
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.machine_time import MachineTime, WorkLeft
from daemon.shops.assembly.orders import Key, Order
from daemon.shops.assembly.routing import Step, time_for
from daemon.shops.assembly.setup_state import SetupState
from daemon.shops.protocol import PlanningContext
from solvers import assembly as solver
from solvers.assembly.changeovers import NO_FAMILY

#: Each new plan spends the good luck so far and cannot undo the bad. So where orders keep coming, each takes only
#: this share of the risk that a promise's level allows.
RISK = 0.5


class AssemblyProblemBuilder:
    """Builds the solver's `problem`, and remembers which operation of which order each of its operations stands for."""

    def __init__(
        self,
        layout: AssemblyLayout,
        availability: Availability,
        machine_time: MachineTime,
        setup_state: SetupState,
        orders: Sequence[Order],
        before: Mapping[Key, Row],
        context: PlanningContext,
    ) -> None:
        self.layout, self.availability, self.setup_state, self.now = layout, availability, setup_state, context.now
        #: All open orders. A paused step has only the time that is left.
        self.by_name = {order.terms.order: _with_work_left(order, machine_time) for order in orders}
        #: Those that have an operation in the problem, as it numbers them.
        self.orders: list[Order] = []
        #: The rows of the plan that this one starts from.
        self.before = before
        #: By the problem's operation: the row that ends with it. None for a finished part that is still being held,
        #: and for the first part of work that is split.
        self.keys: list[Key | None] = []
        #: The state of each step that is under way.
        self.under_way = {
            (order.terms.order, name): machine_time.work_left(order, order.steps[name])
            for order in orders
            for name, progress in order.progress.items()
            if progress.is_under_way
        }
        #: The holding cost that open orders have run up so far.
        self.held = 0.0
        self._operations: list[solver.Operation] = []
        self._displaced: dict[int, WorkLeft] = {}
        self._last_pieces: list[int] = []
        #: When each step that has its machine is expected to end.
        self._ends: dict[Key, float] = {}
        self._down = {down.machine for down, _ in availability.downtimes if down.start <= self.now}
        self._reserve_for_overtime()
        for order in self.by_name.values():
            self._add(order)
        self.index = {key: i for i, key in enumerate(self.keys) if key}
        #: The operations that go on with work which is under way, in the order in which they come. They have no row of
        #: their own in an earlier plan, so each is placed as soon as its inputs are.
        self.continuations = sorted(self._displaced, key=lambda i: self._displaced[i].rank, reverse=True)
        self.continuations += self._last_pieces
        self.problem = solver.Problem(
            setup_state.equip(availability.machines(), availability.windows),
            [solver.Order(o.terms.due - self.now, *layout.settings.order_costs(o.terms)) for o in self.orders],
            self._operations,
            list(self._targets(context)),
            layout.settings.distribution,
        )

    def station(self, i: int, machine: str | None) -> int | None:
        """Where operation i is done if a row names that machine, or None if it cannot be done there."""
        stations = self.layout.stations
        for mode in self._operations[i].modes:
            if stations[mode.machine].machine == machine:
                return mode.machine
        return None

    def step(self, i: int) -> Step:
        """Returns the step whose row ends with operation i."""
        key = self.keys[i]
        assert key
        return self.by_name[key[0]].steps[key[1]]

    def to_plan(self, key: Key) -> int | None:
        """Returns the operation of a step that is still to be planned, and None for any other."""
        return None if key in self.under_way else self.index.get(key)

    def _reserve_for_overtime(self) -> None:
        """Work that runs outside its calendar is timed by the clock, so its machine has to be kept for it."""
        on_calendar = {w.mode.machine for w in self.under_way.values() if not (w.overtime_ends or w.displaced)}
        for work in self.under_way.values():
            station = work.mode.machine
            if work.overtime_ends and self.layout.stations[station].machine and station not in on_calendar:
                self.availability.reserve(station, work.overtime_ends)

    def _add(self, order: Order) -> None:
        number, name, size = len(self.orders), order.terms.order, len(self.keys)
        held_until, index = _held_until(order), dict[str, int]()
        has_work = any(not order.is_done(step) and order.has_row(step) for step in order.steps)
        for step in order.steps.values():
            progress = order.progress.get(step.id)
            holding_cost = 0.0 if step.id in held_until else step.holding_cost
            if progress and progress.finish:
                self.held += step.holding_cost * max(0, held_until.get(step.id, self.now) - progress.finish.at)
                if holding_cost and has_work:
                    nowhere = solver.Mode(self.layout.outside[None], 0.0)
                    index[step.id] = self._append(solver.Operation(number, [nowhere], (), holding_cost, elapsed=0.0))
            elif (name, step.id) in self.under_way:
                inputs = {n: index[n] for n in order.waiting_for.get(step.id, ()) if n in index}
                index[step.id] = self._add_under_way(number, order, step, inputs, holding_cost)
            elif not order.is_held:
                after = dict.fromkeys((*(n for n in step.after if n in index), *order.waiting_for.get(step.id, ())))
                pinned, family = step.pin and step.pin.start, self.setup_state.families.get(step.family, NO_FAMILY)
                opens = max(order.opens, step.not_before, pinned or 0) - self.now
                operation = solver.Operation(
                    *(number, step.modes, [index[n] for n in after], holding_cost, opens, step.service_level),
                    family=family,
                    pinned=bool(pinned),
                )
                index[step.id] = self._append(operation, (name, step.id))
        if len(self.keys) > size:
            self.orders.append(order)

    def _add_under_way(self, number: int, order: Order, step: Step, inputs: dict[str, int], holding_cost: float) -> int:
        """Returns the operation with which the step ends. `inputs` are those that are not finished."""
        key = order.terms.order, step.id
        work = self.under_way[key]
        station, last_piece = work.mode.machine, 0.0
        if inputs:
            last_piece = min(work.mode.mean, self._time_after_inputs(order, step.on(station), inputs))
            work = self._up_to_last_piece(order, step, work, last_piece)
        left = solver.remaining_work(self.layout.settings.distribution, work.mode, work.elapsed)
        if work.overtime_ends:
            by_the_clock = max(0, work.overtime_ends - self.now - last_piece)
            operation = solver.Operation(
                number, [solver.Mode(self.layout.outside[None], by_the_clock, left.sd)], elapsed=0.0
            )
        elif work.displaced:
            self._displaced[len(self.keys)] = work
            operation = solver.Operation(number, [left], family=self.setup_state.families.get(step.family, NO_FAMILY))
        else:
            operation = solver.Operation(number, [work.mode], elapsed=work.elapsed)
        if not work.displaced:
            working = self.availability.open[station]
            self._ends[key] = work.overtime_ends or windows.after_work(working, self.now, left.mean + last_piece)
        if not inputs:
            return self._append(operation._replace(holding_cost=holding_cost), key)
        after = [*inputs.values(), self._append(operation)]
        # Its machine waits for pieces that are being made. It is not kept idle for an input that has yet to be planned.
        if not self._is_fed_now(order, step):
            station = self.layout.outside[self.layout.stations[station].calendar]
        self._last_pieces.append(len(self.keys))
        return self._append(solver.Operation(number, [solver.Mode(station, last_piece)], after, holding_cost), key)

    def _up_to_last_piece(self, order: Order, step: Step, work: WorkLeft, last_piece: float) -> WorkLeft:
        """Returns the work before a step's last piece, which cannot go faster than the inputs that are feeding it."""
        mode = work.mode._replace(mean=work.mode.mean - last_piece)
        # Time that it has spent waiting for pieces is no sign that the work itself is overrunning.
        left = solver.remaining_work(self.layout.settings.distribution, mode, min(work.elapsed, mode.mean))
        if self._is_fed_now(order, step) and not work.displaced:
            fed_until = max(self._ends.get((order.terms.order, n), self.now) for n in order.waiting_for[step.id])
            paced = windows.work_between(self.availability.open[mode.machine], self.now, fed_until)
            left = left._replace(mean=max(left.mean, paced))
        return work._replace(mode=left, elapsed=0.0)

    def _is_fed_now(self, order: Order, step: Step) -> bool:
        """Says whether all the unfinished work upstream of a step is going on."""
        upstream = list(order.waiting_for.get(step.id, ()))
        for name in upstream:
            upstream += (before for before in order.waiting_for.get(name, ()) if before not in upstream)
        return all(self._is_going_on(order, name) for name in upstream)

    def _is_going_on(self, order: Order, name: str) -> bool:
        """Says whether a step is under way on a machine that is not down."""
        work = self.under_way.get((order.terms.order, name))
        return work is not None and self.layout.stations[work.mode.machine].machine not in self._down

    def _time_after_inputs(self, order: Order, step: Step, inputs: Mapping[str, int]) -> float:
        """The time for the last piece or, after an input that has stopped, for all that it has still to make."""
        if not inputs or not step.pieces:
            return 0.0
        stopped = (name for name in inputs if name in order.progress and not self._is_going_on(order, name))
        shares = ((order.pieces_left(name) or 0) / (order.steps[name].pieces or 1) for name in stopped)
        pieces = max(1.0, step.pieces * max(shares, default=0.0))
        return time_for(pieces, step.modes[0], step.per_piece[0], step.pieces).mean

    def _append(self, operation: solver.Operation, key: Key | None = None) -> int:
        self.keys.append(key)
        self._operations.append(operation)
        return len(self.keys) - 1

    def _targets(self, context: PlanningContext) -> Iterator[solver.Target]:
        """A promise that stands is firm. An order without one aims at its due date, after those."""
        settings, now, correction = self.layout.settings, self.now, context.correction
        busy, since = bool(context.learned and context.learned.arrivals), context.settled.seq if context.settled else 0
        for number, order in enumerate(self.orders):
            name, due, level = order.terms.order, order.terms.due, order.terms.service_level
            if order.is_held or not order.units:
                continue
            if level:
                yield solver.Target(number, correction.aim(name, due, level, now) - now, level)
            if settings.keep_promises:
                level, firm = settings.promise_level, name in context.promised and not order.news.voids_promise(since)
                by = correction.aim(name, context.promised[name] if firm else due, level, now) - now
                yield solver.Target(number, by, 1 - RISK * (1 - level) if busy and firm else level, firm)


def _with_work_left(order: Order, machine_time: MachineTime) -> Order:
    paused = [name for name, progress in order.progress.items() if not (progress.finish or progress.is_under_way)]
    rests = {name: machine_time.rest_of(order, order.steps[name]) for name in paused}
    return order._replace(steps=order.steps | rests) if rests else order


def _held_until(order: Order) -> dict[str, int]:
    """For each step whose users have all started, when the last did."""
    if not order.progress:
        return {}
    last: dict[str, int] = {}
    wanted: set[str] = set()
    for user in order.steps.values():
        if user.id in order.progress:
            last.update({n: max(last.get(n, 0), order.progress[user.id].started) for n in user.after})
        else:
            wanted.update(user.after)
    return {name: moment for name, moment in last.items() if name not in wanted}
