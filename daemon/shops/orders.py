"""Keeps what every kind of shop knows of its orders: their terms, holds and closure.

An order's state is worked out from its events in the order in which they happened, whatever order they came in.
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
from daemon.shops.order_status import Closure, OrderForecast
from daemon.shops.retention import RetentionCutoff

Terms = TypeVar("Terms", bound=OrderCreated)
#: A change to one of these terms voids the order's promise.
PROMISED_ON = ("due", "operations", "items", "quantity", "not_before")
#: The place of an event among the others: when it happened, and then its seq, which says when it came.
When = tuple[float, int]

_Closing = OrderDelivered | OrderCancelled
_HoldOrRelease = OrderHeld | OrderReleased
#: These events can change an order's terms, closure or hold.
_StateChange = OrderChanged | _Closing | _HoldOrRelease


class Hold(NamedTuple):
    """A hold on an order, since an event and until a moment or, if that is None, until the order is released."""

    entry: Entry
    until: int | None


class OrderNews(NamedTuple):
    """A record of the seq of an order's last event of each kind that a new plan must answer, or 0 if there is none."""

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
        """Returns whether the promise that a plan made at that seq has to be made anew."""
        return max(self.revised, self.renewed) > since


def with_news(order_forecast: OrderForecast, news: OrderNews, hold: Hold | None, since: int) -> OrderForecast:
    """Returns an order's forecast with what has happened to the order since the plan that was settled at that seq."""
    return order_forecast._replace(
        revised=news.revised > since, renewed=news.renewed > since, held_until=hold and hold.until
    )


class OrderHistory(Generic[Terms]):
    """A history of one order's events, with the terms, hold and closure that they give it."""

    def __init__(self, created: Entry) -> None:
        self.created = created
        #: All its events, in the order in which they happened.
        self.entries = [created]
        self.news = OrderNews()
        self._fold()

    @property
    def terms(self) -> Terms:
        """The order's terms after all its changes, in the form of the event that created it."""
        return self.versions[-1][1]

    def terms_at(self, when: When) -> Terms:
        """Returns the order's terms as they stood at that place in its history."""
        versions_by_then = bisect_right(self.versions, when, key=lambda version: version[0])
        return self.versions[versions_by_then - 1][1]

    @property
    def closure(self) -> Closure | None:
        """The delivery or cancellation that was reported, if any. A kind of shop may infer a delivery too."""
        if self.closing is None:
            return None
        cancelled = isinstance(self.closing.event, OrderCancelled)
        return Closure("cancelled" if cancelled else "delivered", int(self.closing.at), self.terms.due)

    @property
    def closed_by(self) -> Entry | None:
        """The event that closed the order, if any. A subclass may also count the report of the last of its work."""
        return self.closing

    @property
    def opens(self) -> int:
        """The moment before which none of the order's work may start, for its material or a hold, or else 0."""
        return max(self.terms.not_before or 0, (self.hold and self.hold.until) or 0)

    @property
    def is_held(self) -> bool:
        """Whether the order is on hold with no end given."""
        return self.hold is not None and self.hold.until is None

    def add(self, entry: Entry) -> None:
        """Takes in one more event, and notes in `news` what it means for the promise and the frozen work."""
        insort(self.entries, entry, key=lambda entry: entry.when)
        if isinstance(entry.event, PromiseRenewed):
            self.news = self.news._replace(renewed=max(self.news.renewed, entry.seq))
        # A report alters the terms only if it comes before a change, which it may show to be void.
        if not isinstance(entry.event, _StateChange) and entry.at > self._last_change_at:
            return
        old_terms = self.terms
        old_opens = self.opens
        self._fold()
        if any(getattr(old_terms, name, None) != getattr(self.terms, name, None) for name in PROMISED_ON):
            self.news = self.news._replace(revised=entry.seq)
            if self.work_in(self.terms) > self.work_in(old_terms):
                self.news = self.news._replace(enlarged=entry.seq)
        if self.opens < old_opens or (self.terms.due or 0) < (old_terms.due or 0):
            self.news = self.news._replace(expedited=entry.seq)

    def remove(self, entry: Entry) -> None:
        """Takes out an event, as if it had never come."""
        self.entries = [other for other in self.entries if other.seq != entry.seq]
        self._fold()

    def note_correction(self, subject: Event, seq: int) -> None:
        """Notes in `news` that the retraction at `seq` took back or restored an event of this order."""
        self.news = self.news._replace(corrected=seq)
        changed = subject.changes.keys() if isinstance(subject, OrderChanged) else set()
        if changed & set(PROMISED_ON) or isinstance(subject, OrderCreated):
            self.news = self.news._replace(revised=seq)
        if changed & {"due", "not_before"} or isinstance(subject, OrderHeld):
            self.news = self.news._replace(expedited=seq)

    def is_expired(self, cutoff: RetentionCutoff) -> bool:
        """Returns whether all the order's events, and any retraction about it, are old enough to be forgotten."""
        return self.news.corrected <= cutoff.seq and all(map(cutoff.covers, self.entries))

    def work_in(self, terms: Terms) -> float:
        """Returns 0. Where frozen work waits for a release time, a subclass returns the stated work of those terms."""
        return 0.0

    def change_stands(self, change: OrderChanged, at: float, terms: Terms) -> bool:
        """Returns whether a change to `terms` counts. It does not if a late report shows that it would be rejected."""
        return self.closing is None or at <= self.closing.at

    def terms_with(self, entry: Entry) -> Terms:
        """Returns the terms that the order would have after one more change."""
        _, terms = self._versions_from(self._entries_with(entry))[-1]
        return terms

    def hold_with(self, entry: Entry) -> Hold | None:
        """Returns the hold that the order would have after one more event."""
        return _last_hold(self._entries_with(entry))

    def _entries_with(self, entry: Entry) -> list[Entry]:
        return sorted([*self.entries, entry], key=lambda entry: entry.when)

    def _fold(self) -> None:
        """Works out anew all that follows from `entries`."""
        #: The first delivery or cancellation that was reported, if any.
        self.closing = next((entry for entry in self.entries if isinstance(entry.event, _Closing)), None)
        self.hold = _last_hold(self.entries)
        change_times = (entry.at for entry in self.entries if isinstance(entry.event, OrderChanged))
        self._last_change_at = max(change_times, default=0.0)
        #: Each version of the terms, after the place of the change that made it. The first comes before every event.
        self.versions = self._versions_from(self.entries)

    def _versions_from(self, entries: list[Entry]) -> list[tuple[When, Terms]]:
        terms = cast(Terms, self.created.event)
        versions = [((0.0, 0), terms)]
        for entry in entries:
            if isinstance(entry.event, OrderChanged) and self.change_stands(entry.event, entry.at, terms):
                terms = terms.model_copy(update=entry.event.changes)
                versions.append((entry.when, terms))
        return versions


def _last_hold(entries: list[Entry]) -> Hold | None:
    """Returns the last hold in those events, unless a release follows it."""
    last = next((entry for entry in reversed(entries) if isinstance(entry.event, _HoldOrRelease)), None)
    return Hold(last, last.event.until) if last and isinstance(last.event, OrderHeld) else None


History = TypeVar("History", bound=OrderHistory[Any])


class OrderBook(dict[str, History]):
    """A dictionary of the histories of a shop's orders by their ids, open or lately closed."""

    def __init__(self, new_history: Callable[[Entry], History]) -> None:
        """Begins empty. `new_history` makes an order's history from the event that creates it."""
        super().__init__()
        self._new_history = new_history

    def missing(self, event: Event) -> Rejection | None:
        """Returns the rejection that an event gets if its order is not known and never comes, or None if it is."""
        if isinstance(event, OrderEvent) and not isinstance(event, OrderCreated) and event.order not in self:
            fault = f"order: {show(event.order)} has not been created, or closed more than keep_closed ago"
            return Rejection("order_unknown", f"{fault}; create it first")
        return None

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Raises Rejection if the event contradicts what has happened to its order, and else returns its warnings."""
        event = entry.event
        if not isinstance(event, OrderEvent) or event.order not in self:
            return []
        history = self[event.order]
        closing = history.closing
        if isinstance(event, OrderCreated):
            remedy = "send order.changed to change it"
            if closing:
                remedy = f"{closing.event.tell()}, so {closing.how_to_retract} to bring it back"
            fault = f"order: {show(event.order)} exists already"
            raise Rejection("order_exists", f"{fault}; {remedy}, or give the new one another id")
        if closing and closing.at <= entry.at:
            fault = f"order: {closing.event.tell()} before this"
            if isinstance(event, OrderChanged | _Closing) and closing.event.type != event.type:
                raise Rejection("order_closed", f"{fault}; create a new order or, {_if_mistaken(closing)}")
            return [f"{fault}, so nothing is planned for it; {_if_mistaken(closing)}"]
        return _warnings(history, entry, settled)

    def apply(self, entry: Entry) -> None:
        """Takes in any event, and passes over those that are about no order."""
        event = entry.event
        if isinstance(event, OrderCreated):
            self[event.order] = self._new_history(entry)
        elif isinstance(event, OrderEvent):
            self[event.order].add(entry)
        else:
            subject = subject_of(entry)
            if isinstance(subject, OrderEvent) and subject.order in self:
                self[subject.order].note_correction(subject, entry.seq)

    def history_from(self, entries: Sequence[Entry]) -> History | None:
        """Returns the history that one order's events give, apart from the book, or None if none of them creates it."""
        created = next((entry for entry in entries if isinstance(entry.event, OrderCreated)), None)
        if created is None:
            return None
        history = self._new_history(created)
        for entry in entries:
            if entry is not created:
                history.add(entry)
        return history

    def withdraw(self, entry: Entry, missing: Callable[[Event], object]) -> list[Entry]:
        """Takes out an event, and with it the order's others that `missing` says have to wait. Returns the latter."""
        event = entry.event
        if not isinstance(event, OrderEvent):
            return []
        if isinstance(event, OrderCreated):
            return [other for other in self.pop(event.order).entries if other.seq != entry.seq]
        history = self[event.order]
        history.remove(entry)
        orphans = [other for other in history.entries if missing(other.event)]
        for orphan in orphans:
            history.remove(orphan)
        return orphans


def _if_mistaken(entry: Entry) -> str:
    return f"if that was a mistake, {entry.how_to_retract}"


def _warnings(history: OrderHistory[Any], entry: Entry, settled: Plan | None) -> list[str]:
    """Returns why an event about an order that has not been reported closed will not have its plain effect."""
    event = entry.event
    if isinstance(event, OrderChanged):
        return _change_warnings(history, entry, event)
    if not isinstance(event, _HoldOrRelease | PromiseRenewed):
        return []
    closed_by = history.closed_by
    if closed_by:
        return [f"order: {history.terms.order} is closed, as {closed_by.event.tell()}; {_if_mistaken(closed_by)}"]
    if isinstance(event, PromiseRenewed):
        return _renewal_warnings(history, settled)
    return _hold_warnings(history, entry)


def _change_warnings(history: OrderHistory[Any], entry: Entry, change: OrderChanged) -> list[str]:
    """Returns a warning if a change leaves the order's present terms as they are."""
    if history.terms_with(entry) != history.terms:
        return []
    terms_then = history.terms_at(entry.when)
    if terms_then.model_copy(update=change.changes) != terms_then:
        return [f"at: a later change to {change.order} overrides this one; send it again with a later `at`"]
    return [f"order: this changes nothing about {change.order}; for a new promise, send promise.renewed"]


def _hold_warnings(history: OrderHistory[Any], entry: Entry) -> list[str]:
    """Returns a warning if a hold or a release is overruled, out of date or needless."""
    order = history.terms.order
    if any(other.when > entry.when for other in history.entries if isinstance(other.event, _HoldOrRelease)):
        return [f"at: {order} was held or released later than this, and that stands; to overrule it, leave `at` out"]
    old = history.hold
    new = history.hold_with(entry)
    if new is None:
        if old is not None and not _has_ended(old, entry.at):
            return []
        warning = f"order: {order} is not on hold"
        if history.opens > entry.at:
            warning += "; to let it start before its not_before, send order.changed"
        return [warning]
    if _has_ended(new, entry.at):
        effect = "running work is paused but nothing is held back"
        return [f"until: that has passed, so {effect}; leave it out or correct it"]
    return [f"order: {order} is on hold already"] if old and old.until == new.until else []


def _has_ended(hold: Hold, at: float) -> bool:
    return bool(hold.until and hold.until <= at)


def _renewal_warnings(history: OrderHistory[Any], settled: Plan | None) -> list[str]:
    """Returns a warning if there is no forecast for a new promise, or it could be no better than the present one."""
    order = history.terms.order
    if history.is_held:
        return [f"order: {order} is on hold, so there is no forecast to promise from; send order.released first"]
    promises = settled.promises if settled else ()
    promise = next((promise for promise in promises if promise.order == order), None)
    if promise and promise.promised and promise.promised == promise.due and (promise.achievable or 0) <= promise.due:
        return [f"order: {order} is promised for its due date already; for another date, send order.changed with `due`"]
    return []
