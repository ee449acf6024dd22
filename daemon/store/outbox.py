"""Messages, from the transaction that makes them until the broker has them."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from sqlite_utils import Database

from daemon.contract.messages import Plan
from daemon.contract.topics import RETAINED, Address, Message

_QUEUE = "INSERT OR REPLACE INTO outbox (shop, channel, key, payload) VALUES (?, ?, ?, CAST(? AS TEXT))"
#: Beyond so many messages or characters, the oldest receipts, alerts and answers are dropped.
MOST_WAITING, MOST_CHARACTERS = 1_000_000, 250_000_000


class OutboxMessage(NamedTuple):
    """A message that the broker has yet to confirm."""

    id: int
    address: Address
    #: JSON, or nothing to clear a retained topic.
    payload: bytes


class Outbox:
    """A retained topic waits once, with its newest payload, so an absent broker does not pile up plans."""

    def __init__(self, db: Database) -> None:
        self._db = db
        #: No more characters than this are waiting. It is slow to add them up, so that is left until it could matter.
        self._characters_at_most = math.inf

    def post(self, messages: Iterable[Message]) -> None:
        execute = self._db.execute
        for address, payload in messages:
            # As bytes, since one emoji in a large plan would make a string of it four times the size.
            text = payload.__pydantic_serializer__.to_json(payload) if payload else None
            if address.channel not in RETAINED:
                self.repost(address, text)
                continue
            execute(_QUEUE, (*address, None))
            if text is None:
                execute("DELETE FROM retained WHERE shop = ? AND channel = ? AND key = ?", address)
            else:
                execute("INSERT OR REPLACE INTO retained VALUES (?, ?, ?, CAST(? AS TEXT))", (*address, text))
            if isinstance(payload, Plan) and payload.stage == "settled":
                execute("INSERT OR REPLACE INTO settled_plans VALUES (?, CAST(? AS TEXT))", (address.shop, text))

    def repost_retained(self, shop: str) -> None:
        """For a broker that may have forgotten them."""
        query = "SELECT shop, channel, key FROM retained WHERE shop = ? ORDER BY channel = 'plan'"
        for address in self._db.execute(query, (shop,)).fetchall():
            self._db.execute(_QUEUE, (*address, None))

    def repost(self, address: Address, text: bytes | None) -> None:
        """Queues a message that is JSON already. None stands for whatever a retained topic holds."""
        self._db.execute(_QUEUE, (*address, text))
        self._characters_at_most += len(text or b"")

    @contextmanager
    def reading(self, after: int) -> Iterator[Iterator[OutboxMessage]]:
        """Gives the messages after that id in their order. Each is read only when it is asked for."""
        query = """
            SELECT id, shop, channel, key, CAST(coalesce(outbox.payload, retained.payload, '') AS BLOB)
            FROM outbox LEFT JOIN retained USING (shop, channel, key) WHERE id > ? ORDER BY id
        """
        with closing(self._db.execute(query, (after,))) as rows:
            yield (OutboxMessage(row[0], Address(*row[1:4]), row[4]) for row in rows)

    def has_more(self, after: int, than: int) -> bool:
        query = "SELECT 1 FROM outbox WHERE id > ? ORDER BY id LIMIT 1 OFFSET ?"
        return self._db.execute(query, (after, than)).fetchone() is not None

    def confirm(self, ids: Iterable[int]) -> None:
        if numbers := list(ids):
            self._db.execute("DELETE FROM outbox WHERE id IN (SELECT value FROM json_each(?))", (str(numbers),))

    def trim(self) -> int:
        """Drops the oldest messages that are not retained, if too much waits. Returns how many messages are left."""
        execute = self._db.execute
        count = int(execute("SELECT count(*) FROM outbox").fetchone()[0])
        if self._characters_at_most > MOST_CHARACTERS:
            self._characters_at_most = execute("SELECT total(length(payload)) FROM outbox").fetchone()[0]
        # A tenth more than need be is dropped, so that they are not added up again at once.
        excess = self._characters_at_most - 0.9 * MOST_CHARACTERS if self._characters_at_most > MOST_CHARACTERS else 0
        dropped = last = 0
        if count <= MOST_WAITING and not excess:
            return count
        with closing(execute("SELECT id, length(payload) FROM outbox WHERE payload IS NOT NULL ORDER BY id")) as rows:
            while (count - dropped > MOST_WAITING or excess > 0) and (row := rows.fetchone()):
                last, length = row
                dropped, excess = dropped + 1, excess - length
                self._characters_at_most -= length
        if dropped:
            execute("DELETE FROM outbox WHERE id <= ? AND payload IS NOT NULL", (last,))
            news = "The outbox is full, so its %d oldest receipts, alerts and answers are dropped"
            logging.getLogger(__name__).warning(news, dropped)
        return count - dropped
