"""Plans make-to-order flow shops by the cycle, with the solver in `solvers.flow`."""

from daemon.shops.flow.shop import FlowShop

__all__ = ["FlowShop"]
