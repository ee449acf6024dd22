"""Orders as every kind of shop has them: their terms, holds and closure.

An order is a fold over its events in the order in which they happened, whatever order they came in.
"""

from bisect import bisect_right, insort
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, cast

from daemon.contract.events import (
    Entry,
    Event,
    OrderCancelled,
    OrderChanged,
    OrderCreated,
    OrderDelivered,
    OrderEvent,
    OrderHeld,
    OrderReleased,
    PromiseRenewed,
    subject_of,
)
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Plan
from daemon.shops.protocol import Closure, OrderForecast, RetentionCutoff

Terms = TypeVar("Terms", bound=OrderCreated)
#: A change to one of these voids the promise.
PROMISED_ON = ("due", "operations", "items", "quantity", "not_before")
#: The place of an event among the others: when it happened, and then when it came.
When = tuple[float, int]


class Hold(NamedTuple):
    """An order is on hold since an event, until a moment or, if that is None, until it is released."""

    entry: Entry
    until: int | None


class OrderNews(NamedTuple):
    """The seq of the last event of each kind that a new plan must answer, or 0 if there has been none."""

    #: The customer changed something that the promise rested on.
    revised: int = 0
    #: A planner asked for a new promise.
    renewed: int = 0
    #: The order is wanted sooner, or may start sooner, so its frozen work may move.
    expedited: int = 0
    #: The order has become more work, so frozen work that was waiting for its time may have to start sooner.
    enlarged: int = 0
    #: One of its events was retracted or restored.
    corrected: int = 0

    def voids_promise(self, since: int) -> bool:
        """Says whether the promise that a plan made at that seq has to be made anew."""
        return max(self.revised, self.renewed) > since


def with_news(order_forecast: OrderForecast, news: OrderNews, hold: Hold | None, since: int) -> OrderForecast:
    """Returns an order's outlook with what has happened to the order since the plan that was settled at that seq."""
    return order_forecast._replace(
        revised=news.revised > since, renewed=news.renewed > since, held_until=hold and hold.until
    )


class OrderHistory(Generic[Terms]):
    """The events of one order, and the terms that they give it."""

    def __init__(self, created: Entry) -> None:
        self.created = created
        self.entries = [created]
        self.news = OrderNews()
        self._fold()

    @property
    def terms(self) -> Terms:
        """The order as it stands after all its changes."""
        return self.versions[-1][1]

    def terms_at(self, when: When) -> Terms:
        """Returns the order as it stood at that place in its history."""
        return self.versions[bisect_right(self.versions, when, key=lambda version: version[0]) - 1][1]

    @property
    def closure(self) -> Closure | None:
        """The delivery or cancellation that was reported, if any. A kind of shop may infer a delivery too."""
        if self.closing is None:
            return None
        cancelled = isinstance(self.closing.event, OrderCancelled)
        return Closure("cancelled" if cancelled else "delivered", int(self.closing.at), self.terms.due)

    @property
    def closed_by(self) -> Entry | None:
        """The event that closed the order, be it by saying so or by reporting the last of its work."""
        return self.closing

    @property
    def opens(self) -> int:
        """The moment before which none of its work may start, for its material or a hold."""
        return max(self.terms.not_before or 0, (self.hold and self.hold.until) or 0)

    @property
    def is_held(self) -> bool:
        """Whether it is on hold with no end given."""
        return self.hold is not None and self.hold.until is None

    def add(self, entry: Entry) -> None:
        """Takes in one more event."""
        insort(self.entries, entry, key=lambda entry: entry.when)
        event, before, opened = entry.event, self.terms, self.opens
        if isinstance(event, PromiseRenewed):
            self.news = self.news._replace(renewed=max(self.news.renewed, entry.seq))
        # A report alters the terms only if it comes before a change, which it may show to be void.
        if not isinstance(event, _FOLDED) and entry.at > self._last_change_at:
            return
        self._fold()
        if any(getattr(before, name, None) != getattr(self.terms, name, None) for name in PROMISED_ON):
            enlarged = entry.seq if self.work_in(self.terms) > self.work_in(before) else self.news.enlarged
            self.news = self.news._replace(revised=entry.seq, enlarged=enlarged)
        if self.opens < opened or (self.terms.due or 0) < (before.due or 0):
            self.news = self.news._replace(expedited=entry.seq)

    def remove(self, entry: Entry) -> None:
        """Takes out an event, as if it had never come."""
        self.entries = [other for other in self.entries if other.seq != entry.seq]
        self._fold()

    def note_correction(self, subject: Event, seq: int) -> None:
        """Records that the retraction at `seq` took back or restored an event of this order."""
        self.news = self.news._replace(corrected=seq)
        changed = subject.changes.keys() if isinstance(subject, OrderChanged) else set()
        if changed & set(PROMISED_ON) or isinstance(subject, OrderCreated):
            self.news = self.news._replace(revised=seq)
        if changed & {"due", "not_before"} or isinstance(subject, OrderHeld):
            self.news = self.news._replace(expedited=seq)

    def lies_in(self, cutoff: RetentionCutoff) -> bool:
        """Says whether all that was heard of the order lies in that past."""
        return self.news.corrected <= cutoff.seq and all(map(cutoff.covers, self.entries))

    def work_in(self, terms: Terms) -> float:
        """Returns the stated work of some terms, in a kind of shop whose frozen work waits for a release time."""
        return 0.0

    def change_stands(self, change: OrderChanged, at: float, terms: Terms) -> bool:
        """Says whether a change to `terms` counts. It does not if a late report shows that it would be rejected."""
        return self.closing is None or at <= self.closing.at

    def terms_with(self, entry: Entry) -> Terms:
        """Returns the terms that the order would have after one more change."""
        return self._fold_terms(sorted([*self.entries, entry], key=lambda entry: entry.when))[-1][1]

    def hold_with(self, entry: Entry) -> Hold | None:
        """Returns the hold that the order would have after one more event."""
        return _last_hold(sorted([*self.entries, entry], key=lambda entry: entry.when))

    def _fold(self) -> None:
        #: The first delivery or cancellation that was reported.
        self.closing = next((e for e in self.entries if isinstance(e.event, OrderDelivered | OrderCancelled)), None)
        self.hold = _last_hold(self.entries)
        self._last_change_at = max((e.at for e in self.entries if isinstance(e.event, OrderChanged)), default=0.0)
        #: Each version of the terms, with the place of the change that made it.
        self.versions = self._fold_terms(self.entries)

    def _fold_terms(self, entries: list[Entry]) -> list[tuple[When, Terms]]:
        versions = [((0.0, 0), cast(Terms, self.created.event))]
        for entry in entries:
            terms = versions[-1][1]
            if isinstance(entry.event, OrderChanged) and self.change_stands(entry.event, entry.at, terms):
                versions.append((entry.when, terms.model_copy(update=entry.event.changes)))
        return versions


_FOLDED = OrderChanged | OrderDelivered | OrderCancelled | OrderHeld | OrderReleased


def _last_hold(entries: list[Entry]) -> Hold | None:
    last = next((entry for entry in reversed(entries) if isinstance(entry.event, OrderHeld | OrderReleased)), None)
    return Hold(last, last.event.until) if last and isinstance(last.event, OrderHeld) else None


History = TypeVar("History", bound=OrderHistory[Any])


class OrderBook(dict[str, History]):
    """A shop's orders by their ids, open or lately closed."""

    def __init__(self, begin: Callable[[Entry], History]) -> None:
        """`begin` makes an order's history from the event that creates it."""
        super().__init__()
        self._begin = begin

    def missing(self, event: Event) -> Rejection | None:
        """Returns the rejection for an event whose order is not known, if that never comes."""
        if isinstance(event, OrderEvent) and not isinstance(event, OrderCreated) and event.order not in self:
            fault = f"order: {show(event.order)} has not been created, or closed more than keep_closed ago"
            return Rejection("order_unknown", f"{fault}; create it first")
        return None

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Raises Rejection if the event contradicts what has happened to its order, and else returns warnings."""
        event = entry.event
        if not isinstance(event, OrderEvent) or not (history := self.get(event.order)):
            return []
        closing = history.closing
        if isinstance(event, OrderCreated):
            mend = "send order.changed to change it, or give the new one another id"
            if closing:
                mend = f"{_undo(closing)} to bring it back, or give the new one another id"
            raise Rejection("order_exists", f"order: {show(event.order)} exists already; {mend}")
        if closing and closing.at <= entry.at:
            if isinstance(event, OrderChanged | OrderDelivered | OrderCancelled) and closing.event.type != event.type:
                fault = f"order: {closing.event.tell()} before this"
                raise Rejection("order_closed", f"{fault}; create a new order or, {_if_wrong(closing)}")
            return [f"order: {closing.event.tell()} before this, so nothing is planned for it; {_if_wrong(closing)}"]
        return _warnings(history, entry, settled)

    def apply(self, entry: Entry) -> None:
        """Takes in any event, and passes over those that are about no order."""
        event = entry.event
        if isinstance(event, OrderCreated):
            self[event.order] = self._begin(entry)
        elif isinstance(event, OrderEvent):
            self[event.order].add(entry)
        elif isinstance(subject := subject_of(entry), OrderEvent) and subject.order in self:
            self[subject.order].note_correction(subject, entry.seq)

    def folded(self, entries: Sequence[Entry]) -> History | None:
        """Returns the history that one order's events give, apart from the book, or None if none of them creates it."""
        created = next((entry for entry in entries if isinstance(entry.event, OrderCreated)), None)
        history = created and self._begin(created)
        for entry in entries:
            if history and entry is not created:
                history.add(entry)
        return history

    def withdraw(self, entry: Entry, missing: Callable[[Event], object]) -> list[Entry]:
        """Takes out an event. Returns the order's other events that `missing` now says have to wait."""
        if not isinstance(event := entry.event, OrderEvent):
            return []
        if isinstance(event, OrderCreated):
            return [other for other in self.pop(event.order).entries if other.seq != entry.seq]
        history = self[event.order]
        history.remove(entry)
        orphans = [other for other in history.entries if missing(other.event)]
        for orphan in orphans:
            history.remove(orphan)
        return orphans


def _undo(entry: Entry) -> str:
    return f"{entry.event.tell()}, so {entry.how_to_retract}"


def _if_wrong(entry: Entry) -> str:
    return f"if that was a mistake, {entry.how_to_retract}"


def _warnings(history: OrderHistory[Any], entry: Entry, settled: Plan | None) -> list[str]:
    """Says why an event about an order that has not been reported closed will not have its plain effect."""
    event, order = entry.event, history.terms.order
    if isinstance(event, OrderChanged) and history.terms_with(entry) == history.terms:
        if history.terms_at(entry.when).model_copy(update=event.changes) != history.terms_at(entry.when):
            return [f"at: a later change to {order} overrides this one; send it again with a later `at`"]
        return [f"order: this changes nothing about {order}; for a new promise, send promise.renewed"]
    if not isinstance(event, OrderHeld | OrderReleased | PromiseRenewed):
        return []
    if closed_by := history.closed_by:
        return [f"order: {order} is closed, as {closed_by.event.tell()}; {_if_wrong(closed_by)}"]
    if isinstance(event, PromiseRenewed):
        return _renewal_warnings(history, settled)
    before, after = history.hold, history.hold_with(entry)
    if any(other.when > entry.when for other in history.entries if isinstance(other.event, OrderHeld | OrderReleased)):
        return [f"at: {order} was held or released later than this, and that stands; to overrule it, leave `at` out"]
    if after is None and (before is None or (before.until and before.until <= entry.at)):
        mend = "to let it start before its not_before, send order.changed"
        return [f"order: {order} is not on hold" + (f"; {mend}" if history.opens > entry.at else "")]
    if after and after.until and after.until <= entry.at:
        return [
            "until: that has passed, so running work is paused but nothing is held back; leave it out or correct it"
        ]
    return [f"order: {order} is on hold already"] if before and after and before.until == after.until else []


def _renewal_warnings(history: OrderHistory[Any], settled: Plan | None) -> list[str]:
    order = history.terms.order
    if history.is_held:
        return [f"order: {order} is on hold, so there is no forecast to promise from; send order.released first"]
    promise = next((p for p in settled.promises if p.order == order), None) if settled else None
    if promise and promise.promised and promise.promised == promise.due and (promise.achievable or 0) <= promise.due:
        return [f"order: {order} is promised for its due date already; for another date, send order.changed with `due`"]
    return []
