"""Holds each message from the transaction that makes it until the broker has confirmed it."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from sqlite_utils import Database

from daemon.contract.messages import Plan
from daemon.contract.topics import RETAINED, Address, Message

_QUEUE = "INSERT OR REPLACE INTO outbox (shop, channel, key, payload) VALUES (?, ?, ?, CAST(? AS TEXT))"
# Beyond this many messages or characters, the oldest receipts, alerts and answers are dropped.
MAX_MESSAGES = 1_000_000
MAX_CHARACTERS = 250_000_000
#: Too many characters are trimmed to this share of their limit, so that they need not be added up again at once.
TRIMMED_SHARE = 0.9


class OutboxMessage(NamedTuple):
    """A message that the broker has yet to confirm."""

    #: Ids rise in the order in which messages are queued.
    id: int
    address: Address
    #: The JSON to publish. It is empty to clear a retained topic.
    payload: bytes


class Outbox:
    """The queue of messages to publish, together with the newest payload of each retained topic.

    A retained topic waits only once, with its newest payload, so plans do not pile up while the broker is away.
    """

    def __init__(self, db: Database) -> None:
        self._db = db
        #: An upper bound on the characters that wait. Adding them up is slow, so it is left until it could matter.
        self._characters_at_most = math.inf

    def post(self, messages: Iterable[Message]) -> None:
        """Queues messages. It also stores the payloads of retained topics and settled plans, for the next start."""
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
        """Queues all of a shop's retained topics again, the plan last, for a broker that may have forgotten them."""
        query = "SELECT shop, channel, key FROM retained WHERE shop = ? ORDER BY channel = 'plan'"
        for address in self._db.execute(query, (shop,)).fetchall():
            self._db.execute(_QUEUE, (*address, None))

    def repost(self, address: Address, text: bytes | None) -> None:
        """Queues a message that is JSON already. None stands for whatever a retained topic holds."""
        self._db.execute(_QUEUE, (*address, text))
        self._characters_at_most += len(text or b"")

    @contextmanager
    def reading(self, after: int) -> Iterator[Iterator[OutboxMessage]]:
        """Opens an iterator over the messages after that id, in order. Each is read only when it is asked for."""
        query = """
            SELECT id, shop, channel, key, CAST(coalesce(outbox.payload, retained.payload, '') AS BLOB)
            FROM outbox LEFT JOIN retained USING (shop, channel, key) WHERE id > ? ORDER BY id
        """
        with closing(self._db.execute(query, (after,))) as rows:
            yield (
                OutboxMessage(message_id, Address(shop, channel, key), payload)
                for message_id, shop, channel, key, payload in rows
            )

    def has_more(self, after: int, than: int) -> bool:
        """Says whether more than `than` messages wait after the id `after`, without counting them all."""
        query = "SELECT 1 FROM outbox WHERE id > ? ORDER BY id LIMIT 1 OFFSET ?"
        return self._db.execute(query, (after, than)).fetchone() is not None

    def confirm(self, ids: Iterable[int]) -> None:
        """Deletes the messages with those ids, which the broker has confirmed."""
        numbers = list(ids)
        if numbers:
            self._db.execute("DELETE FROM outbox WHERE id IN (SELECT value FROM json_each(?))", (str(numbers),))

    def trim(self) -> int:
        """Drops the oldest messages that are not retained, if too much waits. Returns how many messages are left."""
        count = int(self._db.execute("SELECT count(*) FROM outbox").fetchone()[0])
        if self._characters_at_most > MAX_CHARACTERS:
            self._characters_at_most = self._db.execute("SELECT total(length(payload)) FROM outbox").fetchone()[0]
        excess_messages = count - MAX_MESSAGES
        excess_characters = 0.0
        if self._characters_at_most > MAX_CHARACTERS:
            excess_characters = self._characters_at_most - TRIMMED_SHARE * MAX_CHARACTERS
        if excess_messages <= 0 and not excess_characters:
            return count
        return count - self._drop_oldest(excess_messages, excess_characters)

    def _drop_oldest(self, messages: int, characters: float) -> int:
        """Drops messages that are not retained until it has reached both those amounts. Returns how many it dropped."""
        dropped = 0
        last_dropped_id = 0
        oldest_first = "SELECT id, length(payload) FROM outbox WHERE payload IS NOT NULL ORDER BY id"
        with closing(self._db.execute(oldest_first)) as rows:
            for message_id, length in rows:
                if dropped >= messages and characters <= 0:
                    break
                last_dropped_id = message_id
                dropped += 1
                characters -= length
                self._characters_at_most -= length
        if dropped:
            self._db.execute("DELETE FROM outbox WHERE id <= ? AND payload IS NOT NULL", (last_dropped_id,))
            warning = "The outbox is full, so its %d oldest receipts, alerts and answers are dropped"
            logging.getLogger(__name__).warning(warning, dropped)
        return dropped
