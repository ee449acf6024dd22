"""Describes an order's steps as a graph for the HTTP API, with its critical path under a plan."""

from daemon.contract import api
from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.routing import critical_steps


def structure(layout: AssemblyLayout, order: Order, plan: AssemblyPlan) -> api.Structure:
    """Returns each step with its predecessors, its machines, whether it is critical, and the work it queues behind."""
    name = order.terms.order
    ends = {row.operation: row.end for row in plan.operations if row.order == name and row.operation in order.steps}
    critical = critical_steps(order.steps, ends, last_steps=reversed(order.steps))
    queued_behind = _queued_behind(order, plan)
    steps = [
        api.Step(
            operation=step.id,
            after=list(step.after),
            machines=list(filter(None, (layout.stations[mode.machine].machine for mode in step.modes))),
            critical=step.id in critical,
            behind=queued_behind.get(step.id),
        )
        for step in order.steps.values()
    ]
    return api.Structure(order=name, steps=steps)


def _queued_behind(order: Order, plan: AssemblyPlan) -> dict[str, api.Task]:
    """Returns, for each planned step that is ready before its machine is free, the work that it waits for there."""
    queued_behind = {}
    ends: dict[str, int] = {}
    last_on_machine: dict[str | None, Row] = {}
    for row in plan.operations:
        if row.order == order.terms.order and row.operation in order.steps:
            ends[row.operation] = row.end
            ready = max([row.release, *(ends.get(name, 0) for name in order.steps[row.operation].after)])
            ahead = last_on_machine.get(row.machine)
            if row.state == "planned" and ahead and ahead.end > ready:
                queued_behind[row.operation] = api.Task(order=ahead.order, operation=ahead.operation)
        if row.machine and row.state != "done":
            last_on_machine[row.machine] = row
    return queued_behind
