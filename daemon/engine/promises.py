"""Makes promises, holds them, and moves one only when it must."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from daemon.contract.events import Entry
from daemon.contract.messages import Alert, Promise
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Address, Message
from daemon.contract.values import local
from daemon.shops.protocol import Closure, Draft, Explanation, Outlook

#: A promise is published again when a chance has changed by this much...
MATERIAL_CHANCE = 0.05
#: ...or a quantile by this share of the time left, and by a quarter of an hour.
MATERIAL_SHARE, MATERIAL_SECONDS = 0.05, 900
#: A plan from further in the future than this was made before the clock was set back.
SET_BACK = 1800


def chance(outlook: Outlook, by: int) -> float:
    return round(float(np.searchsorted(outlook.completions, by, side="right")) / len(outlook.completions), 4)


def quantile(outlook: Outlook, level: float) -> int:
    return int(outlook.completions[math.ceil(level * len(outlook.completions)) - 1])


class Promises:
    def __init__(self, shop: str, settings: ShopSettings, published: Iterable[Promise], as_of: int = 0) -> None:
        self._shop, self._settings, self._as_of = shop, settings, as_of
        self._published = {promise.order: promise for promise in published}

    @property
    def dates(self) -> dict[str, int]:
        return {order: p.promised for order, p in self._published.items() if p.promised and p.status == "open"}

    def need_review(self, draft: Draft) -> bool:
        return any(self._standing(order, draft) is None for order in draft.outlooks)

    def as_they_stand(self, draft: Draft) -> list[Promise]:
        """For a repair, which shows the odds but makes and moves nothing."""
        known = ((self._published[order], draft.outlooks[order]) for order in self.dates if order in draft.outlooks)
        return [_open(old.order, outlook, old.promised or 0, old, _why(old)) for old, outlook in known]

    def settle(
        self, draft: Draft, closed: Mapping[str, Closure], causes: Sequence[Entry]
    ) -> tuple[list[Promise], list[Message]]:
        """The open promises under a settled plan, and the messages about those that changed."""
        promises, messages = [], []
        for order, outlook in draft.outlooks.items():
            old = self._published.get(order)
            if old and (promised := self._standing(order, draft)):
                promise = _open(order, outlook, promised, old, _why(old))
                alert = self._delivery_alert(order, draft, causes)
            else:
                promise, alert = self._make(order, old, draft, causes)
            promises.append(promise)
            messages += [Message(Address(self._shop, "alerts"), alert)] if alert else []
        self._as_of = draft.plan.as_of
        done = [_closed(order, closure, self._published.get(order)) for order, closure in closed.items()]
        return promises, [*self._changes(promises + done, draft.plan.as_of), *messages]

    def _standing(self, order: str, draft: Draft) -> int | None:
        """The promised date, unless there is none yet, or it is void, or it is more likely missed than kept."""
        old, outlook = self._published.get(order), draft.outlooks[order]
        if old is None or old.promised is None or old.status != "open" or outlook.revised:
            return None
        if old.promised > (outlook.due or 0) and self._set_back(draft):
            return None
        return old.promised if chance(outlook, old.promised) >= min(0.5, self._settings.promise_level) else None

    def _set_back(self, draft: Draft) -> bool:
        return self._as_of > draft.plan.as_of + SET_BACK

    def _make(
        self, order: str, old: Promise | None, draft: Draft, causes: Sequence[Entry]
    ) -> tuple[Promise, Alert | None]:
        outlook, was = draft.outlooks[order], old.promised if old else None
        level, samples = self._settings.promise_level, len(outlook.completions)
        # A plan that aims at the due date must not lose it by seconds to the luck of the samples.
        doubt = math.sqrt(level * (1 - level) / samples) if self._settings.keep_promises and samples > 1 else 0
        due = outlook.due or 0
        promised = due if chance(outlook, due) >= level - doubt else quantile(outlook, level)
        if promised == (was or due or promised):
            return _open(order, outlook, promised, old, _why(old) if old else None), None
        why = draft.explain(order, causes)
        forecast = quantile(outlook._replace(completions=outlook.forecast), level)
        if forecast <= (was or due) < promised:
            holdup = f"the plan has it done by {self._local(forecast)}, but the shop's record is of later deliveries"
            why = why._replace(machine=None, holdup=holdup)
        if was is None:
            code, reason = "due_date_missed", f"the due date cannot be met at {level:.0%}: {_cause(why)}; {why.holdup}"
            news = f"{order} is promised for {self._local(promised)}, not {self._local(due)}"
        else:
            cause = "the clock was set back" if self._set_back(draft) else _cause(why)
            code, reason = "promise_moved", cause + (f"; {why.holdup}" if promised > min(due or was, was) else "")
            news = f"The promise for {order} moved from {self._local(was)} to {self._local(promised)}"
        promise, later = _open(order, outlook, promised, old, reason), promised > max(due, was or 0)
        return promise, alert_for(draft, order, why, code, f"{news}: {promise.reason}", later)

    def _delivery_alert(self, order: str, draft: Draft, causes: Sequence[Entry]) -> Alert | None:
        was, now = draft.outlooks[order].was_to_be, int(draft.outlooks[order].forecast[0])
        if was is None or was == now:
            return None
        why = draft.explain(order, causes)
        news = f"The delivery of {order} moved from {self._local(was)} to {self._local(now)}, within its promise"
        return alert_for(draft, order, why, "delivery_moved", f"{news}: {_cause(why)}", warning=False)

    def _changes(self, promises: Sequence[Promise], now: int) -> Iterator[Message]:
        for order in sorted(self._published.keys() - {promise.order for promise in promises}):
            del self._published[order]
            yield Message(Address(self._shop, "promises", order), None)
        for promise in promises:
            if promise.order not in self._published or _differs(self._published[promise.order], promise, now):
                self._published[promise.order] = promise
                yield Message(Address(self._shop, "promises", promise.order), promise)

    def _local(self, instant: int) -> str:
        return local(instant, self._settings.timezone, deadline=True)


def alert_for(draft: Draft, order: str | None, why: Explanation, code: str, message: str, warning: bool) -> Alert:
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


def _cause(why: Explanation) -> str:
    if why.event is None:
        return "time has passed without the reports that were due"
    return f"{why.event.event.tell()} (event {why.event.event.id or why.event.seq})"


def _caveat(machines: Sequence[str]) -> str:
    return f"nobody has said when {' or '.join(machines)} is back, so its repair time is assumed" if machines else ""


def _why(promise: Promise) -> str | None:
    """Its reason without the caveat, which lasts only as long as the outage."""
    return (promise.reason or "").removesuffix(_caveat(promise.assumed_repairs)).removesuffix("; ") or None


def _open(order: str, outlook: Outlook, promised: int, old: Promise | None, reason: str | None) -> Promise:
    return Promise(
        order=order,
        status="open",
        due=outlook.due,
        promised=promised,
        first_promised=(old and old.first_promised) or promised,
        on_time_probability=outlook.due and chance(outlook, outlook.due),
        promise_probability=chance(outlook, promised),
        p50=quantile(outlook, 0.5),
        p90=quantile(outlook, 0.9),
        reason="; ".join(filter(None, (reason, _caveat(outlook.assumed_repairs)))) or None,
        assumed_repairs=list(outlook.assumed_repairs),
    )


def _closed(order: str, closure: Closure, old: Promise | None) -> Promise:
    promised, at = old.promised if old else None, closure.at if closure.status == "delivered" else None
    return Promise(
        order=order,
        status=closure.status,
        due=closure.due,
        promised=promised,
        first_promised=old.first_promised if old else None,
        on_time_probability=at and closure.due and float(at <= closure.due),
        promise_probability=at and promised and float(at <= promised),
        p50=at,
        p90=at,
        reason=_why(old) if old else None,
        closed_at=closure.at,
    )


def _differs(old: Promise, new: Promise, now: int) -> bool:
    if any(getattr(old, name) != getattr(new, name) for name in ("status", "due", "promised", "reason", "closed_at")):
        return True
    seconds = max(MATERIAL_SECONDS, MATERIAL_SHARE * ((new.p50 or now) - now))
    limits = {
        "on_time_probability": MATERIAL_CHANCE,
        "promise_probability": MATERIAL_CHANCE,
        "p50": seconds,
        "p90": seconds,
    }
    return any(abs((getattr(old, name) or 0) - (getattr(new, name) or 0)) >= limit for name, limit in limits.items())
