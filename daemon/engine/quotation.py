"""Compares the dates for which a new order could be promised."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from daemon.contract.events import OrderCreated
from daemon.contract.requests import Option
from daemon.contract.settings import ShopSettings
from daemon.contract.values import HOUR
from daemon.engine.forecasts import chance, quantile
from daemon.engine.promises import EVEN_ODDS
from daemon.engine.reasons import repair_caveat
from daemon.shops.order_status import OrderForecast
from daemon.shops.protocol import DraftPlan, PlanningContext

#: The date by which the order could be complete with this chance is the "safe date", which may become an extra option.
NEARLY_CERTAIN = 0.999
#: The safe date is offered if it is this many seconds before the first other option that holds.
MIN_SAFE_DATE_LEAD = 12 * HOUR
#: It is preferred if it costs no more extra than the order would for being this many seconds late.
NEGLIGIBLE_DELAY = 300


def extra_cost(before: DraftPlan, after: DraftPlan) -> float:
    """Returns how much more the second plan is expected to cost."""
    return round(after.plan.cost["expected"] - before.plan.cost["expected"], 6)


class DateComparison(NamedTuple):
    """The result of a quote. A date holds if it meets the level and, with `keep_promises`, breaks no promise."""

    #: The cheapest option that holds, if any does.
    best: Option | None
    #: The earliest date that holds, whether or not it is an option.
    earliest: int | None
    #: All the options, by rising date.
    options: list[Option]


class Quotation:
    """A quote that is worked out by planning the shop with one more order, once for each date that is asked about."""

    def __init__(
        self,
        terms: OrderCreated,
        level: float,
        settings: ShopSettings,
        context: PlanningContext,
        plan_with: Callable[[OrderCreated | None], DraftPlan],
    ) -> None:
        """Plans the shop without the order, as the baseline.

        `terms` are the new order, and `level` is the chance that a date must have. `plan_with` searches a plan for
        the shop with the order that it is given, or with no further order if it is given None.
        """
        self._terms = terms
        self._level = level
        self._settings = settings
        self._context = context
        self._plan_with = plan_with
        #: The plan without the order.
        self.baseline = plan_with(None)
        #: The plan for each date that has been tried as the order's due date.
        self.drafts: dict[int, DraftPlan] = {}

    def compare(self, dates: Sequence[int], soonest: int) -> DateComparison:
        """Prices each of the rising `dates`. `soonest` is the first date on which the shop could deliver anything."""
        options = [self._price(date) for date in dates]
        best = min(filter(self._holds, options), key=lambda option: option.extra_cost, default=None)
        fastest = self._fastest_forecast(soonest)

        safe_date = self._safe_date(fastest, dates, options) if fastest else None
        if safe_date:
            safe = self._price(safe_date)
            options = sorted([*options, safe], key=lambda option: option.date)
            _, tardiness_cost = self._settings.order_costs(self._terms)
            negligible_cost = NEGLIGIBLE_DELAY * tardiness_cost
            if self._holds(safe) and (best is None or safe.extra_cost <= best.extra_cost + negligible_cost):
                best = safe

        holding_dates = [option.date for option in options if self._holds(option)]
        if fastest:
            holding_dates.append(quantile(fastest, self._level))
        return DateComparison(best, min(holding_dates, default=None), options)

    def caveats(self) -> list[str]:
        """Returns a warning if the dates rest on a repair time that is only assumed."""
        machines: set[str] = set()
        for draft in self.drafts.values():
            if self._terms.order in draft.order_forecasts:
                machines.update(draft.order_forecasts[self._terms.order].assumed_repairs)
        return [repair_caveat(sorted(machines))] if machines else []

    def _price(self, date: int) -> Option:
        """Plans the shop with the order due on that date, and returns that as an option."""
        draft = self._plan_with(self._terms.model_copy(update={"due": date}))
        self.drafts[date] = draft
        forecast = draft.order_forecasts.get(self._terms.order)
        return Option(
            date=date,
            extra_cost=extra_cost(self.baseline, draft),
            probability=chance(forecast, date) if forecast else 0.0,
            breaks=sorted(self._newly_broken_promises(draft)),
        )

    def _holds(self, option: Option) -> bool:
        return option.probability >= self._level and not (option.breaks and self._settings.keep_promises)

    def _safe_date(self, fastest: OrderForecast, dates: Sequence[int], options: Sequence[Option]) -> int | None:
        """Returns the first date that is nearly certain, if it is in the window and well before the other options.

        At the earliest date that holds, the order is late now and then, and pays for that. At this one it hardly is.
        """
        date = min(dates[-1], quantile(fastest, max(self._level, NEARLY_CERTAIN)))
        first_holding = min((option.date for option in options if self._holds(option)), default=math.inf)
        is_worth_offering = dates[0] < date <= first_holding - MIN_SAFE_DATE_LEAD and date not in dates
        return date if is_worth_offering else None

    def _fastest_forecast(self, soonest: int) -> OrderForecast | None:
        """Returns the order's earliest forecast among the plans so far, and one in which it is due at once.

        With `keep_promises`, only plans that break no promise count. Returns None if none of them plans the order.
        """
        rush = self._terms.model_copy(update={"due": soonest, "service_level": None, "earliness_cost": 0.0})
        drafts = [self._plan_with(rush), *self.drafts.values()]
        if self._settings.keep_promises:
            if all(map(self._newly_broken_promises, drafts)):
                # Without a cost for being late, the order has no claim to go before any other.
                drafts = [self._plan_with(rush.model_copy(update={"tardiness_cost": 0.0}))]
            drafts = [draft for draft in drafts if not self._newly_broken_promises(draft)]
        forecasts = (draft.order_forecasts[rush.order] for draft in drafts if rush.order in draft.order_forecasts)
        return min(forecasts, key=lambda forecast: quantile(forecast, self._level), default=None)

    def _newly_broken_promises(self, draft: DraftPlan) -> set[str]:
        return self._broken_promises(draft) - self._broken_promises(self.baseline)

    def _broken_promises(self, draft: DraftPlan) -> set[str]:
        """Returns the promised orders that are unplanned in a draft, or more likely late than not."""
        promised = self._context.promised
        forecasts = draft.order_forecasts
        planned = promised.keys() & forecasts.keys()
        missed = {order for order in planned if chance(forecasts[order], promised[order]) < EVEN_ODDS}
        return missed | (promised.keys() & set(draft.plan.unplanned))
