"""Keeps the state of assembly shops, which are job shops and engineer-to-order works, and plans them.

`shop` takes in the events, and `order_builder` works out each order from its own. `snapshot` makes the plans, and is
the place to start reading. An order's operation is called a step here, and a place where work is done a station.
"""

from daemon.shops.assembly.shop import AssemblyShop

__all__ = ["AssemblyShop"]
