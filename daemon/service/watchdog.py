"""Ends a daemon that is no longer whole, so that its supervisor starts another."""

import faulthandler
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

#: The seconds for which the loop may stand still. A reload may have to compile a solver.
STALL = 300
#: A search that hangs cannot be ended, and may keep a core busy.
MOST_STUCK = 3
#: The wall clock has stepped if it has gained or lost this many seconds at once.
STEP = 30


class ComponentFailed(Exception):
    pass


class Watchdog:
    def __init__(self) -> None:
        self._needed: dict[str, Callable[[], bool]] = {}
        self._offset, self._checked = time.time() - time.monotonic(), -float("inf")

    def need(self, part: str, is_alive: Callable[[], bool]) -> None:
        self._needed[part] = is_alive

    def is_due(self, every: float) -> bool:
        return time.monotonic() >= self._checked + every

    def check(self, stuck: int) -> None:
        self._checked = time.monotonic()
        faults = [f"{part} has died" for part, is_alive in self._needed.items() if not is_alive()]
        if faults := faults + [f"{stuck} searches hang"] * (stuck > MOST_STUCK):
            raise ComponentFailed(f"{faults[0]}, so the daemon stops. What was acknowledged is safe; start it again")

    def clock_step(self) -> float:
        """In seconds since the last call, or 0."""
        before, self._offset = self._offset, time.time() - time.monotonic()
        return self._offset - before if abs(self._offset - before) > STEP else 0


class Supervisor:
    """Reports to systemd if that is listening. Either way, a loop that stands still prints its stack and exits."""

    def beat(self, status: str) -> None:
        faulthandler.dump_traceback_later(STALL, exit=True)  # needs no GIL, so it ends any hang
        self._notify("READY=1", "WATCHDOG=1", f"STATUS={' '.join(status.split())}")

    def _notify(self, *lines: str) -> None:
        if address := os.environ.get("NOTIFY_SOCKET"):
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto("\n".join(lines).encode(), "\0" + address[1:] if address[0] == "@" else address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        faulthandler.cancel_dump_traceback_later()
        self._notify("STOPPING=1")
