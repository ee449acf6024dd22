"""Runs `replan simulate` for a shop of lines, which compares the solver's three procedures."""

import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from daemon.contract.faults import Rejection
from daemon.contract.lines import LinesSettings
from daemon.contract.values import name_in, unit_name
from daemon.shops.lines import LinesShop
from daemon.simulation.shifts.experiment import Experiment, JobArrivals
from daemon.simulation.shifts.report import STATISTICS, report, starred
from daemon.simulation.shop_feeder import ShopFeeder
from daemon.terminal.event_files import read_items
from daemon.terminal.failures import BAD_INPUT, fail, fail_with_faults
from daemon.terminal.output import console, print_json
from daemon.terminal.plots import save_picture
from daemon.terminal.progress import progress_counter
from daemon.views.formatting import plural, text_table
from solvers import Budget
from solvers.lines import PROCEDURES, warm_up

#: The most jobs in a backlog or in a shift. Each job is simulated on its own.
MAX_JOBS = 2_000_000


class LinesStudySize(NamedTuple):
    """How much is simulated under each procedure. The fields are keys of the JSON that is printed."""

    backlogs: int
    #: The runs that start from each backlog.
    runs: int
    #: The shifts in a row that make one run.
    shifts: int


def simulate_lines(
    shop: str,
    settings: LinesSettings,
    book: str | None,
    size: LinesStudySize,
    seed: int,
    plot: Path | None,
    as_json: bool,
    executor: Executor | None,
) -> None:
    """Simulates the shop under each procedure, with the same jobs for each, and prints the comparison.

    Args:
        shop: The shop's name.
        settings: The shop's settings, with the budget for each search.
        book: The file of events that gives the only backlog, or "-" for standard input. With None, backlogs are drawn.
        size: The numbers of backlogs, runs and shifts.
        seed: The seed of all random draws.
        plot: The file to draw the result to, if any.
        as_json: Whether to print JSON instead of a table.
        executor: What the runs are spread over, or None to run them in this process.
    """
    if book:
        start, given_backlog = _read_backlog(book, shop, settings)
    else:
        start = int(time.time())
        given_backlog = None
    seconds = settings.solve_budget if settings.solve_iterations is None else None
    experiment = Experiment(settings, start, size.shifts, Budget(seconds, settings.solve_iterations), seed)
    _check_job_rates(shop, settings, experiment, has_book=bool(book))
    backlogs = [given_backlog] if given_backlog else [experiment.backlog(number) for number in range(size.backlogs)]
    size = size._replace(backlogs=len(backlogs))

    warm_up()  # compiles the solver once, rather than in every worker
    with progress_counter("Simulating", len(PROCEDURES) * size.backlogs * size.runs) as advance:
        outcomes = experiment.run(PROCEDURES, backlogs, size.runs, executor, advance)

    figures = report(outcomes, list(settings.lines), settings.time_unit)
    unit = unit_name(settings.time_unit)
    if as_json:
        print_json({"shop": shop, **size._asdict(), "time_unit": unit, **figures})
    else:
        _print_comparison(shop, size, figures, unit)
    if plot:
        from daemon.simulation.shifts.plot import plot as draw

        save_picture(plot, lambda: draw(figures["procedures"], unit))


def _check_job_rates(shop: str, settings: LinesSettings, experiment: Experiment, has_book: bool) -> None:
    """Ends the command if there would be no jobs to simulate, or too many."""
    arrival_rate = sum(family.demand for family in settings.families.values())
    production_rate = sum(line.rate for line in settings.lines.values())
    if not has_book and not arrival_rate:
        fail(f"{shop} expects no jobs; give its families a `demand`, or give a file of orders", BAD_INPUT)
    longest_shift = max(shift.end - shift.start for shift in experiment.shifts)
    if max(arrival_rate, production_rate) * longest_shift > MAX_JOBS:
        fail(f"{shop} has more than {MAX_JOBS:,} jobs in a shift; count them in hundreds or thousands", BAD_INPUT)


def _read_backlog(book: str, name: str, settings: LinesSettings) -> tuple[int, JobArrivals]:
    """Returns the time of a file's latest event, and the jobs that are open after all its events."""
    shop = LinesShop(name, settings, {})
    facts = ShopFeeder(name, settings, shop)
    faults = []
    latest = 0
    for number, item in enumerate(read_items(book), 1):
        if name_in(item, "shop") not in (None, name):
            continue
        try:
            entry = facts.take(item, latest or time.time(), None)
            latest = max(latest, int(entry.at))
        except Rejection as rejection:
            faults.append(f"event {number}: {rejection.message}")
    if faults:
        fail_with_faults(book, faults)

    family_index = {family: index for index, family in enumerate(settings.families)}
    orders = (history.order for history in shop.orders.values())
    lots = [
        (family_index[family], order.since, count)
        for order in orders
        if not order.closure
        for family, count in order.lacking.items()
    ]
    if not 0 < sum(count for _, _, count in lots) <= MAX_JOBS:
        fail(
            f"{book} must leave from 1 to {MAX_JOBS:,} jobs open for {name}; without it, backlogs are drawn", BAD_INPUT
        )
    families, since, counts = np.array(lots).T
    return latest, JobArrivals(np.repeat(families, counts), np.repeat(since, counts).astype(float))


def _print_comparison(shop: str, size: LinesStudySize, figures: Mapping[str, Any], unit: str) -> None:
    title = (
        f"{shop}: {size.backlogs} {plural('backlog', size.backlogs)}, "
        f"each with {size.runs} {plural('run', size.runs)} of {size.shifts} {plural('shift', size.shifts)}"
    )
    headers = "", *PROCEDURES, *(f"lanes - {other}" for other in figures["lanes_less"])
    note = "Means for a shift. In a paired t-test over the runs, a difference has * at 5% and ** at 1%, one-sided."
    console().print(title, "", text_table(headers, _comparison_rows(figures, unit)), "", note, sep="\n")


def _comparison_rows(figures: Mapping[str, Any], unit: str) -> Iterator[tuple[str, ...]]:
    """Yields a row for each figure, with its value under each procedure, and the paired differences that it has."""
    procedures = list(figures["procedures"].values())
    differences = figures["lanes_less"].values()

    def row(heading: str, section: str, key: str, number_format: str) -> tuple[str, ...]:
        means = (format(procedure[section][key], number_format) for procedure in procedures)
        tests = (starred(difference[section][key], number_format) for difference in differences)
        return heading, *means, *tests

    yield "Parts swapped", *(f"{fmean(procedure['part_swaps']):,.0f}" for procedure in procedures)
    yield row("Jobs left", "ages", "count", ",.0f")
    for statistic in STATISTICS:
        if statistic != "count":
            heading = f"Their age in {unit}: mean" if statistic == "mean" else f"  {statistic}"
            yield row(heading, "ages", statistic, ".2f")
    for line in procedures[0]["utilisation"]:
        yield row(f"Utilisation of {line}", "utilisation", line, ".1%")
    by_shift = [procedure["by_shift"] for procedure in procedures]
    if len(by_shift[0]["oldest"]) > 1:
        yield "After the last shift: jobs left", *(f"{series['count'][-1]:,.0f}" for series in by_shift)
        yield "  oldest", *(f"{series['oldest'][-1]:.2f}" for series in by_shift)
