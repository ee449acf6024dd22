"""Runs each shop's search off the intake path."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.planner import Search


class Finished(NamedTuple):
    shop: str


class Searches:
    """For one solve budget, news interrupts a search and a fresh one follows. After that it runs to its end."""

    def __init__(self, tell: Callable[[Finished], None]) -> None:
        self._tell = tell
        self._pool = ThreadPoolExecutor(os.cpu_count(), "search")
        self._running: dict[str, Search] = {}
        self._patient_until: dict[str, float] = {}

    def attend(self, engine: ShopEngine) -> None:
        """Starts the search that the shop wants, or interrupts one that news has made pointless."""
        name, planner = engine.name, engine.planner
        if name in self._running:
            self._running[name].interrupted |= planner.off_plan and self._is_patient(name)
        elif planner.wants_search and not planner.stale:
            self._patient_until.setdefault(name, time.monotonic() + engine.settings.solve_budget)
            self._running[name] = planner.search()
            self._pool.submit(self._running[name].run).add_done_callback(lambda _: self._tell(Finished(name)))

    def conclude(self, engine: ShopEngine) -> list[Message]:
        search = self._running.pop(engine.name)
        patient = search.interrupted or self._is_patient(engine.name)
        messages = engine.conclude(search, patient)
        if not (patient and engine.planner.wants_search):
            del self._patient_until[engine.name]
        return messages

    def _is_patient(self, name: str) -> bool:
        return time.monotonic() < self._patient_until[name]

    def close(self) -> None:
        for search in self._running.values():
            search.interrupted = True
        self._pool.shutdown(cancel_futures=True)
