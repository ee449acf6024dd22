"""The journal, and what a shop recalls from the store when it starts."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

from sqlite_utils import Database

from daemon.contract.config import ConfigError
from daemon.contract.events import Entry, EventRetracted, OrderCreated
from daemon.contract.faults import show, spell
from daemon.contract.kinds import KINDS
from daemon.contract.messages import Promise, Receipt
from daemon.engine import retractions
from daemon.engine.journal import Recorded, StoredEvent, StoredState, entries
from daemon.shops.protocol import Notes
from daemon.store import extracts
from daemon.store.files import reading


class SqliteJournal:
    def __init__(self, db: Database, path: Path | None) -> None:
        self._db, self._path = db, path

    def recall(self, shop: str, kind: str) -> StoredState:
        execute, model = self._db.execute, KINDS[kind].plan
        execute("INSERT INTO shops (name, kind) VALUES (?, ?) ON CONFLICT DO NOTHING", (shop, kind))
        own = "SELECT kind, clock, pruned, least_version FROM shops WHERE name = ?"
        stored_kind, clock, pruned, least_version = execute(own, (shop,)).fetchone()
        if stored_kind != kind:
            fault = f"the store holds this shop as {show(stored_kind)}; give the {kind} shop another name"
            raise ConfigError([f"{spell(('shops', shop, 'kind'))}: {fault}"])
        last = "SELECT coalesce(max(seq), 0) FROM journal WHERE shop = ? AND state = ?"
        settled = execute("SELECT payload FROM settled_plans WHERE shop = ?", (shop,)).fetchone()
        noted = "SELECT subject, number, payload FROM notes WHERE shop = ? ORDER BY subject, number"
        text = self._retained(shop, "plan").get("")
        plan = model.model_validate_json(text) if text else None
        return StoredState(
            clock=clock,
            # An event that was parked stands in the journal before the order that it waited for.
            applied=sorted(self._entries(shop, kind, "applied"), key=lambda e: not isinstance(e.event, OrderCreated)),
            parked=self._entries(shop, kind, "parked"),
            seq=max(plan.seq if plan else 0, *(execute(last, (shop, s)).fetchone()[0] for s in ("applied", "retired"))),
            pruned=pruned,
            version=max(least_version, plan.version if plan else 0),
            plan=plan,
            settled=model.model_validate_json(settled[0]) if settled else None,
            promises=[Promise.model_validate_json(text) for text in self._retained(shop, "promises").values()],
            dispatched=list(self._retained(shop, "dispatch")),
            notes={(subject, number): payload for subject, number, payload in execute(noted, (shop,))},
        )

    def _entries(self, shop: str, kind: str, state: str) -> list[Entry]:
        query = "SELECT seq, at, body FROM journal WHERE shop = ? AND state = ? ORDER BY seq"
        return [self._with_target(shop, kind, entry) for entry in entries(kind, self._db.execute(query, (shop, state)))]

    def _with_target(self, shop: str, kind: str, entry: Entry) -> Entry:
        own = self.find_by_seq(shop, entry.seq) if isinstance(entry.event, EventRetracted) else None
        return retractions.with_targets(self, shop, kind, own) if own else entry

    def history_reader(self, shop: str, kind: str) -> Callable[[], list[StoredEvent]]:
        if (path := self._path) is None:  # a store in memory has no second connection
            return extracts.history(self._db, shop, kind).copy

        def read() -> list[StoredEvent]:
            with reading(path) as db:
                return extracts.history(db, shop, kind)

        return read

    def _retained(self, shop: str, channel: str) -> dict[str, str]:
        query = "SELECT key, payload FROM retained WHERE shop = ? AND channel = ? ORDER BY rowid"
        return dict(self._db.execute(query, (shop, channel)).fetchall())

    def find(self, shop: str, source: str, identity: str) -> Recorded | None:
        return self._recorded("shop = ? AND source = ? AND identity = ?", shop, source, identity)

    def find_by_seq(self, shop: str, seq: int) -> Recorded | None:
        return self._recorded("seq = ? AND +shop = ?", seq, shop)

    def _recorded(self, condition: str, *values: object) -> Recorded | None:
        query = f"SELECT seq, at, body, state, retracts, retracted_by FROM journal WHERE {condition}"
        return Recorded(*row) if (row := self._db.execute(query, values).fetchone()) else None

    def sources_with(self, shop: str, identity: str) -> list[str]:
        query = "SELECT source FROM journal WHERE shop = ? AND identity = ? ORDER BY source"
        return [source for (source,) in self._db.execute(query, (shop, identity))]

    def retractions_of(self, seq: int) -> list[int]:
        query = "SELECT seq FROM journal WHERE retracts = ? AND retracted_by IS NULL ORDER BY seq"
        return [found for (found,) in self._db.execute(query, (seq,))]

    def retired_with(self, shop: str, seq: int, field: Literal["order", "machine"], name: str) -> list[StoredEvent]:
        then = f"retired {'=' if field == 'order' else '>='} (SELECT retired FROM journal WHERE seq = ?)"
        about = "json_extract(body, ?) = ?" + " AND json_extract(body, '$.type') GLOB 'machine.*'" * (field != "order")
        query = f"SELECT seq, at, body FROM journal WHERE shop = ? AND {then} AND retracted_by IS NULL AND {about}"
        return sorted(self._db.execute(query, (shop, seq, f"$.{field}", name)))

    def next_seq(self) -> int:
        last = self._db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'journal'").fetchone()
        return int(last[0]) + 1 if last else 1

    def append(self, shop: str, source: str, identity: str | None, at: float, body: str, parked: bool) -> int:
        insert = "INSERT INTO journal (shop, source, identity, at, state, body) VALUES (?, ?, ?, ?, ?, ?)"
        seq = self._db.execute(insert, (shop, source, identity, at, "parked" if parked else "applied", body)).lastrowid
        assert seq is not None
        return seq

    def set_state(self, seqs: Iterable[int], state: Literal["applied", "parked"]) -> None:
        for seq in seqs:
            update = "UPDATE journal SET state = ?, retired = NULL, retracted_by = NULL WHERE seq = ?"
            self._db.execute(update, (state, seq))

    def set_target(self, retraction: int, target: int) -> None:
        self._db.execute("UPDATE journal SET retracts = ? WHERE seq = ?", (target, retraction))

    def set_retracted(self, seq: int, by: int, now: float) -> None:
        update = "UPDATE journal SET state = 'retired', retired = ?, retracted_by = ? WHERE seq = ?"
        self._db.execute(update, (now, by, seq))

    def discard(self, seq: int) -> None:
        self._db.execute("DELETE FROM journal WHERE seq = ?", (seq,))

    def retire(self, seqs: Iterable[int], now: int) -> None:
        for seq in seqs:
            self._db.execute("UPDATE journal SET state = 'retired', retired = ? WHERE seq = ?", (now, seq))

    def prune(self, shop: str, before: float) -> float | None:
        execute, old = self._db.execute, "FROM journal WHERE shop = ? AND retired < ?"
        if (latest := execute(f"SELECT max(at) {old}", (shop, before)).fetchone()[0]) is None:
            return None
        execute(f"DELETE {old}", (shop, before))
        execute("UPDATE shops SET pruned = max(pruned, ?) WHERE name = ?", (latest, shop))
        return float(execute("SELECT pruned FROM shops WHERE name = ?", (shop,)).fetchone()[0])

    def reject(self, shop: str, at: float | None, receipt: Receipt, text: str, kept: int) -> None:
        execute = self._db.execute
        [number] = execute("SELECT coalesce(max(number), 0) + 1 FROM rejections WHERE shop = ?", (shop,)).fetchone()
        execute("INSERT INTO rejections VALUES (?, ?, ?, ?, ?)", (shop, number, at, receipt.model_dump_json(), text))
        execute("DELETE FROM rejections WHERE shop = ? AND number <= ?", (shop, number - kept))

    def note(self, shop: str, notes: Notes) -> None:
        for key, payload in notes.items():
            if payload is None:
                self._db.execute("DELETE FROM notes WHERE shop = ? AND subject = ? AND number = ?", (shop, *key))
            else:
                self._db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?, ?)", (shop, *key, payload))

    def set_clock(self, shop: str, clock: float) -> None:
        self._db.execute("UPDATE shops SET clock = ? WHERE name = ?", (clock, shop))
