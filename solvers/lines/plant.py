"""A problem as the arrays that the kernels take."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Bools, Floats, Ints
from solvers.compiled import inline
from solvers.lines.problem import Problem, Slot

#: The most cells in which the backlog's ages are told apart, and those of the rest of the shift.
PAST_CELLS, FUTURE_CELLS = 96, 16
#: At this age, in shifts, a job that is left costs twice as much as a new one.
AGE_SCALE = 0.4


class Slots(NamedTuple):
    """By line and place."""

    start: Floats
    #: `[line, place, lane]`, filled up with -1.
    families: Ints
    #: The family that is still being set up as the slot starts, or -1.
    fresh: Ints
    #: By line.
    used: Ints


class Plant(NamedTuple):
    now: float
    shift: float
    setup_time: float
    max_families: int
    lanes: Ints
    bins: Ints
    rate: Floats
    opens: Floats
    #: How many of each line's slots stand.
    fixed: Ints
    #: `[line, stretch, 2]`, filled up with stretches of no length at the shift's end.
    working: Floats
    #: `[family, word]`: its components, as bits.
    components: NDArray[np.uint64]
    is_high_runner: Bools


class Jobs(NamedTuple):
    """Each family's jobs from the oldest on, against a scale of age that all share. A place on it is a `mark`."""

    #: `[family, mark]`: how many have come by then, and what all the later ones cost if they are left.
    come: Floats
    cost_beyond: Floats
    #: Family f has the deadlines from `deadlines_at[f]` on: `[mark, date, cost for each unit of time]`.
    deadlines_at: Ints
    deadlines: Floats


def plant_of(problem: Problem) -> Plant:
    lines, words = problem.lines, max(problem.masks).bit_length() // 64 + 1
    working = np.full((len(lines), max(map(len, problem.working)) + 1, 2), float(problem.shift))
    for own, rows in zip(working, problem.working, strict=True):
        own[: len(rows)] = rows
    return Plant(
        now=float(problem.now),
        shift=float(problem.shift),
        setup_time=float(problem.setup_time),
        max_families=problem.max_families,
        lanes=np.array([line.lanes for line in lines], np.int64),
        bins=np.array([line.bins for line in lines], np.int64),
        rate=np.array([line.rate for line in lines], float),
        opens=problem.opens,
        fixed=np.array([len(line.fixed) for line in lines], np.int64),
        working=working,
        components=np.array([[mask >> 64 * n & 2**64 - 1 for n in range(words)] for mask in problem.masks], np.uint64),
        is_high_runner=problem.is_high_runner,
    )


def slots_of(problem: Problem, by_line: Sequence[Sequence[Slot]]) -> Slots:
    """With room for one more changeover to each family."""
    shape = len(by_line), max(map(len, by_line)) + len(problem.families) + 2
    width = max(min(len(problem.families), max(line.lanes for line in problem.lines)), 1)
    width = max([width, *(len(slot.families) for own in by_line for slot in own)])
    used = np.array(list(map(len, by_line)), np.int64)
    slots = Slots(np.zeros(shape), np.full((*shape, width + 1), -1), np.full(shape, -1), used)
    for line, own in enumerate(by_line):
        for k, slot in enumerate(own):
            slots.start[line, k], slots.families[line, k, : len(slot.families)] = slot.start, sorted(slot.families)
            slots.fresh[line, k] = -1 if slot.found or not k else min(slot.families - own[k - 1].families, default=-1)
    return slots


def jobs_of(problem: Problem) -> Jobs:
    now, shift, count = problem.now, problem.shift, len(problem.families)
    lots = [lot for lot in problem.backlog if lot.since < shift and lot.quantity > 0]
    family, quantity, since = np.reshape([lot[:3] for lot in lots], (-1, 3)).T
    past = np.unique(since[since < now])
    past = past[np.unique(np.linspace(0, len(past) - 1, min(len(past), PAST_CELLS)).round().astype(int))]
    edges = np.r_[-np.inf, past, np.linspace(now, shift, FUTURE_CELLS + 1)]
    cell = np.searchsorted(edges, since)

    def price(moment: Floats) -> Floats:
        return problem.age_cost * (1 + ((shift - moment) / (AGE_SCALE * shift)) ** 2)

    jobs, cost = np.zeros((2, count, len(edges)))
    jobs[:, -FUTURE_CELLS:] = [[one.demand * (shift - now) / FUTURE_CELLS] for one in problem.families]
    cost[:, -FUTURE_CELLS:] = jobs[:, -FUTURE_CELLS:] * price(
        (edges[-FUTURE_CELLS:] + edges[-FUTURE_CELLS - 1 : -1]) / 2
    )
    np.add.at(jobs, (family.astype(int), cell), quantity)
    np.add.at(cost, (family.astype(int), cell), quantity * price(since))
    # The lots of one cell share its earliest date.
    dated: dict[tuple[int, int], list[float]] = defaultdict(lambda: [np.inf, 0.0])
    for lot, mark in zip(lots, cell.tolist(), strict=True):
        if lot.due <= shift and lot.tardiness_cost:
            date, rate = dated[lot.family, mark]
            dated[lot.family, mark] = [min(date, max(now, lot.due)), rate + lot.tardiness_cost]
    rows = np.reshape([(*key, *dated[key]) for key in sorted(dated)], (-1, 4)).astype(float)
    beyond = cost.sum(axis=1, keepdims=True) - cost.cumsum(axis=1)
    return Jobs(jobs.cumsum(axis=1), beyond, np.searchsorted(rows[:, 0], np.arange(count + 1)), rows[:, 1:].copy())


@inline
def worked_by(plant: Plant, line: int, moment: float) -> float:
    total = 0.0
    for k in range(plant.working.shape[1]):
        total += max(0.0, min(moment, plant.working[line, k, 1]) - plant.working[line, k, 0])
    return total


@inline
def moment_of(plant: Plant, line: int, worked: float) -> float:
    """When the line goes on after that much working time, or the shift's end."""
    before = 0.0
    for k in range(plant.working.shape[1]):
        moment: float = plant.working[line, k, 0] + worked - before
        if moment < plant.working[line, k, 1]:
            return moment
        before += plant.working[line, k, 1] - plant.working[line, k, 0]
    return plant.shift
