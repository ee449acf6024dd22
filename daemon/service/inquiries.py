"""Answers requests one after another, on a thread of their own, so that they never hold up a plan."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from daemon.contract.faults import Rejection
from daemon.contract.topics import Message
from daemon.engine.inquiry import Inquiry

MOST_WAITING = 16


class Answered(NamedTuple):
    message: Message


class Inquiries:
    def __init__(self, tell: Callable[[Answered], None]) -> None:
        self._tell = tell
        self._pool = ThreadPoolExecutor(1, "inquiry")
        self._waiting: deque[Inquiry] = deque()

    def submit(self, inquiry: Inquiry) -> list[Message]:
        """Returns the refusal if too many wait."""
        if len(self._waiting) >= MOST_WAITING:
            return [inquiry.refuse(Rejection("busy", f"{MOST_WAITING} requests are waiting; ask again shortly"))]
        self._waiting.append(inquiry)
        self._pool.submit(lambda: self._tell(Answered(inquiry.answer())))
        return []

    def done(self) -> None:
        self._waiting.popleft()

    def close(self) -> None:
        for inquiry in self._waiting:
            inquiry.interrupted = True
        self._pool.shutdown(cancel_futures=True)
