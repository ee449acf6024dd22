"""Holds what `solve` and `repair` return: a schedule with its expected cost and figures."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.lines.problem import Schedule


class Cost(NamedTuple):
    """The expected cost of a schedule, in three parts.

    Attributes:
        swaps: The cost of the chassis and components that are swapped.
        age: The cost of the jobs that are left at the shift's end, which rises with their age.
        tardiness: The cost of the lots that are due in the shift, and are made late or left.
    """

    swaps: float
    age: float
    tardiness: float

    @property
    def expected(self) -> float:
        """The sum of the three parts."""
        return sum(self)


class Result(NamedTuple):
    """A schedule, and what it is expected to cost and leave undone.

    The figures take orders to arrive evenly at their demand rate, so a real shift leaves a few percent more jobs.

    Attributes:
        schedule: The slots and shares of every line.
        cost: The schedule's expected cost.
        part_swaps: How many chassis and components go on or come off in the whole shift, fixed slots included.
        left: By family, how many jobs are expected to be left at the shift's end.
        utilisation: By line, the share of its remaining working time in which it is expected to make jobs.
        iterations: The annealing iterations of `balanced`, or the GRASP rounds of `subsets`. It is 0 after `lanes`
            and after `repair`.
    """

    schedule: Schedule
    cost: Cost
    part_swaps: int
    left: Floats
    utilisation: Floats
    iterations: int = 0

    def summary(self) -> str:
        """Returns the cost and the main figures as a few lines of text, which `str(result)` gives too."""
        cost = self.cost
        parts = f"swaps {cost.swaps:,.2f}, age {cost.age:,.2f}, tardiness {cost.tardiness:,.2f}"
        changeovers = sum(not slot.found for slots in self.schedule.slots for slot in slots[1:])
        deferred = np.flatnonzero((self.left > 0) & ~self.schedule.shares.any(axis=0))
        rows = {
            "Expected cost": f"{cost.expected:,.2f} ({parts})",
            "Changeovers": f"{changeovers:,}",
            "Parts swapped": f"{self.part_swaps:,}",
            "Jobs left": f"{self.left.sum():,.1f}",
            "Deferred families": ", ".join(map(str, deferred)) or "none",
            "Utilisation by line": ", ".join(f"{share:.0%}" for share in self.utilisation),
            "Iterations": f"{self.iterations:,}",
        }
        return "\n".join(f"{label}: {value}" for label, value in rows.items())

    def __str__(self) -> str:
        return self.summary()
