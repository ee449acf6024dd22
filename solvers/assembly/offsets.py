"""Sets release times for a given sequence by working backward from the due dates, with no sampling of costs."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.construct import releases_for
from solvers.assembly.data import ShopData
from solvers.assembly.fixed_work import is_fixed, release_bounds, within_bounds
from solvers.assembly.graph import (
    ArcNumbers,
    Graph,
    Paths,
    build_graph,
    latest_starts,
    single_path,
    unconstrained_graph,
    wait_for_arcs,
)
from solvers.assembly.objective import Objective
from solvers.assembly.problem import Problem
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule, to_schedule, to_solution
from solvers.assembly.solution import Solution
from solvers.compiled import inner


def twkcp(problem: Problem, schedule: Schedule, allowance: float) -> Schedule:
    """Sets releases by the total work on the critical path, as MRP would (Song, Hicks and Earl, section 6).

    Capacity and calendars are ignored.

    Args:
        problem: What is to be scheduled.
        schedule: The sequence and machines, which are kept.
        allowance: Each operation is released this many times its mean duration before the first of its successors is,
            or before its order is due.

    Returns:
        The schedule with those releases, as far as they delay no frozen or pinned work.
    """
    schedule = schedule or Schedule.empty(problem)
    solution = with_lead_time_offsets(problem.data, to_solution(problem, schedule), allowance)
    return to_schedule(problem.data, solution, schedule.slots, schedule.by_release)


def with_lead_time_offsets(data: ShopData, solution: Solution, allowance: float) -> Solution:
    """Does what `twkcp` does, for a solution."""
    return within_bounds(data, solution, lead_time_offsets(data, solution.mode, allowance))


def lead_time_offsets(data: ShopData, mode: Ints, allowance: float) -> Floats:
    """Returns the latest starts in a shop of unlimited capacity, if work took `allowance` times its mean."""
    durations = allowance * mean_durations(data, mode)
    return latest_starts_for(data, unconstrained_graph(data), durations, data.orders.due)


def latest_starts_for(data: ShopData, graph: Graph, durations: Floats, complete_by: Floats) -> Floats:
    """Returns the last moment at which each operation can start, for every order to be complete by its time."""
    deadline = np.full(data.activity_count, np.inf)
    deadline[data.order_ends] = complete_by
    return latest_starts(graph, durations, deadline)


def releases_in_time(data: ShopData, solution: Solution, graph: Graph) -> Floats:
    """Returns the releases with which every order would be complete just when it is wanted, on mean durations."""
    return releases_for(data, latest_starts_for(data, graph, mean_durations(data, solution.mode), data.wanted_by))


def just_in_time(data: ShopData, solution: Solution, buffer: float) -> Solution:
    """Releases all work as late as it can be with no order later than it must be, at `buffer` sd over each mean."""
    graph = build_graph(data, solution)
    lower, upper = release_bounds(data, solution, graph)
    durations = mean_durations(data, solution.mode) + buffer * data.modes.sd[solution.mode]
    soonest = single_path(graph, lower, durations).end[data.order_ends]
    latest = latest_starts_for(data, graph, durations, np.maximum(soonest, data.wanted_by))
    return solution.released(np.clip(releases_for(data, latest), lower, upper))


def ready_to_catch_up(objective: Objective, solution: Solution) -> Solution:
    """Brings each release that holds nothing back forward, to where the due date wants it.

    Late work can then start as soon as the floor allows, even if it is frozen by the time that its machine comes back
    early from a breakdown.
    """
    data = objective.data
    graph = build_graph(data, solution)
    paths = objective.paths(solution, graph)
    soonest = np.empty(data.operation_count)
    ready, scratch = np.empty((2, objective.sampler.samples))
    _fill_soonest_ready(graph, objective.durations(solution.mode), paths, ready, paths.binding[0], scratch, soonest)
    has_no_effect = ~is_fixed(data, solution) & ((solution.release <= soonest) | ~data.waiting_pays)
    brought_forward = np.minimum(solution.release, releases_in_time(data, solution, graph))
    return solution.released(np.where(has_no_effect, brought_forward, solution.release))


@inner
def _fill_soonest_ready(
    graph: Graph, durations: Floats, paths: Paths, ready: Floats, binding: ArcNumbers, scratch: Floats, soonest: Floats
) -> None:
    """Finds when each operation could start in its luckiest sample if it had no release. The three rows are scratch."""
    for position, i in enumerate(graph.sequence):
        if i < len(soonest):
            for s in range(len(ready)):
                ready[s] = graph.earliest[i]
            wait_for_arcs(graph, position, durations[i], paths, ready, binding, scratch)
            soonest[i] = np.inf
            for s in range(len(ready)):
                soonest[i] = min(soonest[i], ready[s])
