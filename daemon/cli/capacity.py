"""Defines `replan capacity`, which solves a capacity model or advises a shop on machines to buy."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from daemon.contract.config import load_config, read_text
from daemon.contract.faults import Rejection, show
from daemon.contract.requests import Capacity
from daemon.contract.values import parse_id, parse_number
from daemon.studies.executors import executor_for
from daemon.terminal.failures import BAD_INPUT, fail, failing_on_config_error
from daemon.terminal.loading import store_path
from daemon.terminal.options import (
    DEFAULT_CONFIG,
    ClusterOption,
    JsonOption,
    OptionalConfigOption,
    ShopOption,
    WorkersOption,
    choose_shop,
)
from daemon.terminal.output import console, print_json
from daemon.terminal.plots import PlotOption, save_picture
from daemon.views.capacity import advice_report, study_report

if TYPE_CHECKING:
    from solvers.capacity import Method


def capacity(
    model: Annotated[
        Path | None, typer.Argument(help="Enterprises, or a whole supply chain; `replan init capacity` prints one.")
    ] = None,
    method: Annotated[
        Literal["auto", "exact", "genetic"] | None,
        typer.Option(help="For a model's fronts. `auto` is exact where the size allows."),
    ] = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    config: OptionalConfigOption = None,
    shop: ShopOption = None,
    demand: Annotated[
        float | None, typer.Option(min=0.01, max=100, help="For a shop: 1.2 supposes a fifth more orders.")
    ] = None,
    cost: Annotated[
        list[str] | None, typer.Option(metavar="GROUP=COST", help="For a shop: of a machine, if not 1. Repeat it.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find which machines to buy, and what they do for cycle time and profit.

    Give a model, or give --config for advice from what one of its shops has seen. The daemon may be running.
    """
    if model:
        shop_options = {"--config": config, "--shop": shop, "--demand": demand, "--cost": cost}
        _refuse_options(shop_options, "is for a shop; leave it out, or the model")
        result = _solve_model(model, method or "auto", workers, cluster)
    else:
        model_options = {"--method": method, "--workers": workers, "--cluster": cluster}
        _refuse_options(model_options, "is for a model; give a model, or leave it out")
        if not config and not DEFAULT_CONFIG.exists():
            fail("give a model, which `replan init capacity` prints an example of, or a shop's --config", BAD_INPUT)
        fields: dict[str, Any] = {"demand": demand or 1, "machine_costs": _parse_costs(cost or [])}
        result = _advise_shop(config or DEFAULT_CONFIG, shop, Capacity(type="capacity", id="cli", **fields))
    if as_json:
        print_json(result)
    else:
        console().print(study_report(result) if model else advice_report(result))
    if plot:
        from daemon.capacity.plot import plot as draw

        save_picture(plot, partial(draw, result["enterprises"], result["time_unit"]))


def _refuse_options(values: Mapping[str, object], fault: str) -> None:
    """Ends the command at the first of these options that has a value."""
    for option, value in values.items():
        if value:
            fail(f"{option} {fault}", BAD_INPUT)


def _solve_model(model: Path, method: "Method", workers: int | None, cluster: str | None) -> dict[str, Any]:
    """Solves the study in a model file, and returns its report as JSON."""
    from daemon.capacity.problem_builder import StudyProblemBuilder
    from daemon.capacity.reading import parse_study
    from daemon.capacity.report import explain_unservable, report
    from solvers.capacity import Unservable, solve

    with failing_on_config_error(model):
        study = parse_study(read_text(model, "capacity"))
        builder = StudyProblemBuilder(study)
    scenarios = study.scenarios
    with executor_for(workers, cluster) as executor:
        try:
            solution = solve(builder.problem, scenarios.planned_on, scenarios.judged_on, method, study.seed, executor)
            return report(study, builder.labels, solution)
        except Unservable as fault:
            fail(f"{model}: {explain_unservable(study, fault)}", BAD_INPUT)
        except ArithmeticError as error:
            fail(f"{model} cannot be solved ({error}); choose units that bring its figures closer in size")
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("pymoo"):
                raise
            fail("the genetic search needs pymoo; install it, as in pip install '.[genetic]', or give --method exact")


def _parse_costs(texts: list[str]) -> dict[str, float]:
    """Returns the cost of a machine by group, from the values of `--cost`."""
    costs = {}
    for text in texts:
        group, _, cost = text.rpartition("=")
        try:
            costs[parse_id(group)] = parse_number(cost)
        except ValueError:
            fail(f"--cost: {show(text)} will not do; write it like lathes=4000", BAD_INPUT)
    return costs


def _advise_shop(config: Path, shop: str | None, request: Capacity) -> dict[str, Any]:
    """Returns advice from the history in a shop's store, as JSON that has the shop as a study's only enterprise."""
    from daemon.engine.advice import advise
    from daemon.store import extracts
    from daemon.store.files import reading

    with failing_on_config_error(config):
        loaded = load_config(config)
    name = choose_shop(shop, tuple(loaded.shops))
    settings = loaded.shops[name]
    with store_path(config, loaded.store) as path:
        if not path.exists():
            fail(f"{name} has too little history: there is no store at {path} yet; run the daemon, and send it orders")
        with reading(path) as db:
            history = extracts.history(db, name, settings.kind)
            learned = extracts.learned(db, name)
    try:
        answer = advise(name, settings, request, history, learned)
    except Rejection as rejection:
        if rejection.code == "too_little_history":
            fail(f"{name}: {rejection.message}")
        fail(rejection.message.replace("machine_costs.", "--cost ", 1), BAD_INPUT)
    advice = answer.model_dump(mode="json", exclude={"id", "status"})
    enterprise = {"front": advice.pop("front"), "knee": advice.pop("knee")}
    return {"shop": name, "enterprises": {name: enterprise}, **advice}
