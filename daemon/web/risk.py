"""Counts the promises that are at risk, so that the API and the metrics do it alike."""

from collections.abc import Iterable

from daemon.contract.messages import Promise
from daemon.contract.settings import ShopSettings


def count_at_risk(promises: Iterable[Promise], settings: ShopSettings) -> int:
    """Returns how many promises have a chance below the shop's threshold. Orders on hold do not count."""
    threshold = settings.at_risk_below
    return sum((promise.promise_probability or 0) < threshold for promise in promises if not promise.held)
