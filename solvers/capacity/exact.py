"""Finds a line's whole Pareto front, by dynamic programming from its first workstation to its last."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.queueing import Line, Options

#: Costs are compared to this many decimals, so that the order in which they were added up does not matter.
COST_DECIMALS = 9


def exact_search(line: Line, line_options: Sequence[Options], max_partial_plans: float) -> Ints | None:
    """Returns plans that include the whole front, as `[plan, workstation]` indices into the options.

    Returns None if more than `max_partial_plans` would have to be compared.

    A partial plan equips the workstations up to some point. The time that a job spends after that point grows linearly
    with the variability that the partial plan passes on, at a slope that depends on the rest of the plan. So a partial
    plan can be dropped if another costs no more, and is no slower at both the least and the steepest possible slope.
    """
    plans = np.zeros((1, 0), np.int64)
    # These have a row for each partial plan. Adding a workstation gives them a column for each of its options.
    cost = np.zeros((1, 1))
    time = np.zeros((1, 1))
    scv = np.full((1, 1), float(line.arrival_cv) ** 2)
    compared = 0
    slope_ranges = _slope_ranges(line, line_options)
    for options, load, (least_slope, steepest_slope) in zip(line_options, line.loads, slope_ranges, strict=True):
        compared += len(plans) * len(options.cost)
        if compared > max_partial_plans:
            return None
        cost = cost + options.cost
        time = time + load.weight * (options.wait_base + options.wait_slope * scv + options.process_time)
        scv = options.onward_base + options.onward_slope * scv
        kept = _non_dominated(
            cost.round(COST_DECIMALS).ravel(), (time + least_slope * scv).ravel(), (time + steepest_slope * scv).ravel()
        )
        plan, option = np.divmod(kept, len(options.cost))
        plans = np.column_stack((plans[plan], option))
        cost = cost[plan, option, None]
        time = time[plan, option, None]
        scv = scv[plan, option, None]
    return plans


def _slope_ranges(line: Line, line_options: Sequence[Options]) -> list[tuple[float, float]]:
    """Returns, by workstation, the least and the most that the later cycle time grows with the scv that leaves it."""
    ranges = [(0.0, 0.0)]  # nothing follows the last workstation
    for options, load in zip(reversed(line_options[1:]), reversed(line.loads[1:]), strict=True):
        least_after, steepest_after = ranges[-1]
        own_slope = load.weight * options.wait_slope
        least = (own_slope + options.onward_slope * least_after).min()
        steepest = (own_slope + options.onward_slope * steepest_after).max()
        ranges.append((least, steepest))
    return ranges[::-1]


def _non_dominated(cost: Floats, xs: Floats, ys: Floats) -> Ints:
    """Returns the indices of the points that no other matches or beats in all three figures, one of any equals.

    It goes through the points by rising cost, and keeps the staircase of the best so far in the other two figures.
    """
    by_cost = np.lexsort((ys, xs, cost))
    stair_xs = [-np.inf]  # rising
    stair_ys = [np.inf]  # falling
    kept = []
    for index, x, y in zip(by_cost.tolist(), xs[by_cost].tolist(), ys[by_cost].tolist(), strict=True):
        place = bisect_right(stair_xs, x)
        if stair_ys[place - 1] > y:
            beaten_until = place
            while beaten_until < len(stair_ys) and stair_ys[beaten_until] >= y:
                beaten_until += 1
            stair_xs[place:beaten_until] = [x]
            stair_ys[place:beaten_until] = [y]
            kept.append(index)
    return np.array(kept)
