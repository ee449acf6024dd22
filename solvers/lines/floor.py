"""A shift job by job, as in Heath and Morrice's simulation: each line makes the oldest job that it can."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inner
from solvers.lines.plant import Plant, Slots, moment_of, plant_of, slots_of
from solvers.lines.problem import Problem, Schedule


class Worked(NamedTuple):
    """Each `[run, job]`."""

    #: When it is made, or infinity if it is left.
    made: Floats
    #: The line that it was sent to, or -1.
    line: Ints


def work(
    problem: Problem, schedule: Schedule, family: Ints, since: Floats, draws: Floats, speed: Floats | None = None
) -> Worked:
    """Jobs of those families can be made from those moments on.

    `draws`, from 0 to 1 by `[run, job]`, send them to their lines. `speed` scales the rates, by `[run, line]`.
    """
    plant, slots, edges = plant_of(problem), slots_of(problem, schedule.slots), schedule.shares.cumsum(axis=0)
    passed = (draws[..., None] * edges[-1, family, None] >= edges.T[family]).sum(axis=-1)
    lines = np.where(passed < len(edges), passed, -1)
    order = np.lexsort((since, family))
    firsts = np.searchsorted(family[order], np.arange(len(problem.families) + 1))
    made, in_order = np.full(draws.shape, np.inf), np.ascontiguousarray(since[order], float)
    for run, sent in enumerate(lines):
        ends, sent, rates = np.full(len(order), np.inf), sent[order], plant.rate * (1 if speed is None else speed[run])
        for line, rate in enumerate(rates.tolist()):
            _work(plant, slots, line, rate, Queues(in_order, sent, firsts[:-1].copy(), firsts[1:], ends))
        made[run, order] = ends
    return Worked(made, lines)


class Queues(NamedTuple):
    """The jobs by family and age."""

    since: Floats
    line: Ints
    #: By family: its oldest job that may still be this line's, and the end of its jobs.
    head: Ints
    end: Ints
    made: Floats


@inner
def _work(plant: Plant, slots: Slots, line: int, rate: float, queues: Queues) -> None:
    beat, k, now = 0, 0, moment_of(plant, line, 0.0)
    while now < plant.shift:
        while k + 1 < slots.used[line] and slots.start[line, k + 1] <= now:
            k += 1
        barred, oldest = slots.fresh[line, k] if now < slots.start[line, k] + plant.setup_time else -1, -1
        for family in slots.families[line, k]:
            if family >= 0 and family != barred:
                job = queues.head[family]
                while job < queues.end[family] and queues.line[job] != line:
                    job += 1
                queues.head[family] = job
                waits = job < queues.end[family] and queues.since[job] <= now
                if waits and (oldest < 0 or queues.since[job] < queues.since[queues.head[oldest]]):
                    oldest = family
        if oldest >= 0:
            queues.made[queues.head[oldest]] = min(plant.shift, now + 1 / rate)
            queues.head[oldest] += 1
        beat += 1
        now = moment_of(plant, line, beat / rate)
