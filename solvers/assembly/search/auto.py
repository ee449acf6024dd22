"""Runs the default method, in which annealing proposes sequences, PASA times them, and common samples choose."""

from collections.abc import Iterator

import numpy as np

from solvers.assembly.construct import fill_gaps
from solvers.assembly.fixed_work import within_bounds
from solvers.assembly.offsets import just_in_time
from solvers.assembly.pasa import BETTER, Pasa
from solvers.assembly.repair import push_in
from solvers.assembly.search.context import SearchContext
from solvers.assembly.search.multi_start import multi_start
from solvers.assembly.search.single_run import single_run
from solvers.assembly.search.time_decomposition import time_decomposition
from solvers.assembly.solution import Solution
from solvers.budget import Meter


def auto(context: SearchContext, meter: Meter) -> Iterator[Pasa]:
    """Yields the PASA run that has the best solution so far, which is never worse than the start.

    The start is timed first, in case the budget is short. Then one strategy anneals, and the best sequence is polished.
    """
    parameters = context.parameters
    is_hurried = context.is_warm and not context.is_large and context.effort(meter) < parameters.single_run_effort
    if is_hurried:
        leader = Pasa(context.objective, context.start, context.seed)
    else:
        leader = context.time_roughly(context.start, meter, parameters.start_timing_share)
    yield leader

    if leader.value > 0 and not meter.spent:
        rivals = single_run(context, leader.best, meter) if is_hurried else _rivals(context, leader, meter)
        best = min(rivals, key=lambda rival: rival.value, default=leader)
        if best.value < leader.value * BETTER:
            leader = best
        yield leader

    while not leader.converged and not meter.spent:
        leader.improve(meter)
        yield leader


def _rivals(context: SearchContext, leader: Pasa, meter: Meter) -> list[Pasa]:
    """Chooses where to anneal from, anneals, and returns each solution that may beat the leader, roughly timed."""
    first = _best_first_solution(context, leader, meter)
    rivals = []
    if first is not leader.best:
        rivals.append(context.time_roughly(first, meter, context.parameters.choice_timing_share))
    if not context.is_large:
        rivals += multi_start(context, first, leader.value, meter)
    elif not meter.spent:
        rivals += time_decomposition(context, first, meter)
    return rivals


def _best_first_solution(context: SearchContext, leader: Pasa, meter: Meter) -> Solution:
    """Returns the leader's solution or a fresh loading, perhaps with the dearest late orders put in front."""
    objective, data, parameters = context.objective, context.data, context.parameters
    buffer = objective.parameters.repair.buffer
    part = meter.part(parameters.start_choice_share)
    best, lowest = leader.best, leader.value

    def candidates() -> Iterator[Solution]:
        """Yields solutions to try. Each expedited order is put into the best solution at that time."""
        if context.is_warm:
            yield just_in_time(data, fill_gaps(data, context.start.only_frozen(), buffer), buffer)
        # With enough moves for each operation, annealing expedites orders by itself, and better.
        if context.is_large or context.effort(meter) < parameters.expediting_effort:
            paid = objective.lateness(best)
            count = min(parameters.expedited_orders, int(np.count_nonzero(paid)))
            for order in np.argsort(-paid, kind="stable")[:count]:
                own = (data.operations.order == order) & ~context.start.frozen
                expedited = push_in(data, best, own, buffer, goes_first=True)
                yield within_bounds(data, expedited, expedited.release)

    for candidate in candidates():
        value = objective(candidate)
        if value < lowest and context.guard.admit(candidate):
            best, lowest = candidate, value
        if part.spent:
            break
    return best
