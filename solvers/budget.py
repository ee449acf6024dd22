"""Says when a search must stop, and keeps track of what it has spent."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """A budget ends a search at the first of its limits. A search also ends once it has converged.

    Attributes:
        seconds: The time that the search may take, or None for no limit.
        iterations: The iterations that it may take, or None for no limit. Each solver says what counts as one. With
            this limit alone, no result depends on the clock, so equal seeds give equal results.
        interrupted: A function that says whether the search should end at once. It is called every few milliseconds,
            from the threads that search.
    """

    seconds: float | None = None
    iterations: int | None = None
    interrupted: Callable[[], bool] | None = None


class Meter:
    """Counts one search's iterations and time against its budget, from the moment that it is made."""

    def __init__(self, budget: Budget) -> None:
        #: The iterations that have been granted so far.
        self.iterations = 0
        self._budget = budget
        self._began = time.perf_counter()
        self._deadline = None if budget.seconds is None else self._began + budget.seconds

    def grant(self, wanted: int) -> int:
        """Books up to `wanted` iterations, and returns how many. That is none once the budget is spent."""
        if self.spent:
            return 0
        if self._budget.iterations is not None:
            wanted = min(wanted, self._budget.iterations - self.iterations)
        self.iterations += wanted
        return wanted

    def part(self, share: float, most: float = math.inf, workers: int = 1) -> "Meter":
        """Returns a meter for one stage of the search, with that share of what is left and `most` iterations at most.

        Several `workers` that run side by side each get all the stage's time and an equal part of its iterations. What
        a part has used counts here only once it is passed to `book`.
        """
        budget = self._budget
        if budget.iterations is not None:
            most = min(most, math.ceil(share * (budget.iterations - self.iterations)) // workers)
        seconds = None if self._deadline is None else share * self.left
        return Meter(Budget(seconds, None if most == math.inf else int(most), budget.interrupted))

    def book(self, *parts: "Meter") -> None:
        """Adds the iterations that those parts have used to this meter's."""
        self.iterations += sum(part.iterations for part in parts)

    @property
    def share_spent(self) -> float:
        """Returns the share of the time or of the iterations that has been used, whichever is more."""
        budget = self._budget
        of_time = (time.perf_counter() - self._began) / budget.seconds if budget.seconds else 0.0
        of_iterations = self.iterations / budget.iterations if budget.iterations else 0.0
        return min(1.0, max(of_time, of_iterations))

    @property
    def left(self) -> float:
        """Returns the seconds that are left, or infinity if time is no limit."""
        return math.inf if self._deadline is None else max(0.0, self._deadline - time.perf_counter())

    @property
    def iterations_left(self) -> float:
        """Returns the iterations that are left, or infinity if they are no limit."""
        return math.inf if self._budget.iterations is None else self._budget.iterations - self.iterations

    @property
    def is_endless(self) -> bool:
        """Says whether the budget limits neither time nor iterations, so that the search has to end by itself."""
        return self._budget.iterations is None and self._deadline is None

    @property
    def interrupted(self) -> bool:
        """Says whether the caller wants the search to end at once, which leaves no time even to finish a result."""
        return self._budget.interrupted is not None and self._budget.interrupted()

    @property
    def spent(self) -> bool:
        """Says whether the search has reached a limit or has been interrupted."""
        return self.iterations_left <= 0 or self.left <= 0 or self.interrupted
