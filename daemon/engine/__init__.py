"""The engine turns events and the time into receipts, plans and promises. It does no I/O and reads no clock."""

from daemon.engine.engine import Engine, ShopEngine

__all__ = ["Engine", "ShopEngine"]
