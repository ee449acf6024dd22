"""Defines `replan status`, which shows how a daemon and its shops are doing."""

from dataclasses import replace

import typer

from daemon.client.remote import RetainedState, locate
from daemon.contract.messages import Plan
from daemon.contract.service import BrokerUrl
from daemon.terminal.failures import FAILED, fail
from daemon.terminal.options import JsonOption, OptionalConfigOption, PrefixOption, ShopOption, UrlOption, choose_shop
from daemon.terminal.output import console, print_json
from daemon.views.plans import plan_summary, promises_table, record_summary


def status(
    config: OptionalConfigOption = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show whether the daemon is online, and each shop's promises and record.

    Exits with 1 if it is not online, or if messages do not get through.
    """
    remote = locate(config, url, prefix)
    state = remote.state()
    if not state.daemons:
        fail(f"no daemon has been online at {remote.url} under {remote.topics.prefix}/; start `replan run`")
    shops = [choose_shop(shop, tuple(remote.shops or state.plans))] if shop else sorted(state.plans)
    state = replace(
        state,
        plans={name: state.plans[name] for name in shops if name in state.plans},
        undelivered=[item for item in state.undelivered if shop in (None, item.shop)],
    )
    if as_json:
        _print_as_json(state)
    else:
        _print_as_text(state, remote.url)
    if not state.is_online or state.undelivered:
        raise typer.Exit(FAILED)


def _print_as_json(state: RetainedState) -> None:
    """Prints the state, with only those fields of a plan that every kind of shop has."""
    common_fields = set(Plan.model_fields)
    shops = {name: plan.model_dump(mode="json", include=common_fields) for name, plan in state.plans.items()}
    records = {name: state.records[name].model_dump(mode="json") for name in state.plans if name in state.records}
    undelivered = [item.model_dump() for item in state.undelivered]
    print_json({"daemons": state.daemons, "shops": shops, "records": records, "undelivered": undelivered})


def _print_as_text(state: RetainedState, url: BrokerUrl) -> None:
    out = console()
    for name, daemon_state in sorted(state.daemons.items()):
        out.print(f"{name} is {daemon_state} at {url}", style="" if daemon_state == "online" else "red")
    for item in state.undelivered:
        out.print(f"{item.shop}/{item.channel} does not get through as it should. {item.message}", style="red")
    for plan in state.plans.values():
        out.print("", plan_summary(plan), "", sep="\n")
        if "promises" in plan.omitted:
            out.print("The promises are left out, as the plan is too large for the broker")
        else:
            out.print(promises_table(plan.promises, plan.timezone))
        if plan.shop in state.records:
            out.print("", record_summary(state.records[plan.shop]), sep="\n")
