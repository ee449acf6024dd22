"""Follows every first promise to its delivery, and works out how far forecasts have been off."""

from collections.abc import Collection, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from daemon.contract.messages import Promise
from daemon.contract.record import TrackRecord
from daemon.contract.settings import ShopSettings
from daemon.shops.correction import LEVELS, Correction, Errors, FirstForecast
from daemon.shops.protocol import Closure, DraftPlan, Notes
from solvers import Bools, Floats

#: How many cases that are over are kept.
MOST = 300
#: Fewer outcomes than this correct nothing, and so many only by half.
LEAST = 8
#: With three times as many, the stretch is that which gives the earliest promises, if it gains this share of them.
STRETCHES, WORTHWHILE = (-0.9, -0.75, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 1.0), 0.03
#: A shop changes, so a case counts half once this many have followed it. A large order book slows that.
HALF_LIFE = 60


class Case(NamedTuple):
    order: str
    made: int
    due: int
    promised: int
    #: At each of LEVELS, uncorrected.
    forecast: tuple[int, ...]
    #: When it was delivered, or else cancelled or changed or held by the customer.
    ended: int | None = None
    delivered: bool = False
    #: The shop no longer has the order, so its id may come again.
    sealed: bool = False
    #: False if the report that delivered it only recorded a click.
    sound: bool = True


_CASE = TypeAdapter(Case)


class PromiseRecord:
    def __init__(self, settings: ShopSettings, notes: Mapping[tuple[str, int], str], now: int) -> None:
        self._settings = settings
        self._cases = {n: _CASE.validate_json(text) for (on, n), text in sorted(notes.items()) if on == "promise"}
        #: The cases that have been brought back since the last plan was followed.
        self._unsaved: set[int] = set()
        self.correction = self._correction(now)

    def strike_out(self, order: str) -> Notes:
        """Drops the case of an order that counts as never sent."""
        if (number := self._latest(order)) is None:
            return {}
        del self._cases[number]
        return {("promise", number): None}

    def bring_back(self, order: str) -> tuple[Closure, int] | None:
        """Opens the case of a forgotten order again. Returns how the order was closed, and its first promise."""
        if (number := self._latest(order)) is None or not (case := self._cases[number]).sealed:
            return None
        self._cases[number] = case._replace(sealed=False)
        self._unsaved.add(number)
        return Closure("delivered" if case.delivered else "cancelled", case.ended or case.made, case.due), case.promised

    def _latest(self, order: str) -> int | None:
        return max((number for number, case in self._cases.items() if case.order == order), default=None)

    def follow(
        self, promises: Sequence[Promise], draft: DraftPlan, closed: Mapping[str, Closure], undone: Collection[str]
    ) -> Notes:
        """Takes in a settled plan's promises. The `undone` orders have had a change, hold or cancellation retracted."""
        now, order_forecasts, still_open = (
            draft.plan.as_of,
            draft.order_forecasts,
            {promise.order for promise in promises},
        )
        changed, latest = dict[int, Case](), {case.order: n for n, case in self._cases.items() if not case.sealed}
        for order in latest.keys() - still_open - closed.keys():
            gone = self._cases[latest[order]]
            changed[latest[order]] = gone._replace(ended=gone.ended or now, sealed=True)
        for order, closure in closed.items():
            # A late report may still correct the moment of a delivery.
            case, delivered = self._cases.get(latest.get(order, 0)), closure.status == "delivered"
            if case and (case.ended is None or case.delivered or order in undone):
                changed[latest[order]] = case._replace(ended=closure.at, delivered=delivered, sound=closure.sound)
        number = max(self._cases, default=0)
        for promise in promises:
            order_forecast, case = order_forecasts.get(promise.order), self._cases.get(latest.get(promise.order, 0))
            if case and case.promised == promise.first_promised:
                as_promised = promise.order in undone and (promise.due or case.due) == case.due
                held = promise.held or bool(order_forecast and (order_forecast.held_until or 0) > now)
                excused = held or bool(order_forecast and order_forecast.revised and not as_promised)
                if case.delivered or as_promised or (excused and case.ended is None):
                    changed[latest[promise.order]] = case._replace(ended=now if excused else None, delivered=False)
            elif order_forecast and promise.promised and promise.promised == promise.first_promised:
                forecast = tuple(map(int, np.quantile(order_forecast.forecast, LEVELS, method="inverted_cdf")))
                number += 1
                changed[number] = Case(promise.order, now, promise.due or now, promise.promised, forecast)
        changed = {n: case for n, case in changed.items() if case != self._cases.get(n)}
        changed = {n: self._cases[n] for n in self._unsaved & self._cases.keys()} | changed
        self._unsaved.clear()
        self._cases |= changed
        notes: Notes = {("promise", n): _CASE.dump_json(case).decode() for n, case in changed.items()}
        over = [n for n, case in self._cases.items() if case.ended is not None and case.order not in still_open]
        # An order that was over before it was promised is history that came in late.
        void = [n for n in over if (self._cases[n].ended or 0) < self._cases[n].made]
        for n in {*void, *sorted(over, key=lambda n: self._cases[n].ended or 0)[:-MOST]}:
            del self._cases[n]
            notes["promise", n] = None
        self.correction = self._correction(now)
        return notes

    def summary(self, now: int) -> TrackRecord:
        cases, level, correction = self._cases.values(), self._settings.promise_level, self.correction
        missed = sum((case.ended or now) > case.promised for case in cases)
        kept = sum(case.delivered and (case.ended or now) <= case.promised for case in cases)
        usual = median([max(0, case.due - case.made) for case in cases] or [0])
        return TrackRecord(
            level=level,
            orders=kept + missed,
            kept=kept,
            share_kept=round(kept / (kept + missed), 4) if kept + missed else None,
            pending=sum(case.ended is None and case.promised >= now for case in cases),
            correction=round(correction.in_time.shift(level) + correction.in_time.stretch * usual),
            correction_if_late=round(correction.late.shift(level) + correction.late.stretch * usual),
        )

    def _correction(self, now: int) -> Correction:
        """An order that is still open has shown that its forecast was off by at least so much."""
        cases = list(self._cases.values())
        if not self._settings.learn or len(cases) < LEAST:
            return Correction()
        made, due, reached, delivered = np.array([(c.made, c.due, c.ended or now, c.delivered) for c in cases], float).T
        forecast, delivered = np.array([case.forecast for case in cases], float), delivered > 0
        left, errors = np.maximum(1.0, forecast[:, LEVELS.index(0.5)] - made), reached[:, None] - forecast
        late = forecast[:, LEVELS.index(0.9)] > due
        # A click may come before the work is really done, so it cannot show that a forecast was too cautious.
        delivered &= np.array([case.sound for case in cases]) | (errors[:, LEVELS.index(0.5)] >= 0)
        pooled = _fit(errors, left, delivered) or Errors()
        in_time, overdue = (_fit(errors[own], left[own], delivered[own]) or pooled for own in (~late, late))
        firsts = map(FirstForecast, left.tolist(), late.tolist())
        return Correction(in_time, overdue, {c.order: f for c, f in zip(cases, firsts, strict=True) if not c.sealed})


def _fit(so_far: Floats, left: Floats, delivered: Bools) -> Errors | None:
    """From the errors by `[case, level]`, if enough of the cases have come out."""
    usual = LEVELS.index(0.9)
    if (outcomes := int((delivered | (so_far[:, usual] > 0)).sum())) < LEAST:
        return None
    weights = 0.5 ** (np.arange(len(left))[::-1] / max(HALF_LIFE, len(left) / 4))

    def shift(n: int, stretch: float) -> float:
        # The next order is one more than those seen, and may be worse than them all.
        return censored_quantile(
            so_far[:, n] - stretch * left, delivered, weights, LEVELS[n] * (outcomes + 1) / outcomes
        )

    tried = (0.0, *STRETCHES) if outcomes >= 3 * LEAST else (0.0,)
    stretch = min(tried, key=lambda s: shift(usual, s) + (s + WORTHWHILE * bool(s)) * left.mean())
    trust = 1 / (1 + (LEAST / outcomes) ** 2)
    return Errors(trust * stretch, tuple(trust * shift(n, stretch) for n in range(len(LEVELS))))


def censored_quantile(values: Floats, exact: Bools, weights: Floats, level: float) -> float:
    """By Kaplan and Meier, where the other values are only lower bounds.

    If the estimate ends short, two of those are passed over: an order whose end is never reported must not set it.
    """
    rising = np.lexsort((~exact, values))
    beyond = np.cumprod(1 - (exact * weights)[rising] / np.cumsum(weights[rising][::-1])[::-1])
    if (place := int(np.searchsorted(-beyond, level - 1 - 1e-9))) == len(values):
        place = int(np.flatnonzero(exact[rising]).max(initial=max(0, len(values) - 3)))
    return float(values[rising[place]])
