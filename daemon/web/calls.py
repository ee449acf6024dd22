"""What the server's thread asks of the daemon's loop, which alone touches the engine."""

from collections.abc import Callable, Mapping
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
    #: Those of a CloudEvent in binary mode, if it is one.
    attributes: Mapping[str, str] | None = None


class Look(NamedTuple):
    shop: str
    #: It must be quick, and change nothing.
    see: Callable[[ShopEngine], object]
    reply: Reply


class Reload(NamedTuple):
    """A request to read the config again."""

    reply: Reply


Call = Post | Look | Reload
