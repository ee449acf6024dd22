"""Fits a regression of expected profit on machine counts, which an enterprise can use without the chain's program."""

from concurrent.futures import Executor

import numpy as np

from solvers.arrays import Ints
from solvers.capacity.flows import flows
from solvers.capacity.network import Network
from solvers.capacity.result import Surrogate
from solvers.capacity.scenarios import Scenarios

#: This many plans are evaluated for each coefficient...
PLANS_PER_COEFFICIENT = 3
#: ...and at least this many in all.
MIN_PLANS = 30
#: Profits that differ by no more than this share are constant, and so are fitted perfectly.
CONSTANT_TOLERANCE = 1e-9


def fit_surrogate(
    network: Network,
    scenarios: Scenarios,
    machine_types: Ints,
    least: Ints,
    most: Ints,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Surrogate:
    """Evaluates random plans on the same scenarios, and returns the least-squares fit of their mean profits.

    `machine_types`, `least` and `most` are by workstation. Each count in that range is tried about equally often.
    """
    varies = least < most
    plan_count = max(MIN_PLANS, PLANS_PER_COEFFICIENT * (1 + varies.sum()))
    counts = rng.permuted(least + np.arange(plan_count)[:, None] % (most - least + 1), axis=0)
    plans = np.zeros((plan_count, network.machine_types))
    plans[:, machine_types] = counts
    profit = flows(network, scenarios, plans, executor).margin @ scenarios.weight - plans @ network.machine_cost

    design = np.c_[np.ones(plan_count), counts[:, varies]]
    pseudoinverse = np.linalg.pinv(design)
    fitted = pseudoinverse @ profit
    coefficients = np.zeros(len(machine_types))
    coefficients[varies] = fitted[1:]

    # A residual over 1 less its leverage is the error that a fit without that plan would make on it.
    leverage = np.einsum("ij,ji->i", design, pseudoinverse)
    squared_error = np.mean(((profit - design @ fitted) / (1 - leverage)) ** 2)
    profit_varies = np.ptp(profit) > CONSTANT_TOLERANCE * (1 + abs(profit[0]))
    r_squared = 1 - squared_error / profit.var() if profit_varies else 1.0
    return Surrogate(float(fitted[0]), coefficients, least, most, float(r_squared), float(np.sqrt(squared_error)))
