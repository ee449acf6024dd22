"""Whether the daemon is alive, and whether it can take events. Any thread may use this."""

import time

#: A loop that has not gone round for this many seconds is not healthy.
SILENCE = 120


class Health:
    def __init__(self) -> None:
        #: Why it is not ready, by the part at fault.
        self.obstacles = {"starting": "Loading the store and the solvers", "broker": "Not connected yet"}
        self._beaten: float | None = None

    def hinder(self, part: str, why: str) -> bool:
        """Returns whether that part was in order until now."""
        fresh, self.obstacles[part] = part not in self.obstacles, why
        return fresh

    def clear(self, part: str) -> bool:
        """Returns whether that part was at fault until now."""
        return self.obstacles.pop(part, None) is not None

    def beat(self, every: float = 0) -> bool:
        """Returns whether it was time for one."""
        due = self._beaten is None or time.monotonic() >= self._beaten + every
        self._beaten = time.monotonic() if due else self._beaten
        return due

    @property
    def is_alive(self) -> bool:
        return self._beaten is None or time.monotonic() < self._beaten + SILENCE

    @property
    def is_ready(self) -> bool:
        return self.is_alive and not self.obstacles

    @property
    def summary(self) -> str:
        return next(iter(self.obstacles.copy().values()), "Online")
