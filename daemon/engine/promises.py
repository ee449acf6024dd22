"""Makes promises, holds them, and moves one only when it must."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from daemon.contract.events import Entry, EventRetracted, subject_of
from daemon.contract.messages import Alert, Promise, Severity
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Address, Message
from daemon.contract.values import local
from daemon.engine.forecasts import chance, quantile
from daemon.engine.promise_payloads import (
    MATERIAL_SECONDS,
    closed_promise,
    differs_materially,
    forecast_differs,
    open_promise,
    stalled_promise,
)
from daemon.engine.reasons import Reason, cause_in_words, plan_alert
from daemon.shops.order_status import Closure, OrderForecast
from daemon.shops.protocol import DraftPlan, Explanation

#: A plan from more than this many seconds in the future was made before the clock was set back.
CLOCK_SET_BACK_SECONDS = 1800
#: Below this chance, a promise is more likely missed than kept.
EVEN_ODDS = 0.5


class PromiseKeeper:
    """The promises of one shop as they were last published, and the rules by which they are made and moved.

    Where a method takes `causes`, those are the events since the last settled plan.
    """

    def __init__(self, shop: str, settings: ShopSettings, published: Iterable[Promise], settled_at: int = 0) -> None:
        """Starts from the `published` promises. `settled_at` is the `as_of` of the last settled plan."""
        self._shop = shop
        self._settings = settings
        self._settled_at = settled_at
        self._published = {promise.order: promise for promise in published}
        #: The promised date of each order for which `promise_can_improve` has been raised. It comes once for a date.
        self._improvement_alerted = {
            order: promise.promised for order, promise in self._published.items() if promise.can_improve
        }

    def promised_dates(self, causes: Sequence[Entry] = ()) -> dict[str, int]:
        """Returns the date of each open promise, without those that were set by an event which `causes` retract."""
        retracted = _retracted_seqs(causes)
        return {
            promise.order: promise.promised
            for promise in self._published.values()
            if promise.status == "open" and promise.cause_seq not in retracted and promise.promised
        }

    def any_to_make(self, draft: DraftPlan) -> bool:
        """Says whether any order needs a first or a new promise, which only a searched plan may make."""
        return any(self._standing_date(order, draft) is None for order in draft.order_forecasts)

    def with_new_forecasts(self, draft: DraftPlan) -> list[Promise]:
        """Returns the open promises for a repaired plan, which shows their chances but makes and moves none."""
        promises = [
            self._open_promise(order, draft, date, Reason.of(self._published[order]))
            for order, date in self.promised_dates().items()
            if order in draft.order_forecasts
        ]
        return promises + [self._stalled_promise(order, draft) for order in draft.stalled if order in self._published]

    def erase(self, order: str) -> None:
        """Forgets what was promised for an order that counts as never sent. Its id may come again."""
        if order in self._published:
            blank = {"promised": None, "first_promised": None, "status": "open"}
            self._published[order] = self._published[order].model_copy(update=blank)

    def revive(self, order: str, closure: Closure, first_promised: int) -> None:
        """Restores the closed promise of a retired order that a retraction has brought back."""
        if order not in self._published:
            dates = {"promised": first_promised, "first_promised": first_promised}
            self._published[order] = closed_promise(order, closure, None).model_copy(update=dates)

    def settle(
        self, draft: DraftPlan, closed: Mapping[str, Closure], causes: Sequence[Entry]
    ) -> tuple[list[Promise], list[Message]]:
        """Keeps or makes a promise for each order of a settled plan, and closes those of the `closed` orders.

        Returns the open promises, and the messages to send: the promises that have changed, and then the alerts.
        """
        promises = []
        alerts: list[Alert] = []
        retracted = _retracted_seqs(causes)
        for order in draft.order_forecasts:
            promised = self._standing_date(order, draft)
            if promised and not self._rests_on_retracted(order, draft, retracted):
                promises.append(self._keep(order, draft, promised, causes, alerts))
            else:
                promises.append(self._make(order, draft, causes, alerts))
        promises += (self._stalled_promise(order, draft) for order in draft.stalled)
        alerts = [*self._reopening_alerts(promises, draft, causes), *alerts]
        self._settled_at = draft.plan.as_of

        closed_promises = [
            closed_promise(order, closure, self._published.get(order)) for order, closure in closed.items()
        ]
        messages = list(self._publish_changes(promises + closed_promises, draft.plan.as_of))
        messages += (Message(Address(self._shop, "alerts"), alert) for alert in alerts)
        return promises, messages

    def _standing_date(self, order: str, draft: DraftPlan) -> int | None:
        """Returns the promised date, or None if there is none yet, it is void, or it is too likely to be missed."""
        old = self._published.get(order)
        forecast = draft.order_forecasts[order]
        if old is None or old.promised is None or forecast.revised or forecast.renewed:
            return None
        if old.promised > (forecast.due or 0) and self._was_clock_set_back(draft):
            return None
        if chance(forecast, old.promised) < min(EVEN_ODDS, self._settings.promise_level):
            return None
        return old.promised

    def _rests_on_retracted(self, order: str, draft: DraftPlan, retracted: Collection[int]) -> bool:
        """Says whether a retracted event set a late promise, or was known when it was set and has held it back."""
        old = self._published[order]
        forecast = draft.order_forecasts[order]
        if not retracted or (old.promised or 0) <= (forecast.due or 0):
            return False
        gain = min(old.achievable or 0, old.promised or 0) - quantile(forecast, self._settings.promise_level)
        return old.cause_seq in retracted or (old.since_seq >= min(retracted) and gain >= MATERIAL_SECONDS)

    def _was_clock_set_back(self, draft: DraftPlan) -> bool:
        return self._settled_at > draft.plan.as_of + CLOCK_SET_BACK_SECONDS

    def _keep(
        self, order: str, draft: DraftPlan, promised: int, causes: Sequence[Entry], alerts: list[Alert]
    ) -> Promise:
        """Returns a promise that stands, and adds to `alerts`. If it is later than due, its reason follows the plan."""
        old = self._published[order]
        forecast = draft.order_forecasts[order]
        now = draft.plan.as_of
        reason = Reason.of(old)
        promise = self._open_promise(order, draft, promised, reason)
        alerts += self._delivery_moved_alerts(order, draft, causes)

        # A hold has wiped the account of where the time goes, so that has to be made again.
        accounts_for_time = reason.time_spent or (reason.cause and old.held)
        if accounts_for_time and forecast_differs(old, promise, now) and promised > (forecast.due or 0):
            explanation = draft.explain(order, causes)
            if promise.can_improve:
                explanation = explanation._replace(would_help=["renewing the promise"])
            reason = reason.with_time_spent(explanation, now, promise.achievable or 0, self._settings.timezone)
            promise = self._open_promise(order, draft, promised, reason)

        if promise.can_improve and self._improvement_alerted.get(order) != promised:
            self._improvement_alerted[order] = promised
            possible = max(promise.achievable or 0, forecast.due or 0)
            text = (
                f"{order} is promised for {self._local(promised)}, but could now be promised for "
                f"{self._local(possible)}; to do so, send promise.renewed"
            )
            alerts.append(plan_alert(draft, order, draft.explain(order, causes), "promise_can_improve", text, "info"))
        return promise

    def _delivery_moved_alerts(self, order: str, draft: DraftPlan, causes: Sequence[Entry]) -> Iterator[Alert]:
        """Yields an alert if the plan sets the order's delivery date, as a flow shop's does, and has moved it."""
        forecast = draft.order_forecasts[order]
        planned = int(forecast.forecast[0])
        if forecast.settled_delivery is None or forecast.settled_delivery == planned:
            return
        explanation = draft.explain(order, causes)
        text = (
            f"The delivery of {order} moved from {self._local(forecast.settled_delivery)} to {self._local(planned)}, "
            f"within its promise: {cause_in_words(explanation.event, self._settings.timezone)}"
        )
        yield plan_alert(draft, order, explanation, "delivery_moved", text, "info")

    def _make(self, order: str, draft: DraftPlan, causes: Sequence[Entry], alerts: list[Alert]) -> Promise:
        """Returns a new promise, and adds an alert if it has moved, and another if it newly misses the due date."""
        old = self._published.get(order)
        previous = old.promised if old else None
        due = draft.order_forecasts[order].due
        promised = self._date_to_promise(draft.order_forecasts[order])
        has_moved = bool(previous) and promised != previous
        is_late = due is not None and promised > due
        is_newly_late = is_late and (old is None or previous is None or old.due != due)
        if not has_moved and not is_newly_late:
            # The customer may have accepted a date that was late, which leaves nothing to explain.
            is_accepted = old is not None and old.due != due and promised == due
            return self._open_promise(order, draft, promised, Reason() if is_accepted else Reason.of(old))

        explanation, reason = self._explain_date(order, draft, causes, promised, previous)
        promise = self._open_promise(order, draft, promised, reason)
        if previous and has_moved:
            dates = f"from {self._local(previous)} to {self._local(promised)}"
            text = f"The promise for {order} moved {dates}: {promise.reason}"
            severity: Severity = "warning" if promised > max(due or 0, previous) else "info"
            alerts.append(plan_alert(draft, order, explanation, "promise_moved", text, severity))
        if is_newly_late and due:
            text = f"{order} is promised for {self._local(promised)}, not {self._local(due)}: {promise.reason}"
            alerts.append(plan_alert(draft, order, explanation, "due_date_missed", text, "warning"))
        return promise

    def _explain_date(
        self, order: str, draft: DraftPlan, causes: Sequence[Entry], promised: int, previous: int | None
    ) -> tuple[Explanation, Reason]:
        """Returns why a new promise differs from the `previous` one, or else why it is later than due."""
        forecast = draft.order_forecasts[order]
        due = forecast.due
        level = self._settings.promise_level
        zone = self._settings.timezone
        explanation = draft.explain(order, causes)

        note = ""
        uncorrected = quantile(forecast._replace(completions=forecast.forecast), level)
        if uncorrected <= (previous or due or 0) < promised:
            # It is only the correction from the shop's record that makes it later, so no machine is to blame.
            note = f"the plan has it done by {self._local(uncorrected)}, but the shop's record is of later deliveries"
            explanation = explanation._replace(machine=None, time_spent=(), would_help=())

        if previous and self._was_clock_set_back(draft):
            cause = "the clock was set back"
        else:
            cause = cause_in_words(explanation.event, zone)
        if not previous or promised == previous:
            cause = f"the due date could not be met at {level:.0%}: {cause}"
        cause_seq = explanation.event.seq if explanation.event else None
        reason = Reason(text=cause, cause=cause, cause_seq=cause_seq, since_seq=draft.plan.seq)

        # An order without a due date is late if its promise has moved back.
        expected_by = (previous or promised) if due is None else due
        if promised > expected_by:
            reason = reason.with_time_spent(explanation, draft.plan.as_of, promised, zone, note)
        return explanation, reason

    def _date_to_promise(self, forecast: OrderForecast) -> int:
        """Returns the due date if that can be met at the shop's level, and otherwise the earliest date that can."""
        level = self._settings.promise_level
        samples = len(forecast.completions)
        # A plan that aims at the due date must not lose it by seconds to the luck of the samples.
        aims_at_due_date = self._settings.keep_promises and samples > 1
        standard_error = math.sqrt(level * (1 - level) / samples) if aims_at_due_date else 0
        if forecast.due and chance(forecast, forecast.due) >= level - standard_error:
            return forecast.due
        return quantile(forecast, level)

    def _open_promise(self, order: str, draft: DraftPlan, promised: int, reason: Reason) -> Promise:
        return open_promise(order, draft, promised, reason, self._published.get(order), self._settings.promise_level)

    def _stalled_promise(self, order: str, draft: DraftPlan) -> Promise:
        return stalled_promise(order, draft.stalled[order], self._published.get(order))

    def _reopening_alerts(
        self, open_promises: Sequence[Promise], draft: DraftPlan, causes: Sequence[Entry]
    ) -> Iterator[Alert]:
        """Yields an alert for each open order that was last published as delivered or cancelled."""
        for promise in open_promises:
            order = promise.order
            old = self._published.get(order)
            if old is None or old.status == "open":
                continue
            about_order = (entry for entry in reversed(causes) if getattr(subject_of(entry), "order", None) == order)
            cause = next(about_order, None)
            text = f"{order} counted as {old.status}, and is open again"
            if cause:
                text += f": {cause_in_words(cause, self._settings.timezone)}"
            yield plan_alert(draft, order, Explanation(cause, None, ""), "order_reopened", text, "warning")

    def _publish_changes(self, promises: Sequence[Promise], now: int) -> Iterator[Message]:
        """Clears the topics of orders that are gone, and yields the promises that are new or have changed enough."""
        for order in sorted(self._published.keys() - {promise.order for promise in promises}):
            del self._published[order]
            self._improvement_alerted.pop(order, None)
            yield Message(Address(self._shop, "promises", order), None)
        for promise in promises:
            old = self._published.get(promise.order)
            if old is None or differs_materially(old, promise, now):
                self._published[promise.order] = promise
                yield Message(Address(self._shop, "promises", promise.order), promise)

    def _local(self, deadline: int) -> str:
        return local(deadline, self._settings.timezone, deadline=True)


def _retracted_seqs(causes: Sequence[Entry]) -> set[int]:
    """Returns the seqs of the events that any of those take back."""
    events = (entry.event for entry in causes)
    return {event.target.seq for event in events if isinstance(event, EventRetracted) and event.target}
