"""Corrects a shop's forecasts by how far its earlier ones were from the real deliveries.

The engine's record estimates the errors, from the forecast behind each order's first promise.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from solvers import Floats

#: The quantiles at which forecasts are compared with deliveries.
LEVELS = 0.1, 0.5, 0.8, 0.9, 0.95, 0.99
#: A forecast with fewer samples than this has each repeated, so that it can show the error at every level.
MIN_SAMPLES = 200


class ForecastErrors(NamedTuple):
    """An estimate of how much too early forecasts have been: a share of the time that was left, plus a shift."""

    #: The share. It is negative where long forecasts have said little about the real time.
    stretch: float = 0.0
    #: The shift in seconds, at each of `LEVELS`.
    shifts: tuple[float, ...] = (0.0,) * len(LEVELS)

    def shift(self, level: float) -> float:
        """Returns the shift at any quantile, interpolated between those at `LEVELS`."""
        return float(np.interp(level, LEVELS, self.shifts))


class FirstForecast(NamedTuple):
    """A summary of the forecast behind an order's first promise."""

    #: The median time to completion, in seconds from when it was made.
    left: float
    #: Whether more than a tenth of its samples lay past the due date.
    late: bool


class Correction(NamedTuple):
    """The errors of a shop's forecasts, kept apart for orders that were first forecast `in_time` and `late`.

    They differ because every new plan works to bring a late order forward, whereas an order that is just in time has
    nothing to gain and can only slip.
    """

    in_time: ForecastErrors = ForecastErrors()
    late: ForecastErrors = ForecastErrors()
    #: The first forecast of each open order that has a promise.
    first: Mapping[str, FirstForecast] = MappingProxyType({})

    def applied(self, order: str, completions: Floats, due: int, soonest: float, now: int) -> Floats:
        """Returns an order's sampled completion times, which must be in rising order, shifted by the errors.

        The result is in rising order too, and may have more samples. None is brought forward beyond `soonest`.
        """
        size = len(completions)
        left = max(1.0, completions[size // 2] - now)
        ninth_decile = completions[math.ceil(9 * size / 10) - 1]
        first = self.first.get(order) or FirstForecast(left, late=ninth_decile > due)
        errors = self.late if first.late else self.in_time
        if errors == ForecastErrors():
            return completions
        completions = np.repeat(completions, math.ceil(MIN_SAMPLES / size))
        levels = np.arange(1, len(completions) + 1) / len(completions)
        first_errors = errors.stretch * first.left + np.interp(levels, LEVELS, errors.shifts)
        # The errors are those of first forecasts. They fade as the order gets on, and a later setback counts in full.
        shifted = completions + min(1.0, left / first.left) * first_errors
        rising = np.minimum.accumulate(shifted[::-1])[::-1]
        return np.maximum(np.minimum(completions, soonest), np.floor(rising))

    def aim(self, order: str, date: int, level: float, now: int) -> int:
        """Returns when a forecast must have the order complete at that level for the corrected one to meet the date.

        This is the inverse of `applied`, but it is never after the date.
        """
        first = self.first.get(order, FirstForecast(0.0, late=False))
        errors = self.late if first.late else self.in_time
        if first.left:
            full_error = errors.stretch * first.left + errors.shift(level)
            left = date - now - full_error
            if left < first.left:
                # The order has got on, so the error has faded in proportion.
                left = (date - now) / max(1.0, 1 + full_error / first.left)
        else:
            # This will be its first forecast.
            left = (date - now - errors.shift(level)) / (1 + errors.stretch)
        return min(date, now + int(max(0.0, left)))
