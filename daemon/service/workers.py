"""Runs searches and requests on worker threads, and gives up on one that hangs."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from daemon.service.inbox import BackgroundTask, TaskEnded

#: A function that arranges for its argument to be called off the loop. Tests pass one that starts no thread.
Spawn = Callable[[Callable[[], None]], object]


def spawn_thread(work: Callable[[], None]) -> None:
    """Calls `work` on a new daemon thread.

    A pool would not do: a task that never ends would keep its place there, and keep the process from exiting.
    """
    threading.Thread(target=work, name="worker", daemon=True).start()


class _RunningTask(NamedTuple):
    task: BackgroundTask
    #: When the task counts as hung, on the monotonic clock.
    deadline: float


class Workers:
    """Runs a limited number of background tasks at a time, in the order of submission. Only the loop calls this."""

    def __init__(self, max_running: int, notify: Callable[[TaskEnded], None], spawn: Spawn) -> None:
        """Takes the function `notify`, which is called on a task's own thread when the task returns or raises."""
        self._max_running = max_running
        self._notify = notify
        self._spawn = spawn
        #: The tasks that have not started, each with its timeout.
        self._waiting: deque[tuple[BackgroundTask, float]] = deque()
        #: The tasks that hold a place, by their `id`.
        self._running: dict[int, _RunningTask] = {}
        #: The tasks that were given up as hung and have not returned since, by their `id`.
        self.stuck: dict[int, BackgroundTask] = {}

    def submit(self, task: BackgroundTask, timeout: float) -> None:
        """Starts a task as soon as a place is free. It counts as hung `timeout` seconds after it has started."""
        self._waiting.append((task, timeout))
        self._start_waiting()

    def overdue(self) -> list[TaskEnded]:
        """Returns a notice for each task that is past its deadline and has not been released."""
        now = time.monotonic()
        return [TaskEnded(running.task, hung=True) for running in self._running.values() if now > running.deadline]

    def release(self, ended: TaskEnded) -> bool:
        """Frees the place of a task that has returned or hangs, and interrupts one that hangs.

        Returns False if the task was released before, so that the caller deals with each task once.
        """
        key = id(ended.task)
        if not ended.hung:
            self.stuck.pop(key, None)
        if self._running.pop(key, None) is None:
            return False
        if ended.hung:
            ended.task.interrupted = True
            self.stuck[key] = ended.task
        self._start_waiting()
        return True

    def close(self) -> None:
        """Drops the waiting tasks and interrupts the running ones, without waiting for them to end."""
        self._waiting.clear()
        for running in self._running.values():
            running.task.interrupted = True

    def _start_waiting(self) -> None:
        while self._waiting and len(self._running) < self._max_running:
            task, timeout = self._waiting.popleft()
            self._running[id(task)] = _RunningTask(task, deadline=time.monotonic() + timeout)
            self._spawn(partial(self._run, task))

    def _run(self, task: BackgroundTask) -> None:
        try:
            task.run()
        finally:
            self._notify(TaskEnded(task))
