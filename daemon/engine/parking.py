"""Events that wait for their order, or for an operation of it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import cast

from daemon.contract.events import Entry, Event, OrderEvent, OrderTerms


class Parking:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self._by_order: dict[str, list[Entry]] = defaultdict(list)
        self.count = 0
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        self._by_order[cast(OrderEvent, entry.event).order].append(entry)
        self.count += 1

    def release(self, order: str, waits: Callable[[Event], object]) -> Iterator[Entry]:
        """One at a time, as a change that was waiting may bring the operation that a report waits for."""
        todo = sorted(self._by_order.pop(order, ()), key=lambda entry: entry.when, reverse=True)
        passed: list[Entry] = []
        while todo:
            if waits((entry := todo.pop()).event):
                passed.append(entry)
                continue
            self.count -= 1
            yield entry
            if isinstance(entry.event, OrderTerms):
                todo, passed = todo + passed[::-1], []
        if passed:
            self._by_order[order] = passed

    def expire(self, is_old: Callable[[Entry], bool]) -> list[Entry]:
        """An order's events go together, once all are old."""
        orders = [order for order, entries in self._by_order.items() if all(map(is_old, entries))]
        expired = [entry for order in orders for entry in self._by_order.pop(order)]
        self.count -= len(expired)
        return expired
