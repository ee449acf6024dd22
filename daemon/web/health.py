"""Tracks whether the daemon is alive, and whether it can take events."""

import time

#: A loop that has not gone round for this many seconds is not alive.
LIVENESS_TIMEOUT = 120


class Health:
    """Holds the time of the loop's last heartbeat, and the obstacles to readiness. Any thread may use this."""

    def __init__(self) -> None:
        """Starts with the obstacles `starting` and `broker`."""
        #: Why the daemon is not ready, by the part at fault. Copy this before iterating over it.
        self.obstacles = {"starting": "Loading the store and the solvers", "broker": "Not connected yet"}
        self._last_heartbeat: float | None = None

    def set_obstacle(self, part: str, reason: str) -> bool:
        """Records why a part keeps the daemon from being ready. Returns whether that part was in order until now."""
        is_new = part not in self.obstacles
        self.obstacles[part] = reason
        return is_new

    def clear(self, part: str) -> bool:
        """Removes a part's obstacle. Returns whether it had one."""
        return self.obstacles.pop(part, None) is not None

    def heartbeat(self, min_interval: float = 0) -> bool:
        """Records that the loop is running, unless it did within `min_interval` seconds. Returns whether it has."""
        now = time.monotonic()
        if self._last_heartbeat is not None and now < self._last_heartbeat + min_interval:
            return False
        self._last_heartbeat = now
        return True

    @property
    def is_alive(self) -> bool:
        """Returns whether the last heartbeat is recent. Before the first one, while solvers compile, it is True."""
        return self._last_heartbeat is None or time.monotonic() < self._last_heartbeat + LIVENESS_TIMEOUT

    @property
    def is_ready(self) -> bool:
        """Returns whether the daemon is alive and has no obstacle."""
        return self.is_alive and not self.obstacles

    @property
    def summary(self) -> str:
        """Returns the reason of the oldest obstacle, or "Online" if there is none."""
        return next(iter(self.obstacles.copy().values()), "Online")
