"""One PASA step at 256 samples: the compiled kernel beside its numpy twin."""

import timeit

from benchmarks.shops import engineer_to_order
from solvers.assembly import backward_loading
from solvers.assembly.objective import Objective
from solvers.assembly.pasa import Pasa
from tests.support.twin import Twin

SAMPLES = 256


def measure(orders: int) -> None:
    problem = engineer_to_order(1, orders).problem()
    schedule, objective = backward_loading(problem), Objective(problem, 2 * SAMPLES, seed=0)
    pasa, twin = Pasa(objective, schedule, seed=0, batch=SAMPLES), Twin(problem, schedule)
    durations = objective.durations(schedule.machine)[:, :SAMPLES].copy()
    # The twin is spared the update of the releases: it only finds the gradient.
    plain = min(timeit.repeat(lambda: twin.gradient(schedule.release, durations), number=5, repeat=9)) / 5
    compiled = min(timeit.repeat(lambda: pasa.take_steps(5), number=1, repeat=45)) / 5
    print(f"{len(durations):>10}  {1000 * plain:>7.2f} ms  {1000 * compiled:>7.3f} ms  {plain / compiled:>5.1f}")


if __name__ == "__main__":
    print("operations       numpy    compiled  ratio")
    for count in (5, 50):
        measure(count)
