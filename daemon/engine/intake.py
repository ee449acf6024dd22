"""Decides each event's fate, journals it and applies it. Keeps the shop's time."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, takewhile
from typing import Any, cast

from daemon.contract.events import Entry, Event, OrderEvent, OrderTerms, ShiftEnded
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Error, Receipt
from daemon.contract.settings import ShopSettings
from daemon.contract.text import parse_json
from daemon.contract.values import DAY, stamp
from daemon.engine.journal import Journal, Memory
from daemon.engine.parsing import Submission
from daemon.engine.planner import Planner
from daemon.shops.calendar import Calendars
from daemon.shops.protocol import Past, Shop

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
            self._parked[cast(OrderEvent, entry.event).order].append(entry)
        #: By rising seq, the shop's time when each live or parked event came. A start estimates it from `at`.
        recalled = sorted((entry.seq, entry.at) for entry in (*memory.applied, *memory.parked))
        self._heard = dict(zip((seq for seq, _ in recalled), accumulate((at for _, at in recalled), max), strict=True))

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

    def forget(self, now: int) -> list[Receipt]:
        """Lets go of what is long over, and of events that have waited in vain. Late news is kept as long as any."""
        before, settled = now - int(self._settings.keep_closed), self._planner.settled
        heard_by_then = max(takewhile(lambda seq: self._heard[seq] < before, self._heard), default=0)
        past = Past(before, min(heard_by_then, settled.seq if settled else 0))
        seqs, notes = self._shop.forget(past, settled)
        seqs += [e.seq for e in self.live.values() if isinstance(e.event, ShiftEnded) and e.at < before]
        self._journal.note(self._name, notes)
        self._journal.retire(seqs)
        for seq in seqs:
            del self.live[seq], self._heard[seq]
        receipts = []
        for order, entries in list(self._parked.items()):
            if max(self._heard[entry.seq] for entry in entries) < now - self._settings.keep_parked:
                for entry in self._parked.pop(order):
                    receipts.append(self._discard(entry, cast(Rejection, self._shop.missing(entry.event))))
        return receipts

    def _take(self, event: Event, warnings: list[str]) -> list[Receipt]:
        body, source = event.model_dump_json(exclude_unset=True), event.source or ""
        # Without an id, what happened and when is the event's identity.
        identity = event.id or (None if event.at is None else "sha256:" + hashlib.sha256(body.encode()).hexdigest())
        if identity and (seen := self._journal.find(self._name, source, identity)):
            stored = {key: value for key, value in parse_json(seen[1]).items() if key not in event.left_to_config}
            if stored != parse_json(body):
                fault = f"id: {show(identity)} belongs to another event (seq {seen[0]}); give this one a new id"
                raise Rejection("id_conflict", fault)
            return [_receipt(event, seq=seen[0], status="duplicate", warnings=warnings)]
        at, complete = self._when(event), self._settings.complete(event)
        if complete is not event:
            event, body = complete, complete.model_dump_json(exclude_unset=True)
        warnings = warnings + self._shop.admit(event, at, self._planner.settled)
        ahead = self._settings.clock == "events" and (self.clock is None or at > self.clock)
        receipts = self.advance(at) if ahead else []
        missing = self._shop.missing(event)
        entry = Entry(self._journal.append(self._name, source, identity, at, body, missing is not None), at, event)
        self._heard[entry.seq] = self.clock or at
        if missing:
            self._parked[cast(OrderEvent, event).order].append(entry)
            slip = [missing.message] if missing.code != "order_unknown" else []
            return [*receipts, _receipt(event, seq=entry.seq, status="parked", warnings=warnings + slip)]
        self._apply(entry)
        receipts.append(_receipt(event, seq=entry.seq, status="accepted", warnings=warnings))
        return [*receipts, *(self._unpark(event.order) if isinstance(event, OrderTerms) else ())]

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

    def _apply(self, entry: Entry) -> None:
        self._shop.apply(entry)
        self.live[entry.seq] = entry
        self._latest = max(self._latest, entry.at)
        self._planner.hear(entry)

    def _unpark(self, order: str) -> Iterator[Receipt]:
        """One at a time, as a change that was waiting may bring the operation that a report waits for."""
        waiting = sorted(self._parked.pop(order, ()), key=lambda entry: entry.when)
        while entry := next((entry for entry in waiting if not self._shop.missing(entry.event)), None):
            waiting.remove(entry)
            try:
                self._shop.admit(entry.event, entry.at, self._planner.settled)
            except Rejection as rejection:
                yield self._discard(entry, rejection)
            else:
                self._journal.unpark(entry.seq)
                self._apply(entry)
                yield _receipt(entry.event, seq=entry.seq, status="accepted")
        if waiting:
            self._parked[order] = waiting

    def _discard(self, entry: Entry, rejection: Rejection) -> Receipt:
        del self._heard[entry.seq]
        self._journal.discard(entry.seq)
        return _rejected(entry.event.id, entry.event.source, rejection, [])


def _receipt(event: Event, **fields: Any) -> Receipt:
    return Receipt(id=event.id, source=event.source, **fields)


def _rejected(name: str | None, source: str | None, rejection: Rejection, warnings: list[str]) -> Receipt:
    error = Error(code=rejection.code, message=rejection.message)
    return Receipt(id=name, source=source, seq=None, status="rejected", error=error, warnings=warnings)
