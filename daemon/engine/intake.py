"""Decides each event's fate, journals it and applies it. Keeps the shop's time."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from daemon.contract.events import Entry, Event, OrderCreated, OrderEvent, ShiftEnded
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Error, Receipt
from daemon.contract.settings import ShopSettings
from daemon.contract.text import parse_json
from daemon.contract.values import DAY, stamp
from daemon.engine.journal import Journal, Memory
from daemon.engine.parsing import Submission
from daemon.engine.planner import Planner
from daemon.shops.calendar import Calendars
from daemon.shops.protocol import Shop

CALENDAR = "replan/calendar"
#: Shift ends that were missed longer ago than this are not raised.
CATCH_UP = 366 * DAY


class Intake:
    def __init__(
        self,
        name: str,
        settings: ShopSettings,
        shop: Shop,
        journal: Journal,
        memory: Memory,
        planner: Planner,
    ) -> None:
        self._name, self._settings, self._shop, self._journal, self._planner = (name, settings, shop, journal, planner)
        self.calendars = Calendars(settings)
        self.clock = memory.clock
        self._latest = max((entry.at for entry in memory.applied), default=0.0)
        #: The events that the shop's state is a fold over.
        self.live = {entry.seq: entry for entry in memory.applied}
        self._next_shift_end = 0.0
        self._parked: dict[str, list[Entry]] = defaultdict(list)
        for entry in memory.parked:
            self._parked[self._awaited(entry.event) or ""].append(entry)

    @property
    def now(self) -> int | None:
        """On the wall clock, a sender that is a little ahead takes the shop along, so no fact lies in the future."""
        if self.clock is None:
            return None
        return int(max(self.clock, min(self._latest, self.clock + self._settings.max_clock_skew)))

    def take(self, submission: Submission) -> list[Receipt]:
        """Its receipt, among those of the shift ends that it passes and the parked events that it frees."""
        name, source, event, warnings = submission
        try:
            if isinstance(event, Rejection):
                raise event
            return self._take(event, warnings)
        except Rejection as rejection:
            return [_rejected(name, source, rejection, warnings)]

    def advance(self, clock: float) -> list[Receipt]:
        """Moves the shop's time, and raises the shift ends on the way."""
        since, self.clock = clock if self.clock is None else self.clock, clock
        self._journal.set_clock(self._name, clock)
        if since <= clock < self._next_shift_end:
            return []
        ends = takewhile(lambda end: end.at <= clock, self.calendars.shift_ends(max(since, clock - CATCH_UP)))
        self._next_shift_end = next((end.at for end in self.calendars.shift_ends(clock)), float("inf"))
        events = (ShiftEnded(type="shift.ended", id=end.id, source=CALENDAR, at=end.at) for end in ends)
        fresh = (event for event in events if not self._journal.find(self._name, CALENDAR, event.id or ""))
        return [receipt for event in fresh for receipt in self._take(event, [])]

    def forget(self, before: int) -> list[Receipt]:
        """Lets go of what was over by then, and of events whose order has not come in all that time."""
        past = [seq for seq, at, event in self.live.values() if at < before and isinstance(event, ShiftEnded)]
        past += self._shop.forget(before, self._planner.settled)
        self._journal.retire(self.live.pop(seq).seq for seq in past)
        receipts = []
        for order, entries in list(self._parked.items()):
            if max(entry.at for entry in entries) < before:
                rejection = Rejection(
                    "order_unknown", f"order: {show(order)} never came; create it, then send this again"
                )
                receipts += [self._discard(entry, rejection) for entry in self._parked.pop(order)]
        return receipts

    def _take(self, event: Event, warnings: list[str]) -> list[Receipt]:
        body, source = event.model_dump_json(exclude_unset=True), event.source or ""
        # Without an id, what happened and when is the event's identity.
        identity = event.id or (None if event.at is None else "sha256:" + hashlib.sha256(body.encode()).hexdigest())
        if identity and (seen := self._journal.find(self._name, source, identity)):
            if parse_json(seen[1]) != parse_json(body):
                fault = f"id: {show(identity)} belongs to another event (seq {seen[0]}); give this one a new id"
                raise Rejection("id_conflict", fault)
            return [_receipt(event, seq=seen[0], status="duplicate", warnings=warnings)]
        at = self._when(event)
        warnings = warnings + self._shop.admit(event, at, self._planner.settled)
        ahead = self._settings.clock == "events" and (self.clock is None or at > self.clock)
        receipts = self.advance(at) if ahead else []
        awaited = self._awaited(event)
        entry = Entry(self._journal.append(self._name, source, identity, at, body, awaited is not None), at, event)
        receipts.append(_receipt(event, seq=entry.seq, status="parked" if awaited else "accepted", warnings=warnings))
        if awaited:
            self._parked[awaited].append(entry)
        else:
            self._apply(entry)
            if isinstance(event, OrderCreated):
                receipts += self._unpark(event.order)
        return receipts

    def _when(self, event: Event) -> float:
        if event.at is None:
            if self.clock is None:
                raise Rejection("invalid_event", "at: missing, and this shop takes its time from events; add it")
            return max(self.clock, self._latest)
        skew = self._settings.max_clock_skew
        if self._settings.clock == "wall" and self.clock is not None and event.at > self.clock + skew:
            fault = f"at: {stamp(event.at)} is ahead of now ({stamp(int(self.clock))}) by more than max_clock_skew"
            raise Rejection("clock_skew", f"{fault} ({skew:g} s); correct the sender's clock or time zone")
        return event.at

    def _awaited(self, event: Event) -> str | None:
        """The order that must come first."""
        if isinstance(event, OrderCreated) or not isinstance(event, OrderEvent):
            return None
        return None if self._shop.knows(event.order) else event.order

    def _apply(self, entry: Entry) -> None:
        self._shop.apply(entry)
        self.live[entry.seq] = entry
        self._latest = max(self._latest, entry.at)
        self._planner.hear(entry)

    def _unpark(self, order: str) -> Iterator[Receipt]:
        for entry in sorted(self._parked.pop(order, ()), key=lambda entry: entry.when):
            try:
                self._shop.admit(entry.event, entry.at, self._planner.settled)
            except Rejection as rejection:
                yield self._discard(entry, rejection)
            else:
                self._journal.unpark(entry.seq)
                self._apply(entry)
                yield _receipt(entry.event, seq=entry.seq, status="accepted")

    def _discard(self, entry: Entry, rejection: Rejection) -> Receipt:
        self._journal.discard(entry.seq)
        return _rejected(entry.event.id, entry.event.source, rejection, [])


def _receipt(event: Event, **fields: Any) -> Receipt:
    return Receipt(id=event.id, source=event.source, **fields)


def _rejected(name: str | None, source: str | None, rejection: Rejection, warnings: list[str]) -> Receipt:
    error = Error(code=rejection.code, message=rejection.message)
    return Receipt(id=name, source=source, seq=None, status="rejected", error=error, warnings=warnings)
