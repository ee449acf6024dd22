"""Answers a request, on a copy of the shop."""

import logging
from collections.abc import Callable, Sequence
from typing import cast

from daemon.contract.events import Entry, Event, OrderCreated
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import Error
from daemon.contract.requests import (
    REQUESTS,
    Answer,
    Capacity,
    Delay,
    Option,
    Quote,
    QuoteAnswer,
    Refusal,
    Request,
    WhatIf,
    WhatIfAnswer,
    header,
)
from daemon.contract.settings import ShopSettings
from daemon.contract.topics import Address, Message
from daemon.contract.values import name_in, stamp
from daemon.engine.advice import advise
from daemon.engine.journal import Journal
from daemon.engine.limits import check_shape
from daemon.engine.parsing import parse, validated
from daemon.engine.promises import Promises, chance, quantile
from daemon.shops import open_shop
from daemon.shops.protocol import Abandoned, Brief, Draft, Shop
from solvers import Budget

log = logging.getLogger(__name__)

MOST_OPTIONS = 40
#: Of the solve budget, for all the searches of one answer. The rest is for setting them up.
SHARE = 0.7


def refusal(shop: str, item: object, rejection: Rejection) -> Message:
    answer = Refusal(id=name_in(item, "id"), error=Error(code=rejection.code, message=rejection.message))
    return Message(Address(shop, "responses", answer.id or ""), answer)


class Inquiry:
    """Takes what it needs when it is made. `answer` may then be called from any thread."""

    def __init__(
        self,
        shop: str,
        settings: ShopSettings,
        item: object,
        live: Sequence[Entry],
        now: int | None,
        brief: Callable[[int], Brief],
        journal: Journal,
    ) -> None:
        self._name, self._settings, self._item, self._entries = shop, settings, item, live
        self._warnings: list[str] = []
        self.interrupted = False
        self._request: Request | Rejection
        try:
            self._request = self._parse()
            if isinstance(self._request, Capacity):
                self._history = journal.history(shop, settings.kind)
                self._learned = brief(now).learned if now else None
            else:
                self._brief = brief(self._moment(now, self._request.at))
        except Rejection as rejection:
            self._request = rejection

    def answer(self) -> Message:
        try:
            match self._request:
                case Quote():
                    answer = self._quote(self._request)
                case WhatIf():
                    answer = self._what_if(self._request)
                case Capacity():
                    answer = advise(
                        self._name, self._settings, self._request, self._history, self._learned, self._warnings
                    )
                case Rejection():
                    raise self._request
        except Rejection as rejection:
            return self.refuse(rejection)
        except Abandoned:
            return self.refuse(Rejection("busy", "the daemon is stopping; ask again once it is back"))
        except Exception as error:
            log.exception("The solver raised")
            return self.refuse(Rejection("solver_failed", f"the solver raised {error!r}"))
        return Message(Address(self._name, "responses", answer.id), answer)

    def refuse(self, rejection: Rejection) -> Message:
        return refusal(self._name, self._item, rejection)

    def _parse(self) -> Request:
        if isinstance(self._item, Rejection):
            raise self._item
        kind = name_in(self._item, "type")
        if kind not in REQUESTS:
            raise Rejection("unknown_type", f"type: no request {show(kind)}; {suggest(kind or '', map(str, REQUESTS))}")
        check_shape(cast(dict[str, object], self._item), self._settings.limits)
        # A quote's other fields are its order's, and draw their warnings there.
        warnings = self._warnings if kind != "quote" else []
        request = validated(REQUESTS[kind], self._item, self._settings, warnings, "invalid_request")
        if request.shop not in (None, self._name):
            raise Rejection("wrong_shop", f"shop: {show(request.shop)} is not this shop; write {show(self._name)}")
        return request

    def _moment(self, now: int | None, at: float | None) -> int:
        if self._settings.clock == "events" and at is not None:
            return max(now or 0, int(at))
        if now is None:
            raise Rejection("invalid_request", "at: missing, and this shop has not yet heard the time; add it")
        return now

    def _quote(self, request: Quote) -> Answer:
        assert isinstance(self._item, dict)
        level = request.level or self._settings.promise_level
        fields = {key: value for key, value in self._item.items() if key not in Quote.model_fields}
        order = {"type": "order.created", "order": f"quote {request.id}"[:200], **fields, "service_level": level}
        if request.window is None and "due" not in order:
            raise Rejection("invalid_request", 'window: missing; add it, like ["2027-01-11", "2027-01-15"], or a `due`')
        terms = self._event({**order, "due": stamp(request.window[1])} if request.window else order)
        assert isinstance(terms, OrderCreated)
        first, last = request.window or (terms.due, terms.due)
        dates = self._copy([terms]).delivery_dates(max(first, self._brief.now), last)[: MOST_OPTIONS + 1]
        if not 0 < len(dates) <= MOST_OPTIONS:
            fault = (
                "more than 40 dates; narrow it"
                if dates
                else "no date still to come on which the shop delivers; widen it"
            )
            raise Rejection("invalid_request", f"window: it holds {fault}")
        before = self._plan([], len(dates) + 1)
        drafts = {date: self._plan([terms.model_copy(update={"due": date})], len(dates) + 1) for date in dates}
        options = [
            Option(
                date=date,
                extra_cost=_extra_cost(before, draft),
                probability=chance(draft.outlooks[terms.order], date) if terms.order in draft.outlooks else 0.0,
                breaks=sorted(self._broken(draft) - self._broken(before)),
            )
            for date, draft in drafts.items()
        ]
        holding = [o for o in options if o.probability >= level and not (o.breaks and self._settings.keep_promises)]
        best = min(holding, key=lambda option: option.extra_cost, default=None)
        delays = self._delays(before, drafts[best.date]) if best else []
        return QuoteAnswer(
            **header(request.id, self._settings, self._warnings),
            promised=best.date if best else None,
            options=options,
            delays=delays,
        )

    def _what_if(self, request: WhatIf) -> Answer:
        events = [self._event(item, f"events[{n}]: ") for n, item in enumerate(request.events)]
        self._copy(events)
        before, after = self._plan([], 2), self._plan(events, 2)
        plan = self._brief.published
        causes = [Entry(self._brief.seq + n, self._brief.now, event) for n, event in enumerate(events, 1)]
        promises, _ = Promises(self._name, self._settings, plan.promises if plan else []).settle(after, {}, causes)
        delays = self._delays(before, after)
        return WhatIfAnswer(
            **header(request.id, self._settings, self._warnings),
            extra_cost=_extra_cost(before, after),
            delays=delays,
            promises=promises,
            unplanned=after.plan.unplanned,
            plan=after.plan.model_copy(update={"promises": promises}) if request.include_plan else None,
        )

    def _event(self, item: object, place: str = "") -> Event:
        """All is supposed to happen now. An outage that is given a later `at` is planned from then."""
        if isinstance(item, dict):
            later = {"from": item["at"]} if item.get("type") == "machine.down" and item.get("at") else {}
            item = {"id": "what-if", **later, **item, "at": None}
        _, _, outcome, warnings, _ = parse(item, self._name, self._settings)
        self._warnings += [place + warning for warning in warnings]
        if isinstance(outcome, Rejection):
            raise Rejection(outcome.code, place + outcome.message)
        return self._settings.complete(outcome)

    def _copy(self, events: Sequence[Event]) -> Shop:
        shop = open_shop(self._name, self._settings, {})
        for entry in self._entries:
            shop.apply(entry)
        at = max([self._brief.now, *(entry.at for entry in self._entries)])
        for seq, event in enumerate(events, self._brief.seq + 1):
            if missing := shop.missing(event):
                raise missing
            shop.admit(event, at, self._brief.settled)
            shop.apply(Entry(seq, at, event))
        return shop

    def _plan(self, events: Sequence[Event], searches: int) -> Draft:
        """The shop without the events gets a search too, so that a search's own gains are not put down to them."""
        settings = self._settings
        seconds = SHARE * settings.solve_budget / searches if settings.solve_iterations is None else None
        situation = self._copy(events).situation(self._brief._replace(seq=self._brief.seq + len(events)))
        return situation.improve(Budget(seconds, settings.solve_iterations, lambda: self.interrupted))

    def _broken(self, draft: Draft) -> set[str]:
        promised, outlooks = self._brief.promised, draft.outlooks
        missed = {
            order for order in promised.keys() & outlooks.keys() if chance(outlooks[order], promised[order]) < 0.5
        }
        return missed | (promised.keys() & set(draft.plan.unplanned))

    def _delays(self, before: Draft, after: Draft) -> list[Delay]:
        moved = {
            order: quantile(after.outlooks[order], 0.5) - quantile(outlook, 0.5)
            for order, outlook in before.outlooks.items()
            if order in after.outlooks
        }
        late = sorted((o for o, by in moved.items() if by > self._settings.drift_tolerance), key=lambda o: -moved[o])
        return [Delay(order=order, by=round(moved[order] / self._settings.time_unit, 4)) for order in late]


def _extra_cost(before: Draft, after: Draft) -> float:
    return round(after.plan.cost["expected"] - before.plan.cost["expected"], 6)
