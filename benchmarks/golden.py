"""Shows whether a change to the assembly solver has changed its results, at fixed iterations.

Run `python -m benchmarks.golden record FILE` before the change, and `python -m benchmarks.golden compare FILE` after
it, on the same machine. The results are not kept in the repository, since another processor may round differently and
so send a search another way. Only the solver's exports are used.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks.instances.assembly import engineer_to_order
from benchmarks.instances.small_problems import random_problem, under_way, with_changeovers, without_waiting_costs
from solvers import Budget
from solvers.assembly import Method, Problem, Schedule, Unknowns, forecast, repair, solve, timetable, twkcp

Figures = dict[str, list[float]]

UNKNOWNS = Unknowns(load=0.8, lead_time=60, breakdowns=0.01, repair_mean=3, repair_sd=2, duration_factor=1.1)


def problems() -> Iterator[tuple[str, Problem]]:
    """Yields small shops with each mix of features, and larger ones that take the search's other paths."""
    features = "calendars", "changeovers", "under way", "tardiness only"
    for seed, chosen in enumerate(product((False, True), repeat=len(features))):
        has_calendars, has_changeovers, is_under_way, is_tardiness_only = chosen
        problem = random_problem(seed, 8, has_calendars)
        problem = with_changeovers(problem, seed) if has_changeovers else problem
        problem = under_way(problem, seed) if is_under_way else problem
        problem = without_waiting_costs(problem) if is_tardiness_only else problem
        yield " ".join(["small", *(name for name, is_on in zip(features, chosen, strict=True) if is_on)]), problem
    yield "160 operations", engineer_to_order(1, orders=4, groups=8, per_group=2).problem()
    large = engineer_to_order(2, orders=12, groups=8, per_group=2).problem()
    yield "480 operations", large
    yield "480 operations, tardiness only", without_waiting_costs(large)
    yield "500 operations with all features", under_way(with_changeovers(random_problem(3, 150, True), 3), 3)


def schedules(problem: Problem) -> Iterator[tuple[str, Schedule]]:
    """Yields what every method gives from cold, and what repairs and warm starts give around frozen work."""
    found = {method: solve(problem, Budget(iterations=300), method=method).schedule for method in get_args(Method)}
    yield from found.items()
    plan = found["auto"]
    yield "twkcp alone", twkcp(problem, plan, 1.2)
    starts = timetable(problem, plan).start
    is_old = np.array([operation.order < len(problem.orders) - 2 for operation in problem.operations])
    start = replace(plan, frozen=is_old & (starts < np.quantile(starts, 0.3))).only(is_old)
    yield "repair", repair(problem, start, displaced=plan.machine == 1)
    yield "warm, hurried", solve(problem, Budget(iterations=40), start).schedule
    yield "warm", solve(problem, Budget(iterations=1500), start).schedule
    yield "warm, hedged", solve(problem, Budget(iterations=300), start, unknowns=UNKNOWNS).schedule
    yield "warm, one phase", solve(problem, Budget(iterations=60), start, method="annealing-one-phase").schedule


def results() -> Iterator[tuple[str, Figures]]:
    """Yields each case's name with its decisions, times and expected cost."""
    for shop, problem in problems():
        for case, schedule in schedules(problem):
            figures = {
                "sequence": schedule.sequence.tolist(),
                "machine": schedule.machine.tolist(),
                "release": schedule.release.tolist(),
                "times": np.ravel(timetable(problem, schedule)).tolist(),
                "cost": [forecast(problem, schedule, 256).cost.expected],
            }
            yield f"{shop}: {case}", figures


def compare(recorded: dict[str, Figures]) -> bool:
    """Prints each case that differs by more than rounding, and returns whether none does."""
    differing = 0
    for case, now in results():
        parts = [part for part, values in now.items() if not np.allclose(values, recorded[case][part], rtol=1e-9)]
        if parts:
            differing += 1
            print(f"{case}: other {', '.join(parts)}; cost {recorded[case]['cost'][0]:.6g} -> {now['cost'][0]:.6g}")
    print(f"{len(recorded) - differing} of {len(recorded)} cases are the same")
    return not differing


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["record", file]:
            Path(file).write_text(json.dumps(dict(results())))
        case ["compare", file]:
            sys.exit(0 if compare(json.loads(Path(file).read_text())) else 1)
        case _:
            sys.exit("usage: python -m benchmarks.golden record|compare FILE")
