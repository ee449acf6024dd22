"""Adjusts releases until service levels and targets are met (Song, Hicks and Earl, section 5)."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import EPSILON
from solvers.assembly.fixed_work import release_bounds
from solvers.assembly.graph import Graph, Paths, blank_paths, build_graph, forward_pass
from solvers.assembly.objective import Objective, quantile_rank, with_margin
from solvers.assembly.solution import Solution
from solvers.compiled import inner, private

#: Calendars and frozen work can swallow part of a shift forward, so it is tried this often, each time by twice as much.
ATTEMPTS = 8


def meet_service_levels(objective: Objective, solution: Solution) -> Solution:
    """Holds back the successors of operations that have a level, and brings forward what a target's order waits for.

    A target that could not be met even with everything released now is left alone.
    """
    data, targets = objective.data, objective.targets
    graph = build_graph(data, solution)
    lower, upper = release_bounds(data, solution, graph)

    def held_back(release: Floats) -> Solution:
        return _hold_back_successors(objective, solution.released(release), graph, upper)

    solution = held_back(solution.release)
    if not len(targets.order):
        return solution
    at_once = objective.paths(held_back(lower), graph)
    is_within_reach = objective.shortfalls(at_once.end[data.order_ends]) <= EPSILON
    for attempt in range(ATTEMPTS):
        paths = objective.paths(solution, graph)
        shortfall = np.where(is_within_reach, objective.shortfalls(paths.end[data.order_ends]), 0.0)
        if (shortfall <= EPSILON).all():
            break
        sooner = np.zeros(data.order_count)
        np.maximum.at(sooner, targets.order, shortfall * 2**attempt)
        shift = np.zeros(data.activity_count)
        _fill_shifts(data.operations.order, data.operations.service_level, graph, paths, sooner, shift)
        solution = held_back(np.maximum(lower, solution.release - shift[: data.operation_count]))
    return solution


def _hold_back_successors(objective: Objective, solution: Solution, graph: Graph, upper: Floats) -> Solution:
    """Releases no successor before the quantile of its predecessor's end that the level names: the paper's step 3 (i).

    One pass along the sequence is enough, since a later release changes nothing that comes before it.
    """
    data, arcs = objective.data, objective.data.arcs
    has_level = data.by_activity((data.operations.service_level > 0) & ~data.is_last, False)
    if not has_level.any():
        return solution
    samples = objective.sampler.samples
    rank = quantile_rank(with_margin(data.operations.service_level, samples), samples)
    durations = objective.durations(solution.mode)
    paths = blank_paths(data.activity_count, samples)
    release = solution.release.copy()
    first_column = np.zeros(len(release), np.int64)
    timed = 0
    for position in np.flatnonzero(has_level[graph.sequence]).tolist():
        forward_pass(graph, release, durations, first_column, paths, timed, position + 1)
        timed = position + 1
        i = graph.sequence[position]
        ended = np.partition(paths.end[i], rank[i])[rank[i]]
        for successor in arcs.successor[arcs.outgoing[arcs.outgoing_at[i] : arcs.outgoing_at[i + 1]]].tolist():
            if successor < len(release):
                release[successor] = max(release[successor], min(ended, upper[successor]))
    return solution.released(release)


@inner
def _fill_shifts(order: Ints, level: Floats, graph: Graph, paths: Paths, sooner: Floats, shift: Floats) -> None:
    """Finds how far each release must come forward for each order to be complete so much `sooner`: step 3 (ii).

    The paper shifts every release. In a shop of many orders, only what has less slack than that moves.
    """
    operation_count = len(order)
    for position in range(len(graph.sequence) - 1, -1, -1):
        i = graph.sequence[position]
        if i < operation_count and sooner[order[i]] > 0:
            slack = _least_gap(paths.end[i], paths.end[operation_count + order[i]])
            shift[i] = max(shift[i], sooner[order[i]] - slack)
        if shift[i] > 0:
            for arc in range(graph.arcs_at[position], graph.arcs_at[position + 1]):
                p = graph.predecessor[arc]
                # The slack after an operation with a level is there for that level, and must be kept.
                keeps_slack = p < operation_count and level[p] > 0
                slack = 0.0 if keeps_slack else _least_gap(paths.end[p], paths.start[i]) - graph.lag[arc]
                shift[p] = max(shift[p], shift[i] - slack)


@private
def _least_gap(earlier: Floats, later: Floats) -> float:
    gap = np.inf
    for s in range(len(earlier)):
        gap = min(gap, later[s] - earlier[s])
    return gap
