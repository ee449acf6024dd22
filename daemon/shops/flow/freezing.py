"""Works out what stays frozen: the settled plan's first cycles, less what events have made impossible."""

from collections.abc import Sequence

import numpy as np

from daemon.shops.flow.problem_builder import FlowProblemBuilder
from solvers import Ints
from solvers.flow import TIME_TOLERANCE, Problem, Schedule, buffer_levels, demand_matrix


class FrozenWindow:
    """The part of the settled plan that the solver has to keep.

    If a group's cycle cannot hold its planned work any more, all of that work is thawed, so that the solver chooses
    what gives way. The production and deliveries that needed its units are thawed with it.

    Attributes:
        planned: What the settled plan has in the frozen cycles.
        overloaded: `[group, cycle]`: whether that exceeds the capacity, even with all overtime.
        frozen: The part of `planned` that can still be done, with the overtime that it needs.
    """

    def __init__(self, builder: FlowProblemBuilder, planned: Schedule, expedited: Sequence[bool]) -> None:
        """An order that is `expedited` is wanted sooner than it was, or may start sooner, so its delivery may move."""
        problem = builder.problem
        unit_time = builder.layout.unit_time
        capacity = problem.by_cycle([group.capacity for group in problem.groups])
        most_machines = problem.by_cycle([group.overtime_machines for group in problem.groups])
        machine_time = problem.by_cycle([group.overtime_time for group in problem.groups])
        self.planned = planned
        self.overloaded = unit_time @ planned.production > capacity + most_machines * machine_time + TIME_TOLERANCE

        is_thawed = (unit_time > 0).T @ self.overloaded  # `[step, cycle]`
        production = _within_supply_and_stock(builder, planned.production * ~is_thawed)
        overtime_needed = np.maximum(0.0, unit_time @ production - capacity - TIME_TOLERANCE)
        machines_needed = np.ceil(overtime_needed / np.maximum(machine_time, TIME_TOLERANCE))
        machines_kept = planned.overtime * ~self.overloaded
        overtime = np.minimum(np.maximum(machines_kept, machines_needed), most_machines).astype(np.int64)

        no_deliveries = np.full(len(problem.orders), -1)
        finished = buffer_levels(problem, Schedule(production, overtime, no_deliveries))[problem.steps_at[1:] - 1]
        deliveries = _deliveries_kept(problem, planned.deliveries, expedited, finished)
        self.frozen = Schedule(production, overtime, deliveries)


def _within_supply_and_stock(builder: FlowProblemBuilder, planned: Ints) -> Ints:
    """Returns the production cut down to each product's supply, and to the units that reach each step in time."""
    production = planned.copy()
    cycles_with_work = np.flatnonzero(planned.any(axis=0)).tolist()
    for product, steps in zip(builder.problem.products, builder.layout.routes.values(), strict=True):
        production[steps[0]] = np.minimum(production[steps[0]], product.supply)
        for position, step in enumerate(steps[1:]):
            waiting = product.stock[position]  # after the step before this one
            for cycle in cycles_with_work:
                production[step, cycle] = min(production[step, cycle], waiting)
                waiting += production[step - 1, cycle] - production[step, cycle]
    return production


def _deliveries_kept(problem: Problem, planned: Ints, expedited: Sequence[bool], finished: Ints) -> Ints:
    """Returns each order's planned cycle if its delivery stays frozen, and otherwise -1.

    `finished` has the units that are ready, as `[product, cycle]`. The earliest deliveries take theirs from it first.
    """
    demand = demand_matrix(problem)
    kept = np.full(len(problem.orders), -1)
    for order in np.argsort(planned, kind="stable").tolist():
        cycle = planned[order]
        is_allowed = cycle >= problem.orders[order].not_before and not expedited[order]
        if is_allowed and (finished[:, cycle] >= demand[order]).all():
            kept[order] = cycle
            finished[:, cycle:] -= demand[order, :, None]
    return kept
