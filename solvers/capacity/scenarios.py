"""What a period may turn out to be: demand, supply, process times and the mix of options."""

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
SHORTEST = 0.1


class Scenarios(NamedTuple):
    weight: Floats
    #: `[scenario, activity]`
    limits: Floats
    #: `[scenario, entry of the network]`
    entries: Floats
    #: They are all that can happen, each with its own probability.
    is_whole: bool = False

    def part(self, which: slice) -> "Scenarios":
        return Scenarios(self.weight[which], self.limits[which], self.entries[which])


def mean_value(problem: Problem, network: Network) -> Scenarios:
    limits = _limits(problem)
    for tree in problem.trees:
        limits = limits * (np.array([leaf.probability for leaf in tree]) @ _factors(problem, tree))
    return Scenarios(np.ones(1), limits[None], network.entries[None])


def sample(problem: Problem, network: Network, count: int, rng: np.random.Generator, stratified: bool) -> Scenarios:
    """If only the trees are uncertain, and they have no more than `count` outcomes, these are taken as they are.

    A stratified sample is a Latin hypercube. It is the better one to plan on, but gives no confidence interval.
    """

    def uniform(width: int) -> Floats:
        if not stratified:
            return rng.random((count, width))
        strata = rng.permuted(np.tile(np.arange(count)[:, None], width), axis=0)
        return np.asarray((strata + rng.random((count, width))) / count)

    is_time = (network.row >= network.stocks) & (network.entries > 0)
    time_cv = np.array([own.time_cv for own in problem.workstations])[network.row[is_time] - network.stocks]
    limit_cv = np.array([activity.limit_cv for activity in problem.activities])
    chances = [np.array([leaf.probability for leaf in tree]) for tree in problem.trees]
    if not (time_cv.any() or limit_cv.any() or network.choosing) and math.prod(map(len, chances)) <= count:
        leaves = np.array(list(product(*(range(len(tree)) for tree in chances))), np.int64)
        weight = math.prod((own[leaves[:, t]] for t, own in enumerate(chances)), start=np.ones(len(leaves)))
        return Scenarios(weight, _at_leaves(problem, leaves), np.tile(network.entries, (len(leaves), 1)), True)
    leaves, draws = np.zeros((count, len(chances)), np.int64), uniform(len(chances))
    for t, own in enumerate(chances):
        leaves[:, t] = np.searchsorted(np.cumsum(own)[:-1], draws[:, t], side="right")
    spread = np.sqrt(np.log1p(limit_cv**2))
    limits = _at_leaves(problem, leaves) * np.exp(spread * special.ndtri(uniform(len(spread))) - spread**2 / 2)
    entries = np.tile(network.entries, (count, 1))
    entries[:, is_time] *= np.maximum(SHORTEST, 1 + time_cv * special.ndtri(uniform(len(time_cv))))
    shares = [rng.multinomial(units, np.divide(odds, sum(odds)), count) / units for odds, units in problem.choices]
    for choice, first in network.choosing:
        entries[:, first : first + shares[choice].shape[1]] += problem.choices[choice].probabilities - shares[choice]
    return Scenarios(np.full(count, 1 / count), limits, entries)


def _limits(problem: Problem) -> Floats:
    return np.array([activity.limit for activity in problem.activities], float)


def _factors(problem: Problem, tree: Sequence[Outcome]) -> Floats:
    """`[leaf, activity]`. What has no limit gets none."""
    factors = np.ones((len(tree), len(problem.activities)))
    for row, leaf in zip(factors, tree, strict=True):
        row[list(leaf.factors)] = list(leaf.factors.values())
    return np.where(np.isfinite(_limits(problem)), factors, 1.0)


def _at_leaves(problem: Problem, leaves: Ints) -> Floats:
    limits = np.tile(_limits(problem), (len(leaves), 1))
    for t, tree in enumerate(problem.trees):
        limits *= _factors(problem, tree)[leaves[:, t]]
    return limits
