"""Makes copies of a shop in which further events are assumed to have happened, for quotes and what-ifs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from daemon.contract.events import Entry, Event, EventRetracted, OrderCreated
from daemon.contract.faults import Rejection
from daemon.contract.messages import Plan
from daemon.contract.settings import ShopSettings
from daemon.engine import retractions
from daemon.engine.journal import Journal
from daemon.shops import open_shop
from daemon.shops.protocol import PlanningContext, Shop, ShopSnapshot, StoredNotes


class AssumedEvent(NamedTuple):
    """An event that is assumed to happen, and what it does if it is a retraction."""

    event: Event
    effect: retractions.Effect | None = None


class ShopCopy(NamedTuple):
    """A copy of a shop after some assumed events."""

    shop: Shop
    #: The assumed events, with the seqs and the time that they were given.
    entries: list[Entry]
    #: The warnings that each of them would have had in its receipt.
    warnings: list[list[str]]


class ShopCopier:
    """A shop's events at one moment, from which any thread can make copies of the shop."""

    def __init__(
        self, name: str, settings: ShopSettings, applied: Sequence[Entry], notes: StoredNotes, context: PlanningContext
    ) -> None:
        """Takes the shop's `applied` events, the `notes` that a copy needs besides, and the `context` to plan in."""
        self._name = name
        self._settings = settings
        self._applied = applied
        self._notes = notes
        self.context = context

    def effect_of(
        self, retraction: EventRetracted, earlier: Sequence[AssumedEvent], journal: Journal
    ) -> retractions.Effect | Rejection:
        """Returns what an assumed retraction does, or the rejection for it if the event that it names is unknown.

        That event may be one of the `earlier` assumed ones. This reads the journal, so it runs on the engine's thread.
        """
        for seq, assumed in enumerate(earlier, self.context.seq + 1):
            if (assumed.event.source or "", assumed.event.id) == retraction.identity_of_target:
                target = Entry(seq, self._assumed_at, assumed.event)
                return retractions.Effect(target, withdrawn=target)
        recorded = retractions.find_target(journal, self._name, retraction)
        if recorded is None:
            return retractions.unknown_target(journal, self._name, retraction)
        effect = retractions.effect_of(journal, self._name, self._settings.kind, recorded)
        if effect.restored and isinstance(effect.restored.event, EventRetracted):
            return self.effect_of(effect.restored.event, earlier, journal)
        return effect

    def copy(self, assumed_events: Sequence[AssumedEvent]) -> ShopCopy:
        """Returns a copy of the shop after those events. Raises Rejection if one would be rejected or parked."""
        shop = open_shop(self._name, self._settings, self._notes)
        applied_seqs: set[int] = set()
        for entry in sorted(self._applied, key=lambda entry: not isinstance(entry.event, OrderCreated)):
            shop.apply(entry)
            applied_seqs.add(entry.seq)

        entries = []
        warnings = []
        for seq, assumed in enumerate(assumed_events, self.context.seq + 1):
            entry = Entry(seq, self._assumed_at, assumed.event)
            missing = shop.missing(assumed.event)
            if missing:
                raise missing
            if assumed.effect and isinstance(assumed.event, EventRetracted):
                warnings.append(_retract(shop, applied_seqs, assumed.effect, self.context.settled))
                entry = entry._replace(event=assumed.event.aimed_at(assumed.effect.target))
            else:
                warnings.append(shop.admit(entry, self.context.settled))
            shop.apply(entry)
            applied_seqs.add(seq)
            entries.append(entry)
        return ShopCopy(shop, entries, warnings)

    def snapshot(self, assumed_events: Sequence[AssumedEvent], promised: Mapping[str, int] | None) -> ShopSnapshot:
        """Returns a snapshot of the shop after those events. Any `promised` dates replace those of the context."""
        context = self.context._replace(seq=self.context.seq + len(assumed_events))
        if promised is not None:
            context = context._replace(promised=promised)
        return self.copy(assumed_events).shop.snapshot(context)

    @cached_property
    def _assumed_at(self) -> float:
        """The time at which the assumed events happen: now, and no earlier than any real one."""
        return max([self.context.now, *(entry.at for entry in self._applied)])


def _retract(shop: Shop, applied_seqs: set[int], effect: retractions.Effect, settled: Plan | None) -> list[str]:
    """Carries out a retraction on a copy of a shop, keeps `applied_seqs` up to date, and returns the warnings."""
    effect = effect._replace(revived=[entry for entry in effect.revived if entry.seq not in applied_seqs])
    if effect.withdrawn and effect.withdrawn.seq not in applied_seqs and not effect.revived:
        # An earlier assumed event has taken it out already.
        return effect._replace(was_retracted=True).warnings
    warnings = retractions.admit(effect, shop, settled)
    for entry in filter(None, (*effect.revived, effect.restored)):
        if entry.seq not in applied_seqs and not shop.missing(entry.event):
            shop.apply(entry)
            applied_seqs.add(entry.seq)
    if effect.withdrawn:
        waiting = shop.withdraw(effect.withdrawn)
        applied_seqs.difference_update(entry.seq for entry in (effect.withdrawn, *waiting))
        warnings += retractions.waiting_warning(waiting)
    return warnings
