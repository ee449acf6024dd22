"""replan simulate"""

from typing import Annotated, TypeVar

import typer

from daemon.cli.common import (
    BAD_INPUT,
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    config_faults,
    fail,
)
from daemon.cli.executors import ClusterOption, WorkersOption, executor_for
from daemon.cli.pictures import PlotOption
from daemon.cli.remote import ShopOption, choose_shop
from daemon.contract.assembly import AssemblySettings
from daemon.contract.config import load_config
from daemon.contract.lines import LinesSettings
from daemon.contract.settings import ShopSettings
from daemon.contract.values import parse_duration, unit_name

S = TypeVar("S", bound=ShopSettings)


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
    with config_faults(config):
        shops = load_config(config).shops
    if not isinstance(settings := shops[name := choose_shop(shop, tuple(shops))], AssemblySettings | LinesSettings):
        fail(f"{name} is a {settings.kind} shop; only an assembly shop or lines can be simulated", BAD_INPUT)
    own = (
        {"--load": load, "--orders": orders, "--frozen-window": frozen_window},
        {"--shifts": shifts, "--backlogs": backlogs},
    )
    if strange := [option for option, value in own[isinstance(settings, AssemblySettings)].items() if value]:
        fail(f"{strange[0]} does not apply to {name}, whose kind is {settings.kind}; leave it out", BAD_INPUT)
    if orders and not load:
        fail("--orders says how many are drawn at random; add --load, like --load 0.8", BAD_INPUT)
    if isinstance(settings, LinesSettings):
        if book and backlogs:
            fail(f"--backlogs says how many are drawn, but {book} is the backlog; leave one out", BAD_INPUT)

        from daemon.cli.simulate_lines import Size, simulate_lines

        usual = Size(3, 15, 1) if (shifts or 1) == 1 else Size(1, 2, shifts or 1)
        size = Size(backlogs or usual.backlogs, runs or usual.runs, usual.shifts)
        with executor_for(workers, cluster) as executor:
            simulate_lines(name, _searching(settings, budget, "1s"), book, size, seed, plot, as_json, executor)
        return
    if book is None:
        fail(
            "an assembly shop needs orders to simulate; give a file of events, such as `replan import` makes", BAD_INPUT
        )
    variants = _variants(_searching(settings, budget, "50ms"), frozen_window or [])

    from daemon.cli.simulate_assembly import Draws, simulate_assembly

    with executor_for(workers, cluster) as executor:
        simulate_assembly(name, variants, book, Draws(load, orders, runs or 5), seed, plot, as_json, executor)


def _seconds(option: str, text: str, unit: float | None) -> float:
    try:
        return parse_duration(text, unit)
    except ValueError as error:
        fail(f"{option}: {error}", BAD_INPUT)


def _searching(settings: S, budget: str | None, usual: str) -> S:
    if not budget and settings.solve_iterations is not None:
        return settings
    seconds = _seconds("--budget", budget or usual, None)
    threads = {"solve_threads": 1} if isinstance(settings, AssemblySettings) else {}  # the other cores have runs too
    return settings.model_copy(update={"solve_budget": seconds, "solve_iterations": None, **threads})


def _variants(settings: AssemblySettings, windows: list[str]) -> dict[str, AssemblySettings]:
    lengths = [_seconds("--frozen-window", text, settings.time_unit) for text in windows] or [settings.frozen_window]
    unit = settings.time_unit
    return {
        f"replan, frozen {length / unit:g}{unit_name(unit)}": settings.model_copy(update={"frozen_window": length})
        for length in lengths
    }
