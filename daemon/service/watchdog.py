"""Ends a daemon that has lost a thread or stands still, so that its supervisor starts another."""

import faulthandler
import math
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

#: The loop may stand still for this many seconds. It is long because a reload may have to compile a solver.
STALL_TIMEOUT = 300
#: The daemon stops once more tasks than this hang. A search that hangs cannot be ended, and may keep a core busy.
MAX_STUCK_TASKS = 3
#: The wall clock has stepped if it has gained or lost more than this many seconds at once.
MIN_CLOCK_STEP = 30


class ComponentFailed(Exception):
    """The daemon cannot go on, because a thread or process that it needs has died or too many searches hang."""


class Watchdog:
    """Checks that the daemon's threads and processes are alive, and notices when the wall clock steps."""

    def __init__(self) -> None:
        """Starts with nothing to watch, and with a check due at once."""
        self._components: dict[str, Callable[[], bool]] = {}
        self._clock_offset = _clock_offset()
        self._checked_at = -math.inf

    def watch(self, component: str, is_alive: Callable[[], bool]) -> None:
        """Adds a component that the daemon cannot do without. Its name begins the error message if it dies."""
        self._components[component] = is_alive

    def is_due(self, interval: float) -> bool:
        """Returns whether `interval` seconds have passed since the last check."""
        return time.monotonic() >= self._checked_at + interval

    def check(self, stuck_tasks: int) -> None:
        """Raises ComponentFailed if a component has died, or if `stuck_tasks` is too many."""
        self._checked_at = time.monotonic()
        faults = [f"{component} has died" for component, is_alive in self._components.items() if not is_alive()]
        if stuck_tasks > MAX_STUCK_TASKS:
            faults.append(f"{stuck_tasks} searches hang")
        if faults:
            raise ComponentFailed(f"{faults[0]}, so the daemon stops. What was acknowledged is safe; start it again")

    def clock_step(self) -> float:
        """Returns the seconds by which the wall clock has stepped ahead since the last call, or 0 if it has not.

        A step back is negative.
        """
        offset = _clock_offset()
        step = offset - self._clock_offset
        self._clock_offset = offset
        return step if abs(step) > MIN_CLOCK_STEP else 0


class Supervisor:
    """A context manager that reports to systemd, if that is listening.

    With or without systemd, a process whose heartbeats stop for `STALL_TIMEOUT` seconds prints its stacks and exits.
    """

    def heartbeat(self, status: str) -> None:
        """Restarts the stall timer, and tells systemd that the daemon is alive and what its status line is."""
        faulthandler.dump_traceback_later(STALL_TIMEOUT, exit=True)  # needs no GIL, so it ends any hang
        one_line = " ".join(status.split())
        self._notify_systemd("READY=1", "WATCHDOG=1", f"STATUS={one_line}")

    def _notify_systemd(self, *lines: str) -> None:
        address = os.environ.get("NOTIFY_SOCKET")
        if not address:
            return
        if address.startswith("@"):  # a socket in Linux's abstract namespace
            address = "\0" + address[1:]
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto("\n".join(lines).encode(), address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        faulthandler.cancel_dump_traceback_later()
        self._notify_systemd("STOPPING=1")


def _clock_offset() -> float:
    """Returns the seconds by which the wall clock is ahead of the monotonic clock."""
    return time.time() - time.monotonic()
