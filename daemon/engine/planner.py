"""Decides when a shop's plan is repaired, when it is searched, and when it is settled."""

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
from daemon.engine.promises import CLOCK_SET_BACK_SECONDS
from daemon.engine.publisher import Publisher, error_alert
from daemon.shops.calendar import Calendars
from daemon.shops.protocol import DraftPlan, PlanningContext, SearchInterrupted, Shop, ShopSnapshot
from solvers import Budget

log = logging.getLogger(__name__)

# A polish is a brief search for events that overtook a full one, when the plan cannot wait for another.
# Its budget is small because it runs on the thread that takes events.
POLISH_SECONDS = 0.03
POLISH_ITERATIONS = 25
#: The alert about a plan that failed its check lists this many of the faults.
MAX_LISTED_FAULTS = 3


class Failure(NamedTuple):
    """The reason why a repair or search gave no plan, as the code and message of an alert."""

    code: str
    message: str


class CheckedDraft(NamedTuple):
    """A draft that has passed the independent plan check, with the snapshot of the shop that it was made for."""

    snapshot: ShopSnapshot
    draft: DraftPlan


@dataclass
class Search:
    """One search for a better plan for one snapshot of a shop."""

    snapshot: ShopSnapshot
    budget: Budget
    #: Another thread sets this to stop the search, when newer events have made it pointless.
    interrupted: bool = False
    #: It is None until the search has ended, and stays so if the search stops because it is interrupted.
    outcome: CheckedDraft | Failure | None = None

    def run(self) -> None:
        """Searches within the budget, checks the result, and sets `outcome`. Any thread may call this."""
        budget = replace(self.budget, interrupted=lambda: self.interrupted)
        with suppress(SearchInterrupted):
            self.outcome = _solve_and_check(self.snapshot, lambda: self.snapshot.improve(budget))


class Planner:
    """The planning cycle of one shop.

    Events make the plan `stale`. `repair` then makes it workable at once, and sets `wants_search` unless all went to
    plan. The caller gets a `search`, runs it on any thread, and hands it to `conclude`, which settles the plan.
    """

    def __init__(self, name: str, settings: ShopSettings, shop: Shop, journal: Journal, stored: StoredState) -> None:
        """Starts from the `stored` plans. A shop that has run before is stale, and is searched after its repair."""
        self._name = name
        self._settings = settings
        self._shop = shop
        self._calendars = Calendars(settings)
        self._publisher = Publisher(name, settings, journal, stored)
        #: The highest seq that has been applied.
        self._seq = stored.seq
        #: The events since the last settled plan, which may be the causes of what the next one changes.
        self._causes = [entry for entry in stored.applied if stored.settled is None or entry.seq > stored.settled.seq]
        #: The newest workable plan, published or not.
        self._latest: CheckedDraft | None = None
        #: The seconds by which reports have moved the plan since the last search began. It is infinite after a start,
        #: and after any event that is not routine.
        self._drift = math.inf
        #: Whether the plan in force has fallen behind the shop, and needs a repair.
        self.stale = stored.clock is not None
        #: Whether the caller should start a search, once the plan is not stale.
        self.wants_search = False

    @property
    def off_plan(self) -> bool:
        """Whether the shop has changed by more than `drift_tolerance` since the last search began."""
        return self._drift > self._settings.drift_tolerance

    @property
    def plan(self) -> Plan | None:
        """The plan in force, which is the last one published. It is None before the first."""
        return self._publisher.plan

    @property
    def settled(self) -> Plan | None:
        """The last settled plan, which says what is frozen. It is None before the first."""
        return self._publisher.settled

    def context(self, now: int) -> PlanningContext:
        """Returns what the shop needs, besides its own state, to plan from `now` with the newest workable plan."""
        publisher = self._publisher
        newest = self._latest.draft.plan if self._latest else publisher.plan
        frozen_until = self._calendars.after_work(self._settings.calendar, now, self._settings.frozen_window)
        return PlanningContext(
            now=now,
            seq=self._seq,
            frozen_until=frozen_until,
            start=_unless_from_future(newest, now),
            published=publisher.plan,
            settled=_unless_from_future(publisher.settled, now),
            promised=publisher.promises.promised_dates(self._causes),
            correction=publisher.record.correction,
            learned=self._shop.learn(now),
        )

    def observe(self, entry: Entry) -> None:
        """Takes note of an event that has been applied to the shop, which makes the plan stale."""
        self._seq = max(self._seq, entry.seq)
        self._causes.append(entry)
        if not entry.event.routine:
            self._drift = math.inf
        self.stale = True

    def repair(self, now: int) -> list[Message]:
        """Makes the plan workable after all events so far, and returns the messages that publish it.

        If those events went to plan and no promise has to be made, the plan is settled at once.
        """
        self.stale = False
        alerts, repaired = self._repair_from(self.context(now).start, now)
        if repaired is None:
            return alerts
        self._drift += repaired.draft.drift
        self.wants_search |= self.off_plan or self._publisher.promises.any_to_make(repaired.draft)
        return alerts + self._publish(repaired, "repair" if self.wants_search else "settled")

    def search(self) -> Search:
        """Returns a search from the repaired plan, for the caller to run. The drift counts anew from here."""
        assert self._latest and self.wants_search and not self.stale
        self._drift = 0.0
        return Search(self._latest.snapshot, self._budget(self._settings.solve_budget, math.inf))

    def conclude(self, search: Search, now: int, patient: bool) -> list[Message]:
        """Settles a search's result, carried over onto the events that came meanwhile, and returns the messages.

        If those events changed much, a `patient` planner publishes nothing and wants another search first. An impatient
        one polishes and settles the plan now and searches afterwards, so that a stream of events cannot starve it.
        """
        assert self._latest and not self.stale
        alerts, best = self._outcome_or(search.outcome, self._latest, now)
        was_overtaken = best.snapshot is not self._latest.snapshot
        if was_overtaken:
            repair_alerts, carried_over = self._repair_from(best.draft.plan, now)
            alerts += repair_alerts
            best = carried_over or self._latest
        self._latest = best
        self.wants_search = self.off_plan
        if self.wants_search and patient:
            return alerts

        # A promise is never made on a repair's few samples.
        if self.wants_search or (was_overtaken and self._publisher.promises.any_to_make(best.draft)):
            polish = Search(best.snapshot, self._budget(POLISH_SECONDS, POLISH_ITERATIONS))
            polish.run()
            polish_alerts, best = self._outcome_or(polish.outcome, best, now)
            alerts += polish_alerts
        messages = alerts + self._publish(best, "settled")
        if self.wants_search:
            # The next search needs a snapshot in which what has just been settled is frozen.
            repair_alerts, _ = self._repair_from(self._publisher.plan, now)
            messages += repair_alerts
        return messages

    def _budget(self, seconds: float, iterations: float) -> Budget:
        """Returns a budget in seconds or in iterations, whichever the shop is set to, and no larger than the shop's."""
        if self._settings.solve_iterations is None:
            return Budget(seconds=min(seconds, self._settings.solve_budget))
        return Budget(iterations=int(min(iterations, self._settings.solve_iterations)))

    def _repair_from(self, start: Plan | None, now: int) -> tuple[list[Message], CheckedDraft | None]:
        """Repairs `start` for the shop as it is now or, failing that, plans without any earlier plan.

        Returns an alert for each of the two tries that failed, and the result, which also becomes `_latest`.
        """
        warm_context = self.context(now)._replace(start=start)
        cold_context = warm_context._replace(start=None, settled=None)
        alerts: list[Message] = []
        for context in (warm_context, cold_context):
            try:
                snapshot = self._shop.snapshot(context)
                outcome = _solve_and_check(snapshot, snapshot.repair)
            except Exception as error:
                outcome = _log_solver_failure(error)
            if isinstance(outcome, CheckedDraft):
                self._latest = outcome
                return alerts, outcome
            alerts.append(error_alert(self._name, now, outcome.code, outcome.message))
        return alerts, None

    def _outcome_or(
        self, outcome: CheckedDraft | Failure | None, fallback: CheckedDraft, now: int
    ) -> tuple[list[Message], CheckedDraft]:
        """Returns an alert if a search failed, and its draft or, if it has none, the fallback."""
        if isinstance(outcome, Failure):
            return [error_alert(self._name, now, outcome.code, outcome.message)], fallback
        return [], outcome or fallback

    def _publish(self, checked: CheckedDraft, stage: Stage) -> list[Message]:
        learned = self._shop.learn(checked.draft.plan.as_of)
        messages = self._publisher.publish(checked.snapshot, checked.draft, stage, self._causes, learned)
        assert self._publisher.plan
        self._latest = CheckedDraft(checked.snapshot, checked.draft._replace(plan=self._publisher.plan))
        if stage == "settled":
            self._causes = []
        return messages


def _unless_from_future(plan: Plan | None, now: int) -> Plan | None:
    """Returns None for a plan from before the clock was set back, as it would hold all work until its own time."""
    return None if plan and plan.as_of > now + CLOCK_SET_BACK_SECONDS else plan


def _solve_and_check(snapshot: ShopSnapshot, solve: Callable[[], DraftPlan]) -> CheckedDraft | Failure:
    """Calls `solve` and checks its plan. Every exception but SearchInterrupted becomes a Failure."""
    try:
        draft = solve()
        faults = snapshot.faults(draft.plan)
    except SearchInterrupted:
        raise
    except Exception as error:
        return _log_solver_failure(error)
    if faults:
        listed = "; ".join(faults[:MAX_LISTED_FAULTS])
        return Failure("plan_check_failed", f"A plan failed its check and was not published: {listed}")
    return CheckedDraft(snapshot, draft)


def _log_solver_failure(error: Exception) -> Failure:
    log.exception("The solver raised")
    return Failure("solver_failed", f"The solver raised {error!r}; the last good plan stays in force")
