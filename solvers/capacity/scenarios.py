"""Draws scenarios of what a period may turn out to be: its demand, supply, process times and mix of options."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.capacity.network import Network
from solvers.capacity.problem import Outcome, Problem

#: A process time is normal, as in the paper, but no shorter than this share of its mean.
MIN_TIME_FACTOR = 0.1


class Scenarios(NamedTuple):
    """Versions of the chain's linear program, each with its own limits and matrix values.

    Attributes:
        weight: By scenario: its probability.
        limits: `[scenario, activity]`: the most units.
        entries: `[scenario, entry]`: the values that replace `Network.entries`.
        is_exhaustive: True if they are all that can happen, so that a mean over them has no sampling error.
    """

    weight: Floats
    limits: Floats
    entries: Floats
    is_exhaustive: bool = False

    def part(self, which: slice) -> "Scenarios":
        """Returns some of the scenarios, with their weights unchanged."""
        return Scenarios(self.weight[which], self.limits[which], self.entries[which])


def mean_value(problem: Problem, network: Network) -> Scenarios:
    """Returns the one scenario in which every uncertain figure is at its mean."""
    limits = _stated_limits(problem)
    for tree in problem.trees:
        limits = limits * (_probabilities(tree) @ _leaf_factors(problem, tree))
    return Scenarios(np.ones(1), limits[None], network.entries[None])


def sample(problem: Problem, network: Network, count: int, rng: np.random.Generator, stratified: bool) -> Scenarios:
    """Returns `count` random scenarios, or all that there are if only the trees are uncertain and they are no more.

    A stratified sample is a Latin hypercube. It is the better one to plan on, but gives no confidence interval.
    """

    def uniform(width: int) -> Floats:
        """Returns `[scenario, width]` draws between 0 and 1."""
        if not stratified:
            return rng.random((count, width))
        strata = rng.permuted(np.tile(np.arange(count)[:, None], width), axis=0)
        return np.asarray((strata + rng.random((count, width))) / count)

    is_process_time = (network.row >= network.stocks) & (network.entries > 0)
    workstation_cv = np.array([workstation.time_cv for workstation in problem.workstations])
    time_cv = workstation_cv[network.row[is_process_time] - network.stocks]
    limit_cv = np.array([activity.limit_cv for activity in problem.activities])
    only_trees_vary = not (time_cv.any() or limit_cv.any() or network.choice_entries)
    if only_trees_vary and math.prod(map(len, problem.trees)) <= count:
        return _every_outcome(problem, network)

    leaves = np.zeros((count, len(problem.trees)), np.int64)
    draws = uniform(len(problem.trees))
    for t, tree in enumerate(problem.trees):
        leaves[:, t] = np.searchsorted(np.cumsum(_probabilities(tree))[:-1], draws[:, t], side="right")

    sigma = np.sqrt(np.log1p(limit_cv**2))
    lognormal_factors = np.exp(sigma * special.ndtri(uniform(len(sigma))) - sigma**2 / 2)  # their mean is 1
    limits = _limits_at(problem, leaves) * lognormal_factors

    entries = np.tile(network.entries, (count, 1))
    entries[:, is_process_time] *= np.maximum(MIN_TIME_FACTOR, 1 + time_cv * special.ndtri(uniform(len(time_cv))))
    _draw_option_shares(problem, network, entries, rng)
    return Scenarios(np.full(count, 1 / count), limits, entries)


def _every_outcome(problem: Problem, network: Network) -> Scenarios:
    """Returns a scenario for each combination of the trees' leaves."""
    leaves = np.array(list(product(*(range(len(tree)) for tree in problem.trees))), np.int64)
    weight = np.ones(len(leaves))
    for t, tree in enumerate(problem.trees):
        weight *= _probabilities(tree)[leaves[:, t]]
    entries = np.tile(network.entries, (len(leaves), 1))
    return Scenarios(weight, _limits_at(problem, leaves), entries, is_exhaustive=True)


def _draw_option_shares(problem: Problem, network: Network, entries: Floats, rng: np.random.Generator) -> None:
    """Replaces each option's probability in `entries` by the share of a period's units that happen to take it."""
    shares = []
    for choice in problem.choices:
        probabilities = np.divide(choice.probabilities, sum(choice.probabilities))
        shares.append(rng.multinomial(choice.units, probabilities, len(entries)) / choice.units)
    for index, first_entry in network.choice_entries:
        stated = problem.choices[index].probabilities
        entries[:, first_entry : first_entry + len(stated)] += stated - shares[index]


def _probabilities(tree: Sequence[Outcome]) -> Floats:
    return np.array([leaf.probability for leaf in tree])


def _stated_limits(problem: Problem) -> Floats:
    return np.array([activity.limit for activity in problem.activities], float)


def _leaf_factors(problem: Problem, tree: Sequence[Outcome]) -> Floats:
    """Returns what each limit is multiplied by, as `[leaf, activity]`. An unlimited activity stays unlimited."""
    factors = np.ones((len(tree), len(problem.activities)))
    for row, leaf in zip(factors, tree, strict=True):
        row[list(leaf.factors)] = list(leaf.factors.values())
    return np.where(np.isfinite(_stated_limits(problem)), factors, 1.0)


def _limits_at(problem: Problem, leaves: Ints) -> Floats:
    """Returns the limits as `[scenario, activity]`, given each scenario's leaf in each tree."""
    limits = np.tile(_stated_limits(problem), (len(leaves), 1))
    for t, tree in enumerate(problem.trees):
        limits *= _leaf_factors(problem, tree)[leaves[:, t]]
    return limits
