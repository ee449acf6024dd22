"""Holds the events that still bear on a shop, and applies, retracts and retires them."""

from itertools import accumulate, takewhile

from daemon.contract.events import Entry, Event, EventRetracted, ShiftEnded, subject_of
from daemon.contract.faults import Rejection
from daemon.contract.settings import ShopSettings
from daemon.engine import retractions
from daemon.engine.clock import ShopClock
from daemon.engine.journal import Journal, StoredState
from daemon.engine.limits import WorkLimits
from daemon.engine.memory import MemoryAccount, MemoryBudget
from daemon.engine.parking import ParkedEvents
from daemon.engine.planner import Planner
from daemon.shops.protocol import Shop
from daemon.shops.retention import RetentionCutoff


class ActiveEvents:
    """The applied and parked events of one shop.

    It keeps all that depends on them in step: the shop's state, the journal, the clock, the planner, the memory
    account and the limits. Whether an event may be taken at all is for the `Intake` to decide.
    """

    def __init__(
        self,
        name: str,
        settings: ShopSettings,
        shop: Shop,
        journal: Journal,
        stored: StoredState,
        planner: Planner,
        budget: MemoryBudget,
    ) -> None:
        """Starts from the `stored` events. The applied ones among them must have been applied to `shop` already."""
        self._name = name
        self._settings = settings
        self._shop = shop
        self._journal = journal
        self._planner = planner
        #: The events that the shop's state is a fold over, by seq.
        self.applied = {entry.seq: entry for entry in stored.applied}
        self.account = MemoryAccount(name, shop, budget)
        for entry in stored.applied:
            self.account.add_applied(entry)
        for entry in stored.parked:
            self.account.add(entry)
        self.clock = ShopClock(settings, stored.clock, self.applied.values())
        self.parked = ParkedEvents(stored.parked, self.account.event_sizes)
        self.work_limits = WorkLimits(shop, settings.limits, stored.applied, self.account)
        #: The latest `at` among the events that the journal has dropped, or 0.
        self.pruned_until = stored.pruned_until
        #: The shop's time when each applied or parked event arrived, by seq and in the order of arrival.
        self._arrival_times = _estimate_arrival_times(stored)

    def missing(self, event: Event) -> Rejection | None:
        """Returns what an event has to wait for, as the rejection that it gets if that never comes, or else None."""
        if isinstance(event, EventRetracted) and not retractions.find_target(self._journal, self._name, event):
            return retractions.unknown_target(self._journal, self._name, event)
        return self._shop.missing(event)

    def effect_of(self, retraction: EventRetracted) -> retractions.Effect | None:
        """Returns what a retraction would do, or None if the journal does not have the event that it names."""
        target = retractions.find_target(self._journal, self._name, retraction)
        if target is None:
            return None
        return retractions.effect_of(self._journal, self._name, self._settings.kind, target)

    def add(self, entry: Entry, size: int) -> None:
        """Takes in an event of `size` bytes that has just been journalled. It must be applied or parked next."""
        self._arrival_times[entry.seq] = self.clock.time or entry.at
        self.account.add(entry, size)

    def apply(self, entry: Entry) -> list[str]:
        """Applies an event that has been admitted, and returns the warnings that only applying it shows."""
        warnings = []
        if isinstance(entry.event, EventRetracted) and (effect := self.effect_of(entry.event)):
            warnings = self._retract(entry.seq, effect)
            # A retraction that changes nothing is no news of its target, though the journal records what it names.
            if effect.subject:
                entry = entry._replace(event=entry.event.aimed_at(effect.target))
        self._apply_to_shop(entry)
        self._planner.observe(entry)
        return warnings

    def discard(self, entry: Entry) -> None:
        """Deletes an event that has been taken out of `parked` and is rejected after all."""
        del self._arrival_times[entry.seq]
        self._journal.discard(entry.seq)

    def retire_old(self, now: int) -> None:
        """Retires the events of orders and outages that are long over, and prunes the journal.

        An event that came late is kept for `keep_closed` after its arrival, like any other.
        """
        cutoff = self._retention_cutoff(now)
        seqs = self._shop.forget(cutoff, self._planner.settled)
        applied = self.applied.values()
        seqs += [entry.seq for entry in applied if isinstance(entry.event, ShiftEnded) and entry.at < cutoff.before]
        seqs += [entry.seq for entry in applied if isinstance(entry.event, EventRetracted) and cutoff.covers(entry)]
        self._journal.retire(seqs, now)
        self.pruned_until = self._journal.prune(self._name, now - self._settings.keep_journal) or self.pruned_until
        for seq in seqs:
            self.work_limits.mark_changed(self.applied.pop(seq).event)
            del self._arrival_times[seq]
        self.work_limits.recount()

    def take_out_expired(self, now: int) -> list[Entry]:
        """Takes out and returns the events that have been parked for longer than `keep_parked`, to be discarded."""
        oldest_kept = now - self._settings.keep_parked
        return self.parked.expire(lambda entry: self._arrival_times[entry.seq] < oldest_kept)

    def release_memory(self) -> None:
        """Stops counting the memory of the events that have been retired, retracted or discarded."""
        self.account.keep_only(self._arrival_times)

    def _retention_cutoff(self, now: int) -> RetentionCutoff:
        """Returns the bounds for events that are old enough to retire, and that a settled plan has covered."""
        before = now - int(self._settings.keep_closed)
        arrival_times = self._arrival_times
        # An event that arrived later than now came before the clock was set back, and must not hold up the rest.
        old_seqs = takewhile(lambda seq: not before <= arrival_times[seq] <= now + 1, arrival_times)
        settled = self._planner.settled
        return RetentionCutoff(before, min(max(old_seqs, default=0), settled.seq if settled else 0))

    def _apply_to_shop(self, entry: Entry) -> None:
        self._shop.apply(entry)
        self.applied[entry.seq] = entry
        self.clock.observe(entry)
        subject = subject_of(entry)
        self.work_limits.mark_changed(subject)
        self.account.add_applied(entry)
        if not entry.event.routine:
            self.account.reopen(subject)

    def _retract(self, seq: int, effect: retractions.Effect) -> list[str]:
        """Carries out the retraction at `seq`, and returns a warning if it leaves other events waiting."""
        self._journal.set_target(seq, effect.target.seq)
        if effect.was_retracted:
            return []
        now = self.clock.time or 0.0
        self._revive(effect, now)
        waiting = self._withdraw(effect)
        self._journal.set_retracted(effect.target.seq, seq, now)
        if effect.still_retracted:
            self._journal.set_retracted(effect.still_retracted.seq, effect.still_retracted.by, now)
        if effect.restored:
            waiting += self._restore(effect.restored, now)
        self._journal.set_state((entry.seq for entry in waiting), "parked")
        for entry in waiting:
            self.parked.add(entry)
        self._journal.save_notes(self._name, self._shop.take_notes())
        return retractions.waiting_warning(waiting)

    def _revive(self, effect: retractions.Effect, now: float) -> None:
        """Applies the retired events again that are about the same order or machine as a retraction's target."""
        seqs = [entry.seq for entry in effect.revived]
        self._shop.unlearn(seqs)
        self._journal.set_state(seqs, "applied")
        for entry in effect.revived:
            self._arrival_times[entry.seq] = now
            self._apply_to_shop(entry)

    def _withdraw(self, effect: retractions.Effect) -> list[Entry]:
        """Takes out a retraction's target, and returns the events that this leaves without their order or operation."""
        if effect.was_parked:
            self.parked.remove(effect.target)
        waiting = self._shop.withdraw(effect.withdrawn) if effect.withdrawn else []
        for entry in (effect.target, *waiting):
            self.applied.pop(entry.seq, None)
            self.work_limits.mark_changed(entry.event)
        self._arrival_times.pop(effect.target.seq, None)
        return waiting

    def _restore(self, entry: Entry, now: float) -> list[Entry]:
        """Applies an event again whose retraction is retracted. Returns it in a list if it has to wait instead."""
        self._arrival_times[entry.seq] = now
        self.account.add(entry)
        if self.missing(entry.event):
            return [entry]
        self._journal.set_state([entry.seq], "applied")
        self.apply(entry)
        return []


def _estimate_arrival_times(stored: StoredState) -> dict[int, float]:
    """Returns when each stored event arrived, by rising seq. The journal does not say, so it is the latest `at` yet."""
    entries = sorted((*stored.applied, *stored.parked), key=lambda entry: entry.seq)
    times = accumulate((min(entry.at, stored.clock or entry.at) for entry in entries), max)
    return {entry.seq: time for entry, time in zip(entries, times, strict=True)}
