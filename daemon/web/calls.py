"""Defines what the server's threads ask of the daemon's loop, which alone touches the engines."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from daemon.engine import ShopEngine

#: A function that takes the result of a call, or an HttpError. It may be called from any thread, and more than once.
Reply = Callable[[Any], None]


class HttpPost(NamedTuple):
    """A body with events or a request that was posted to a shop."""

    shop: str
    channel: Literal["events", "requests"]
    payload: bytes
    #: This is given the list of the events' receipts once they are committed, or the response to the request.
    reply: Reply
    #: The CloudEvents attributes, if the post is a CloudEvent in binary mode.
    attributes: Mapping[str, str] | None = None


class EngineQuery(NamedTuple):
    """A request to read something from a shop's engine that the store does not hold."""

    shop: str
    #: This runs on the loop's thread, so it must be quick, and it must change nothing.
    read: Callable[[ShopEngine], object]
    #: This is given what `read` returns.
    reply: Reply


class ReloadRequest(NamedTuple):
    """A request to read the config again."""

    reply: Reply


HttpCall = HttpPost | EngineQuery | ReloadRequest
