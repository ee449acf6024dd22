"""Compares the dates for which a new order could be promised."""

from collections.abc import Callable, Sequence

from daemon.contract.events import OrderCreated
from daemon.contract.requests import Option
from daemon.contract.settings import ShopSettings
from daemon.engine.promises import chance, quantile
from daemon.shops.protocol import Brief, Draft

#: The earliest date becomes an option of its own only if it is so many seconds before the first other one that holds.
WORTH_OFFERING = 12 * 3600


def extra_cost(before: Draft, after: Draft) -> float:
    """Returns how much more the second plan is expected to cost."""
    return round(after.plan.cost["expected"] - before.plan.cost["expected"], 6)


class Quotation:
    """Plans the shop with one more order, once for each date that is asked about."""

    def __init__(
        self,
        terms: OrderCreated,
        level: float,
        settings: ShopSettings,
        brief: Brief,
        plan_with: Callable[[OrderCreated | None], Draft],
    ) -> None:
        self._terms, self._level, self._settings, self._brief, self._plan_with = (
            terms,
            level,
            settings,
            brief,
            plan_with,
        )
        #: The plan without the order.
        self.without = plan_with(None)
        #: The plan for each date that has been tried as the order's due date.
        self.drafts: dict[int, Draft] = {}

    def compare(self, dates: Sequence[int], soonest: int) -> tuple[Option | None, int | None, list[Option]]:
        """Returns the cheapest option that holds, the earliest date that does, and all options by their dates.

        `soonest` is the first date on which the shop could deliver anything.
        """
        options = [self._option(date) for date in dates]
        earliest = self._earliest(soonest)
        first_holding = min(
            (option.date for option in options if self._holds(option)), default=dates[-1] + WORTH_OFFERING
        )
        if earliest and dates[0] < earliest <= min(dates[-1], first_holding - WORTH_OFFERING) and earliest not in dates:
            options = sorted([*options, self._option(earliest)], key=lambda option: option.date)
        holding = [option for option in options if self._holds(option)]
        earliest = min(filter(None, (earliest, *(option.date for option in holding))), default=None)
        return min(holding, key=lambda option: option.extra_cost, default=None), earliest, options

    def _option(self, date: int) -> Option:
        draft = self.drafts[date] = self._plan_with(self._terms.model_copy(update={"due": date}))
        outlook = draft.outlooks.get(self._terms.order)
        return Option(
            date=date,
            extra_cost=extra_cost(self.without, draft),
            probability=chance(outlook, date) if outlook else 0.0,
            breaks=sorted(self._breaks(draft)),
        )

    def _holds(self, option: Option) -> bool:
        return option.probability >= self._level and not (option.breaks and self._settings.keep_promises)

    def _earliest(self, soonest: int) -> int | None:
        """The order is planned as if it were due at once, but without a claim to go before any standing promise."""
        rush = self._terms.model_copy(update={"due": soonest, "service_level": None, "earliness_cost": 0.0})
        drafts = [self._plan_with(rush), *self.drafts.values()]
        if self._settings.keep_promises and all(map(self._breaks, drafts)):
            drafts = [self._plan_with(rush.model_copy(update={"tardiness_cost": 0.0}))]
        sound = (draft for draft in drafts if not (self._settings.keep_promises and self._breaks(draft)))
        outlooks = (draft.outlooks[rush.order] for draft in sound if rush.order in draft.outlooks)
        return min((quantile(outlook, self._level) for outlook in outlooks), default=None)

    def _breaks(self, draft: Draft) -> set[str]:
        return self._broken(draft) - self._broken(self.without)

    def _broken(self, draft: Draft) -> set[str]:
        promised, outlooks = self._brief.promised, draft.outlooks
        missed = {name for name in promised.keys() & outlooks.keys() if chance(outlooks[name], promised[name]) < 0.5}
        return missed | (promised.keys() & set(draft.plan.unplanned))
