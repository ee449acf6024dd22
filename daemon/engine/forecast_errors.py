"""Estimates how far forecasts have been off, from errors of which some are only lower bounds."""

import numpy as np

from daemon.shops.correction import LEVELS, ForecastErrors
from solvers import Bools, Floats

#: These are the places of the median and of the 90 % quantile in LEVELS.
MEDIAN = LEVELS.index(0.5)
P90 = LEVELS.index(0.9)
#: Fewer outcomes than this correct nothing, and with just this many the correction is halved.
MIN_OUTCOMES = 8
#: From this many outcomes on, the length of a forecast is also stretched or shrunk.
MIN_OUTCOMES_TO_STRETCH = 3 * MIN_OUTCOMES
#: Of these shares of the forecast lead time, the stretch is the one that gives the earliest promises.
STRETCHES = (-0.9, -0.75, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 1.0)
#: A stretch must bring promises forward by this share of the mean lead time, or there is none.
MIN_STRETCH_GAIN = 0.03
#: A shop changes, so a case counts half once this many have followed it, or a quarter of all cases if that is more.
HALF_LIFE = 60
#: Where the estimate does not reach its level, this many of the highest lower bounds are passed over.
IGNORED_BOUNDS = 2
_ROUNDING_TOLERANCE = 1e-9


def fit_errors(errors: Floats, lead_times: Floats, is_exact: Bools) -> ForecastErrors | None:
    """Returns the stretch and shifts that correct such forecasts, or None if too few cases have an outcome.

    Args:
        errors: The seconds by which each forecast quantile was too early, by `[case, level]`, oldest case first.
        lead_times: The median time to completion that was forecast for each case.
        is_exact: Whether each case's errors are final. Otherwise they are lower bounds, and count as an outcome once
            the order is past its 90 % quantile.
    """
    outcomes = int((is_exact | (errors[:, P90] > 0)).sum())
    if outcomes < MIN_OUTCOMES:
        return None
    ages = np.arange(len(lead_times))[::-1]
    weights = 0.5 ** (ages / max(HALF_LIFE, len(lead_times) / 4))

    def shift(level_index: int, stretch: float) -> float:
        # The next order is one more than those seen, and may be worse than them all.
        level = LEVELS[level_index] * (outcomes + 1) / outcomes
        return censored_quantile(errors[:, level_index] - stretch * lead_times, is_exact, weights, level)

    def mean_correction(stretch: float) -> float:
        handicap = MIN_STRETCH_GAIN if stretch else 0.0
        return float(shift(P90, stretch) + (stretch + handicap) * lead_times.mean())

    candidates = (0.0, *STRETCHES) if outcomes >= MIN_OUTCOMES_TO_STRETCH else (0.0,)
    stretch = min(candidates, key=mean_correction)
    shrinkage = 1 / (1 + (MIN_OUTCOMES / outcomes) ** 2)
    shifts = tuple(shrinkage * shift(level_index, stretch) for level_index in range(len(LEVELS)))
    return ForecastErrors(shrinkage * stretch, shifts)


def censored_quantile(values: Floats, is_exact: Bools, weights: Floats, level: float) -> float:
    """Returns the weighted Kaplan-Meier quantile of `values`, of which those that are not exact are lower bounds.

    If the estimate does not reach the level, it returns the highest value that is exact or has two others above it.
    That way an order whose end is never reported cannot set it.
    """
    rising = np.lexsort((~is_exact, values))
    weight_at_risk = np.cumsum(weights[rising][::-1])[::-1]
    survival = np.cumprod(1 - (is_exact * weights)[rising] / weight_at_risk)
    rank = int(np.searchsorted(-survival, level - 1 - _ROUNDING_TOLERANCE))
    if rank == len(values):
        lowest_rank = max(0, len(values) - 1 - IGNORED_BOUNDS)
        rank = int(np.flatnonzero(is_exact[rising]).max(initial=lowest_rank))
    return float(values[rising[rank]])
