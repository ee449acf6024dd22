"""Solves public job shops for 5 s each, beside their best known results.

It takes a folder that holds lawrence/ and brandimarte/.
Lawrence's are weighted tardiness problems by Singer and Pinedo's rule, at a due-date factor of 1.3, with the optima
of Bierwirth and Kuhpfahl (2017). Brandimarte's are flexible, with the best makespans in ScheduleOpt/benchmarks.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

from benchmarks.instances.job_shops import read_makespan, read_weighted_tardiness
from solvers import Budget
from solvers.assembly import Problem, solve, warm_up

SECONDS = 5
#: The best known result of each instance.
LAWRENCE = {"la16": 1169, "la17": 899, "la18": 929, "la19": 948, "la20": 805}
BRANDIMARTE = {
    "mk01": 40,
    "mk02": 26,
    "mk03": 204,
    "mk04": 60,
    "mk05": 172,
    "mk06": 57,
    "mk07": 139,
    "mk08": 523,
    "mk09": 307,
    "mk10": 193,
}


def measure(folder: Path, read: Callable[[Path], Problem], best_known: dict[str, int]) -> None:
    """Prints the result of each instance of one set with its gap to the best known, and then the mean gap."""
    gaps = []
    for name, best in best_known.items():
        cost = solve(read(folder / f"{name}.txt"), Budget(SECONDS)).forecast.cost.expected
        gap = cost / best - 1
        print(f"{name}  {cost:5.0f}  best known {best:5}  {gap:5.1%}", flush=True)
        gaps.append(gap)
    print(f"mean gap {fmean(gaps):.1%}")


def main(folder: str) -> None:
    """Solves both sets of instances in the folder."""
    warm_up()
    measure(Path(folder, "lawrence"), read_weighted_tardiness, LAWRENCE)
    measure(Path(folder, "brandimarte"), read_makespan, BRANDIMARTE)


if __name__ == "__main__":
    main(sys.argv[1])
