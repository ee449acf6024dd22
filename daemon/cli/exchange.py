"""Events to a running daemon, and their receipts back."""

import json
import math
from collections import defaultdict, deque
from contextlib import ExitStack, suppress
from typing import Any

from pydantic import ValidationError

from daemon.cli.common import fail
from daemon.cli.progress import track
from daemon.cli.remote import Remote
from daemon.contract.messages import Error, Receipt
from daemon.contract.topics import Address
from daemon.contract.values import name_in
from daemon.service.client import PACKET_OVERHEAD

Json = dict[str, Any]
#: The events in one message. Mosquitto drops what a client's queue has no room for, so they are not sent singly.
CHUNK = 100
#: The bytes in a message of several events, which every broker takes with its default settings.
LARGEST_CHUNK = 100_000
#: A message that a broker has refused or hung up on is halved and sent again, down to this many bytes.
SMALLEST_CHUNK = 1000


def exchange(remote: Remote, events: list[tuple[str, Json]], timeout: float) -> list[Receipt | None]:
    """Sends events, each of which comes with its shop and has an id, and returns their receipts in the same order.

    It stops at the first message that is not answered in full, and the remaining events have None.
    """
    if not events:
        return []
    by_shop = sorted(range(len(events)), key=lambda place: events[place][0])
    with ExitStack() as stack:
        sender = _Sender(remote, [events[place] for place in by_shop], timeout, stack)
        answered = 0
        for place, _ in enumerate(track(events, "Sending", len(events))):
            if place == answered:
                answered = sender.send_from(place)
            if place == answered:  # the message was not answered in full
                break
    receipts = dict(zip(by_shop, sender.receipts, strict=True))
    return [receipts[place] for place in range(len(events))]


class _Sender:
    """Sends one message at a time, no larger than the config states, the broker announces, or trying shows to work."""

    def __init__(self, remote: Remote, events: list[tuple[str, Json]], timeout: float, stack: ExitStack) -> None:
        """`stack` closes the connections that it opens."""
        self._remote, self._events, self._timeout, self._stack = remote, events, timeout, stack
        #: In the order of the events. One that has not been answered has None.
        self.receipts: list[Receipt | None] = [None] * len(events)
        self._chunk_size = LARGEST_CHUNK
        self._connect()

    def send_from(self, first: int) -> int:
        """Sends one message that begins at that place, and returns the place of the first event still unanswered."""
        shop = self._events[first][0]
        topic = self._remote.topics.of(Address(shop, "events"))
        limit = min(self._remote.mqtt.max_packet_size or math.inf, self._visitor.connection.max_packet_size or math.inf)
        overhead = len(topic.encode()) + PACKET_OVERHEAD
        failures_alone = 0
        while True:
            places, payload = self._chunk(first, min(self._chunk_size, limit - overhead))
            if len(payload) + overhead > limit:
                return self._refuse(first, f"it has {len(payload):,} bytes, and the broker takes {limit:,} at most")
            self._visitor.publish(topic, payload)
            if self._await_receipts(places):
                return places.stop
            connection = self._visitor.connection
            reason = self._visitor.refusal or (connection.end_reason and str(connection.end_reason))
            if reason == "Not authorized":
                fail(f"{self._remote.url} refuses {topic}; let this account publish there in the broker's ACL")
            if not (reason or connection.ended.is_set()) or len(payload) <= SMALLEST_CHUNK:
                return first
            if connection.ended.is_set():
                self._connect()
            if len(places) > 1:
                self._chunk_size = len(payload) // 2
            elif (failures_alone := failures_alone + 1) > 1:  # once, it may have been the network
                return self._refuse(first, f"it has {len(payload):,} bytes, and the broker refuses it or hangs up")

    def _connect(self) -> None:
        shops = dict.fromkeys(shop for shop, _ in self._events)
        filters = (self._remote.topics.of(Address(shop, "receipts")) for shop in shops)
        self._visitor = self._stack.enter_context(self._remote.visit(*filters))

    def _chunk(self, first: int, size: float) -> tuple[range, bytes]:
        """Returns the places of one shop's next events and their JSON. There is at least one, whatever its size."""
        texts, total = list[bytes](), 1
        for shop, event in self._events[first : first + CHUNK]:
            text = json.dumps(event, separators=(",", ":")).encode()
            total += len(text) + 1
            if texts and (total > size or shop != self._events[first][0]):
                break
            texts.append(text)
        return range(first, first + len(texts)), b"[" + b",".join(texts) + b"]"

    def _await_receipts(self, places: range) -> bool:
        """Returns whether all have come."""
        awaited: dict[tuple[str | None, ...], deque[int]] = defaultdict(deque)
        for place in places:
            shop, event = self._events[place]
            awaited[shop, name_in(event, "source"), name_in(event, "id")].append(place)
        missing = len(places)
        for topic, payload, _ in self._visitor.listen(self._timeout):
            with suppress(ValidationError):
                receipt = Receipt.model_validate_json(payload)
                if queue := awaited.get((self._remote.topics.levels(topic)[0], receipt.source, receipt.id)):
                    self.receipts[queue.popleft()] = receipt
                    missing -= 1
            if not missing:
                return True
        return False

    def _refuse(self, place: int, fault: str) -> int:
        """Gives an event that cannot be sent a receipt of the command's own, so that the others can go on."""
        event = self._events[place][1]
        error = Error(code="too_large", message=f"{fault}; raise the broker's limit, or post the event over HTTP")
        identity = {"id": name_in(event, "id"), "source": name_in(event, "source")}
        self.receipts[place] = Receipt.model_validate({**identity, "seq": None, "status": "rejected", "error": error})
        return place + 1
