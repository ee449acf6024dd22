"""Implements the kind of shop that has parallel mixed-model lines, which is planned one shift at a time."""

from daemon.shops.lines.shop import LinesShop

__all__ = ["LinesShop"]
