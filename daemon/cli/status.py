"""replan status"""

import typer

from daemon.cli import views
from daemon.cli.common import FAILED, JsonOption, console, fail, print_json
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, choose_shop, locate
from daemon.contract.messages import Plan


def status(
    config: OptionalConfig = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show whether the daemon is online, and each shop's promises and record.

    Exits with 1 if it is not online, or if messages do not get through.
    """
    remote = locate(config, url, prefix)
    daemons, plans, records, undelivered = remote.published()
    if not daemons:
        fail(f"no daemon has been online at {remote.url} under {remote.topics.prefix}/; start `replan run`")
    wanted = [choose_shop(shop, tuple(remote.shops or plans))] if shop else sorted(plans)
    plans = {name: plans[name] for name in wanted if name in plans}
    undelivered = [item for item in undelivered if shop in (None, item.shop)]
    if as_json:
        shops = {name: plan.model_dump(mode="json", include=set(Plan.model_fields)) for name, plan in plans.items()}
        kept = {name: records[name].model_dump(mode="json") for name in plans if name in records}
        missing = [item.model_dump() for item in undelivered]
        print_json({"daemons": daemons, "shops": shops, "records": kept, "undelivered": missing})
    else:
        out = console()
        for name, state in sorted(daemons.items()):
            out.print(f"{name} is {state} at {remote.url}", style="" if state == "online" else "red")
        for item in undelivered:
            out.print(f"{item.shop}/{item.channel} does not get through as it should. {item.message}", style="red")
        for plan in plans.values():
            out.print("", views.headline(plan), "", sep="\n")
            if "promises" in plan.omitted:
                out.print("The promises are left out, as the plan is too large for the broker")
            else:
                out.print(views.promises(plan.promises, plan.timezone))
            if plan.shop in records:
                out.print("", views.record(records[plan.shop]), sep="\n")
    if "online" not in daemons.values() or undelivered:
        raise typer.Exit(FAILED)
