"""replan quote"""

import json
import uuid
from typing import Annotated

import typer

from daemon.cli import views
from daemon.cli.common import BAD_INPUT, FAILED, JsonOption, console, fail, local, print_json, table
from daemon.cli.event_files import read_objects
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, choose_shop, locate
from daemon.contract.requests import QuoteAnswer, WhatIfAnswer
from daemon.contract.topics import Address
from daemon.contract.values import name_in


def quote(
    request: Annotated[str, typer.Argument(help="An order's fields as JSON, a file of them, or - for standard input.")],
    window: Annotated[
        tuple[str, str] | None, typer.Option(metavar="FROM TO", help="The dates that would suit.")
    ] = None,
    level: Annotated[float | None, typer.Option(help="The chance that the date must have.")] = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Take the JSON as events, and show what they would do.")
    ] = False,
    config: OptionalConfig = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for the answer.")] = 60,
    as_json: JsonOption = False,
) -> None:
    """Ask a running daemon what an order would cost on each date, and whom it would delay. Changes nothing."""
    items, remote = read_objects(request), locate(config, url, prefix)
    if len(items) > 1 and not what_if:
        fail(f"a quote is for one order, not {len(items)}; for a list of events, add --what-if", BAD_INPUT)
    body = {"type": "what_if", "events": items} if what_if else dict(items[0])
    body |= {"type": "what_if" if body.get("type") == "what_if" else "quote", "id": uuid.uuid4().hex[:12]}
    body |= {key: value for key, value in (("window", window), ("level", level)) if value is not None}
    name = shop or name_in(items[0], "shop")
    name = choose_shop(name, tuple(remote.shops) or (() if name else tuple(remote.published().plans)))
    with remote.visit(remote.topics.of(Address(name, "responses", str(body["id"])))) as visitor:
        visitor.publish(remote.topics.of(Address(name, "requests")), json.dumps(body))
        heard = next(visitor.listen(timeout), None)
        if heard is None and visitor.refusal:
            fail(f"{remote.mqtt.url} refuses the request ({visitor.refusal}); check the broker's ACL and its limits")
        if heard is None and visitor.connection.ended.is_set():
            fail(f"{remote.mqtt.url} hung up before the answer came; check that nobody else is using this account")
    if heard is None:
        fail(f"no answer came in {timeout:g} s; check the shop's name, and `replan status`")
    response = json.loads(heard.payload)
    if as_json:
        print_json(response)
    if response["status"] != "ok":
        fail(response["error"]["message"], FAILED)
    if not as_json:
        _show((WhatIfAnswer if body["type"] == "what_if" else QuoteAnswer).model_validate(response))


def _show(answer: QuoteAnswer | WhatIfAnswer) -> None:
    out, zone = console(), answer.timezone
    if isinstance(answer, QuoteAnswer):
        rows = (
            (local(o.date, zone, deadline=True), f"{o.extra_cost:,.2f}", f"{o.probability:.0%}", ", ".join(o.breaks))
            for o in answer.options
        )
        out.print(table(("Date", "Extra cost", "Chance", "Promises broken"), rows))
        best = local(answer.promised, zone, deadline=True)
        earliest = local(answer.earliest, zone, deadline=True)
        out.print(f"\nBest: {best}" if best else "\nNone of these dates holds")
        out.print(f"Earliest: {earliest}" if earliest else "There is no date on which it could be delivered")
    else:
        out.print(views.promises(answer.promises, zone), f"\nExtra cost: {answer.extra_cost:,.2f}", sep="\n")
    for delay in answer.delays:
        out.print(f"It delays {delay.order} by {delay.by:g} {answer.time_unit}")
    for warning in answer.warnings:
        out.print(f"Warning: {warning}", style="yellow")
