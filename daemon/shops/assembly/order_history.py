"""The events of one assembly order."""

import math
from collections.abc import Mapping
from copy import copy

from daemon.contract.assembly import AssemblyOrderChanged, AssemblyOrderCreated, OperationReport
from daemon.contract.events import Entry, OrderChanged
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.order_builder import OrderBuilder, stated_work
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.plausibility import TooSoon, too_soon
from daemon.shops.assembly.reports import Reading
from daemon.shops.assembly.routing import (
    Step,
    resolve,
)
from daemon.shops.orders import OrderHistory


class AssemblyOrderHistory(OrderHistory[AssemblyOrderCreated]):
    """The events of one assembly order, from which its `order` is worked out when it is asked for."""

    def __init__(self, created: Entry, layout: AssemblyLayout, placements: Mapping[int, str]) -> None:
        """`placements` has the machine that was assumed for each report that named none, by the report's seq."""
        self.layout, self.placements = layout, placements
        self._order: Order | None = None
        #: The shop's time as far as milestones go, and when the next of those will complete itself.
        self._now, self._next_milestone = int(created.at), math.inf
        #: The steps for the whole quantity, with the terms that they were worked out from.
        self._routing: tuple[AssemblyOrderCreated, dict[str, Step]] | None = None
        #: The last history that `with_event` made. If that event is then added, its order need not be worked out again.
        self._trial: tuple[Entry, AssemblyOrderHistory] | None = None
        #: Each step's last reading, after all that it depended on. Most steps are the same after one more report.
        self.known_readings: dict[str, tuple[object, Reading]] = {}
        #: Whether any event has been added since the last plan.
        self.has_news = False
        super().__init__(created)

    @property
    def order(self) -> Order:
        """The order as all its events leave it."""
        if self._order is None:
            builder = OrderBuilder(self, self._now)
            self._order, self._next_milestone = builder.order(), builder.next_milestone
        return self._order if self._order.news is self.news else self._order._replace(news=self.news)

    @property
    def routing(self) -> dict[str, Step]:
        """Its steps for the whole quantity, as if nothing had been reported."""
        if self._routing is None or self._routing[0] is not self.terms:
            self._routing = self.terms, resolve(self.terms, self.layout)
        return self._routing[1]

    @property
    def closed_by(self) -> Entry | None:
        if self.closing or self.order.closure is None:
            return self.closing
        reports = (progress.finish.report for progress in self.order.progress.values() if progress.finish)
        return max(filter(None, reports), key=lambda entry: entry.when, default=self.created)

    def add(self, entry: Entry) -> None:
        tried, trial = self._trial or (None, None)
        super().add(entry)
        self.has_news = True
        self.reconsider()
        if trial and tried and tried.seq == entry.seq and tried.event is entry.event and trial.terms is self.terms:
            self._order, self._next_milestone = trial._order, trial._next_milestone

    def remove(self, entry: Entry) -> None:
        super().remove(entry)
        self.reconsider()

    def advance(self, now: int) -> None:
        """Tells it the shop's time, which completes the milestones that waited only for that."""
        if now > self._next_milestone or now < self._now:
            self.reconsider()
        self._now, self._trial, self.has_news = now, None, False

    def reconsider(self) -> None:
        """Has `order` worked out anew when it is next asked for."""
        self._order = self._trial = None

    def with_event(self, entry: Entry) -> "AssemblyOrderHistory":
        """Returns the history that it would be after one more event."""
        trial = copy(self)
        trial.entries, trial._trial = list(self.entries), None
        trial.add(entry)
        self._trial = entry, trial
        return trial

    def too_soon(self, step: str) -> TooSoon | None:
        """Says why a step that its own reports have finished cannot have been finished by then, if it cannot."""
        return too_soon(step, self.order.steps, self.order.readings, int(self.created.at), self.layout)

    def removes_started_work(self, change: AssemblyOrderChanged, at: float, terms: AssemblyOrderCreated) -> list[Entry]:
        """Returns the floor's reports, up to then, of the operations of `terms` that the change leaves out."""
        if change.operations is None:
            return []
        removed = {operation.id for operation in terms.operations} - {op.id for op in change.operations}
        reports = (e for e in self.entries if isinstance(e.event, OperationReport) and e.event.operation in removed)
        return [entry for entry in reports if entry.at <= at]

    def work_in(self, terms: AssemblyOrderCreated) -> float:
        return sum(stated_work(operation, terms) for operation in terms.operations)

    def change_stands(self, change: OrderChanged, at: float, terms: AssemblyOrderCreated) -> bool:
        assert isinstance(change, AssemblyOrderChanged)
        return super().change_stands(change, at, terms) and not self.removes_started_work(change, at, terms)

    def _fold(self) -> None:
        super()._fold()
        lists = (getattr(entry.event, "operations", None) or () for entry in self.entries)
        #: Every operation that any version of it has had.
        self.ever_had = {operation.id for operations in lists for operation in operations}
