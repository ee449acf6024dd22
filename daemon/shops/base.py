"""Implements what every kind of shop does alike with its orders, outages and working time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Generic

from daemon.contract.events import (
    Entry,
    Event,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderEvent,
    OrderHeld,
    ShiftAdded,
)
from daemon.contract.faults import Rejection
from daemon.contract.messages import Plan
from daemon.contract.settings import ShopSettings
from daemon.shops.orders import History, OrderBook
from daemon.shops.outages import Outages
from daemon.shops.protocol import Notes, StoredNotes
from daemon.shops.retention import RetentionCutoff
from daemon.shops.working_time import WorkingTime

#: This many copies of a plan may be in memory at once, as JSON on its way to the store, the broker and readers.
PLAN_COPIES = 12
#: An order's name, or that of one of its parts, may occur this often in its promise, with the reasons and alerts.
MENTIONS_PER_PROMISE = 6


def size_of_names(order: str, parts: Sequence[str]) -> int:
    """Returns the bytes that the names of an order and of its operations or items add to planning it."""
    order_size = len(order.encode())
    part_sizes = [len(part.encode()) for part in parts]
    in_rows = order_size * len(parts) + sum(part_sizes)
    in_promise = MENTIONS_PER_PROMISE * (order_size + max(part_sizes, default=0))
    return PLAN_COPIES * (in_rows + in_promise)


class BaseShop(Generic[History]):
    """A base class for the part of `Shop` that concerns the events which all kinds of shop have."""

    bytes_per_family_pair = 0

    def __init__(
        self,
        settings: ShopSettings,
        notes: StoredNotes,
        orders: OrderBook[History],
        group_sizes: Mapping[str, int] | None = None,
    ) -> None:
        """Opens the shop with an empty book of `orders`, and the earlier calendars that its `notes` have.

        `group_sizes` has the number of machines in each group, for a shop whose machines have no names of their own.
        """
        self.orders = orders
        self.outages = Outages(group_sizes)
        self.working_time = WorkingTime(settings, notes)
        self._zone = settings.timezone

    def missing(self, event: Event) -> Rejection | None:
        """Returns the rejection for an event about an order that is not in the book, and None for any other."""
        return self.orders.missing(event)

    def has_order(self, order: str) -> bool:
        """Returns whether the book has that order, open or closed."""
        return order in self.orders

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Checks an event against the working time, its order and the outages. Raises Rejection or returns warnings."""
        if isinstance(entry.event, ShiftAdded):
            return self.working_time.admit(entry.event, entry.at, self.outages.downtimes())
        return self.orders.admit(entry, settled) + self.outages.warnings(entry, self._zone)

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        """Checks the retraction or restoration of an order's event by trying it on a copy of the order.

        It raises Rejection if a new order has taken the id, or the order would need something that the config lacks. It
        returns a warning if another event keeps up the effect of the one that is retracted.
        """
        event = subject.event
        if not isinstance(event, OrderEvent):
            return []
        known = self.orders.get(event.order)
        if known and (revived or (restores and isinstance(event, OrderCreated))):
            fault = f"event: that is about an earlier order {event.order}, and there is a new one with that id now"
            raise Rejection("order_exists", f"{fault}; create the earlier one again under another id")
        entries = known.entries if known else revived
        entries = [*entries, subject] if restores else [entry for entry in entries if entry.seq != subject.seq]
        history = self.orders.history_from(entries)
        if history is None:
            return []
        for misfit in self.config_conflicts_of(history):
            raise Rejection("invalid_event", f"event: after that, {misfit}; add it to the config again first")
        other = None if restores else self.still_in_effect(subject, history)
        if other:
            return [f"event: another report says that {other.event.tell()}; to undo that too, {other.how_to_retract}"]
        return []

    def still_in_effect(self, report: Entry, history: History) -> Entry | None:
        """Returns another event that keeps the order held or closed, as a `report` that is being retracted did.

        `history` is the order without that report.
        """
        if isinstance(report.event, OrderHeld):
            return history.hold and history.hold.entry
        return history.closing if isinstance(report.event, OrderDelivered | OrderCancelled) else None

    def config_conflicts(self, settled: Plan | None) -> list[str]:
        """Returns what `config_conflicts_of` finds in all the orders."""
        return [misfit for history in self.orders.values() for misfit in self.config_conflicts_of(history)]

    def config_conflicts_of(self, history: History) -> Iterator[str]:
        """Yields a sentence for each piece of an order's open work that the config cannot do. Subclasses define it."""
        raise NotImplementedError

    def apply(self, entry: Entry) -> None:
        """Hands an event to the orders, the outages and the working time."""
        self.orders.apply(entry)
        self.outages.apply(entry)
        if isinstance(entry.event, ShiftAdded):
            self.working_time = self.working_time.with_shift(entry)

    def withdraw(self, entry: Entry) -> list[Entry]:
        """Takes an event out of the outages, the working time or its order. Returns the events that go with it."""
        self.outages.withdraw(entry)
        if isinstance(entry.event, ShiftAdded):
            self.working_time = self.working_time.without_shifts([entry.seq])
        return self.orders.withdraw(entry, self.missing)

    def unlearn(self, seqs: Collection[int]) -> None:
        """Does nothing, since a shop that keeps no notes has nothing to drop."""

    def forget_outages_and_shifts(self, cutoff: RetentionCutoff) -> list[int]:
        """Drops the outages and added shifts that were over before the cutoff, and returns the seqs of their events."""
        shifts = self.working_time.expired_shifts(cutoff)
        self.working_time = self.working_time.without_shifts(shifts)
        return shifts + self.outages.forget(cutoff)

    def take_notes(self) -> Notes:
        """Returns no changes. A shop that keeps notes overrides this."""
        return {}

    def assumptions(self) -> StoredNotes:
        """Returns no notes. A shop whose state depends on more than its events overrides this."""
        return {}

    def removal_conflicts(self, removed: Collection[str], renamed: bool, now: int) -> list[str]:
        """Returns a sentence for each outage that is not over, of a removed machine that may only have a new name."""
        if not renamed:
            return []
        remedy = (
            "keep it for now or, if it has a new name, send machine.up for it before the change and machine.down for "
            "that name after it"
        )
        return [
            f"{down.machine} has left the config, but is down {down.in_words(self._zone)}; {remedy}"
            for down in self.outages.downtimes()
            if down.machine in removed and down.end > max(now, down.start)
        ]
