"""An assembly shop's floor: it works to the plan, takes as long as luck has it, and reports what it does."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from daemon.contract.assembly import AssemblyPlan, AssemblySettings, Row
from daemon.contract.events import Event
from daemon.contract.faults import Rejection
from daemon.contract.values import stamp
from daemon.shops import windows
from daemon.shops.assembly import AssemblyShop
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.orders import Order
from daemon.simulation.facts import Facts
from solvers.assembly import Mode

Json = dict[str, Any]
SOURCE = "factory"


class Factory:
    def __init__(self, name: str, settings: AssemblySettings, now: int, seed: int = 0) -> None:
        self.now = now
        self.plan: AssemblyPlan | None = None
        self._shop = AssemblyShop(name, settings, {})
        self._facts = Facts(name, settings, self._shop)
        self._rng = np.random.default_rng(seed)
        #: The station of each operation that it has started, and the working time that it really takes.
        self._takes: dict[tuple[str, str], tuple[int, float]] = {}

    def say(self, kind: str, **fields: object) -> Json:
        """Makes something happen now, and returns the event that reports it."""
        event = {"id": str(self._facts.seq + 1), "source": SOURCE, "type": kind, "at": stamp(self.now), **fields}
        if self.hear(event) is None:
            raise ValueError(f"this cannot happen in the factory: {event}")
        return event

    def hear(self, item: object) -> Event | None:
        """Takes an event as fact, such as an order or a breakdown from outside, unless it makes no sense."""
        try:
            _, at, event = self._facts.take(item, self.now, self.plan)
        except Rejection:
            return None
        self.now = max(self.now, int(at))
        return event

    def work(self, until: int) -> list[Json]:
        """Follows `plan` up to that moment."""
        reports = []
        while (step := min(self._agenda(), key=lambda step: step[0], default=None)) and step[0] <= until:
            moment, kind, row, mode = step
            if moment > self.now:
                self.now = moment  # and look again: a machine that was assumed to be back by now may not be
                continue
            if kind == "operation.started":
                self._takes[row.order, row.operation] = mode.machine, self._luck(mode)
            station = self._takes.get((row.order, row.operation), mode)[0]
            machine = self._shop.layout.stations[station].machine
            reports.append(self.say(kind, order=row.order, operation=row.operation, machine=machine))
        self.now = max(self.now, until)
        self._facts.forget(self.now, self.plan)
        return reports

    def _luck(self, mode: Mode) -> float:
        sigma = math.sqrt(math.log1p((mode.sd / mode.mean) ** 2)) if mode.mean else 0.0
        return mode.mean * float(self._rng.lognormal(-(sigma**2) / 2, sigma))

    def _agenda(self) -> Iterator[tuple[int, str, Row, Mode]]:
        """When each machine, and each piece of outside work, next starts or completes something."""
        layout = self._shop.layout
        orders = {order.terms.order: order for order in self._shop.orders_at(self.now, self.plan) if not order.closure}
        known = self._shop.working_time, list(orders.values()), self._shop.outages.downtimes()
        working = Availability(layout, *known, self.now, self.now).windows
        rows = [(row, order) for row in (self.plan.operations if self.plan else ()) if (order := _open(orders, row))]
        taken: set[str | None] = set()
        for row, order in sorted(rows, key=lambda pair: not pair[1].is_under_way(pair[0].operation)):
            step, progress = order.steps[row.operation], order.progress.get(row.operation)
            mode = next((m for m in step.modes if layout.stations[m.machine].machine == row.machine), step.modes[0])
            if progress and progress.is_under_way:
                station, takes = self._takes.get((row.order, row.operation), mode[:2])
                end = math.ceil(windows.after_work(working[station], progress.started, takes))
                yield end, "operation.completed", row, mode
                taken.add(layout.stations[station].machine)
            elif row.machine is None or row.machine not in taken:
                taken.add(row.machine)
                if step.id not in order.waiting_for:
                    ready = max(self.now, row.release, row.start if row.setup_start else 0)
                    start = int(windows.after_work(working[mode.machine], ready, 1)) - 1
                    yield start, "operation.started", row, mode


def _open(orders: dict[str, Order], row: Row) -> Order | None:
    """The row's order, if the row is still to be done."""
    order = orders.get(row.order)
    is_open = order and row.operation in order.steps and not order.is_done(row.operation)
    return order if order and is_open and order.has_row(row.operation) else None
