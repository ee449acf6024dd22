"""replan send"""

import hashlib
import json
import uuid
from typing import Annotated

import typer
from rich.text import Text

from daemon.cli.common import FAILED, JsonOption, console, fail, print_json, table
from daemon.cli.event_files import read_objects
from daemon.cli.exchange import Json, exchange
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, choose_shop, locate
from daemon.contract.messages import Receipt
from daemon.contract.values import name_in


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
    known = tuple(remote.shops) or (tuple(remote.published().plans) if None in names else ())
    receipts = exchange(remote, [(choose_shop(n, known), e) for n, e in zip(names, items, strict=True)], timeout)
    if as_json:
        print_json([receipt.model_dump(mode="json") for receipt in receipts if receipt])
    else:
        console().print(table(("Event", "Type", "Status", "Note"), map(_row, items, receipts)))
    if missing := receipts.count(None):
        fail(
            f"{missing} of {len(items)} got no receipt in {timeout:g} s; check the shop's name, "
            "the broker's ACL and `replan status`. If the broker drops large messages, set mqtt.max_packet_size. "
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


def _row(event: Json, receipt: Receipt | None) -> tuple[str | Text | None, ...]:
    about = name_in(event, "id"), name_in(event, "type")
    if receipt is None:
        return *about, Text("no receipt", "red"), None
    notes = [receipt.error.message] if receipt.error else []
    notes += ["it waits until its order, operation or event comes"] if receipt.status == "parked" else []
    notes += [f"warning: {warning}" for warning in receipt.warnings]
    return *about, Text(receipt.status, "red" if receipt.error else ""), Text("\n".join(notes))
