"""Compares the cost that a warm start reaches with a cold start's, after one event in a shop of 2,000 operations."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.harness.quality import expected_cost
from benchmarks.instances.assembly import engineer_to_order
from solvers import Budget
from solvers.assembly import Baseline, Machine, Problem, Schedule, moved, repair, solve, timetable

SEEDS = range(1, 6)
FULL = Budget(iterations=1500)
SHORT = Budget(iterations=75)
SHIFT_HOURS = 8


class Disruption(NamedTuple):
    """A shop just after an event."""

    problem: Problem
    #: What a warm start begins with: the plan from before the event, made to fit the problem.
    start: Schedule


class Figures(NamedTuple):
    """The results for one disruption. Costs are shares of a cold start's with the full budget."""

    cold_short: float
    warm_short: float
    warm_full: float
    #: The shares of the operations that are moved, with the full budget.
    moved_cold: float
    moved_warm: float


def breakdown(problem: Problem, seed: int) -> Disruption:
    """Takes the machine that is to work first down for a shift, and repairs the plan."""
    settled = solve(problem, FULL).schedule
    starts = timetable(problem, settled).start
    first_operation = settled.sequence[0]
    machine = settled.machine[first_operation]
    down_from = starts[first_operation]
    down_until = down_from + SHIFT_HOURS
    machines = list(problem.machines)
    machines[machine] = Machine(calendar=np.array([[0, down_from], [down_until, np.inf]]))
    disrupted = replace(problem, machines=machines)
    displaced = (settled.machine == machine) & (starts < down_until)
    return Disruption(disrupted, repair(disrupted, settled, displaced))


def overrun(problem: Problem, seed: int) -> Disruption:
    """Makes one operation, which the seed picks, take twice as long as it was planned to."""
    operations = list(problem.operations)
    slow = np.random.default_rng(seed).integers(len(operations))
    modes = [mode._replace(mean=2 * mode.mean, sd=2 * mode.sd) for mode in operations[slow].modes]
    operations[slow] = operations[slow]._replace(modes=modes)
    return Disruption(replace(problem, operations=operations), solve(problem, FULL).schedule)


def new_order(problem: Problem, seed: int) -> Disruption:
    """Lets the problem's last order come in after the others have been planned."""
    last_order = len(problem.orders) - 1
    known = [operation for operation in problem.operations if operation.order < last_order]
    settled = solve(replace(problem, orders=problem.orders[:last_order], operations=known), FULL).schedule
    assert settled.slots is not None
    # The new operations get entries of zero at the end of each array, and stay out of the sequence.
    padding = 0, len(problem.operations) - len(known)
    start = replace(
        settled,
        machine=np.pad(settled.machine, padding),
        release=np.pad(settled.release, padding),
        frozen=np.pad(settled.frozen, padding),
        slots=np.pad(settled.slots, (padding, (0, 0))),
    )
    return Disruption(problem, start)


#: Each event takes a shop and the seed of that shop.
EVENTS: dict[str, Callable[[Problem, int], Disruption]] = {
    "breakdown": breakdown,
    "overrun": overrun,
    "new_order": new_order,
}


def measure(disruption: Disruption) -> Figures:
    """Solves the disrupted shop cold and warm, each with both budgets."""
    problem = disruption.problem
    cold_short = solve(problem, SHORT).schedule
    cold_full = solve(problem, FULL).schedule
    warm_short = solve(problem, SHORT, disruption.start).schedule
    warm_full = solve(problem, FULL, disruption.start).schedule
    reference_cost = expected_cost(problem, cold_full)
    baseline = Baseline.of(problem, disruption.start)
    return Figures(
        cold_short=expected_cost(problem, cold_short) / reference_cost,
        warm_short=expected_cost(problem, warm_short) / reference_cost,
        warm_full=expected_cost(problem, warm_full) / reference_cost,
        moved_cold=float(moved(problem, cold_full, baseline).mean()),
        moved_warm=float(moved(problem, warm_full, baseline).mean()),
    )


def main() -> None:
    """Prints a row for each event, with the means over the shops."""
    print(f"cost / that of a cold start after {FULL.iterations} iterations, and the share of operations moved")
    print(f"{'event':10} {'cold, 75':>9} {'warm, 75':>9} {'warm, 1500':>11} {'moved cold':>11} {'moved warm':>11}")
    for name, disrupt in EVENTS.items():
        runs = [measure(disrupt(engineer_to_order(seed).problem(), seed)) for seed in SEEDS]
        mean = Figures(*np.mean(runs, axis=0))
        print(
            f"{name:10} {mean.cold_short:9.3f} {mean.warm_short:9.3f} {mean.warm_full:11.3f}",
            f"{mean.moved_cold:11.0%} {mean.moved_warm:11.0%}",
        )


if __name__ == "__main__":
    main()
