"""When each shop's search is started, interrupted and settled."""

import time
from typing import NamedTuple, cast

from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.planner import Failure, Search
from daemon.service.inbox import Ended
from daemon.service.workers import Workers


class _Running(NamedTuple):
    search: Search
    #: The engine that it was started for. Once that is replaced, its result is of no use.
    engine: ShopEngine


class Searches:
    """For one solve budget, news interrupts a search and a fresh one follows. After that it runs to its end."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self._running: dict[str, _Running] = {}
        self._patient_until: dict[str, float] = {}

    def attend(self, engine: ShopEngine) -> None:
        """Starts the search that the shop wants, or interrupts one that news has made pointless."""
        name, planner = engine.name, engine.planner
        if running := self._running.get(name):
            running.search.interrupted |= running.engine is not engine or (planner.off_plan and self._is_patient(name))
        elif planner.wants_search and not planner.stale:
            self._patient_until.setdefault(name, time.monotonic() + engine.settings.solve_budget)
            self._running[name] = _Running(search := planner.search(), engine)
            self.workers.submit(search, engine.settings.patience)

    def claim(self, ended: Ended) -> ShopEngine | None:
        """The engine whose search has ended, if that is news."""
        if not self.workers.release(ended):
            return None
        name = next(name for name, running in self._running.items() if running.search is ended.job)
        return self._running.pop(name).engine

    def conclude(self, engine: ShopEngine, ended: Ended) -> list[Message]:
        search = cast(Search, ended.job)
        if ended.hung:
            news = f"A search had not ended after {engine.settings.patience:g} s, so the repaired plan is settled"
            failure = Failure("solver_hung", f"{news}. If it was only slow, raise solve_timeout")
            search = Search(search.snapshot, search.budget, outcome=failure)
        patient = search.interrupted or self._is_patient(engine.name)
        messages = engine.conclude(search, patient)
        if not (patient and engine.planner.wants_search):
            del self._patient_until[engine.name]
        return messages

    def _is_patient(self, name: str) -> bool:
        return time.monotonic() < self._patient_until[name]
