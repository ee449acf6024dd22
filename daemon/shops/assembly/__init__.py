"""Assembly shops: job shops and engineer-to-order."""

from daemon.shops.assembly.shop import AssemblyShop

__all__ = ["AssemblyShop"]
