"""replan plan"""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from daemon.cli import views
from daemon.cli.common import BAD_INPUT, JsonOption, console, fail, print_json
from daemon.cli.remote import OptionalConfig, PrefixOption, ShopOption, UrlOption, locate
from daemon.contract.assembly import AssemblyPlan
from daemon.contract.faults import show, suggest
from daemon.contract.flow import FlowPlan
from daemon.contract.lines import LinesPlan
from daemon.contract.messages import Plan


def plan(
    config: OptionalConfig = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    machine: Annotated[str | None, typer.Option(help="Only this machine's, group's or line's work.")] = None,
    order: Annotated[str | None, typer.Option(help="Only this order's work.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the plan in force."""
    found = locate(config, url, prefix).plan(shop)
    narrow: dict[str, Callable[[Any, str | None, str | None], Plan]] = {
        "assembly": _assembly,
        "flow": _flow,
        "lines": _lines,
    }
    shown = narrow[found.kind](found, machine, order) if found.kind in narrow else found
    if as_json:
        print_json(shown.model_dump(mode="json"))
    else:
        console().print(views.headline(shown), "", views.work(shown), sep="\n")


def _check(kind: str, name: str | None, known: set[str]) -> None:
    if name and name not in known:
        fail(f"the plan has no work for {kind} {show(name)}; {suggest(name, known)}", BAD_INPUT)


def _assembly(plan: AssemblyPlan, machine: str | None, order: str | None) -> Plan:
    _check("an order", order, {row.order for row in plan.operations})
    _check("a machine", machine, {row.machine for row in plan.operations if row.machine})
    rows = [row for row in plan.operations if machine in (None, row.machine) and order in (None, row.order)]
    return plan.model_copy(update={"operations": rows})


def _flow(plan: FlowPlan, group: str | None, order: str | None) -> Plan:
    _check("an order", order, {row.order for row in plan.deliveries})
    _check("a group", group, {row.group for row in plan.production})
    kept = {
        key: [row for row in getattr(plan, key) if group in (None, row.group)]
        for key in ("production", "overtime", "prices")
    }
    return plan.model_copy(
        update={**kept, "deliveries": [row for row in plan.deliveries if order in (None, row.order)]}
    )


def _lines(plan: LinesPlan, line: str | None, order: str | None) -> Plan:
    if order:
        fail("lines are planned by family and not by order; `replan status` shows each order's promise", BAD_INPUT)
    _check("a line", line, {row.line for row in plan.lines})
    return plan.model_copy(update={"lines": [row for row in plan.lines if line in (None, row.line)]})
