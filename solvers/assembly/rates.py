"""Gives the scale of a problem's costs, against which every penalty is set."""

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.data import ShopData
from solvers.assembly.parameters import PenaltyParameters


def order_rates(data: ShopData) -> Floats:
    """Returns the scale of each order's costs per time unit.

    A cheap order's promise is still a promise, so no rate is below the mean. If nothing costs anything, each is 1.
    """
    rates = _own_rates(data)
    return np.maximum(rates, rates.mean()) if rates.any() else np.ones_like(rates)


def late_pin_rates(data: ShopData, penalties: PenaltyParameters) -> Floats:
    """Returns what each time unit costs that an operation starts after `not_before`, which is 0 unless it is pinned."""
    dearest = _own_rates(data).max(initial=0.0) or 1.0
    return np.asarray(penalties.late_pin * dearest * data.operations.pinned)


def _own_rates(data: ShopData) -> Floats:
    rates = data.orders.earliness_cost + data.orders.tardiness_cost
    np.maximum.at(rates, data.operations.order, data.holding_cost)
    return rates
