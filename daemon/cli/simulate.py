"""Defines `replan simulate`, which compares ways of planning a shop in a closed loop."""

from typing import Annotated, TypeVar

import typer

from daemon.contract.assembly import AssemblySettings
from daemon.contract.config import load_config
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.contract.values import parse_duration, unit_name
from daemon.studies.executors import executor_for
from daemon.terminal.failures import BAD_INPUT, fail, failing_on_config_error
from daemon.terminal.options import (
    DEFAULT_CONFIG,
    ClusterOption,
    ConfigOption,
    JsonOption,
    ShopOption,
    WorkersOption,
    choose_shop,
)
from daemon.terminal.plots import PlotOption

Settings = TypeVar("Settings", bound=ShopSettings)


def simulate(
    book: Annotated[
        str | None, typer.Argument(help="A file of order.created events, or - for standard input. Lines need none.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    shop: ShopOption = None,
    load: Annotated[
        float | None,
        typer.Option(min=0.05, max=2, help="Draw orders from the book at random, to load the busiest machine so."),
    ] = None,
    orders: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="How many are drawn in each run; 60 if left out.")
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(min=1, max=1000, help="Each with other luck; 5, or for lines 15 of one shift and 2 of more."),
    ] = None,
    shifts: Annotated[int | None, typer.Option(min=1, max=1000, help="Lines: how many in a row; 1.")] = None,
    backlogs: Annotated[
        int | None, typer.Option(min=1, max=100, help="Lines: how many are drawn; 3 for one shift and 1 for more.")
    ] = None,
    frozen_window: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="Instead of the config's. Repeat it to compare several.")
    ] = None,
    budget: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="For each search; 50ms, for lines 1s, or the config's solve_iterations."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the first run's luck.")] = 0,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a plant in closed loop under replan and under the usual dispatch rules, with the same luck for each.

    Machines break, and durations are off, as the shop's `expect` table says.
    A shop of lines is run under each of its three procedures instead, with jobs coming as its `demand` says.
    """
    with failing_on_config_error(config):
        shops = load_config(config).shops
    name = choose_shop(shop, tuple(shops))
    settings = shops[name]
    inapplicable: dict[str, object]
    if isinstance(settings, AssemblySettings):
        inapplicable = {"--shifts": shifts, "--backlogs": backlogs}
    elif isinstance(settings, LinesSettings):
        inapplicable = {"--load": load, "--orders": orders, "--frozen-window": frozen_window}
    else:
        fail(f"{name} is a {settings.kind} shop; only an assembly shop or lines can be simulated", BAD_INPUT)
    for option, value in inapplicable.items():
        if value:
            fail(f"{option} does not apply to {name}, whose kind is {settings.kind}; leave it out", BAD_INPUT)
    if orders and not load:
        fail("--orders says how many are drawn at random; add --load, like --load 0.8", BAD_INPUT)

    if isinstance(settings, LinesSettings):
        if book and backlogs:
            fail(f"--backlogs says how many are drawn, but {book} is the backlog; leave one out", BAD_INPUT)

        from daemon.studies.lines import LinesStudySize, simulate_lines

        if shifts and shifts > 1:
            lines_size = LinesStudySize(backlogs=backlogs or 1, runs=runs or 2, shifts=shifts)
        else:
            lines_size = LinesStudySize(backlogs=backlogs or 3, runs=runs or 15, shifts=1)
        with executor_for(workers, cluster) as executor:
            settings = _with_budget(settings, budget, default="1s")
            simulate_lines(name, settings, book, lines_size, seed, plot, as_json, executor)
        return

    if book is None:
        fail(
            "an assembly shop needs orders to simulate; give a file of events, such as `replan import` makes", BAD_INPUT
        )
    variants = _frozen_window_variants(_with_budget(settings, budget, default="50ms"), frozen_window or [])

    from daemon.studies.assembly import AssemblyStudySize, simulate_assembly

    size = AssemblyStudySize(load=load, orders=orders or 60, runs=runs or 5)
    with executor_for(workers, cluster) as executor:
        simulate_assembly(name, variants, book, size, seed, plot, as_json, executor)


def _parse_seconds(option: str, text: str, unit: float | None) -> float:
    """Returns an option's duration in seconds. A bare number is in `unit`, and is refused if that is None."""
    try:
        return parse_duration(text, unit)
    except ValueError as error:
        fail(f"{option}: {error}", BAD_INPUT)


def _with_budget(settings: Settings, budget: str | None, default: str) -> Settings:
    """Returns the settings with each search limited by `--budget`, or else `solve_iterations`, or else `default`."""
    if not budget and settings.solve_iterations is not None:
        return settings
    changes = {"solve_budget": _parse_seconds("--budget", budget or default, None), "solve_iterations": None}
    if isinstance(settings, AssemblySettings):
        changes["solve_threads"] = 1  # the other cores have runs too
    return settings.model_copy(update=changes)


def _frozen_window_variants(settings: AssemblySettings, windows: list[str]) -> dict[str, AssemblySettings]:
    """Returns the settings with each `--frozen-window`, or with the config's own, by the heading of their column."""
    unit = settings.time_unit
    lengths = [_parse_seconds("--frozen-window", text, unit) for text in windows] or [settings.frozen_window]
    return {
        f"replan, frozen {length / unit:g}{unit_name(unit)}": settings.model_copy(update={"frozen_window": length})
        for length in lengths
    }
