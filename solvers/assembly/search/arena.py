"""What the parts of the default method share: the judge, the workers, and a sense of what the budget buys."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from solvers.assembly.network import Guard
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import just_in_time
from solvers.assembly.pasa import Pasa
from solvers.assembly.repair import BUFFER
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.annealing import MOVES
from solvers.budget import Meter

T = TypeVar("T")

#: PASA steps that tell a sequence's worth, and that time it well.
GLANCE, POLISH = 50, 300
#: Rough speeds, which only share out the budget: the seconds of a move or a PASA step, for each operation.
MOVE_SECONDS, STEP_SECONDS = 1e-8, 5e-7
#: With fewer moves than this for each operation, annealing starts cooler, or it would not set in time.
AMPLE = 600


class Arena:
    def __init__(self, objective: Objective, start: Schedule, seed: int, workers: int) -> None:
        self.objective, self.start, self.seed, self.workers = objective, start, seed, workers
        self.problem, self.size = objective.problem, len(objective.problem.operations)
        self.is_warm = bool((objective.baseline.machine >= 0).any())
        #: Annealing only puts a price on delaying frozen or pinned work, so what it finds is checked.
        self.sound = Guard(self.problem, start).sound

    def enter(self, schedule: Schedule, meter: Meter, share: float, objective: Objective | None = None) -> Pasa:
        """Times a sequence roughly, from its own releases or from plain offsets. Each thread brings its objective."""
        objective = objective or self.objective
        timings = [schedule, just_in_time(self.problem, schedule, BUFFER)]
        runner, part = Pasa(objective, min(timings, key=objective), self.seed), meter.part(share, GLANCE)
        while not runner.converged and not part.spent:
            runner.improve(part)
        meter.book(part)
        return runner

    def side_by_side(self, meter: Meter, share: float, work: Callable[[int, Meter], T]) -> list[T]:
        """Workers do not hear of each other meanwhile, so what they find does not depend on which runs faster."""
        parts = [meter.part(share, workers=self.workers) for _ in range(self.workers)]
        with ThreadPoolExecutor(self.workers, "search") as pool:
            results = list(pool.map(work, range(self.workers), parts))
        meter.book(*parts)
        return results

    def share_for_annealing(self, meter: Meter) -> float:
        """Of what is left, so that PASA can finish."""
        if not self.problem.waiting_pays.any():
            return 1.0
        of_time = POLISH * STEP_SECONDS * (self.size + 200) / (meter.left or 1)
        return 1 - min(0.5, max(of_time, POLISH / (meter.iterations_left or 1)))

    def effort(self, meter: Meter) -> float:
        """About how many moves for each operation are left, as a share of what is ample."""
        moves = min(meter.left / MOVE_SECONDS / min(self.size + 100, 900), meter.iterations_left * MOVES)
        return moves / self.size / AMPLE
