"""What an operator may take out of a store while the daemon runs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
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
#: The events in a history, and the characters of their JSON.
LONGEST_HISTORY, LARGEST_HISTORY = 10_000, 3_000_000
#: The characters of JSON in a list of the latest events, besides the newest one's.
LARGEST_LISTING = 1_000_000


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
    """Returns the latest events about orders and machines, oldest first."""
    known = "+shop = (SELECT name FROM shops WHERE name = ? AND kind = ?) AND +state != 'parked'"
    known += " AND retracted_by IS NULL" * _has_retractions(db)
    # A body starts with its type, which is far quicker to match than to parse.
    wanted = """body GLOB '{"type":"order.c*' OR body GLOB '{"type":"machine.*'"""
    query = f"SELECT seq, at, body FROM journal WHERE {known} AND ({wanted}) ORDER BY seq DESC LIMIT ?"
    return _first_within(db.execute(query, (shop, kind, LONGEST_HISTORY)), LARGEST_HISTORY)[::-1]


def _first_within(rows: Iterable[Any], characters: int) -> list[Any]:
    """Returns the first row of the journal, and further ones while their bodies, in third place, fit a size."""
    found: list[Any] = []
    for row in rows:
        characters -= len(row[2])
        if characters < 0 and found:
            break
        found.append(row)
    return found


def learned(db: Database, shop: str) -> Learned | None:
    text = retained(db, Address(shop, "record"))
    return Record.model_validate_json(text).learned if text else None


def latest(db: Database, shop: str, count: int) -> list[Recorded]:
    """Returns the latest events, oldest first. The index is by state, so each state is asked for by itself."""
    of_state = "SELECT seq FROM journal WHERE shop = ? AND state = ? ORDER BY seq DESC LIMIT ?"
    seqs = [seq for state in ("applied", "parked", "retired") for (seq,) in db.execute(of_state, (shop, state, count))]
    whole = "SELECT seq, at, body, state, retracts, retracted_by FROM journal WHERE seq = ?"
    rows = (db.execute(whole, (seq,)).fetchone() for seq in sorted(seqs, reverse=True)[:count])
    return [Recorded(*row) for row in reversed(_first_within(rows, LARGEST_LISTING))]


def latest_rejections(db: Database, shop: str, count: int, length: int) -> list[tuple[float | None, str, str]]:
    """Returns the time, the receipt and the first `length` characters of each, oldest first."""
    query = "SELECT at, receipt, substr(text, 1, ?) FROM rejections WHERE shop = ? ORDER BY number DESC LIMIT ?"
    return db.execute(query, (length, shop, count)).fetchall()[::-1]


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
