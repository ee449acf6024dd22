"""Defines what a shop tells the engine of each order: its forecast, why it has none, or how it was closed."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from solvers import Floats


class OrderForecast(NamedTuple):
    """A forecast of when an open order will be complete under a plan, with what else its promise depends on."""

    due: int | None
    #: Samples of when it is complete, in rising order.
    completions: Floats
    #: Whether the customer has changed it since the last settled plan, so that its promise is void.
    revised: bool = False
    #: When the last settled plan delivered it, in a shop whose plans set that date.
    settled_delivery: int | None = None
    #: The machines that it needs, which are down with no end known.
    assumed_repairs: Sequence[str] = ()
    #: When it could be complete if it waited for nothing. It is infinite in a shop whose plans set the date.
    soonest: float = math.inf
    #: The samples before `DraftPlan.corrected` shifted them, or None if that has not been called.
    uncorrected: Floats | None = None
    #: Whether a planner has asked for a new promise since the last settled plan.
    renewed: bool = False
    #: The end of its hold, if it has one with an end.
    held_until: int | None = None

    @property
    def forecast(self) -> Floats:
        """The samples as the plan gives them, before any correction from the shop's record."""
        return self.completions if self.uncorrected is None else self.uncorrected


class StalledOrder(NamedTuple):
    """An open order that has no forecast, because it is on hold or has nothing left to deliver."""

    due: int | None
    held: bool
    #: Why it is stalled and what would end that, for its promise.
    reason: str
    #: Whether the customer has changed it since the last settled plan, so that its promise is void.
    revised: bool = False

    @classmethod
    def on_hold(cls, due: int | None, revised: bool) -> "StalledOrder":
        """Returns the state of an order that is held with no end given."""
        return cls(due, True, "it is on hold, and nothing is planned for it until order.released is sent", revised)


class Closure(NamedTuple):
    """A record of how and when an order was closed."""

    status: Literal["delivered", "cancelled"]
    at: int
    due: int | None
    #: False if its last report came sooner than the work can have been done, and so says little about how long it took.
    sound: bool = True
