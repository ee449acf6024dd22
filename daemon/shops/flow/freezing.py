"""The settled plan's frozen cycles, less what the facts have made impossible."""

from collections.abc import Sequence

import numpy as np

from daemon.shops.flow.problem_builder import FlowProblemBuilder
from solvers.flow import Schedule
from solvers.flow.plant import SLACK, buffers, demand_of


class FrozenWindow:
    """A group's cycle that no longer holds its work is thawed whole, so that the solver chooses what gives way."""

    def __init__(self, shop: FlowProblemBuilder, planned: Schedule, expedited: Sequence[bool]) -> None:
        """An order that is `expedited` is now wanted sooner, or may start sooner, so its delivery is free to move."""
        self.planned, problem, layout = planned, shop.problem, shop.layout
        capacity, machines, time, _ = (problem.by_cycle([group[n] for group in problem.groups]) for n in range(4))
        #: `[group, cycle]`.
        self.overloaded = layout.time @ planned.production > capacity + machines * time + SLACK
        production = planned.production * ((layout.time > 0).T @ self.overloaded == 0)
        for product, steps in zip(problem.products, layout.route.values(), strict=True):
            production[steps[0]] = np.minimum(production[steps[0]], product.supply)
            for waiting, s in zip(product.stock, steps[1:], strict=False):
                for t in range(int(np.flatnonzero(planned.production.any(axis=0)).max(initial=-1)) + 1):
                    production[s, t] = min(production[s, t], waiting)
                    waiting += production[s - 1, t] - production[s, t]
        needed = np.ceil(np.maximum(0.0, layout.time @ production - capacity - SLACK) / np.maximum(time, SLACK))
        overtime = np.minimum(np.maximum(planned.overtime * ~self.overloaded, needed), machines).astype(np.int64)
        deliveries = np.full(len(problem.orders), -1)
        finished = buffers(problem, Schedule(production, overtime, deliveries))[problem.steps_at[1:] - 1]
        for k, units in sorted(enumerate(demand_of(problem)), key=lambda pair: planned.deliveries[pair[0]]):
            cycle = planned.deliveries[k]
            if cycle >= problem.orders[k].not_before and not expedited[k] and (finished[:, cycle] >= units).all():
                deliveries[k] = cycle
                finished[:, cycle:] -= units[:, None]
        self.frozen = Schedule(production, overtime, deliveries)
