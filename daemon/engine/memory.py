"""Keeps the shops within the memory that the daemon has, by refusing the events that would not fit.

It adds up estimates rather than measuring, for two reasons. Most of an order's memory is needed only once it is
planned, after it has been accepted. And a process seldom gives back what it has freed, so a measure would stay high.
"""

import math
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field

from daemon.contract.events import (
    Entry,
    Event,
    OrderCancelled,
    OrderChanged,
    OrderCreated,
    OrderDelivered,
    OrderEvent,
    OrderTerms,
)
from daemon.contract.faults import Rejection, show
from daemon.engine.clock import CALENDAR
from daemon.shops.protocol import PlanningSize, Shop

#: The bytes in memory for each object, array, further value and character of some JSON, once it has been validated.
OBJECT_SIZE, ARRAY_SIZE, VALUE_SIZE, CHARACTER_SIZE = 1200, 100, 70, 3
#: Reading a message takes so many more bytes for each of its own: several copies, in which one character beyond ASCII
#: may make every other take four bytes.
READING_SIZE, WIDE_READING_SIZE = 2, 12
#: New work may fill this share of the memory. The rest is kept for the reports on that work.
NEW_WORK_SHARE = 0.85
#: The share for the parked events of a shop, and for the changes to one order, so that neither crowds out all else.
SIDE_SHARE = 0.2
#: The share of its planning size that an order still needs between its closing and its being forgotten.
CLOSED_SHARE = 0.2
#: A message that is being read may go past the limit by so many bytes, so that a full daemon can still be told things.
MESSAGE_ALLOWANCE = 10_000_000
_MORE_MEMORY = "give the daemon more memory (max_memory, or the cap on its process)"


def size_in_memory(json: str | bytes) -> int:
    """Returns about how many bytes that JSON takes as an event. It is quick, and errs on the high side."""
    data = json.encode() if isinstance(json, str) else json
    structure = data.count(b"{") * OBJECT_SIZE + data.count(b"[") * ARRAY_SIZE + data.count(b",") * VALUE_SIZE
    return structure + len(data) * CHARACTER_SIZE


class MemoryBudget:
    """The memory that all shops of a daemon share."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self.accounts: dict[str, MemoryAccount] = {}
        #: The bytes that are set aside for the requests which are waiting or being answered.
        self.reserved = 0

    @property
    def used(self) -> int:
        """The bytes that the shops and requests are reckoned to need at their peak."""
        return self.reserved + sum(account.size for account in self.accounts.values())

    def check(self, size: float, share: float, code: str, mend: str) -> None:
        """Raises Rejection unless so many more bytes fit into that share of the limit."""
        if (used := self.used) + size > share * self.limit:
            fault = (
                f"this needs {_megabytes(size)} of memory, and {_megabytes(max(0, share * self.limit - used))} is left"
            )
            raise Rejection(code, f"{fault}; {mend}, or {_MORE_MEMORY}")

    def check_message(self, payload: bytes) -> None:
        """Raises Rejection if there is no room even to read a message."""
        if len(payload) * OBJECT_SIZE < MESSAGE_ALLOWANCE:
            return
        is_narrow = payload.isascii() and b"\\u" not in payload
        size = size_in_memory(payload) + len(payload) * (READING_SIZE if is_narrow else WIDE_READING_SIZE)
        if size > MESSAGE_ALLOWANCE:
            self.check(size - MESSAGE_ALLOWANCE, 1, "too_large", "send it in smaller parts")


@dataclass
class _OrderAccount:
    """What one order needs. It counts with the largest of its versions, since a retraction may bring any back."""

    planning: int = 0
    families: set[str] = field(default_factory=set)
    changes: int = 0
    is_open: bool = False

    @property
    def size(self) -> int:
        return self.planning if self.is_open else int(CLOSED_SHARE * self.planning)


class MemoryAccount:
    """What one shop needs: for the events that it holds, and for planning its orders."""

    def __init__(self, name: str, shop: Shop, budget: MemoryBudget) -> None:
        self._shop, self._budget = shop, budget
        #: By seq, for each event that is live or parked.
        self.event_sizes: dict[int, int] = {}
        self._orders: dict[str, _OrderAccount] = {}
        self._families = Counter[str]()
        self._events_size = self._orders_size = 0
        budget.accounts[name] = self

    @property
    def planning_size(self) -> int:
        """The bytes that planning needs at its peak."""
        return self._orders_size + self._shop.bytes_per_family_pair * len(self._families) ** 2

    @property
    def size(self) -> int:
        """The bytes for its events and for planning."""
        return self._events_size + self.planning_size

    def claim(self, event: Event, size: int) -> None:
        """Raises Rejection unless there is room to apply an event that takes so many bytes more."""
        if event.source == CALENDAR:
            return
        if isinstance(event, OrderDelivered | OrderCancelled) and self._shop.open_work(event.order):
            return  # it makes room
        growth = self._growth([event]) if isinstance(event, OrderEvent) and not event.routine else 0
        if isinstance(event, OrderChanged) and (known := self._orders.get(event.order)):
            self._check_side_share(
                known.changes + size, f"the changes to {show(event.order)}", "send only what changes"
            )
        share = NEW_WORK_SHARE if growth or isinstance(event, OrderCreated) else 1
        self._budget.check(size + growth, share, "shop_full", "report or cancel the orders that are over")

    def claim_correction(self, subject: Entry, revived: Sequence[Entry]) -> None:
        """Raises Rejection unless there is room for a retraction, which may reopen an order or bring back events."""
        entries = [subject, *revived]
        size = sum(size_of(entry.event) for entry in entries if entry.seq not in self.event_sizes)
        if isinstance(subject.event, OrderEvent):
            size += self._growth([entry.event for entry in entries])
        if size:
            self._budget.check(size, 1, "shop_full", "report or cancel the orders that are over")

    def claim_parking(self, size: int, parked: int) -> None:
        """Raises Rejection unless there is room to park an event. `parked` are the bytes that wait already."""
        self._check_side_share(parked + size, "the events that wait for an order or event", "send those orders first")
        self._budget.check(size, NEW_WORK_SHARE, "shop_full", "send its order first")

    def add(self, entry: Entry, size: int | None = None) -> None:
        """Counts an event that is now held, unless it is counted already."""
        if entry.seq not in self.event_sizes:
            self.event_sizes[entry.seq] = size = size_of(entry.event) if size is None else size
            self._events_size += size

    def apply(self, entry: Entry) -> None:
        """Counts an event that has been applied, with what it adds to its order."""
        self.add(entry)
        if isinstance(event := entry.event, OrderTerms):
            planning = self._shop.planning_size(event)
            order = self._orders.setdefault(event.order, _OrderAccount())
            self._set_open(order, False)
            self._orders_size -= order.size
            order.planning = max(order.planning, planning.size)
            order.families |= planning.families
            order.changes += self.event_sizes[entry.seq] if isinstance(event, OrderChanged) else 0
            self._orders_size += order.size
            self._set_open(order, True)

    def reopen(self, event: Event) -> None:
        """Counts the order that an event is about as open, until `recount` knows better."""
        if isinstance(event, OrderEvent) and (order := self._orders.get(event.order)):
            self._set_open(order, True)

    def recount(self, name: str) -> None:
        """Asks the shop whether an order is still open, or still there."""
        if order := self._orders.get(name):
            self._set_open(order, bool(self._shop.open_work(name)))
            if not self._shop.has_order(name):
                self._orders_size -= self._orders.pop(name).size

    def keep_only(self, seqs: Container[int]) -> None:
        """Stops counting all other events."""
        for seq in [seq for seq in self.event_sizes if seq not in seqs]:
            self._events_size -= self.event_sizes.pop(seq)

    def _growth(self, events: list[Event]) -> int:
        """Returns the bytes that planning needs more, if the order that these are about is open after them."""
        assert isinstance(events[0], OrderEvent)
        known = self._orders.get(events[0].order) or _OrderAccount()
        sizes = [self._shop.planning_size(event) for event in events if isinstance(event, OrderTerms)]
        sizes.append(PlanningSize(known.planning, known.families))
        new = {family for size in sizes for family in size.families if family not in self._families}
        pairs = (len(self._families) + len(new)) ** 2 - len(self._families) ** 2
        return max(size.size for size in sizes) - known.size + pairs * self._shop.bytes_per_family_pair

    def _set_open(self, order: _OrderAccount, is_open: bool) -> None:
        if order.is_open != is_open:
            self._orders_size -= order.size
            order.is_open = is_open
            self._orders_size += order.size
            _count(self._families, order.families, 1 if is_open else -1)

    def _check_side_share(self, size: int, what: str, mend: str) -> None:
        if size > (most := SIDE_SHARE * self._budget.limit):
            fault = f"{what} would take more than their {_megabytes(most)} of memory"
            raise Rejection("shop_full", f"{fault}; {mend}, or {_MORE_MEMORY}")


def size_of(event: Event) -> int:
    """Returns about how many bytes an event takes."""
    return size_in_memory(event.model_dump_json(exclude_unset=True))


def _count(counter: Counter[str], names: Iterable[str], step: int) -> None:
    for name in names:
        counter[name] += step
        if not counter[name]:
            del counter[name]


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 10e6 else f"{size / 1e6:.2f} MB"
