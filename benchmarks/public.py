"""Public job shops for 5 s each, beside their best known results. Takes a folder with lawrence/ and brandimarte/.

Lawrence's are weighted tardiness problems by Singer and Pinedo's rule, at a due-date factor of 1.3, with the optima
of Bierwirth and Kuhpfahl (2017). Brandimarte's are flexible, with the best makespans in ScheduleOpt/benchmarks.
"""

import sys
from pathlib import Path

import numpy as np

from solvers import Budget
from solvers.assembly import Machine, Mode, Operation, Order, Problem, solve, warm_up

LAWRENCE = {"la16": 1169, "la17": 899, "la18": 929, "la19": 948, "la20": 805}
BRANDIMARTE = {f"mk{n:02}": best for n, best in enumerate((40, 26, 204, 60, 172, 57, 139, 523, 307, 193), 1)}


def jobs_in(path: Path) -> list[list[int]]:
    return [list(map(int, line.split())) for line in path.read_text().splitlines()[1:] if line.strip()]


def shop(orders: list[Order], operations: list[Operation]) -> Problem:
    return Problem([Machine()] * (1 + max(mode.machine for op in operations for mode in op.modes)), orders, operations)


def weighted_tardiness(path: Path) -> Problem:
    jobs, operations = jobs_in(path), []
    for n, job in enumerate(jobs):
        for step, mode in enumerate(map(Mode, job[::2], job[1::2])):
            operations.append(Operation(n, [mode], [len(operations) - 1] if step else []))
    weights = [4 if n < 0.2 * len(jobs) else 2 if n < 0.8 * len(jobs) else 1 for n in range(len(jobs))]
    return shop([Order(13 * sum(job[1::2]) // 10, 0, w) for job, w in zip(jobs, weights, strict=True)], operations)


def makespan(path: Path) -> Problem:
    """One order that is due at once."""
    operations = []
    for numbers in map(iter, jobs_in(path)):
        for step in range(next(numbers)):
            modes = [Mode(next(numbers), next(numbers)) for _ in range(next(numbers))]
            operations.append(Operation(0, modes, [len(operations) - 1] if step else []))
    return shop([Order(0)], operations)


if __name__ == "__main__":
    warm_up()
    for folder, read, known in (("lawrence", weighted_tardiness, LAWRENCE), ("brandimarte", makespan, BRANDIMARTE)):
        gaps = []
        for name, best in known.items():
            found = solve(read(Path(sys.argv[1], folder, f"{name}.txt")), Budget(5)).forecast.cost.expected
            gaps.append(found / best - 1)
            print(f"{name}  {found:5.0f}  best known {best:5}  {gaps[-1]:5.1%}", flush=True)
        print(f"mean gap {np.mean(gaps):.1%}")
