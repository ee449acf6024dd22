"""Durations: the one sampler behind search, release times and promises."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.assembly.problem import Distribution, Mode, Problem
from solvers.assembly.schedule import modes

#: An operation that has outlasted all but this share of its distribution has refuted its estimate...
REFUTED = 1e-3
#: ...and is taken to need, on average, this share of its time so far again, or one sd if that is more.
OVERRUN = 0.1
SHUFFLES = 32


class Sampler:
    """A Latin hypercube of luck, `[operation, sample]`, which schedules share so that they compare fairly."""

    def __init__(self, problem: Problem, samples: int, seed: int | np.random.SeedSequence) -> None:
        shop = problem.arrays
        self._problem = problem
        overrun = any(_has_overrun(problem, i) for i in np.flatnonzero(shop.running).tolist())
        self.samples = samples if overrun or shop.mode_sd.any() else 1
        rng = np.random.default_rng(seed)
        # Shuffling every row takes longer than simulating it. Rotations of a few shuffles are as good as independent.
        shuffles = min(len(problem.operations), max(SHUFFLES, -(-len(problem.operations) // self.samples)))
        rows = rng.permuted(np.tile(special.ndtri(_strata(self.samples)), (shuffles, 1)), axis=1)
        turn, row = np.divmod(np.arange(len(problem.operations)), max(1, shuffles))
        rotations = sliding_window_view(np.hstack((rows, rows)), self.samples, axis=1)
        self._scores = rotations[row, rng.permutation(self.samples)[(turn + 7 * row) % self.samples]]

    def durations(self, machine: Ints) -> Floats:
        """The working time that each operation still needs on the given machine."""
        problem, chosen = self._problem, modes(self._problem, machine)
        mean, sd = problem.arrays.mode_mean[chosen, None], problem.arrays.mode_sd[chosen, None]
        durations = _draw(problem.distribution, mean, sd, self._scores)
        for i in np.flatnonzero(problem.arrays.running).tolist():
            durations[i] = _remaining(problem, i, special.ndtr(-self._scores[i]))
        return durations


def mean_durations(problem: Problem, machine: Ints) -> Floats:
    means = problem.arrays.mode_mean[modes(problem, machine)]
    for i in np.flatnonzero(problem.arrays.running).tolist():
        operation = problem.operations[i]
        if operation.elapsed:
            means[i] = _mean_remaining(problem.distribution, *operation.modes[0][1:], operation.elapsed)
    return means


def remaining_work(distribution: Distribution, mode: Mode, elapsed: float) -> Mode:
    """Returns the mean and sd of the work that is left of `mode`, given that `elapsed` was not enough to finish it."""
    if not elapsed:
        return mode
    mean = _mean_remaining(distribution, mode.mean, mode.sd, elapsed)
    is_certain = not mode.sd and elapsed <= mode.mean
    sd = 0.0 if is_certain else float(_conditional(distribution, mode.mean, mode.sd, elapsed, _strata(64)).std())
    return Mode(mode.machine, mean, sd)


def sample_size(problem: Problem, cells: int, least: int, most: int) -> int:
    """As many samples as fill `cells` of `[operation, sample]`, in whole vector registers."""
    return int(np.clip(cells // max(1, len(problem.operations)) // 16 * 16, least, most))


def _strata(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def duration_at(distribution: Distribution, mean: Floats, sd: Floats, scores: Floats) -> Floats:
    """One duration for each mean, sd and standard normal score."""
    spread = np.divide(sd, mean, out=np.zeros_like(sd), where=mean > 0)
    if distribution == "normal":
        return np.maximum(0.0, mean * (1 + spread * scores))
    if distribution == "lognormal":
        sigma = np.sqrt(np.log1p(spread**2))
        return np.asarray(mean * np.exp(sigma * scores - sigma**2 / 2))
    variance = np.maximum(spread**2, 1e-12)
    return np.where(spread > 0, mean * variance * special.gammaincinv(1 / variance, special.ndtr(scores)), mean)


def _draw(distribution: Distribution, mean: Floats, sd: Floats, scores: Floats) -> Floats:
    """Turns rows of stratified standard normal scores into durations that have just the mean."""
    if distribution == "normal":
        return np.maximum(0.0, mean + np.where(mean > 0, sd, 0.0) * scores)
    spread = np.divide(sd, mean, out=np.zeros_like(sd), where=mean > 0)
    if distribution == "lognormal":
        shape: Floats = np.sqrt(np.log1p(spread**2)) * scores
        np.exp(shape, out=shape)
    else:
        shape = np.ones_like(scores)
        spread = np.round(spread.ravel(), 2)
        for value in np.unique(spread[spread > 0]):
            shape[spread == value] = np.interp(scores[spread == value], *_gamma_table(float(value)))
    # Strata leave out the far tail, which would shorten a skewed duration's mean.
    shape *= mean / np.maximum(shape.mean(axis=1, keepdims=True), np.finfo(float).tiny)
    return shape


@lru_cache(maxsize=1024)
def _gamma_table(spread: float) -> tuple[Floats, Floats]:
    """Gamma quantiles by normal score, since inverting the distribution for each draw takes too long."""
    scores = np.linspace(-5, 5, 201)
    return scores, special.gammaincinv(spread**-2, special.ndtr(scores))


def _has_overrun(problem: Problem, i: int) -> bool:
    operation = problem.operations[i]
    return (operation.elapsed or 0.0) > operation.modes[0].mean


def _remaining(problem: Problem, i: int, tail: Floats) -> Floats:
    operation = problem.operations[i]
    return _conditional(problem.distribution, *operation.modes[0][1:], operation.elapsed or 0.0, tail)


@lru_cache(maxsize=4096)
def _mean_remaining(distribution: Distribution, mean: float, sd: float, elapsed: float) -> float:
    # The conditional mean is never less than this, whatever the strata leave out.
    return max(mean - elapsed, float(_conditional(distribution, mean, sd, elapsed, _strata(512)).mean()))


def _conditional(distribution: Distribution, mean: float, sd: float, elapsed: float, tail: Floats) -> Floats:
    """The time left that is exceeded with chance `tail`, given that `elapsed` was not enough."""
    total: Floats
    if sd == 0 or mean == 0:
        survival, total = float(elapsed <= mean), np.full_like(tail, mean)
    elif distribution == "normal":
        survival = special.ndtr((mean - elapsed) / sd) if elapsed else 1.0
        total = mean - sd * special.ndtri(tail * survival)
    elif distribution == "lognormal":
        sigma = np.sqrt(np.log1p((sd / mean) ** 2))
        survival = special.ndtr(np.log(mean / elapsed) / sigma - sigma / 2) if elapsed else 1.0
        total = mean * np.exp(-sigma * special.ndtri(tail * survival) - sigma**2 / 2)
    else:
        shape, scale = (mean / sd) ** 2, sd**2 / mean
        survival = special.gammaincc(shape, elapsed / scale)
        total = scale * special.gammainccinv(shape, tail * survival)
    if survival < REFUTED:
        return np.asarray(-np.log(tail) * max(sd, OVERRUN * elapsed))
    return np.maximum(0.0, total - elapsed)
