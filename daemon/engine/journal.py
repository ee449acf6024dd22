"""What the engine needs of its store."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, Protocol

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


class Recorded(NamedTuple):
    """An event as the journal has it, with what has become of it."""

    seq: int
    at: float
    body: str
    state: Literal["applied", "parked", "retired"]
    #: The seq of the event that it names, if it is a retraction that has found that.
    retracts: int | None
    #: The seq of the retraction that is in force against it, if there is one. It then counts as retired.
    retracted_by: int | None

    def entry(self, kind: str) -> Entry:
        """Returns the event, read as one of that kind of shop."""
        return entries(kind, [self[:3]])[0]


class StoredState(NamedTuple):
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
    def recall(self, shop: str, kind: str) -> StoredState: ...

    def history_reader(self, shop: str, kind: str) -> Callable[[], list[StoredEvent]]:
        """Returns a function that reads the latest events about orders and machines, retired or not, oldest first.

        That takes a while, so any thread may call it. It sees what has been committed by then.
        """

    def find(self, shop: str, source: str, identity: str) -> Recorded | None:
        """Returns the event with that identity."""

    def find_by_seq(self, shop: str, seq: int) -> Recorded | None:
        """Returns the event at that place in the journal."""

    def sources_with(self, shop: str, identity: str) -> list[str]:
        """Returns the sources that have an event with that id. An empty one stands for none."""

    def retractions_of(self, seq: int) -> list[int]:
        """Returns the seqs of the retractions that name an event, and have not been retracted themselves."""

    def retired_with(self, shop: str, seq: int, field: Literal["order", "machine"], name: str) -> list[StoredEvent]:
        """Returns the events about an order that were retired with that one, or those about a machine since then."""

    def next_seq(self) -> int:
        """Returns the seq that the next event will get."""

    def append(self, shop: str, source: str, identity: str | None, at: float, body: str, parked: bool) -> int:
        """Returns the event's seq."""

    def set_state(self, seqs: Iterable[int], state: Literal["applied", "parked"]) -> None:
        """These count, or wait, from now on, even if they had been retired or retracted."""

    def set_target(self, retraction: int, target: int) -> None:
        """Records which event a retraction names."""

    def set_retracted(self, seq: int, by: int, now: float) -> None:
        """Retires an event because of a retraction."""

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
