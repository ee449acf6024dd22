"""replan plan"""

from typing import Annotated

import typer

from daemon.cli import views
from daemon.cli.common import BAD_INPUT, JsonOption, console, fail, local, print_json, table
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, choose_shop, locate
from daemon.contract.assembly import AssemblyPlan
from daemon.contract.faults import show, suggest


def plan(
    config: OptionalConfig = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    machine: Annotated[str | None, typer.Option(help="Only this machine's work.")] = None,
    order: Annotated[str | None, typer.Option(help="Only this order's work.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the plan in force."""
    remote = locate(config, url, prefix)
    daemons, plans = remote.published()
    found = plans.get(choose_shop(shop, remote.shops or tuple(plans))) if plans else None
    if not isinstance(found, AssemblyPlan):
        fail(f"no plan has been published at {remote.url} under {remote.topics.prefix}/; see `replan status`")
    if "online" not in daemons.values():
        typer.echo("The daemon is offline. This is the last plan that it published.", err=True)
    if order and order not in (orders := {row.order for row in found.operations}):
        fail(f"no open order {show(order)}; {suggest(order, orders)}", BAD_INPUT)
    rows = [row for row in found.operations if machine in (None, row.machine) and order in (None, row.order)]
    if as_json:
        print_json(found.model_copy(update={"operations": rows}).model_dump(mode="json"))
        return
    cells = (
        (r.machine, r.order, r.operation, r.state, *(local(t, found.timezone) for t in (r.release, r.start, r.end)))
        for r in rows
    )
    headers = "Machine", "Order", "Operation", "State", "Release", "Start", "End"
    busy = ", ".join(sorted({row.machine for row in found.operations if row.machine})) or "none"
    nothing = f"No such work on a machine called {show(machine)}. Machines with work: {busy}" if machine else "No work"
    console().print(views.headline(found), "", table(headers, cells) if rows else nothing, sep="\n")
