"""Decides when each shop's search is started, interrupted and settled."""

import time
from typing import NamedTuple, cast

from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.planner import Failure, Search
from daemon.service.inbox import TaskEnded
from daemon.service.workers import Workers


class _RunningSearch(NamedTuple):
    search: Search
    #: The engine that the search was started for. Once that is replaced, the result is of no use.
    engine: ShopEngine


class SearchScheduler:
    """Keeps at most one search running for each shop.

    For one solve budget after a shop first wants a search, an event that departs from the plan interrupts the search,
    and a fresh one follows. After that the search runs to its end, so that a stream of events cannot put off a
    settled plan for ever.
    """

    def __init__(self, workers: Workers) -> None:
        """Takes the workers on which the searches run."""
        self.workers = workers
        self._running: dict[str, _RunningSearch] = {}
        #: Until when each shop's search may still be restarted, on the monotonic clock.
        self._restartable_until: dict[str, float] = {}

    def start_or_interrupt(self, engine: ShopEngine) -> None:
        """Starts the search that the shop wants, or interrupts a running one whose result would be out of date."""
        name = engine.name
        planner = engine.planner
        if running := self._running.get(name):
            if running.engine is not engine or (planner.off_plan and self._may_restart(name)):
                running.search.interrupted = True
        elif planner.wants_search and not planner.stale:
            self._restartable_until.setdefault(name, time.monotonic() + engine.settings.solve_budget)
            search = planner.search()
            self._running[name] = _RunningSearch(search, engine)
            self.workers.submit(search, engine.settings.hang_timeout)

    def release(self, ended: TaskEnded) -> ShopEngine | None:
        """Forgets a search that has ended, and returns the engine that it ran for.

        Returns None if the search was released before, as one that hung and has returned after all was.
        """
        if not self.workers.release(ended):
            return None
        name = next(name for name, running in self._running.items() if running.search is ended.task)
        return self._running.pop(name).engine

    def conclude(self, engine: ShopEngine, ended: TaskEnded) -> list[Message]:
        """Gives the engine the result of a released search, and returns what it publishes. A hang is a failure."""
        search = cast(Search, ended.task)
        if ended.hung:
            message = (
                f"A search had not ended after {engine.settings.hang_timeout:g} s, so the repaired plan is settled. "
                "If it was only slow, raise solve_timeout"
            )
            search = Search(search.snapshot, search.budget, outcome=Failure("solver_hung", message))
        may_restart = search.interrupted or self._may_restart(engine.name)
        messages = engine.conclude(search, may_restart)
        if not (may_restart and engine.planner.wants_search):
            del self._restartable_until[engine.name]
        return messages

    def _may_restart(self, name: str) -> bool:
        return time.monotonic() < self._restartable_until[name]
