"""Works out what a schedule is expected to make, leave and cost, with jobs as a fluid that arrives evenly.

Each family on a line has a position, `made_to`, on the scale of arrival times that `job_curves` describes: the line has
made its share of the family's jobs up to there. A line makes the oldest job that it can. So within a slot it raises the
positions of the families on it to one common level, the lowest first, as water fills a basin. The level rises until the
slot's capacity is used up, or until it reaches the jobs that arrive as the slot ends.

In the kernels, `share` and `made_to` are one line's, by family, and `mounted` is a slot's row of families.
"""

import math

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner, integer, private
from solvers.lines.job_curves import DUE_COST, DUE_DATE, DUE_POSITION, FUTURE_CELLS, JobCurves, job_curves
from solvers.lines.kernel_data import (
    NO_FAMILY,
    LinePlantArrays,
    SlotArrays,
    moment_after_working,
    plant_arrays,
    slot_arrays,
    working_time_until,
)
from solvers.lines.problem import TINY, Problem, Schedule
from solvers.lines.result import Cost, Result

#: For its tardiness, a job that is left counts as made this many shifts after the shift's end.
CARRY_OVER = 0.5
#: A share no larger than this is a rounding error, and costs nothing.
NEGLIGIBLE_SHARE = 1e-9


def evaluate(problem: Problem, schedule: Schedule, iterations: int = 0) -> Result:
    """Returns the schedule with its expected cost and figures. It does not check that the schedule is feasible."""
    plant = plant_arrays(problem)
    curves = job_curves(problem)
    slots = slot_arrays(problem, schedule.slots)
    shares = schedule.shares
    lines = range(len(shares))

    made_to = np.zeros(shares.shape)
    made_tardiness = 0.0
    for line in lines:
        made_tardiness += run_line(plant, curves, slots, line, shares[line], made_to[line])

    # Jobs are left on the lines, and so are all those of the families that are sent to no line.
    left_costs = [cost_of_jobs_left(plant, curves, shares[line], made_to[line]) for line in lines]
    left_age, left_tardiness = np.sum(left_costs, axis=0)
    deferred_share = 1 - shares.sum(axis=0)
    deferred_age, deferred_tardiness = cost_of_jobs_left(plant, curves, deferred_share, np.zeros(shares.shape[1]))

    part_swaps = sum(map(problem.part_swaps, schedule.slots))
    made = shares * _arrived_up_to(curves, made_to)
    return Result(
        schedule=schedule,
        cost=Cost(
            swaps=problem.swap_cost * part_swaps,
            age=float(deferred_age + left_age),
            tardiness=float(made_tardiness + deferred_tardiness + left_tardiness),
        ),
        part_swaps=part_swaps,
        left=np.maximum(0, problem.jobs - made.sum(axis=0)),
        utilisation=np.minimum(1, made.sum(axis=1) / np.maximum(problem.capacity, TINY)),
        iterations=iterations,
    )


def _arrived_up_to(curves: JobCurves, positions: Floats) -> Floats:
    """Returns how many of the family's jobs arrive up to each position. Both arrays are by `[line, family]`."""
    points = np.arange(curves.arrived.shape[1])
    by_family = [np.interp(positions[:, family], points, arrived) for family, arrived in enumerate(curves.arrived)]
    return np.transpose(by_family)


@inner
def run_line(
    plant: LinePlantArrays, curves: JobCurves, slots: SlotArrays, line: int, share: Floats, made_to: Floats
) -> float:
    """Runs one line through the rest of the shift, and returns the tardiness cost of the jobs that it makes.

    It overwrites `made_to` with each family's position at the shift's end.
    """
    made_to[:] = 0.0
    tardiness = 0.0
    for k in range(slots.used[line]):
        mounted = slots.families[line, k]
        incoming = slots.incoming[line, k]
        start = slots.start[line, k]
        end = slots.start[line, k + 1] if k + 1 < slots.used[line] else plant.shift
        setup_end = min(end, start + plant.setup_time) if incoming >= 0 else start
        if incoming >= 0 and setup_end > plant.now:
            tardiness += _run_period(plant, curves, line, mounted, incoming, share, made_to, start, setup_end)
        if end > max(setup_end, plant.now):
            tardiness += _run_period(plant, curves, line, mounted, integer(NO_FAMILY), share, made_to, setup_end, end)
    return tardiness


@inner
def cost_of_jobs_left(plant: LinePlantArrays, curves: JobCurves, share: Floats, made_to: Floats) -> tuple[float, float]:
    """Returns the age cost and the tardiness cost of leaving that share of each family's jobs after `made_to`."""
    age = 0.0
    tardiness = 0.0
    for family in range(len(share)):
        if share[family] > NEGLIGIBLE_SHARE:
            age += share[family] * _interpolate(curves.age_cost_after, family, made_to[family])
            for row in range(curves.first_deadline[family], curves.first_deadline[family + 1]):
                if curves.deadlines[row, DUE_POSITION] > made_to[family]:
                    lateness = (1 + CARRY_OVER) * plant.shift - curves.deadlines[row, DUE_DATE]
                    tardiness += share[family] * curves.deadlines[row, DUE_COST] * lateness
    return age, tardiness


@private
def _run_period(
    plant: LinePlantArrays,
    curves: JobCurves,
    line: int,
    mounted: Ints,
    in_setup: int,
    share: Floats,
    made_to: Floats,
    start: float,
    end: float,
) -> float:
    """Makes jobs of the `mounted` families, except the one `in_setup`, from `start` to `end`.

    It raises their `made_to`, and returns the tardiness cost of the deadlines that it passes on the way.
    """
    rate = plant.rate[line]
    worked_before = working_time_until(plant, line, start)
    capacity = rate * (working_time_until(plant, line, end) - worked_before)
    if capacity <= 0:
        return 0.0
    last_point = curves.arrived.shape[1] - 1
    position_of_end = last_point - FUTURE_CELLS * (plant.shift - end) / (plant.shift - plant.now)
    level = _level_reached(curves, mounted, in_setup, share, made_to, capacity, position_of_end)

    tardiness = 0.0
    for family in mounted:
        if family >= 0 and family != in_setup and share[family] > 0:
            for row in range(curves.first_deadline[family], curves.first_deadline[family + 1]):
                position = curves.deadlines[row, DUE_POSITION]
                if made_to[family] < position <= level:
                    jobs_until_done = _jobs_below(curves, mounted, in_setup, share, made_to, position)
                    done = moment_after_working(plant, line, worked_before + jobs_until_done / rate)
                    lateness = max(0.0, done - curves.deadlines[row, DUE_DATE])
                    tardiness += share[family] * curves.deadlines[row, DUE_COST] * lateness

    for family in mounted:
        if family >= 0 and family != in_setup:
            made_to[family] = max(made_to[family], level)
    return tardiness


@inline
def _level_reached(
    curves: JobCurves, mounted: Ints, in_setup: int, share: Floats, made_to: Floats, capacity: float, highest: float
) -> float:
    """Returns the level, `highest` at most, up to which `capacity` jobs raise the families that can be made.

    The jobs below a level are piecewise linear in it, with bends at the scale's points and at the families' own
    positions. So it bisects the points, then tries each family's position, and interpolates on the piece that is left.
    """
    high = highest
    jobs_at_high = _jobs_below(curves, mounted, in_setup, share, made_to, high)
    if jobs_at_high <= capacity:
        return high
    low = 0.0
    jobs_at_low = 0.0
    lane = 0
    while math.ceil(high) - low > 1 or mounted[lane] >= 0:
        if math.ceil(high) - low > 1:
            bend = float((low + math.ceil(high)) // 2)
        else:
            bend = made_to[mounted[lane]]
            lane += 1
        if low < bend < high:
            jobs = _jobs_below(curves, mounted, in_setup, share, made_to, bend)
            if jobs > capacity:
                high = bend
                jobs_at_high = jobs
            else:
                low = bend
                jobs_at_low = jobs
    return low + (high - low) * (capacity - jobs_at_low) / (jobs_at_high - jobs_at_low)


@inline
def _jobs_below(curves: JobCurves, mounted: Ints, in_setup: int, share: Floats, made_to: Floats, level: float) -> float:
    """Returns how many jobs the line must make to bring every family that it can make up to `level`."""
    total = 0.0
    for family in mounted:
        if family >= 0 and family != in_setup and made_to[family] < level:
            arrived = _interpolate(curves.arrived, family, level)
            made = _interpolate(curves.arrived, family, made_to[family])
            total += share[family] * (arrived - made)
    return total


@inline
def _interpolate(curve: Floats, family: int, position: float) -> float:
    """Returns the value of a family's curve at a position, on the straight line between the points on either side."""
    point = min(int(position), curve.shape[1] - 2)
    return float(curve[family, point] + (position - point) * (curve[family, point + 1] - curve[family, point]))
