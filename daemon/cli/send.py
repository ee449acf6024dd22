"""replan send"""

import hashlib
import json
import uuid
from collections import defaultdict, deque
from contextlib import suppress
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from rich.text import Text

from daemon.cli.common import FAILED, JsonOption, console, fail, print_json, table
from daemon.cli.event_files import read_objects
from daemon.cli.remote import OptionalConfig, PrefixOption, Remote, ShopOption, UrlOption, choose_shop, locate
from daemon.contract.messages import Receipt
from daemon.contract.topics import Address
from daemon.contract.values import name_in

Json = dict[str, Any]
#: Events in one message. Mosquitto drops what a client's queue has no room for, so they are not sent singly.
CHUNK = 100


def send(
    events: Annotated[list[str], typer.Argument(help="Files of events, - for standard input, or an event as JSON.")],
    config: OptionalConfig = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for a receipt.")] = 10,
    as_json: JsonOption = False,
) -> None:
    """Send events to a running daemon, and show their receipts. Exits with 1 if any is not taken."""
    items = [_with_id(event) for source in events for event in read_objects(source)]
    remote = locate(config, url, prefix)
    names = [shop or name_in(event, "shop") for event in items]
    known = remote.shops or (tuple(remote.published().plans) if None in names else ())
    receipts = _exchange(remote, [(choose_shop(n, known), e) for n, e in zip(names, items, strict=True)], timeout)
    if as_json:
        print_json([receipt.model_dump(mode="json") for receipt in receipts if receipt])
    else:
        console().print(table(("Event", "Type", "Status", "Note"), map(_row, items, receipts)))
    if missing := receipts.count(None):
        fail(
            f"{missing} of {len(items)} got no receipt in {timeout:g} s; check the shop's name, and `replan status`. "
            "A broker may hold events for a daemon that is away, so send again only those with an `id` or `at`"
        )
    if any(receipt and receipt.error for receipt in receipts):
        raise typer.Exit(FAILED)


def _with_id(event: Json) -> Json:
    """A receipt is told by its id. An event that says when it happened gets the same one every time."""
    if event.get("id") is not None:
        return event
    digest = hashlib.sha256(json.dumps(event, sort_keys=True).encode()).hexdigest()
    return {**event, "id": "send-" + (digest if event.get("at") else uuid.uuid4().hex)[:16]}


def _exchange(remote: Remote, events: list[tuple[str, Json]], timeout: float) -> list[Receipt | None]:
    receipts: list[Receipt | None] = [None] * len(events)
    awaited: dict[tuple[str | None, ...], deque[int]] = defaultdict(deque)
    shops = dict.fromkeys(shop for shop, _ in events)
    with remote.visit(*(remote.topics.of(Address(shop, "receipts")) for shop in shops)) as visitor:
        for first in range(0, len(events), CHUNK):
            chunk = dict(enumerate(events[first : first + CHUNK], first))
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


def _row(event: Json, receipt: Receipt | None) -> tuple[str | Text | None, ...]:
    about = name_in(event, "id"), name_in(event, "type")
    if receipt is None:
        return *about, Text("no receipt", "red"), None
    notes = [receipt.error.message] if receipt.error else []
    notes += ["held until its order or operation comes"] if receipt.status == "parked" else []
    notes += [f"warning: {warning}" for warning in receipt.warnings]
    return *about, Text(receipt.status, "red" if receipt.error else ""), Text("\n".join(notes))
