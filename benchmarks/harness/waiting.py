"""Waits for something that another process does."""

import socket
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def wait_until(condition: Callable[[], T | None], what: str, seconds: float = 60, interval: float = 0.01) -> T:
    """Calls `condition` every `interval` seconds until its result is true, and returns that result.

    Raises:
        AssertionError: The time ran out. The message names `what` was waited for.
    """
    deadline = time.monotonic() + seconds
    while True:
        result = condition()
        if result:
            return result
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(interval)


def listens(port: int) -> bool:
    """Says whether something accepts connections on that port of loopback."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
