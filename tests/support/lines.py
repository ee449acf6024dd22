"""Shops of mixed-model lines: a small one to reason about, and seeded ones in the manner of Heath and Morrice."""

import numpy as np

from solvers.lines import Family, Line, Lot, Problem
from tests.support.shop import Shop, at, event, hour

#: Each has the frame and two parts of its own, so a changeover from one to another swaps six.
FAMILIES = {
    name: {"components": ["frame", f"{name}1", f"{name}2"], "demand": demand}
    for name, demand in zip("abcdef", (6, 4, 2, 2, 1, 1), strict=True)
}
LINES = {
    "kind": "lines",
    "machines": None,
    "shift": 8,
    "setup_time": 0.1,
    "solve_iterations": 200,
    "lines": {name: {"lanes": 2, "bins": 5, "rate": 10} for name in ("L1", "L2")},
    "families": FAMILIES,
}


class LinesShop(Shop):
    def __init__(self, store=None, **settings):
        super().__init__(store, **LINES | settings)

    def slots(self, line):
        [row] = [row for row in self.plan["lines"] if row["line"] == line]
        return [(round(hour(slot["start"]), 4), "".join(slot["families"])) for slot in row["slots"]]

    def lines_of(self, family):
        return {row["line"]: row["shares"][family] for row in self.plan["lines"] if family in row["shares"]}


def jobs(name, when=0, due=None, **items):
    return event("order.created", when, order=name, items=items, **({} if due is None else {"due": at(due)}))


def made(when, order, family, quantity):
    return event("operation.completed", when, order=order, family=family, quantity=quantity)


def mounted(when, line, families):
    return event("line.mounted", when, line=line, families=list(families))


def electronics(seed, lines=6, families=24):
    """Three-lane lines at 95 % load. Demand falls by Zipf's law, and a family shares most parts with its platform."""
    rng, weights = np.random.default_rng(seed), np.arange(1, families + 1) ** -1.1
    table = {}
    for n, demand in enumerate(95 * lines * weights / weights.sum(), 1):
        pools = {"common": (12, 6), f"platform{rng.integers(4)}": (20, 14), f"own{n}": (6, rng.integers(2, 7))}
        parts = [f"{pool}-{k}" for pool, (size, count) in pools.items() for k in rng.choice(size, count, replace=False)]
        table[f"F{n}"] = {"components": parts, "demand": round(float(demand), 2)}
    every = {f"L{n}": {"lanes": 3, "bins": 68, "rate": 100} for n in range(1, lines + 1)}
    return LINES | {"lines": every, "families": table, "max_families_per_line": 8}


def problem_of(table, seed=0, **more):
    """In hours, with a fifth of a shift's demand as its backlog."""
    rng, families = np.random.default_rng(seed), [Family(**family) for family in table["families"].values()]
    lots = [
        Lot(f, 1 + rng.poisson(0.4 * one.demand), -age)
        for f, one in enumerate(families)
        for age in rng.exponential(10, 4)
    ]
    lines = [Line(**line) for line in table["lines"].values()]
    return Problem(table["shift"], table["setup_time"], lines, families, lots, **more)
