"""Procedure 1: families to lanes by demand alone, and each lane's time in proportion to it."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from solvers.arrays import Floats
from solvers.lines.design import Design, spaced
from solvers.lines.problem import Problem

#: Other divisions that are tried if the most even one overfills the bins, which the paper does not provide for.
TRIES = 60
Lanes = list[list[int]]


def by_lanes(problem: Problem, shares: Floats, rng: np.random.Generator) -> Design:
    design = Design.blank(problem)._replace(share=shares)
    for line, jobs in enumerate(problem.loads(shares)):
        options = [_turns(lanes, jobs) for lanes in _divisions(problem, line, jobs, rng)]
        turns = next((turns for turns in options if _fit(problem, line, turns)), options[0])
        time, standing = problem.capacity[line] / problem.lines[line].rate, problem.standing(line)
        coming = sorted((f for f in turns if f not in standing), key=lambda f: (turns[f][0], -jobs[f]))
        filled = 0 if problem.lines[line].fixed else sum(turns[f][0] == 0 for f in coming)
        design.comes[line, coming[:filled]] = np.arange(-filled, 0)
        design.comes[line, coming[filled:]] = spaced(problem, line, [time * turns[f][0] for f in coming[filled:]])
        design.goes[line, list(turns)] = [end for _, end in turns.values()]
    return design


def _divisions(problem: Problem, line: int, jobs: Floats, rng: np.random.Generator) -> Iterator[Lanes]:
    """The most even first."""
    standing = sorted(problem.standing(line))
    others = [f for f in np.argsort(-jobs, kind="stable").tolist() if jobs[f] > 0 and f not in standing]
    found = []
    for blur in (0, *np.linspace(0.1, 2, TRIES)):
        # What the last shift left stays on its lane and goes first. No lane is empty while another has two.
        lanes = [[f] for f in standing] + [
            [] for _ in range(min(len(others), problem.lines[line].lanes - len(standing)))
        ]
        for family in others:
            min(lanes, key=lambda lane: (bool(lane), jobs[lane].sum() * rng.lognormal(0, blur))).append(family)
        found.append(lanes)
    return iter(sorted(found, key=lambda lanes: sum(jobs[lane].sum() ** 2 for lane in lanes)))


def _turns(lanes: Lanes, jobs: Floats) -> dict[int, tuple[float, float]]:
    """When each family comes and goes, as parts of the working time."""
    turns: dict[int, tuple[float, float]] = {}
    for lane in lanes:
        edges = [0.0, *accumulate(jobs[lane] / (jobs[lane].sum() or 1))]
        turns |= {family: (edges[n], edges[n + 1]) for n, family in enumerate(lane)}
    return turns


def _fit(problem: Problem, line: int, turns: dict[int, tuple[float, float]]) -> bool:
    on_at = ([f for f, (comes, goes) in turns.items() if comes <= moment < goes] for moment, _ in turns.values())
    return all(problem.has_room(line, families) for families in on_at)
