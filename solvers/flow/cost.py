"""Chang and Hsieh's objective (IP)."""

from typing import NamedTuple

import numpy as np

from solvers.flow.plant import demand_of, lateness
from solvers.flow.problem import Problem, Schedule


class Cost(NamedTuple):
    holding: float
    overtime: float
    earliness: float
    tardiness: float

    @property
    def expected(self) -> float:
        return sum(self)


def price(problem: Problem, schedule: Schedule) -> Cost:
    """Units that no order wants are left out, since their holding would depend on the horizon alone."""
    demand, orders = demand_of(problem), np.arange(len(problem.orders))
    stock = np.array([sum(product.stock) for product in problem.products])
    begun = stock[:, None] + schedule.production[problem.steps_at[:-1]].cumsum(axis=1)
    delivered = demand.T @ (np.arange(problem.horizon) >= schedule.deliveries[:, None])
    held = np.minimum(begun, demand.sum(axis=0)[:, None]) - delivered
    paid = lateness(problem)[orders, schedule.deliveries]
    late = schedule.deliveries > np.array([order.due for order in problem.orders])
    return Cost(
        holding=float((held * problem.by_cycle([product.holding_cost for product in problem.products])).sum()),
        overtime=float((schedule.overtime * problem.by_cycle([group.overtime_cost for group in problem.groups])).sum()),
        earliness=float(paid[~late].sum()),
        tardiness=float(paid[late].sum()),
    )
