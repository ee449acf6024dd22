"""Events and a time go in, messages come out. The engine does no I/O and reads no clock."""

from daemon.engine.engine import Engine, ShopEngine

__all__ = ["Engine", "ShopEngine"]
