"""Messages, from the transaction that makes them until the broker has them."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlite_utils import Database

from daemon.contract.messages import Plan
from daemon.contract.topics import RETAINED, Address, Message

_QUEUE = "INSERT OR REPLACE INTO outbox (shop, channel, key, payload) VALUES (?, ?, ?, ?)"
#: Beyond so many, the oldest receipts, alerts and answers are dropped.
MOST_WAITING = 1_000_000


class Letter(NamedTuple):
    id: int
    address: Address
    #: Empty to clear a retained topic.
    payload: str


class Outbox:
    """A retained topic waits once, with its newest payload, so an absent broker does not pile up plans."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def post(self, messages: Iterable[Message]) -> None:
        execute = self._db.execute
        for address, payload in messages:
            text = payload.model_dump_json() if payload else None
            if address.channel not in RETAINED:
                execute(_QUEUE, (*address, text))
                continue
            execute(_QUEUE, (*address, None))
            if text is None:
                execute("DELETE FROM retained WHERE shop = ? AND channel = ? AND key = ?", address)
            else:
                execute("INSERT OR REPLACE INTO retained VALUES (?, ?, ?, ?)", (*address, text))
            if isinstance(payload, Plan) and payload.stage == "settled":
                execute("INSERT OR REPLACE INTO settled_plans VALUES (?, ?)", (address.shop, text))

    def repost_retained(self, shop: str) -> None:
        """For a broker that may have forgotten them."""
        query = "SELECT shop, channel, key FROM retained WHERE shop = ? ORDER BY channel = 'plan'"
        for address in self._db.execute(query, (shop,)).fetchall():
            self._db.execute(_QUEUE, (*address, None))

    def waiting(self, after: int, limit: int) -> list[Letter]:
        query = """
            SELECT id, shop, channel, key, coalesce(outbox.payload, retained.payload, '')
            FROM outbox LEFT JOIN retained USING (shop, channel, key) WHERE id > ? ORDER BY id LIMIT ?
        """
        return [Letter(row[0], Address(*row[1:4]), row[4]) for row in self._db.execute(query, (after, limit))]

    def has_more(self, after: int, than: int) -> bool:
        query = "SELECT 1 FROM outbox WHERE id > ? ORDER BY id LIMIT 1 OFFSET ?"
        return self._db.execute(query, (after, than)).fetchone() is not None

    def confirm(self, ids: Iterable[int]) -> None:
        if numbers := list(ids):
            self._db.execute("DELETE FROM outbox WHERE id IN (SELECT value FROM json_each(?))", (str(numbers),))

    def trim(self) -> int:
        """Returns how many wait."""
        if (excess := int(self._db.execute("SELECT count(*) FROM outbox").fetchone()[0]) - MOST_WAITING) > 0:
            oldest = "SELECT id FROM outbox WHERE payload IS NOT NULL ORDER BY id LIMIT ?"
            self._db.execute(f"DELETE FROM outbox WHERE id IN ({oldest})", (excess,))
        return MOST_WAITING + min(0, excess)
