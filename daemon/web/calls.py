"""What the server's thread asks of the daemon's loop, which alone touches the engine."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from daemon.engine import ShopEngine

#: May be called from any thread, and more than once.
Reply = Callable[[Any], None]


class Post(NamedTuple):
    """Events get their receipts once they are committed, and a request its response."""

    shop: str
    channel: Literal["events", "requests"]
    payload: bytes
    reply: Reply


class Look(NamedTuple):
    shop: str
    #: It must be quick, and change nothing.
    see: Callable[[ShopEngine], object]
    reply: Reply
