"""Compares the papers' methods with the default, for 2 s each, on shops of the two sizes in Earl, Song and Hicks."""

from statistics import fmean
from typing import get_args

from benchmarks.harness.quality import expected_cost
from benchmarks.instances.assembly import Shape, engineer_to_order
from benchmarks.internals.assembly import RANDOM_SEARCHES, first_phase_alone
from solvers import Budget
from solvers.assembly import Method, Problem, solve, warm_up

SMALL = Shape(1, 113, groups=13, machines_per_group=1)
LARGE = Shape(3, 80, groups=17, machines_per_group=1)
SEEDS = 21, 22, 23
SECONDS = 2


def costs_by_method(problem: Problem) -> dict[str, float]:
    """Returns the expected cost of each method's plan, and of each random search's plan before PASA."""
    costs = {}
    for method in get_args(Method):
        costs[method] = expected_cost(problem, solve(problem, Budget(SECONDS), method=method).schedule)
    for search in RANDOM_SEARCHES:
        costs[f"{search}, first phase alone"] = expected_cost(problem, first_phase_alone(problem, search, SECONDS))
    return costs


def ratios_to_loading(shape: Shape) -> dict[str, float]:
    """Returns each method's cost over that of backward loading, as a mean over the shops of that shape."""
    runs = [costs_by_method(engineer_to_order(seed, *shape).problem()) for seed in SEEDS]
    return {method: fmean(costs[method] / costs["loading"] for costs in runs) for method in runs[0]}


def main() -> None:
    """Prints a row for each method."""
    warm_up()
    small = ratios_to_loading(SMALL)
    large = ratios_to_loading(LARGE)
    print(f"{'expected cost / that of loading':32}  {SMALL.operations} operations  {LARGE.operations} operations")
    for method in small:
        print(f"{method:32}  {small[method]:14.2f}  {large[method]:14.2f}")


if __name__ == "__main__":
    main()
