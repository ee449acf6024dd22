"""Compares replan with the best dispatch rule in a simulated factory.

Two runs go side by side, so each search has one core. Given a file name, it also plots the result there.
"""

import sys
from multiprocessing import Pool
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from benchmarks.instances.assembly import GeneratedShop, engineer_to_order
from benchmarks.instances.config import SHOP, parse_shop, shop_table
from benchmarks.instances.events import ORIGIN, Json, at
from daemon.contract.assembly import AssemblySettings
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.simulation.trials.book import read_book
from daemon.simulation.trials.comparison import (
    MeanEstimate,
    RunFigures,
    summary,
    total_cost,
    tuned,
    under_replan,
    under_rules,
)
from daemon.simulation.trials.plot import plot
from daemon.simulation.trials.scenario import OrderStream, Scenario
from daemon.terminal.plots import save_picture
from solvers.assembly import warm_up

LOADS = 0.65, 0.8, 0.9
SEEDS = 101, 102
ORDERS = 100
#: The settings under which replan is run, by name.
VARIANTS: dict[str, Json] = {"replan": {}, "replan, cost alone": {"keep_promises": False}}
#: The settings that make the plant break down. replan is not given them.
BREAKDOWNS: Json = {"repair_time": 7, "expect": {"time_between_failures": 250}}


class Run(NamedTuple):
    """The outcomes of one scenario."""

    #: By policy: each variant of replan, and each rule at the setting that was cheapest in this run.
    outcomes: dict[str, RunFigures]
    #: That of the cheapest rule.
    best_rule: RunFigures
    #: The least by which any setting of any rule had to pad its promises.
    least_padding: float


def settings_of(shop: GeneratedShop, further: Json) -> AssemblySettings:
    """Returns the shop's settings, with a 2-hour frozen window and 50 ms on one thread for each search."""
    table = shop_table(
        machines=shop.machines, frozen_window=2, solve_iterations=None, solve_budget="50ms", solve_threads=1, **further
    )
    settings = parse_shop(table)
    assert isinstance(settings, AssemblySettings)
    return settings


def draw_scenario(shop: GeneratedShop, load: float, seed: int) -> Scenario:
    """Returns a scenario in which the shop's orders come at random, each asking for 1 to 2.2 times its work."""
    rng = np.random.default_rng(seed)
    orders = []
    for order in shop.orders:
        work = sum(operation["duration"] for operation in order["operations"])
        orders.append(order | {"due": at(rng.uniform(1, 2.2) * work)})
    settings = settings_of(shop, BREAKDOWNS)
    book = read_book(orders, SHOP, settings, ORIGIN)
    return Scenario(AssemblyLayout(settings), OrderStream(book.orders, load, ORDERS), seed)


def simulate(load: float, seed: int) -> Run:
    """Runs one scenario under each variant of replan, and under every setting of every rule."""
    shop = engineer_to_order(seed, ORDERS, size=14, groups=6, per_group=2)
    scenario = draw_scenario(shop, load, seed)
    by_variant = {name: under_replan(scenario, settings_of(shop, further)) for name, further in VARIANTS.items()}
    by_setting = under_rules(scenario)
    by_rule = tuned([by_setting])  # each rule's list has the outcome of this one run
    return Run(
        outcomes=by_variant | {name: outcome for name, [outcome] in by_rule.items()},
        best_rule=min(by_rule.values(), key=total_cost)[0],
        least_padding=min(outcome["padding"] for outcome in by_setting.values()),
    )


def summarise(runs: list[Run]) -> dict[str, dict[str, MeanEstimate]]:
    """Returns the estimates over the runs, by policy and figure."""
    best_rules = [run.best_rule for run in runs]
    return {policy: summary([run.outcomes[policy] for run in runs], best_rules) for policy in runs[0].outcomes}


def print_rows(title: str, runs: list[Run]) -> None:
    """Prints a row for each policy."""
    least_padding = fmean(run.least_padding for run in runs)
    for policy, figures in summarise(runs).items():
        ratio = figures["of_best_rule"]
        worst_ratio = max(run.outcomes[policy]["cost"] / run.best_rule["cost"] for run in runs)
        shares = "".join(f"{figures[key].mean:11.0%}" for key in ("on_time", "promises_kept", "padding"))
        print(
            f"{title:9} {policy:24} {ratio.mean:16.2f} ± {ratio.margin:.2f} {worst_ratio:10.2f}",
            f"{shares} {least_padding:11.0%}",
        )


def main(plot_path: str | None = None) -> None:
    """Prints the rows of each load and of all together, and draws the plot if it is given a path."""
    warm_up()
    cases = [(load, seed) for load in LOADS for seed in SEEDS]
    with Pool(2) as pool:
        runs = dict(zip(cases, pool.starmap(simulate, cases, chunksize=1), strict=True))
    by_load = {f"{load:.0%} load": [runs[load, seed] for seed in SEEDS] for load in LOADS}
    print(f"{'':34} of the best rule's cost   worst run  on time  promises kept  padding  the rules need")
    for title, runs_at_load in by_load.items():
        print_rows(title, runs_at_load)
    print_rows("all", list(runs.values()))
    if plot_path:
        panels = {title: summarise(runs_at_load) for title, runs_at_load in by_load.items()}
        save_picture(Path(plot_path), lambda: plot(panels))


if __name__ == "__main__":
    main(*sys.argv[1:])
