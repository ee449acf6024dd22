"""Follows every first promise to its delivery, and corrects new forecasts by how far the old ones were off."""

from collections.abc import Collection, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from daemon.contract.messages import Promise
from daemon.contract.record import TrackRecord
from daemon.contract.settings import ShopSettings
from daemon.engine.forecast_errors import MEDIAN, MIN_OUTCOMES, P90, fit_errors
from daemon.shops.correction import LEVELS, Correction, FirstForecast, ForecastErrors
from daemon.shops.order_status import Closure, OrderForecast
from daemon.shops.protocol import DraftPlan, Notes

#: The record keeps this many cases that are over.
MAX_ENDED_CASES = 300
#: The cases are stored as notes with this subject.
_SUBJECT = "promise"


class Case(NamedTuple):
    """A first promise, with the forecast behind it and its outcome so far.

    It is stored as a JSON array, so its fields must keep their order.
    """

    order: str
    #: When the promise was made.
    made: int
    #: The order's due date or, if it has none, the same as `made`.
    due: int
    promised: int
    #: The forecast's quantile at each of LEVELS, before any correction.
    forecast: tuple[int, ...]
    #: When the order was delivered, or else cancelled, changed or held by the customer. It is None until then.
    ended: int | None = None
    delivered: bool = False
    #: The shop no longer has the order, so its id may come again.
    retired: bool = False
    #: It is False if the report that delivered the order came too soon to be true, and only recorded a click.
    credible: bool = True


_CASE = TypeAdapter(Case)


class PromiseRecord:
    """The latest first promises of one shop and how they came out, as numbered cases."""

    def __init__(self, settings: ShopSettings, notes: Mapping[tuple[str, int], str], now: int) -> None:
        """Reads the cases from the shop's stored `notes`, and fits the correction as of `now`."""
        self._settings = settings
        self._cases = {
            number: _CASE.validate_json(text)
            for (subject, number), text in sorted(notes.items())
            if subject == _SUBJECT
        }
        #: The numbers of the cases that have been revived since the last update.
        self._unsaved: set[int] = set()
        #: What has to be added to new forecasts, going by these cases.
        self.correction = self._fit_correction(now)

    def erase(self, order: str) -> Notes:
        """Drops the case of an order that counts as never sent, and returns the change to the stored notes."""
        number = self._latest_case_of(order)
        if number is None:
            return {}
        del self._cases[number]
        return {(_SUBJECT, number): None}

    def revive(self, order: str) -> tuple[Closure, int] | None:
        """Takes up the case of a retired order again, and returns how the order was closed and its first promise.

        Returns None if the order has no case, or is not retired.
        """
        number = self._latest_case_of(order)
        if number is None or not self._cases[number].retired:
            return None
        case = self._cases[number]
        self._cases[number] = case._replace(retired=False)
        self._unsaved.add(number)
        closure = Closure("delivered" if case.delivered else "cancelled", case.ended or case.made, case.due)
        return closure, case.promised

    def update(
        self,
        promises: Sequence[Promise],
        draft: DraftPlan,
        closed: Mapping[str, Closure],
        reverted_orders: Collection[str],
    ) -> Notes:
        """Takes in a settled plan's open `promises` and `closed` orders, and returns the changes to the stored notes.

        The `reverted_orders` have had a change, hold or cancellation retracted.
        """
        now = draft.plan.as_of
        open_orders = {promise.order for promise in promises}
        numbers = {case.order: number for number, case in self._cases.items() if not case.retired}

        updated = self._cases_of_retired(numbers, open_orders | closed.keys(), now)
        updated |= self._cases_of_closed(numbers, closed, reverted_orders)
        updated |= self._cases_of_open(numbers, promises, draft, reverted_orders)
        changed = {number: self._cases[number] for number in self._unsaved & self._cases.keys()}
        changed |= {number: case for number, case in updated.items() if case != self._cases.get(number)}
        self._unsaved.clear()
        self._cases |= changed

        notes: Notes = {(_SUBJECT, number): _CASE.dump_json(case).decode() for number, case in changed.items()}
        for number in self._cases_to_drop(open_orders):
            del self._cases[number]
            notes[_SUBJECT, number] = None
        self.correction = self._fit_correction(now)
        return notes

    def summary(self, now: int) -> TrackRecord:
        """Returns how many first promises have been kept, missed or are pending, and the size of the correction."""
        cases = self._cases.values()
        level = self._settings.promise_level
        missed = sum((case.ended or now) > case.promised for case in cases)
        kept = sum(case.delivered and (case.ended or now) <= case.promised for case in cases)
        usual_lead_time = median([max(0, case.due - case.made) for case in cases] or [0])

        def usual_correction(errors: ForecastErrors) -> int:
            return round(errors.shift(level) + errors.stretch * usual_lead_time)

        return TrackRecord(
            level=level,
            orders=kept + missed,
            kept=kept,
            share_kept=round(kept / (kept + missed), 4) if kept + missed else None,
            pending=sum(case.ended is None and case.promised >= now for case in cases),
            correction=usual_correction(self.correction.in_time),
            correction_if_late=usual_correction(self.correction.late),
        )

    def _latest_case_of(self, order: str) -> int | None:
        return max((number for number, case in self._cases.items() if case.order == order), default=None)

    def _cases_of_retired(self, numbers: Mapping[str, int], present_orders: set[str], now: int) -> dict[int, Case]:
        """Returns the cases of the orders that the shop no longer has, marked as retired."""
        updated = {}
        for order in numbers.keys() - present_orders:
            case = self._cases[numbers[order]]
            updated[numbers[order]] = case._replace(ended=case.ended or now, retired=True)
        return updated

    def _cases_of_closed(
        self, numbers: Mapping[str, int], closed: Mapping[str, Closure], reverted_orders: Collection[str]
    ) -> dict[int, Case]:
        """Returns the cases of the closed orders with their outcomes, unless the customer had ended them before."""
        updated = {}
        for order, closure in closed.items():
            if order not in numbers:
                continue
            case = self._cases[numbers[order]]
            # A late report may still correct the moment of a delivery.
            if case.ended is None or case.delivered or order in reverted_orders:
                delivered = closure.status == "delivered"
                updated[numbers[order]] = case._replace(ended=closure.at, delivered=delivered, credible=closure.sound)
        return updated

    def _cases_of_open(
        self,
        numbers: Mapping[str, int],
        promises: Sequence[Promise],
        draft: DraftPlan,
        reverted_orders: Collection[str],
    ) -> dict[int, Case]:
        """Returns a new case for each first promise, and the cases of open orders that have ended or go on again."""
        now = draft.plan.as_of
        updated = {}
        last_number = max(self._cases, default=0)
        for promise in promises:
            forecast = draft.order_forecasts.get(promise.order)
            case = self._cases[numbers[promise.order]] if promise.order in numbers else None
            if case and case.promised == promise.first_promised:
                is_reverted = promise.order in reverted_orders
                followed = _follow_open_order(case, promise, forecast, is_reverted, now)
                if followed is not case:
                    updated[numbers[promise.order]] = followed
            elif forecast and promise.promised and promise.promised == promise.first_promised:
                quantiles = tuple(map(int, np.quantile(forecast.forecast, LEVELS, method="inverted_cdf")))
                last_number += 1
                updated[last_number] = Case(promise.order, now, promise.due or now, promise.promised, quantiles)
        return updated

    def _cases_to_drop(self, open_orders: Collection[str]) -> set[int]:
        """Returns the numbers of the cases that are over, and are either too old to keep or say nothing."""
        end_times = {
            number: case.ended
            for number, case in self._cases.items()
            if case.ended is not None and case.order not in open_orders
        }
        # An order that was over before it was promised is history that came in late.
        historic = [number for number, ended in end_times.items() if ended < self._cases[number].made]
        oldest = sorted(end_times, key=lambda number: end_times[number])[:-MAX_ENDED_CASES]
        return {*historic, *oldest}

    def _fit_correction(self, now: int) -> Correction:
        """Fits the errors of the forecasts. An order that is not delivered gives a lower bound on its error."""
        cases = list(self._cases.values())
        if not self._settings.learn or len(cases) < MIN_OUTCOMES:
            return Correction()
        made = np.array([case.made for case in cases], float)
        due = np.array([case.due for case in cases], float)
        observed_until = np.array([case.ended or now for case in cases], float)
        quantiles = np.array([case.forecast for case in cases], float)
        lead_times = np.maximum(1.0, quantiles[:, MEDIAN] - made)
        errors = observed_until[:, None] - quantiles
        forecast_late = quantiles[:, P90] > due

        # A click may come before the work is really done, so it cannot show that a forecast was too cautious.
        is_credible = np.array([case.credible for case in cases]) | (errors[:, MEDIAN] >= 0)
        is_exact = np.array([case.delivered for case in cases]) & is_credible

        pooled = fit_errors(errors, lead_times, is_exact) or ForecastErrors()
        in_time, late = (
            fit_errors(errors[group], lead_times[group], is_exact[group]) or pooled
            for group in (~forecast_late, forecast_late)
        )
        first_forecasts = {
            case.order: FirstForecast(lead_time, is_late)
            for case, lead_time, is_late in zip(cases, lead_times.tolist(), forecast_late.tolist(), strict=True)
            if not case.retired
        }
        return Correction(in_time, late, first_forecasts)


def _follow_open_order(
    case: Case, promise: Promise, forecast: OrderForecast | None, is_reverted: bool, now: int
) -> Case:
    """Returns the case of an open order, which ends when the customer holds or changes the order.

    It goes on again if the order had counted as delivered, or if a retraction has put the order back as it was.
    """
    is_as_promised = is_reverted and (promise.due or case.due) == case.due
    is_held = promise.held or bool(forecast and (forecast.held_until or 0) > now)
    is_excused = is_held or bool(forecast and forecast.revised and not is_as_promised)
    if case.delivered or is_as_promised or (is_excused and case.ended is None):
        return case._replace(ended=now if is_excused else None, delivered=False)
    return case
