"""Times one PASA step at 256 samples in the compiled kernel, beside the same passes in numpy."""

import timeit

from benchmarks.baselines.twin import Twin
from benchmarks.instances.assembly import engineer_to_order
from benchmarks.internals.assembly import pasa_stepper
from solvers.assembly import backward_loading

SAMPLES = 256
ORDER_COUNTS = 5, 50
#: Each timing is of this many steps, and the fastest timing counts.
STEPS = 5


def measure(orders: int) -> None:
    """Prints the row of a shop with that many orders."""
    problem = engineer_to_order(1, orders).problem()
    schedule = backward_loading(problem)
    pasa = pasa_stepper(problem, schedule, SAMPLES)
    twin = Twin(problem, schedule)
    # The twin is spared the update of the releases: it only finds the gradient.
    numpy_times = timeit.repeat(lambda: twin.gradient(schedule.release, pasa.durations), number=STEPS, repeat=9)
    compiled_times = timeit.repeat(lambda: pasa.take_steps(STEPS), number=1, repeat=45)
    numpy_ms = 1000 * min(numpy_times) / STEPS
    compiled_ms = 1000 * min(compiled_times) / STEPS
    print(f"{len(problem.operations):>10}  {numpy_ms:>7.2f} ms  {compiled_ms:>7.3f} ms  {numpy_ms / compiled_ms:>5.1f}")


def main() -> None:
    """Prints a row for each size of shop."""
    print("operations       numpy    compiled  ratio")
    for orders in ORDER_COUNTS:
        measure(orders)


if __name__ == "__main__":
    main()
