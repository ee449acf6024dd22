"""Draws durations. The search, the release times and the promises all rest on this one sampler."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.assembly.data import Distribution, ShopData
from solvers.assembly.elements import Mode

#: A running operation that has outlasted all but this share of its distribution has refuted its estimate.
REFUTED = 1e-3
#: It is then taken to need, on average, this share of its time so far again, or one sd if that is more.
OVERRUN = 0.1
#: The operations share at least this many shuffles of the strata.
SHUFFLES = 32
#: Operations with different shuffles are rotated this many steps further apart, so that they do not share rotations.
ROTATION_STRIDE = 7
#: The mean of a remaining time is taken over this many strata, and its sd over that many.
STRATA_FOR_MEAN = 512
STRATA_FOR_SD = 64


class Sampler:
    """Holds a Latin hypercube of standard normal scores, indexed `[operation, sample]`.

    Solutions that are timed with the same sampler meet the same good and bad luck, so they compare fairly.
    """

    def __init__(self, data: ShopData, samples: int, seed: int | np.random.SeedSequence) -> None:
        self._data = data
        operations = data.operations
        has_overrun = operations.elapsed > data.modes.mean[data.first_modes]
        #: One sample is enough if nothing is uncertain.
        self.samples = samples if has_overrun.any() or data.modes.sd.any() else 1
        self._scores = _latin_hypercube(data.operation_count, self.samples, np.random.default_rng(seed))

    def durations(self, mode: Ints) -> Floats:
        """Returns the working time that each operation still needs in the given mode, as `[operation, sample]`."""
        data = self._data
        mean, sd = data.modes.mean[mode], data.modes.sd[mode]
        durations = _draw(data.distribution, mean[:, None], sd[:, None], self._scores)
        for i in np.flatnonzero(data.operations.running).tolist():
            tail = special.ndtr(-self._scores[i])
            durations[i] = _time_left(data.distribution, mean[i], sd[i], data.operations.elapsed[i], tail)
        return durations


def _latin_hypercube(rows: int, samples: int, rng: np.random.Generator) -> Floats:
    """Returns rows that each hold one normal score from every stratum, in an order of their own.

    Shuffling every row would take longer than simulating it. Rotations of a few shuffles are as good as independent.
    """
    shuffles = min(rows, max(SHUFFLES, -(-rows // samples)))
    shuffled = rng.permuted(np.tile(special.ndtri(_strata(samples)), (shuffles, 1)), axis=1)
    rotations = sliding_window_view(np.hstack((shuffled, shuffled)), samples, axis=1)
    turn, shuffle = np.divmod(np.arange(rows), max(1, shuffles))
    return np.asarray(rotations[shuffle, rng.permutation(samples)[(turn + ROTATION_STRIDE * shuffle) % samples]])


def mean_durations(data: ShopData, mode: Ints) -> Floats:
    """Returns the mean working time that each operation still needs in the given mode."""
    means = data.modes.mean[mode]
    elapsed = data.operations.elapsed
    for i in np.flatnonzero(elapsed).tolist():
        means[i] = _mean_time_left(data.distribution, float(means[i]), float(data.modes.sd[mode[i]]), float(elapsed[i]))
    return means


def remaining_work(distribution: Distribution, mode: Mode, elapsed: float) -> Mode:
    """Returns the work that is left of an operation which has been running and is not finished.

    Args:
        distribution: The distribution of its duration.
        mode: Its machine, and the mean and sd of its whole duration.
        elapsed: The working time that it has had.

    Returns:
        The same mode, with the mean and sd of the time that it still needs.
    """
    if not elapsed:
        return mode
    mean = _mean_time_left(distribution, mode.mean, mode.sd, elapsed)
    if not mode.sd and elapsed <= mode.mean:
        return mode._replace(mean=mean, sd=0.0)
    sd = _time_left(distribution, mode.mean, mode.sd, elapsed, _strata(STRATA_FOR_SD)).std()
    return mode._replace(mean=mean, sd=float(sd))


def duration_at(distribution: Distribution, mean: Floats, sd: Floats, scores: Floats) -> Floats:
    """Returns the durations that have the same ranks in their distributions as the scores have in the normal one.

    Args:
        distribution: The distribution of all the durations. A normal one is cut off at 0.
        mean: The mean of each.
        sd: The standard deviation of each.
        scores: A standard normal score for each. Random scores give random durations.
    """
    variation = np.divide(sd, mean, out=np.zeros_like(sd), where=mean > 0)
    if distribution == "normal":
        return np.maximum(0.0, mean * (1 + variation * scores))
    if distribution == "lognormal":
        sigma = np.sqrt(np.log1p(variation**2))
        return np.asarray(mean * np.exp(sigma * scores - sigma**2 / 2))
    squared = np.maximum(variation**2, 1e-12)
    return np.where(variation > 0, mean * squared * special.gammaincinv(1 / squared, special.ndtr(scores)), mean)


def _strata(count: int) -> Floats:
    """Returns the middles of that many equal parts of the probabilities from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def _draw(distribution: Distribution, mean: Floats, sd: Floats, scores: Floats) -> Floats:
    """Turns rows of stratified scores into durations, faster than `duration_at` and with exactly each row's mean."""
    if distribution == "normal":
        return np.maximum(0.0, mean + np.where(mean > 0, sd, 0.0) * scores)
    variation = np.divide(sd, mean, out=np.zeros_like(sd), where=mean > 0)
    if distribution == "lognormal":
        shape: Floats = np.sqrt(np.log1p(variation**2)) * scores
        np.exp(shape, out=shape)
    else:
        shape = np.ones_like(scores)
        variation = np.round(variation.ravel(), 2)
        for value in np.unique(variation[variation > 0]):
            shape[variation == value] = np.interp(scores[variation == value], *_gamma_table(float(value)))
    # Strata leave out the far tail, which would shorten a skewed duration's mean.
    shape *= mean / np.maximum(shape.mean(axis=1, keepdims=True), np.finfo(float).tiny)
    return shape


@lru_cache(maxsize=1024)
def _gamma_table(variation: float) -> tuple[Floats, Floats]:
    """Returns normal scores and the gamma quantiles for them, since inverting for each draw would take too long."""
    scores = np.linspace(-5, 5, 201)
    return scores, special.gammaincinv(variation**-2, special.ndtr(scores))


@lru_cache(maxsize=4096)
def _mean_time_left(distribution: Distribution, mean: float, sd: float, elapsed: float) -> float:
    estimate = float(_time_left(distribution, mean, sd, elapsed, _strata(STRATA_FOR_MEAN)).mean())
    return max(mean - elapsed, estimate)  # The true value is never less, whatever the strata leave out.


def _time_left(distribution: Distribution, mean: float, sd: float, elapsed: float, tail: Floats) -> Floats:
    """Returns the time left that is exceeded with each probability in `tail`, given that `elapsed` was not enough."""
    total: Floats
    if sd == 0 or mean == 0:
        survival = float(elapsed <= mean)
        total = np.full_like(tail, mean)
    elif distribution == "normal":
        survival = special.ndtr((mean - elapsed) / sd) if elapsed else 1.0
        total = mean - sd * special.ndtri(tail * survival)
    elif distribution == "lognormal":
        sigma = np.sqrt(np.log1p((sd / mean) ** 2))
        survival = special.ndtr(np.log(mean / elapsed) / sigma - sigma / 2) if elapsed else 1.0
        total = mean * np.exp(-sigma * special.ndtri(tail * survival) - sigma**2 / 2)
    else:
        shape = (mean / sd) ** 2
        scale = sd**2 / mean
        survival = special.gammaincc(shape, elapsed / scale)
        total = scale * special.gammainccinv(shape, tail * survival)
    if survival < REFUTED:
        return np.asarray(-np.log(tail) * max(sd, OVERRUN * elapsed))
    return np.maximum(0.0, total - elapsed)
