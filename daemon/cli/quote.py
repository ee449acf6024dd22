"""Defines `replan quote`, which asks a running daemon for a quote or a what-if."""

import json
import uuid
from typing import Annotated

import typer

from daemon.client.remote import RemoteDaemon, locate
from daemon.client.sending import Json
from daemon.contract.requests import QuoteAnswer, WhatIfAnswer
from daemon.contract.topics import Address
from daemon.contract.values import name_in
from daemon.terminal.event_files import read_events_to_send
from daemon.terminal.failures import BAD_INPUT, fail
from daemon.terminal.options import JsonOption, OptionalConfigOption, PrefixOption, ShopOption, UrlOption, choose_shop
from daemon.terminal.output import console, print_json
from daemon.views.formatting import local_deadline, text_table
from daemon.views.plans import promises_table

_ID_LENGTH = 12


def quote(
    request: Annotated[str, typer.Argument(help="An order's fields as JSON, a file of them, or - for standard input.")],
    window: Annotated[
        tuple[str, str] | None, typer.Option(metavar="FROM TO", help="The dates that would suit.")
    ] = None,
    level: Annotated[float | None, typer.Option(help="The chance that the date must have.")] = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Take the JSON as events, and show what they would do.")
    ] = False,
    config: OptionalConfigOption = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for the answer.")] = 60,
    as_json: JsonOption = False,
) -> None:
    """Ask a running daemon what an order would cost on each date, and whom it would delay. Changes nothing."""
    items = read_events_to_send(request)
    remote = locate(config, url, prefix)
    if len(items) > 1 and not what_if:
        fail(f"a quote is for one order, not {len(items)}; for a list of events, add --what-if", BAD_INPUT)
    body: Json = {"type": "what_if", "events": items} if what_if else dict(items[0])
    is_what_if = body.get("type") == "what_if"  # the JSON may be a whole what-if request, too
    body["type"] = "what_if" if is_what_if else "quote"
    body["id"] = uuid.uuid4().hex[:_ID_LENGTH]
    if window is not None:
        body["window"] = window
    if level is not None:
        body["level"] = level

    named_shop = shop or name_in(items[0], "shop")
    known_shops = tuple(remote.shops)
    if not known_shops and not named_shop:
        known_shops = tuple(remote.state().plans)
    response = _send_request(remote, choose_shop(named_shop, known_shops), body, timeout)

    if as_json:
        print_json(response)
    if response["status"] != "ok":
        fail(response["error"]["message"])
    if not as_json:
        _print_answer(WhatIfAnswer.model_validate(response) if is_what_if else QuoteAnswer.model_validate(response))


def _send_request(remote: RemoteDaemon, shop: str, body: Json, timeout: float) -> Json:
    """Publishes a request, and returns the daemon's response. Ends the command if none comes."""
    with remote.connect(remote.topics.of(Address(shop, "responses", body["id"]))) as client:
        client.publish(remote.topics.of(Address(shop, "requests")), json.dumps(body))
        message = next(client.listen(timeout), None)
        if message is None and client.refusal:
            fail(f"{remote.url} refuses the request ({client.refusal}); check the broker's ACL and its limits")
        if message is None and client.connection.ended.is_set():
            fail(f"{remote.url} hung up before the answer came; check that nobody else is using this account")
    if message is None:
        fail(f"no answer came in {timeout:g} s; check the shop's name, and `replan status`")
    response: Json = json.loads(message.payload)
    return response


def _print_answer(answer: QuoteAnswer | WhatIfAnswer) -> None:
    out = console()
    zone = answer.timezone
    if isinstance(answer, QuoteAnswer):
        rows = (
            (
                local_deadline(option.date, zone),
                f"{option.extra_cost:,.2f}",
                f"{option.probability:.0%}",
                ", ".join(option.breaks),
            )
            for option in answer.options
        )
        out.print(text_table(("Date", "Extra cost", "Chance", "Promises broken"), rows))
        best = local_deadline(answer.promised, zone)
        earliest = local_deadline(answer.earliest, zone)
        out.print(f"\nBest: {best}" if best else "\nNone of these dates holds")
        out.print(f"Earliest: {earliest}" if earliest else "There is no date on which it could be delivered")
    else:
        out.print(promises_table(answer.promises, zone), f"\nExtra cost: {answer.extra_cost:,.2f}", sep="\n")
    for delay in answer.delays:
        out.print(f"It delays {delay.order} by {delay.by:g} {answer.time_unit}")
    for warning in answer.warnings:
        out.print(f"Warning: {warning}", style="yellow")
