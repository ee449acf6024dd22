"""Reads chances and quantiles from the sampled completion times of an order."""

import math

import numpy as np

from daemon.shops.order_status import OrderForecast


def chance(forecast: OrderForecast, by: int) -> float:
    """Returns the share of the samples in which the order is complete by that time, to four decimals."""
    in_time = np.searchsorted(forecast.completions, by, side="right")
    return round(float(in_time) / len(forecast.completions), 4)


def quantile(forecast: OrderForecast, level: float) -> int:
    """Returns the earliest time by which the order is complete in at least that share of the samples."""
    rank = math.ceil(level * len(forecast.completions))
    return int(forecast.completions[rank - 1])
