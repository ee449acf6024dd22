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
from daemon.engine.clock import CALENDAR_SOURCE
from daemon.shops.protocol import PlanningSize, Shop

# Once it has been validated, JSON takes about this many bytes for each object, array, further value and character.
BYTES_PER_OBJECT = 1200
BYTES_PER_ARRAY = 100
BYTES_PER_VALUE = 70
BYTES_PER_CHARACTER = 3
#: Parsing an ASCII message takes this many more bytes for each of its own, since it is copied several times.
ASCII_PARSING_FACTOR = 2
#: This replaces that factor if any character is beyond ASCII, as that may make every other one take four bytes.
UNICODE_PARSING_FACTOR = 12
#: New work may fill this share of the memory. The rest is kept for the reports on that work.
NEW_WORK_SHARE = 0.85
#: A shop's parked events may take this share, and so may the changes to one order, so neither crowds out all else.
SUBLIMIT_SHARE = 0.2
#: An order still needs this share of its planning size from when it is closed until it is retired.
CLOSED_ORDER_SHARE = 0.2
#: A message that is being parsed may exceed the limit by this many bytes, so that a full daemon can still get events.
MESSAGE_ALLOWANCE = 10_000_000
_MORE_MEMORY = "give the daemon more memory (max_memory, or the cap on its process)"
_CLOSE_ORDERS = "report or cancel the orders that are over"


def size_in_memory(json: str | bytes) -> int:
    """Returns about how many bytes that JSON takes as an event. It is quick, and errs on the high side."""
    data = json.encode() if isinstance(json, str) else json
    return (
        data.count(b"{") * BYTES_PER_OBJECT
        + data.count(b"[") * BYTES_PER_ARRAY
        + data.count(b",") * BYTES_PER_VALUE
        + len(data) * BYTES_PER_CHARACTER
    )


def event_size(event: Event) -> int:
    """Returns about how many bytes an event takes."""
    return size_in_memory(event.model_dump_json(exclude_unset=True))


class MemoryBudget:
    """The memory that all shops of a daemon share."""

    def __init__(self, limit: float = math.inf) -> None:
        """Allows `limit` bytes in all."""
        self.limit = limit
        #: The account of each shop, by its name.
        self.accounts: dict[str, MemoryAccount] = {}
        #: The bytes that are set aside for the requests which are waiting or being answered.
        self.reserved = 0

    @property
    def used(self) -> int:
        """The bytes that the shops and requests are estimated to need at their peak."""
        return self.reserved + sum(account.size for account in self.accounts.values())

    def check(self, size: float, share: float, code: str, remedy: str) -> None:
        """Raises a Rejection with that code and remedy, unless `size` more bytes fit into that share of the limit."""
        used = self.used
        if used + size > share * self.limit:
            left = max(0, share * self.limit - used)
            fault = f"this needs {_megabytes(size)} of memory, and {_megabytes(left)} is left"
            raise Rejection(code, f"{fault}; {remedy}, or {_MORE_MEMORY}")

    def check_message(self, payload: bytes) -> None:
        """Raises Rejection if there is no room even to parse a message."""
        if len(payload) * BYTES_PER_OBJECT < MESSAGE_ALLOWANCE:
            return  # it is too short to matter, whatever it holds
        is_ascii = payload.isascii() and b"\\u" not in payload
        parsing_factor = ASCII_PARSING_FACTOR if is_ascii else UNICODE_PARSING_FACTOR
        size = size_in_memory(payload) + len(payload) * parsing_factor
        if size > MESSAGE_ALLOWANCE:
            self.check(size - MESSAGE_ALLOWANCE, share=1, code="too_large", remedy="send it in smaller parts")


@dataclass
class _OrderAccount:
    """The memory that one order needs. It counts with its largest version, since a retraction may bring any back."""

    planning_size: int = 0
    #: The changeover families that any of its versions names.
    families: set[str] = field(default_factory=set)
    #: The bytes of its `order.changed` events.
    changes_size: int = 0
    is_open: bool = False

    @property
    def size(self) -> int:
        """The bytes that it adds to the shop's planning size at present."""
        return self.planning_size if self.is_open else int(CLOSED_ORDER_SHARE * self.planning_size)


class MemoryAccount:
    """An estimate of the memory that one shop needs for the events that it holds, and for planning its orders."""

    def __init__(self, name: str, shop: Shop, budget: MemoryBudget) -> None:
        """Opens an empty account in `budget`, in place of any other for the shop of that name."""
        self._shop = shop
        self._budget = budget
        #: The bytes of each event that is applied or parked, by seq.
        self.event_sizes: dict[int, int] = {}
        self._orders: dict[str, _OrderAccount] = {}
        #: The number of open orders that name each changeover family.
        self._families = Counter[str]()
        self._events_size = 0
        self._orders_size = 0
        budget.accounts[name] = self

    @property
    def planning_size(self) -> int:
        """The bytes that planning needs at its peak."""
        return self._orders_size + self._shop.bytes_per_family_pair * len(self._families) ** 2

    @property
    def size(self) -> int:
        """The bytes for the shop's events and for planning."""
        return self._events_size + self.planning_size

    def check_event(self, event: Event, size: int) -> None:
        """Raises Rejection unless there is room to apply an event that itself takes `size` more bytes."""
        if event.source == CALENDAR_SOURCE:
            return
        if isinstance(event, OrderDelivered | OrderCancelled) and self._shop.open_work(event.order):
            return  # it makes room
        growth = self._planning_growth([event]) if isinstance(event, OrderEvent) and not event.routine else 0
        if isinstance(event, OrderChanged) and event.order in self._orders:
            changes_size = self._orders[event.order].changes_size + size
            self._check_sublimit(changes_size, f"the changes to {show(event.order)}", "send only what changes")
        share = NEW_WORK_SHARE if growth or isinstance(event, OrderCreated) else 1
        self._budget.check(size + growth, share, "shop_full", _CLOSE_ORDERS)

    def check_retraction(self, subject: Entry, revived: Sequence[Entry]) -> None:
        """Raises Rejection unless there is room for a retraction, which may reopen an order or bring back events.

        `subject` is the event that it withdraws or restores, and `revived` are the retired events that come back.
        """
        entries = [subject, *revived]
        size = sum(event_size(entry.event) for entry in entries if entry.seq not in self.event_sizes)
        if isinstance(subject.event, OrderEvent):
            size += self._planning_growth([entry.event for entry in entries])
        if size:
            self._budget.check(size, share=1, code="shop_full", remedy=_CLOSE_ORDERS)

    def check_parking(self, size: int, parked_size: int) -> None:
        """Raises Rejection unless there is room to park `size` bytes beside the `parked_size` that wait already."""
        self._check_sublimit(
            parked_size + size, "the events that wait for an order or event", "send those orders first"
        )
        self._budget.check(size, NEW_WORK_SHARE, "shop_full", "send its order first")

    def add(self, entry: Entry, size: int | None = None) -> None:
        """Counts an event's own bytes, unless they are counted already. Without a `size`, it works that out."""
        if entry.seq not in self.event_sizes:
            if size is None:
                size = event_size(entry.event)
            self.event_sizes[entry.seq] = size
            self._events_size += size

    def add_applied(self, entry: Entry) -> None:
        """Counts an event that has been applied, with what it adds to the planning of its order."""
        self.add(entry)
        event = entry.event
        if not isinstance(event, OrderTerms):
            return
        planning = self._shop.planning_size(event)
        order = self._orders.setdefault(event.order, _OrderAccount())
        # The order is taken out of the totals while its size and families change.
        self._set_open(order, False)
        self._orders_size -= order.size
        order.planning_size = max(order.planning_size, planning.size)
        order.families |= planning.families
        if isinstance(event, OrderChanged):
            order.changes_size += self.event_sizes[entry.seq]
        self._orders_size += order.size
        self._set_open(order, True)

    def reopen(self, event: Event) -> None:
        """Counts the order that an event is about as open, until `recount` knows better."""
        if isinstance(event, OrderEvent) and event.order in self._orders:
            self._set_open(self._orders[event.order], True)

    def recount(self, name: str) -> None:
        """Asks the shop whether an order is open, closed or gone, and counts it accordingly."""
        if name in self._orders:
            self._set_open(self._orders[name], bool(self._shop.open_work(name)))
            if not self._shop.has_order(name):
                self._orders_size -= self._orders.pop(name).size

    def keep_only(self, seqs: Container[int]) -> None:
        """Stops counting every event whose seq is not among those."""
        for seq in [seq for seq in self.event_sizes if seq not in seqs]:
            self._events_size -= self.event_sizes.pop(seq)

    def _planning_growth(self, events: list[Event]) -> int:
        """Returns how many more bytes planning needs, if the order that these events are about is open after them."""
        assert isinstance(events[0], OrderEvent)
        order = self._orders.get(events[0].order) or _OrderAccount()
        versions = [self._shop.planning_size(event) for event in events if isinstance(event, OrderTerms)]
        versions.append(PlanningSize(order.planning_size, order.families))
        new_families = {family for version in versions for family in version.families if family not in self._families}
        new_pairs = (len(self._families) + len(new_families)) ** 2 - len(self._families) ** 2
        return max(version.size for version in versions) - order.size + new_pairs * self._shop.bytes_per_family_pair

    def _set_open(self, order: _OrderAccount, is_open: bool) -> None:
        if order.is_open != is_open:
            self._orders_size -= order.size
            order.is_open = is_open
            self._orders_size += order.size
            _adjust_counts(self._families, order.families, 1 if is_open else -1)

    def _check_sublimit(self, size: int, what: str, remedy: str) -> None:
        sublimit = SUBLIMIT_SHARE * self._budget.limit
        if size > sublimit:
            fault = f"{what} would take more than their {_megabytes(sublimit)} of memory"
            raise Rejection("shop_full", f"{fault}; {remedy}, or {_MORE_MEMORY}")


def _adjust_counts(counter: Counter[str], names: Iterable[str], step: int) -> None:
    """Adds `step` to the count of each name, and drops the names that reach 0."""
    for name in names:
        counter[name] += step
        if not counter[name]:
            del counter[name]


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 10e6 else f"{size / 1e6:.2f} MB"
