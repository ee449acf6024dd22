"""Defines all that the engine knows about a kind of shop: the `Shop`, its snapshots, and what they exchange.

Moments are seconds since the epoch. A seq is an event's number in the shop's journal. A settled plan is one that has
been published as final until there is news, and only such a plan makes promises and freezes work.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from types import MappingProxyType
from typing import NamedTuple, Protocol

from daemon.contract.events import Entry, Event, OrderTerms
from daemon.contract.faults import Rejection
from daemon.contract.messages import Plan, TimeSpent
from daemon.contract.record import Learned
from daemon.shops.correction import Correction
from daemon.shops.order_status import Closure, OrderForecast, StalledOrder
from daemon.shops.retention import RetentionCutoff
from daemon.shops.workload import Workload
from solvers import Budget

#: Changes to what a shop keeps besides its events. Each note is JSON, under a subject and a number. None deletes one.
Notes = dict[tuple[str, int], str | None]
#: The notes as the store holds them.
StoredNotes = Mapping[tuple[str, int], str]


class PlanningContext(NamedTuple):
    """A record of what the engine adds to a shop's state when it asks for a plan."""

    now: int
    #: The seq of the last event that the plan takes in.
    seq: int
    #: The end of the frozen window.
    frozen_until: int
    #: The plan to start from, which may not have been published.
    start: Plan | None
    #: The plan in force, which says where work runs whose report did not.
    published: Plan | None
    #: The last settled plan, which says what is frozen.
    settled: Plan | None
    #: The date that each order has been promised for.
    promised: Mapping[str, int]
    #: How far the shop's past forecasts have been off.
    correction: Correction = Correction()
    #: What `Shop.learn` has returned.
    learned: Learned | None = None


class Explanation(NamedTuple):
    """An account of why an order ends when it does."""

    #: The event that is the likeliest cause, if any.
    event: Entry | None
    #: The machine that has most to do with it, if any.
    machine: str | None
    #: The time until the order is complete, in all and by cause, in words.
    time_in_words: str
    #: The same as figures, the largest part first.
    time_spent: Sequence[TimeSpent] = ()
    #: What a planner could do to bring the order forward, the most promising first.
    would_help: Sequence[str] = ()


class Notice(NamedTuple):
    """A warning that only one kind of shop can give, which the engine publishes as an alert."""

    code: str
    message: str
    order: str | None = None
    machine: str | None = None
    #: The event that brought it about, if that is known.
    cause: Entry | None = None


class DraftPlan(NamedTuple):
    """A plan that still lacks its version, stage and promises, with what the engine needs to add them."""

    plan: Plan
    #: The forecast of each open order that is not stalled, by its id.
    order_forecasts: Mapping[str, OrderForecast]
    #: The most seconds that any work has moved from the plan that it started from. It is infinite if work was
    #: rearranged.
    drift: float
    #: Explains an order's completion, given its id and the events since the last settled plan.
    explain: Callable[[str, Sequence[Entry]], Explanation]
    #: The open orders that have no forecast, but keep their promise's topic.
    stalled: Mapping[str, StalledOrder] = MappingProxyType({})

    def corrected(self, by: Correction) -> "DraftPlan":
        """Returns the draft with each order's samples shifted by as much as the shop's past forecasts were off."""
        forecasts = {}
        for order, forecast in self.order_forecasts.items():
            shifted = by.applied(order, forecast.completions, forecast.due or 0, forecast.soonest, self.plan.as_of)
            forecasts[order] = forecast._replace(completions=shifted, uncorrected=forecast.completions)
        return self._replace(order_forecasts=forecasts)


class PlanningSize(NamedTuple):
    """An estimate of what planning one order adds to the daemon's memory at its peak."""

    #: The number of bytes.
    size: int
    #: The changeover families that it names. Their table grows with the square of their number in the whole shop.
    families: Set[str] = frozenset()


class SearchInterrupted(Exception):
    """An exception that ends a search whose result nobody wants any more."""


class ShopSnapshot(Protocol):
    """A shop at one moment, which can be planned. Later events do not touch it, so another thread may search on it."""

    @property
    def closed(self) -> Mapping[str, Closure]:
        """The orders that are closed and not yet forgotten, by their ids."""

    def repair(self) -> DraftPlan:
        """Returns the start plan fitted to the facts, quickly and with few changes, or else a first plan."""

    def improve(self, budget: Budget) -> DraftPlan:
        """Searches on from the repaired plan. It may raise SearchInterrupted if the budget says it is interrupted."""

    def faults(self, plan: Plan) -> list[str]:
        """Returns every way in which the plan cannot be carried out, found by code that shares none with the solver."""

    def dispatch(self, plan: Plan) -> Mapping[str, Sequence[object]]:
        """Returns the next work of every machine under the plan, for its dispatch list."""

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> Iterable[Notice]:
        """Returns the warnings that are new in a settled plan, given the `earlier` settled one and the events since."""


class Shop(Protocol):
    """The state of one shop, which is what its accepted events add up to. It does no I/O and reads no clock.

    For each event, the engine asks what is `missing`, then has the shop `admit` it, and then `apply` it. Wherever a
    method takes `settled`, that is the last settled plan.
    """

    #: The bytes that planning needs for each pair of changeover families.
    bytes_per_family_pair: int

    def missing(self, event: Event) -> Rejection | None:
        """Returns None if the shop knows what the event is about, such as its order.

        Otherwise the event has to wait for another, and this returns the rejection that it gets if that never comes.
        """

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Raises Rejection if the event cannot be applied, and otherwise returns its warnings. It changes nothing."""

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        """Does as `admit` does for taking `subject` back or, if `restores`, for applying it again after that.

        `revived` are forgotten events about the same order or machine, which would be applied again first.
        """

    def apply(self, entry: Entry) -> None:
        """Takes in an event. For a retraction, `withdraw` or `apply` has been called with its subject before."""

    def withdraw(self, entry: Entry) -> list[Entry]:
        """Takes out an event that it holds, and with it those that are now `missing` something. Returns the latter."""

    def unlearn(self, seqs: Collection[int]) -> None:
        """Drops what it has kept in its notes of forgotten events that are about to be applied again."""

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        """Drops what is over and lies wholly before the cutoff. Returns the seqs of the events that it lets go."""

    def take_notes(self) -> Notes:
        """Returns the changes to its notes since the last call, for the store."""

    def assumptions(self) -> StoredNotes:
        """Returns the notes that a copy of the shop needs, besides its events, to be in the same state."""

    def learn(self, now: int) -> Learned | None:
        """Returns what its history says to expect of the future, or None if its plans do not hedge against that."""

    def open_work(self, order: str) -> int:
        """Returns how many operations or items an order has, or 0 if it is not open."""

    def has_order(self, order: str) -> bool:
        """Returns whether it holds that order, open or closed."""

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        """Estimates the memory for planning an order with the operations or items of that event, if it has any."""

    def config_conflicts(self, settled: Plan | None) -> list[str]:
        """Returns a sentence for each piece of stored work that needs something which the present config lacks."""

    def removal_conflicts(self, removed: Collection[str], renamed: bool, now: int) -> list[str]:
        """Returns a sentence, with a remedy, for each fact that would be lost with machines that have left the config.

        `renamed` says that others have come at the same time, which may be the same machines under new names.
        """

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """Returns the dates that a quote should try, for a delivery between `first` and `last`."""

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        """Returns what the orders in those events ask of its machines. Its own orders and outages play no part."""

    def snapshot(self, context: PlanningContext) -> ShopSnapshot:
        """Returns the shop as it stands at the context's time, ready to be planned."""

    def warm_up(self) -> None:
        """Compiles the solver, so that the first plan does not have to wait for that."""
