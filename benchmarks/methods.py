"""The papers' methods beside the default, for 2 s each, on shops of the two sizes in Earl, Song and Hicks."""

from typing import get_args

import numpy as np

from benchmarks.shops import engineer_to_order, expected_cost
from solvers import Budget
from solvers.assembly import Method, Problem, repair, solve, warm_up
from solvers.assembly.objective import Objective
from solvers.assembly.papers import phases, random_search
from solvers.assembly.solve import FIRST_PHASE
from solvers.budget import Meter

SHAPES, SEEDS, SECONDS = ((1, 113, 13, 1), (3, 80, 17, 1)), (21, 22, 23), 2


def costs(problem: Problem) -> dict[str, float]:
    found = {
        name: expected_cost(problem, solve(problem, Budget(SECONDS), method=name).schedule) for name in get_args(Method)
    }
    objective = Objective(problem, 16, 0)
    for search in (random_search.annealing, random_search.evolution):
        loaded, meter = phases.loading(objective, repair(problem, None)), Meter(Budget(FIRST_PHASE * SECONDS))
        found[f"{search.__name__}, first phase alone"] = expected_cost(
            problem, phases.on_means(objective, loaded, search, meter, 0)
        )
    return found


if __name__ == "__main__":
    warm_up()
    runs = [[costs(engineer_to_order(seed, *shape).problem()) for seed in SEEDS] for shape in SHAPES]
    print(f"{'expected cost / that of loading':32}  113 operations  240 operations")
    for name in runs[0][0]:
        ratios = [np.mean([run[name] / run["loading"] for run in shops]) for shops in runs]
        print(f"{name:32}  {ratios[0]:14.2f}  {ratios[1]:14.2f}")
