"""Repeats Heath and Morrice's experiment on a generated plant of 6 lines and 24 families, and then runs 20 shifts.

Given a file name, it also plots those shifts there.
"""

import sys
from pathlib import Path

from benchmarks.instances.config import parse_shop, shop_table
from benchmarks.instances.events import ORIGIN, Json
from benchmarks.instances.lines import electronics
from daemon.contract.lines import LinesSettings
from daemon.contract.values import unit_name
from daemon.simulation.shifts.experiment import Experiment
from daemon.simulation.shifts.plot import plot
from daemon.simulation.shifts.report import STATISTICS, report, starred
from daemon.terminal.plots import save_picture
from solvers import Budget
from solvers.lines import PROCEDURES, warm_up


def run_experiment(settings: LinesSettings, shifts: int, backlogs: int, runs: int, seconds: float) -> Json:
    """Returns the report of an experiment on every procedure, with that many seconds for each plan."""
    experiment = Experiment(settings, ORIGIN, shifts, Budget(seconds), seed=0)
    drawn = [experiment.backlog(number) for number in range(backlogs)]
    return report(experiment.run(PROCEDURES, drawn, runs), list(settings.lines), settings.time_unit)


def print_tables(figures: Json) -> None:
    """Prints the paper's four tables from a report: the jobs left and their ages, the swaps, and utilisation."""
    procedures = figures["procedures"].values()
    less_subsets = figures["lanes_less"]["subsets"]
    less_balanced = figures["lanes_less"]["balanced"]
    age_tests = less_subsets["first_backlog"], less_subsets["ages"], less_balanced["ages"]
    print("lanes | subsets | balanced | lanes - subsets, first backlog | all | lanes - balanced")
    for statistic in STATISTICS:
        form = ",.0f" if statistic == "count" else ".2f"
        values = [format(procedure["ages"][statistic], form) for procedure in procedures]
        differences = [starred(tests[statistic], form) for tests in age_tests]
        print(statistic, *values, *differences, sep=" | ")
    print("swaps", *(procedure["part_swaps"] for procedure in procedures), sep=" | ")
    for line, test in less_subsets["utilisation"].items():
        values = [f"{procedure['utilisation'][line]:.3f}" for procedure in procedures]
        print(line, *values, starred(test, ".3f"), sep=" | ")


def print_shifts(procedures: Json) -> None:
    """Prints how each procedure's backlog develops from shift to shift."""
    for name, figures in procedures.items():
        swaps = figures["part_swaps"][0]
        jobs_left = figures["by_shift"]["count"][-1]
        print(f"{name}: {swaps:.0f} swaps a shift, {jobs_left:.0f} left at last; oldest by shift:")
        print(" ", *(f"{age:.1f}" for age in figures["by_shift"]["oldest"]))


def main(plot_path: str | None = None) -> None:
    """Prints both experiments, and draws the second if it is given a path."""
    warm_up()
    settings = parse_shop(shop_table(**electronics(1)))
    assert isinstance(settings, LinesSettings)
    print_tables(run_experiment(settings, shifts=1, backlogs=3, runs=15, seconds=8))
    procedures = run_experiment(settings, shifts=20, backlogs=1, runs=1, seconds=1)["procedures"]
    print_shifts(procedures)
    if plot_path:
        save_picture(Path(plot_path), lambda: plot(procedures, unit_name(settings.time_unit)))


if __name__ == "__main__":
    main(*sys.argv[1:])
