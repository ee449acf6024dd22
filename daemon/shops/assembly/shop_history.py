"""Keeps what orders and outages leave to learn from, also once their events are retired.

The notes hold these named tuples as JSON arrays, so the order of their fields must stay.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from pydantic import TypeAdapter

from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.progress import FinishBasis
from daemon.shops.outages import Downtime
from daemon.shops.protocol import Notes, StoredNotes

#: The subjects of the notes.
ORDER = "order"
OUTAGE = "outage"
#: No more of the retired orders and outages than these are kept.
MAX_ORDERS = 200
MAX_OUTAGES = 1000


class ObservedRun(NamedTuple):
    """A step whose start and end were both reported, which shows how its real duration compares with the stated one."""

    #: Its station. The machine is None for outside work, which is known by its calendar.
    machine: str | None
    calendar: str | None
    started: int
    ended: int
    #: Its stated duration there, in seconds of working time.
    mean: float
    sd: float


class PastOrder(NamedTuple):
    """A record of what one order shows about the shop's demand and durations."""

    arrived: int
    #: The due date that it came with, whatever became of that.
    due: int
    #: Its stated work by machine, with each step shared evenly among its machines. It is empty if it was cancelled.
    work: dict[str, float]
    runs: list[ObservedRun]

    @classmethod
    def of(cls, history: AssemblyOrderHistory) -> "PastOrder":
        """Returns what there is to learn from an order so far."""
        order = history.order
        layout = history.layout
        work: dict[str, float] = defaultdict(float)
        if not order.is_cancelled:
            for step in order.steps.values():
                for mode in step.modes:
                    machine = layout.stations[mode.machine].machine
                    if machine:
                        work[machine] += mode.mean / len(step.modes)
        _, first_terms = history.versions[0]
        return cls(int(history.created.at), first_terms.due, dict(work), list(_observed_runs(order, layout)))


def _observed_runs(order: Order, layout: AssemblyLayout) -> Iterator[ObservedRun]:
    """Yields the steps that stayed on one station, without a pause, from their reported start to their reported end."""
    for name, progress in order.progress.items():
        runs = progress.runs
        finish = progress.finish
        if not (runs and finish and runs[0].start_reported and runs[0].station is not None):
            continue
        end_reported = finish.basis in (FinishBasis.COMPLETION, FinishBasis.LAST_PIECE) and finish.at == runs[-1].end
        unbroken = all(run.end == later.start and run.station == later.station for run, later in pairwise(runs))
        if end_reported and unbroken and runs[0].start < finish.at:
            station = layout.stations[runs[0].station]
            for mode in order.steps[name].on_station(runs[0].station).modes:
                if mode.mean:
                    yield ObservedRun(station.machine, station.calendar, runs[0].start, finish.at, mode.mean, mode.sd)


class PastOutage(NamedTuple):
    """A record of the time that one machine was down. If that was not `planned`, it was a breakdown."""

    machine: str
    start: int
    end: int
    planned: bool

    @classmethod
    def of(cls, down: Downtime, end: int) -> "PastOutage":
        """Returns the record of an outage up to `end`, which stands in for its own if it is not over."""
        return cls(down.machine, down.start, end, down.planned)


_ORDER_JSON = TypeAdapter(PastOrder)
_OUTAGE_JSON = TypeAdapter(PastOutage)


class ShopHistory:
    """A store of the latest retired `orders` and `outages`, each by the seq of the event that it began with."""

    def __init__(self, notes: StoredNotes) -> None:
        self.orders: dict[int, PastOrder] = {}
        self.outages: dict[int, PastOutage] = {}
        for (subject, seq), text in notes.items():
            if subject == ORDER:
                self.orders[seq] = _ORDER_JSON.validate_json(text)
            elif subject == OUTAGE:
                self.outages[seq] = _OUTAGE_JSON.validate_json(text)

    def add(self, orders: Mapping[int, PastOrder], outages: Mapping[int, PastOutage]) -> Notes:
        """Adds those records, drops the oldest beyond the limits, and returns the changes to the notes."""
        self.orders |= orders
        self.outages |= outages
        notes: Notes = {(ORDER, seq): _ORDER_JSON.dump_json(order).decode() for seq, order in orders.items()}
        notes |= {(OUTAGE, seq): _OUTAGE_JSON.dump_json(outage).decode() for seq, outage in outages.items()}
        for seq in _all_but_latest(self.orders, MAX_ORDERS):
            del self.orders[seq]
            notes[ORDER, seq] = None
        for seq in _all_but_latest(self.outages, MAX_OUTAGES):
            del self.outages[seq]
            notes[OUTAGE, seq] = None
        return notes

    def drop(self, seqs: Collection[int]) -> Notes:
        """Drops the orders and outages that began with those events, and returns the changes to the notes."""
        notes: Notes = {}
        for seq in seqs:
            if self.orders.pop(seq, None):
                notes[ORDER, seq] = None
            if self.outages.pop(seq, None):
                notes[OUTAGE, seq] = None
        return notes


def _all_but_latest(seqs: Iterable[int], count: int) -> list[int]:
    return sorted(seqs)[:-count]
