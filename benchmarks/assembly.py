"""Compares the default assembly method in 2 s with CP-SAT in 30 s.

Given a file name, it also plots cost against time there.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.baselines import cp_sat
from benchmarks.harness.quality import expected_cost
from benchmarks.instances.assembly import Shape, engineer_to_order
from benchmarks.internals.assembly import improve_with_pasa
from daemon.terminal.plots import save_picture
from solvers import Budget
from solvers.assembly import Problem, Schedule, solve, warm_up

#: The shops, by their seeds.
SHOPS = {
    11: Shape(2, 70, groups=12, machines_per_group=1),
    12: Shape(6, 50, groups=14, machines_per_group=1),
    13: Shape(10, 45, groups=12, machines_per_group=2),
    14: Shape(20, 40, groups=16, machines_per_group=2),
    15: Shape(30, 40, groups=16, machines_per_group=3),
    16: Shape(45, 40, groups=16, machines_per_group=3),
}
PLOTTED_SEEDS = 12, 14, 16
SECONDS = 2
CP_SAT_SECONDS = 30
#: The seconds at which the curves have points. CP-SAT's last is a little late, as it may overrun its limit.
PLOTTED_BUDGETS = 0.1, 0.3, 1, 2, 6
PLOTTED_CP_SAT_TIMES = *PLOTTED_BUDGETS, 15, CP_SAT_SECONDS + 1

#: For each label, the expected cost after each number of seconds.
Curves = dict[str, dict[float, float]]


class Costs(NamedTuple):
    """The expected costs of the plans for one shop."""

    replan: float
    cp_sat: float
    cp_sat_then_pasa: float
    #: These two are for the same shop with certain durations.
    replan_certain: float
    cp_sat_certain: float

    @property
    def ratios(self) -> tuple[float, float, float]:
        """Returns replan's cost over CP-SAT's, over CP-SAT's after PASA, and over CP-SAT's with certain durations."""
        return self.replan / self.cp_sat, self.replan / self.cp_sat_then_pasa, self.replan_certain / self.cp_sat_certain


def with_certain_durations(problem: Problem) -> Problem:
    """Returns the problem with every duration fixed at its mean."""
    operations = [
        operation._replace(modes=[mode._replace(sd=0.0) for mode in operation.modes])
        for operation in problem.operations
    ]
    return replace(problem, operations=operations)


def replan_cost(problem: Problem, seconds: float) -> float:
    """Returns the expected cost of the plan that the default method finds in that time."""
    return expected_cost(problem, solve(problem, Budget(seconds)).schedule)


def compare(problem: Problem, cp_sat_plan: Schedule) -> Costs:
    """Has replan plan the shop, with and without uncertainty, and costs its plans and CP-SAT's."""
    certain = with_certain_durations(problem)
    return Costs(
        replan=replan_cost(problem, SECONDS),
        replan_certain=replan_cost(certain, SECONDS),
        cp_sat=expected_cost(problem, cp_sat_plan),
        cp_sat_then_pasa=expected_cost(problem, improve_with_pasa(problem, cp_sat_plan)),
        cp_sat_certain=expected_cost(certain, cp_sat_plan),
    )


def cost_curves(problem: Problem, solutions: list[cp_sat.Solution]) -> Curves:
    """Returns cost against time. replan is run anew for each budget, and CP-SAT's plans are those of its one run."""
    plans: dict[float, Schedule] = {}
    for seconds in PLOTTED_CP_SAT_TIMES:
        found = [solution for solution in solutions if solution.found_after <= seconds]
        if found:
            plans[min(seconds, CP_SAT_SECONDS)] = cp_sat.schedule_of(problem, found[-1])
    return {
        "CP-SAT": {seconds: expected_cost(problem, plan) for seconds, plan in plans.items()},
        "CP-SAT, then PASA": {
            seconds: expected_cost(problem, improve_with_pasa(problem, plan)) for seconds, plan in plans.items()
        },
        "replan": {seconds: replan_cost(problem, seconds) for seconds in PLOTTED_BUDGETS},
    }


def plot(curves_by_size: dict[int, Curves]) -> Figure:
    """Draws one panel for each size of shop, which is its number of operations."""
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    panels = figure.subplots(1, len(curves_by_size), squeeze=False)[0]
    for panel, (size, curves) in zip(panels, curves_by_size.items(), strict=True):
        for label, costs in curves.items():
            panel.plot(list(costs), list(costs.values()), "o-", label=label, markersize=4)
        panel.set(xscale="log", ylim=0, title=f"{size:,} operations", xlabel="Seconds")
        panel.set_xticks([0.1, 1, 10, 30], ["0.1", "1", "10", "30"])
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Expected cost")
    panels[0].legend(frameon=False)
    return figure


def print_row(operations: int, costs: Costs) -> None:
    """Prints one shop's row of the table."""
    over_cp_sat, over_pasa, over_certain = costs.ratios
    print(
        f"{operations:10} {costs.replan:8.0f} {costs.cp_sat:8.0f} {over_cp_sat:6.2f}",
        f"{costs.cp_sat_then_pasa:8.0f} {over_pasa:6.2f}",
        f"{costs.replan_certain:17.0f} {costs.cp_sat_certain:8.0f} {over_certain:6.2f}",
        flush=True,
    )


def main(plot_path: str | None = None) -> None:
    """Prints a row for each shop and the mean ratios, and draws the plot if it is given a path."""
    warm_up()
    print("operations   replan   CP-SAT  ratio   + PASA  ratio   certain: replan   CP-SAT  ratio")
    ratios = []
    curves_by_size = {}
    for seed, shape in SHOPS.items():
        problem = engineer_to_order(seed, *shape).problem()
        solutions = cp_sat.solutions(problem, CP_SAT_SECONDS)
        costs = compare(problem, cp_sat.schedule_of(problem, solutions[-1]))
        print_row(shape.operations, costs)
        ratios.append(costs.ratios)
        if plot_path and seed in PLOTTED_SEEDS:
            curves_by_size[shape.operations] = cost_curves(problem, solutions)
    print("mean {:30.2f} {:15.2f} {:33.2f}".format(*np.mean(ratios, axis=0)))
    if plot_path:
        save_picture(Path(plot_path), lambda: plot(curves_by_size))


if __name__ == "__main__":
    main(*sys.argv[1:])
