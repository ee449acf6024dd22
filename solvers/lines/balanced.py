"""Anneals routes, sequences and times together, for the cost of swaps and of the jobs that are left."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.budget import Meter
from solvers.compiled import inner, kernel, private
from solvers.lines.design import Design, keep_served, lay_out, schedule_of
from solvers.lines.fluid import cost_of_left, flow
from solvers.lines.plant import Jobs, Plant, Slots, jobs_of, plant_of, slots_of
from solvers.lines.problem import Problem, Schedule

#: In one iteration.
MOVES = 100
#: The first and last heat, as shares of the cost for each line.
HOT, COLD = 0.1, 0.001
#: The least that one of a family's two lines gets.
LEAST_SHARE = 0.05


class Search(NamedTuple):
    fits: Bools
    swap_cost: float
    #: For a family without a turn. It outweighs every cost, and a high runner's rule counts a tenth of it.
    penalty: float
    #: By line, with its penalties and without.
    value: Floats
    cost: Floats
    #: Room to work in: by family; by line; and the design's columns for two families, as they were.
    served: Floats
    marks: Floats
    trial: Floats
    saved: Floats


class Annealer:
    def __init__(self, problem: Problem, design: Design) -> None:
        self._problem, self._plant, self._jobs = problem, plant_of(problem), jobs_of(problem)
        self._slots, (lines, families) = slots_of(problem, [line.fixed for line in problem.lines]), problem.fits.shape
        worst = sum(cost_of_left(self._plant, self._jobs, np.ones(families), np.zeros(families)))
        penalty = 10 * (worst + problem.swap_cost * 2 * sum(mask.bit_count() + 1 for mask in problem.masks)) + 1
        room = *np.zeros((2, lines)), *np.zeros((2, families)), np.zeros((2, lines)), np.zeros((2, 3, lines))
        self._search = Search(problem.fits & (problem.capacity > 0)[:, None], float(problem.swap_cost), penalty, *room)
        self._take(design.copy())

    def _take(self, design: Design) -> None:
        self.design, search = design, self._search
        for line in range(len(search.value)):
            search.value[line], search.cost[line] = _price(self._plant, self._jobs, self._slots, design, search, line)

    @property
    def value(self) -> float:
        return float(self._search.value.sum())

    @property
    def cost(self) -> float:
        return float(self._search.cost.sum())

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self._problem, self._plant, self.design, self._slots)

    def run(self, meter: Meter, rng: np.random.Generator, hot: float = HOT) -> None:
        """Ends at the best that it has seen. With no heat, it takes only gains."""
        best, kept, wanted = self.value, self.design.copy(), np.flatnonzero(self._problem.jobs > 0)
        while len(wanted) and (count := meter.grant(4)):
            heat = hot * (COLD / hot) ** meter.share_spent * self.cost / len(self._search.cost) if hot else 0.0
            draws, picks = rng.random((count * MOVES, 6)), rng.choice(wanted, (count * MOVES, 2))
            _anneal(self._plant, self._jobs, self._slots, self.design, self._search, heat, draws, picks)
            if self.value < best:
                best, kept = self.value, self.design.copy()
        self._take(kept)


@inner
def _price(plant: Plant, jobs: Jobs, slots: Slots, design: Design, search: Search, line: int) -> tuple[float, float]:
    share, served = design.share[line], search.served
    swaps, unserved, high_runners = lay_out(plant, design, slots, line), 0.0, 0
    for family in range(len(share)):
        served[family] = share[family]
    keep_served(plant, slots, line, served)
    cost = search.swap_cost * swaps + flow(plant, jobs, slots, line, served, search.marks)
    for family in range(len(share)):
        unserved += share[family] - served[family]
        high_runners += served[family] > 0 and plant.is_high_runner[family]
        search.marks[family] *= served[family] > 0
    age, tardiness = cost_of_left(plant, jobs, share, search.marks)
    cost += age + tardiness
    return cost + search.penalty * (unserved - 0.1 * (high_runners + (high_runners > 0))), cost


@kernel
def _anneal(
    plant: Plant, jobs: Jobs, slots: Slots, design: Design, search: Search, heat: float, draws: Floats, picks: Ints
) -> None:
    touched, saved, trial = np.zeros(len(search.value), np.bool_), search.saved, search.trial
    for n in range(len(draws)):
        for which in range(2):
            for line in range(len(touched)):
                for part in range(3):
                    saved[which, part, line] = design[part][line, picks[n, which]]
        _move(plant, design, search, picks[n, 0], picks[n, 1], draws[n])
        change = 0.0
        for line in range(len(touched)):
            touched[line] = False
            for which in range(2):
                for part in range(3):
                    touched[line] |= saved[which, part, line] != design[part][line, picks[n, which]]
            if touched[line]:
                trial[0, line], trial[1, line] = _price(plant, jobs, slots, design, search, line)
                change += trial[0, line] - search.value[line]
        taken = change < -heat * math.log(1 - draws[n, 5])
        for line in range(len(touched)):
            if touched[line] and taken:
                search.value[line], search.cost[line] = trial[0, line], trial[1, line]
            elif touched[line]:
                for which in range(2):
                    for part in range(3):
                        design[part][line, picks[n, which]] = saved[which, part, line]


@private
def _move(plant: Plant, design: Design, search: Search, family: int, other: int, draw: Floats) -> None:
    comes, goes, share = design
    kind, span = draw[0], plant.shift - plant.now
    line, second = _lines_of(share, family, draw[1])
    there, _ = _lines_of(share, other, draw[2])
    target, moment, step = int(draw[2] * len(share)), plant.now + span * draw[3], (draw[3] - 0.5) * draw[4] ** 2
    if kind < 0.15:
        was = comes[line, family]
        comes[line, family] = moment if was == math.inf or draw[2] < 0.3 else max(plant.now, was + span * step)
    elif kind < 0.2:
        comes[line, family] = math.inf
    elif kind < 0.3:
        goes[line, family] = plant.shift * (2 * draw[3] - 0.5)
    elif kind < 0.45 and second >= 0:
        both = share[line, family] + share[second, family]
        share[line, family] = min(max(LEAST_SHARE, share[line, family] + step), both - LEAST_SHARE)
        share[second, family] = both - share[line, family]
    elif kind < 0.5 and second >= 0:
        share[second, family], share[line, family], comes[line, family] = 1.0, 0.0, math.inf
    elif kind < 0.7:
        if share[target, family] == 0 and search.fits[target, family]:
            splits = kind < 0.38
            part = LEAST_SHARE + (1 - 2 * LEAST_SHARE) * draw[1] if splits else share[line, family]
            share[target, family], share[line, family] = part, share[line, family] - part
            comes[line, family] = comes[line, family] if splits else math.inf
            comes[target, family], goes[target, family] = moment, plant.shift * (2 * draw[4] - 0.5)
    elif there == line:
        comes[line, family], comes[line, other] = comes[line, other], comes[line, family]
        if draw[3] < 0.7:
            goes[line, family], goes[line, other] = goes[line, other], goes[line, family]
    elif share[there, family] == share[line, other] == 0 and search.fits[there, family] and search.fits[line, other]:
        _replace(design, line, family, other, moment)
        _replace(design, there, other, family, moment)
        share[there, family], share[line, family] = share[line, family], 0.0
        share[line, other], share[there, other] = share[there, other], 0.0


@private
def _replace(design: Design, line: int, old: int, new: int, moment: float) -> None:
    was = design.comes[line, old]
    design.comes[line, new], design.comes[line, old] = moment if was == math.inf else was, math.inf
    design.goes[line, new], design.goes[line, old] = design.goes[line, old], -math.inf


@private
def _lines_of(share: Floats, family: int, draw: float) -> tuple[int, int]:
    """In either order. The second is -1 if it has only one."""
    first = second = -1
    for line in range(len(share)):
        if share[line, family] > 0:
            first, second = line, first
    return (second, first) if second >= 0 and draw < 0.5 else (first, second)
