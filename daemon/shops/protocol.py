"""All that the engine knows about a kind of shop."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from daemon.contract.events import Entry, Event, OrderTerms
from daemon.contract.faults import Rejection
from daemon.contract.messages import Plan, TimeSpent
from daemon.contract.record import Learned
from daemon.shops.correction import Correction
from solvers import Budget, Floats

if TYPE_CHECKING:
    from daemon.shops.workload import Workload

#: What a shop keeps beyond its events, as JSON by subject and number. None strikes one out.
Notes = dict[tuple[str, int], str | None]
#: The same as the store holds them.
StoredNotes = Mapping[tuple[str, int], str]


class PlanningContext(NamedTuple):
    """What the engine adds to a shop's state when it asks for a plan."""

    now: int
    seq: int
    frozen_until: int
    #: The plan to start from.
    start: Plan | None
    #: The plan in force, which says where work runs whose report did not.
    published: Plan | None
    #: The last settled plan, which says what is frozen.
    settled: Plan | None
    #: The date that each order has been promised for.
    promised: Mapping[str, int]
    correction: Correction = Correction()
    learned: Learned | None = None


class Explanation(NamedTuple):
    """Why an order ends when it does."""

    #: The event that is most likely to blame, if any.
    event: Entry | None
    machine: str | None
    #: The time until it is complete, in all and by cause, in words.
    holdup: str
    #: Where the time until it is complete goes, the largest part first.
    time_spent: Sequence[TimeSpent] = ()
    #: What a planner could do to bring it forward, the most promising first.
    would_help: Sequence[str] = ()


class OrderForecast(NamedTuple):
    """An open order's prospects under a plan."""

    due: int | None
    #: Samples of when it is complete, in rising order.
    completions: Floats
    #: The customer has changed it since the last settled plan, so its promise is void.
    revised: bool = False
    #: When the last settled plan delivered it, in a shop whose plans set that date.
    was_to_be: int | None = None
    #: The machines that it needs, which are down with no end known.
    assumed_repairs: Sequence[str] = ()
    #: When it could be complete if it waited for nothing. Infinite in a shop whose plans set the date.
    soonest: float = math.inf
    uncorrected: Floats | None = None
    #: A planner has asked for a new promise since the last settled plan.
    renewed: bool = False
    #: The end of a hold that has one.
    held_until: int | None = None

    @property
    def forecast(self) -> Floats:
        """The samples as the plan gives them, before the shop's record corrected them."""
        return self.completions if self.uncorrected is None else self.uncorrected


class StalledOrder(NamedTuple):
    """An open order that has no forecast, because it is on hold or has nothing left to deliver."""

    due: int | None
    held: bool
    #: Why it is stalled and what would end that, for its promise.
    reason: str
    #: The customer has changed it since the last settled plan, so its promise is void.
    revised: bool = False

    @classmethod
    def on_hold(cls, due: int | None, revised: bool) -> "StalledOrder":
        """Returns the state of an order that is held with no end given."""
        return cls(due, True, "it is on hold, and nothing is planned for it until order.released is sent", revised)


class Notice(NamedTuple):
    """A warning that only one kind of shop can give."""

    code: str
    message: str
    order: str | None = None
    machine: str | None = None
    cause: Entry | None = None


class RetentionCutoff(NamedTuple):
    """Events that happened before a moment, and are no later in the journal than `seq`."""

    before: int
    seq: int

    def covers(self, entry: Entry) -> bool:
        return entry.at < self.before and entry.seq <= self.seq


class Closure(NamedTuple):
    status: Literal["delivered", "cancelled"]
    at: int
    due: int | None
    #: False if its last report only recorded a click, and so says little about how long the work took.
    sound: bool = True


class DraftPlan(NamedTuple):
    """A plan without its version, stage and promises."""

    plan: Plan
    order_forecasts: Mapping[str, OrderForecast]
    #: The furthest that any work has moved from the plan that it started from; infinite if work was rearranged.
    drift: float
    #: Given an order and the events that might be to blame.
    explain: Callable[[str, Sequence[Entry]], Explanation]
    #: The open orders that have no outlook, but keep their promise's topic.
    stalled: Mapping[str, StalledOrder] = MappingProxyType({})

    def corrected(self, by: Correction) -> "DraftPlan":
        order_forecasts = {
            order: o._replace(
                completions=by.applied(order, o.completions, o.due or 0, o.soonest, self.plan.as_of),
                uncorrected=o.completions,
            )
            for order, o in self.order_forecasts.items()
        }
        return self._replace(order_forecasts=order_forecasts)


class PlanningSize(NamedTuple):
    """What planning one order adds to the daemon's memory at its peak."""

    size: int
    #: The changeover families that it names. Their table grows with the square of their number in the whole shop.
    families: Set[str] = frozenset()


class SearchInterrupted(Exception):
    """A search was interrupted, and nobody wants its result."""


class ShopSnapshot(Protocol):
    """A shop at one moment. Later events do not touch it, so a search may use it from another thread."""

    @property
    def closed(self) -> Mapping[str, Closure]:
        """The orders that are closed and not yet forgotten."""

    def repair(self) -> DraftPlan: ...

    def improve(self, budget: Budget) -> DraftPlan:
        """Searches on from the repaired plan. May raise Abandoned if the budget says that it is interrupted."""

    def faults(self, plan: Plan) -> list[str]:
        """Every way in which the plan cannot be carried out, found by code that shares none with the solver."""

    def dispatch(self, plan: Plan) -> Mapping[str, Sequence[object]]:
        """The next work of every machine."""

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> Iterable[Notice]:
        """What is new in a settled plan, after the one that was settled earlier and the events since."""


class Shop(Protocol):
    """A fold over the accepted events."""

    #: The bytes that planning needs for each pair of changeover families.
    bytes_per_family_pair: int

    def missing(self, event: Event) -> Rejection | None:
        """What the event is about and another must bring first, as the rejection that it gets if none does."""

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Raises Rejection if the event cannot be applied, and otherwise returns warnings. Changes nothing."""

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        """Likewise, for taking `subject` back or, if `restores`, for applying it again after it was taken back.

        `revived` are forgotten events about the same order or machine, which would be applied again first.
        """

    def apply(self, entry: Entry) -> None:
        """Takes in an event. For a retraction, `withdraw` or `apply` has been called with its subject before."""

    def withdraw(self, entry: Entry) -> list[Entry]:
        """Takes out an event that it holds, and with it those that are now `missing` something. Returns the latter."""

    def unlearn(self, seqs: Collection[int]) -> None:
        """Drops what it has kept of forgotten events that are about to be applied again."""

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        """Drops what is over and lies wholly in the past. Returns the seqs of the events that it lets go."""

    def take_notes(self) -> Notes:
        """Returns the changes to its notes since the last call, for the store."""

    def assumptions(self) -> StoredNotes:
        """Returns the notes that a copy of the shop needs, besides its events, to be in the same state."""

    def learn(self, now: int) -> Learned | None:
        """What its plans should reckon with, if they hedge."""

    def open_work(self, order: str) -> int:
        """How many operations or items it has, or 0 if it is not open."""

    def has_order(self, order: str) -> bool:
        """Says whether it holds that order, open or closed."""

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        """Estimates the memory for planning an order with the operations or items of that event, if it has any."""

    def misfits(self, settled: Plan | None) -> list[str]:
        """Stored work that the present config has no place for."""

    def left_behind(self, removed: Collection[str], renamed: bool, now: int) -> list[str]:
        """What would be lost with the machines that have just left the config, each with its remedy.

        `renamed` says that others have come at the same time, which may be the same machines under new names.
        """

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """The dates that a quote for that window should price."""

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> "Workload":
        """Of those events, whatever its own state."""

    def snapshot(self, context: PlanningContext) -> ShopSnapshot: ...

    def warm_up(self) -> None:
        """Compiles the solver."""
