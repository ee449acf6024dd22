"""What orders and outages leave to learn from, also once their events are retired."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pydantic import TypeAdapter

from daemon.shops.outages import Downtime
from daemon.shops.protocol import Notes

#: How many of the retired ones are kept.
MOST_ORDERS, MOST_OUTAGES = 200, 1000


class Spell(NamedTuple):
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
    spells: list[Spell]


class PastOutage(NamedTuple):
    machine: str
    start: int
    end: int
    planned: bool

    @classmethod
    def of(cls, down: Downtime, end: int) -> "PastOutage":
        return cls(down.machine, down.start, end, down.planned)


_ORDER, _OUTAGE = TypeAdapter(PastOrder), TypeAdapter(PastOutage)


class Experience:
    """By the seq of the event that each began with."""

    def __init__(self, notes: Mapping[tuple[str, int], str]) -> None:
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


def _oldest(seqs: Iterable[int], kept: int) -> list[int]:
    return sorted(seqs)[:-kept]
