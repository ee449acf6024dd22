"""After one event in a shop of 2,000 operations: the cost that a warm start reaches, beside a cold one."""

from dataclasses import replace

import numpy as np

from benchmarks.shops import engineer_to_order, expected_cost
from solvers import Budget
from solvers.assembly import Baseline, Machine, Mode, Problem, Schedule, moved, repair, solve, timetable

SEEDS, FULL, SHORT = range(1, 6), Budget(iterations=1500), Budget(iterations=75)


def breakdown(problem: Problem, seed: int) -> tuple[Problem, Schedule]:
    """The machine that is to work first goes down for a shift."""
    settled = solve(problem, FULL).schedule
    times, machine = timetable(problem, settled), settled.machine[settled.sequence[0]]
    first = times.start[settled.sequence[0]]
    machines = list(problem.machines)
    machines[machine] = Machine(np.array([[0, first], [first + 8, np.inf]]))
    after = replace(problem, machines=machines)
    return after, repair(after, settled, (settled.machine == machine) & (times.start < first + 8))


def overrun(problem: Problem, seed: int) -> tuple[Problem, Schedule]:
    """One operation turns out to take twice as long."""
    operations = list(problem.operations)
    i = np.random.default_rng(seed).integers(len(operations))
    operations[i] = operations[i]._replace(modes=[Mode(m, 2 * mean, 2 * sd) for m, mean, sd in operations[i].modes])
    return replace(problem, operations=operations), solve(problem, FULL).schedule


def new_order(problem: Problem, seed: int) -> tuple[Problem, Schedule]:
    """The last order of the book comes in."""
    known = [operation for operation in problem.operations if operation.order < len(problem.orders) - 1]
    settled = solve(replace(problem, orders=problem.orders[:-1], operations=known), FULL).schedule
    more = 0, len(problem.operations) - len(known)
    padded = (np.pad(values, more) for values in (settled.machine, settled.release, settled.frozen))
    return problem, Schedule(settled.sequence, *padded, np.pad(settled.slots, (more, (0, 0))))


if __name__ == "__main__":
    print(f"cost / that of a cold start after {FULL.iterations} iterations, and the share of operations moved")
    print(f"{'event':10} {'cold, 75':>9} {'warm, 75':>9} {'warm, 1500':>11} {'moved cold':>11} {'moved warm':>11}")
    for happening in (breakdown, overrun, new_order):
        rows = []
        for seed in SEEDS:
            problem, stored = happening(engineer_to_order(seed).problem(), seed)
            plans = [solve(problem, budget, start).schedule for start in (None, stored) for budget in (SHORT, FULL)]
            costs = np.array([expected_cost(problem, plan) for plan in plans])
            shares = [moved(problem, plan, Baseline.of(problem, stored)).mean() for plan in plans[1::2]]
            rows.append([*costs[[0, 2, 3]] / costs[1], *shares])
        print("{:10} {:9.3f} {:9.3f} {:11.3f} {:11.0%} {:11.0%}".format(happening.__name__, *np.mean(rows, axis=0)))
