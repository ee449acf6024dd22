"""Parallel mixed-model lines, planned a shift at a time."""

from daemon.shops.lines.shop import LinesShop

__all__ = ["LinesShop"]
