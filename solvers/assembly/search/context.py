"""Holds what the default method's strategies share: the objective, the workers, and a sense of what a budget buys."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from solvers.assembly.fixed_work import FixedWorkGuard
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import just_in_time
from solvers.assembly.pasa import Pasa
from solvers.assembly.search.annealing import MOVES_PER_ITERATION
from solvers.assembly.solution import Solution
from solvers.budget import Meter

T = TypeVar("T")

#: A step of PASA and a move each have a fixed cost, which is that of this many more operations.
STEP_OVERHEAD = 200
MOVE_OVERHEAD = 100
#: A move's effects die out, so it never costs more than it would in a shop of this many operations.
MOVE_REACH = 900
#: Annealing always gets at least this share of the budget.
LEAST_ANNEALING_SHARE = 0.5


class SearchContext:
    """Holds one call's objective, starting solution, seed and number of workers."""

    def __init__(self, objective: Objective, start: Solution, seed: int, workers: int) -> None:
        self.objective = objective
        self.start = start
        self.seed = seed
        self.workers = workers
        self.data = objective.data
        self.size = objective.data.operation_count
        self.parameters = objective.parameters.search
        #: Whether there is a plan that the shop floor knows.
        self.is_warm = bool((objective.baseline.machine >= 0).any())
        self.is_large = self.size > self.parameters.large_shop
        #: Annealing only puts a price on delaying frozen or pinned work, so all that it finds must pass this.
        self.guard = FixedWorkGuard(self.data, start)

    def time_roughly(self, solution: Solution, meter: Meter, share: float, objective: Objective | None = None) -> Pasa:
        """Takes enough PASA steps to tell what a sequence is worth, within that share of the budget that is left.

        They begin at the solution's own releases or at just-in-time ones, whichever is better. A worker passes its own
        `objective`.
        """
        objective = objective or self.objective
        first_guesses = [solution, just_in_time(self.data, solution, objective.parameters.repair.buffer)]
        pasa = Pasa(objective, min(first_guesses, key=objective), self.seed)
        part = meter.part(share, objective.parameters.pasa.screening_steps)
        while not pasa.converged and not part.spent:
            pasa.improve(part)
        meter.book(part)
        return pasa

    def admit_and_time(self, solution: Solution, meter: Meter) -> list[Pasa]:
        """Returns the solution roughly timed, or nothing if it delays fixed work or the search has been interrupted."""
        admitted = None if meter.interrupted else self.guard.admit(solution)
        return [self.time_roughly(admitted, meter, self.parameters.first_timing_share)] if admitted else []

    def side_by_side(self, meter: Meter, share: float, work: Callable[[int, Meter], T]) -> list[T]:
        """Calls `work` on a thread for each worker, with its number and its part of that share of the budget.

        The workers do not hear of each other meanwhile, so what they find does not depend on which runs faster.
        """
        parts = [meter.part(share, workers=self.workers) for _ in range(self.workers)]
        with ThreadPoolExecutor(self.workers, "search") as pool:
            results = list(pool.map(work, range(self.workers), parts))
        meter.book(*parts)
        return results

    def share_for_annealing(self, meter: Meter) -> float:
        """Returns the share of the remaining budget that annealing may take, so that PASA can still finish."""
        if not self.data.waiting_pays.any():
            return 1.0
        steps = self.objective.parameters.pasa.polishing_steps
        share_of_time = steps * self.parameters.step_seconds * (self.size + STEP_OVERHEAD) / (meter.left or 1)
        share_of_iterations = steps / (meter.iterations_left or 1)
        return 1 - min(1 - LEAST_ANNEALING_SHARE, max(share_of_time, share_of_iterations))

    def effort(self, meter: Meter) -> float:
        """Returns about how many moves the budget has left for each operation, as a share of the ample number."""
        moves_in_time = meter.left / self.parameters.move_seconds / min(self.size + MOVE_OVERHEAD, MOVE_REACH)
        moves = min(moves_in_time, meter.iterations_left * MOVES_PER_ITERATION)
        return moves / self.size / self.parameters.ample_moves
