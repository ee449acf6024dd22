"""The exchange between the two levels: the chain hands down loads, and each enterprise hands up machines."""

import math
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.flows import flows
from solvers.capacity.front import Front, Method, Point, front
from solvers.capacity.investment import Investment
from solvers.capacity.network import Network
from solvers.capacity.problem import MOST_MACHINES, Enterprise, Problem, Unservable
from solvers.capacity.queueing import Line, Load, least_machines, perform
from solvers.capacity.scenarios import Scenarios
from solvers.parallel import spread


class Agreement(NamedTuple):
    #: Machines by kind.
    plan: Ints
    #: By enterprise.
    lines: list[Line]
    points: list[Point]
    profit: float
    rounds: int = 1
    gap: float = 0.0


def agree(
    problem: Problem,
    network: Network,
    scenarios: Scenarios,
    start: Ints | None,
    method: Method,
    executor: Executor | None,
) -> Agreement:
    """More machines let the chain accept more, which may call for more again. Demands only rise, so this ends.

    Only a swap of technologies can come round again. If it does, they stay as they are.
    """
    investment, least = Investment(problem, network, scenarios, executor), np.zeros(len(network.usable), np.int64)
    exchange, seen, offer = partial(_exchange, problem, network, scenarios, method, executor), list[list[int]](), start
    while True:
        seen.append((plan := investment.best(least, offer)).tolist())
        found = exchange(plan, seen[-1] in seen[:-1])
        if np.array_equal(offer := found.plan, plan):
            break
        least = np.where(np.isin(network.workstation, network.workstation[offer != plan]), offer, least)
    # What was demanded along the way can come dearer than the start, which may have suited everyone.
    with suppress(Unservable):
        if start is not None and len(seen) > 1 and np.array_equal((first := exchange(start, False)).plan, start):
            found = max(found, first, key=lambda agreement: agreement.profit)
    return found._replace(rounds=len(seen), gap=investment.gap)


def _exchange(
    problem: Problem,
    network: Network,
    scenarios: Scenarios,
    method: Method,
    executor: Executor | None,
    plan: Ints,
    keep: bool,
) -> Agreement:
    """The loads and profit of the chain's plan, and the plan that the enterprises answer with."""
    [margin], _, [units], [work] = flows(network, scenarios, plan[None], executor)
    first = first_kinds(network)
    technologies = np.array([own.argmax() for own in np.split(plan, first[1:])])
    machines, lines = (
        plan[first + technologies],
        [line_of(problem, e, units, work) for e in range(len(problem.enterprises))],
    )
    tasks = [
        (e, line, problem.enterprises[e], machines[problem.span(e)], technologies[problem.span(e)], method, keep)
        for e, line in enumerate(lines)
    ]
    points, wanted = list(spread(executor, _answer, tasks)), np.zeros_like(plan)
    wanted[first + np.concatenate([p.technologies for p in points])] = np.concatenate([p.machines for p in points])
    return Agreement(wanted, lines, points, float(scenarios.weight @ margin - network.machine_cost @ plan))


def first_kinds(network: Network) -> Ints:
    """By workstation."""
    return np.flatnonzero(np.diff(network.workstation, prepend=-1))


def jobs(problem: Problem, enterprise: int, units: Floats) -> dict[int, float]:
    """By activity."""
    return {a: units[a] for a, own in enumerate(problem.activities) if own.enterprise == enterprise and units[a] > 1e-9}


def alone(enterprise: Enterprise) -> Line:
    loads = [
        Load(own.process_time, float(bool(own.process_time and enterprise.throughput)))
        for own in enterprise.workstations
    ]
    return Line(enterprise.workstations, loads, enterprise.throughput or 0.0, enterprise.arrival_cv)


def line_of(problem: Problem, e: int, units: Floats, work: Floats) -> Line:
    enterprise, made, loads = problem.enterprises[e], jobs(problem, e, units), []
    if not made:
        return alone(enterprise)
    counts = np.array(list(made.values()))
    for w, total in enumerate(work[problem.span(e)]):
        times = np.array([problem.activities[a].times.get(w, 0.0) for a in made])
        if not (visits := counts[times > 0].sum()):
            loads.append(Load(0.0, 0.0))
            continue
        mix = visits * (counts @ times**2) / (counts @ times) ** 2 - 1
        loads.append(Load(total / visits, visits / counts.sum(), math.sqrt(max(0.0, mix))))
    throughput = counts.sum() / problem.period if enterprise.throughput is None else enterprise.throughput
    return Line(enterprise.workstations, loads, float(throughput), enterprise.arrival_cv)


def front_of(e: int, line: Line, method: Method, seed: int = 0) -> Front:
    try:
        return front(line, method, seed)
    except Unservable as fault:
        raise Unservable(fault.workstation, fault.machines, None, e) from None


def quick_enough(e: int, line: Line, found: Front, limit: float, method: Method) -> Point:
    """The cheapest point that is. Without `max_machines` a front ends while jobs still wait, so it may lie beyond."""
    for point in found.points:
        if point.cycle_time <= limit:
            return point
    best = perform(line, point.machines, point.technologies)
    if best.raw_time < limit and any(own.max_machines is None for own in line.workstations):
        wider = [
            own._replace(max_machines=min(MOST_MACHINES, 2 * count + 10)) if own.max_machines is None else own
            for own, count in zip(line.workstations, point.machines, strict=True)
        ]
        line = line._replace(workstations=wider)
        return quick_enough(e, line, front_of(e, line, method), limit, method)
    times = [
        load.weight * (wait + load.process_time / own.technologies[k].speed)
        for load, wait, own, k in zip(line.loads, best.wait, line.workstations, point.technologies, strict=True)
    ]
    raise Unservable(int(np.argmax(times)), None, point.cycle_time, e)


def _answer(
    e: int, line: Line, enterprise: Enterprise, machines: Ints, technologies: Ints, method: Method, keep: bool
) -> Point:
    """The chain's machines if they will do. Or else the cheapest plan that will, and has no less capacity."""
    counts, kinds = tuple(machines.tolist()), tuple(technologies.tolist())
    if all(count >= least_machines(line, w, kinds[w]) for w, count in enumerate(counts)):
        offered = perform(line, counts, kinds)
        if offered.cycle_time <= enterprise.max_cycle_time:
            return Point(counts, kinds, offered.cost, offered.cycle_time)
    floors = [count * own.technologies[k].speed for own, count, k in zip(line.workstations, counts, kinds, strict=True)]
    line, pairs = line._replace(floors=floors), zip(line.workstations, kinds, strict=True)
    if keep:
        line = line._replace(workstations=[own._replace(technologies=[own.technologies[k]]) for own, k in pairs])
    point = quick_enough(e, line, front_of(e, line, method), enterprise.max_cycle_time, method)
    return point._replace(technologies=kinds) if keep else point
