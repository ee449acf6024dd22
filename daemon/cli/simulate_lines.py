"""replan simulate, for a shop of lines"""

import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from daemon.cli.common import BAD_INPUT, console, fail, fail_with_list, print_json, table
from daemon.cli.event_files import documents, read_source
from daemon.cli.pictures import save_picture
from daemon.cli.progress import counter
from daemon.contract.faults import Rejection
from daemon.contract.lines import LinesSettings
from daemon.contract.values import name_in, unit_name
from daemon.shops.lines import LinesShop
from daemon.simulation.facts import Facts
from daemon.simulation.shifts.experiment import Experiment, Jobs
from daemon.simulation.shifts.report import STATISTICS, report, starred
from solvers import Budget
from solvers.lines import PROCEDURES, warm_up

#: In a backlog or a shift. Each is simulated.
MOST_JOBS = 2_000_000


class Size(NamedTuple):
    backlogs: int
    runs: int
    shifts: int


def simulate_lines(
    name: str,
    settings: LinesSettings,
    book: str | None,
    size: Size,
    seed: int,
    plot: Path | None,
    as_json: bool,
    executor: Executor | None,
) -> None:
    now, given = _read_backlog(book, name, settings) if book else (int(time.time()), None)
    budget = Budget(None if settings.solve_iterations is not None else settings.solve_budget, settings.solve_iterations)
    experiment = Experiment(settings, now, size.shifts, budget, seed)
    rates = (
        sum(family.demand for family in settings.families.values()),
        sum(line.rate for line in settings.lines.values()),
    )
    if not (book or rates[0]):
        fail(f"{name} expects no jobs; give its families a `demand`, or give a file of orders", BAD_INPUT)
    if max(rates) * max(shift.end - shift.start for shift in experiment.shifts) > MOST_JOBS:
        fail(f"{name} has more than {MOST_JOBS:,} jobs in a shift; count them in hundreds or thousands", BAD_INPUT)
    backlogs = [given] if given else [experiment.backlog(number) for number in range(size.backlogs)]
    warm_up()
    with counter("Simulating", len(PROCEDURES) * len(backlogs) * size.runs) as tick:
        found = experiment.run(PROCEDURES, backlogs, size.runs, executor, tick)
    size, unit = size._replace(backlogs=len(backlogs)), unit_name(settings.time_unit)
    figures = report(found, list(settings.lines), settings.time_unit)
    if as_json:
        print_json({"shop": name, **size._asdict(), "time_unit": unit, **figures})
    else:
        counts = (f"{n} {word}{'s' * (n > 1)}" for n, word in zip(size, ("backlog", "run", "shift"), strict=True))
        others = [f"lanes - {other}" for other in figures["lanes_less"]]
        notes = "Means for a shift. In a paired t-test over the runs, a difference has * at 5% and ** at 1%, one-sided."
        title = "{}: {}, each with {} of {}".format(name, *counts)
        console().print(title, "", table(("", *PROCEDURES, *others), _rows(figures, unit)), "", notes, sep="\n")
    if plot:
        from daemon.simulation.shifts.plot import plot as draw

        save_picture(plot, lambda: draw(figures["procedures"], unit))


def _read_backlog(book: str, name: str, settings: LinesSettings) -> tuple[int, Jobs]:
    """What is open after all its events, and the time of the last."""
    shop, faults, now = LinesShop(name, settings, {}), [], 0
    facts, items = (
        Facts(name, settings, shop),
        (item for line in documents(read_source(book), book) for item in line or ()),
    )
    for number, item in enumerate(items, 1):
        if name_in(item, "shop") not in (None, name):
            continue
        try:
            now = max(now, int(facts.take(item, now or time.time(), None).at))
        except Rejection as rejection:
            faults.append(f"event {number}: {rejection.message}")
    if faults:
        fail_with_list(f"{book} has {len(faults)} fault{'s' * (len(faults) > 1)}:", faults, BAD_INPUT)
    number_of, orders = (
        {family: f for f, family in enumerate(settings.families)},
        (f.order for f in shop.orders.values()),
    )
    lots = [(number_of[family], o.since, n) for o in orders if not o.closure for family, n in o.lacking.items()]
    if not 0 < sum(n for *_, n in lots) <= MOST_JOBS:
        fail(
            f"{book} must leave from 1 to {MOST_JOBS:,} jobs open for {name}; without it, backlogs are drawn", BAD_INPUT
        )
    family, since, count = np.array(lots).T
    return now, Jobs(np.repeat(family, count), np.repeat(since, count).astype(float))


def _rows(figures: Mapping[str, Any], unit: str) -> Iterator[tuple[str | None, ...]]:
    own, gaps = figures["procedures"].values(), figures["lanes_less"].values()

    def row(heading: str, part: str, key: str, form: str) -> tuple[str, ...]:
        return heading, *(format(one[part][key], form) for one in own), *(starred(gap[part][key], form) for gap in gaps)

    yield "Parts swapped", *(f"{fmean(one['part_swaps']):,.0f}" for one in own)
    yield row("Jobs left", "ages", "count", ",.0f")
    for key in STATISTICS[1:]:
        yield row(f"Their age in {unit}: mean" if key == "mean" else f"  {key}", "ages", key, ".2f")
    for line in next(iter(own))["utilisation"]:
        yield row(f"Utilisation of {line}", "utilisation", line, ".1%")
    if len(next(iter(own))["by_shift"]["oldest"]) > 1:
        yield "After the last shift: jobs left", *(f"{one['by_shift']['count'][-1]:,.0f}" for one in own)
        yield "  oldest", *(f"{one['by_shift']['oldest'][-1]:.2f}" for one in own)
