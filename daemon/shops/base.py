"""What every kind of shop does alike with its orders, outages and working time."""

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
from daemon.shops.protocol import Notes, RetentionCutoff, StoredNotes
from daemon.shops.working_time import WorkingTime

#: How many copies of a plan may be in memory at once, as JSON on its way to the store, the broker and readers.
PLAN_COPIES = 12
#: How often an order's name or that of one of its parts may occur in its promise, with the reasons and alerts.
MENTIONS = 6


def size_of_names(order: str, parts: Sequence[str]) -> int:
    """Returns the bytes that the names of an order and of its operations or items add to planning it."""
    own, lengths = len(order.encode()), [len(part.encode()) for part in parts]
    return PLAN_COPIES * (own * len(parts) + sum(lengths) + MENTIONS * (own + max(lengths, default=0)))


class BaseShop(Generic[History]):
    """Implements the part of `Shop` that concerns the events which all kinds of shop have. The protocol explains it."""

    bytes_per_family_pair = 0

    def __init__(
        self,
        settings: ShopSettings,
        notes: StoredNotes,
        orders: OrderBook[History],
        group_sizes: Mapping[str, int] | None = None,
    ) -> None:
        self.orders = orders
        self.outages = Outages(group_sizes)
        self.working_time = WorkingTime(settings, notes)
        self._zone = settings.timezone

    def missing(self, event: Event) -> Rejection | None:
        return self.orders.missing(event)

    def has_order(self, order: str) -> bool:
        return order in self.orders

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        if isinstance(entry.event, ShiftAdded):
            return self.working_time.admit(entry.event, entry.at, self.outages.downtimes())
        return self.orders.admit(entry, settled) + self.outages.warnings(entry, self._zone)

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        if not isinstance(event := subject.event, OrderEvent):
            return []
        known = self.orders.get(event.order)
        if known and (revived or (restores and isinstance(event, OrderCreated))):
            fault = f"event: that is about an earlier order {event.order}, and there is a new one with that id now"
            raise Rejection("order_exists", f"{fault}; create the earlier one again under another id")
        entries = [*(known.entries if known else revived), *[subject] * restores]
        history = self.orders.folded([entry for entry in entries if restores or entry.seq != subject.seq])
        for misfit in self.misfits_of(history) if history else ():
            raise Rejection("invalid_event", f"event: after that, {misfit}; add it to the config again first")
        if history and not restores and (other := self.still_in_effect(subject, history)):
            return [f"event: another report says that {other.event.tell()}; to undo that too, {other.how_to_retract}"]
        return []

    def still_in_effect(self, report: Entry, history: History) -> Entry | None:
        """Returns another event that keeps closed, done or held what a report that is being retracted did."""
        if isinstance(report.event, OrderHeld):
            return history.hold and history.hold.entry
        return history.closing if isinstance(report.event, OrderDelivered | OrderCancelled) else None

    def misfits(self, settled: Plan | None) -> list[str]:
        return [misfit for history in self.orders.values() for misfit in self.misfits_of(history)]

    def misfits_of(self, history: History) -> Iterator[str]:
        """Yields the open work of one order that the config has no place for."""
        raise NotImplementedError

    def apply(self, entry: Entry) -> None:
        self.orders.apply(entry)
        self.outages.apply(entry)
        if isinstance(entry.event, ShiftAdded):
            self.working_time = self.working_time.with_shift(entry)

    def withdraw(self, entry: Entry) -> list[Entry]:
        self.outages.withdraw(entry)
        if isinstance(entry.event, ShiftAdded):
            self.working_time = self.working_time.without_shifts([entry.seq])
        return self.orders.withdraw(entry, self.missing)

    def unlearn(self, seqs: Collection[int]) -> None:
        """A shop that keeps no notes has nothing to drop."""

    def forget_outages_and_shifts(self, cutoff: RetentionCutoff) -> list[int]:
        """Drops the outages and added shifts that lie in that past, and returns the seqs of their events."""
        shifts = self.working_time.shifts_over(cutoff)
        self.working_time = self.working_time.without_shifts(shifts)
        return shifts + self.outages.forget(cutoff)

    def take_notes(self) -> Notes:
        return {}

    def assumptions(self) -> StoredNotes:
        return {}

    def left_behind(self, removed: Collection[str], renamed: bool, now: int) -> list[str]:
        mend = "if it has a new name, send machine.up for it before the change and machine.down for that name after it"
        return [
            f"{down.machine} has left the config, but is down {down.in_words(self._zone)}; keep it for now or, {mend}"
            for down in self.outages.downtimes()
            if renamed and down.machine in removed and down.end > max(now, down.start)
        ]
