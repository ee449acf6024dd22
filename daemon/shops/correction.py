"""What a shop's record adds to its forecasts."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from solvers import Floats

#: The quantiles at which forecasts are compared with deliveries.
LEVELS = 0.1, 0.5, 0.8, 0.9, 0.95, 0.99
#: For a forecast that has fewer samples.
LEAST_SAMPLES = 200


class Errors(NamedTuple):
    """By how much forecasts have been too early."""

    #: As a share of the time that was left. Below 0 where long forecasts have said little.
    stretch: float = 0.0
    #: Besides that, at each of LEVELS.
    shifts: tuple[float, ...] = (0.0,) * len(LEVELS)

    def shift(self, level: float) -> float:
        return float(np.interp(level, LEVELS, self.shifts))


class FirstForecast(NamedTuple):
    #: The median time to completion.
    left: float
    #: More than a tenth of it lay past the due date.
    late: bool


class Correction(NamedTuple):
    """An order that is forecast late gains from every new plan, and one that is just in time only loses.

    So the two have their own errors.
    """

    in_time: Errors = Errors()
    late: Errors = Errors()
    #: Of the open orders that have a promise.
    first: Mapping[str, FirstForecast] = MappingProxyType({})

    def applied(self, order: str, completions: Floats, due: int, soonest: float, now: int) -> Floats:
        """For samples in rising order. None is brought forward beyond `soonest`."""
        size = len(completions)
        left = max(1.0, completions[size // 2] - now)
        first = self.first.get(order) or FirstForecast(left, completions[-(-9 * size // 10) - 1] > due)
        if (errors := self.late if first.late else self.in_time) == Errors():
            return completions
        completions = np.repeat(completions, -(-LEAST_SAMPLES // size))
        ranks = np.arange(1, len(completions) + 1) / len(completions)
        # The errors are those of first forecasts. They fade as the order gets on, and a later setback counts in full.
        errors_now = min(1.0, left / first.left) * (
            errors.stretch * first.left + np.interp(ranks, LEVELS, errors.shifts)
        )
        shifted = completions + errors_now
        return np.maximum(np.minimum(completions, soonest), np.floor(np.minimum.accumulate(shifted[::-1])[::-1]))

    def aim(self, order: str, date: int, level: float, now: int) -> int:
        """When a forecast must have the order complete for the corrected one to meet the date. Never after it."""
        first = self.first.get(order, FirstForecast(0.0, late=False))
        errors = self.late if first.late else self.in_time
        if not first.left:
            left = (date - now - errors.shift(level)) / (1 + errors.stretch)
        elif (left := date - now - (error := errors.stretch * first.left + errors.shift(level))) < first.left:
            left = (date - now) / max(1.0, 1 + error / first.left)
        return min(date, now + int(max(0.0, left)))
