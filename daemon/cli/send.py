"""Defines `replan send`, which sends events to a running daemon."""

import hashlib
import json
import uuid
from typing import Annotated

import typer
from rich.text import Text

from daemon.client.remote import locate
from daemon.client.sending import Json, ShopEvent, send_events
from daemon.contract.messages import Receipt
from daemon.contract.values import name_in
from daemon.terminal.event_files import read_events_to_send
from daemon.terminal.failures import FAILED, fail
from daemon.terminal.options import JsonOption, OptionalConfigOption, PrefixOption, ShopOption, UrlOption, choose_shop
from daemon.terminal.output import console, print_json
from daemon.views.formatting import text_table

_ID_LENGTH = 16


def send(
    events: Annotated[list[str], typer.Argument(help="Files of events, - for standard input, or an event as JSON.")],
    config: OptionalConfigOption = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for a receipt.")] = 10,
    as_json: JsonOption = False,
) -> None:
    """Send events to a running daemon, and show their receipts. Exits with 1 if any is not taken."""
    items = [_with_id(event) for source in events for event in read_events_to_send(source)]
    remote = locate(config, url, prefix)
    named_shops = [shop or name_in(event, "shop") for event in items]
    known_shops = tuple(remote.shops)
    if not known_shops and None in named_shops:
        known_shops = tuple(remote.state().plans)
    addressed = [
        ShopEvent(choose_shop(name, known_shops), event) for name, event in zip(named_shops, items, strict=True)
    ]
    receipts = send_events(remote, addressed, timeout)

    if as_json:
        print_json([receipt.model_dump(mode="json") for receipt in receipts if receipt])
    else:
        console().print(text_table(("Event", "Type", "Status", "Note"), map(_receipt_row, items, receipts)))
    if missing := receipts.count(None):
        fail(
            f"{missing} of {len(items)} got no receipt in {timeout:g} s; check the shop's name, "
            "the broker's ACL and `replan status`. If the broker drops large messages, set mqtt.max_packet_size. "
            "A broker may hold events for a daemon that is away, so send again only those with an `id` or `at`"
        )
    if any(receipt and receipt.error for receipt in receipts):
        raise typer.Exit(FAILED)


def _with_id(event: Json) -> Json:
    """Returns the event with an id, by which its receipt is recognised.

    An event that says when it happened gets the same id every time, so that sending it again is harmless.
    """
    if event.get("id") is not None:
        return event
    if event.get("at"):
        digits = hashlib.sha256(json.dumps(event, sort_keys=True).encode()).hexdigest()
    else:
        digits = uuid.uuid4().hex
    return {**event, "id": f"send-{digits[:_ID_LENGTH]}"}


def _receipt_row(event: Json, receipt: Receipt | None) -> tuple[str | Text | None, ...]:
    event_id = name_in(event, "id")
    event_type = name_in(event, "type")
    if receipt is None:
        return event_id, event_type, Text("no receipt", "red"), None
    notes = [receipt.error.message] if receipt.error else []
    if receipt.status == "parked":
        notes.append("it waits until its order, operation or event comes")
    notes += [f"warning: {warning}" for warning in receipt.warnings]
    return event_id, event_type, Text(receipt.status, "red" if receipt.error else ""), Text("\n".join(notes))
