"""Defines what the flow solver returns."""

from dataclasses import dataclass

from solvers.arrays import Floats
from solvers.flow.cost import Cost
from solvers.flow.problem import Schedule


@dataclass(frozen=True, eq=False)
class Result:
    """A feasible schedule, with its cost and a bound on how far that is from the optimum.

    Attributes:
        schedule: The best schedule that was found, including what was frozen.
        cost: The schedule's cost, by part.
        lower_bound: No schedule within the horizon costs less, unless it moves what is frozen or breaks more promises.
        prices: `[group, cycle]`: what a further unit of working time is worth. Passing them to the next `solve`
            shortens it.
        iterations: The steps that the dual took until it converged or the budget ended. It is 0 after `repair`.
    """

    schedule: Schedule
    cost: Cost
    lower_bound: float
    prices: Floats
    iterations: int

    def summary(self) -> str:
        """Returns the cost, the bound and the size of the schedule as a few lines for a person to read."""
        total = self.cost.expected
        gap = (total - self.lower_bound) / total if total else 0.0
        parts = ", ".join(f"{name} {value:,.2f}" for name, value in self.cost._asdict().items())
        deliveries = self.schedule.deliveries
        last_delivery = f", the last in cycle {deliveries.max()}" if len(deliveries) else ""
        lines = [
            f"Cost: {total:,.2f} ({parts})",
            f"Lower bound: {self.lower_bound:,.2f} (gap {100 * gap:.1f} %)",
            f"Deliveries: {len(deliveries):,}{last_delivery}",
            f"Overtime machine-cycles: {self.schedule.overtime.sum():,}",
            f"Dual steps: {self.iterations:,}",
        ]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.summary()
