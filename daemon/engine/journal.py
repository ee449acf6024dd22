"""Defines what the engine needs of its store: the `Journal` protocol, and the records that pass through it."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, Protocol

from daemon.contract.events import Entry
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Plan, Promise, Receipt
from daemon.contract.text import parse_json
from daemon.shops.protocol import Notes

#: A stored event is its seq, its time and its JSON.
StoredEvent = tuple[int, float, str]


def entries(kind: str, rows: Iterable[StoredEvent]) -> list[Entry]:
    """Parses stored events with the models of that kind of shop."""
    models = KINDS[kind].events
    parsed = []
    for seq, at, body in rows:
        fields = parse_json(body)
        parsed.append(Entry(seq, at, models[fields["type"]].model_validate(fields)))
    return parsed


class Recorded(NamedTuple):
    """A row of the journal: an event as JSON, with what has become of it."""

    seq: int
    at: float
    body: str
    state: Literal["applied", "parked", "retired"]
    #: The seq of the event that it names, if it is a retraction that has found that.
    retracts: int | None
    #: The seq of the retraction that is in force against it, if there is one. It then counts as retired.
    retracted_by: int | None

    def entry(self, kind: str) -> Entry:
        """Returns the event, parsed as one of that kind of shop."""
        return entries(kind, [(self.seq, self.at, self.body)])[0]


class StoredState(NamedTuple):
    """All that the store holds of a shop, and that its engine starts from."""

    #: The shop's time, or None if it has never been told one.
    clock: float | None
    #: The accepted events that are not retired, in an order in which they can be applied.
    applied: list[Entry]
    parked: list[Entry]
    #: The seq of the last event that was accepted, whether or not it has been retired since.
    seq: int
    #: The latest `at` among the events that the journal has dropped, or 0.
    pruned_until: float
    #: The version of the next plan must be above this.
    version: int
    #: The plan in force, and the last settled one.
    plan: Plan | None
    settled: Plan | None
    #: The promises as they were last published.
    promises: list[Promise]
    #: The machines for which a dispatch list is published.
    dispatched: list[str]
    #: The JSON that the shop keeps besides its events, by subject and number.
    notes: dict[tuple[str, int], str]


class Journal(Protocol):
    """The store of every shop's events, in which a seq is unique across all shops. The engine never commits it."""

    def recall(self, shop: str, kind: str) -> StoredState:
        """Returns what is stored of a shop, and adds the shop if it is new. Raises ConfigError if its kind differs."""

    def history_reader(self, shop: str, kind: str) -> Callable[[], list[StoredEvent]]:
        """Returns a function that reads the latest events about orders and machines, retired or not, oldest first.

        That takes a while, so any thread may call it. It sees what has been committed by then.
        """

    def find(self, shop: str, source: str, identity: str) -> Recorded | None:
        """Returns the event with that source and identity, if there is one. An empty source stands for none."""

    def find_by_seq(self, shop: str, seq: int) -> Recorded | None:
        """Returns the event at that place in the journal, if it is still there and belongs to that shop."""

    def sources_with(self, shop: str, identity: str) -> list[str]:
        """Returns the sources that have an event with that id. An empty one stands for none."""

    def retractions_of(self, seq: int) -> list[int]:
        """Returns the seqs of the retractions that name an event, and have not been retracted themselves."""

    def retired_with(self, shop: str, seq: int, field: Literal["order", "machine"], name: str) -> list[StoredEvent]:
        """Returns the events about an order that were retired with the one at `seq`, or about a machine since then."""

    def next_seq(self) -> int:
        """Returns the seq that the next event will get."""

    def append(self, shop: str, source: str, identity: str | None, at: float, body: str, parked: bool) -> int:
        """Stores an event's JSON as applied or parked, and returns its seq."""

    def set_state(self, seqs: Iterable[int], state: Literal["applied", "parked"]) -> None:
        """Marks events as applied or parked, even if they had been retired or retracted."""

    def set_target(self, retraction: int, target: int) -> None:
        """Records which event a retraction names, both by their seqs."""

    def set_retracted(self, seq: int, by: int, now: float) -> None:
        """Retires an event because of the retraction whose seq is `by`."""

    def discard(self, seq: int) -> None:
        """Deletes a parked event that is rejected after all, which frees its id."""

    def retire(self, seqs: Iterable[int], now: int) -> None:
        """Marks events that no longer bear on the shop's state, so that a start need not read them."""

    def prune(self, shop: str, before: float) -> float | None:
        """Deletes the events that were retired before then. Returns the new `pruned_until`, or None if none were."""

    def reject(self, shop: str, at: float | None, receipt: Receipt, text: str, max_kept: int) -> None:
        """Logs a rejection with the `text` that was sent, and drops all but the shop's latest `max_kept`."""

    def save_notes(self, shop: str, notes: Notes) -> None:
        """Stores each of those notes, or deletes it if it is None."""

    def set_clock(self, shop: str, clock: float) -> None:
        """Stores the shop's time."""
