"""An import's events to the daemon, without leaving it half done."""

import uuid
from collections import Counter

import typer

from daemon.cli.common import MOST_LISTED, fail, fail_with_list
from daemon.cli.exchange import Json, exchange
from daemon.cli.remote import Remote, choose_shop
from daemon.contract.messages import Receipt

#: Seconds to wait for a receipt. A daemon that is being filled has large plans to repair meanwhile.
PATIENCE = 60


def upload(remote: Remote, name: str | None, events: list[Json], update: bool) -> None:
    """Orders that are open go first. Each is a duplicate or rejected, so a clash shows before anything is taken."""
    daemons, plans, *_ = remote.published()
    if "online" not in daemons.values():
        fail(f"no daemon is online at {remote.url} under {remote.topics.prefix}/; start `replan run`. Nothing was sent")
    shop = name or choose_shop(None, tuple(plans))
    is_open = {promise.order for promise in plans[shop].promises} if shop in plans else set()
    known = [event for event in events if event["type"] == "order.created" and event["order"] in is_open]
    rest = [event for event in events if event["type"] != "order.created" or event["order"] not in is_open]
    if update:
        changes = {"type": "order.changed", "at": None}
        known = [event | changes | {"id": uuid.uuid4().hex[:20]} for event in known]
    receipts = exchange(remote, [(shop, event) for event in known], PATIENCE)
    if not update and (clashes := _troubles(known, receipts)):
        fail_with_list(
            "Nothing was imported. These differ from the orders as they were created; give --update to change them:",
            clashes,
        )
    receipts += exchange(remote, [(shop, event) for event in rest], PATIENCE)
    fates = Counter(receipt.status if receipt else "unanswered" for receipt in receipts)
    outcome = ", ".join(f"{count:,} {fate}" for fate, count in fates.items())
    typer.echo(f"Sent {len(events):,} event{'s' * (len(events) != 1)}: {outcome}")
    doubts = [
        f"{_named(event)}: {'; '.join(receipt.warnings) or 'is held until that order is created'}"
        for event, receipt in zip(known + rest, receipts, strict=True)
        if receipt and (receipt.warnings or receipt.status == "parked")
    ]
    for doubt in list(dict.fromkeys(doubts))[:MOST_LISTED]:
        typer.echo(doubt, err=True)
    if troubles := _troubles(known + rest, receipts):
        fail_with_list("These were not taken. Importing again is safe, as what was taken counts once:", troubles)


def _named(event: Json) -> str:
    return f"{event['type']} of {event.get('order') or event['product']}"


def _troubles(events: list[Json], receipts: list[Receipt | None]) -> list[str]:
    return [
        f"{_named(event)}: " + (receipt.error.message if receipt and receipt.error else "no receipt")
        for event, receipt in zip(events, receipts, strict=True)
        if receipt is None or receipt.error
    ]
