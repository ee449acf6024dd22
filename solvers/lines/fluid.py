"""What a schedule is expected to leave, with jobs as a fluid.

A line makes the oldest job that it can. So within a slot it raises the marks of its families, up to which their jobs
are made, to one level: as far as its capacity goes, or until they have caught up with the clock.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner, integer, private
from solvers.lines.plant import FUTURE_CELLS, Jobs, Plant, Slots, jobs_of, moment_of, plant_of, slots_of, worked_by
from solvers.lines.problem import Problem, Schedule

#: Of a shift: how long after its end a job that is left is taken to be made.
CARRY_OVER = 0.5


class Cost(NamedTuple):
    swaps: float
    age: float
    tardiness: float

    @property
    def expected(self) -> float:
        return sum(self)


class Result(NamedTuple):
    schedule: Schedule
    cost: Cost
    part_swaps: int
    #: By family, the jobs that are expected to be left.
    left: Floats
    #: By line, of the working time that it has left.
    utilisation: Floats
    iterations: int = 0


def evaluate(problem: Problem, schedule: Schedule, iterations: int = 0) -> Result:
    plant, jobs, slots, shares = plant_of(problem), jobs_of(problem), slots_of(problem, schedule.slots), schedule.shares
    marks, tardiness = np.zeros(shares.shape), 0.0
    for line in range(len(shares)):
        tardiness += flow(plant, jobs, slots, line, shares[line], marks[line])
    age, more = cost_of_left(plant, jobs, 1 - shares.sum(axis=0), np.zeros(shares.shape[1]))
    parts = np.sum([cost_of_left(plant, jobs, *own) for own in zip(shares, marks, strict=True)], axis=0)
    scale = np.arange(jobs.come.shape[1])
    made = shares * np.transpose([np.interp(own, scale, come) for own, come in zip(marks.T, jobs.come, strict=True)])
    swaps = sum(map(problem.part_swaps, schedule.slots))
    cost = Cost(problem.swap_cost * swaps, float(age + parts[0]), float(tardiness + more + parts[1]))
    utilisation = np.minimum(1, made.sum(axis=1) / np.maximum(problem.capacity, 1e-300))
    return Result(schedule, cost, swaps, np.maximum(0, problem.jobs - made.sum(axis=0)), utilisation, iterations)


@inner
def flow(plant: Plant, jobs: Jobs, slots: Slots, line: int, share: Floats, marks: Floats) -> float:
    """Leaves each family's mark as it is at the shift's end. Returns the tardiness cost of what is made."""
    marks[:], tardiness = 0.0, 0.0
    for k in range(slots.used[line]):
        start, row, fresh = slots.start[line, k], slots.families[line, k], slots.fresh[line, k]
        end = slots.start[line, k + 1] if k + 1 < slots.used[line] else plant.shift
        ready = min(end, start + plant.setup_time) if fresh >= 0 else start
        if fresh >= 0 and ready > plant.now:
            tardiness += _raise(plant, jobs, line, row, fresh, share, marks, start, ready)
        if end > max(ready, plant.now):
            tardiness += _raise(plant, jobs, line, row, integer(-1), share, marks, ready, end)
    return tardiness


@inner
def cost_of_left(plant: Plant, jobs: Jobs, share: Floats, marks: Floats) -> tuple[float, float]:
    """For their age, and for their tardiness."""
    age = tardiness = 0.0
    for family in range(len(share)):
        if share[family] > 1e-9:
            age += share[family] * _at(jobs.cost_beyond, family, marks[family])
            for n in range(jobs.deadlines_at[family], jobs.deadlines_at[family + 1]):
                if jobs.deadlines[n, 0] > marks[family]:
                    late = (1 + CARRY_OVER) * plant.shift - jobs.deadlines[n, 1]
                    tardiness += share[family] * jobs.deadlines[n, 2] * late
    return age, tardiness


@private
def _raise(
    plant: Plant, jobs: Jobs, line: int, row: Ints, barred: int, share: Floats, marks: Floats, start: float, end: float
) -> float:
    before, rate, tardiness = worked_by(plant, line, start), plant.rate[line], 0.0
    capacity = rate * (worked_by(plant, line, end) - before)
    low, high = 0.0, jobs.come.shape[1] - 1 - FUTURE_CELLS * (plant.shift - end) / (plant.shift - plant.now)
    below, above = 0.0, _waiting(jobs, row, barred, share, marks, high)
    if capacity <= 0:
        return 0.0
    if above > capacity:
        # What waits is linear in the level but at whole marks, which are bisected, and at the families' own.
        lane = 0
        while math.ceil(high) - low > 1 or row[lane] >= 0:
            if math.ceil(high) - low > 1:
                middle = float((low + math.ceil(high)) // 2)
            else:
                middle, lane = marks[row[lane]], lane + 1
            if low < middle < high:
                waiting = _waiting(jobs, row, barred, share, marks, middle)
                if waiting > capacity:
                    high, above = middle, waiting
                else:
                    low, below = middle, waiting
        high = low + (high - low) * (capacity - below) / (above - below)
    for family in row:
        if family >= 0 and family != barred and share[family] > 0:
            for n in range(jobs.deadlines_at[family], jobs.deadlines_at[family + 1]):
                mark = jobs.deadlines[n, 0]
                if marks[family] < mark <= high:
                    made = moment_of(plant, line, before + _waiting(jobs, row, barred, share, marks, mark) / rate)
                    tardiness += share[family] * jobs.deadlines[n, 2] * max(0.0, made - jobs.deadlines[n, 1])
    for family in row:
        if family >= 0 and family != barred:
            marks[family] = max(marks[family], high)
    return tardiness


@inline
def _waiting(jobs: Jobs, row: Ints, barred: int, share: Floats, marks: Floats, level: float) -> float:
    total = 0.0
    for family in row:
        if family >= 0 and family != barred and marks[family] < level:
            total += share[family] * (_at(jobs.come, family, level) - _at(jobs.come, family, marks[family]))
    return total


@inline
def _at(table: Floats, family: int, mark: float) -> float:
    cell = min(int(mark), table.shape[1] - 2)
    return float(table[family, cell] + (mark - cell) * (table[family, cell + 1] - table[family, cell]))
