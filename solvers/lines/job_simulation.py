"""Simulates a shift job by job, as Heath and Morrice do: each line makes the oldest job that it can."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner
from solvers.lines.kernel_data import (
    NO_FAMILY,
    NO_LINE,
    LinePlantArrays,
    SlotArrays,
    moment_after_working,
    plant_arrays,
    slot_arrays,
)
from solvers.lines.problem import Problem, Schedule


class Worked(NamedTuple):
    """What became of each job in each run of a simulated shift.

    Attributes:
        made: By `[run, job]`, when the job was finished, or infinity if it was left at the shift's end.
        line: By `[run, job]`, the line that the job was sent to, or -1 if the schedule gives its family no line.
    """

    made: Floats
    line: Ints


class _Queues(NamedTuple):
    """The jobs of one run, sorted by family and, within a family, from the oldest on."""

    #: By job, the moment from which it can be made.
    since: Floats
    #: By job, the line that it is sent to.
    line: Ints
    #: By family, its oldest job that the simulated line has neither made nor passed over as another line's.
    head: Ints
    #: By family, the index after its last job.
    end: Ints
    #: By job, when it is finished. The kernel fills this in.
    made: Floats


def work(
    problem: Problem, schedule: Schedule, family: Ints, since: Floats, draws: Floats, speed: Floats | None = None
) -> Worked:
    """Simulates the given jobs under a schedule from `problem.now` to the shift's end, once for each row of `draws`.

    Args:
        problem: The lines and their working time. Its backlog and demand add no jobs.
        schedule: The slots that the lines follow, and the shares by which jobs are sent to them.
        family: By job, its family.
        since: By job, the moment from which it can be made. A line takes the job with the earliest first.
        draws: By `[run, job]`, a random number in [0, 1) that picks the job's line from its family's shares.
        speed: By `[run, line]`, a factor on the line's rate. None leaves the rates as they are.

    Returns:
        When each job was finished in each run, and the line that it was sent to.
    """
    plant = plant_arrays(problem)
    slots = slot_arrays(problem, schedule.slots)
    lines = _pick_lines(schedule.shares, family, draws)

    order = np.lexsort((since, family))
    sorted_since = np.ascontiguousarray(since[order], float)
    first_job = np.searchsorted(family[order], np.arange(len(problem.families) + 1))
    made = np.full(draws.shape, np.inf)
    for run in range(len(draws)):
        sorted_lines = lines[run][order]
        sorted_made = np.full(len(order), np.inf)
        rates = plant.rate if speed is None else plant.rate * speed[run]
        for line, rate in enumerate(rates.tolist()):
            queues = _Queues(
                sorted_since, sorted_lines, head=first_job[:-1].copy(), end=first_job[1:], made=sorted_made
            )
            _simulate_line(plant, slots, line, rate, queues)
        made[run, order] = sorted_made
    return Worked(made, lines)


def _pick_lines(shares: Floats, family: Ints, draws: Floats) -> Ints:
    """Returns each job's line by `[run, job]`: the first at which its family's summed shares exceed its draw."""
    summed_shares = shares.cumsum(axis=0)
    scaled_draws = draws[..., None] * summed_shares[-1, family, None]
    lines_passed = (scaled_draws >= summed_shares.T[family]).sum(axis=-1)
    return np.where(lines_passed < len(shares), lines_passed, NO_LINE)


@inner
def _simulate_line(plant: LinePlantArrays, slots: SlotArrays, line: int, rate: float, queues: _Queues) -> None:
    """Writes into `queues.made` when the line finishes each of its jobs.

    The line is paced: it starts a cycle after every `1 / rate` of working time, and the cycle is lost if no job waits.
    """
    cycles = 0
    k = 0
    now = moment_after_working(plant, line, 0.0)
    while now < plant.shift:
        while k + 1 < slots.used[line] and slots.start[line, k + 1] <= now:
            k += 1
        in_setup = slots.incoming[line, k] if now < slots.start[line, k] + plant.setup_time else NO_FAMILY
        family = _family_with_oldest_job(queues, line, slots.families[line, k], in_setup, now)
        if family >= 0:
            queues.made[queues.head[family]] = min(plant.shift, now + 1 / rate)
            queues.head[family] += 1
        cycles += 1
        now = moment_after_working(plant, line, cycles / rate)


@inline
def _family_with_oldest_job(queues: _Queues, line: int, mounted: Ints, in_setup: int, now: float) -> int:
    """Returns the family of the oldest job that the line can make now, or NO_FAMILY. That job is its queue's head."""
    oldest = NO_FAMILY
    for family in mounted:
        if family >= 0 and family != in_setup:
            job = queues.head[family]
            while job < queues.end[family] and queues.line[job] != line:
                job += 1
            queues.head[family] = job
            is_waiting = job < queues.end[family] and queues.since[job] <= now
            if is_waiting and (oldest < 0 or queues.since[job] < queues.since[queues.head[oldest]]):
                oldest = family
    return oldest
