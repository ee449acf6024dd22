"""The whole Pareto front, by dynamic programming along the line."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.queueing import Line, Options


def exact(line: Line, choices: Sequence[Options], most: float) -> Ints | None:
    """Rows of options that include the front, or None if more than `most` partial plans would have to be compared.

    What is still to come grows linearly with the variability that a partial plan passes on. So one plan beats
    another that costs no less if it is also no slower at both the least and the steepest slope that can follow.
    """
    picks = np.zeros((1, 0), np.int64)
    cost, time, scv = np.zeros((1, 1)), np.zeros((1, 1)), np.full((1, 1), float(line.arrival_cv) ** 2)
    for own, load, (least, steepest) in zip(choices, line.loads, _slopes(line, choices), strict=True):
        if (most := most - len(picks) * len(own.cost)) < 0:
            return None
        cost = cost + own.cost
        time = time + load.weight * (own.wait[0] + own.wait[1] * scv + own.process_time)
        scv = own.onward[0] + own.onward[1] * scv
        kept = _unbeaten(cost.round(9).ravel(), (time + least * scv).ravel(), (time + steepest * scv).ravel())
        plan, option = np.divmod(kept, len(own.cost))
        picks = np.column_stack((picks[plan], option))
        cost, time, scv = (values[plan, option, None] for values in (cost, time, scv))
    return picks


def _slopes(line: Line, choices: Sequence[Options]) -> list[tuple[float, float]]:
    """By workstation: the range of what the rest of the cycle time grows by, with the variability that leaves it."""
    found = [(0.0, 0.0)]
    for own, load in zip(choices[:0:-1], line.loads[:0:-1], strict=True):
        least, steepest = (load.weight * own.wait[1] + own.onward[1] * slope for slope in found[-1])
        found.append((least.min(), steepest.max()))
    return found[::-1]


def _unbeaten(cost: Floats, first: Floats, second: Floats) -> Ints:
    """Goes through by rising cost, and keeps the staircase of the best so far in the other two."""
    order = np.lexsort((second, first, cost))
    rising, falling, kept = [-np.inf], [np.inf], []
    for n, x, y in zip(order.tolist(), first[order].tolist(), second[order].tolist(), strict=True):
        step = end = bisect_right(rising, x)
        if falling[step - 1] > y:
            while end < len(falling) and falling[end] >= y:
                end += 1
            rising[step:end], falling[step:end] = [x], [y]
            kept.append(n)
    return np.array(kept)
