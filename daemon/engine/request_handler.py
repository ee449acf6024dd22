"""Answers a quote, what-if or capacity request, without changing the shop."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import cast

from daemon.contract.events import Entry, Event, EventRetracted, OrderCreated
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import Error
from daemon.contract.requests import (
    REQUESTS,
    Answer,
    Capacity,
    Delay,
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
from daemon.contract.values import LONGEST_DURATION, LONGEST_ID, name_in, stamp
from daemon.engine.advice import advise
from daemon.engine.forecasts import quantile
from daemon.engine.hypothetical import AssumedEvent, ShopCopier
from daemon.engine.journal import Journal
from daemon.engine.limits import check_shape
from daemon.engine.parsing import parse, validated
from daemon.engine.promises import PromiseKeeper
from daemon.engine.quotation import Quotation, extra_cost
from daemon.shops.protocol import DraftPlan, PlanningContext, SearchInterrupted, Shop, StoredNotes
from solvers import Budget

log = logging.getLogger(__name__)

#: The window of a quote may hold this many delivery dates.
MAX_QUOTE_DATES = 40
#: Besides one for each date, a quote needs a search without the order, one for its earliest date, and one to price it.
EXTRA_QUOTE_SEARCHES = 3
#: All the searches of one answer get this share of the solve budget. The rest is for setting them up.
SEARCH_BUDGET_SHARE = 0.7


def refusal(shop: str, item: object, rejection: Rejection) -> Message:
    """Returns the error response to the request `item`, on the topic of its id if it has one that can be read."""
    answer = Refusal(id=name_in(item, "id"), error=Error(code=rejection.code, message=rejection.message))
    return Message(Address(shop, "responses", answer.id or ""), answer)


class RequestHandler:
    """One request, with all that its answer needs. It is made on the engine's thread, and answered on any."""

    def __init__(
        self,
        shop: str,
        settings: ShopSettings,
        item: object,
        applied: Sequence[Entry],
        notes: StoredNotes,
        now: int | None,
        context_at: Callable[[int], PlanningContext],
        journal: Journal,
    ) -> None:
        """Parses the request and takes what it needs from the engine. A fault in the request becomes its answer.

        Args:
            shop: The shop's name.
            settings: The shop's settings.
            item: The request as a JSON value, or the Rejection of a message that could not be read.
            applied: The events that the shop's state is a fold over.
            notes: The notes that a copy of the shop needs besides those events.
            now: The shop's time, or None if it has none yet.
            context_at: Returns the planning context for a moment. It is called here only.
            journal: It is used here only, to look up what a what-if retracts and to get a reader of the history.
        """
        self._name = shop
        self._settings = settings
        self._item = item
        self._warnings: list[str] = []
        #: Another thread sets this to stop the searches, when the answer is overdue or the daemon is stopping.
        self.interrupted = False
        self._request: Request | Rejection
        try:
            self._request = self._parse_request()
            if isinstance(self._request, Capacity):
                self._read_history = journal.history_reader(shop, settings.kind)
                self._learned = context_at(now).learned if now else None
            else:
                context = context_at(self._planning_time(now, self._request.at))
                self._copier = ShopCopier(shop, settings, applied, notes, context)
            if isinstance(self._request, WhatIf):
                self._assumed_events = self._parse_assumed_events(self._request, journal)
        except Rejection as rejection:
            self._request = rejection

    def answer(self) -> Message:
        """Works out the response, which can take about one solve budget. Any failure becomes an error response."""
        try:
            match self._request:
                case Quote():
                    answer = self._quote(self._request)
                case WhatIf():
                    answer = self._what_if(self._request)
                case Capacity():
                    answer = advise(
                        self._name, self._settings, self._request, self._read_history(), self._learned, self._warnings
                    )
                case Rejection():
                    raise self._request
        except Rejection as rejection:
            return self.refuse(rejection)
        except SearchInterrupted:
            return self.refuse(Rejection("busy", "the daemon is stopping; ask again once it is back"))
        except Exception as error:
            log.exception("The solver raised")
            return self.refuse(Rejection("solver_failed", f"the solver raised {error!r}"))
        return Message(Address(self._name, "responses", answer.id), answer)

    def refuse(self, rejection: Rejection) -> Message:
        """Returns the error response to this request."""
        return refusal(self._name, self._item, rejection)

    def _parse_request(self) -> Request:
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

    def _planning_time(self, now: int | None, at: float | None) -> int:
        """Returns the moment to plan from. On event time, the request's `at` may move that forward."""
        if self._settings.clock == "events" and at is not None:
            return max(now or 0, int(at))
        if now is None:
            raise Rejection("invalid_request", "at: missing, and this shop has not yet heard the time; add it")
        return now

    def _parse_assumed_events(self, request: WhatIf, journal: Journal) -> list[AssumedEvent]:
        """Parses a what-if's events, and looks up what its retractions name while the journal is at hand."""
        assumed_events: list[AssumedEvent] = []
        for index, item in enumerate(request.events):
            prefix = f"events[{index}]: "
            event = self._parse_event(item, prefix)
            effect = None
            if isinstance(event, EventRetracted):
                effect = self._copier.effect_of(event, assumed_events, journal)
            if isinstance(effect, Rejection):
                raise Rejection(effect.code, prefix + effect.message)
            assumed_events.append(AssumedEvent(event, effect))
        return assumed_events

    def _parse_event(self, item: object, prefix: str = "") -> Event:
        """Parses an assumed event, and puts `prefix` before its warnings and its rejection.

        Every such event happens now, so its `at` is dropped. For an outage, that becomes the time at which it begins.
        """
        if isinstance(item, dict):
            defaults = {"id": "what-if"}
            if item.get("type") == "machine.down" and item.get("at"):
                defaults["from"] = item["at"]
            item = {**defaults, **item, "at": None}
        submission = parse(item, self._name, self._settings)
        self._warnings += [prefix + warning for warning in submission.warnings]
        if isinstance(submission.outcome, Rejection):
            raise Rejection(submission.outcome.code, prefix + submission.outcome.message)
        return self._settings.complete(submission.outcome)

    def _quote(self, request: Quote) -> Answer:
        level = request.level or self._settings.promise_level
        terms = self._quoted_order(request, level)
        copy = self._copier.copy([AssumedEvent(terms)])
        self._warnings += copy.warnings[0]
        first, last = request.window or (terms.due, terms.due)
        dates = self._dates_to_quote(copy.shop, first, last)

        def plan_with(order: OrderCreated | None) -> DraftPlan:
            return self._search([AssumedEvent(order)] if order else [], searches=len(dates) + EXTRA_QUOTE_SEARCHES)

        context = self._copier.context
        quotation = Quotation(terms, level, self._settings, context, plan_with)
        soonest = copy.shop.delivery_dates(context.now, context.now + LONGEST_DURATION)[0]
        comparison = quotation.compare(dates, soonest)
        best = comparison.best
        return QuoteAnswer(
            **header(request.id, self._settings, self._warnings + quotation.caveats()),
            promised=best.date if best else None,
            earliest=comparison.earliest,
            options=comparison.options,
            delays=self._delays(quotation.baseline, quotation.drafts[best.date]) if best else [],
        )

    def _quoted_order(self, request: Quote, level: float) -> OrderCreated:
        """Returns the order that a quote's other fields describe. With a window, it is due at the end of that."""
        assert isinstance(self._item, dict)
        fields = {key: value for key, value in self._item.items() if key not in Quote.model_fields}
        order = {"type": "order.created", "order": f"quote {request.id}"[:LONGEST_ID], **fields, "service_level": level}
        if request.window:
            order["due"] = stamp(request.window[1])
        elif "due" not in order:
            raise Rejection("invalid_request", 'window: missing; add it, like ["2027-01-11", "2027-01-15"], or a `due`')
        terms = self._parse_event(order)
        assert isinstance(terms, OrderCreated)
        return terms

    def _dates_to_quote(self, shop: Shop, first: int, last: int) -> list[int]:
        """Returns the shop's delivery dates in a window. Raises Rejection if there are none, or too many."""
        dates = shop.delivery_dates(max(first, self._copier.context.now), last)
        if not dates:
            fault = "window: it holds no date still to come on which the shop delivers"
            raise Rejection("invalid_request", f"{fault}; widen it")
        if len(dates) > MAX_QUOTE_DATES:
            raise Rejection("invalid_request", f"window: it holds more than {MAX_QUOTE_DATES} dates; narrow it")
        return dates

    def _what_if(self, request: WhatIf) -> Answer:
        causes = self._check_assumed_events()
        published = self._copier.context.published
        keeper = PromiseKeeper(self._name, self._settings, published.promises if published else [])
        # The shop without the events gets a search too, so that a search's own gains are not put down to them.
        before = self._search([], searches=2)
        after = self._search(self._assumed_events, searches=2, promised=keeper.promised_dates(causes))
        promises, _ = keeper.settle(after, {}, causes)
        return WhatIfAnswer(
            **header(request.id, self._settings, self._warnings),
            extra_cost=extra_cost(before, after),
            delays=self._delays(before, after),
            promises=promises,
            unplanned=after.plan.unplanned,
            plan=after.plan.model_copy(update={"promises": promises}) if request.include_plan else None,
        )

    def _check_assumed_events(self) -> list[Entry]:
        """Tries a what-if's events on a copy of the shop, notes their warnings, and returns their entries."""
        copy = self._copier.copy(self._assumed_events)
        for index, warnings in enumerate(copy.warnings):
            self._warnings += [f"events[{index}]: {warning}" for warning in warnings]
        return copy.entries

    def _search(
        self, assumed_events: Sequence[AssumedEvent], searches: int, promised: Mapping[str, int] | None = None
    ) -> DraftPlan:
        """Plans a copy of the shop after those events, in one of the `searches` that share this answer's time."""
        iterations = self._settings.solve_iterations
        seconds = SEARCH_BUDGET_SHARE * self._settings.solve_budget / searches if iterations is None else None
        snapshot = self._copier.snapshot(assumed_events, promised)
        return snapshot.improve(Budget(seconds, iterations, lambda: self.interrupted))

    def _delays(self, before: DraftPlan, after: DraftPlan) -> list[Delay]:
        """Returns the orders whose median completion is later by more than `drift_tolerance`, the worst first."""
        delays = {
            order: quantile(after.order_forecasts[order], 0.5) - quantile(forecast, 0.5)
            for order, forecast in before.order_forecasts.items()
            if order in after.order_forecasts
        }
        delayed = [order for order, seconds in delays.items() if seconds > self._settings.drift_tolerance]
        delayed.sort(key=lambda order: -delays[order])
        return [Delay(order=order, by=round(delays[order] / self._settings.time_unit, 4)) for order in delayed]
