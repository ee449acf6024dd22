"""Solves a small shop as a mixed-integer program. Where a cell holds few units, prices say little about what fits."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Ints
from solvers.budget import Meter
from solvers.flow.data import FlowData
from solvers.flow.parameters import Parameters
from solvers.program import Program

#: This stands in for a machine time of 0 in a division, whose numerator is then 0 too.
TINY_TIME = 1e-9


class ExactSolution(NamedTuple):
    """The best solution that branch and bound found. It is optimal unless a limit ended the search."""

    #: A lower bound on the same objective as the dual's.
    bound: float
    #: `[step, cycle]`, without what is frozen.
    production: Ints
    deliveries: Ints


def program_size(data: FlowData) -> int:
    """Returns the number of steps and orders times the number of cycles, which measures how hard the program is."""
    return (len(data.step_group) + len(data.delivery_cost)) * int(data.limit.shape[1])


def branch_and_bound(data: FlowData, parameters: Parameters, meter: Meter) -> ExactSolution | None:
    """Returns the best solution that HiGHS finds within its nodes and its share of the time, or None if it has none."""
    seconds = meter.left * parameters.exact_time_share
    holding_cost = np.zeros((len(data.step_group), data.limit.shape[1]))
    holding_cost[data.steps_at[:-1]] = data.holding_cost
    most_machines = np.rint((data.limit - data.regular) / np.maximum(data.machine_time, TINY_TIME))
    machine_cost = data.overtime_rate * data.machine_time
    is_allowed = np.isfinite(data.delivery_cost)
    delivery_cost = np.where(is_allowed, data.delivery_cost, 0.0)

    program = Program()
    made = program.variables(*holding_cost.shape, cost=holding_cost, whole=True)
    waiting = program.variables(*holding_cost.shape, whole=True)
    overtime = program.variables(*most_machines.shape, cost=machine_cost, most=most_machines, whole=True)
    delivered = program.variables(*is_allowed.shape, cost=delivery_cost, most=is_allowed, whole=True)
    _add_flow_balance(program, data, made, waiting, delivered)
    _add_capacities(program, data, made, overtime)
    delivered_once = program.constraints(len(delivered), 1, least=1, most=1)
    program.add(delivered_once, delivered)

    solution = program.solve(meter, mip_max_nodes=int(parameters.exact_node_limit), time_limit=seconds)
    if solution is None:
        return None
    values = np.rint(solution.values).astype(np.int64)
    return ExactSolution(solution.bound, values[made], values[delivered].argmax(axis=1))


def _add_flow_balance(program: Program, data: FlowData, made: Ints, waiting: Ints, delivered: Ints) -> None:
    """Requires that what waits after a step is what waited before, plus new stock and output, less what is taken.

    A step's output reaches the next step a cycle later, but can be delivered in the same cycle.
    """
    last_steps = data.steps_at[1:] - 1
    other_steps = np.setdiff1d(np.arange(len(data.step_group)), last_steps)
    item_order = np.repeat(np.arange(len(data.delivery_cost)), np.diff(data.items_at))
    new_stock = np.where(data.stock_resource[:, None] >= 0, data.limit[data.stock_resource], 0.0)
    balance = program.constraints(*made.shape, least=new_stock, most=new_stock)
    program.add(balance, waiting)
    program.add(balance[:, 1:], waiting[:, :-1], -1)
    program.add(balance[other_steps, 1:], made[other_steps, :-1], -1)
    program.add(balance[other_steps], made[other_steps + 1])
    program.add(balance[last_steps], made[last_steps], -1)
    program.add(balance[last_steps[data.item_product]], delivered[item_order], data.item_units[:, None])


def _add_capacities(program: Program, data: FlowData, made: Ints, overtime: Ints) -> None:
    """Requires that no cell of working time or material is loaded beyond its regular capacity plus its overtime."""
    first_steps = data.steps_at[:-1]
    is_limited = data.material_resource >= 0
    capacity = program.constraints(*overtime.shape, most=data.regular)
    program.add(capacity[data.step_group], made, data.step_time[:, None])
    program.add(capacity[data.material_resource[is_limited]], made[first_steps[is_limited]])
    program.add(capacity, overtime, -data.machine_time)
