"""A regression of expected profit on machine counts, which an enterprise can use without the chain's program."""

from concurrent.futures import Executor

import numpy as np

from solvers.arrays import Ints
from solvers.capacity.flows import flows
from solvers.capacity.network import Network
from solvers.capacity.result import Surrogate
from solvers.capacity.scenarios import Scenarios

#: Plans that are priced for each coefficient, and at least.
PLANS_EACH, FEWEST_PLANS = 3, 30


def fit(
    network: Network,
    scenarios: Scenarios,
    kinds: Ints,
    least: Ints,
    most: Ints,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Surrogate:
    """`kinds`, `least` and `most` are by workstation. All plans are priced on the same scenarios."""
    free = least < most
    size = max(FEWEST_PLANS, PLANS_EACH * (1 + free.sum()))
    counts = rng.permuted(least + np.arange(size)[:, None] % (most - least + 1), axis=0)
    plans = np.zeros((size, len(network.usable)))
    plans[:, kinds] = counts
    profit = flows(network, scenarios, plans, executor).margin @ scenarios.weight - plans @ network.machine_cost
    design = np.c_[np.ones(size), counts[:, free]]
    inverse = np.linalg.pinv(design)
    found, leverage = inverse @ profit, np.einsum("ij,ji->i", design, inverse)
    squared_error = np.mean(((profit - design @ found) / (1 - leverage)) ** 2)
    coefficients = np.zeros(len(kinds))
    coefficients[free] = found[1:]
    r_squared = 1 - squared_error / profit.var() if np.ptp(profit) > 1e-9 * (1 + abs(profit[0])) else 1.0
    return Surrogate(float(found[0]), coefficients, least, most, float(r_squared), float(np.sqrt(squared_error)))
