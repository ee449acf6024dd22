"""Defines what the search minimises: the expected cost, and penalties for what a planner dislikes besides.

The penalties are for missed targets, for late pins, for changeovers and for moving work that the floor knows.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import EPSILON
from solvers.assembly.change import Baseline, empty_baseline, moved_operations
from solvers.assembly.cost import Cost, cost_of
from solvers.assembly.data import ShopData
from solvers.assembly.fixed_work import pin_delays
from solvers.assembly.graph import Graph, Paths, blank_paths, build_graph, sample_paths
from solvers.assembly.parameters import DEFAULTS, Parameters, PenaltyParameters
from solvers.assembly.rates import late_pin_rates, order_rates
from solvers.assembly.sampler import Sampler
from solvers.assembly.solution import Solution

#: A target counts as broken if it is met less often than this, and also by this margin less often than its level asks.
BROKEN_BELOW = 0.5
BROKEN_MARGIN = 0.1


class PricedTargets(NamedTuple):
    """Holds the problem's targets, and one for each last operation that has a service level, with their penalties."""

    order: Ints
    by: Floats
    #: The level that was asked for, and a margin so that it still shows on fresh samples.
    level: Floats
    #: The penalty for each time unit by which the order's quantile at that level lies after `by`.
    rate: Floats
    #: The penalty that is charged once if the target is broken.
    broken_penalty: Floats


class Objective:
    """Judges solutions on one set of samples. Calling it gives a solution's value, which is its cost and penalties.

    It reuses its arrays, so each thread needs a `fork` of its own.
    """

    def __init__(self, data: ShopData, samples: int, seed: int, parameters: Parameters = DEFAULTS) -> None:
        self.data = data
        self.parameters = parameters
        self.sampler = Sampler(data, samples, seed)
        penalties = parameters.penalties
        self.targets = _priced_targets(data, samples, penalties)
        #: For each operation, the penalty for each time unit that it starts after its pin.
        self.late_pin_rates = late_pin_rates(data, penalties)
        #: The penalty for each time unit of changeover.
        self.changeover_rate = (
            penalties.changeover_tie_break * float(order_rates(data).sum()) / max(1, data.order_count)
        )
        #: Each operation that is moved from the baseline costs `change_cost`.
        self.baseline = empty_baseline(data.operation_count)
        self.change_cost = 0.0
        self._paths = blank_paths(data.activity_count, self.sampler.samples)
        self._last_drawn: tuple[bytes, Floats] | None = None

    def charge_for_change(self, baseline: Baseline, change_cost: float) -> None:
        """Makes each operation that a solution moves from the baseline cost that much."""
        self.baseline = baseline
        self.change_cost = change_cost

    def fork(self) -> Self:
        """Returns the same objective for use on another thread."""
        other = copy(self)
        other._paths = blank_paths(*self._paths.start.shape)
        return other

    def __call__(self, solution: Solution) -> float:
        """Returns the value of a solution whose machines keep to its sequence."""
        graph = build_graph(self.data, solution)
        return self.of_sequence(solution, graph) + self.of_paths(self.paths(solution, graph))

    def cost(self, solution: Solution) -> Cost:
        """Returns the solution's cost alone, without any penalty."""
        return cost_of(self.data, self.paths(solution, build_graph(self.data, solution)))

    def of_sequence(self, solution: Solution, graph: Graph) -> float:
        """Returns the penalties that no release can change: for pins that cannot be held, changeovers and change."""
        missed_pin_rate = self.parameters.penalties.missed_pin * self.late_pin_rates.max(initial=0.0)
        value = missed_pin_rate * pin_delays(self.data, solution, graph) + self.changeover_rate * graph.changeover.sum()
        if self.change_cost:
            machine = self.data.modes.machine[solution.mode]
            value += self.change_cost * moved_operations(self.data, solution.sequence, machine, self.baseline).sum()
        return float(value)

    def of_paths(self, paths: Paths) -> float:
        """Returns the rest of the value: the cost of those paths, and the penalties for targets and late pins."""
        data = self.data
        penalties = self._target_penalties(paths.end[data.order_ends]).sum()
        if len(pinned := data.operations.pinned.nonzero()[0]):
            delays = paths.start[pinned].mean(axis=1) - data.operations.not_before[pinned]
            penalties += self.late_pin_rates[pinned] @ delays
        return cost_of(data, paths).expected + float(penalties)

    def paths(self, solution: Solution, graph: Graph) -> Paths:
        """Returns what happens to the solution, whose graph that is, in each sample. The next call overwrites it."""
        return sample_paths(graph, solution.release, self.durations(solution.mode), self._paths)

    def durations(self, mode: Ints) -> Floats:
        """Returns the sampled durations in those modes.

        Drawing them takes longer than timing them, and solutions in a row mostly have the same, so the last are kept.
        """
        moments = self.data.modes.mean[mode].tobytes() + self.data.modes.sd[mode].tobytes()
        if self._last_drawn is None or moments != self._last_drawn[0]:
            self._last_drawn = moments, self.sampler.durations(mode)
        return self._last_drawn[1]

    def lateness(self, solution: Solution) -> Floats:
        """Returns what each order pays for being late and for missing its targets."""
        orders = self.data.orders
        completions = self.paths(solution, build_graph(self.data, solution)).end[self.data.order_ends]
        paid = orders.tardiness_cost * np.maximum(0.0, completions - orders.due[:, None]).mean(axis=1)
        np.add.at(paid, self.targets.order, self._target_penalties(completions))
        return np.asarray(paid)

    def shortfalls(self, completions: Floats) -> Floats:
        """Returns how much sooner each target's order would have to be complete. It is negative if there is slack."""
        ranked = np.sort(completions[self.targets.order], axis=1)
        rank = quantile_rank(self.targets.level, completions.shape[1])
        return np.asarray(ranked[np.arange(len(rank)), rank] - self.targets.by)

    def _target_penalties(self, completions: Floats) -> Floats:
        targets = self.targets
        if not len(targets.order):
            return np.zeros(0)
        share_met = (completions[targets.order] <= targets.by[:, None] + EPSILON).mean(axis=1)
        is_broken = share_met < np.minimum(BROKEN_BELOW, targets.level - BROKEN_MARGIN)
        shortfall = np.maximum(0.0, self.shortfalls(completions))
        return np.asarray(targets.rate * shortfall + targets.broken_penalty * is_broken)


def with_margin(level: Floats, samples: int) -> Floats:
    """Raises each level so that a solution which meets it on that many samples will meet the original on fresh ones.

    The margin is two standard errors of the difference between two such estimates, and at most half the way to 1.
    """
    error = np.sqrt(2 * level * (1 - level) / samples)
    return np.asarray(level + np.minimum(2 * error, (1 - level) / 2))


def quantile_rank(level: Floats, samples: int) -> Ints:
    """Returns where the quantile at each level stands among that many sorted samples."""
    return np.ceil(level * samples).astype(np.int64) - 1


def _priced_targets(data: ShopData, samples: int, penalties: PenaltyParameters) -> PricedTargets:
    # A service level on an order's last operation is a firm target for its due date.
    implied = np.flatnonzero((data.operations.service_level > 0) & data.is_last)
    order = np.concatenate((data.targets.order, data.operations.order[implied]))
    by = np.concatenate((data.targets.by, data.orders.due[data.operations.order[implied]]))
    level = np.concatenate((data.targets.level, data.operations.service_level[implied]))
    is_firm = np.concatenate((data.targets.firm, np.ones(len(implied), bool)))

    rates = order_rates(data)
    work_per_order = data.modes.mean[data.first_modes].sum() / max(1, data.order_count)
    return PricedTargets(
        order=order,
        by=by,
        level=with_margin(level, samples),
        rate=np.where(is_firm, penalties.firm_target, penalties.soft_target) * rates[order],
        broken_penalty=is_firm * float(penalties.broken_promise) * rates.max(initial=0.0) * work_per_order,
    )
