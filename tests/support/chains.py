"""Seeded lines and supply chains for capacity studies."""

import numpy as np

from daemon.capacity.problem_builder import Translation
from daemon.capacity.reading import parse_study
from solvers.capacity import Line, Load, Technology, Workstation
from tests.support.shop import toml


def model_text(**tables):
    return "".join(f"{key} = {toml(value)}\n" for key, value in tables.items())


def problem_of(**tables):
    return Translation(parse_study(model_text(**tables))).problem


def random_line(seed, size, most=7, technologies=1):
    rng = np.random.default_rng(seed)
    kinds = [
        [Technology(int(rng.integers(20, 200)), rng.uniform(0, 2), 1 + k / 2) for k in range(technologies)]
        for _ in range(size)
    ]
    loads = [Load(rng.uniform(0.2, 2)) for _ in range(size)]
    return Line([Workstation(own, max_machines=most) for own in kinds], loads, 1.5, rng.uniform(0, 2))


def hypervolume(points, cost, time):
    """The area between a front and a corner that all its points beat."""
    edges = [*(point.cost for point in points[1:]), cost]
    return sum((edge - p.cost) * (time - p.cycle_time) for p, edge in zip(points, edges, strict=True))


def chain(seed, workstations=10, families=8):
    """Three enterprises in a row, each of which makes a part of every family from the one before and a material."""
    rng = np.random.default_rng(seed)
    steps = [f"w{w}" for w in range(workstations)]

    def workstation(name):
        cost, cv = int(rng.integers(1500, 5000)), round(rng.uniform(0.4, 1.3), 2)
        fast = [{"name": "plain"}, {"name": "fast", "speed": 1.6, "machine_cost": round(1.55 * cost)}]
        fields = {"name": name, "machine_cost": cost, "process_cv": cv, "time_cv": 0.1, "max_machines": 15}
        return fields | ({"technologies": fast} if rng.random() < 0.2 else {})

    parts = {}
    for f, e in np.ndindex(families, 3):
        times = {name: round(rng.uniform(0.3, 2), 2) for name in steps if rng.random() < 0.7}
        parts[f"p{f}-{e}"] = {
            "all_of": {f"m{rng.integers(6)}": 2} | ({f"p{f}-{e - 1}": 1} if e else {}),
            "made_by": {f"E{e}": {"cost": 5, "times": times}},
            **({"subcontract": {"price": 30 * workstations * (e + 1), "limit": 20}} if e < 2 else {}),
            **({"one_of": {"m6": 0.6, "m7": 0.4}} if e == 2 else {}),
        }

    def demand():
        prices = (100 + rng.integers(50 * workstations, 100 * workstations, families)).tolist()
        return {f"p{f}-2": {"quantity": 360 / families, "price": prices[f], "cv": 0.3} for f in range(families)}

    limit = 1 + 1.4 * workstations
    return {
        "period": 320,
        "enterprises": {
            f"E{e}": {"max_cycle_time": limit, "workstations": list(map(workstation, steps))} for e in range(3)
        },
        "suppliers": {"S": {"materials": {f"m{m}": {"price": 10, "limit": 1500, "cv": 0.2} for m in range(8)}}},
        "parts": parts,
        "customers": {"C1": {"demand": demand()}, "C2": {"demand": demand()}},
        "scenarios": {
            "demand": [{"probability": p, "factor": f} for p, f in ((0.3, 0.6), (0.4, 1), (0.3, 1.4))],
            "supply": [{"probability": 0.9}, {"probability": 0.1, "factor": 0.6}],
        },
    }
