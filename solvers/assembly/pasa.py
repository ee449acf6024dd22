"""Perturbation analysis and stochastic approximation (PASA): the release times for one sequence."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.cost import completions, gradient, lateness_slopes
from solvers.assembly.network import Network, Paths, blank_paths, network, release_bounds, simulate
from solvers.assembly.objective import FIRM_WEIGHT, Objective, Targets
from solvers.assembly.problem import Arrays
from solvers.assembly.sampler import mean_durations, sample_size
from solvers.assembly.schedule import Schedule
from solvers.budget import Meter
from solvers.compiled import kernel

#: Steps are averaged over a round, and only that average is judged.
ROUND = 25
#: The first and last step size, as a share of the order's mean operation.
FIRST_STEP, LAST_STEP = 0.08, 0.002
#: A round that gains less than this share of the cost has stalled.
STALLED = 2e-4
MOMENTUM, MEMORY = 0.8, 0.98
#: How fast a target's multiplier follows the share of samples that miss it.
DUAL_STEP = 0.1


class Iterate(NamedTuple):
    """Where the approximation stands. All but `multiplier` are indexed by operation."""

    release: Floats
    lower: Floats
    upper: Floats
    step: Floats
    momentum: Floats
    #: A running mean of the squared gradient, by which each step is scaled.
    variance: Floats
    #: For each target, what lateness beyond it is charged for now.
    multiplier: Floats


class Batch(NamedTuple):
    """The samples of one step, and room for what they give."""

    #: Each step reads every row from another column on, so no two steps see the same joint sample.
    durations: Floats
    paths: Paths
    pull: Floats


@kernel
def _charge_targets(targets: Targets, multiplier: Floats, complete: Floats, slopes: Floats) -> None:
    """Dual ascent: lateness beyond a target gets dearer while too many samples are late."""
    for t, o in enumerate(targets.order):
        allowed, late = 0.9 * (1 - targets.level[t]), 0
        for s in range(complete.shape[1]):
            late += complete[o, s] > targets.by[t]
        excess = min(late / complete.shape[1] / allowed - 1, 2.0)
        ceiling = targets.price[t] / max(allowed, late / complete.shape[1])
        multiplier[t] = min(max(multiplier[t] * np.exp(DUAL_STEP * excess), 1e-3 * ceiling), ceiling)
        charge = multiplier[t] * np.exp(excess)
        for s in range(complete.shape[1]):
            slopes[o, s] += charge if complete[o, s] > targets.by[t] else 0.0


@kernel
def step(shop: Arrays, net: Network, targets: Targets, batch: Batch, shift: Ints, at: Iterate, count: int) -> None:
    """Song, Hicks and Earl's (11), descending, with each release's step scaled as in Adam."""
    simulate(net, at.release, batch.durations, shift, batch.paths)
    complete = completions(shop, batch.paths.end)
    slopes = lateness_slopes(shop, complete)
    _charge_targets(targets, at.multiplier, complete, slopes)
    slope = gradient(shop, net, batch.paths, complete, slopes, batch.pull)
    filled = 1 - MEMORY**count
    for i in range(len(slope)):
        at.momentum[i] += (1 - MOMENTUM) * (slope[i] - at.momentum[i])
        at.variance[i] += (1 - MEMORY) * (slope[i] ** 2 - at.variance[i])
        if at.variance[i] > 1e-200:
            moved = at.release[i] - at.step[i] * at.momentum[i] / np.sqrt(at.variance[i] / filled)
            at.release[i] = min(max(moved, at.lower[i]), at.upper[i])


class Pasa:
    """Improves a schedule's releases a round at a time. `best` is never worse than the start."""

    def __init__(self, objective: Objective, schedule: Schedule, seed: int, batch: int | None = None) -> None:
        problem, pool = objective.problem, objective.sampler.samples
        shop, size = problem.arrays, len(problem.operations)
        self._objective, self._net = objective, network(problem, schedule)
        self._rng = np.random.default_rng(seed)
        batch = min(pool, batch or sample_size(problem, 2**15, 32, max(32, min(256, pool // 8))))
        durations = objective.durations(schedule.machine)
        durations = np.hstack((durations, durations[:, :batch]))
        self._batch = Batch(durations, blank_paths(size, batch), np.zeros((size, batch)))
        lower, upper = release_bounds(problem, schedule, self._net)
        upper = np.where(problem.waiting_pays, upper, lower)
        work = problem.by_order(mean_durations(problem, schedule.machine)) / np.bincount(shop.order)
        self._scale, self._step_size = work[shop.order], FIRST_STEP
        release = np.clip(schedule.release, lower, upper)
        steps, momentum, variance = np.zeros((3, size))
        self._at = Iterate(release, lower, upper, steps, momentum, variance, objective.targets.price / FIRM_WEIGHT)
        self._stride = int(np.clip(2**17 // (size * batch), 1, 5))  # steps between two looks at the budget
        self._steps, self._fixed = 0, objective.of_sequence(schedule, self._net)
        self.has_choices = bool((upper > lower).any())
        self.best = schedule if self.has_choices else schedule.released(release)
        self.value = self._latest = self._judge(self.best.release)

    @property
    def converged(self) -> bool:
        return self._step_size < LAST_STEP or self.value == 0 or not self.has_choices

    def take_steps(self, count: int) -> Floats:
        """Takes that many steps, and returns the sum of the releases that they reach."""
        problem, at = self._objective.problem, self._at
        at.step[:] = self._step_size * self._scale
        total = np.zeros_like(at.release)
        for shift in self._rng.integers(self._objective.sampler.samples, size=(count, len(total))):
            self._steps += 1
            step(problem.arrays, self._net, self._objective.targets, self._batch, shift, at, self._steps)
            total += at.release
        return total

    def improve(self, meter: Meter) -> None:
        """One round, or as much of one as the budget allows."""
        total, taken = np.zeros_like(self._scale), 0
        while taken < ROUND and (count := meter.grant(self._stride)):
            total += self.take_steps(count)
            taken += count
        if not taken:
            return
        average = np.clip(total / taken, self._at.lower, self._at.upper)
        value = self._judge(average)
        if value < self.value * (1 - 1e-9):
            self.best, self.value = self.best.released(average), value
        if value > self._latest * (1 - STALLED):
            self._step_size *= 0.6
        self._latest = value

    def _judge(self, release: Floats) -> float:
        at, paths = self._at, self._objective.paths(self._net, release)
        # A release that never binds has no gradient, so it is lifted to where it begins to (section 4).
        soonest = paths.start.min(axis=1)
        idle = soonest > release
        at.release[idle] = np.clip(np.maximum(at.release, soonest), at.lower, at.upper)[idle]
        return self._fixed + self._objective.of_paths(paths)
