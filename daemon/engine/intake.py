"""Decides whether each event is accepted, parked, a duplicate or rejected, journals it, and writes its receipt."""

import hashlib
from collections.abc import Iterator
from typing import cast

from daemon.contract.events import (
    Entry,
    Event,
    EventRetracted,
    OrderHeld,
    OrderReleased,
    OrderTerms,
    PromiseRenewed,
    subject_of,
)
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Error, Fate, Receipt
from daemon.contract.settings import ShopSettings
from daemon.contract.text import parse_json
from daemon.contract.values import second_occurrence, stamp
from daemon.engine import retractions
from daemon.engine.active_events import ActiveEvents
from daemon.engine.clock import CALENDAR_SOURCE
from daemon.engine.journal import Journal, Recorded
from daemon.engine.limits import limit_exceeded
from daemon.engine.memory import size_in_memory
from daemon.engine.parking import Awaited
from daemon.engine.parsing import Submission, excerpt, repeated_time_warning
from daemon.engine.planner import Planner
from daemon.shops.protocol import Shop

#: The events with which a human planner acts on an order.
_PLANNER_ACTIONS = OrderHeld | OrderReleased | PromiseRenewed
#: Stands for a key that is left out, which differs from one that is null.
_ABSENT = object()


class Intake:
    """The checks that one shop's events have to pass. An event that fails one changes nothing but the rejection log."""

    def __init__(
        self, name: str, settings: ShopSettings, shop: Shop, journal: Journal, planner: Planner, events: ActiveEvents
    ) -> None:
        """Hands the events that pass on to `events`, which applies them to `shop`."""
        self._name = name
        self._settings = settings
        self._shop = shop
        self._journal = journal
        self._planner = planner
        self._events = events
        self._clock = events.clock

    def take(self, submission: Submission) -> list[Receipt]:
        """Accepts, parks or rejects one event, and returns its receipt.

        Before that come the receipts of any shift ends that its time passes, and after it those of the parked events
        that were waiting for it.
        """
        event = submission.outcome
        written_at = submission.item.get("at") if isinstance(submission.item, dict) else None
        try:
            if isinstance(event, Rejection):
                raise event
            if event.source == CALENDAR_SOURCE:
                raise Rejection("invalid_event", f"source: {show(CALENDAR_SOURCE)} is the daemon's own; give another")
            return self._take_event(event, submission.warnings, second_occurrence(written_at, self._settings.timezone))
        except Rejection as rejection:
            return [self._reject(submission.id, submission.source, rejection, submission.warnings, submission.item)]

    def advance(self, time: float) -> list[Receipt]:
        """Sets the shop's time, raises the shift ends on the way that are new, and returns their receipts."""
        shift_ends = self._clock.advance(time)
        self._journal.set_clock(self._name, time)
        self._planner.stale |= bool(shift_ends)
        receipts = []
        for shift_end in shift_ends:
            if not self._journal.find(self._name, CALENDAR_SOURCE, shift_end.id or ""):
                receipts += self._take_event(shift_end, [])
        return receipts

    def drop_old_events(self, now: int) -> list[Receipt]:
        """Retires what is long over, and rejects the parked events that have waited in vain. Returns their receipts."""
        self._events.retire_old(now)
        receipts = [
            self._reject_parked(entry, cast(Rejection, self._events.missing(entry.event)))
            for entry in self._events.take_out_expired(now)
        ]
        self._events.release_memory()
        return receipts

    def _take_event(self, event: Event, warnings: list[str], second_at: float | None = None) -> list[Receipt]:
        """Checks, journals and applies or parks a valid event. Raises Rejection before anything has been changed.

        `second_at` is the later meaning of its `at`, if that is a local time which occurs twice.
        """
        body = event.model_dump_json(exclude_unset=True)
        source = event.source or ""
        identity = _identity_of(event, body)
        original = self._journal.find(self._name, source, identity) if identity else None
        if identity and original:
            return [_duplicate_receipt(event, body, identity, original, warnings)]

        at = self._clock.time_of(event)
        completed = self._settings.complete(event)
        if second_at is not None:
            at = self._clock.disambiguate(event, at, second_at)
            warnings = [*warnings, repeated_time_warning("at", at, self._settings.timezone)]
        if completed is not event:
            event = completed
            body = completed.model_dump_json(exclude_unset=True)

        missing = self._events.missing(event)
        size = size_in_memory(body)
        self._check_memory(event, size, missing)  # first, since the other checks take memory themselves
        if not event.routine:
            type(event).model_validate(parse_json(body))  # what could not be read back would stop every start
        warnings = warnings + self._admit(Entry(self._journal.next_seq(), at, event))
        self._check_age(event)
        self._check_limits(event, missing)

        moves_clock = self._settings.clock == "events" and (self._clock.time is None or at > self._clock.time)
        receipts = self.advance(at) if moves_clock else []
        seq = self._journal.append(self._name, source, identity, at, body, missing is not None)
        entry = Entry(seq, at, event)
        self._events.add(entry, size)
        warnings += self._park(entry, missing) if missing else self._events.apply(entry)
        return receipts + self._receipts_for(entry, identity, "parked" if missing else "accepted", warnings)

    def _park(self, entry: Entry, missing: Rejection) -> list[str]:
        """Parks an event, and returns a warning about what it waits for unless such a wait is usual."""
        self._events.parked.add(entry)
        # Reports and changes often overtake their order, but a planner acts on an order that is there.
        is_usual = missing.code == "order_unknown" and not isinstance(entry.event, _PLANNER_ACTIONS)
        return [] if is_usual else [missing.message]

    def _receipts_for(self, entry: Entry, identity: str | None, status: Fate, warnings: list[str]) -> list[Receipt]:
        """Returns a new event's receipt, followed by those of the events that waited for it, which it unparks."""
        source = entry.event.source or ""
        if identity and self._events.parked.has_any_for((source, identity)):
            warnings.append("id: a retraction of this event came before it, so it counts as never sent")
            receipts = [_receipt(entry.event, entry.seq, status, warnings), *self._unpark((source, identity))]
        else:
            receipts = [_receipt(entry.event, entry.seq, status, warnings)]
        receipts += self._unpark_after(entry)
        return receipts

    def _admit(self, entry: Entry) -> list[str]:
        """Raises Rejection if the shop cannot take the event, and otherwise returns the warnings for its receipt."""
        event = entry.event
        if not isinstance(event, EventRetracted):
            return self._shop.admit(entry, self._planner.settled)
        if event.identity_of_target == (event.source or "", event.id):
            raise Rejection("invalid_event", "event: that is this event's own id; name the event to take back")
        effect = self._events.effect_of(event)
        if effect is None:
            return []
        if effect.restored and isinstance(effect.restored.event, EventRetracted):
            return self._admit(effect.restored)
        if effect.subject:
            self._events.account.check_retraction(effect.subject, effect.revived)
        return retractions.admit(effect, self._shop, self._planner.settled)

    def _check_age(self, event: Event) -> None:
        """Raises Rejection for an event from the time that the journal has dropped, as it could be a repeat."""
        # The limit is no later than `keep_journal` allows, in case the journal was pruned while the clock was ahead.
        limit = min(self._events.pruned_until, (self._clock.time or 0) - self._settings.keep_journal)
        if event.at is not None and event.at <= limit and event.source != CALENDAR_SOURCE:
            fault = f"at: the journal no longer has all events up to {stamp(int(limit))}, so this might count twice"
            raise Rejection("too_old", f"{fault}; if it is new, give it a later `at`")

    def _check_memory(self, event: Event, size: int, missing: Rejection | None) -> None:
        if missing:
            self._events.account.check_parking(size, self._events.parked.size)
        else:
            self._events.account.check_event(event, size)

    def _check_limits(self, event: Event, missing: Rejection | None) -> None:
        if missing is None:
            self._events.work_limits.reserve(event)
        elif self._events.parked.count >= self._settings.limits.parked:
            fault = f"it would have to wait for its order or operation, as {self._events.parked.count:,} events do"
            raise limit_exceeded(self._settings.limits, "parked", fault, "send those orders first", "shop_full")

    def _unpark_after(self, entry: Entry) -> Iterator[Receipt]:
        """Unparks the events of an order that `entry` has created or changed, itself or by way of a retraction."""
        applied = self._events.applied.get(entry.seq)
        if applied is None:
            return
        subject = subject_of(applied)
        if isinstance(subject, OrderTerms):
            yield from self._unpark(subject.order)

    def _unpark(self, awaited: Awaited) -> Iterator[Receipt]:
        """Applies or rejects each parked event that need no longer wait for `awaited`, and yields a second receipt."""
        for entry in self._events.parked.release(awaited, self._events.missing):
            try:
                self._events.account.check_event(entry.event, 0)  # its own bytes have counted since it was parked
                warnings = self._admit(entry)
                self._events.work_limits.reserve(entry.event)
            except Rejection as rejection:
                yield self._reject_parked(entry, rejection)
            else:
                self._journal.set_state([entry.seq], "applied")
                warnings += self._events.apply(entry)
                yield _receipt(entry.event, entry.seq, "accepted", warnings)
                if isinstance(entry.event, EventRetracted):
                    yield from self._unpark_after(entry)

    def _reject_parked(self, entry: Entry, rejection: Rejection) -> Receipt:
        self._events.discard(entry)
        item = {**entry.event.model_dump(mode="json", exclude_unset=True), "at": stamp(entry.at)}
        return self._reject(entry.event.id, entry.event.source, rejection, [], item)

    def _reject(
        self, event_id: str | None, source: str | None, rejection: Rejection, warnings: list[str], item: object
    ) -> Receipt:
        """Logs a rejection in the store, with the start of the `item` that was sent, and returns its receipt."""
        error = Error(code=rejection.code, message=rejection.message)
        receipt = Receipt(id=event_id, source=source, seq=None, status="rejected", error=error, warnings=warnings)
        self._journal.reject(self._name, self._clock.time, receipt, excerpt(item), self._settings.limits.rejections)
        return receipt


def _identity_of(event: Event, body: str) -> str | None:
    """Returns what a repeat of the event is known by: its id, or else a hash of its JSON if that says when it was."""
    if event.id:
        return event.id
    if event.at is None:
        return None
    return "sha256:" + hashlib.sha256(body.encode()).hexdigest()


def _duplicate_receipt(event: Event, body: str, identity: str, original: Recorded, warnings: list[str]) -> Receipt:
    """Returns the receipt for an event whose identity is known. Raises Rejection if it differs from the `original`."""
    stored = parse_json(original.body)
    repeat = parse_json(body)
    # An export of the journal spells out an event's identity and time, and is still the same event.
    ignored_keys = {"id", *event.left_to_config}
    if "at" not in stored or "at" not in repeat or event.at == original.at:
        ignored_keys.add("at")
    compared_keys = (stored.keys() | repeat.keys()) - ignored_keys
    if any(stored.get(key, _ABSENT) != repeat.get(key, _ABSENT) for key in compared_keys):
        fault = f"id: {show(identity)} belongs to another event (seq {original.seq}); give this one a new id"
        raise Rejection("id_conflict", fault)
    if original.retracted_by:
        warnings = [*warnings, "id: this event has been retracted, and stays so; to make it count, give it a new id"]
    return _receipt(event, original.seq, "duplicate", warnings)


def _receipt(event: Event, seq: int, status: Fate, warnings: list[str]) -> Receipt:
    return Receipt(id=event.id, source=event.source, seq=seq, status=status, warnings=warnings)
