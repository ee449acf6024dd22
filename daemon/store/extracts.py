"""What an operator may take out of a store while the daemon runs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from sqlite_utils import Database

from daemon.contract.messages import Promise
from daemon.contract.record import Learned, Record
from daemon.contract.text import parse_json
from daemon.contract.topics import Address
from daemon.contract.values import stamp
from daemon.engine.clock import CALENDAR
from daemon.engine.journal import Recorded, StoredEvent

Json = dict[str, Any]
#: Events in a history. The daemon's loop waits while they are read.
LONGEST_HISTORY = 10_000


def shops(db: Database) -> tuple[str, ...]:
    return tuple(name for (name,) in db.execute("SELECT name FROM shops ORDER BY name"))


def events(db: Database, shop: str | None, after: int = 0) -> Iterator[Json]:
    """In the order of their arrival, each with its time and id. Shift ends that a replay raises again are left out."""
    names = _names_of_retracted(db)
    wanted = "WHERE seq > ? AND source != ? AND +shop = coalesce(?, shop) ORDER BY seq"
    query = f"SELECT seq, shop, identity, at, body FROM journal {wanted}"
    for seq, name, identity, at, body in db.execute(query, (after, CALENDAR, shop)):
        named = ({"id": identity} if identity else {}) | names.get(seq, {})
        yield {"shop": name, **parse_json(body), **named, "at": stamp(at)}


def _names_of_retracted(db: Database) -> dict[int, Json]:
    """A seq means nothing in another store. So where a retraction names one, both events get the fields for an id."""
    if not _has_retractions(db):
        return {}
    query = """
        SELECT own.seq, target.seq, target.source, target.identity
        FROM journal own JOIN journal target ON target.seq = own.retracts
        WHERE own.retracts IS NOT NULL AND target.identity IS NOT json_extract(own.body, '$.event')
    """
    names: dict[int, Json] = defaultdict(dict)
    for seq, target, source, identity in db.execute(query):
        names[target]["id"] = identity or f"#{target}"
        names[seq] |= {"event": names[target]["id"], "event_source": source}
    return names


def _has_retractions(db: Database) -> bool:
    """A store is read as it is, and may be in a format from before there were any."""
    return "retracts" in db["journal"].columns_dict


def history(db: Database, shop: str, kind: str) -> list[StoredEvent]:
    """A body starts with its type, which is far quicker to match than to parse."""
    known = "+shop = (SELECT name FROM shops WHERE name = ? AND kind = ?) AND +state != 'parked'"
    known += " AND retracted_by IS NULL" * _has_retractions(db)
    wanted = """body GLOB '{"type":"order.c*' OR body GLOB '{"type":"machine.*'"""
    query = f"SELECT seq, at, body FROM journal WHERE {known} AND ({wanted}) ORDER BY seq DESC LIMIT ?"
    return db.execute(query, (shop, kind, LONGEST_HISTORY)).fetchall()[::-1]


def learned(db: Database, shop: str) -> Learned | None:
    text = retained(db, Address(shop, "record"))
    return Record.model_validate_json(text).learned if text else None


def latest(db: Database, shop: str, count: int) -> list[Recorded]:
    """Returns the latest events, oldest first. The index is by state, so each state is asked for by itself."""
    columns = "seq, at, body, state, retracts, retracted_by"
    query = f"SELECT {columns} FROM journal WHERE shop = ? AND state = ? ORDER BY seq DESC LIMIT ?"
    rows = (row for state in ("applied", "parked", "retired") for row in db.execute(query, (shop, state, count)))
    return [Recorded(*row) for row in sorted(rows)[-count:]]


def latest_rejections(db: Database, shop: str, count: int) -> list[tuple[float | None, str, str]]:
    """The time, receipt and text of each, oldest first."""
    query = "SELECT at, receipt, text FROM rejections WHERE shop = ? ORDER BY number DESC LIMIT ?"
    return db.execute(query, (shop, count)).fetchall()[::-1]


def retained(db: Database, address: Address, leave_out: Sequence[str] = ()) -> str | None:
    """A topic's newest payload, with those lists emptied."""
    payload = f"json_replace(payload{', ?, json_array()' * len(leave_out)})" if leave_out else "payload"
    query = f"SELECT {payload} FROM retained WHERE shop = ? AND channel = ? AND key = ?"
    found = db.execute(query, (*(f"$.{name}" for name in leave_out), *address)).fetchone()
    return found[0] if found else None


def closed_promises(db: Database, shop: str) -> list[Promise]:
    """The latest first."""
    closed = "shop = ? AND channel = 'promises' AND json_extract(payload, '$.status') != 'open'"
    query = f"SELECT payload FROM retained WHERE {closed} ORDER BY json_extract(payload, '$.closed_at') DESC"
    return [Promise.model_validate_json(text) for (text,) in db.execute(query, (shop,))]


def rejections(db: Database, shop: str | None) -> Iterator[Json]:
    query = "SELECT shop, at, receipt, text FROM rejections WHERE shop = coalesce(?, shop) ORDER BY at, number"
    for name, at, receipt, text in db.execute(query, (shop,)) if db["rejections"].exists() else ():
        told = {key: value for key, value in parse_json(receipt).items() if key in ("id", "source", "error")}
        yield {"shop": name, "at": at and stamp(int(at)), **told, "text": text}
