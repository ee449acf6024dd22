"""Generates lines and supply chains for capacity studies."""

import numpy as np

from benchmarks.instances.config import toml
from benchmarks.instances.events import Json
from daemon.capacity.problem_builder import StudyProblemBuilder
from daemon.capacity.reading import parse_study
from solvers.capacity import Line, Load, Problem, Technology, Workstation

ENTERPRISES = 3
#: Every part needs one of the first materials. A finished product also needs either of the two that follow them.
BASIC_MATERIALS = 6
MATERIALS = 8


def model_text(**tables: object) -> str:
    """Returns the text of a model file for `replan capacity` with those top-level keys."""
    return "".join(f"{key} = {toml(value)}\n" for key, value in tables.items())


def problem_of(**tables: object) -> Problem:
    """Returns the problem that `replan capacity` makes of a model with those top-level keys."""
    return StudyProblemBuilder(parse_study(model_text(**tables))).problem


def random_line(seed: int, size: int, most: int = 7, technologies: int = 1) -> Line:
    """Returns a line of `size` workstations, each of which can have `most` machines.

    Each workstation has a choice of that many technologies, with speeds of 1, 1.5, 2 and so on.
    """
    rng = np.random.default_rng(seed)

    def draw_technology(rank: int) -> Technology:
        return Technology(machine_cost=int(rng.integers(20, 200)), process_cv=rng.uniform(0, 2), speed=1 + rank / 2)

    workstations = [
        Workstation([draw_technology(rank) for rank in range(technologies)], max_machines=most) for _ in range(size)
    ]
    loads = [Load(process_time=rng.uniform(0.2, 2)) for _ in range(size)]
    return Line(workstations, loads, throughput=1.5, arrival_cv=rng.uniform(0, 2))


def chain(seed: int, workstations: int = 10, families: int = 8) -> Json:
    """Returns the model of three enterprises in a row, each with that many workstations.

    Each enterprise makes one part of every family, from a material and the part that the enterprise before it makes.
    Two customers buy the last enterprise's parts.
    """
    rng = np.random.default_rng(seed)
    names = [f"w{number}" for number in range(workstations)]
    parts = {
        f"p{family}-{enterprise}": _draw_part(rng, family, enterprise, names)
        for family in range(families)
        for enterprise in range(ENTERPRISES)
    }
    enterprises = {
        f"E{enterprise}": {
            "max_cycle_time": 1 + 1.4 * workstations,
            "workstations": [_draw_workstation(rng, name) for name in names],
        }
        for enterprise in range(ENTERPRISES)
    }
    customers = {name: {"demand": _draw_demand(rng, workstations, families)} for name in ("C1", "C2")}
    materials = {f"m{number}": {"price": 10, "limit": 1500, "cv": 0.2} for number in range(MATERIALS)}
    return {
        "period": 320,
        "enterprises": enterprises,
        "suppliers": {"S": {"materials": materials}},
        "parts": parts,
        "customers": customers,
        "scenarios": {
            "demand": [
                {"probability": 0.3, "factor": 0.6},
                {"probability": 0.4, "factor": 1},
                {"probability": 0.3, "factor": 1.4},
            ],
            "supply": [{"probability": 0.9}, {"probability": 0.1, "factor": 0.6}],
        },
    }


def _draw_part(rng: np.random.Generator, family: int, enterprise: int, workstations: list[str]) -> Json:
    """Draws a part that visits about 70 % of the workstations. All but finished products can be subcontracted."""
    times = {name: round(rng.uniform(0.3, 2), 2) for name in workstations if rng.random() < 0.7}
    inputs = {f"m{rng.integers(BASIC_MATERIALS)}": 2}
    if enterprise > 0:
        inputs[f"p{family}-{enterprise - 1}"] = 1
    part: Json = {"all_of": inputs, "made_by": {f"E{enterprise}": {"cost": 5, "times": times}}}
    if enterprise < ENTERPRISES - 1:
        part["subcontract"] = {"price": 30 * len(workstations) * (enterprise + 1), "limit": 20}
    else:
        part["one_of"] = {"m6": 0.6, "m7": 0.4}
    return part


def _draw_workstation(rng: np.random.Generator, name: str) -> Json:
    """Draws a workstation. One in five also has a faster and dearer technology to choose."""
    cost = int(rng.integers(1500, 5000))
    cv = round(rng.uniform(0.4, 1.3), 2)
    workstation: Json = {"name": name, "machine_cost": cost, "process_cv": cv, "time_cv": 0.1, "max_machines": 15}
    if rng.random() < 0.2:
        fast = {"name": "fast", "speed": 1.6, "machine_cost": round(1.55 * cost)}
        workstation["technologies"] = [{"name": "plain"}, fast]
    return workstation


def _draw_demand(rng: np.random.Generator, workstations: int, families: int) -> Json:
    """Draws one customer's prices for the finished products. They rise with the work that goes into them."""
    prices = 100 + rng.integers(50 * workstations, 100 * workstations, families)
    return {
        f"p{family}-{ENTERPRISES - 1}": {"quantity": 360 / families, "price": price, "cv": 0.3}
        for family, price in enumerate(prices.tolist())
    }
