"""Decides each event's fate, journals it and applies it."""

import hashlib
from collections.abc import Iterator
from itertools import accumulate, takewhile
from typing import Any, cast

from daemon.contract.events import Entry, Event, OrderTerms, ShiftEnded
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Error, Receipt
from daemon.contract.settings import ShopSettings
from daemon.contract.text import parse_json
from daemon.contract.values import stamp
from daemon.engine.clock import CALENDAR, Clock
from daemon.engine.journal import Journal, Memory
from daemon.engine.limits import Room, past
from daemon.engine.parking import Parking
from daemon.engine.parsing import Submission, excerpt
from daemon.engine.planner import Planner
from daemon.shops.protocol import Past, Shop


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
        #: The events that the shop's state is a fold over.
        self.live = {entry.seq: entry for entry in memory.applied}
        self.clock, self.parking = Clock(settings, memory.clock, self.live.values()), Parking(memory.parked)
        self._room, self._pruned = Room(shop, settings.limits, memory.applied), memory.pruned
        #: By rising seq, the shop's time when each live or parked event came. A start estimates it from `at`.
        recalled = sorted((e.seq, min(e.at, memory.clock or e.at)) for e in (*memory.applied, *memory.parked))
        self._heard = dict(zip((seq for seq, _ in recalled), accumulate((at for _, at in recalled), max), strict=True))

    def take(self, submission: Submission) -> list[Receipt]:
        """Its receipt, among those of the shift ends that it passes and the parked events that it frees."""
        name, source, event, warnings, item = submission
        try:
            if isinstance(event, Rejection):
                raise event
            if event.source == CALENDAR:
                raise Rejection("invalid_event", f"source: {show(CALENDAR)} is the daemon's own; give another")
            return self._take(event, warnings)
        except Rejection as rejection:
            return [self._reject(name, source, rejection, warnings, item)]

    def advance(self, time: float) -> list[Receipt]:
        """Moves the shop's time, and raises the shift ends on the way."""
        ends = self.clock.advance(time)
        self._journal.set_clock(self._name, time)
        self._planner.stale |= bool(ends)
        fresh = (end for end in ends if not self._journal.find(self._name, CALENDAR, end.id or ""))
        return [receipt for end in fresh for receipt in self._take(end, [])]

    def forget(self, now: int) -> list[Receipt]:
        """Lets go of what is long over, and of events that have waited in vain. Late news is kept as long as any."""
        settings, settled, heard = self._settings, self._planner.settled, self._heard
        before = now - int(settings.keep_closed)
        # What was heard later than now was heard before the clock was set back, and must not hold up the rest.
        heard_by_then = max(takewhile(lambda seq: not before <= heard[seq] <= now + 1, heard), default=0)
        seqs, notes = self._shop.forget(Past(before, min(heard_by_then, settled.seq if settled else 0)), settled)
        seqs += [e.seq for e in self.live.values() if isinstance(e.event, ShiftEnded) and e.at < before]
        self._journal.note(self._name, notes)
        self._journal.retire(seqs, now)
        self._pruned = self._journal.prune(self._name, now - settings.keep_journal) or self._pruned
        for seq in seqs:
            self._room.hear(self.live.pop(seq).event)
            del heard[seq]
        self._room.count()
        expired = self.parking.expire(lambda entry: heard[entry.seq] < now - settings.keep_parked)
        return [self._discard(entry, cast(Rejection, self._shop.missing(entry.event))) for entry in expired]

    def _take(self, event: Event, warnings: list[str]) -> list[Receipt]:
        body, source = event.model_dump_json(exclude_unset=True), event.source or ""
        # Without an id, what happened and when is the event's identity.
        identity = event.id or (None if event.at is None else "sha256:" + hashlib.sha256(body.encode()).hexdigest())
        if identity and (seen := self._journal.find(self._name, source, identity)):
            if _differ(parse_json(seen[1]), parse_json(body), event):
                fault = f"id: {show(identity)} belongs to another event (seq {seen[0]}); give this one a new id"
                raise Rejection("id_conflict", fault)
            return [_receipt(event, seq=seen[0], status="duplicate", warnings=warnings)]
        at, complete = self.clock.when(event), self._settings.complete(event)
        if complete is not event:
            event, body = complete, complete.model_dump_json(exclude_unset=True)
        if not event.routine:
            type(event).model_validate(parse_json(body))  # what could not be read back would stop every start
        warnings = warnings + self._shop.admit(event, at, self._planner.settled)
        self._refuse_if_too_old(event)
        self._claim_room(event, missing := self._shop.missing(event))
        ahead = self._settings.clock == "events" and (self.clock.time is None or at > self.clock.time)
        receipts = self.advance(at) if ahead else []
        entry = Entry(self._journal.append(self._name, source, identity, at, body, missing is not None), at, event)
        self._heard[entry.seq] = self.clock.time or at
        if missing:
            self.parking.add(entry)
            slip = [missing.message] if missing.code != "order_unknown" else []
            return [*receipts, _receipt(event, seq=entry.seq, status="parked", warnings=warnings + slip)]
        self._apply(entry)
        receipts.append(_receipt(event, seq=entry.seq, status="accepted", warnings=warnings))
        return [*receipts, *(self._unpark(event.order) if isinstance(event, OrderTerms) else ())]

    def _refuse_if_too_old(self, event: Event) -> None:
        # No further than `keep_journal` allows, in case the journal was pruned while the clock was ahead.
        edge = min(self._pruned, (self.clock.time or 0) - self._settings.keep_journal)
        if event.at is not None and event.at <= edge and event.source != CALENDAR:
            fault = f"at: the journal no longer has all events up to {stamp(int(edge))}, so this might count twice"
            raise Rejection("too_old", f"{fault}; if it is new, give it a later `at`")

    def _claim_room(self, event: Event, missing: Rejection | None) -> None:
        if missing is None:
            self._room.claim(event)
        elif self.parking.count >= self._settings.limits.parked:
            fault = f"it would have to wait for its order or operation, as {self.parking.count:,} events do"
            raise past(self._settings.limits, "parked", fault, "send those orders first", "shop_full")

    def _apply(self, entry: Entry) -> None:
        self._shop.apply(entry)
        self.live[entry.seq] = entry
        self.clock.hear(entry)
        self._room.hear(entry.event)
        self._planner.hear(entry)

    def _unpark(self, order: str) -> Iterator[Receipt]:
        for entry in self.parking.release(order, self._shop.missing):
            try:
                self._shop.admit(entry.event, entry.at, self._planner.settled)
                self._room.claim(entry.event)
            except Rejection as rejection:
                yield self._discard(entry, rejection)
            else:
                self._journal.unpark(entry.seq)
                self._apply(entry)
                yield _receipt(entry.event, seq=entry.seq, status="accepted")

    def _discard(self, entry: Entry, rejection: Rejection) -> Receipt:
        del self._heard[entry.seq]
        self._journal.discard(entry.seq)
        item = {**entry.event.model_dump(mode="json", exclude_unset=True), "at": stamp(entry.at)}
        return self._reject(entry.event.id, entry.event.source, rejection, [], item)

    def _reject(
        self, name: str | None, source: str | None, rejection: Rejection, warnings: list[str], item: object
    ) -> Receipt:
        error = Error(code=rejection.code, message=rejection.message)
        receipt = Receipt(id=name, source=source, seq=None, status="rejected", error=error, warnings=warnings)
        self._journal.reject(self._name, self.clock.time, receipt, excerpt(item), self._settings.limits.rejections)
        return receipt


def _differ(stored: dict[str, Any], repeat: dict[str, Any], event: Event) -> bool:
    """An export of the journal spells out an event's identity and time, and is the same event still."""
    aside = {"id", *event.left_to_config, *(() if "at" in stored and "at" in repeat else ("at",))}
    return any(stored.get(key, ...) != repeat.get(key, ...) for key in (stored.keys() | repeat.keys()) - aside)


def _receipt(event: Event, **fields: Any) -> Receipt:
    return Receipt(id=event.id, source=event.source, **fields)
