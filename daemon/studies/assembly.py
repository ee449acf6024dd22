"""Runs `replan simulate` for an assembly shop, which compares replan with the usual dispatch rules."""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import typer

from daemon.contract.assembly import AssemblySettings
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.simulation.trials import comparison
from daemon.simulation.trials.book import read_book
from daemon.simulation.trials.scenario import OrderStream, Scenario, usual_work
from daemon.terminal.event_files import read_items
from daemon.terminal.failures import BAD_INPUT, fail, fail_with_faults
from daemon.terminal.output import console, print_json
from daemon.terminal.plots import save_picture
from daemon.terminal.progress import progress_counter
from daemon.views.formatting import plural, text_table
from solvers.assembly import warm_up

_MAX_WARNINGS_SHOWN = 10
#: The heading and the number format of each figure's row.
_FIGURE_ROWS = {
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


class AssemblyStudySize(NamedTuple):
    """How many runs are simulated, and which orders each of them has."""

    #: Orders are drawn from the book at random to load the busiest machine so. With None, the book runs as it is.
    load: float | None
    #: How many orders are drawn in each run, if there is a `load`.
    orders: int
    runs: int


def simulate_assembly(
    shop: str,
    variants: Mapping[str, AssemblySettings],
    book: str,
    size: AssemblyStudySize,
    seed: int,
    plot: Path | None,
    as_json: bool,
    executor: Executor | None,
) -> None:
    """Simulates the shop under each variant and under the dispatch rules, and prints the comparison.

    Args:
        shop: The shop's name.
        variants: The settings to run replan with, by the heading of their column. They differ only in frozen window.
        book: The file of orders, or "-" for standard input. Any fault in it ends the command.
        size: The number of runs, and how their orders are drawn.
        seed: The seed of the first run. Each further run takes the next.
        plot: The file to draw the result to, if any.
        as_json: Whether to print JSON instead of a table.
        executor: What the runs are spread over, or None to run them in this process.
    """
    settings = next(iter(variants.values()))
    jobs, faults, warnings = read_book(read_items(book), shop, settings, int(time.time()))
    if faults:
        fail_with_faults(book, faults)
    if not jobs:
        fail(f"{book} holds no order.created event for {shop}; `replan import` makes them from tables", BAD_INPUT)
    layout = AssemblyLayout(settings)
    if size.load and not usual_work(layout, jobs).any():
        fail(f"no order of {book} needs a machine, so none can be loaded; leave --load out", BAD_INPUT)
    for warning in warnings[:_MAX_WARNINGS_SHOWN]:
        typer.echo(warning, err=True)

    orders = size.orders if size.load else len(jobs)
    demand = OrderStream(jobs, size.load, orders)
    scenarios = [Scenario(layout, demand, seed + run) for run in range(size.runs)]
    warm_up()  # compiles the solver once, rather than in every worker
    tasks_per_run = len(variants) + 1  # one more for all the rules together
    with progress_counter("Simulating", size.runs * tasks_per_run) as advance:
        policies = comparison.compare(scenarios, variants, executor, advance)

    title = f"{shop}: {size.runs} {plural('run', size.runs)} of {orders} orders"
    if size.load:
        title += f" at {size.load:.0%} load"
    if as_json:
        figures = {
            policy: {figure: estimate._asdict() for figure, estimate in estimates.items()}
            for policy, estimates in policies.items()
        }
        print_json({"shop": shop, "runs": size.runs, "orders": orders, "load": size.load, "policies": figures})
    else:
        _print_comparison(title, policies, settings)
    if plot:
        from daemon.simulation.trials.plot import plot as draw

        save_picture(plot, lambda: draw({title: policies}))


def _print_comparison(
    title: str, policies: Mapping[str, Mapping[str, comparison.MeanEstimate]], settings: AssemblySettings
) -> None:
    rows = (
        (heading, *(_format_estimate(estimates.get(figure), number_format) for estimates in policies.values()))
        for figure, (heading, number_format) in _FIGURE_ROWS.items()
    )
    notes = [
        "Means over the runs, with 95% confidence intervals. The rules are tuned with hindsight: each has its",
        f"cheapest lead times, and pads the lead time asked for by just enough to keep {settings.promise_level:.0%}.",
    ]
    if not settings.expect.time_between_failures:
        notes.append("No machine broke down; set expect.time_between_failures in the config to have that.")
    console().print(title, "", text_table(("", *policies), rows), "", "\n".join(notes), sep="\n")


def _format_estimate(estimate: comparison.MeanEstimate | None, number_format: str) -> str | None:
    if estimate is None:
        return None
    mean = format(estimate.mean, number_format)
    return mean if estimate.margin is None else f"{mean} ± {estimate.margin:{number_format}}"
