"""Chooses how many samples to draw, so that timing them takes about as long in a shop of any size."""

from typing import NamedTuple

import numpy as np

from solvers.budget import Budget

#: Sample sizes are multiples of this, so that they fill whole vector registers.
VECTOR_WIDTH = 16
#: A budget of this many iterations counts as one second.
ITERATIONS_PER_SECOND = 600
#: However short a search is, it gets this share of the full number of cells.
LEAST_SHARE = 1 / 16


class SampleSize(NamedTuple):
    """A sample size aims for a number of cells in an array of `[operation, sample]`, within limits on the samples."""

    cells: int
    least: int
    most: int

    def samples(self, operations: int) -> int:
        """Returns the number of samples for a shop with that many operations."""
        fitting = self.cells // max(1, operations) // VECTOR_WIDTH * VECTOR_WIDTH
        return int(np.clip(fitting, self.least, self.most))


#: For choosing among the few candidates of a repair.
REPAIR = SampleSize(2**16, 16, 128)
#: For a forecast that is wanted at once, and will soon be replaced.
ROUGH = SampleSize(2**17, 64, 1024)
#: For one step of PASA.
PASA_STEP = SampleSize(2**15, 32, 256)
#: For a search of a second or more, and for a forecast.
FULL = SampleSize(2**20, 128, 4096)


def samples_within(operations: int, budget: Budget | None, times: float = 1.0) -> int:
    """Returns the samples that suit `times` that budget: fewer below a second, which they would otherwise use up."""
    seconds = []
    if budget and budget.seconds is not None:
        seconds.append(budget.seconds)
    if budget and budget.iterations is not None:
        seconds.append(budget.iterations / ITERATIONS_PER_SECOND)
    share = float(np.clip(times * min(seconds, default=1), LEAST_SHARE, 1))
    return SampleSize(int(FULL.cells * share), FULL.least, int(FULL.most * min(1, 2 * share))).samples(operations)
