"""Reads from a store for the commands and the HTTP API. It writes nothing, so it works while the daemon runs.

In a query, a `+` before a column keeps SQLite from using an index on it, where going by seq is quicker.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sqlite_utils import Database

from daemon.contract.messages import Promise
from daemon.contract.record import Learned, Record
from daemon.contract.text import parse_json
from daemon.contract.topics import Address
from daemon.contract.values import stamp
from daemon.engine.clock import CALENDAR_SOURCE
from daemon.engine.journal import Recorded, StoredEvent

Json = dict[str, Any]
# A history has at most this many events, and this many characters of their JSON.
MAX_HISTORY_EVENTS = 10_000
MAX_HISTORY_CHARACTERS = 3_000_000
#: A list of the latest events has at most this many characters of JSON, unless the newest event alone has more.
MAX_LISTING_CHARACTERS = 1_000_000


def shops(db: Database) -> tuple[str, ...]:
    """Returns the sorted names of all the shops in the store, including those that have left the config."""
    return tuple(name for (name,) in db.execute("SELECT name FROM shops ORDER BY name"))


def events(db: Database, shop: str | None, after: int = 0) -> Iterator[Json]:
    """Yields the events of one shop or all, after that seq and in the order of arrival, ready to be sent again.

    Each has its shop, time and identity spelt out. The daemon's own shift ends are left out, as a replay raises them.
    """
    retraction_fields = _portable_retraction_fields(db)
    query = """
        SELECT seq, shop, identity, at, body FROM journal
        WHERE seq > ? AND source != ? AND +shop = coalesce(?, shop) ORDER BY seq
    """
    for seq, shop_name, identity, at, body in db.execute(query, (after, CALENDAR_SOURCE, shop)):
        event = {"shop": shop_name, **parse_json(body)}
        if identity:
            event["id"] = identity
        yield {**event, **retraction_fields.get(seq, {}), "at": stamp(at)}


def _portable_retraction_fields(db: Database) -> dict[int, Json]:
    """Returns the fields, by seq, that let each retraction name its target by id where it had named it by seq.

    A seq means nothing in another store. A target that has no id is given one.
    """
    if not _has_retractions(db):
        return {}
    query = """
        SELECT retraction.seq, target.seq, target.source, target.identity
        FROM journal retraction JOIN journal target ON target.seq = retraction.retracts
        WHERE retraction.retracts IS NOT NULL AND target.identity IS NOT json_extract(retraction.body, '$.event')
    """
    fields: dict[int, Json] = defaultdict(dict)
    for retraction_seq, target_seq, source, identity in db.execute(query):
        target_id = identity or f"#{target_seq}"
        fields[target_seq]["id"] = target_id
        fields[retraction_seq] |= {"event": target_id, "event_source": source}
    return fields


def _has_retractions(db: Database) -> bool:
    """Says whether the store's format has retractions. A reader does not migrate it, so it may be an older one."""
    return "retracts" in db["journal"].columns_dict


def history(db: Database, shop: str, kind: str) -> list[StoredEvent]:
    """Returns the latest events that create, change or cancel an order, or are about a machine, oldest first.

    Parked and retracted events are left out. There are none if the store holds the shop as another kind.
    """
    conditions = ["+shop = (SELECT name FROM shops WHERE name = ? AND kind = ?)", "+state != 'parked'"]
    if _has_retractions(db):
        conditions.append("retracted_by IS NULL")
    # A body starts with its type, which is far quicker to match than to parse.
    conditions.append("""(body GLOB '{"type":"order.c*' OR body GLOB '{"type":"machine.*')""")
    query = f"SELECT seq, at, body FROM journal WHERE {' AND '.join(conditions)} ORDER BY seq DESC LIMIT ?"
    newest_first = _rows_that_fit(db.execute(query, (shop, kind, MAX_HISTORY_EVENTS)), MAX_HISTORY_CHARACTERS)
    return newest_first[::-1]


def _rows_that_fit(rows: Iterable[Any], max_characters: int) -> list[Any]:
    """Returns the first row, and further ones while their bodies fit. A row must begin with seq, at and body."""
    fitting: list[Any] = []
    characters = 0
    for row in rows:
        body = row[2]
        characters += len(body)
        if characters > max_characters and fitting:
            break
        fitting.append(row)
    return fitting


def learned(db: Database, shop: str) -> Learned | None:
    """Returns what a shop has learned, from its last published record. Returns None if there is no such thing."""
    text = retained(db, Address(shop, "record"))
    return Record.model_validate_json(text).learned if text else None


def latest(db: Database, shop: str, count: int) -> list[Recorded]:
    """Returns the latest `count` events, oldest first, or fewer if they are very large."""
    # The index is by state, so each state is asked for by itself.
    latest_in_state = "SELECT seq FROM journal WHERE shop = ? AND state = ? ORDER BY seq DESC LIMIT ?"
    seqs: list[int] = []
    for state in ("applied", "parked", "retired"):
        seqs += [seq for (seq,) in db.execute(latest_in_state, (shop, state, count))]
    whole_row = "SELECT seq, at, body, state, retracts, retracted_by FROM journal WHERE seq = ?"
    rows = (db.execute(whole_row, (seq,)).fetchone() for seq in sorted(seqs, reverse=True)[:count])
    return [Recorded(*row) for row in reversed(_rows_that_fit(rows, MAX_LISTING_CHARACTERS))]


def latest_rejections(db: Database, shop: str, count: int, length: int) -> list[tuple[float | None, str, str]]:
    """Returns the latest rejections, oldest first: each one's time, receipt, and first `length` characters as sent."""
    query = "SELECT at, receipt, substr(text, 1, ?) FROM rejections WHERE shop = ? ORDER BY number DESC LIMIT ?"
    return db.execute(query, (length, shop, count)).fetchall()[::-1]


def retained(db: Database, address: Address, leave_out: Sequence[str] = ()) -> str | None:
    """Returns the JSON of a retained topic, with the lists named in `leave_out` emptied, or None if it has none."""
    paths = [f"$.{name}" for name in leave_out]
    replacements = ", ?, json_array()" * len(paths)
    payload = f"json_replace(payload{replacements})" if paths else "payload"
    query = f"SELECT {payload} FROM retained WHERE shop = ? AND channel = ? AND key = ?"
    row = db.execute(query, (*paths, address.shop, address.channel, address.key)).fetchone()
    return row[0] if row else None


def closed_promises(db: Database, shop: str) -> list[Promise]:
    """Returns the promises of the delivered and cancelled orders that are still retained, the latest closed first."""
    query = """
        SELECT payload FROM retained
        WHERE shop = ? AND channel = 'promises' AND json_extract(payload, '$.status') != 'open'
        ORDER BY json_extract(payload, '$.closed_at') DESC
    """
    return [Promise.model_validate_json(text) for (text,) in db.execute(query, (shop,))]


def rejections(db: Database, shop: str | None) -> Iterator[Json]:
    """Yields the stored rejections of one shop or all, oldest first, each with its error and the text that was sent."""
    if not db["rejections"].exists():
        return  # the store is in an older format
    query = "SELECT shop, at, receipt, text FROM rejections WHERE shop = coalesce(?, shop) ORDER BY at, number"
    for shop_name, at, receipt, text in db.execute(query, (shop,)):
        receipt_fields = {key: value for key, value in parse_json(receipt).items() if key in ("id", "source", "error")}
        yield {"shop": shop_name, "at": at and stamp(int(at)), **receipt_fields, "text": text}
