"""When a search must stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """A search ends at the first of these limits, or when it has converged.

    Limited by `iterations` alone, it reads no clock, and equal seeds give equal results.
    `interrupted` is asked every few milliseconds, from the thread that searches.
    """

    seconds: float | None = None
    iterations: int | None = None
    interrupted: Callable[[], bool] | None = None


class Meter:
    """One search's spending against its budget, from the moment it is made."""

    def __init__(self, budget: Budget) -> None:
        self.iterations = 0
        self._budget = budget
        self._deadline = None if budget.seconds is None else time.perf_counter() + budget.seconds

    def grant(self, wanted: int) -> int:
        """Books up to `wanted` iterations, and says how many: none once the budget is spent."""
        if self.spent:
            return 0
        if self._budget.iterations is not None:
            wanted = min(wanted, self._budget.iterations - self.iterations)
        self.iterations += wanted
        return wanted

    @property
    def left(self) -> float:
        """Seconds, or infinity if time is no limit."""
        return math.inf if self._deadline is None else max(0.0, self._deadline - time.perf_counter())

    @property
    def spent(self) -> bool:
        budget = self._budget
        return (
            (budget.iterations is not None and self.iterations >= budget.iterations)
            or (self._deadline is not None and time.perf_counter() >= self._deadline)
            or (budget.interrupted is not None and budget.interrupted())
        )
