"""Works out what an `event.retracted` does. Nothing is changed here, so that a what-if can use it too.

The event that it names counts as never sent. If that event is a retraction itself, what it took back counts again. And
if the shop has forgotten the order or outage that is concerned, the events about that come back from the journal.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from daemon.contract.events import Entry, EventRetracted, MachineEvent, OrderCreated, OrderEvent
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Plan
from daemon.engine.journal import Journal, Recorded, entries
from daemon.shops.protocol import Shop


class Effect(NamedTuple):
    """What one retraction does to a shop. At most one of `withdrawn` and `restored` is set."""

    #: The event that the retraction names.
    target: Entry
    #: Whether it has been retracted before, or is parked, so that the shop does not hold it.
    was_retracted: bool = False
    was_parked: bool = False
    #: The event that the shop has to take out, after it has applied the `revived` ones.
    withdrawn: Entry | None = None
    #: Forgotten events about the same order or machine, each order's creation first.
    revived: Sequence[Entry] = ()
    #: The event that has to be applied again. It may be a retraction in turn.
    restored: Entry | None = None
    #: Another retraction that keeps that event from coming back, with the event's seq.
    still_retracted: tuple[int, int] | None = None

    @property
    def warnings(self) -> list[str]:
        """Why the retraction changes nothing, if it does not."""
        if self.was_retracted:
            return [f"event: {show(self.target.name)} has been retracted already, so this changes nothing"]
        if self.still_retracted:
            mend = f'to bring it back, send event.retracted with event "#{self.still_retracted[1]}" too'
            return [f"event: what {show(self.target.name)} took back was retracted twice, and stays so; {mend}"]
        return []


def find_target(journal: Journal, shop: str, retraction: EventRetracted) -> Recorded | None:
    """Returns the event that a retraction names by its id, or by its seq as in "#12"."""
    found = journal.find(shop, *retraction.identity_of_target)
    seq = re.fullmatch(r"#(\d{1,18})", retraction.event)
    return found or (journal.find_by_seq(shop, int(seq[1])) if seq else None)


def unknown_target(journal: Journal, shop: str, retraction: EventRetracted) -> Rejection:
    """Returns the rejection for a retraction whose event is not known, if that never comes."""
    (source, name), mend = retraction.identity_of_target, "check the id; an event that was rejected needs no retraction"
    if sources := journal.sources_with(shop, name):
        mend = f"there is one from another source, so send this again with event_source {show(sources[0])}"
    origin = f"from source {show(source)}" if source else "without a source"
    return Rejection("event_unknown", f"event: no event {show(name)} {origin} is known; {mend}")


def with_targets(journal: Journal, shop: str, kind: str, recorded: Recorded) -> Entry:
    """Returns a stored event. If it is a retraction, it knows its target, as long as the journal has that."""
    entry = recorded.entry(kind)
    target = journal.find_by_seq(shop, recorded.retracts) if recorded.retracts else None
    if target is None or not isinstance(entry.event, EventRetracted):
        return entry
    return entry._replace(event=entry.event.aimed_at(with_targets(journal, shop, kind, target)))


def effect_of(journal: Journal, shop: str, kind: str, recorded: Recorded) -> Effect:
    """Returns what retracting that event does. Raises Rejection if it cannot be retracted."""
    target = with_targets(journal, shop, kind, recorded)
    if recorded.retracted_by or recorded.state == "parked":
        return Effect(target, was_retracted=bool(recorded.retracted_by), was_parked=recorded.state == "parked")
    if not isinstance(target.event, EventRetracted):
        revived = _forgotten_with(journal, shop, kind, target) if recorded.state == "retired" else []
        return Effect(target, withdrawn=target, revived=revived)
    if (first := target.event.target) is None:
        fault = f"event: the journal no longer has what {show(target.name)} took back"
        raise Rejection("too_old", f"{fault}; send that event again, with a new id")
    if others := [seq for seq in journal.retractions_of(first.seq) if seq != target.seq]:
        return Effect(target, still_retracted=(first.seq, others[0]))
    return Effect(target, restored=first)


def admit(effect: Effect, shop: Shop, settled: Plan | None) -> list[str]:
    """Raises Rejection if the shop cannot take that effect, and else returns the warnings for the receipt."""
    if subject := effect.withdrawn or effect.restored:
        return shop.admit_correction(subject, effect.restored is not None, effect.revived, settled)
    return effect.warnings


def waiting_warning(waiting: Sequence[Entry]) -> list[str]:
    """Returns the warning that a retraction has left those events without their order or operation."""
    if not waiting:
        return []
    more = f" and {len(waiting) - 1} more event{'s' * (len(waiting) > 2)}" if len(waiting) > 1 else ""
    effect = "parked until the order or operation is sent again"
    return [f"event: that leaves {show(waiting[0].name)} ({waiting[0].event.tell()}){more} {effect}"]


def _forgotten_with(journal: Journal, shop: str, kind: str, target: Entry) -> list[Entry]:
    event = target.event
    if isinstance(event, OrderEvent):
        found = entries(kind, journal.retired_with(shop, target.seq, "order", event.order))
        return sorted(found, key=lambda entry: not isinstance(entry.event, OrderCreated))
    if isinstance(event, MachineEvent):
        return entries(kind, journal.retired_with(shop, target.seq, "machine", event.machine))
    return [target]
