"""Runs searches and answers off the loop, and gives up on one that hangs."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from daemon.service.inbox import Ended, Job

Spawn = Callable[[Callable[[], None]], object]


def on_a_thread(work: Callable[[], None]) -> None:
    """Not a pool's, where a job that never ends would keep its place, and the process from exiting."""
    threading.Thread(target=work, name="worker", daemon=True).start()


class Workers:
    """Only the loop calls this."""

    def __init__(self, places: int, tell: Callable[[Ended], None], spawn: Spawn) -> None:
        self._places, self._tell, self._spawn = places, tell, spawn
        self._waiting: deque[tuple[Job, float]] = deque()
        #: By the job's identity, with its deadline.
        self._running: dict[int, tuple[Job, float]] = {}
        #: Those that were given up, and still run.
        self.stuck: dict[int, Job] = {}

    def submit(self, job: Job, patience: float) -> None:
        self._waiting.append((job, patience))
        self._fill()

    def overdue(self) -> list[Ended]:
        return [Ended(job, hung=True) for job, deadline in self._running.values() if time.monotonic() > deadline]

    def release(self, ended: Ended) -> bool:
        """Whether anybody still waits for this news."""
        key = id(ended.job)
        if not ended.hung:
            self.stuck.pop(key, None)
        if self._running.pop(key, None) is None:
            return False
        if ended.hung:
            ended.job.interrupted, self.stuck[key] = True, ended.job
        self._fill()
        return True

    def close(self) -> None:
        self._waiting.clear()
        for job, _ in self._running.values():
            job.interrupted = True

    def _fill(self) -> None:
        while self._waiting and len(self._running) < self._places:
            job, patience = self._waiting.popleft()
            self._running[id(job)] = job, time.monotonic() + patience
            self._spawn(partial(self._run, job))

    def _run(self, job: Job) -> None:
        try:
            job.run()
        finally:
            self._tell(Ended(job))
