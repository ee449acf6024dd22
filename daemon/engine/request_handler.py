"""Answers a request, on a copy of the shop."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple, cast

from daemon.contract.events import Entry, Event, EventRetracted, OrderCreated
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import Error, Plan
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
from daemon.contract.values import LONGEST_DURATION, name_in, stamp
from daemon.engine import retractions
from daemon.engine.advice import advise
from daemon.engine.journal import Journal
from daemon.engine.limits import check_shape
from daemon.engine.parsing import parse, validated
from daemon.engine.promises import Promises, quantile
from daemon.engine.quotation import Quotation, extra_cost
from daemon.shops import open_shop
from daemon.shops.protocol import DraftPlan, PlanningContext, SearchInterrupted, Shop, StoredNotes
from solvers import Budget

log = logging.getLogger(__name__)

MOST_OPTIONS = 40
#: Of the solve budget, for all the searches of one answer. The rest is for setting them up.
SHARE = 0.7


def refusal(shop: str, item: object, rejection: Rejection) -> Message:
    answer = Refusal(id=name_in(item, "id"), error=Error(code=rejection.code, message=rejection.message))
    return Message(Address(shop, "responses", answer.id or ""), answer)


class AssumedEvent(NamedTuple):
    """An event that is taken to happen, and what it does if it is a retraction."""

    event: Event
    effect: retractions.Effect | None = None


class RequestHandler:
    """Takes what it needs when it is made. `answer` may then be called from any thread."""

    def __init__(
        self,
        shop: str,
        settings: ShopSettings,
        item: object,
        live: Sequence[Entry],
        notes: StoredNotes,
        now: int | None,
        context: Callable[[int], PlanningContext],
        journal: Journal,
    ) -> None:
        self._name, self._settings, self._item, self._entries = shop, settings, item, live
        self._notes = notes
        self._warnings: list[str] = []
        self.interrupted = False
        self._request: Request | Rejection
        try:
            self._request = self._parse()
            if isinstance(self._request, Capacity):
                self._read_history = journal.history_reader(shop, settings.kind)
                self._learned = context(now).learned if now else None
            else:
                self._context = context(self._moment(now, self._request.at))
                #: What the events of a what-if do, in their order.
                self._supposed = self._suppose(self._request, journal) if isinstance(self._request, WhatIf) else []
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
        shop, now = self._copy([AssumedEvent(terms)], self._warnings)[0], self._context.now
        dates = shop.delivery_dates(max(first, now), last)[: MOST_OPTIONS + 1]
        if not 0 < len(dates) <= MOST_OPTIONS:
            fault = (
                "more than 40 dates; narrow it"
                if dates
                else "no date still to come on which the shop delivers; widen it"
            )
            raise Rejection("invalid_request", f"window: it holds {fault}")
        # Besides the dates, there is a search without the order, one for its earliest date, and one to price that.
        quotation = Quotation(terms, level, self._settings, self._context, partial(self._plan_with, len(dates) + 3))
        best, earliest, options = quotation.compare(dates, shop.delivery_dates(now, now + LONGEST_DURATION)[0])
        return QuoteAnswer(
            **header(request.id, self._settings, self._warnings + quotation.caveats()),
            promised=best.date if best else None,
            earliest=earliest,
            options=options,
            delays=self._delays(quotation.without, quotation.drafts[best.date]) if best else [],
        )

    def _what_if(self, request: WhatIf) -> Answer:
        causes = self._copy(self._supposed, self._warnings, "events[{}]: ")[1]
        plan = self._context.published
        promises = Promises(self._name, self._settings, plan.promises if plan else [])
        before, after = self._plan([], 2), self._plan(self._supposed, 2, promises.dates(causes))
        made, _ = promises.settle(after, {}, causes)
        return WhatIfAnswer(
            **header(request.id, self._settings, self._warnings),
            extra_cost=extra_cost(before, after),
            delays=self._delays(before, after),
            promises=made,
            unplanned=after.plan.unplanned,
            plan=after.plan.model_copy(update={"promises": made}) if request.include_plan else None,
        )

    def _suppose(self, request: WhatIf, journal: Journal) -> list[AssumedEvent]:
        """Reads a what-if's events, and looks up what its retractions name while the journal is at hand."""
        supposed = list[AssumedEvent]()
        for n, item in enumerate(request.events):
            event, effect = self._event(item, f"events[{n}]: "), None
            if isinstance(event, EventRetracted):
                effect = self._effect_of(event, supposed, journal, f"events[{n}]: ")
            supposed.append(AssumedEvent(event, effect))
        return supposed

    def _effect_of(
        self, retraction: EventRetracted, earlier: Sequence[AssumedEvent], journal: Journal, place: str
    ) -> retractions.Effect:
        for seq, (event, _) in enumerate(earlier, self._context.seq + 1):
            if (event.source or "", event.id) == retraction.identity_of_target:
                target = Entry(seq, self._at, event)
                return retractions.Effect(target, withdrawn=target)
        if recorded := retractions.find_target(journal, self._name, retraction):
            effect = retractions.effect_of(journal, self._name, self._settings.kind, recorded)
            if effect.restored and isinstance(effect.restored.event, EventRetracted):
                return self._effect_of(effect.restored.event, earlier, journal, place)
            return effect
        unknown = retractions.unknown_target(journal, self._name, retraction)
        raise Rejection(unknown.code, place + unknown.message)

    @cached_property
    def _at(self) -> float:
        """When the supposed events happen: now, and after all that has been heard."""
        return max([self._context.now, *(entry.at for entry in self._entries)])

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

    def _copy(
        self, supposed: Sequence[AssumedEvent], warnings: list[str] | None = None, place: str = ""
    ) -> tuple[Shop, list[Entry]]:
        """Returns a copy of the shop after those events, and their entries. Their warnings go to `warnings`."""
        shop, held, entries = open_shop(self._name, self._settings, self._notes), set[int](), list[Entry]()
        for entry in sorted(self._entries, key=lambda entry: not isinstance(entry.event, OrderCreated)):
            shop.apply(entry)
            held.add(entry.seq)
        for n, (event, effect) in enumerate(supposed):
            entry = Entry(self._context.seq + 1 + n, self._at, event)
            if missing := shop.missing(event):
                raise missing
            if effect and isinstance(event, EventRetracted):
                found = _retract(shop, held, effect, self._context.settled)
                entry = entry._replace(event=event.aimed_at(effect.target))
            else:
                found = shop.admit(entry, self._context.settled)
            if warnings is not None:
                warnings += [place.format(n) + warning for warning in found]
            shop.apply(entry)
            held.add(entry.seq)
            entries.append(entry)
        return shop, entries

    def _plan_with(self, searches: int, order: OrderCreated | None) -> DraftPlan:
        return self._plan([AssumedEvent(order)] if order else [], searches)

    def _plan(
        self, supposed: Sequence[AssumedEvent], searches: int, promised: Mapping[str, int] | None = None
    ) -> DraftPlan:
        """The shop without the events gets a search too, so that a search's own gains are not put down to them."""
        settings, context = self._settings, self._context
        seconds = SHARE * settings.solve_budget / searches if settings.solve_iterations is None else None
        context = context._replace(
            seq=context.seq + len(supposed), promised=context.promised if promised is None else promised
        )
        snapshot = self._copy(supposed)[0].snapshot(context)
        return snapshot.improve(Budget(seconds, settings.solve_iterations, lambda: self.interrupted))

    def _delays(self, before: DraftPlan, after: DraftPlan) -> list[Delay]:
        moved = {
            order: quantile(after.order_forecasts[order], 0.5) - quantile(order_forecast, 0.5)
            for order, order_forecast in before.order_forecasts.items()
            if order in after.order_forecasts
        }
        late = sorted((o for o, by in moved.items() if by > self._settings.drift_tolerance), key=lambda o: -moved[o])
        return [Delay(order=order, by=round(moved[order] / self._settings.time_unit, 4)) for order in late]


def _retract(shop: Shop, held: set[int], effect: retractions.Effect, settled: Plan | None) -> list[str]:
    """Carries out a retraction on a copy of a shop that holds the events `held`, and returns the warnings."""
    effect = effect._replace(revived=[entry for entry in effect.revived if entry.seq not in held])
    if effect.withdrawn and effect.withdrawn.seq not in held and not effect.revived:
        return effect._replace(was_retracted=True).warnings
    warnings = retractions.admit(effect, shop, settled)
    for entry in filter(None, (*effect.revived, effect.restored)):
        if entry.seq not in held and not shop.missing(entry.event):
            shop.apply(entry)
            held.add(entry.seq)
    if effect.withdrawn:
        waiting = shop.withdraw(effect.withdrawn)
        held.difference_update(entry.seq for entry in (effect.withdrawn, *waiting))
        warnings += retractions.waiting_warning(waiting)
    return warnings
