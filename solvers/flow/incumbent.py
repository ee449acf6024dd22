"""Keeps the best feasible solution so far, and turns it into a result."""

from contextlib import suppress

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.flow.cost import cost_of
from solvers.flow.data import FlowData, build_data
from solvers.flow.lots import Lots, lots_from_production, production_of, without_orders
from solvers.flow.penalty import exact_penalty
from solvers.flow.problem import HorizonTooShort, Order, Problem, Schedule
from solvers.flow.result import Result
from solvers.flow.routing import make_feasible
from solvers.flow.tables import TIME_TOLERANCE


class Incumbent:
    """The best feasible solution so far, which begins as the repaired start.

    Attributes:
        data: The problem without what is frozen, as the kernels read it.
        lots: The solution.
        objective: What `objective_of` gives for it.
    """

    def __init__(
        self, problem: Problem, start: Schedule | None, frozen: Schedule | None, min_improvement: float
    ) -> None:
        """Repairs the start, or builds a solution from nothing if there is none. Raises HorizonTooShort.

        `min_improvement` is the share of the objective that another solution must save to replace this one.
        """
        self._problem = problem
        self._frozen = frozen or Schedule.empty(problem)
        self._min_improvement = min_improvement
        self.data = build_data(problem, self._frozen)
        self._penalty = exact_penalty(self.data)
        impossible_orders = np.flatnonzero(~np.isfinite(self.data.delivery_cost).any(axis=1))
        if len(impossible_orders):
            raise HorizonTooShort(int(impossible_orders[0]))

        start = start or Schedule.empty(problem)
        targets = np.array([_target_cycle(order) for order in problem.orders], np.int64)
        deliveries = self.nearest_allowed(np.where(start.deliveries >= 0, start.deliveries, targets))
        unfrozen_production = np.maximum(0, start.production - self._frozen.production)
        self.lots = self._repaired(lots_from_production(self.data, unfrozen_production, deliveries))
        self.objective = self.objective_of(self.lots)

    @property
    def tolerance(self) -> float:
        """Returns the largest difference from the objective that is too small to matter."""
        return self._min_improvement * abs(self.objective)

    def nearest_allowed(self, cycles: Ints) -> Ints:
        """Returns, for each order, the cycle nearest to the given one in which it can be delivered."""
        is_allowed = np.isfinite(self.data.delivery_cost)
        earliest = is_allowed.argmax(axis=1)
        latest = is_allowed.shape[1] - 1 - is_allowed[:, ::-1].argmax(axis=1)
        return np.asarray(np.clip(cycles, earliest, latest))

    def offer(self, candidate: Lots) -> None:
        """Repairs a copy of the candidate, and keeps that if it is better by more than the tolerance."""
        with suppress(HorizonTooShort):
            lots = self._repaired(candidate)
            objective = self.objective_of(lots)
            if objective < self.objective - self.tolerance:
                self.lots = lots
                self.objective = objective

    def objective_of(self, lots: Lots, whole_machines: bool = True) -> float:
        """Returns what the search minimises, and what the dual bounds.

        Unlike a schedule's `Cost`, it includes the penalties for broken promises, and leaves out what stock and frozen
        work cost. Without `whole_machines`, overtime is charged by the time used.
        """
        data = self.data
        holding = (production_of(data, lots)[data.steps_at[:-1]] * data.holding_cost).sum()
        if whole_machines:
            overtime = _overtime_machines(data, lots) * data.machine_time
        else:
            overtime = np.maximum(0.0, lots.load - data.regular)
        delivery = data.delivery_cost[np.arange(len(lots.deliveries)), lots.deliveries].sum()
        return float(holding + (overtime * data.overtime_rate).sum() + delivery)

    def result(self, bound: float, prices: Floats, iterations: int) -> Result:
        """Returns the solution as a result, with what is frozen put back in.

        `bound` is a lower bound on the objective, and `prices` are the dual's for every resource.
        """
        groups = len(self._problem.groups)
        schedule = Schedule(
            production=self._frozen.production + production_of(self.data, self.lots),
            overtime=self._frozen.overtime + _overtime_machines(self.data, self.lots)[:groups].astype(np.int64),
            deliveries=self.lots.deliveries,
        )
        cost = cost_of(self._problem, schedule)
        # The objective is not the cost, so it is the gap that carries over from the one to the other.
        gap = max(0.0, self.objective - bound)
        return Result(schedule, cost, max(0.0, cost.expected - gap), prices[:groups], iterations)

    def _repaired(self, lots: Lots) -> Lots:
        """Returns a feasible copy of the lots, by the better of two repairs. Raises HorizonTooShort if both fail.

        The first keeps all that fits. In a full shop that sends the rest to the very end, so if it delays an order, the
        second routes that order and all later ones afresh.
        """
        repairs = []
        is_delayed = np.ones(len(lots.deliveries), bool)
        with suppress(HorizonTooShort):
            repairs.append(make_feasible(self.data, self._penalty, lots.copy()))
            is_delayed = repairs[0].deliveries > lots.deliveries
        if is_delayed.any():
            gives_way = lots.deliveries >= lots.deliveries[is_delayed].min()
            try:
                repairs.append(make_feasible(self.data, self._penalty, without_orders(self.data, lots, gives_way)))
            except HorizonTooShort:
                if not repairs:
                    raise
        return min(repairs, key=self.objective_of)


def _target_cycle(order: Order) -> int:
    """Returns the cycle in which an order is first tried: its due cycle, or its promised one if that is earlier."""
    return order.due if order.promised is None else min(order.due, order.promised)


def _overtime_machines(data: FlowData, lots: Lots) -> Floats:
    """Returns the whole overtime machines that the lots need beyond the frozen ones, as `[resource, cycle]`."""
    overtime = np.maximum(0.0, lots.load - data.regular - 2 * TIME_TOLERANCE)
    return np.ceil(np.divide(overtime, data.machine_time, out=np.zeros_like(overtime), where=data.machine_time > 0))
