"""Defines `replan plan`, which shows a running daemon's plan."""

from typing import Annotated

import typer

from daemon.client.remote import locate
from daemon.contract.assembly import AssemblyPlan
from daemon.contract.faults import show, suggest
from daemon.contract.flow import FlowPlan
from daemon.contract.lines import LinesPlan
from daemon.terminal.failures import BAD_INPUT, fail
from daemon.terminal.options import JsonOption, OptionalConfigOption, PrefixOption, ShopOption, UrlOption
from daemon.terminal.output import console, print_json
from daemon.views.plans import plan_summary, work_table


def plan(
    config: OptionalConfigOption = None,
    url: UrlOption = None,
    prefix: PrefixOption = None,
    shop: ShopOption = None,
    machine: Annotated[str | None, typer.Option(help="Only this machine's, group's or line's work.")] = None,
    order: Annotated[str | None, typer.Option(help="Only this order's work.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the plan in force."""
    shown = locate(config, url, prefix).plan(shop)
    if isinstance(shown, AssemblyPlan):
        shown = _filter_assembly(shown, machine, order)
    elif isinstance(shown, FlowPlan):
        shown = _filter_flow(shown, machine, order)
    elif isinstance(shown, LinesPlan):
        shown = _filter_lines(shown, machine, order)
    if as_json:
        print_json(shown.model_dump(mode="json"))
    else:
        console().print(plan_summary(shown), "", work_table(shown), sep="\n")


def _check_in_plan(what: str, name: str | None, known: set[str]) -> None:
    if name and name not in known:
        fail(f"the plan has no work for {what} {show(name)}; {suggest(name, known)}", BAD_INPUT)


def _filter_assembly(plan: AssemblyPlan, machine: str | None, order: str | None) -> AssemblyPlan:
    """Returns the plan with only the operations of that machine and that order. None stands for any."""
    _check_in_plan("an order", order, {row.order for row in plan.operations})
    _check_in_plan("a machine", machine, {row.machine for row in plan.operations if row.machine})
    rows = [row for row in plan.operations if machine in (None, row.machine) and order in (None, row.order)]
    return plan.model_copy(update={"operations": rows})


def _filter_flow(plan: FlowPlan, group: str | None, order: str | None) -> FlowPlan:
    """Returns the plan with only the work of that group, and only the delivery of that order. None stands for any."""
    _check_in_plan("an order", order, {row.order for row in plan.deliveries})
    _check_in_plan("a group", group, {row.group for row in plan.production})
    filtered = {
        "production": [row for row in plan.production if group in (None, row.group)],
        "overtime": [row for row in plan.overtime if group in (None, row.group)],
        "prices": [row for row in plan.prices if group in (None, row.group)],
        "deliveries": [row for row in plan.deliveries if order in (None, row.order)],
    }
    return plan.model_copy(update=filtered)


def _filter_lines(plan: LinesPlan, line: str | None, order: str | None) -> LinesPlan:
    """Returns the plan with only that line, or with all for None. Ends the command if an order is given."""
    if order:
        fail("lines are planned by family and not by order; `replan status` shows each order's promise", BAD_INPUT)
    _check_in_plan("a line", line, {row.line for row in plan.lines})
    return plan.model_copy(update={"lines": [row for row in plan.lines if line in (None, row.line)]})
