"""After one event in a shop of 2,000 operations: PASA steps to come within 1 % of the final cost, warm and cold."""

from dataclasses import replace

import numpy as np

from benchmarks.shops import engineer_to_order
from solvers.assembly import Machine, Mode, Problem, Result, Schedule, repair, solve, timetable

SEEDS = range(1, 6)


def steps_to_final_cost(result: Result) -> int:
    return next(steps for steps, value in result.progress if value <= 1.01 * result.progress[-1][1])


def breakdown(problem: Problem, seed: int) -> tuple[Problem, Schedule]:
    """The machine that is to work first goes down for a shift."""
    settled = solve(problem).schedule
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
    return replace(problem, operations=operations), solve(problem).schedule


def new_order(problem: Problem, seed: int) -> tuple[Problem, Schedule]:
    """The last order of the book comes in."""
    known = [operation for operation in problem.operations if operation.order < len(problem.orders) - 1]
    settled = solve(replace(problem, orders=problem.orders[:-1], operations=known)).schedule
    more = 0, len(problem.operations) - len(known)
    padded = (np.pad(values, more) for values in (settled.machine, settled.release, settled.frozen))
    return problem, Schedule(settled.sequence, *padded, np.pad(settled.slots, (more, (0, 0))))


if __name__ == "__main__":
    print("event      seed  warm steps  cold steps  warm cost / cold cost")
    counts = []
    for happening in (breakdown, overrun, new_order):
        for seed in SEEDS:
            problem, stored = happening(engineer_to_order(seed).problem(), seed)
            warm, cold = solve(problem, start=stored), solve(problem)
            counts.append([steps_to_final_cost(warm), steps_to_final_cost(cold)])
            costs = warm.forecast.cost.expected / cold.forecast.cost.expected
            print(f"{happening.__name__:<10} {seed:>4}  {counts[-1][0]:>10}  {counts[-1][1]:>10}  {costs:>21.3f}")
    warm_steps, cold_steps = np.sum(counts, axis=0)
    quick = sum(5 * warm <= cold for warm, cold in counts)
    print(f"warm / cold: {warm_steps / cold_steps:.2f} in all; at most a fifth in {quick} of {len(counts)} cases")
