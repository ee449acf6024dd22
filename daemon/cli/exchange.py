"""Events to a running daemon, and their receipts back."""

import json
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from daemon.cli.progress import track
from daemon.cli.remote import Remote
from daemon.contract.messages import Receipt
from daemon.contract.topics import Address
from daemon.contract.values import name_in

Json = dict[str, Any]
#: Events in one message. Mosquitto drops what a client's queue has no room for, so they are not sent singly.
CHUNK = 100
#: A message ends early once it has this many bytes.
LARGE = 200_000


def exchange(remote: Remote, events: list[tuple[str, Json]], timeout: float) -> list[Receipt | None]:
    """Takes each event with its shop. Stops at the first message that is not answered in full."""
    receipts: list[Receipt | None] = [None] * len(events)
    awaited: dict[tuple[str | None, ...], deque[int]] = defaultdict(deque)
    shops = dict.fromkeys(shop for shop, _ in events)
    if not events:
        return receipts
    with remote.visit(*(remote.topics.of(Address(shop, "receipts")) for shop in shops)) as visitor:
        for chunk in _chunks(track(events, "Sending", len(events))):
            for n, (shop, event) in chunk.items():
                awaited[shop, name_in(event, "source"), name_in(event, "id")].append(n)
            for shop in shops:
                if own := [event for name, event in chunk.values() if name == shop]:
                    visitor.publish(remote.topics.of(Address(shop, "events")), json.dumps(own))
            for topic, payload, _ in visitor.listen(timeout):
                with suppress(ValidationError):
                    receipt = Receipt.model_validate_json(payload)
                    if queue := awaited.get((remote.topics.levels(topic)[0], receipt.source, receipt.id)):
                        receipts[queue.popleft()] = receipt
                if all(receipts[n] for n in chunk):
                    break
            else:
                break
    return receipts


def _chunks(events: Iterable[tuple[str, Json]]) -> Iterator[dict[int, tuple[str, Json]]]:
    chunk, size = {}, 0
    for n, event in enumerate(events):
        chunk[n], size = event, size + len(json.dumps(event))
        if len(chunk) == CHUNK or size > LARGE:
            yield chunk
            chunk, size = {}, 0
    if chunk:
        yield chunk
