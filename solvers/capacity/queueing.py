"""Estimates the cycle time of workstations in series, where each passes its variability on to the next.

An `scv` is a squared coefficient of variation. Equation numbers are Küttner and Majak's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.problem import Unservable, Workstation

#: A need that is no more than this above a whole number of machines is rounding, and calls for no further one.
MACHINE_TOLERANCE = 1e-7
#: A load that is within this of keeping all machines busy counts as doing so, which would make the queue endless.
SATURATION_TOLERANCE = 1e-9


class Load(NamedTuple):
    """What an average job asks of a workstation.

    Attributes:
        process_time: The mean time of one visit, at speed 1.
        visits: The mean number of visits for each job. It is below 1 if only some jobs come.
        mix_cv: How much the mean process time differs between kinds of job, as a coefficient of variation.
        on_path: How many of the visits count toward the cycle time, if some overlap with other work. None means all.
    """

    process_time: float
    visits: float = 1.0
    mix_cv: float = 0.0
    on_path: float | None = None

    @property
    def weight(self) -> float:
        """Returns how many times a visit's waiting and processing count toward the cycle time."""
        return self.visits if self.on_path is None else self.on_path


class Line(NamedTuple):
    """Workstations in series under a given load, with their machines still to be chosen.

    Attributes:
        workstations: The workstations, in the order in which jobs pass them.
        loads: By workstation: what a job asks of it.
        throughput: The jobs for each time unit.
        arrival_cv: The coefficient of variation of the time between two jobs.
        floors: By workstation: the least that its machines' speeds must add up to. It is empty if there is no minimum.
    """

    workstations: Sequence[Workstation]
    loads: Sequence[Load]
    throughput: float
    arrival_cv: float = 1.0
    floors: Sequence[float] = ()


class Performance(NamedTuple):
    """How a line does with given machines.

    Attributes:
        cost: The cost of the machines for one period, without running costs.
        cycle_time: A job's mean time from its arrival to the end of its last step.
        raw_time: The cycle time if no job waited.
        utilization: By workstation: the share of their time for which its machines are busy.
        wait: By workstation: the mean time that one visit spends in its queue.
    """

    cost: float
    cycle_time: float
    raw_time: float
    utilization: Floats
    wait: Floats


class Options(NamedTuple):
    """The ways to equip one workstation, cheapest first. Each array has an entry for each way.

    Both the wait and the variability that is passed on are linear in the scv of the stream of jobs that arrives. So a
    visit waits `wait_base + wait_slope * scv`, and the stream goes on with `onward_base + onward_slope * scv`.
    """

    technology: Ints
    machines: Ints
    cost: Floats
    utilization: Floats
    process_time: Floats
    wait_base: Floats
    wait_slope: Floats
    onward_base: Floats
    onward_slope: Floats


class Evaluation(NamedTuple):
    """The figures of several plans for one line."""

    #: By plan.
    cost: Floats
    cycle_time: Floats
    #: `[plan, workstation]`: the mean wait of one visit.
    waits: Floats


def least_machines(line: Line, w: int, technology: int) -> int:
    """Returns the fewest machines of that technology that keep workstation `w` within its utilisation limit (eq. 9).

    The count also meets the line's `floors` and the workstation's `min_machines`, and leaves some idle time.
    """
    workstation = line.workstations[w]
    load = line.loads[w]
    speed = workstation.technologies[technology].speed
    busy_machines = line.throughput * load.visits * load.process_time / speed
    for_floor = line.floors[w] / speed if line.floors else 0
    for_limits = math.ceil(max(busy_machines / workstation.max_utilization, for_floor) - MACHINE_TOLERANCE)
    for_finite_queue = math.floor(busy_machines + SATURATION_TOLERANCE) + 1 if busy_machines else 0
    return max(for_limits, for_finite_queue, workstation.min_machines)


def options_for(line: Line, w: int) -> Options:
    """Returns every technology and machine count that workstation `w` may have. Raises Unservable if there is none."""
    workstation = line.workstations[w]
    needs = [least_machines(line, w, technology) for technology in range(len(workstation.technologies))]
    pairs: list[tuple[int, int]] = []
    for technology, least in enumerate(needs):
        most = workstation.most
        if workstation.max_machines is None:
            # By the square-root staffing rule, little waiting is left at this count.
            most = min(most, least + 2 + math.ceil(2 * math.sqrt(least)))
        pairs += [(technology, count) for count in range(least, most + 1)]
    if not pairs:
        raise Unservable(w, machines=min(needs), cycle_time=None)
    pairs.sort(key=lambda pair: workstation.technologies[pair[0]].machine_cost * pair[1])
    technologies, machines = np.array(pairs).T
    return _queueing_figures(line, w, technologies, machines)


def _queueing_figures(line: Line, w: int, technology: Ints, machines: Ints) -> Options:
    """Returns the figures of workstation `w` for each pair of technology and machine count.

    The wait is Sakasegawa's, which is (8) with its exponent mended. The departures' variability is from Hopp and
    Spearman's linking equation. Where only a share of the jobs come, the stream is split at random before the
    workstation, and merged after it.
    """
    load = line.loads[w]
    technologies = line.workstations[w].technologies
    machine_cost = np.array([own.machine_cost for own in technologies], float)[technology]
    process_cv = np.array([own.process_cv for own in technologies], float)[technology]
    speed = np.array([own.speed for own in technologies], float)[technology]

    # As in the formulas, m is the number of machines and u their utilisation.
    m = np.maximum(1, machines)
    process_time = load.process_time / speed
    u = line.throughput * load.visits * process_time / m
    process_scv = (1 + process_cv**2) * (1 + load.mix_cv**2) - 1
    share = min(1.0, load.visits)

    # What follows is linear in the stream's scv, so a row for 0 and a row for 1 give its base and its slope.
    stream_scv = np.array([[0.0], [1.0]])
    arrival_scv = share * stream_scv + 1 - share
    wait = (arrival_scv + process_scv) / 2 * u ** (np.sqrt(2 * (m + 1)) - 1) / (m * (1 - u)) * process_time
    departure_scv = 1 + (1 - u**2) * (arrival_scv - 1) + u**2 * (process_scv - 1) / np.sqrt(m)
    bypass_scv = (1 - share) * stream_scv + share
    onward_scv = share * departure_scv + (1 - share) * bypass_scv
    return Options(
        technology=technology,
        machines=machines,
        cost=machine_cost * machines,
        utilization=u,
        process_time=process_time,
        wait_base=wait[0],
        wait_slope=wait[1] - wait[0],
        onward_base=onward_scv[0],
        onward_slope=onward_scv[1] - onward_scv[0],
    )


def evaluate(line: Line, line_options: Sequence[Options], plans: Ints) -> Evaluation:
    """Returns the figures of each plan. `plans[plan, w]` is an index into workstation `w`'s options."""
    cost = np.zeros(len(plans))
    cycle_time = np.zeros(len(plans))
    waits = np.zeros(plans.shape)
    scv = np.full(len(plans), float(line.arrival_cv) ** 2)
    for w, (options, chosen) in enumerate(zip(line_options, plans.T, strict=True)):
        waits[:, w] = options.wait_base[chosen] + options.wait_slope[chosen] * scv
        cost += options.cost[chosen]
        cycle_time += line.loads[w].weight * (waits[:, w] + options.process_time[chosen])
        scv = options.onward_base[chosen] + options.onward_slope[chosen] * scv
    return Evaluation(cost, cycle_time, waits)


def perform(line: Line, machines: Sequence[int], technologies: Sequence[int] | None = None) -> Performance:
    """Returns the cost, cycle time, utilisations and waits of a line with the given machines.

    Args:
        line: The workstations and their load. Its limits on machines and utilisation are not checked.
        machines: By workstation: how many it has. That must be more than are busy on average, or the figures are void.
        technologies: By workstation: the index of its technology. None means the first of each.
    """
    pairs = zip(technologies or [0] * len(machines), machines, strict=True)
    line_options = [
        _queueing_figures(line, w, np.array([technology]), np.array([count]))
        for w, (technology, count) in enumerate(pairs)
    ]
    only_plan = np.zeros((1, len(line_options)), np.int64)
    figures = evaluate(line, line_options, only_plan)
    raw_times = (load.weight * options.process_time[0] for load, options in zip(line.loads, line_options, strict=True))
    return Performance(
        cost=float(figures.cost[0]),
        cycle_time=float(figures.cycle_time[0]),
        raw_time=float(sum(raw_times)),
        utilization=np.concatenate([options.utilization for options in line_options]),
        wait=figures.waits[0],
    )
