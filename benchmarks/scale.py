"""Plans ten times the operations in ten times the time, beside backward loading with PASA, and times interruptions."""

import time

import numpy as np

from benchmarks.harness.measures import MIB, own_peak_memory, timed
from benchmarks.harness.quality import expected_cost
from benchmarks.instances.assembly import Shape, engineer_to_order
from solvers import Budget
from solvers.assembly import Problem, solve, warm_up

SEED = 3
#: Each shop with its budget in seconds.
CASES = (
    (Shape(50, 40, groups=16, machines_per_group=3), 1),
    (Shape(50, 40, groups=16, machines_per_group=3), 5),
    (Shape(500, 40, groups=16, machines_per_group=3), 10),
    (Shape(500, 40, groups=40, machines_per_group=5), 10),
)
#: The seconds after which a search of 2 s is interrupted.
INTERRUPTIONS = np.linspace(0.2, 1.8, 17)


def measure(shape: Shape, budget: int) -> None:
    """Prints the row of one case. Its memory is the peak of all cases so far."""
    problem = engineer_to_order(SEED, *shape).problem()
    result, seconds = timed(lambda: solve(problem, Budget(budget)))
    peak_memory = own_peak_memory()
    cost = expected_cost(problem, result.schedule)
    baseline_cost = expected_cost(problem, solve(problem, method="loading-pasa").schedule)
    print(
        f"{shape.operations:10} {len(problem.machines):9} {budget:5} s {seconds:5.1f} s",
        f"{cost / shape.operations:10.2f} {cost / baseline_cost:17.2f} {peak_memory / MIB:8.0f}",
    )


def interruption_delay(problem: Problem, after: float) -> float:
    """Interrupts a search after that many seconds, and returns the milliseconds that it then takes to return."""
    moment = time.perf_counter() + after
    solve(problem, Budget(2, interrupted=lambda: time.perf_counter() > moment))
    return 1000 * (time.perf_counter() - moment)


def main() -> None:
    """Prints a row for each case, and then the delays of an interrupted search."""
    warm_up()
    print("operations  machines  budget    took  cost each  / loading-pasa's  peak MB")
    for shape, budget in CASES:
        measure(shape, budget)
    problem = engineer_to_order(SEED).problem()
    delays = [interruption_delay(problem, after) for after in INTERRUPTIONS]
    print(f"interrupted at 2,000 operations, it returns after {np.median(delays):.0f} ms, at most {max(delays):.0f} ms")


if __name__ == "__main__":
    main()
