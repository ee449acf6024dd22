"""Works off a scenario's orders as a policy says, and reports what happens."""

import heapq
import math
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple, Protocol

from daemon.shops import windows
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.routing import Step
from daemon.simulation.trials.scenario import Job, Scenario


class News(NamedTuple):
    type: str
    at: int
    #: An order and its operation; either is empty where it does not apply.
    key: Key = ("", "")
    machine: str | None = None


class Policy(Protocol):
    def __call__(self, plant: "Plant", news: list[News]) -> float:
        """Starts what it wants started, and returns when to ask it again if nothing happens."""


class Plant:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.now = scenario, scenario.jobs[0].came
        self.jobs = {job.terms.order: job for job in scenario.jobs}
        #: The operations that have not begun and whose inputs are done, with the moment that their material comes.
        self.ready: dict[Key, int] = {}
        self.began: dict[Key, int] = {}
        self.ended: dict[Key, int] = {}
        self.delivered: dict[str, int] = {}
        self._layout, stations = scenario.layout, len(scenario.layout.stations)
        #: By station: when its last work ends, and the family that is on it.
        self._free, self._mounted = [self.now] * stations, list[str | None]([None] * stations)
        self._agenda: list[tuple[int, int, News]] = []
        self._turn = count()
        self._expect(News("order.created", job.came, (name, "")) for name, job in self.jobs.items())
        for machine, start, end in scenario.breakdowns:
            self._expect([News("machine.down", start, machine=machine), News("machine.up", end, machine=machine)])

    def run(self, policy: Policy) -> None:
        wake = math.inf
        while len(self.delivered) < len(self.jobs):
            if not self._agenda and wake == math.inf:
                raise RuntimeError(f"{min(self.ready)} is never started")
            self.now, news = math.ceil(min(wake, self._agenda[0][0] if self._agenda else wake)), []
            while self._agenda and self._agenda[0][0] <= self.now:
                news.append(heapq.heappop(self._agenda)[2])
                self._happen(news[-1])
            wake = policy(self, news)

    def step(self, key: Key) -> Step:
        return self.jobs[key[0]].steps[key[1]]

    def free_at(self, station: int) -> int:
        """The first moment, from now, at which it can take work."""
        if self._layout.stations[station].machine and self._free[station] > self.now:
            return self._free[station]
        return self._next_open(station, self.now)

    def start(self, key: Key, station: int) -> None:
        """A changeover needs no part, so the machine has used its idle time for it."""
        assert self.ready.pop(key) <= self.now == self.free_at(station)
        machine, family, rows = (
            self._layout.stations[station].machine,
            self.step(key).family,
            self.scenario.windows[station],
        )
        began = self.now
        if machine in self._layout.setups and (
            setup := self._layout.setups[machine].between(self._mounted[station], family)
        ):
            began = self._next_open(
                station, max(began, math.ceil(windows.after_work(rows, self._free[station], setup)))
            )
        end = math.ceil(windows.after_work(rows, began, self.scenario.takes[key, station]))
        self.began[key], self._free[station], self._mounted[station] = began, end, family or self._mounted[station]
        self._expect([News("operation.started", began, key, machine), News("operation.completed", end, key, machine)])

    def costs(self) -> dict[str, float]:
        """As the plan's `cost` has them, for what really happened."""
        found = dict.fromkeys(("holding", "earliness", "tardiness"), 0.0)
        for name, (_, terms, steps) in self.jobs.items():
            used: dict[str, int] = {}
            for user in steps.values():
                used |= {part: max(used.get(part, 0), self.began[name, user.id]) for part in user.after}
            complete, (early, late) = self.delivered[name], self._layout.settings.order_costs(terms)
            found["holding"] += sum(
                s.holding_cost * (used.get(s.id, complete) - self.ended[name, s.id]) for s in steps.values()
            )
            found["earliness"] += early * max(0, terms.due - complete)
            found["tardiness"] += late * max(0, complete - terms.due)
        return found

    def _next_open(self, station: int, moment: int) -> int:
        edges = self.scenario.windows[station].ravel()
        k = int(edges.searchsorted(moment, "right"))
        return moment if k % 2 else math.ceil(edges[k])

    def _expect(self, news: Iterable[News]) -> None:
        for item in news:
            heapq.heappush(self._agenda, (item.at, next(self._turn), item))

    def _happen(self, news: News) -> None:
        if news.type == "operation.completed":
            self.ended[news.key] = news.at
        if news.type in ("order.created", "operation.completed"):
            name, job = news.key[0], self.jobs[news.key[0]]
            self._find_ready(job, news.key[1])
            if all((name, step) in self.ended for step in reversed(job.steps)):
                self.delivered[name] = news.at

    def _find_ready(self, job: Job, done: str) -> None:
        name = job.terms.order
        for step in job.steps.values():
            if (done in step.after or not done) and all((name, part) in self.ended for part in step.after):
                self.ready[name, step.id] = max(job.terms.not_before or 0, step.not_before)
