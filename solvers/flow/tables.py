"""Works out tables from a problem and a schedule: demand, load, stock and the cost of each delivery date."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.flow.problem import Problem, Schedule

#: A load may exceed a capacity by this much working time, which allows for rounding in sums.
TIME_TOLERANCE = 1e-6

#: A broken promise costs this many times the highest tardiness cost of any order, once and again for each cycle.
FIRM_PROMISE_WEIGHT = 100.0
#: The same for a promise that is not firm.
SOFT_PROMISE_WEIGHT = 3.0


def demand_matrix(problem: Problem) -> Ints:
    """Returns the units that each order of `problem` asks for, as `[order, product]`."""
    demand = np.zeros((len(problem.orders), len(problem.products)), np.int64)
    for k, order in enumerate(problem.orders):
        demand[k, list(order.items)] = list(order.items.values())
    return demand


def group_loads(problem: Problem, production: Ints) -> Floats:
    """Returns the working time that the production takes, as `[group, cycle]`."""
    load = np.zeros((len(problem.groups), problem.horizon))
    steps = [step for product in problem.products for step in product.route]
    for units, step in zip(production, steps, strict=True):
        load[step.group] += step.time * units
    return load


def buffer_levels(problem: Problem, schedule: Schedule) -> Ints:
    """Returns the units that are left waiting after each step, once that cycle's takers have had theirs.

    The taker is the next step, which can use only what was made in earlier cycles. After a product's last step it is a
    delivery, which can also use what is made in its own cycle.

    Args:
        problem: Gives the routes, the opening stock and the orders' quantities.
        schedule: Any schedule of the right shape. An order whose delivery is -1 takes nothing.

    Returns:
        `[step, cycle]`. A negative level means that the schedule takes units that are not there.
    """
    made = schedule.production
    last_steps = problem.steps_at[1:] - 1
    change = np.zeros_like(made)
    change[:, 1:] = made[:, :-1]
    change[:-1] -= made[1:]
    change[last_steps] = made[last_steps]
    is_delivered = schedule.deliveries >= 0
    delivery_cycles = schedule.deliveries[is_delivered, None]
    np.subtract.at(change, (last_steps, delivery_cycles), demand_matrix(problem)[is_delivered])

    opening: list[int] = []
    for product in problem.products:
        opening.extend(product.stock if len(product.stock) else [0] * len(product.route))
    return np.asarray(np.array(opening, np.int64)[:, None] + change.cumsum(axis=1))


def due_date_costs(problem: Problem) -> Floats:
    """Returns the earliness or tardiness cost of delivering each order in each cycle, as `[order, cycle]`."""
    due = _column([order.due for order in problem.orders])
    earliness_cost = _column([order.earliness_cost for order in problem.orders])
    tardiness_cost = _column([order.tardiness_cost for order in problem.orders])
    cycles_late = np.arange(problem.horizon) - due
    return np.asarray(np.maximum(-earliness_cost * cycles_late, tardiness_cost * cycles_late))


def broken_promise_penalties(problem: Problem) -> Floats:
    """Returns the penalty for delivering each order after its promise, as `[order, cycle]`.

    It steers the search, and is no part of a schedule's `Cost`.
    """
    orders = problem.orders
    highest_cost = max((order.tardiness_cost for order in orders), default=0.0) or 1.0
    weights = _column([highest_cost * (FIRM_PROMISE_WEIGHT if order.firm else SOFT_PROMISE_WEIGHT) for order in orders])
    promised = _column([np.inf if order.promised is None else order.promised for order in orders])
    cycles_late = np.arange(problem.horizon) - promised
    return np.asarray(weights * np.where(cycles_late > 0, cycles_late + 1, 0))


def _column(values: list[float]) -> Floats:
    return np.array(values, float).reshape(-1, 1)
