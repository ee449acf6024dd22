"""Simulates the floor of an assembly shop for the demo: it works to the plan with random durations, and reports."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from daemon.contract.assembly import AssemblyPlan, AssemblySettings, Row
from daemon.contract.events import Event
from daemon.contract.faults import Rejection
from daemon.contract.values import stamp
from daemon.shops import windows
from daemon.shops.assembly import AssemblyShop
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.orders import Order
from daemon.simulation.shop_feeder import ShopFeeder
from solvers.assembly import Mode, duration_at

Json = dict[str, Any]
#: This is the `source` of every event that a simulated plant reports.
SOURCE = "factory"


class _Work(NamedTuple):
    """Where an operation that has been started runs, and how much working time it really takes."""

    station: int
    duration: float


class _Action(NamedTuple):
    """The start or the completion of an operation, which is due at a moment unless something intervenes."""

    at: int
    event_type: str
    row: Row
    mode: Mode


class Factory:
    """A simulated assembly shop, in which each machine works down its rows of the plan.

    Attributes:
        now: The simulated time, in seconds since the epoch.
        plan: The plan that it works to, which the caller sets. With None, it does nothing.
    """

    def __init__(self, name: str, settings: AssemblySettings, now: int, seed: int = 0) -> None:
        self.now = now
        self.plan: AssemblyPlan | None = None
        self._shop = AssemblyShop(name, settings, {})
        self._feeder = ShopFeeder(name, settings, self._shop)
        self._distribution = settings.distribution
        self._rng = np.random.default_rng(seed)
        #: This has each operation that the factory has started, by order and operation.
        self._started: dict[tuple[str, str], _Work] = {}

    def report(self, event_type: str, **fields: object) -> Json:
        """Makes something happen now, and returns the event that reports it. Raises ValueError if it cannot happen."""
        event = {"id": str(self._feeder.seq + 1), "source": SOURCE, "type": event_type, "at": stamp(self.now), **fields}
        if self.take_event(event) is None:
            raise ValueError(f"this cannot happen in the factory: {event}")
        return event

    def take_event(self, item: object) -> Event | None:
        """Takes an event as fact, such as an order or a breakdown, and moves the clock on to it if it is later.

        It returns the parsed event, or None if the daemon would not apply it.
        """
        try:
            entry = self._feeder.take(item, self.now, self.plan)
        except Rejection:
            return None
        self.now = max(self.now, int(entry.at))
        return entry.event

    def work(self, until: int) -> list[Json]:
        """Follows `plan` up to that moment, and returns the reports of the operations that start and complete."""
        reports = []
        while True:
            action = min(self._next_actions(), key=lambda action: action.at, default=None)
            if action is None or action.at > until:
                break
            if action.at > self.now:
                # Move the clock and look again: a machine that was assumed to be repaired by then may not be.
                self.now = action.at
            else:
                reports.append(self._carry_out(action))
        self.now = max(self.now, until)
        self._feeder.forget(self.now, self.plan)
        return reports

    def _carry_out(self, action: _Action) -> Json:
        row = action.row
        if action.event_type == "operation.started":
            self._started[row.order, row.operation] = _Work(action.mode.machine, self._draw_duration(action.mode))
        machine = self._shop.layout.stations[self._work_of(row, action.mode).station].machine
        return self.report(action.event_type, order=row.order, operation=row.operation, machine=machine)

    def _draw_duration(self, mode: Mode) -> float:
        """Returns a working time from the shop's `distribution`, with the mode's mean and standard deviation."""
        mean = np.array([mode.mean], float)
        sd = np.array([mode.sd], float)
        score = self._rng.standard_normal(1)
        return float(duration_at(self._distribution, mean, sd, score)[0])

    def _work_of(self, row: Row, mode: Mode) -> _Work:
        """Returns the work of a started operation. One whose start was reported from outside takes its mean time."""
        return self._started.get((row.order, row.operation), _Work(mode.machine, mode.mean))

    def _next_actions(self) -> Iterator[_Action]:
        """Yields the next start or completion of each machine, and of each piece of outside work."""
        shop = self._shop
        stations = shop.layout.stations
        orders = {order.terms.order: order for order in shop.orders_at(self.now, self.plan) if not order.closure}
        downtimes = shop.outages.downtimes()
        availability = Availability(
            shop.layout, shop.working_time, list(orders.values()), downtimes, self.now, self.now
        )
        working = availability.windows

        # Operations that are under way come first. After them, each machine waits for its first row of the plan.
        rows = [row for row in self.plan.operations if _is_to_do(row, orders)] if self.plan else []
        rows.sort(key=lambda row: not orders[row.order].is_under_way(row.operation))
        claimed_machines: set[str | None] = set()
        for row in rows:
            order = orders[row.order]
            step = order.steps[row.operation]
            planned_modes = (mode for mode in step.modes if stations[mode.machine].machine == row.machine)
            mode = next(planned_modes, step.modes[0])
            if order.is_under_way(row.operation):
                work = self._work_of(row, mode)
                end = windows.after_work(working[work.station], order.progress[row.operation].started, work.duration)
                yield _Action(math.ceil(end), "operation.completed", row, mode)
                claimed_machines.add(stations[work.station].machine)
            elif row.machine is None or row.machine not in claimed_machines:
                claimed_machines.add(row.machine)
                if step.id not in order.waiting_for:
                    setup_end = row.start if row.setup_start else 0
                    ready = max(self.now, row.release, setup_end)
                    # The start is the first second from then on in which the machine works.
                    start = int(windows.after_work(working[mode.machine], ready, 1)) - 1
                    yield _Action(start, "operation.started", row, mode)


def _is_to_do(row: Row, open_orders: dict[str, Order]) -> bool:
    """Says whether a plan's row is for an operation of an open order that is not done, and that no hold stops."""
    order = open_orders.get(row.order)
    if order is None or row.operation not in order.steps:
        return False
    return not order.is_done(row.operation) and order.has_row(row.operation)
