"""Holds the events of one assembly order, and caches the `Order` that they add up to."""

import math
from collections.abc import Mapping
from copy import copy

from daemon.contract.assembly import AssemblyOrderChanged, AssemblyOrderCreated, OperationReport
from daemon.contract.events import Entry, OrderChanged
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.order_builder import OrderBuilder, SummaryCache
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.plausibility import TooSoon, finished_too_soon
from daemon.shops.assembly.routing import Step, resolve, stated_work
from daemon.shops.orders import OrderHistory


class AssemblyOrderHistory(OrderHistory[AssemblyOrderCreated]):
    """A history of one assembly order, from which its `order` is worked out when that is asked for."""

    def __init__(self, created: Entry, layout: AssemblyLayout, placements: Mapping[int, str]) -> None:
        """Begins the history with the event that created the order.

        `placements` is the shop's live mapping from the seq of each report that named no machine to the one assumed.
        """
        self.layout = layout
        self._placements = placements
        #: Whether any event has been added since `advance` was last called, as it is for every plan.
        self.has_news = False
        self._order: Order | None = None
        #: The shop's time as far as milestones go, and when the next of those will complete itself.
        self._now = int(created.at)
        self._next_milestone = math.inf
        #: The steps for the whole quantity, and the terms that they were resolved from.
        self._routing: dict[str, Step] = {}
        self._routing_terms: AssemblyOrderCreated | None = None
        #: The last event that `with_event` tried, and the result. If that event is then added, its order is reused.
        self._trial: tuple[Entry, AssemblyOrderHistory] | None = None
        self._summary_cache: SummaryCache = {}
        super().__init__(created)

    @property
    def order(self) -> Order:
        """The order as all its events leave it."""
        if self._order is None:
            builder = OrderBuilder(self, self.routing, self.layout, self._placements, self._summary_cache)
            self._order = builder.build(self._now)
            self._next_milestone = builder.next_milestone
        return self._order if self._order.news is self.news else self._order._replace(news=self.news)

    @property
    def routing(self) -> dict[str, Step]:
        """The order's steps for its whole quantity, as if nothing had been reported."""
        if self._routing_terms is not self.terms:
            self._routing = resolve(self.terms, self.layout)
            self._routing_terms = self.terms
        return self._routing

    @property
    def closed_by(self) -> Entry | None:
        """The reported delivery or cancellation, or else the last report that finished a step. It is None if open."""
        if self.closing or self.order.closure is None:
            return self.closing
        reports = (progress.finish.report for progress in self.order.progress.values() if progress.finish)
        return max(filter(None, reports), key=lambda entry: entry.when, default=self.created)

    def add(self, entry: Entry) -> None:
        """Takes in one more event. If `with_event` has just tried it, the order need not be worked out again."""
        last_trial = self._trial
        super().add(entry)
        self.has_news = True
        self.invalidate()
        if last_trial:
            tried, trial = last_trial
            if tried.seq == entry.seq and tried.event is entry.event and trial.terms is self.terms:
                self._order = trial._order
                self._next_milestone = trial._next_milestone

    def remove(self, entry: Entry) -> None:
        """Takes out an event, as if it had never come, and drops the cached order."""
        super().remove(entry)
        self.invalidate()

    def advance(self, now: int) -> None:
        """Sets the shop's time, which completes the milestones that waited only for that. It may also go back."""
        if now > self._next_milestone or now < self._now:
            self.invalidate()
        self._now = now
        self._trial = None
        self.has_news = False

    def invalidate(self) -> None:
        """Drops the cached `order`, so that it is worked out anew when it is next asked for."""
        self._order = None
        self._trial = None

    def with_event(self, entry: Entry) -> "AssemblyOrderHistory":
        """Returns a copy of the history that has one more event."""
        trial = copy(self)
        trial.entries = list(self.entries)
        trial._trial = None
        trial.add(entry)
        self._trial = entry, trial
        return trial

    def finished_too_soon(self, step: str) -> TooSoon | None:
        """Returns why a step that its own reports have finished cannot have been done by then, or None if it can."""
        return finished_too_soon(step, self.order.steps, self.order.summaries, int(self.created.at), self.layout)

    def reports_of_removed_steps(
        self, change: AssemblyOrderChanged, at: float, terms: AssemblyOrderCreated
    ) -> list[Entry]:
        """Returns the shop floor's reports, up to `at`, about the operations of `terms` that the change leaves out."""
        if change.operations is None:
            return []
        removed = {operation.id for operation in terms.operations} - {operation.id for operation in change.operations}
        return [
            entry
            for entry in self.entries
            if isinstance(entry.event, OperationReport) and entry.event.operation in removed and entry.at <= at
        ]

    def work_in(self, terms: AssemblyOrderCreated) -> float:
        """Returns the sum of the stated times of all operations under those terms, in seconds."""
        return sum(stated_work(operation, terms) for operation in terms.operations)

    def change_stands(self, change: OrderChanged, at: float, terms: AssemblyOrderCreated) -> bool:
        """Returns whether a change counts. It does not if the order was closed by then, or it removes started work."""
        assert isinstance(change, AssemblyOrderChanged)
        return super().change_stands(change, at, terms) and not self.reports_of_removed_steps(change, at, terms)

    def _fold(self) -> None:
        super()._fold()
        routings = (getattr(entry.event, "operations", None) or () for entry in self.entries)
        #: The id of every operation that any version of the order has had.
        self.all_step_ids = {operation.id for operations in routings for operation in operations}
