"""When to repair, when to search, and when a plan is settled."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.contract.messages import Plan, Stage
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Message
from daemon.engine.journal import Journal, StoredState
from daemon.engine.promises import SET_BACK
from daemon.engine.publisher import Publisher, error_alert
from daemon.shops.calendar import Calendars
from daemon.shops.protocol import DraftPlan, PlanningContext, SearchInterrupted, Shop, ShopSnapshot
from solvers import Budget

log = logging.getLogger(__name__)

#: For events that overtook a search that cannot wait for another. It runs on the intake path.
POLISH_SECONDS, POLISH_ITERATIONS = 0.03, 25


class Failure(NamedTuple):
    code: str
    message: str


class Attempt(NamedTuple):
    snapshot: ShopSnapshot
    draft: DraftPlan


def _checked(snapshot: ShopSnapshot, make: Callable[[], DraftPlan]) -> Attempt | Failure:
    try:
        draft = make()
        faults = snapshot.faults(draft.plan)
    except SearchInterrupted:
        raise
    except Exception as error:
        return _raised(error)
    if faults:
        return Failure("plan_check_failed", f"A plan failed its check and was not published: {'; '.join(faults[:3])}")
    return Attempt(snapshot, draft)


def _raised(error: Exception) -> Failure:
    log.exception("The solver raised")
    return Failure("solver_failed", f"The solver raised {error!r}; the last good plan stays in force")


@dataclass
class Search:
    """One improvement of one situation. `run` may be called from any thread."""

    snapshot: ShopSnapshot
    budget: Budget
    #: Set from outside to abandon it, when news has made it pointless.
    interrupted: bool = False
    outcome: Attempt | Failure | None = None

    def run(self) -> None:
        budget = replace(self.budget, interrupted=lambda: self.interrupted)
        with suppress(SearchInterrupted):
            self.outcome = _checked(self.snapshot, lambda: self.snapshot.improve(budget))


class Planner:
    def __init__(self, name: str, settings: ShopSettings, shop: Shop, journal: Journal, memory: StoredState) -> None:
        self._name, self._settings, self._shop = name, settings, shop
        self._calendars = Calendars(settings)
        self._publisher = Publisher(name, settings, journal, memory)
        self._seq = memory.seq
        #: The events since the last settled plan.
        self._causes = [e for e in memory.applied if memory.settled is None or e.seq > memory.settled.seq]
        #: The newest workable plan, published or not.
        self._latest: Attempt | None = None
        #: How far the floor has left the plan since the last search began. Infinite after news, or a start.
        self._drift = math.inf
        #: Whether the plan in force has fallen behind the shop, and needs a repair.
        self.stale = memory.clock is not None
        self.wants_search = False

    @property
    def off_plan(self) -> bool:
        return self._drift > self._settings.drift_tolerance

    @property
    def plan(self) -> Plan | None:
        return self._publisher.plan

    @property
    def settled(self) -> Plan | None:
        return self._publisher.settled

    def context(self, now: int) -> PlanningContext:
        """For a plan that starts from the newest workable one."""
        publisher, window = self._publisher, self._settings.frozen_window
        until = self._calendars.after_work(self._settings.calendar, now, window)
        start = self._latest.draft.plan if self._latest else publisher.plan
        known = publisher.promises.dates(self._causes), publisher.record.correction, self._shop.learn(now)
        # After the clock has been set back, a plan would hold all work until its own time has come again.
        start, settled = (None if plan and plan.as_of > now + SET_BACK else plan for plan in (start, publisher.settled))
        return PlanningContext(now, self._seq, until, start, publisher.plan, settled, *known)

    def hear(self, entry: Entry) -> None:
        self._seq = max(self._seq, entry.seq)
        self._causes.append(entry)
        self._drift += 0 if entry.event.routine else math.inf
        self.stale = True

    def repair(self, now: int) -> list[Message]:
        """Takes in all that was heard. Where things went to plan, the plan is settled at once."""
        self.stale = False
        alerts, repaired = self._carry(self.context(now).start, now)
        if repaired is None:
            return alerts
        self._drift += repaired.draft.drift
        self.wants_search |= self.off_plan or self._publisher.promises.need_review(repaired.draft)
        return alerts + self._publish(repaired, "repair" if self.wants_search else "settled")

    def search(self) -> Search:
        assert self._latest and self.wants_search and not self.stale
        self._drift = 0.0
        return Search(self._latest.snapshot, self._budget(self._settings.solve_budget, math.inf))

    def conclude(self, search: Search, now: int, patient: bool) -> list[Message]:
        """Settles a search's result, carried over onto the events that came meanwhile.

        If those changed much, a `patient` planner wants another search first. An impatient one settles
        for a polish now and searches afterwards, so that a steady stream of events cannot starve it.
        """
        assert self._latest and not self.stale
        alerts, best = self._or_else(search.outcome, self._latest, now)
        if overtaken := best.snapshot is not self._latest.snapshot:
            more, carried = self._carry(best.draft.plan, now)
            alerts, best = alerts + more, carried or self._latest
        self._latest, self.wants_search = best, self.off_plan
        if self.wants_search and patient:
            return alerts
        # A promise is never made on a repair's few samples.
        if self.wants_search or (overtaken and self._publisher.promises.need_review(best.draft)):
            polish = Search(best.snapshot, self._budget(POLISH_SECONDS, POLISH_ITERATIONS))
            polish.run()
            more, best = self._or_else(polish.outcome, best, now)
            alerts += more
        messages = alerts + self._publish(best, "settled")
        if self.wants_search:
            # What has just been settled is frozen for the next search.
            messages += self._carry(self._publisher.plan, now)[0]
        return messages

    def _budget(self, seconds: float, iterations: float) -> Budget:
        if self._settings.solve_iterations is None:
            return Budget(seconds=min(seconds, self._settings.solve_budget))
        return Budget(iterations=int(min(iterations, self._settings.solve_iterations)))

    def _carry(self, start: Plan | None, now: int) -> tuple[list[Message], Attempt | None]:
        """Repairs `start` for the shop as it is now or, failing that, plans without it."""
        context = self.context(now)._replace(start=start)
        alerts: list[Message] = []
        for attempt in (context, context._replace(start=None, settled=None)):
            try:
                snapshot = self._shop.snapshot(attempt)
                outcome = _checked(snapshot, snapshot.repair)
            except Exception as error:
                outcome = _raised(error)
            if isinstance(outcome, Attempt):
                self._latest = outcome
                return alerts, outcome
            alerts.append(error_alert(self._name, now, *outcome))
        return alerts, None

    def _or_else(self, outcome: Attempt | Failure | None, fallback: Attempt, now: int) -> tuple[list[Message], Attempt]:
        if isinstance(outcome, Failure):
            return [error_alert(self._name, now, *outcome)], fallback
        return [], outcome or fallback

    def _publish(self, attempt: Attempt, stage: Stage) -> list[Message]:
        learned = self._shop.learn(attempt.draft.plan.as_of)
        messages = self._publisher.publish(*attempt, stage, self._causes, learned)
        assert self._publisher.plan
        self._latest = Attempt(attempt.snapshot, attempt.draft._replace(plan=self._publisher.plan))
        if stage == "settled":
            self._causes = []
        return messages
