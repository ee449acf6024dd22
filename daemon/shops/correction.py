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


class Correction(NamedTuple):
    """An error grows with the time that is left, but even a short forecast can be off by a usual lead time or more."""

    #: At each of LEVELS, by how many of its `scale` a forecast has been early.
    errors: tuple[float, ...] = (0.0,) * len(LEVELS)
    usual_lead_time: float = 0.0
    #: The time that each open order had left, by its forecast, when it was first promised.
    first_left: Mapping[str, float] = MappingProxyType({})

    def scale(self, order: str, left: float) -> float:
        """The usual lead time counts less as the order gets on."""
        return left + self.usual_lead_time * min(1.0, left / self.first_left.get(order, left or 1))

    def applied(self, order: str, completions: Floats, now: int) -> Floats:
        """For samples in rising order."""
        if not any(self.errors):
            return completions
        scale = self.scale(order, max(0.0, completions[len(completions) // 2] - now))
        completions = np.repeat(completions, -(-LEAST_SAMPLES // len(completions)))
        ranks = np.arange(1, len(completions) + 1) / len(completions)
        shifted = completions + scale * np.interp(ranks, LEVELS, self.errors)
        return np.maximum(now, np.floor(np.minimum.accumulate(shifted[::-1])[::-1]))

    def aim(self, order: str, date: int, level: float, now: int) -> int:
        """When a forecast must have the order complete for the corrected one to meet the date. Never after it."""
        error, usual = float(np.interp(level, LEVELS, self.errors)), self.usual_lead_time
        if error <= 0 or date <= now:
            return date
        left = (date - now - error * usual) / (1 + error)
        if left < (first := self.first_left.get(order, 0)):
            left = (date - now) / (1 + error * (1 + usual / first))
        return now + int(max(0.0, left))
