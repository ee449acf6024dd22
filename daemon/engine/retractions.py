"""Works out what an `event.retracted` does. Nothing is changed here, so that a what-if can use it too.

The event that it names counts as never sent. If that event is a retraction itself, what it took back counts again. And
if the order or outage that is concerned has been retired, the events about that come back from the journal.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from daemon.contract.events import Entry, EventRetracted, MachineEvent, OrderCreated, OrderEvent
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Plan
from daemon.engine.journal import Journal, Recorded, entries
from daemon.shops.protocol import Shop


class OtherRetraction(NamedTuple):
    """A second retraction of an event, which stays in force when the first is retracted."""

    #: The seq of the event, and that of the second retraction.
    seq: int
    by: int


class Effect(NamedTuple):
    """What one retraction does to a shop. At most one of `withdrawn` and `restored` is set."""

    #: The event that the retraction names.
    target: Entry
    #: Whether the target has been retracted before, or is parked. In either case the shop does not hold it.
    was_retracted: bool = False
    was_parked: bool = False
    #: The event that the shop has to take out, after it has applied the `revived` ones.
    withdrawn: Entry | None = None
    #: The retired events about the same order or machine, with an order's creation first.
    revived: Sequence[Entry] = ()
    #: The event that has to be applied again. It may be a retraction in turn.
    restored: Entry | None = None
    #: This is set instead of `restored` if another retraction keeps that event from coming back.
    still_retracted: OtherRetraction | None = None

    @property
    def subject(self) -> Entry | None:
        """The event that is withdrawn or restored, or None if the shop's state does not change."""
        return self.withdrawn or self.restored

    @property
    def warnings(self) -> list[str]:
        """A warning that says why the retraction changes nothing, if another retraction is the reason."""
        if self.was_retracted:
            return [f"event: {show(self.target.name)} has been retracted already, so this changes nothing"]
        if self.still_retracted:
            remedy = f'to bring it back, send event.retracted with event "#{self.still_retracted.by}" too'
            return [f"event: what {show(self.target.name)} took back was retracted twice, and stays so; {remedy}"]
        return []


def find_target(journal: Journal, shop: str, retraction: EventRetracted) -> Recorded | None:
    """Returns the event that a retraction names by its id, or by its seq as in "#12". Returns None if there is none."""
    source, event_id = retraction.identity_of_target
    found = journal.find(shop, source, event_id)
    if found:
        return found
    seq = re.fullmatch(r"#(\d{1,18})", event_id)
    return journal.find_by_seq(shop, int(seq[1])) if seq else None


def unknown_target(journal: Journal, shop: str, retraction: EventRetracted) -> Rejection:
    """Returns the rejection that a retraction gets if the event that it names never comes."""
    source, event_id = retraction.identity_of_target
    other_sources = journal.sources_with(shop, event_id)
    if other_sources:
        remedy = f"there is one from another source, so send this again with event_source {show(other_sources[0])}"
    else:
        remedy = "check the id; an event that was rejected needs no retraction"
    origin = f"from source {show(source)}" if source else "without a source"
    return Rejection("event_unknown", f"event: no event {show(event_id)} {origin} is known; {remedy}")


def with_targets(journal: Journal, shop: str, kind: str, recorded: Recorded) -> Entry:
    """Parses a stored event. If it is a retraction, it is linked to its target, as long as the journal has that."""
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
        revived = _retired_with(journal, shop, kind, target) if recorded.state == "retired" else []
        return Effect(target, withdrawn=target, revived=revived)

    taken_back = target.event.target
    if taken_back is None:
        fault = f"event: the journal no longer has what {show(target.name)} took back"
        raise Rejection("too_old", f"{fault}; send that event again, with a new id")
    others = [seq for seq in journal.retractions_of(taken_back.seq) if seq != target.seq]
    if others:
        return Effect(target, still_retracted=OtherRetraction(taken_back.seq, by=others[0]))
    return Effect(target, restored=taken_back)


def admit(effect: Effect, shop: Shop, settled: Plan | None) -> list[str]:
    """Raises Rejection if the shop cannot take that effect, and otherwise returns the warnings for the receipt."""
    if effect.subject:
        return shop.admit_correction(effect.subject, effect.restored is not None, effect.revived, settled)
    return effect.warnings


def waiting_warning(waiting: Sequence[Entry]) -> list[str]:
    """Returns the warning, if there are any such events, that a retraction has left them without their order."""
    if not waiting:
        return []
    first, *others = waiting
    events = f"{show(first.name)} ({first.event.tell()})"
    if others:
        events += f" and {len(others)} more {'events' if len(others) > 1 else 'event'}"
    return [f"event: that leaves {events} parked until the order or operation is sent again"]


def _retired_with(journal: Journal, shop: str, kind: str, target: Entry) -> list[Entry]:
    """Returns the retired events that have to be applied again before `target`, which is among them, is withdrawn."""
    event = target.event
    if isinstance(event, OrderEvent):
        found = entries(kind, journal.retired_with(shop, target.seq, "order", event.order))
        return sorted(found, key=lambda entry: not isinstance(entry.event, OrderCreated))
    if isinstance(event, MachineEvent):
        return entries(kind, journal.retired_with(shop, target.seq, "machine", event.machine))
    return [target]
