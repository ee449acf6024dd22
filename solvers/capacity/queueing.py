"""Cycle time in a series of workstations, with variability passed from each to the next."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.problem import Unservable, Workstation


class Load(NamedTuple):
    """What an average job asks of a workstation."""

    #: Of one visit, at speed 1.
    process_time: float
    visits: float = 1.0
    #: Of the mean process time from one kind of job to another.
    mix_cv: float = 0.0
    #: How many of its visits count toward the cycle time, if not all do because they overlap with other work.
    on_path: float | None = None

    @property
    def weight(self) -> float:
        return self.visits if self.on_path is None else self.on_path


class Line(NamedTuple):
    workstations: Sequence[Workstation]
    loads: Sequence[Load]
    throughput: float
    arrival_cv: float = 1.0
    #: By workstation: the least that its machines' speeds must add up to.
    floors: Sequence[float] = ()


class Options(NamedTuple):
    """Ways to equip one workstation, cheapest first.

    With `scv` as the squared coefficient of variation of the stream that comes to it, a visit waits
    `wait[0] + wait[1] * scv`, and the stream goes on with `onward[0] + onward[1] * scv`.
    """

    technology: Ints
    machines: Ints
    cost: Floats
    utilization: Floats
    process_time: Floats
    wait: Floats
    onward: Floats


class Performance(NamedTuple):
    cost: float
    cycle_time: float
    #: The cycle time if no job waited.
    raw_time: float
    #: By workstation.
    utilization: Floats
    wait: Floats


def least_machines(line: Line, w: int, technology: int) -> int:
    """That keep its utilisation within the limit, as in (9)."""
    workstation, load = line.workstations[w], line.loads[w]
    speed = workstation.technologies[technology].speed
    busy = line.throughput * load.visits * load.process_time / speed
    within_limit = math.ceil(
        max(busy / workstation.max_utilization, line.floors[w] / speed if line.floors else 0) - 1e-7
    )
    return max(within_limit, math.floor(busy + 1e-9) + 1 if busy else 0, workstation.min_machines)


def options(line: Line, w: int) -> Options:
    """Without `max_machines`, the counts go on until little waiting is left."""
    workstation, pairs = line.workstations[w], list[tuple[int, int]]()
    needs = [least_machines(line, w, k) for k in range(len(workstation.technologies))]
    for k, least in enumerate(needs):
        enough = least + 2 + math.ceil(2 * math.sqrt(least)) if workstation.max_machines is None else workstation.most
        pairs += [(k, count) for count in range(least, min(enough, workstation.most) + 1)]
    if not pairs:
        raise Unservable(w, min(needs), None)
    pairs.sort(key=lambda pair: workstation.technologies[pair[0]].machine_cost * pair[1])
    return _rated(line, w, *np.array(pairs).T)


def _rated(line: Line, w: int, technology: Ints, machines: Ints) -> Options:
    """Sakasegawa's wait, which is (8) with its exponent mended, and Hopp and Spearman's linking equation.

    Where only a share of the jobs come, the stream is split at random before the workstation, and merged after it.
    """
    load, m = line.loads[w], np.maximum(1, machines)
    price, process_cv, speed, _ = np.array(line.workstations[w].technologies, float)[technology].T
    time, share = load.process_time / speed, min(1.0, load.visits)
    u = line.throughput * load.visits * time / m
    process = (1 + process_cv**2) * (1 + load.mix_cv**2) - 1
    stream = np.array([[0.0], [1.0]])
    arrival = share * stream + 1 - share
    wait = (arrival + process) / 2 * u ** (np.sqrt(2 * (m + 1)) - 1) / (m * (1 - u)) * time
    departure = 1 + (1 - u**2) * (arrival - 1) + u**2 * (process - 1) / np.sqrt(m)
    onward = share * departure + (1 - share) * ((1 - share) * stream + share)
    wait, onward = (np.diff(at_0_and_1, axis=0, prepend=0) for at_0_and_1 in (wait, onward))
    return Options(technology, machines, price * machines, u, time, wait, onward)


def follow(line: Line, choices: Sequence[Options], picks: Ints) -> tuple[Floats, Floats, Floats]:
    """For each row of `picks`, which has an option for each workstation: cost, cycle time, and the waits."""
    cost, cycle_time, waits = np.zeros(len(picks)), np.zeros(len(picks)), np.zeros(picks.shape)
    scv = np.full(len(picks), float(line.arrival_cv) ** 2)
    for w, (own, pick) in enumerate(zip(choices, picks.T, strict=True)):
        waits[:, w] = own.wait[0, pick] + own.wait[1, pick] * scv
        cost += own.cost[pick]
        cycle_time += line.loads[w].weight * (waits[:, w] + own.process_time[pick])
        scv = own.onward[0, pick] + own.onward[1, pick] * scv
    return cost, cycle_time, waits


def perform(line: Line, machines: Sequence[int], technologies: Sequence[int] | None = None) -> Performance:
    """Every workstation must have more machines than are busy on average."""
    pairs = zip(technologies or [0] * len(machines), machines, strict=True)
    chosen = [_rated(line, w, np.array([k]), np.array([count])) for w, (k, count) in enumerate(pairs)]
    [cost], [cycle_time], [waits] = follow(line, chosen, np.zeros((1, len(chosen)), np.int64))
    raw_time = sum(load.weight * own.process_time[0] for load, own in zip(line.loads, chosen, strict=True))
    utilization = np.concatenate([own.utilization for own in chosen])
    return Performance(float(cost), float(cycle_time), float(raw_time), utilization, waits)
