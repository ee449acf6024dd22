"""Makes promises, holds them, and moves one only when it must."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from daemon.contract.events import Entry, EventRetracted, subject_of
from daemon.contract.messages import Alert, Promise
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Address, Message
from daemon.contract.values import local
from daemon.engine.reasons import Reason, cause_in_words
from daemon.shops.protocol import Closure, DraftPlan, Explanation, OrderForecast

#: A promise is published again when a chance has changed by this much...
MATERIAL_CHANCE = 0.05
#: ...or a quantile by this share of the time left, and by a quarter of an hour.
MATERIAL_SHARE, MATERIAL_SECONDS = 0.05, 900
#: A promise that is later than due can improve if it could come forward by this share of the time left and by an hour,
#: or by an hour and to its due date.
IMPROVEMENT_SHARE, IMPROVEMENT_SECONDS = 0.2, 3600
#: A plan from further in the future than this was made before the clock was set back.
SET_BACK = 1800


def chance(order_forecast: OrderForecast, by: int) -> float:
    return round(
        float(np.searchsorted(order_forecast.completions, by, side="right")) / len(order_forecast.completions), 4
    )


def quantile(order_forecast: OrderForecast, level: float) -> int:
    return int(order_forecast.completions[math.ceil(level * len(order_forecast.completions)) - 1])


class Promises:
    """The promises of one shop, as they were last published."""

    def __init__(self, shop: str, settings: ShopSettings, published: Iterable[Promise], as_of: int = 0) -> None:
        self._shop, self._settings, self._as_of = shop, settings, as_of
        self._published = {promise.order: promise for promise in published}
        #: The promised date of each order for which `promise_can_improve` has been raised. It comes once for a date.
        self._improvable = {order: p.promised for order, p in self._published.items() if p.can_improve}

    def dates(self, causes: Sequence[Entry] = ()) -> dict[str, int]:
        """Returns the date of each open promise, without those that were set by an event which `causes` retract."""
        retracted = _retracted(causes)
        standing = (p for p in self._published.values() if p.status == "open" and p.cause_seq not in retracted)
        return {promise.order: promise.promised for promise in standing if promise.promised}

    def need_review(self, draft: DraftPlan) -> bool:
        """Says whether any order needs a first or a new promise, which only a searched plan may make."""
        return any(self._standing(order, draft) is None for order in draft.order_forecasts)

    def as_they_stand(self, draft: DraftPlan) -> list[Promise]:
        """For a repair, which shows the odds but makes and moves nothing."""
        known = (
            (self._published[order], date) for order, date in self.dates().items() if order in draft.order_forecasts
        )
        promises = [self._open(old.order, draft, date, Reason.of(old)) for old, date in known]
        return promises + [self._stalled(order, draft) for order in draft.stalled if order in self._published]

    def strike_out(self, order: str) -> None:
        """Forgets what was promised for an order that counts as never sent. Its id may come again."""
        if old := self._published.get(order):
            self._published[order] = old.model_copy(update={"promised": None, "first_promised": None, "status": "open"})

    def bring_back(self, order: str, closure: Closure, first_promised: int) -> None:
        """Takes up the promise of an order that had been forgotten."""
        if order not in self._published:
            dates = {"promised": first_promised, "first_promised": first_promised}
            self._published[order] = _closed(order, closure, None).model_copy(update=dates)

    def settle(
        self, draft: DraftPlan, closed: Mapping[str, Closure], causes: Sequence[Entry]
    ) -> tuple[list[Promise], list[Message]]:
        """Returns the open promises under a settled plan, and the messages about those that changed."""
        promises, alerts, retracted = [], list[Alert](), _retracted(causes)
        for order in draft.order_forecasts:
            promised = self._standing(order, draft)
            if promised and not self._rests_on(order, draft, retracted):
                promises.append(self._keep(order, draft, promised, causes, alerts))
            else:
                promises.append(self._make(order, draft, causes, alerts))
        promises += (self._stalled(order, draft) for order in draft.stalled)
        alerts = [*self._reopened(promises, draft, causes), *alerts]
        self._as_of = draft.plan.as_of
        done = [_closed(order, closure, self._published.get(order)) for order, closure in closed.items()]
        messages = (Message(Address(self._shop, "alerts"), alert) for alert in alerts)
        return promises, [*self._changes(promises + done, draft.plan.as_of), *messages]

    def _standing(self, order: str, draft: DraftPlan) -> int | None:
        """The promised date, unless there is none yet, or it is void, or it is more likely missed than kept."""
        old, order_forecast = self._published.get(order), draft.order_forecasts[order]
        if old is None or old.promised is None or order_forecast.revised or order_forecast.renewed:
            return None
        if old.promised > (order_forecast.due or 0) and self._set_back(draft):
            return None
        return old.promised if chance(order_forecast, old.promised) >= min(0.5, self._settings.promise_level) else None

    def _rests_on(self, order: str, draft: DraftPlan, retracted: Collection[int]) -> bool:
        """Says whether a retracted event set the promise, or was known when it was set and has been holding it back."""
        old, order_forecast = self._published[order], draft.order_forecasts[order]
        if not retracted or (old.promised or 0) <= (order_forecast.due or 0):
            return False
        gain = min(old.achievable or 0, old.promised or 0) - quantile(order_forecast, self._settings.promise_level)
        return old.cause_seq in retracted or (old.since_seq >= min(retracted) and gain >= MATERIAL_SECONDS)

    def _set_back(self, draft: DraftPlan) -> bool:
        return self._as_of > draft.plan.as_of + SET_BACK

    def _keep(
        self, order: str, draft: DraftPlan, promised: int, causes: Sequence[Entry], alerts: list[Alert]
    ) -> Promise:
        """Returns a promise that stands. If it is later than due, its reason follows the plan."""
        old, order_forecast, zone = self._published[order], draft.order_forecasts[order], self._settings.timezone
        promise = self._open(order, draft, promised, reason := Reason.of(old))
        was, planned = order_forecast.was_to_be, int(order_forecast.forecast[0])
        if was is not None and was != planned:
            why = draft.explain(order, causes)
            news = f"The delivery of {order} moved from {self._local(was)} to {self._local(planned)}"
            news += f", within its promise: {cause_in_words(why.event, zone)}"
            alerts.append(alert_for(draft, order, why, "delivery_moved", news, warning=False))
        if (reason.time_spent or (reason.cause and old.held)) and _forecast_differs(old, promise, draft.plan.as_of):
            why, achievable = draft.explain(order, causes), promise.achievable or 0
            why = why._replace(would_help=["renewing the promise"]) if promise.can_improve else why
            reason = reason.with_account(why, draft.plan.as_of, achievable, zone)
            promise = self._open(
                order, draft, promised, reason if promised > (order_forecast.due or 0) else Reason.of(old)
            )
        if promise.can_improve and self._improvable.get(order) != promised:
            self._improvable[order] = promised
            could = self._local(max(promise.achievable or 0, order_forecast.due or 0))
            news = f"{order} is promised for {self._local(promised)}, but could now be promised for {could}"
            news += "; to do so, send promise.renewed"
            alerts.append(alert_for(draft, order, draft.explain(order, causes), "promise_can_improve", news, False))
        return promise

    def _make(self, order: str, draft: DraftPlan, causes: Sequence[Entry], alerts: list[Alert]) -> Promise:
        """Returns a new promise, and adds the alerts that tell of it."""
        old, order_forecast, zone = self._published.get(order), draft.order_forecasts[order], self._settings.timezone
        was, due, level = old.promised if old else None, order_forecast.due, self._settings.promise_level
        promised = self._date_for(order_forecast)
        is_late = due is not None and promised > due
        newly_late = is_late and (old is None or was is None or old.due != due)
        if promised == (was or promised) and not newly_late:
            # The customer may have accepted a date that was late, which leaves nothing to explain.
            accepted = old is not None and old.due != due and promised == due
            return self._open(order, draft, promised, Reason() if accepted else Reason.of(old))
        why, note = draft.explain(order, causes), ""
        forecast = quantile(order_forecast._replace(completions=order_forecast.forecast), level)
        if forecast <= (was or due or 0) < promised:
            note = f"the plan has it done by {self._local(forecast)}, but the shop's record is of later deliveries"
            why = why._replace(machine=None, time_spent=(), would_help=())
        cause = "the clock was set back" if was and self._set_back(draft) else cause_in_words(why.event, zone)
        cause = f"the due date could not be met at {level:.0%}: {cause}" if promised == (was or promised) else cause
        reason = Reason(cause, cause, why.event.seq if why.event else None, draft.plan.seq)
        if is_late or (due is None and promised > (was or promised)):
            reason = reason.with_account(why, draft.plan.as_of, promised, zone, note)
        promise = self._open(order, draft, promised, reason)
        if was and promised != was:
            news = f"The promise for {order} moved from {self._local(was)} to {self._local(promised)}: {promise.reason}"
            alerts.append(alert_for(draft, order, why, "promise_moved", news, promised > max(due or 0, was)))
        if newly_late and due:
            news = f"{order} is promised for {self._local(promised)}, not {self._local(due)}: {promise.reason}"
            alerts.append(alert_for(draft, order, why, "due_date_missed", news, warning=True))
        return promise

    def _date_for(self, order_forecast: OrderForecast) -> int:
        level, samples = self._settings.promise_level, len(order_forecast.completions)
        # A plan that aims at the due date must not lose it by seconds to the luck of the samples.
        doubt = math.sqrt(level * (1 - level) / samples) if self._settings.keep_promises and samples > 1 else 0
        return (
            order_forecast.due
            if order_forecast.due and chance(order_forecast, order_forecast.due) >= level - doubt
            else quantile(order_forecast, level)
        )

    def _open(self, order: str, draft: DraftPlan, promised: int, reason: Reason) -> Promise:
        old, order_forecast = self._published.get(order), draft.order_forecasts[order]
        achievable = quantile(order_forecast, self._settings.promise_level)
        # Once it can improve, it takes a real setback to end that, so that the flag does not follow sampling noise.
        told = old is not None and old.can_improve and old.promised == promised
        wanted = max(IMPROVEMENT_SECONDS, IMPROVEMENT_SHARE * (promised - draft.plan.as_of)) / (2 if told else 1)
        is_late, due = order_forecast.due is not None and promised > order_forecast.due, order_forecast.due or 0
        can_improve = promised - max(achievable, due) >= wanted or achievable <= due < promised - IMPROVEMENT_SECONDS
        fields = {
            "promised": promised,
            "first_promised": (old and old.first_promised) or promised,
            "on_time_probability": order_forecast.due and chance(order_forecast, order_forecast.due),
            "promise_probability": chance(order_forecast, promised),
            "p50": quantile(order_forecast, 0.5),
            "p90": quantile(order_forecast, 0.9),
            "achievable": achievable,
            "can_improve": is_late and can_improve,
        }
        return _promise(order, "open", order_forecast.due, fields | reason.fields(order_forecast.assumed_repairs))

    def _stalled(self, order: str, draft: DraftPlan) -> Promise:
        """A held order keeps its date until the customer changes the order. One with nothing to deliver has none."""
        old, stalled = self._published.get(order), draft.stalled[order]
        reason = Reason.of(old)._replace(text=stalled.reason, time_spent=(), would_help=())
        fields = reason.fields() | {"first_promised": old and old.first_promised, "held": stalled.held}
        if stalled.held:
            return _promise(
                order, "open", stalled.due, fields | {"promised": None if stalled.revised else old and old.promised}
            )
        return _promise(order, "open", stalled.due, fields | {"on_time_probability": 0.0, "promise_probability": 0.0})

    def _reopened(self, promises: Sequence[Promise], draft: DraftPlan, causes: Sequence[Entry]) -> Iterator[Alert]:
        for order in (promise.order for promise in promises):
            if (old := self._published.get(order)) and old.status != "open":
                about = (entry for entry in reversed(causes) if getattr(subject_of(entry), "order", None) == order)
                why = Explanation(next(about, None), None, "")
                news = f"{order} counted as {old.status}, and is open again"
                news += f": {cause_in_words(why.event, self._settings.timezone)}" if why.event else ""
                yield alert_for(draft, order, why, "order_reopened", news, warning=True)

    def _changes(self, promises: Sequence[Promise], now: int) -> Iterator[Message]:
        for order in sorted(self._published.keys() - {promise.order for promise in promises}):
            del self._published[order]
            self._improvable.pop(order, None)
            yield Message(Address(self._shop, "promises", order), None)
        for promise in promises:
            if promise.order not in self._published or _differs(self._published[promise.order], promise, now):
                self._published[promise.order] = promise
                yield Message(Address(self._shop, "promises", promise.order), promise)

    def _local(self, instant: int) -> str:
        return local(instant, self._settings.timezone, deadline=True)


def alert_for(draft: DraftPlan, order: str | None, why: Explanation, code: str, message: str, warning: bool) -> Alert:
    return Alert(
        shop=draft.plan.shop,
        at=draft.plan.as_of,
        code=code,
        severity="warning" if warning else "info",
        message=message,
        order=order,
        machine=why.machine,
        event=why.event.event.id if why.event else None,
    )


def _retracted(causes: Sequence[Entry]) -> set[int]:
    """Returns the seqs of the events that any of those take back."""
    return {e.event.target.seq for e in causes if isinstance(e.event, EventRetracted) and e.event.target}


_UNKNOWN = dict.fromkeys(("promised", "first_promised", "on_time_probability", "promise_probability", "p50", "p90"))


def _promise(order: str, status: str, due: int | None, fields: Mapping[str, object]) -> Promise:
    return Promise.model_validate({"order": order, "status": status, "due": due, **_UNKNOWN, **fields})


def _closed(order: str, closure: Closure, old: Promise | None) -> Promise:
    promised, at = old.promised if old else None, closure.at if closure.status == "delivered" else None
    fields = {
        "promised": promised,
        "first_promised": old and old.first_promised,
        "on_time_probability": at and closure.due and float(at <= closure.due),
        "promise_probability": at and promised and float(at <= promised),
        "p50": at,
        "p90": at,
        "closed_at": closure.at,
    }
    return _promise(order, closure.status, closure.due, fields | Reason.of(old).without_account().fields())


def _differs(old: Promise, new: Promise, now: int) -> bool:
    exact = "status", "due", "promised", "first_promised", "reason", "closed_at", "held"
    return any(getattr(old, name) != getattr(new, name) for name in exact) or _forecast_differs(old, new, now)


def _forecast_differs(old: Promise, new: Promise, now: int) -> bool:
    seconds = max(MATERIAL_SECONDS, MATERIAL_SHARE * ((new.p50 or now) - now))
    limits = dict.fromkeys(("on_time_probability", "promise_probability"), MATERIAL_CHANCE)
    limits |= dict.fromkeys(("p50", "p90", "achievable"), seconds) | {"can_improve": 1}
    return any(abs((getattr(old, name) or 0) - (getattr(new, name) or 0)) >= limit for name, limit in limits.items())
