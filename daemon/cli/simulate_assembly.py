"""replan simulate, for an assembly shop"""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import typer

from daemon.cli.common import BAD_INPUT, console, fail, fail_with_list, print_json, table
from daemon.cli.event_files import documents, read_source
from daemon.cli.pictures import save_picture
from daemon.cli.progress import counter
from daemon.contract.assembly import AssemblySettings
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.simulation.trials import comparison
from daemon.simulation.trials.book import read_book
from daemon.simulation.trials.scenario import Demand, Scenario, usual_work
from solvers.assembly import warm_up

#: By figure: its heading, and how it is written.
ROWS = {
    "cost": ("Cost", ",.0f"),
    "holding": ("  holding", ",.0f"),
    "earliness": ("  earliness", ",.0f"),
    "tardiness": ("  tardiness", ",.0f"),
    "of_best_rule": ("Of the best rule's", ".2f"),
    "on_time": ("On time", ".0%"),
    "promises_kept": ("First promises kept", ".0%"),
    "padding": ("  padded by", ".0%"),
    "promises_moved": ("Promises moved, per order", ".2f"),
    "operations_moved": ("Plan changes, per operation", ".1f"),
}


class Draws(NamedTuple):
    load: float | None
    orders: int | None
    runs: int


def simulate_assembly(
    name: str,
    variants: Mapping[str, AssemblySettings],
    book: str,
    draws: Draws,
    seed: int,
    plot: Path | None,
    as_json: bool,
    executor: Executor | None,
) -> None:
    """The variants differ only in their frozen windows."""
    (load, orders, runs), settings = draws, next(iter(variants.values()))
    items = [item for line in documents(read_source(book), book) for item in line or ()]
    jobs, faults, warnings = read_book(items, name, settings, int(time.time()))
    if faults:
        fail_with_list(f"{book} has {len(faults)} fault{'s' * (len(faults) > 1)}:", faults, BAD_INPUT)
    if not jobs:
        fail(f"{book} holds no order.created event for {name}; `replan import` makes them from tables", BAD_INPUT)
    layout = AssemblyLayout(settings)
    if load and not usual_work(layout, jobs).any():
        fail(f"no order of {book} needs a machine, so none can be loaded; leave --load out", BAD_INPUT)
    for warning in warnings[:10]:
        typer.echo(warning, err=True)
    demand = Demand(jobs, load, orders or 60 if load else len(jobs))
    scenarios = [Scenario(layout, demand, seed + run) for run in range(runs)]
    warm_up()  # once, rather than in every worker
    with counter("Simulating", runs * (len(variants) + 1)) as tick:
        policies = comparison.compare(scenarios, variants, executor, tick)
    title = f"{name}: {runs} run{'s' * (runs > 1)} of {demand.orders} orders" + (f" at {load:.0%} load" if load else "")
    if as_json:
        figures = {policy: {key: found._asdict() for key, found in row.items()} for policy, row in policies.items()}
        print_json({"shop": name, "runs": runs, "orders": demand.orders, "load": load, "policies": figures})
    else:
        _show(title, policies, settings)
    if plot:
        from daemon.simulation.trials.plot import plot as draw

        save_picture(plot, lambda: draw({title: policies}))


def _show(title: str, policies: Mapping[str, Mapping[str, comparison.Estimate]], settings: AssemblySettings) -> None:
    def cell(found: comparison.Estimate | None, form: str) -> str | None:
        return found and format(found.mean, form) + ("" if found.margin is None else f" ± {found.margin:{form}}")

    rows = (
        (heading, *(cell(row.get(key), form) for row in policies.values())) for key, (heading, form) in ROWS.items()
    )
    notes = "Means over the runs, with 95% confidence intervals. The rules are tuned with hindsight: each has its\n"
    notes += (
        f"cheapest lead times, and pads the lead time asked for by just enough to keep {settings.promise_level:.0%}."
    )
    if not settings.expect.time_between_failures:
        notes += "\nNo machine broke down; set expect.time_between_failures in the config to have that."
    console().print(title, "", table(("", *policies), rows), "", notes, sep="\n")
