"""A shop's open orders as the solver's problem. Its times are seconds from now."""

from collections.abc import Iterator, Mapping, Sequence

from daemon.contract.assembly import Row
from daemon.shops import windows
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.changeovers import Tooling
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.orders import Key, Order
from daemon.shops.assembly.progress import Progress, work_ahead
from daemon.shops.assembly.routing import Step
from daemon.shops.correction import Correction
from solvers import assembly as solver
from solvers.assembly.changeovers import NO_FAMILY

#: Each new plan spends the good luck so far and cannot undo the bad. So where orders keep coming, each takes only
#: this share of the risk that a promise's level allows.
RISK = 0.5


class Translation:
    def __init__(
        self,
        floor: Floor,
        availability: Availability,
        tooling: Tooling,
        orders: Sequence[Order],
        now: int,
        promised: Mapping[str, int],
        before: Mapping[Key, Row],
        correction: Correction,
        busy: bool,
    ) -> None:
        self.floor, self.availability, self.orders, self.now = floor, availability, orders, now
        self.tooling, self.by_name = tooling, {order.terms.order: order for order in orders}
        #: The rows of the plan that this one starts from.
        self.before = before
        #: By the problem's operation. None stands for a finished part that is still being held.
        self.keys: list[Key | None] = []
        #: The holding cost that open orders have run up so far.
        self.held = 0.0
        self._operations: list[solver.Operation] = []
        for number, order in enumerate(orders):
            self._add(number, order)
        self.index = {key: i for i, key in enumerate(self.keys) if key}
        self.problem = solver.Problem(
            tooling.equip(availability.machines(), availability.windows),
            [solver.Order(order.terms.due - now, *floor.settings.order_costs(order.terms)) for order in orders],
            self._operations,
            list(self._targets(promised, correction, busy)),
            floor.settings.distribution,
        )

    def station(self, i: int, machine: str | None) -> int | None:
        """Where operation i is done if a row names that machine, or None if it cannot be done there."""
        stations = self.floor.stations
        for mode in self._operations[i].modes:
            if stations[mode.machine].machine == machine:
                return mode.machine
        return None

    def step(self, i: int) -> Step:
        key = self.keys[i]
        assert key
        return self.orders[self._operations[i].order].steps[key[1]]

    def _add(self, number: int, order: Order) -> None:
        name, now, progress = order.terms.order, self.now, order.progress
        not_before = order.terms.not_before or 0
        held_until = self._held_until(order)
        index: dict[str, int] = {}
        for step in order.steps.values():
            key, done = (name, step.id), progress.get(step.id)
            holding_cost = 0.0 if step.id in held_until else step.holding_cost
            if done is None:
                after = step.after
                if progress:
                    after = tuple(dict.fromkeys((*(n for n in after if n in index), *order.waits_for(step))))
                inputs, opens = [index[n] for n in after], max(not_before, step.not_before) - now
                pinned, family = step.pin and step.pin.start, self.tooling.families.get(step.family, NO_FAMILY)
                opens = max(opens, pinned - now) if pinned else opens
                operation = solver.Operation(
                    number, step.modes, inputs, holding_cost, opens, step.service_level, None, family, bool(pinned)
                )
            elif done.ended is None:
                station = self._running_on(key, step, done.machine)
                since, mode = work_ahead(step.on(station), done, self.availability.windows[station])
                elapsed = self._worked(done, station, since)
                operation = solver.Operation(number, [mode], (), holding_cost, elapsed=elapsed)
            else:
                self.held += step.holding_cost * max(0, held_until.get(step.id, now) - done.ended)
                if not holding_cost:
                    continue
                nowhere = solver.Mode(self.floor.outside[None], 0.0)
                operation = solver.Operation(number, [nowhere], (), holding_cost, elapsed=0.0)
            index[step.id] = len(self.keys)
            self.keys.append(None if done and done.ended is not None else key)
            self._operations.append(operation)

    def _worked(self, progress: Progress, station: int, since: int) -> float:
        """Since that moment, on each machine that it has been on."""
        total, earlier = 0.0, [(self.floor.number.get(name, station), left) for name, left in progress.moved_from]
        for where, until in (*earlier, (station, self.now)):
            if until > since:
                total, since = total + windows.work_between(self.availability.windows[where], since, until), until
        return total

    @staticmethod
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

    def _running_on(self, key: Key, step: Step, reported: str | None) -> int:
        """Where the floor says it runs, else where it was planned."""
        if reported in self.floor.number:
            return self.floor.number[reported]
        planned = self.floor.number.get((self.before[key].machine if key in self.before else None) or "")
        return next((mode.machine for mode in step.modes if mode.machine == planned), step.modes[0].machine)

    def _targets(self, promised: Mapping[str, int], correction: Correction, busy: bool) -> Iterator[solver.Target]:
        """A promise that stands is firm. An order without one aims at its due date, after those."""
        settings, now = self.floor.settings, self.now
        for number, order in enumerate(self.orders):
            name, due, level = order.terms.order, order.terms.due, order.terms.service_level
            if level:
                yield solver.Target(number, correction.aim(name, due, level, now) - now, level)
            if settings.keep_promises:
                level, firm = settings.promise_level, name in promised
                by = correction.aim(name, promised.get(name, due), level, now) - now
                yield solver.Target(number, by, 1 - RISK * (1 - level) if busy and firm else level, firm)
