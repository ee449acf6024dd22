"""Heath and Morrice's experiment on a generated plant of 6 lines and 24 families, and then 20 shifts in a row.

Given a file name, it also plots those shifts there.
"""

import sys
from pathlib import Path

from daemon.cli.pictures import save_picture
from daemon.contract.config import parse_config
from daemon.simulation.shifts.experiment import Experiment
from daemon.simulation.shifts.plot import plot
from daemon.simulation.shifts.report import STATISTICS, report, starred
from solvers import Budget
from solvers.lines import PROCEDURES, warm_up
from tests.support.lines import electronics
from tests.support.shop import ORIGIN, shop_table


def run(shifts: int, backlogs: int, runs: int, seconds: float) -> dict:
    settings = parse_config(shop_table(**electronics(1))).shops["test"]
    experiment = Experiment(settings, ORIGIN, shifts, Budget(seconds), seed=0)
    drawn = [experiment.backlog(number) for number in range(backlogs)]
    return report(experiment.run(PROCEDURES, drawn, runs), list(settings.lines), 3600)


def main(path: str | None = None) -> None:
    warm_up()
    figures = run(shifts=1, backlogs=3, runs=15, seconds=8)
    own, subsets, balanced = figures["procedures"].values(), *figures["lanes_less"].values()
    print("lanes | subsets | balanced | lanes - subsets, first backlog | all | lanes - balanced")
    for key in STATISTICS:
        form, tests = ",.0f" if key == "count" else ".2f", (subsets["first_backlog"], subsets["ages"], balanced["ages"])
        print(key, *(format(one["ages"][key], form) for one in own), *(starred(t[key], form) for t in tests), sep=" | ")
    print("swaps", *(one["part_swaps"] for one in own), sep=" | ")
    for line in subsets["utilisation"]:
        busy = (f"{one['utilisation'][line]:.3f}" for one in own)
        print(line, *busy, starred(subsets["utilisation"][line], ".3f"), sep=" | ")
    many = run(shifts=20, backlogs=1, runs=1, seconds=1)["procedures"]
    for name, found in many.items():
        oldest, count = found["by_shift"]["oldest"], found["by_shift"]["count"]
        print(f"{name}: {found['part_swaps'][0]:.0f} swaps a shift, {count[-1]:.0f} left at last; oldest by shift:")
        print(" ", *(f"{age:.1f}" for age in oldest))
    if path:
        save_picture(Path(path), lambda: plot(many, "h"))


if __name__ == "__main__":
    main(*sys.argv[1:])
