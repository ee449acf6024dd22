"""A plan as text."""

from rich.console import Group
from rich.text import Text

from daemon.cli.common import local, table
from daemon.contract.messages import Plan


def headline(plan: Plan) -> Text:
    zone = plan.timezone
    lines = [
        f"{plan.shop}: plan {plan.version} ({plan.stage}) as of {local(plan.as_of, zone)} {zone}",
        f"Expected cost {plan.cost['expected']:,.2f}"
        + (f"; frozen until {local(plan.frozen_until, zone)}" if plan.frozen_until > plan.as_of else ""),
    ]
    for outage in plan.outages:
        since = "" if outage.from_ <= plan.as_of else f" from {local(outage.from_, zone)}"
        until = f"until {local(outage.until, zone)}{' (assumed)' if outage.assumed else ''}"
        lines.append(f"{outage.machine} is down{since} {until}")
    return Text("\n".join(lines))


def promises(plan: Plan) -> Group | Text:
    """Earliest first. Reasons go below, where they have room."""
    if not plan.promises:
        return Text("No open orders")
    listed = sorted(plan.promises, key=lambda promise: promise.promised or 0)
    rows = table(
        ("Order", "Due", "Promised", "Chance"),
        (
            (
                promise.order,
                local(promise.due, plan.timezone, deadline=True),
                Text(
                    local(promise.promised, plan.timezone, deadline=True) or "-",
                    "yellow" if promise.promised != promise.due else "",
                ),
                f"{promise.promise_probability or 0:.0%}",
            )
            for promise in listed
        ),
    )
    return Group(rows, *(Text(f"{p.order}: {p.reason}", "dim") for p in listed if p.reason))
