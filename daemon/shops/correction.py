"""What a shop's record adds to its forecasts."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from solvers.compiled import Floats

#: The quantiles at which forecasts are compared with deliveries.
LEVELS = 0.1, 0.5, 0.8, 0.9, 0.95, 0.99
#: For a forecast that has fewer samples.
LEAST_SAMPLES = 200

#: At each of LEVELS: by how many of its `scale` a forecast has been too early.
Errors = tuple[float, ...]
NO_ERRORS: Errors = (0.0,) * len(LEVELS)


class FirstForecast(NamedTuple):
    #: The median time to completion.
    left: float
    #: More than a tenth of it lay past the due date.
    late: bool


class Correction(NamedTuple):
    """An order that is forecast late gains from every new plan, and one that is just in time only loses.

    So the two have their own errors.
    """

    in_time: Errors = NO_ERRORS
    late: Errors = NO_ERRORS
    usual_lead_time: float = 0.0
    #: Of the open orders that have a promise.
    first: Mapping[str, FirstForecast] = MappingProxyType({})

    def applied(self, order: str, completions: Floats, due: int, now: int) -> Floats:
        """For samples in rising order."""
        size = len(completions)
        left = max(1.0, completions[size // 2] - now)
        first = self.first.get(order) or FirstForecast(left, completions[-(-9 * size // 10) - 1] > due)
        if not any(errors := self.late if first.late else self.in_time):
            return completions
        # An error grows with the time that is left. Even a short forecast can be far off, until the order gets on.
        scale = left + self.usual_lead_time * min(1.0, left / first.left)
        completions = np.repeat(completions, -(-LEAST_SAMPLES // size))
        ranks = np.arange(1, len(completions) + 1) / len(completions)
        shifted = completions + scale * np.interp(ranks, LEVELS, errors)
        return np.maximum(now + left // 4, np.floor(np.minimum.accumulate(shifted[::-1])[::-1]))

    def aim(self, order: str, date: int, level: float, now: int) -> int:
        """When a forecast must have the order complete for the corrected one to meet the date. Never after it."""
        first, usual = self.first.get(order, FirstForecast(0.0, late=False)), self.usual_lead_time
        error = float(np.interp(level, LEVELS, self.late if first.late else self.in_time))
        if error <= 0 or date <= now:
            return date
        left = max(0.0, (date - now - error * usual) / (1 + error))
        if left < first.left:
            left = (date - now) / (1 + error * (1 + usual / first.left))
        return now + int(left)
