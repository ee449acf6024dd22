"""Make-to-order flow shops, planned by the cycle."""

from daemon.shops.flow.shop import FlowShop

__all__ = ["FlowShop"]
