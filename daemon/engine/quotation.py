"""Compares the dates for which a new order could be promised."""

import math
from collections.abc import Callable, Sequence

from daemon.contract.events import OrderCreated
from daemon.contract.requests import Option
from daemon.contract.settings import ShopSettings
from daemon.engine.promises import chance, quantile
from daemon.engine.reasons import caveat
from daemon.shops.protocol import DraftPlan, OrderForecast, PlanningContext

#: The date by which the order could be complete with this chance becomes an option of its own...
NEARLY_CERTAIN = 0.999
#: ...if it is so many seconds before the first other one that holds...
WORTH_OFFERING = 12 * 3600
#: ...and is preferred if it costs no more than the order would for being so many seconds late.
NEGLIGIBLE_DELAY = 300


def extra_cost(before: DraftPlan, after: DraftPlan) -> float:
    """Returns how much more the second plan is expected to cost."""
    return round(after.plan.cost["expected"] - before.plan.cost["expected"], 6)


class Quotation:
    """Plans the shop with one more order, once for each date that is asked about."""

    def __init__(
        self,
        terms: OrderCreated,
        level: float,
        settings: ShopSettings,
        context: PlanningContext,
        plan_with: Callable[[OrderCreated | None], DraftPlan],
    ) -> None:
        self._terms, self._level, self._plan_with = terms, level, plan_with
        self._settings, self._context = settings, context
        #: The plan without the order.
        self.without = plan_with(None)
        #: The plan for each date that has been tried as the order's due date.
        self.drafts: dict[int, DraftPlan] = {}

    def compare(self, dates: Sequence[int], soonest: int) -> tuple[Option | None, int | None, list[Option]]:
        """Returns the cheapest option that holds, the earliest date that does, and all options by their dates.

        `soonest` is the first date on which the shop could deliver anything.
        """
        options = [self._option(date) for date in dates]
        best = min(filter(self._holds, options), key=lambda option: option.extra_cost, default=None)
        fastest = self._fastest(soonest)
        # At the earliest date the order is late now and then, and pays for that. At this one it hardly ever is.
        date = fastest and min(dates[-1], quantile(fastest, max(self._level, NEARLY_CERTAIN)))
        first = min((option.date for option in options if self._holds(option)), default=math.inf)
        if date and dates[0] < date <= first - WORTH_OFFERING and date not in dates:
            options = sorted([*options, early := self._option(date)], key=lambda option: option.date)
            negligible = NEGLIGIBLE_DELAY * self._settings.order_costs(self._terms)[1]
            if self._holds(early) and (best is None or early.extra_cost <= best.extra_cost + negligible):
                best = early
        holding = [option.date for option in options if self._holds(option)]
        return best, min([*holding, quantile(fastest, self._level)] if fastest else holding, default=None), options

    def caveats(self) -> list[str]:
        """Returns a warning if the dates rest on a repair time that is only assumed."""
        order_forecasts = (draft.order_forecasts.get(self._terms.order) for draft in self.drafts.values())
        machines = sorted(
            {
                machine
                for order_forecast in order_forecasts
                if order_forecast
                for machine in order_forecast.assumed_repairs
            }
        )
        return [caveat(machines)] if machines else []

    def _option(self, date: int) -> Option:
        draft = self.drafts[date] = self._plan_with(self._terms.model_copy(update={"due": date}))
        order_forecast = draft.order_forecasts.get(self._terms.order)
        return Option(
            date=date,
            extra_cost=extra_cost(self.without, draft),
            probability=chance(order_forecast, date) if order_forecast else 0.0,
            breaks=sorted(self._breaks(draft)),
        )

    def _holds(self, option: Option) -> bool:
        return option.probability >= self._level and not (option.breaks and self._settings.keep_promises)

    def _fastest(self, soonest: int) -> OrderForecast | None:
        """Returns the order's prospects if it is due at once, but has no claim to go before any standing promise."""
        rush = self._terms.model_copy(update={"due": soonest, "service_level": None, "earliness_cost": 0.0})
        drafts = [self._plan_with(rush), *self.drafts.values()]
        if self._settings.keep_promises and all(map(self._breaks, drafts)):
            drafts = [self._plan_with(rush.model_copy(update={"tardiness_cost": 0.0}))]
        sound = (draft for draft in drafts if not (self._settings.keep_promises and self._breaks(draft)))
        order_forecasts = (draft.order_forecasts[rush.order] for draft in sound if rush.order in draft.order_forecasts)
        return min(order_forecasts, key=lambda order_forecast: quantile(order_forecast, self._level), default=None)

    def _breaks(self, draft: DraftPlan) -> set[str]:
        return self._broken(draft) - self._broken(self.without)

    def _broken(self, draft: DraftPlan) -> set[str]:
        promised, order_forecasts = self._context.promised, draft.order_forecasts
        missed = {
            name
            for name in promised.keys() & order_forecasts.keys()
            if chance(order_forecasts[name], promised[name]) < 0.5
        }
        return missed | (promised.keys() & set(draft.plan.unplanned))
