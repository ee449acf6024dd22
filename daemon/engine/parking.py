"""Events that wait for another: for their order, for an operation of it, or for the event that they retract."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import cast

from daemon.contract.events import Entry, Event, EventRetracted, OrderEvent, OrderTerms

#: An order's id, or an event's source and id.
Awaited = str | tuple[str, str]


class Parking:
    """The parked events of one shop, by what they wait for."""

    def __init__(self, entries: Iterable[Entry], sizes: Mapping[int, int]) -> None:
        """`sizes` has the bytes of every event that is or will be parked, by its seq."""
        self._sizes = sizes
        self._waiting: dict[Awaited, list[Entry]] = defaultdict(list)
        self.count = self.size = 0
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        """Parks an event."""
        self._waiting[_awaited_by(entry.event)].append(entry)
        self._tally(entry, 1)

    def remove(self, entry: Entry) -> None:
        """Takes out an event that has been retracted while it waited."""
        awaited = _awaited_by(entry.event)
        self._waiting[awaited] = [other for other in self._waiting[awaited] if other.seq != entry.seq]
        self._tally(entry, -1)

    def has_any_for(self, awaited: Awaited) -> bool:
        """Says whether any event waits for that order or event."""
        return bool(self._waiting.get(awaited))

    def release(self, awaited: Awaited, waits: Callable[[Event], object]) -> Iterator[Entry]:
        """One at a time, as a change that was waiting may bring the operation that a report waits for."""
        todo = sorted(self._waiting.pop(awaited, ()), key=lambda entry: entry.when, reverse=True)
        passed: list[Entry] = []
        while todo:
            if waits((entry := todo.pop()).event):
                passed.append(entry)
                continue
            self._tally(entry, -1)
            yield entry
            if isinstance(entry.event, OrderTerms):
                todo, passed = todo + passed[::-1], []
        if passed:
            self._waiting[awaited] += passed

    def expire(self, is_old: Callable[[Entry], bool]) -> list[Entry]:
        """Takes out and returns the events that have waited too long. An order's go together, once all are old."""
        over = [awaited for awaited, entries in self._waiting.items() if all(map(is_old, entries))]
        expired = [entry for awaited in over for entry in self._waiting.pop(awaited)]
        for entry in expired:
            self._tally(entry, -1)
        return expired

    def _tally(self, entry: Entry, step: int) -> None:
        self.count += step
        self.size += step * self._sizes[entry.seq]


def _awaited_by(event: Event) -> Awaited:
    return event.identity_of_target if isinstance(event, EventRetracted) else cast(OrderEvent, event).order
