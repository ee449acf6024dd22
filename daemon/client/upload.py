"""Sends an import's events to the daemon, in an order that keeps a conflict from leaving the import half done."""

import uuid
from collections import Counter
from collections.abc import Sequence

import typer

from daemon.client.remote import RemoteDaemon
from daemon.client.sending import Json, ShopEvent, send_events
from daemon.contract.messages import Receipt
from daemon.terminal.failures import MAX_LISTED, fail, fail_with_list
from daemon.terminal.options import choose_shop

#: The seconds to wait for a receipt. A daemon that is being filled has large plans to repair meanwhile.
RECEIPT_TIMEOUT = 60
_ID_LENGTH = 20


def upload(remote: RemoteDaemon, shop: str | None, events: list[Json], update: bool) -> None:
    """Sends the events to a shop, and prints what became of them. Ends the command if any is not taken.

    Orders that are open already go first. Each is a duplicate or is rejected, so a conflict shows before anything is
    taken. With `update`, they are sent as changes instead. If `shop` is None, the daemon must have only one.
    """
    state = remote.state()
    if not state.is_online:
        fail(f"no daemon is online at {remote.url} under {remote.topics.prefix}/; start `replan run`. Nothing was sent")
    shop = shop or choose_shop(None, tuple(state.plans))
    open_orders = {promise.order for promise in state.plans[shop].promises} if shop in state.plans else set()

    def creates_open_order(event: Json) -> bool:
        return event["type"] == "order.created" and event["order"] in open_orders

    existing = [event for event in events if creates_open_order(event)]
    others = [event for event in events if not creates_open_order(event)]
    if update:
        existing = [_as_change(event) for event in existing]
    receipts = send_events(remote, [ShopEvent(shop, event) for event in existing], RECEIPT_TIMEOUT)
    conflicts = _failures(existing, receipts)
    if conflicts and not update:
        fail_with_list(
            "Nothing was imported. These differ from the orders as they were created; give --update to change them:",
            conflicts,
        )
    receipts += send_events(remote, [ShopEvent(shop, event) for event in others], RECEIPT_TIMEOUT)
    _print_outcome(existing + others, receipts)


def _as_change(created: Json) -> Json:
    """Returns an `order.created` event as an `order.changed` that happens on arrival, with a new id."""
    return created | {"type": "order.changed", "at": None, "id": uuid.uuid4().hex[:_ID_LENGTH]}


def _print_outcome(events: Sequence[Json], receipts: Sequence[Receipt | None]) -> None:
    """Prints the number of events by status, and their warnings. Ends the command if any was not taken."""
    statuses = Counter(receipt.status if receipt else "unanswered" for receipt in receipts)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    typer.echo(f"Sent {len(events):,} {'event' if len(events) == 1 else 'events'}: {counts}")
    warnings = dict.fromkeys(
        f"{_describe(event)}: {'; '.join(receipt.warnings) or 'is held until that order is created'}"
        for event, receipt in zip(events, receipts, strict=True)
        if receipt and (receipt.warnings or receipt.status == "parked")
    )
    for warning in list(warnings)[:MAX_LISTED]:
        typer.echo(warning, err=True)
    if failures := _failures(events, receipts):
        fail_with_list("These were not taken. Importing again is safe, as what was taken counts once:", failures)


def _failures(events: Sequence[Json], receipts: Sequence[Receipt | None]) -> list[str]:
    """Returns a line for each event that was rejected or has no receipt."""
    lines = []
    for event, receipt in zip(events, receipts, strict=True):
        if receipt is None:
            lines.append(f"{_describe(event)}: no receipt")
        elif receipt.error:
            lines.append(f"{_describe(event)}: {receipt.error.message}")
    return lines


def _describe(event: Json) -> str:
    return f"{event['type']} of {event.get('order') or event['product']}"
