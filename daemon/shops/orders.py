"""One order's events, folded in the order in which they happened, whatever order they came in."""

from bisect import insort
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

from daemon.contract.events import Entry, Event, OrderCancelled, OrderChanged, OrderCreated, OrderDelivered, OrderEvent
from daemon.contract.faults import Rejection, show
from daemon.shops.protocol import Closure

Terms = TypeVar("Terms", bound=OrderCreated)
#: A change to one of these voids the promise.
PROMISED_ON = ("due", "operations", "items", "quantity", "not_before")


class OrderFile(Generic[Terms]):
    def __init__(self, created: Entry) -> None:
        self.entries = [created]
        self.created = self.terms = cast(Terms, created.event)
        #: The first delivery or cancellation that was reported.
        self.closing: Entry | None = None
        #: The seq of the last change that voids its promise.
        self.revised = 0
        self._changed = 0.0

    def add(self, entry: Entry) -> None:
        insort(self.entries, entry, key=lambda entry: entry.when)
        if isinstance(entry.event, OrderDelivered | OrderCancelled):
            self.closing = min(entry, self.closing or entry, key=lambda entry: entry.when)
        # Only a change alters the terms, or a report from before one, which may void it.
        self._changed = max(self._changed, entry.at) if isinstance(entry.event, OrderChanged) else self._changed
        if entry.at > self._changed:
            return
        before, self.terms = self.terms, self.created
        for _, at, event in self.entries:
            if isinstance(event, OrderChanged) and self.stands(event, at):
                self.terms = self.terms.model_copy(update=event.changes)
        if any(getattr(before, name, None) != getattr(self.terms, name, None) for name in PROMISED_ON):
            self.revised = entry.seq

    def stands(self, change: OrderChanged, at: float) -> bool:
        """A change is void if a late report shows that it would have been rejected. `terms` are those before it."""
        return self.closing is None or at <= self.closing.at

    @property
    def closure(self) -> Closure | None:
        if self.closing is None:
            return None
        cancelled = isinstance(self.closing.event, OrderCancelled)
        return Closure("cancelled" if cancelled else "delivered", int(self.closing.at), self.terms.due)


def order_missing(files: Mapping[str, OrderFile[Any]], event: Event) -> Rejection | None:
    if isinstance(event, OrderEvent) and not isinstance(event, OrderCreated) and event.order not in files:
        fault = f"order: {show(event.order)} has not been created, or closed more than keep_closed ago"
        return Rejection("order_unknown", f"{fault}; create it first")
    return None


def admit_to(files: Mapping[str, OrderFile[Any]], event: Event, at: float) -> None:
    """Raises Rejection if the event contradicts what has happened to its order."""
    if not isinstance(event, OrderEvent) or not (file := files.get(event.order)):
        return
    if isinstance(event, OrderCreated):
        mend = "send order.changed to change it, or give the new one another id"
        raise Rejection("order_exists", f"order: {show(event.order)} exists already; {mend}")
    contradicts = isinstance(event, OrderChanged | OrderDelivered | OrderCancelled)
    if contradicts and file.closing and file.closing.at <= at and file.closing.event.type != event.type:
        raise Rejection("order_closed", f"order: {file.closing.event.tell()} before this; create a new order instead")
