"""replan beside the best dispatch rule, in a simulated factory. Given a file name, it also plots the result there.

Two runs go side by side, so each search has one core.
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.shops import engineer_to_order
from daemon.cli.pictures import save_picture
from daemon.contract.config import parse_config
from daemon.shops.assembly.layout import Floor
from daemon.simulation.trials.book import read_book
from daemon.simulation.trials.comparison import summary, total_cost, tuned, under_replan, under_rules
from daemon.simulation.trials.plot import plot
from daemon.simulation.trials.scenario import Demand, Scenario
from solvers.assembly import warm_up
from tests.support.shop import ORIGIN, at, shop_table

LOADS, SEEDS, ORDERS = (0.65, 0.8, 0.9), (101, 102), 100
VARIANTS = {"replan": {}, "replan, cost alone": {"keep_promises": False}}


def settings(machines, **more):
    table = shop_table(
        machines=machines, frozen_window=2, solve_iterations=None, solve_budget="50ms", solve_threads=1, **more
    )
    return parse_config(table).shops["test"]


def run(load: float, seed: int):
    """The plant breaks down; replan is not told that it will."""
    works, rng = engineer_to_order(seed, ORDERS, 14, groups=6, per_group=2), np.random.default_rng(seed)
    for order in works.orders:
        order["due"] = at(rng.uniform(1, 2.2) * sum(step["duration"] for step in order["operations"]))
    plant = settings(works.machines, repair_time=7, expect={"time_between_failures": 250})
    scenario = Scenario(Floor(plant), Demand(read_book(works.orders, "test", plant, ORIGIN).jobs, load, ORDERS), seed)
    own = {name: under_replan(scenario, settings(works.machines, **more)) for name, more in VARIANTS.items()}
    by_setting = under_rules(scenario)
    rules = {name: found[0] for name, found in tuned([by_setting]).items()}
    return (
        own | rules,
        min(rules.values(), key=lambda found: found["cost"]),
        min(o["padding"] for o in by_setting.values()),
    )


def main(path: str | None = None) -> None:
    warm_up()
    with Pool(2) as pool:
        done = pool.starmap(run, [(load, seed) for load in LOADS for seed in SEEDS], chunksize=1)
    groups = {f"{load:.0%} load": done[n * len(SEEDS) : (n + 1) * len(SEEDS)] for n, load in enumerate(LOADS)}
    panels = {}
    print(f"{'':34} of the best rule's cost   worst run  on time  promises kept  padding  the rules need")
    for title, runs in (groups | {"all": done}).items():
        best, needed = [rule for _, rule, _ in runs], np.mean([padding for *_, padding in runs])
        panels[title] = {name: summary([found[name] for found, *_ in runs], best) for name in runs[0][0]}
        for name, row in panels[title].items():
            worst = max(total_cost([found[name]]) / rule["cost"] for found, rule, _ in runs)
            shares = "".join(f"{row[key].mean:11.0%}" for key in ("on_time", "promises_kept", "padding"))
            ratio, margin = row["of_best_rule"]
            print(f"{title:9} {name:24} {ratio:16.2f} ± {margin:.2f} {worst:10.2f} {shares} {needed:11.0%}")
    if path:
        save_picture(Path(path), lambda: plot({title: panels[title] for title in groups}))


if __name__ == "__main__":
    main(*sys.argv[1:])
