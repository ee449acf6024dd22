"""What the engine needs of its store."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from daemon.contract.events import Entry
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Plan, Promise, Receipt
from daemon.contract.text import parse_json
from daemon.shops.protocol import Notes

#: Its seq, its time and its JSON.
StoredEvent = tuple[int, float, str]


def entries(kind: str, rows: Iterable[StoredEvent]) -> list[Entry]:
    bodies = ((seq, at, parse_json(body)) for seq, at, body in rows)
    return [Entry(seq, at, KINDS[kind].events[body["type"]].model_validate(body)) for seq, at, body in bodies]


class Memory(NamedTuple):
    """All that a shop starts from."""

    #: How far its time has run. None if it has yet to begin.
    clock: float | None
    #: The accepted events that still matter, in the order in which they were applied.
    applied: list[Entry]
    parked: list[Entry]
    #: The last event that was accepted, whether or not it still matters.
    seq: int
    #: The latest `at` among the events that the journal has dropped, or 0.
    pruned: float
    #: The next plan's is above this.
    version: int
    plan: Plan | None
    settled: Plan | None
    promises: list[Promise]
    #: The machines that have a dispatch list out.
    dispatched: list[str]
    notes: dict[tuple[str, int], str]


class Journal(Protocol):
    def recall(self, shop: str, kind: str) -> Memory: ...

    def history(self, shop: str, kind: str) -> list[StoredEvent]:
        """The latest events about orders and machines, retired or not, oldest first."""

    def find(self, shop: str, source: str, identity: str) -> tuple[int, str] | None:
        """The seq and body of the event with that identity."""

    def append(self, shop: str, source: str, identity: str | None, at: float, body: str, parked: bool) -> int:
        """Returns the event's seq."""

    def unpark(self, seq: int) -> None: ...

    def discard(self, seq: int) -> None:
        """For a parked event that is rejected after all, which frees its id."""

    def retire(self, seqs: Iterable[int], now: int) -> None:
        """These no longer bear on the shop's state, so a start need not read them."""

    def prune(self, shop: str, before: float) -> float | None:
        """Drops the events that were retired before then. If there were any, returns what is now `pruned`."""

    def reject(self, shop: str, at: float | None, receipt: Receipt, text: str, kept: int) -> None:
        """Keeps what was rejected, and the `kept` latest only."""

    def note(self, shop: str, notes: Notes) -> None: ...

    def set_clock(self, shop: str, clock: float) -> None: ...
