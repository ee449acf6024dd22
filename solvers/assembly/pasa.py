"""Finds the release times for one sequence, by perturbation analysis and stochastic approximation (PASA).

Each step times a small batch of samples, takes the gradient of their cost with respect to every release, and moves the
releases against it. Targets are met by dual ascent: lateness beyond a target gets dearer while too many samples
miss it.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.cost import delay_rates, fill_gradient, fill_lateness_slopes
from solvers.assembly.data import Orders
from solvers.assembly.fixed_work import release_bounds
from solvers.assembly.graph import Graph, Paths, blank_paths, build_graph, forward_pass
from solvers.assembly.objective import Objective, PricedTargets
from solvers.assembly.sample_sizes import PASA_STEP
from solvers.assembly.sampler import mean_durations
from solvers.assembly.solution import Solution
from solvers.budget import Meter
from solvers.compiled import inner, integer, private

#: A value is better than another only if it is below this share of it, so that rounding errors count as no gain.
BETTER = 1 - 1e-9
#: A step's batch is at most this share of the objective's samples, so that steps do not all see the same luck.
BATCHES_IN_POOL = 8
#: The budget is looked at after about this many cells of `[operation, sample]`, and at least every so many steps.
CELLS_BETWEEN_LOOKS = 2**17
STEPS_BETWEEN_LOOKS = 5
#: A target that is missed more often than allowed counts as missed at most this much more, as a share of that.
LARGEST_EXCESS = 2.0
#: A multiplier stays above this share of its ceiling, from where it can soon grow again.
LEAST_MULTIPLIER = 1e-3


class Iterate(NamedTuple):
    """Holds where the approximation stands. All but `multiplier` are indexed by operation."""

    release: Floats
    lower: Floats
    upper: Floats
    step_size: Floats
    #: Running means of the gradient and of its square. As in Adam, a step is the first over the root of the second.
    momentum: Floats
    variance: Floats
    #: For each target, what a time unit of lateness beyond it is charged at present.
    multiplier: Floats


class Batch(NamedTuple):
    """Holds the samples of a step, and room for what they give."""

    #: Each step reads every row from another column on, so no two steps see the same joint sample.
    durations: Floats
    paths: Paths
    #: The cost of completing each order later, as `[order, sample]`.
    slopes: Floats
    scratch: Floats
    gradient: Floats


class StepRule(NamedTuple):
    """Holds those fields of `PasaParameters` that the compiled step reads."""

    momentum: float
    variance_memory: float
    multiplier_step: float
    risk_share: float


@private
def _charge_targets(
    targets: PricedTargets, rule: StepRule, multiplier: Floats, completions: Floats, slopes: Floats
) -> None:
    """Moves each target's multiplier by how often the batch misses it, and adds it to the slopes of those samples."""
    samples = completions.shape[1]
    for t, order in enumerate(targets.order):
        misses = 0
        for s in range(samples):
            misses += completions[order, s] > targets.by[t]
        allowed_share = rule.risk_share * (1 - targets.level[t])
        excess = min(misses / samples / allowed_share - 1, LARGEST_EXCESS)
        # At the ceiling, the samples that miss the target pay together what the objective charges for it.
        ceiling = targets.rate[t] / max(allowed_share, misses / samples)
        grown = multiplier[t] * np.exp(rule.multiplier_step * excess)
        multiplier[t] = min(max(grown, LEAST_MULTIPLIER * ceiling), ceiling)
        charge = multiplier[t] * np.exp(excess)
        for s in range(samples):
            slopes[order, s] += charge if completions[order, s] > targets.by[t] else 0.0


@inner
def _step(
    graph: Graph,
    orders: Orders,
    targets: PricedTargets,
    rates: Floats,
    rule: StepRule,
    batch: Batch,
    first_column: Ints,
    iterate: Iterate,
    number: int,
) -> None:
    """Takes the step of that number, counted from 1 (Song, Hicks and Earl, eq. 11, scaled as in Adam)."""
    operation_count = len(iterate.release)
    forward_pass(graph, iterate.release, batch.durations, first_column, batch.paths, integer(0), len(graph.sequence))
    completions = batch.paths.end[operation_count : operation_count + len(orders.due)]
    fill_lateness_slopes(orders, completions, batch.slopes)
    _charge_targets(targets, rule, iterate.multiplier, completions, batch.slopes)
    fill_gradient(graph, batch.paths, rates, batch.slopes, batch.scratch, batch.gradient)

    weight_so_far = 1 - rule.variance_memory**number  # The running mean began at 0, which this makes up for.
    for i, slope in enumerate(batch.gradient):
        iterate.momentum[i] += (1 - rule.momentum) * (slope - iterate.momentum[i])
        iterate.variance[i] += (1 - rule.variance_memory) * (slope**2 - iterate.variance[i])
        if iterate.variance[i] > 1e-200:
            change = iterate.step_size[i] * iterate.momentum[i] / np.sqrt(iterate.variance[i] / weight_so_far)
            iterate.release[i] = min(max(iterate.release[i] - change, iterate.lower[i]), iterate.upper[i])


class Pasa:
    """Improves a solution's releases, a round of steps at a time.

    Attributes:
        best: The best solution so far, which is never worse than the one that it was given.
        value: The objective's value of that.
    """

    def __init__(self, objective: Objective, solution: Solution, seed: int, batch: int | None = None) -> None:
        """`batch` is the number of samples in a step, which by default suits the shop's size."""
        data = objective.data
        self._objective = objective
        self._parameters = objective.parameters.pasa
        self._rule = StepRule(*(float(getattr(self._parameters, name)) for name in StepRule._fields))
        self._graph = build_graph(data, solution)
        self._rates = delay_rates(data, objective.late_pin_rates)
        self._rng = np.random.default_rng(seed)
        self._batch = _batch(objective, solution, batch)
        self._steps_between_looks = int(
            np.clip(
                CELLS_BETWEEN_LOOKS // (data.operation_count * self._batch.scratch.shape[1]), 1, STEPS_BETWEEN_LOOKS
            )
        )

        lower, upper = release_bounds(data, solution, self._graph)
        upper = np.where(data.waiting_pays, upper, lower)
        self._iterate = Iterate(
            release=np.clip(solution.release, lower, upper),
            lower=lower,
            upper=upper,
            step_size=np.zeros_like(lower),
            momentum=np.zeros_like(lower),
            variance=np.zeros_like(lower),
            multiplier=objective.targets.rate / objective.parameters.penalties.firm_target,
        )
        order = data.operations.order
        #: Each release moves in units of the mean duration of its order's operations.
        self._time_scale = (data.sum_by_order(mean_durations(data, solution.mode)) / np.bincount(order))[order]
        self._step_size = self._parameters.first_step
        self._steps_taken = 0

        self._has_choices = bool((upper > lower).any())
        self._sequence_value = objective.of_sequence(solution, self._graph)
        self.best = solution if self._has_choices else solution.released(self._iterate.release)
        self.value = self._last_round_value = self._judge(self.best.release)

    @property
    def converged(self) -> bool:
        """Says whether further steps would gain nothing worth having."""
        return self._step_size < self._parameters.last_step or self.value == 0 or not self._has_choices

    def take_steps(self, count: int) -> Floats:
        """Takes that many steps, and returns the sum of the releases that they reach."""
        objective, iterate = self._objective, self._iterate
        iterate.step_size[:] = self._step_size * self._time_scale
        total = np.zeros_like(iterate.release)
        for first_column in self._rng.integers(objective.sampler.samples, size=(count, len(total))):
            self._steps_taken += 1
            _step(
                self._graph,
                objective.data.orders,
                objective.targets,
                self._rates,
                self._rule,
                self._batch,
                first_column,
                iterate,
                self._steps_taken,
            )
            total += iterate.release
        return total

    def improve(self, meter: Meter) -> None:
        """Takes one round of steps, or as much of one as the budget allows, and judges their average."""
        total = np.zeros_like(self._time_scale)
        taken = 0
        while taken < self._parameters.steps_per_round and (count := meter.grant(self._steps_between_looks)):
            total += self.take_steps(count)
            taken += count
        if not taken:
            return
        average = np.clip(total / taken, self._iterate.lower, self._iterate.upper)
        value = self._judge(average)
        if value < self.value * BETTER:
            self.best = self.best.released(average)
            self.value = value
        if value > self._last_round_value * (1 - self._parameters.least_gain):
            self._step_size *= self._parameters.step_decay
        self._last_round_value = value

    def _judge(self, release: Floats) -> float:
        """Returns the value of those releases on all the objective's samples.

        A release that binds in no sample has no gradient, so the iterate's is also lifted to where it begins to bind
        (Song, Hicks and Earl, section 4).
        """
        iterate = self._iterate
        paths = self._objective.paths(self.best.released(release), self._graph)
        soonest = paths.start[: len(release)].min(axis=1)
        never_binds = soonest > release
        lifted = np.clip(np.maximum(iterate.release, soonest), iterate.lower, iterate.upper)
        iterate.release[never_binds] = lifted[never_binds]
        return self._sequence_value + self._objective.of_paths(paths)


def _batch(objective: Objective, solution: Solution, size: int | None) -> Batch:
    data = objective.data
    pool = objective.sampler.samples
    most = int(np.clip(pool // BATCHES_IN_POOL, PASA_STEP.least, PASA_STEP.most))
    size = min(pool, size or PASA_STEP._replace(most=most).samples(data.operation_count))
    durations = objective.durations(solution.mode)
    return Batch(
        durations=np.hstack((durations, durations[:, :size])),  # A batch that begins near the end wraps around.
        paths=blank_paths(data.activity_count, size),
        slopes=np.zeros((data.order_count, size)),
        scratch=np.zeros((data.activity_count, size)),
        gradient=np.zeros(data.operation_count),
    )
