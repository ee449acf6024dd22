"""Procedure 2: the tour through subsets of families that swaps the fewest parts, and then its times."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, pairwise, takewhile
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.budget import Meter
from solvers.lines.design import Design, spaced
from solvers.lines.problem import Problem
from solvers.program import Program

#: GRASP's most rounds for a line, and how many of the cheapest steps a construction chooses from.
ROUNDS, CANDIDATES = 40, 3
STEPS = 10
Subset = frozenset[int]


class Tour(NamedTuple):
    swaps: int
    #: The order in which families come, and that in which they go when room is needed.
    comes: tuple[int, ...]
    goes: tuple[int, ...]
    subsets: tuple[Subset, ...]


class Tours:
    """Of one line. Each starts from what is on it, and has every one of the families in some subset."""

    def __init__(self, problem: Problem, line: int, families: Sequence[int]) -> None:
        self._standing, self._is_empty = problem.standing(line), not problem.lines[line].fixed
        self._coming = [family for family in families if family not in self._standing]
        self._swaps, self._has_room = cache(problem.swaps), cache(lambda subset: problem.has_room(line, subset))

    def grasp(self, meter: Meter, rng: np.random.Generator) -> Tour:
        best = self._improved(self._constructed(rng), meter)
        while self._coming and meter.grant(1):
            best = min(best, self._improved(self._constructed(rng), meter), key=lambda tour: tour.swaps)
        return best

    def following(self, comes: Sequence[int], goes: Sequence[int]) -> Tour:
        subsets = [self._standing]
        for family in comes:
            subset = subsets[-1] | {family}
            if self._is_empty and len(subsets) == 1 and self._has_room(subset):
                subsets.pop()
            while not self._has_room(subset):
                subset -= {next(other for other in goes if other != family and other in subset)}
            subsets.append(subset)
        return Tour(sum(self._swaps(*pair) for pair in pairwise(subsets)), tuple(comes), tuple(goes), tuple(subsets))

    def _constructed(self, rng: np.random.Generator) -> Tour:
        comes, gone, everyone = list[int](), list[int](), [*self._standing, *self._coming]
        while todo := [family for family in self._coming if family not in comes]:
            on = self.following(comes, gone + everyone).subsets[-1]
            steps = [
                self.following([*comes, family], [*gone, out, *everyone])
                for family in rng.permutation(todo).tolist()
                for out in ([family] if self._has_room(on | {family}) else sorted(on))
            ]
            step = sorted(steps, key=lambda tour: tour.swaps)[rng.integers(min(CANDIDATES, len(steps)))]
            comes, gone = list(step.comes), gone + sorted(on - step.subsets[-1])
        return self.following(comes, list(dict.fromkeys(gone + everyone)))

    def _improved(self, tour: Tour, meter: Meter) -> Tour:
        while True:
            in_time = takewhile(lambda _: meter.left > 0 and not meter.interrupted, self._neighbours(tour))
            if not (better := next((other for other in in_time if other.swaps < tour.swaps), None)):
                return tour
            tour = better

    def _neighbours(self, tour: Tour) -> Iterator[Tour]:
        """Two families change places as they come, as they go, or both."""
        for a, b in combinations(tour.goes, 2):
            comes, goes = ([{a: b, b: a}.get(family, family) for family in order] for order in (tour.comes, tour.goes))
            yield self.following(tour.comes, goes)
            if a in tour.comes and b in tour.comes:
                yield from (self.following(comes, tour.goes), self.following(comes, goes))


def by_subsets(problem: Problem, shares: Floats, meter: Meter, rng: np.random.Generator) -> Design:
    design = Design.blank(problem)._replace(share=shares)
    for line, jobs in enumerate(problem.loads(shares)):
        part = meter.part(1 / (len(shares) - line), ROUNDS)
        tour = Tours(problem, line, np.flatnonzero(jobs).tolist()).grasp(part, rng)
        meter.book(part)
        filled = len(tour.comes) - (len(tour.subsets) - 1)
        design.goes[line, list(tour.goes)] = np.arange(len(tour.goes))
        design.comes[line, list(tour.comes[:filled])] = np.arange(-filled, 0)
        design.comes[line, list(tour.comes[filled:])] = spaced(problem, line, timing(problem, line, tour.subsets, jobs))
    return design


def timing(problem: Problem, line: int, subsets: Sequence[Subset], jobs: Floats) -> list[float]:
    """The working time before each changeover, so that families fall short of their due time on a lane the least.

    That time is in proportion to their jobs, and the whole shift at most. The square of the part that is lacking
    counts, for each of their jobs.
    """
    if len(subsets) == 1:
        return []
    families, time = np.flatnonzero(jobs), problem.capacity[line] / problem.lines[line].rate
    lanes, due = max(map(len, subsets)), np.zeros(len(families))
    for n, place in enumerate(falling := np.argsort(-jobs[families])):
        due[place] = min(1.0, (lanes - due.sum()) * jobs[families[place]] / jobs[families[falling[n:]]].sum())
    program, least = Program(), min(2 * problem.setup_time / time, 1 / len(subsets))
    length = program.variables(len(subsets), least=least)
    program.add(program.constraints(least=1, most=1), length)
    enough = program.constraints(len(families), least=due)
    program.add(enough[:, None], length, [[family in subset for subset in subsets] for family in families])
    # The square in steps. Were it linear, some family would get next to nothing.
    slopes = np.outer(jobs[families] / jobs.sum(), np.arange(STEPS) + 0.5)
    program.add(enough[:, None], program.variables(*slopes.shape, cost=slopes, most=1 / STEPS), due[:, None])
    solution = program.solve()
    assert solution
    return list(time * solution.values[length].cumsum()[:-1])
