"""An order's operations as a graph, with its critical path under a plan."""

from daemon.contract import api
from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.routing import path_back


def structure(layout: AssemblyLayout, order: Order, plan: AssemblyPlan) -> api.Structure:
    name, ends, behind, last = order.terms.order, dict[str, int](), dict[str, api.Task](), dict[str | None, Row]()
    for row in plan.operations:
        if row.order == name and row.operation in order.steps:
            ends[row.operation] = row.end
            ready = max([row.release, *(ends.get(before, 0) for before in order.steps[row.operation].after)])
            if row.state == "planned" and (ahead := last.get(row.machine)) and ahead.end > ready:
                behind[row.operation] = api.Task(order=ahead.order, operation=ahead.operation)
        if row.machine and row.state != "done":
            last[row.machine] = row
    path = path_back(order.steps, ends, reversed(order.steps))
    steps = [
        api.Step(
            operation=step.id,
            after=list(step.after),
            machines=[machine for mode in step.modes if (machine := layout.stations[mode.machine].machine)],
            critical=step.id in path,
            behind=behind.get(step.id),
        )
        for step in order.steps.values()
    ]
    return api.Structure(order=name, steps=steps)
