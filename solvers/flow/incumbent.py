"""The best solution so far, and how it becomes a result."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.flow.cost import Cost, price
from solvers.flow.dual import Dual
from solvers.flow.lots import Lots, lots_from, production_of, without
from solvers.flow.plant import SLACK, Plant, lay_out
from solvers.flow.problem import HorizonTooShort, Problem, Schedule
from solvers.flow.routing import make_feasible
from solvers.flow.tariff import hard_tariff

#: Another schedule must save this share of the cost to replace the stored one.
WORTHWHILE = 2e-4


@dataclass(frozen=True, eq=False)
class Result:
    schedule: Schedule
    cost: Cost
    #: No schedule within the horizon costs less, unless it moves what is frozen or breaks more promises.
    lower_bound: float
    #: What a further unit of each group's time is worth: `[group, cycle]`.
    prices: Floats
    #: Steps until the dual converged.
    iterations: int


class Incumbent:
    """Begins as the repaired start."""

    def __init__(self, problem: Problem, start: Schedule | None, frozen: Schedule | None) -> None:
        self.problem, self.frozen = problem, frozen or Schedule.empty(problem)
        self.plant = plant = lay_out(problem, self.frozen)
        self._tariff = hard_tariff(plant, plant.regular)
        allowed = np.isfinite(plant.delivery)
        if len(impossible := np.flatnonzero(~allowed.any(axis=1))):
            raise HorizonTooShort(int(impossible[0]))
        start = start or Schedule.empty(problem)
        due = np.array([min(o.due, o.due if o.promised is None else o.promised) for o in problem.orders], np.int64)
        wanted = self.allowed(np.where(start.deliveries >= 0, start.deliveries, due))
        lots = lots_from(plant, np.maximum(0, start.production - self.frozen.production), wanted)
        self.best = self._feasible(lots)
        self.value = self.value_of(self.best)

    def allowed(self, cycles: Ints) -> Ints:
        """The nearest cycles in which each order can be delivered."""
        allowed = np.isfinite(self.plant.delivery)
        return np.asarray(
            np.clip(cycles, allowed.argmax(axis=1), allowed.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1))
        )

    def offer(self, lots: Lots) -> None:
        with suppress(HorizonTooShort):
            lots = self._feasible(lots)
            if (value := self.value_of(lots)) < self.value - WORTHWHILE * abs(self.value):
                self.best, self.value = lots, value

    def _feasible(self, lots: Lots) -> Lots:
        """In a full shop, what does not fit would go to the very end, so all later orders may give way instead."""
        found = []
        with suppress(HorizonTooShort):
            found.append(make_feasible(self.plant, self._tariff, lots.copy()))
        pushed = found[0].deliveries > lots.deliveries if found else np.ones(len(lots.deliveries), bool)
        if pushed.any():
            behind = lots.deliveries >= lots.deliveries[pushed].min()
            try:
                found.append(make_feasible(self.plant, self._tariff, without(self.plant, lots, behind)))
            except HorizonTooShort:
                if not found:
                    raise
        return min(found, key=self.value_of)

    def value_of(self, lots: Lots, whole: bool = True) -> float:
        """As the dual counts, which leaves out what stock and frozen work cost."""
        plant = self.plant
        holding = (production_of(plant, lots)[plant.steps_at[:-1]] * plant.holding).sum()
        extra = _overtime(plant, lots) * plant.machine_time if whole else np.maximum(0.0, lots.load - plant.regular)
        overtime = (extra * plant.rate).sum()
        return float(holding + overtime + plant.delivery[np.arange(len(lots.deliveries)), lots.deliveries].sum())

    def result(self, dual: Dual, iterations: int, bound: float = -np.inf) -> Result:
        groups, lots = len(self.problem.groups), self.best
        overtime = self.frozen.overtime + _overtime(self.plant, lots)[:groups].astype(np.int64)
        schedule = Schedule(self.frozen.production + production_of(self.plant, lots), overtime, lots.deliveries)
        cost = price(self.problem, schedule)
        bound = cost.expected - max(0.0, self.value - max(bound, dual.bound))
        return Result(schedule, cost, max(0.0, bound), dual.prices[:groups], iterations)


def _overtime(plant: Plant, lots: Lots) -> Floats:
    extra = np.maximum(0.0, lots.load - plant.regular - 2 * SLACK)
    return np.ceil(np.divide(extra, plant.machine_time, out=np.zeros_like(extra), where=plant.machine_time > 0))
