"""Implements the engine's `Journal` in SQLite.

In a query, a `+` before a column keeps SQLite from using an index on it, where going by seq is quicker.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

from sqlite_utils import Database

from daemon.contract.config import ConfigError
from daemon.contract.events import Entry, EventRetracted, OrderCreated
from daemon.contract.faults import format_place, show
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Plan, Promise, Receipt
from daemon.engine import retractions
from daemon.engine.journal import Recorded, StoredEvent, StoredState, entries
from daemon.shops.protocol import Notes
from daemon.store import extracts
from daemon.store.files import reading


class SqliteJournal:
    """The journal, rejections and notes of every shop. It writes within the caller's transaction."""

    def __init__(self, db: Database, path: Path | None) -> None:
        """Writes through `db`. `path` is the same store's file, for other threads to read, or None if it has none."""
        self._db = db
        self._path = path

    def recall(self, shop: str, kind: str) -> StoredState:
        """Reads a shop's state from all the tables, and adds the shop if it is new.

        Raises ConfigError if the store holds it as another kind of shop.
        """
        self._db.execute("INSERT INTO shops (name, kind) VALUES (?, ?) ON CONFLICT DO NOTHING", (shop, kind))
        query = "SELECT kind, clock, pruned, least_version FROM shops WHERE name = ?"
        stored_kind, clock, pruned_until, least_version = self._db.execute(query, (shop,)).fetchone()
        if stored_kind != kind:
            fault = f"the store holds this shop as {show(stored_kind)}; give the {kind} shop another name"
            raise ConfigError([f"{format_place(('shops', shop, 'kind'))}: {fault}"])

        plan_json = self._retained(shop, "plan").get("")
        plan = KINDS[kind].plan.model_validate_json(plan_json) if plan_json else None
        applied = self._entries(shop, kind, "applied")
        # An event that was parked stands in the journal before the order that it waited for.
        applied.sort(key=lambda entry: not isinstance(entry.event, OrderCreated))
        return StoredState(
            clock=clock,
            applied=applied,
            parked=self._entries(shop, kind, "parked"),
            seq=max(plan.seq if plan else 0, self._last_seq(shop, "applied"), self._last_seq(shop, "retired")),
            pruned_until=pruned_until,
            version=max(least_version, plan.version if plan else 0),
            plan=plan,
            settled=self._settled_plan(shop, kind),
            promises=[Promise.model_validate_json(text) for text in self._retained(shop, "promises").values()],
            dispatched=list(self._retained(shop, "dispatch")),
            notes=self._notes(shop),
        )

    def _last_seq(self, shop: str, state: str) -> int:
        query = "SELECT coalesce(max(seq), 0) FROM journal WHERE shop = ? AND state = ?"
        return int(self._db.execute(query, (shop, state)).fetchone()[0])

    def _settled_plan(self, shop: str, kind: str) -> Plan | None:
        row = self._db.execute("SELECT payload FROM settled_plans WHERE shop = ?", (shop,)).fetchone()
        return KINDS[kind].plan.model_validate_json(row[0]) if row else None

    def _notes(self, shop: str) -> dict[tuple[str, int], str]:
        query = "SELECT subject, number, payload FROM notes WHERE shop = ? ORDER BY subject, number"
        return {(subject, number): payload for subject, number, payload in self._db.execute(query, (shop,))}

    def _entries(self, shop: str, kind: str, state: str) -> list[Entry]:
        query = "SELECT seq, at, body FROM journal WHERE shop = ? AND state = ? ORDER BY seq"
        return [self._with_target(shop, kind, entry) for entry in entries(kind, self._db.execute(query, (shop, state)))]

    def _with_target(self, shop: str, kind: str, entry: Entry) -> Entry:
        """Returns a retraction linked to the event that it names, and any other entry as it is."""
        recorded = self.find_by_seq(shop, entry.seq) if isinstance(entry.event, EventRetracted) else None
        return retractions.with_targets(self, shop, kind, recorded) if recorded else entry

    def history_reader(self, shop: str, kind: str) -> Callable[[], list[StoredEvent]]:
        """Returns a function that reads the shop's history through a connection of its own, on any thread."""
        path = self._path
        if path is None:  # a store in memory has no second connection
            return extracts.history(self._db, shop, kind).copy

        def read() -> list[StoredEvent]:
            with reading(path) as db:
                return extracts.history(db, shop, kind)

        return read

    def _retained(self, shop: str, channel: str) -> dict[str, str]:
        """Returns the payload of each retained topic of a channel, by the topic's key."""
        query = "SELECT key, payload FROM retained WHERE shop = ? AND channel = ? ORDER BY rowid"
        return dict(self._db.execute(query, (shop, channel)).fetchall())

    def find(self, shop: str, source: str, identity: str) -> Recorded | None:
        """Looks an event up by the unique index on its source and identity. An empty source stands for none."""
        return self._find_where("shop = ? AND source = ? AND identity = ?", shop, source, identity)

    def find_by_seq(self, shop: str, seq: int) -> Recorded | None:
        """Returns the event with that seq, or None if it has been deleted or is another shop's."""
        return self._find_where("seq = ? AND +shop = ?", seq, shop)

    def _find_where(self, condition: str, *values: object) -> Recorded | None:
        query = f"SELECT seq, at, body, state, retracts, retracted_by FROM journal WHERE {condition}"
        row = self._db.execute(query, values).fetchone()
        return Recorded(*row) if row else None

    def sources_with(self, shop: str, identity: str) -> list[str]:
        """Returns the sources that have an event with that id, sorted. An empty one stands for none."""
        query = "SELECT source FROM journal WHERE shop = ? AND identity = ? ORDER BY source"
        return [source for (source,) in self._db.execute(query, (shop, identity))]

    def retractions_of(self, seq: int) -> list[int]:
        """Returns the rising seqs of the retractions that name an event, and are not retracted themselves."""
        query = "SELECT seq FROM journal WHERE retracts = ? AND retracted_by IS NULL ORDER BY seq"
        return [found for (found,) in self._db.execute(query, (seq,))]

    def retired_with(self, shop: str, seq: int, field: Literal["order", "machine"], name: str) -> list[StoredEvent]:
        """Returns the events about an order that were retired with the one at `seq`, or about a machine since then.

        They are in the order of their seqs, and those that are retracted are left out.
        """
        retirement = "(SELECT retired FROM journal WHERE seq = ?)"
        if field == "order":
            related = f"retired = {retirement}"
        else:
            related = f"retired >= {retirement} AND json_extract(body, '$.type') GLOB 'machine.*'"
        query = f"""
            SELECT seq, at, body FROM journal
            WHERE shop = ? AND {related} AND retracted_by IS NULL AND json_extract(body, ?) = ?
        """
        return sorted(self._db.execute(query, (shop, seq, f"$.{field}", name)))

    def next_seq(self) -> int:
        """Returns the seq that the next event will get. A seq is never used twice, even after a deletion."""
        last = self._db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'journal'").fetchone()
        return int(last[0]) + 1 if last else 1

    def append(self, shop: str, source: str, identity: str | None, at: float, body: str, parked: bool) -> int:
        """Inserts an event's JSON as applied or parked, and returns the seq that SQLite gives it."""
        insert = "INSERT INTO journal (shop, source, identity, at, state, body) VALUES (?, ?, ?, ?, ?, ?)"
        seq = self._db.execute(insert, (shop, source, identity, at, "parked" if parked else "applied", body)).lastrowid
        assert seq is not None
        return seq

    def set_state(self, seqs: Iterable[int], state: Literal["applied", "parked"]) -> None:
        """Marks events as applied or parked, and clears any retirement or retraction of them."""
        update = "UPDATE journal SET state = ?, retired = NULL, retracted_by = NULL WHERE seq = ?"
        for seq in seqs:
            self._db.execute(update, (state, seq))

    def set_target(self, retraction: int, target: int) -> None:
        """Stores the seq of the event that a retraction names in the retraction's row."""
        self._db.execute("UPDATE journal SET retracts = ? WHERE seq = ?", (target, retraction))

    def set_retracted(self, seq: int, by: int, now: float) -> None:
        """Retires an event as of `now`, and stores the seq of the retraction in its row."""
        update = "UPDATE journal SET state = 'retired', retired = ?, retracted_by = ? WHERE seq = ?"
        self._db.execute(update, (now, by, seq))

    def discard(self, seq: int) -> None:
        """Deletes an event's row, which frees its id."""
        self._db.execute("DELETE FROM journal WHERE seq = ?", (seq,))

    def retire(self, seqs: Iterable[int], now: int) -> None:
        """Marks events as retired as of `now`, from when `keep_journal` counts."""
        for seq in seqs:
            self._db.execute("UPDATE journal SET state = 'retired', retired = ? WHERE seq = ?", (now, seq))

    def prune(self, shop: str, before: float) -> float | None:
        """Deletes the events that were retired before then.

        Returns the latest `at` that the shop has ever had pruned, or None if there was nothing to delete.
        """
        old_events = "FROM journal WHERE shop = ? AND retired < ?"
        [latest_at] = self._db.execute(f"SELECT max(at) {old_events}", (shop, before)).fetchone()
        if latest_at is None:
            return None
        self._db.execute(f"DELETE {old_events}", (shop, before))
        self._db.execute("UPDATE shops SET pruned = max(pruned, ?) WHERE name = ?", (latest_at, shop))
        return float(self._db.execute("SELECT pruned FROM shops WHERE name = ?", (shop,)).fetchone()[0])

    def reject(self, shop: str, at: float | None, receipt: Receipt, text: str, max_kept: int) -> None:
        """Adds a receipt and the text that was sent to `rejections`, and drops all but the shop's latest `max_kept`."""
        next_number = "SELECT coalesce(max(number), 0) + 1 FROM rejections WHERE shop = ?"
        [number] = self._db.execute(next_number, (shop,)).fetchone()
        row = (shop, number, at, receipt.model_dump_json(), text)
        self._db.execute("INSERT INTO rejections VALUES (?, ?, ?, ?, ?)", row)
        self._db.execute("DELETE FROM rejections WHERE shop = ? AND number <= ?", (shop, number - max_kept))

    def save_notes(self, shop: str, notes: Notes) -> None:
        """Inserts or replaces each note, or deletes it if it is None."""
        for key, payload in notes.items():
            if payload is None:
                self._db.execute("DELETE FROM notes WHERE shop = ? AND subject = ? AND number = ?", (shop, *key))
            else:
                self._db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?, ?)", (shop, *key, payload))

    def set_clock(self, shop: str, clock: float) -> None:
        """Stores the shop's time, from which a start raises the shift ends that were missed."""
        self._db.execute("UPDATE shops SET clock = ? WHERE name = ?", (clock, shop))
