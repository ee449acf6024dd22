"""When a search must stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """A search ends at the first of these limits, or when it has converged.

    Limited by `iterations` alone, it reads no clock, and equal seeds give equal results.
    `interrupted` is asked every few milliseconds, from the threads that search.
    """

    seconds: float | None = None
    iterations: int | None = None
    interrupted: Callable[[], bool] | None = None


class Meter:
    """One search's spending against its budget, from the moment it is made."""

    def __init__(self, budget: Budget) -> None:
        self.iterations = 0
        self._budget = budget
        self._began = time.perf_counter()
        self._deadline = None if budget.seconds is None else self._began + budget.seconds

    def grant(self, wanted: int) -> int:
        """Books up to `wanted` iterations, and says how many: none once the budget is spent."""
        if self.spent:
            return 0
        if self._budget.iterations is not None:
            wanted = min(wanted, self._budget.iterations - self.iterations)
        self.iterations += wanted
        return wanted

    def part(self, share: float, most: float = math.inf, workers: int = 1) -> "Meter":
        """A meter for one of several workers that run side by side, on that share of what is left.

        Each may take `most` iterations. `book` adds them to this meter's once it is done.
        """
        budget = self._budget
        if budget.iterations is not None:
            most = min(most, math.ceil(share * (budget.iterations - self.iterations)) // workers)
        seconds = None if self._deadline is None else share * self.left
        return Meter(Budget(seconds, None if most == math.inf else int(most), budget.interrupted))

    def book(self, *parts: "Meter") -> None:
        self.iterations += sum(part.iterations for part in parts)

    @property
    def share_spent(self) -> float:
        """Of the time or of the iterations, whichever is more."""
        seconds, iterations = self._budget.seconds, self._budget.iterations
        of_time = (time.perf_counter() - self._began) / seconds if seconds else 0.0
        return min(1.0, max(of_time, self.iterations / iterations if iterations else 0.0))

    @property
    def left(self) -> float:
        """Seconds, or infinity if time is no limit."""
        return math.inf if self._deadline is None else max(0.0, self._deadline - time.perf_counter())

    @property
    def iterations_left(self) -> float:
        return math.inf if self._budget.iterations is None else self._budget.iterations - self.iterations

    @property
    def is_endless(self) -> bool:
        return self._budget.iterations is None and self._deadline is None

    @property
    def interrupted(self) -> bool:
        return self._budget.interrupted is not None and self._budget.interrupted()

    @property
    def spent(self) -> bool:
        return self.iterations_left <= 0 or self.left <= 0 or self.interrupted
