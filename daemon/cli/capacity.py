"""replan capacity"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from daemon.cli.common import BAD_INPUT, DEFAULT_CONFIG, JsonOption, config_faults, console, fail, print_json
from daemon.cli.executors import ClusterOption, WorkersOption, executor_for
from daemon.cli.pictures import PlotOption, save_picture
from daemon.cli.remote import OptionalConfig, ShopOption, choose_shop
from daemon.cli.stored import store_at
from daemon.contract.config import load_config, read_text
from daemon.contract.faults import Rejection, show
from daemon.contract.requests import Capacity
from daemon.contract.values import parse_id, parse_number

if TYPE_CHECKING:
    from solvers.capacity.front import Method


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
    config: OptionalConfig = None,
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
    from daemon.cli import capacity_views

    for_model = {"--method": method, "--workers": workers, "--cluster": cluster}
    for_shop = {"--config": config, "--shop": shop, "--demand": demand, "--cost": cost}
    if strange := [option for option, value in (for_shop if model else for_model).items() if value]:
        mend = "leave it out, or the model" if model else "give a model, or leave it out"
        fail(f"{strange[0]} is for {'a shop' if model else 'a model'}; {mend}", BAD_INPUT)
    if model:
        found = _study(model, method or "auto", workers, cluster)
    elif config or DEFAULT_CONFIG.exists():
        found = _advice(config or DEFAULT_CONFIG, shop, Capacity(type="capacity", id="cli", **_terms(demand, cost)))
    else:
        fail("give a model, which `replan init capacity` prints an example of, or a shop's --config", BAD_INPUT)
    if as_json:
        print_json(found)
    else:
        console().print(capacity_views.study(found) if model else capacity_views.advice(found))
    if plot:
        from daemon.capacity.plot import plot as draw

        save_picture(plot, partial(draw, found["enterprises"], found["time_unit"]))


def _study(model: Path, method: "Method", workers: int | None, cluster: str | None) -> dict[str, Any]:
    from daemon.capacity.problem_builder import Translation
    from daemon.capacity.reading import parse_study
    from daemon.capacity.report import report, unservable
    from solvers.capacity import Unservable, solve

    with config_faults(model):
        translation = Translation(study := parse_study(read_text(model, "capacity")))
    sizes = study.scenarios.planned_on, study.scenarios.judged_on
    with executor_for(workers, cluster) as executor:
        try:
            return report(study, translation.labels, solve(translation.problem, *sizes, method, study.seed, executor))
        except Unservable as fault:
            fail(f"{model}: {unservable(study, fault)}", BAD_INPUT)
        except ArithmeticError as error:
            fail(f"{model} cannot be solved ({error}); choose units that bring its figures closer in size")
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("pymoo"):
                raise
            fail("the genetic search needs pymoo; install it, as in pip install '.[genetic]', or give --method exact")


def _terms(demand: float | None, costs: list[str] | None) -> Mapping[str, Any]:
    found = {}
    for text in costs or ():
        group, _, cost = text.rpartition("=")
        try:
            found[parse_id(group)] = parse_number(cost)
        except ValueError:
            fail(f"--cost: {show(text)} will not do; write it like lathes=4000", BAD_INPUT)
    return {"demand": demand or 1, "machine_costs": found}


def _advice(config: Path, shop: str | None, request: Capacity) -> dict[str, Any]:
    from daemon.engine.advice import advise
    from daemon.store import extracts
    from daemon.store.files import reading

    with config_faults(config):
        loaded = load_config(config)
    settings = loaded.shops[name := choose_shop(shop, tuple(loaded.shops))]
    with store_at(config, loaded.store) as path:
        if not path.exists():
            fail(f"{name} has too little history: there is no store at {path} yet; run the daemon, and send it orders")
        with reading(path) as db:
            history, learned = extracts.history(db, name, settings.kind), extracts.learned(db, name)
    try:
        found = advise(name, settings, request, history, learned).model_dump(mode="json", exclude={"id", "status"})
    except Rejection as rejection:
        if rejection.code == "too_little_history":
            fail(f"{name}: {rejection.message}")
        fail(rejection.message.replace("machine_costs.", "--cost ", 1), BAD_INPUT)
    return {"shop": name, "enterprises": {name: {key: found.pop(key) for key in ("front", "knee")}}, **found}
