"""Works out the one cost of the solver: holding on the arcs, and earliness and tardiness at the orders' ends."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.data import Arcs, Orders, ShopData
from solvers.assembly.graph import Graph, Paths, gradient_pass, mean
from solvers.compiled import inner


class Cost(NamedTuple):
    """A cost is the mean over samples of what a schedule loses to waiting and to missed due dates.

    Attributes:
        holding: The cost of parts that wait for their next operation, or for the rest of their order.
        earliness: The cost of orders that are complete before they are due.
        tardiness: The cost of orders that are complete after they are due.
    """

    holding: float
    earliness: float
    tardiness: float

    @property
    def expected(self) -> float:
        """Returns the sum of the three parts."""
        return self.holding + self.earliness + self.tardiness


def cost_of(data: ShopData, paths: Paths) -> Cost:
    """Returns the mean cost of those paths (Song, Hicks and Earl, eq. 3)."""
    lateness = paths.end[data.order_ends] - data.orders.due[:, None]
    return Cost(
        holding=_holding_cost(data.arcs, paths.start, paths.end),
        earliness=float((data.orders.earliness_cost * np.maximum(0.0, -lateness).mean(axis=1)).sum()),
        tardiness=float((data.orders.tardiness_cost * np.maximum(0.0, lateness).mean(axis=1)).sum()),
    )


@inner
def _holding_cost(arcs: Arcs, start: Floats, end: Floats) -> float:
    total = 0.0
    for arc in arcs.outgoing:
        if arcs.holding_rate[arc] != 0:
            wait = mean(start[arcs.successor[arc]]) - mean(end[arcs.predecessor[arc]])
            total += arcs.holding_rate[arc] * max(0.0, wait)
    return total


def delay_rates(data: ShopData, late_start_rates: Floats) -> Floats:
    """Returns what it costs to delay each activity by a time unit if nothing else moves, apart from due dates.

    The parts that it needs then wait longer, and its own part less long. `late_start_rates` adds a price for each
    operation.
    """
    arcs = data.arcs
    rates = data.by_activity(late_start_rates, 0.0) - np.bincount(
        arcs.predecessor, arcs.holding_rate, len(arcs.incoming_at) - 1
    )
    np.add.at(rates, arcs.successor[arcs.outgoing], arcs.holding_rate[arcs.outgoing])
    return rates


@inner
def fill_lateness_slopes(orders: Orders, completions: Floats, slopes: Floats) -> None:
    """Fills `slopes` with what it costs to complete each order a time unit later. Both are `[order, sample]`."""
    for order in range(len(completions)):
        due = orders.due[order]
        if_late = orders.tardiness_cost[order]
        if_early = -orders.earliness_cost[order]
        for s in range(completions.shape[1]):
            slopes[order, s] = if_late if completions[order, s] >= due else if_early


@inner
def fill_gradient(graph: Graph, paths: Paths, rates: Floats, slopes: Floats, scratch: Floats, gradient: Floats) -> None:
    """Fills `gradient` with the cost's slope in each release (Song, Hicks and Earl, eq. 5).

    The earliness term is negative here, where the paper prints it as positive. `rates` are the `delay_rates`, `slopes`
    those of the orders' lateness, and `scratch` is shaped like the paths.
    """
    samples = scratch.shape[1]
    for i in range(len(rates)):
        row = scratch[i]
        for s in range(samples):
            row[s] = rates[i]
    for order in range(len(slopes)):
        row = scratch[len(gradient) + order]
        for s in range(samples):
            row[s] += slopes[order, s]
    gradient_pass(graph, paths, scratch, gradient)
