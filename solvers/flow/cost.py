"""Works out a schedule's cost, which is the objective of Chang and Hsieh's integer program (IP)."""

from typing import NamedTuple

import numpy as np

from solvers.flow.problem import Problem, Schedule
from solvers.flow.tables import demand_matrix, due_date_costs


class Cost(NamedTuple):
    """The cost of a schedule, by part.

    Attributes:
        holding: The cost of units between their first step and their delivery.
        overtime: The cost of the machines that work overtime.
        earliness: The cost of deliveries before their due cycle.
        tardiness: The cost of deliveries after their due cycle.
    """

    holding: float
    overtime: float
    earliness: float
    tardiness: float

    @property
    def expected(self) -> float:
        """Returns the sum of the four parts. Nothing is random here; the name is the one that every solver uses."""
        return sum(self)


def cost_of(problem: Problem, schedule: Schedule) -> Cost:
    """Returns the cost of a schedule that delivers every order.

    Units that no order wants are left out, since the cost of holding them would depend on the horizon alone.
    """
    demand = demand_matrix(problem)
    opening_stock = np.array([sum(product.stock) for product in problem.products])
    # These three count units up to the end of each cycle: `[product, cycle]`.
    begun = opening_stock[:, None] + schedule.production[problem.steps_at[:-1]].cumsum(axis=1)
    delivered = demand.T @ (np.arange(problem.horizon) >= schedule.deliveries[:, None])
    held = np.minimum(begun, demand.sum(axis=0)[:, None]) - delivered

    order_costs = due_date_costs(problem)[np.arange(len(problem.orders)), schedule.deliveries]
    is_late = schedule.deliveries > np.array([order.due for order in problem.orders])
    return Cost(
        holding=float((held * problem.by_cycle([product.holding_cost for product in problem.products])).sum()),
        overtime=float((schedule.overtime * problem.by_cycle([group.overtime_cost for group in problem.groups])).sum()),
        earliness=float(order_costs[~is_late].sum()),
        tardiness=float(order_costs[is_late].sum()),
    )
