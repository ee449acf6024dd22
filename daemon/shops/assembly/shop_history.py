"""What orders and outages leave to learn from, also once their events are retired."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from pydantic import TypeAdapter

from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.progress import Basis
from daemon.shops.outages import Downtime
from daemon.shops.protocol import Notes, StoredNotes

#: How many of the retired ones are kept.
MOST_ORDERS, MOST_OUTAGES = 200, 1000


class ObservedRun(NamedTuple):
    """An operation whose start and end were both reported."""

    #: Or else the calendar of outside work.
    machine: str | None
    calendar: str | None
    started: int
    ended: int
    mean: float
    sd: float


class PastOrder(NamedTuple):
    came: int
    due: int
    #: By machine: the stated work, shared evenly among those that can do it.
    work: dict[str, float]
    runs: list[ObservedRun]

    @classmethod
    def of(cls, history: AssemblyOrderHistory) -> "PastOrder":
        """Returns what there is to learn from an order so far."""
        order, layout, work = history.order, history.layout, defaultdict[str, float](float)
        for step in () if order.closure and order.closure.status == "cancelled" else order.steps.values():
            for station, mean, _ in step.modes:
                if machine := layout.stations[station].machine:
                    work[machine] += mean / len(step.modes)
        first_terms = history.versions[0][1]
        return cls(int(history.created.at), first_terms.due, dict(work), list(_spells(order, layout)))


def _spells(order: Order, layout: AssemblyLayout) -> Iterator[ObservedRun]:
    """Only work that stayed on one station from its reported start to its reported end shows how long it takes."""
    for name, progress in order.progress.items():
        runs, finish = progress.runs, progress.finish
        if not (runs and finish and runs[0].start_reported and runs[0].station is not None):
            continue
        reported = finish.basis in (Basis.COMPLETION, Basis.LAST_PIECE) and runs[0].start < finish.at == runs[-1].end
        unbroken = all(run.end == after.start and run.station == after.station for run, after in pairwise(runs))
        for _, mean, sd in order.steps[name].on_station(runs[0].station).modes if reported and unbroken else ():
            if mean:
                yield ObservedRun(*layout.stations[runs[0].station], runs[0].start, finish.at, mean, sd)


class PastOutage(NamedTuple):
    machine: str
    start: int
    end: int
    planned: bool

    @classmethod
    def of(cls, down: Downtime, end: int) -> "PastOutage":
        return cls(down.machine, down.start, end, down.planned)


_ORDER, _OUTAGE = TypeAdapter(PastOrder), TypeAdapter(PastOutage)


class ShopHistory:
    """By the seq of the event that each began with."""

    def __init__(self, notes: StoredNotes) -> None:
        self.orders = {seq: _ORDER.validate_json(text) for (on, seq), text in notes.items() if on == "order"}
        self.outages = {seq: _OUTAGE.validate_json(text) for (on, seq), text in notes.items() if on == "outage"}

    def add(self, orders: Mapping[int, PastOrder], outages: Mapping[int, PastOutage]) -> Notes:
        self.orders |= orders
        self.outages |= outages
        notes: Notes = {("order", seq): _ORDER.dump_json(past).decode() for seq, past in orders.items()}
        notes |= {("outage", seq): _OUTAGE.dump_json(past).decode() for seq, past in outages.items()}
        for seq in _oldest(self.orders, MOST_ORDERS):
            del self.orders[seq]
            notes["order", seq] = None
        for seq in _oldest(self.outages, MOST_OUTAGES):
            del self.outages[seq]
            notes["outage", seq] = None
        return notes

    def drop(self, seqs: Collection[int]) -> Notes:
        """Forgets the orders and outages that began with those events, and returns the notes to strike out."""
        notes: Notes = {("order", seq): None for seq in seqs if self.orders.pop(seq, None)}
        return notes | {("outage", seq): None for seq in seqs if self.outages.pop(seq, None)}


def _oldest(seqs: Iterable[int], kept: int) -> list[int]:
    return sorted(seqs)[:-kept]
