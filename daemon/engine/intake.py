"""Decides each event's fate, journals it and applies it."""

import hashlib
from collections.abc import Iterator
from itertools import accumulate, takewhile
from typing import Any, cast

from daemon.contract.events import (
    Entry,
    Event,
    EventRetracted,
    OrderHeld,
    OrderReleased,
    OrderTerms,
    PromiseRenewed,
    ShiftEnded,
    subject_of,
)
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Error, Receipt
from daemon.contract.settings import ShopSettings
from daemon.contract.text import parse_json
from daemon.contract.values import second_occurrence, stamp
from daemon.engine import retractions
from daemon.engine.clock import CALENDAR, Clock
from daemon.engine.journal import Journal, Recorded, StoredState
from daemon.engine.limits import WorkLimits, past
from daemon.engine.memory import MemoryAccount, MemoryBudget, size_in_memory
from daemon.engine.parking import Awaited, Parking
from daemon.engine.parsing import Submission, excerpt, repeated_time_warning
from daemon.engine.planner import Planner
from daemon.shops.protocol import RetentionCutoff, Shop

_PLANNERS_OWN = OrderHeld | OrderReleased | PromiseRenewed


class Intake:
    def __init__(
        self,
        name: str,
        settings: ShopSettings,
        shop: Shop,
        journal: Journal,
        memory: StoredState,
        planner: Planner,
        budget: MemoryBudget,
    ) -> None:
        self._name, self._settings, self._shop, self._journal, self._planner = (name, settings, shop, journal, planner)
        #: The events that the shop's state is a fold over.
        self.live = {entry.seq: entry for entry in memory.applied}
        self.account = MemoryAccount(name, shop, budget)
        for entry in memory.applied:
            self.account.apply(entry)
        for entry in memory.parked:
            self.account.add(entry)
        self.clock = Clock(settings, memory.clock, self.live.values())
        self.parking = Parking(memory.parked, self.account.event_sizes)
        self._room, self._pruned = WorkLimits(shop, settings.limits, memory.applied, self.account), memory.pruned
        #: By rising seq, the shop's time when each live or parked event came. A start estimates it from `at`.
        recalled = sorted((e.seq, min(e.at, memory.clock or e.at)) for e in (*memory.applied, *memory.parked))
        self._heard = dict(zip((seq for seq, _ in recalled), accumulate((at for _, at in recalled), max), strict=True))

    def take(self, submission: Submission) -> list[Receipt]:
        """Its receipt, among those of the shift ends that it passes and the parked events that it frees."""
        name, source, event, warnings, item = submission
        local_at = item.get("at") if isinstance(item, dict) else None
        try:
            if isinstance(event, Rejection):
                raise event
            if event.source == CALENDAR:
                raise Rejection("invalid_event", f"source: {show(CALENDAR)} is the daemon's own; give another")
            return self._take(event, warnings, second_occurrence(local_at, self._settings.timezone))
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
        past = RetentionCutoff(before, min(heard_by_then, settled.seq if settled else 0))
        seqs = self._shop.forget(past, settled)
        seqs += [e.seq for e in self.live.values() if isinstance(e.event, ShiftEnded) and e.at < before]
        seqs += [e.seq for e in self.live.values() if isinstance(e.event, EventRetracted) and past.covers(e)]
        self._journal.retire(seqs, now)
        self._pruned = self._journal.prune(self._name, now - settings.keep_journal) or self._pruned
        for seq in seqs:
            self._room.hear(self.live.pop(seq).event)
            del heard[seq]
        self._room.count()
        expired = self.parking.expire(lambda entry: heard[entry.seq] < now - settings.keep_parked)
        receipts = [self._discard(entry, cast(Rejection, self._missing(entry.event))) for entry in expired]
        self.account.keep_only(heard)
        return receipts

    def _take(self, event: Event, warnings: list[str], second_at: float | None = None) -> list[Receipt]:
        """`second_at` is the other meaning of its `at`, if that is a local time which occurs twice."""
        body, source = event.model_dump_json(exclude_unset=True), event.source or ""
        # Without an id, what happened and when is the event's identity.
        identity = event.id or (None if event.at is None else "sha256:" + hashlib.sha256(body.encode()).hexdigest())
        if identity and (seen := self._journal.find(self._name, source, identity)):
            return [_duplicate(event, body, identity, seen, warnings)]
        at, complete = self.clock.when(event), self._settings.complete(event)
        if second_at is not None:
            at = self.clock.either(event, at, second_at)
            warnings = [*warnings, repeated_time_warning("at", at, self._settings.timezone)]
        if complete is not event:
            event, body = complete, complete.model_dump_json(exclude_unset=True)
        missing, size = self._missing(event), size_in_memory(body)
        self._claim_memory(event, size, missing)  # first, since the other checks take memory themselves
        if not event.routine:
            type(event).model_validate(parse_json(body))  # what could not be read back would stop every start
        entry = Entry(self._journal.next_seq(), at, event)
        warnings = warnings + self._admit(entry)
        self._refuse_if_too_old(event)
        self._claim_room(event, missing)
        ahead = self._settings.clock == "events" and (self.clock.time is None or at > self.clock.time)
        receipts = self.advance(at) if ahead else []
        entry = entry._replace(seq=self._journal.append(self._name, source, identity, at, body, missing is not None))
        self._heard[entry.seq] = self.clock.time or at
        self.account.add(entry, size)
        if missing:
            self.parking.add(entry)
            # Reports and changes often overtake their order, but a planner acts on an order that is there.
            is_usual = missing.code == "order_unknown" and not isinstance(event, _PLANNERS_OWN)
            warnings += [] if is_usual else [missing.message]
        else:
            warnings += self._apply(entry)
        if retracted := identity and self.parking.has_any_for((source, identity)):
            warnings.append("id: a retraction of this event came before it, so it counts as never sent")
        receipts.append(_receipt(event, seq=entry.seq, status="parked" if missing else "accepted", warnings=warnings))
        receipts += self._unpark((source, identity or "")) if retracted else ()
        return [*receipts, *self._unpark_after(entry)]

    def _missing(self, event: Event) -> Rejection | None:
        """Returns what the event has to wait for, as the rejection that it gets if that never comes."""
        if isinstance(event, EventRetracted) and not retractions.find_target(self._journal, self._name, event):
            return retractions.unknown_target(self._journal, self._name, event)
        return self._shop.missing(event)

    def _admit(self, entry: Entry) -> list[str]:
        """Raises Rejection if the event cannot be taken, and else returns the warnings for its receipt."""
        event, settled = entry.event, self._planner.settled
        if not isinstance(event, EventRetracted):
            return self._shop.admit(entry, settled)
        if event.identity_of_target == (event.source or "", event.id):
            raise Rejection("invalid_event", "event: that is this event's own id; name the event to take back")
        effect = self._effect_of(event)
        if effect and effect.restored and isinstance(effect.restored.event, EventRetracted):
            return self._admit(effect.restored)
        if effect and (subject := effect.withdrawn or effect.restored):
            self.account.claim_correction(subject, effect.revived)
        return retractions.admit(effect, self._shop, settled) if effect else []

    def _effect_of(self, retraction: EventRetracted) -> retractions.Effect | None:
        target = retractions.find_target(self._journal, self._name, retraction)
        return target and retractions.effect_of(self._journal, self._name, self._settings.kind, target)

    def _refuse_if_too_old(self, event: Event) -> None:
        # No further than `keep_journal` allows, in case the journal was pruned while the clock was ahead.
        edge = min(self._pruned, (self.clock.time or 0) - self._settings.keep_journal)
        if event.at is not None and event.at <= edge and event.source != CALENDAR:
            fault = f"at: the journal no longer has all events up to {stamp(int(edge))}, so this might count twice"
            raise Rejection("too_old", f"{fault}; if it is new, give it a later `at`")

    def _claim_memory(self, event: Event, size: int, missing: Rejection | None) -> None:
        if missing:
            self.account.claim_parking(size, self.parking.size)
        else:
            self.account.claim(event, size)

    def _claim_room(self, event: Event, missing: Rejection | None) -> None:
        if missing is None:
            self._room.claim(event)
        elif self.parking.count >= self._settings.limits.parked:
            fault = f"it would have to wait for its order or operation, as {self.parking.count:,} events do"
            raise past(self._settings.limits, "parked", fault, "send those orders first", "shop_full")

    def _apply(self, entry: Entry) -> list[str]:
        """Returns the warnings that only applying it shows."""
        warnings = []
        if isinstance(entry.event, EventRetracted) and (effect := self._effect_of(entry.event)):
            warnings = self._retract(entry.seq, effect)
            # One that changes nothing is no news of its target, though the journal records what it names.
            aimed = effect.withdrawn or effect.restored
            entry = entry._replace(event=entry.event.aimed_at(effect.target)) if aimed else entry
        self._hold(entry)
        self._planner.hear(entry)
        return warnings

    def _hold(self, entry: Entry) -> None:
        self._shop.apply(entry)
        self.live[entry.seq] = entry
        self.clock.hear(entry)
        subject = subject_of(entry)
        self._room.hear(subject)
        self.account.apply(entry)
        if not entry.event.routine:
            self.account.reopen(subject)

    def _retract(self, seq: int, effect: retractions.Effect) -> list[str]:
        """Carries out the retraction at `seq`, and returns a warning if it leaves other events waiting."""
        journal, target, now = self._journal, effect.target, self.clock.time or 0.0
        journal.set_target(seq, target.seq)
        if effect.was_retracted:
            return []
        self._shop.unlearn([entry.seq for entry in effect.revived])
        journal.set_state((entry.seq for entry in effect.revived), "applied")
        for entry in effect.revived:
            self._heard[entry.seq] = now
            self._hold(entry)
        if effect.was_parked:
            self.parking.remove(target)
        waiting = self._shop.withdraw(effect.withdrawn) if effect.withdrawn else []
        for entry in (target, *waiting):
            self.live.pop(entry.seq, None)
            self._room.hear(entry.event)
        self._heard.pop(target.seq, None)
        journal.set_retracted(target.seq, seq, now)
        if effect.still_retracted:
            journal.set_retracted(*effect.still_retracted, now)
        if restored := effect.restored:
            self._heard[restored.seq] = now
            self.account.add(restored)
            if self._missing(restored.event):
                waiting.append(restored)
            else:
                journal.set_state([restored.seq], "applied")
                self._apply(restored)
        journal.set_state((entry.seq for entry in waiting), "parked")
        for entry in waiting:
            self.parking.add(entry)
        journal.note(self._name, self._shop.take_notes())
        return retractions.waiting_warning(waiting)

    def _unpark_after(self, entry: Entry) -> Iterator[Receipt]:
        """An order or a change to it may be what parked events wait for, also when a retraction has restored it."""
        if entry.seq in self.live and isinstance(event := subject_of(self.live[entry.seq]), OrderTerms):
            yield from self._unpark(event.order)

    def _unpark(self, awaited: Awaited) -> Iterator[Receipt]:
        for entry in self.parking.release(awaited, self._missing):
            try:
                self.account.claim(entry.event, 0)
                warnings = self._admit(entry)
                self._room.claim(entry.event)
            except Rejection as rejection:
                yield self._discard(entry, rejection)
            else:
                self._journal.set_state([entry.seq], "applied")
                warnings += self._apply(entry)
                yield _receipt(entry.event, seq=entry.seq, status="accepted", warnings=warnings)
                yield from self._unpark_after(entry) if isinstance(entry.event, EventRetracted) else ()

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


def _duplicate(event: Event, body: str, identity: str, seen: Recorded, warnings: list[str]) -> Receipt:
    """Returns the receipt for an event whose identity is known. Raises Rejection if that is another event's."""
    stored, repeat = parse_json(seen.body), parse_json(body)
    # An export of the journal spells out an event's identity and time, and is the same event still.
    aside = {"id", *event.left_to_config}
    aside |= set() if "at" in stored and "at" in repeat and event.at != seen.at else {"at"}
    if any(stored.get(key, ...) != repeat.get(key, ...) for key in (stored.keys() | repeat.keys()) - aside):
        fault = f"id: {show(identity)} belongs to another event (seq {seen.seq}); give this one a new id"
        raise Rejection("id_conflict", fault)
    if seen.retracted_by:
        warnings = [*warnings, "id: this event has been retracted, and stays so; to make it count, give it a new id"]
    return _receipt(event, seq=seen.seq, status="duplicate", warnings=warnings)


def _receipt(event: Event, **fields: Any) -> Receipt:
    return Receipt(id=event.id, source=event.source, **fields)
