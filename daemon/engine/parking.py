"""Holds the events that have to wait for their order, for an operation of it, or for the event that they retract."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import cast

from daemon.contract.events import Entry, Event, EventRetracted, OrderEvent, OrderTerms

#: A parked event waits either for an order, given by its id, or for an event, given by its source and id.
Awaited = str | tuple[str, str]


class ParkedEvents:
    """The parked events of one shop, by what they wait for."""

    def __init__(self, entries: Iterable[Entry], sizes: Mapping[int, int]) -> None:
        """Parks `entries`. `sizes` must be a live view of the bytes of every event that is parked, by its seq."""
        self._sizes = sizes
        self._waiting: dict[Awaited, list[Entry]] = defaultdict(list)
        self.count = 0
        #: The bytes that the parked events take.
        self.size = 0
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        """Parks an event."""
        self._waiting[_awaited_by(entry.event)].append(entry)
        self._adjust_totals(entry, 1)

    def remove(self, entry: Entry) -> None:
        """Takes out an event that has been retracted while it waited."""
        awaited = _awaited_by(entry.event)
        self._waiting[awaited] = [other for other in self._waiting[awaited] if other.seq != entry.seq]
        self._adjust_totals(entry, -1)

    def has_any_for(self, awaited: Awaited) -> bool:
        """Says whether any event waits for that order or event."""
        return bool(self._waiting.get(awaited))

    def release(self, awaited: Awaited, must_wait: Callable[[Event], object]) -> Iterator[Entry]:
        """Takes out and yields the events that wait for `awaited`, earliest first, except those that `must_wait`.

        The caller has to apply each before it asks for the next, as a change to the order may bring the operation that
        a report waits for. After such a change, the events that were passed over are tried again.
        """
        stack = sorted(self._waiting.pop(awaited, ()), key=lambda entry: entry.when, reverse=True)
        passed_over: list[Entry] = []
        while stack:
            entry = stack.pop()
            if must_wait(entry.event):
                passed_over.append(entry)
                continue
            self._adjust_totals(entry, -1)
            yield entry
            if isinstance(entry.event, OrderTerms):
                stack += reversed(passed_over)
                passed_over = []
        if passed_over:
            self._waiting[awaited] += passed_over

    def expire(self, is_old: Callable[[Entry], bool]) -> list[Entry]:
        """Takes out and returns the events that have waited too long. An order's go together, once all are old."""
        given_up = [awaited for awaited, entries in self._waiting.items() if all(map(is_old, entries))]
        expired = [entry for awaited in given_up for entry in self._waiting.pop(awaited)]
        for entry in expired:
            self._adjust_totals(entry, -1)
        return expired

    def _adjust_totals(self, entry: Entry, sign: int) -> None:
        self.count += sign
        self.size += sign * self._sizes[entry.seq]


def _awaited_by(event: Event) -> Awaited:
    return event.identity_of_target if isinstance(event, EventRetracted) else cast(OrderEvent, event).order
