"""Sends events to a running daemon, and collects their receipts."""

import json
import math
from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from pydantic import ValidationError

from daemon.client.remote import RemoteDaemon
from daemon.contract.messages import Error, Receipt
from daemon.contract.topics import Address
from daemon.contract.values import name_in
from daemon.service.client import PACKET_OVERHEAD
from daemon.terminal.failures import fail
from daemon.terminal.progress import track

Json = dict[str, Any]

#: The most events in one message. Mosquitto drops what a client's queue has no room for, so they are not sent singly.
MAX_CHUNK_EVENTS = 100
#: The most bytes in a message of several events. Every broker takes that many with its default settings.
MAX_CHUNK_BYTES = 100_000
#: A message that a broker has refused or hung up on is halved and sent again, down to this many bytes.
MIN_CHUNK_BYTES = 1000
#: A single event is given up after this many failures. The first may have been the network's.
_ATTEMPTS_FOR_ONE_EVENT = 2


class ShopEvent(NamedTuple):
    """An event, which must have an id, and the shop to send it to."""

    shop: str
    event: Json


def send_events(remote: RemoteDaemon, events: Sequence[ShopEvent], timeout: float) -> list[Receipt | None]:
    """Sends events, shop by shop, and returns their receipts in the order of `events`.

    It stops at the first message that is not answered in full within `timeout` seconds. An event that has no receipt
    by then has None.
    """
    if not events:
        return []
    indices_by_shop = sorted(range(len(events)), key=lambda index: events[index].shop)
    with ExitStack() as stack:
        sender = _ChunkSender(remote, [events[index] for index in indices_by_shop], timeout, stack)
        answered = 0
        for index in track(range(len(events)), "Sending", len(events)):
            if index < answered:
                continue
            answered = sender.send_from(index)
            if answered == index:  # the message was not answered in full
                break
    receipts = dict(zip(indices_by_shop, sender.receipts, strict=True))
    return [receipts[index] for index in range(len(events))]


class _ChunkSender:
    """A sender of one message at a time, no larger than the config states, the broker announces, or trying shows."""

    def __init__(self, remote: RemoteDaemon, events: list[ShopEvent], timeout: float, stack: ExitStack) -> None:
        """Connects to the broker. `stack` closes this connection, and any that it opens later."""
        self._remote = remote
        self._events = events
        self._timeout = timeout
        self._stack = stack
        self._chunk_bytes = MAX_CHUNK_BYTES
        #: The receipt of each event, or None for one that has not been answered.
        self.receipts: list[Receipt | None] = [None] * len(events)
        self._connect()

    def send_from(self, first: int) -> int:
        """Sends one message that begins with the event at that index, and returns the index at which to go on.

        It returns `first` itself if the message was not answered in full, and a smaller one would not help.
        """
        topic = self._remote.topics.of(Address(self._events[first].shop, "events"))
        configured_limit = self._remote.mqtt.max_packet_size or math.inf
        limit = min(configured_limit, self._client.connection.max_packet_size or math.inf)
        overhead = len(topic.encode()) + PACKET_OVERHEAD
        failures_alone = 0
        while True:
            indices, payload = self._next_chunk(first, min(self._chunk_bytes, limit - overhead))
            if len(payload) + overhead > limit:
                self._reject_as_too_large(
                    first, f"it has {len(payload):,} bytes, and the broker takes {limit:,} at most"
                )
                return first + 1
            self._client.publish(topic, payload)
            if self._await_receipts(indices):
                return indices.stop

            connection = self._client.connection
            reason = self._client.refusal or (connection.end_reason and str(connection.end_reason))
            if reason == "Not authorized":
                fail(f"{self._remote.url} refuses {topic}; let this account publish there in the broker's ACL")
            broker_objected = reason or connection.ended.is_set()
            if not broker_objected or len(payload) <= MIN_CHUNK_BYTES:
                return first
            if connection.ended.is_set():
                self._connect()
            if len(indices) > 1:
                self._chunk_bytes = len(payload) // 2
                continue
            failures_alone += 1
            if failures_alone == _ATTEMPTS_FOR_ONE_EVENT:
                self._reject_as_too_large(
                    first, f"it has {len(payload):,} bytes, and the broker refuses it or hangs up"
                )
                return first + 1

    def _connect(self) -> None:
        shops = dict.fromkeys(item.shop for item in self._events)
        filters = (self._remote.topics.of(Address(shop, "receipts")) for shop in shops)
        self._client = self._stack.enter_context(self._remote.connect(*filters))

    def _next_chunk(self, first: int, max_bytes: float) -> tuple[range, bytes]:
        """Returns the indices of one shop's next events, and their JSON array. It has one event even if too large."""
        shop = self._events[first].shop
        texts: list[bytes] = []
        size = 1  # the opening bracket
        for item in self._events[first : first + MAX_CHUNK_EVENTS]:
            text = json.dumps(item.event, separators=(",", ":")).encode()
            size += len(text) + 1  # with a comma, or the closing bracket
            if texts and (size > max_bytes or item.shop != shop):
                break
            texts.append(text)
        return range(first, first + len(texts)), b"[" + b",".join(texts) + b"]"

    def _await_receipts(self, indices: range) -> bool:
        """Stores the receipts of these events as they come, and returns whether all have come in time."""
        # Several events may share a shop, a source and an id. Their receipts come in the order of sending.
        awaited: dict[tuple[str | None, ...], deque[int]] = defaultdict(deque)
        for index in indices:
            item = self._events[index]
            awaited[item.shop, name_in(item.event, "source"), name_in(item.event, "id")].append(index)
        missing = len(indices)
        for message in self._client.listen(self._timeout):
            with suppress(ValidationError):
                receipt = Receipt.model_validate_json(message.payload)
                shop = self._remote.topics.levels(message.topic)[0]
                if waiting := awaited.get((shop, receipt.source, receipt.id)):
                    self.receipts[waiting.popleft()] = receipt
                    missing -= 1
            if not missing:
                return True
        return False

    def _reject_as_too_large(self, index: int, fault: str) -> None:
        """Gives an event that cannot be sent a receipt of the command's own, so that the others can go on."""
        event = self._events[index].event
        error = Error(code="too_large", message=f"{fault}; raise the broker's limit, or post the event over HTTP")
        identity = {"id": name_in(event, "id"), "source": name_in(event, "source")}
        self.receipts[index] = Receipt.model_validate({**identity, "seq": None, "status": "rejected", "error": error})
