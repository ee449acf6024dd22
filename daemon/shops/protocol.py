"""All that the engine knows about a kind of shop."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from daemon.contract.events import Entry, Event
from daemon.contract.faults import Rejection
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.shops.correction import Correction
from solvers import Budget
from solvers.compiled import Floats

if TYPE_CHECKING:
    from daemon.shops.workload import Workload

#: What a shop keeps beyond its events, as JSON by subject and number. None strikes one out.
Notes = dict[tuple[str, int], str | None]


class Brief(NamedTuple):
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

    event: Entry | None
    machine: str | None
    holdup: str


class Outlook(NamedTuple):
    """An open order's prospects under a plan."""

    due: int | None
    #: Samples of when it is complete, in rising order.
    completions: Floats
    #: The customer has changed it since the last settled plan, so its promise is void.
    revised: bool
    #: When the last settled plan delivered it, in a shop whose plans set that date.
    was_to_be: int | None = None
    #: The machines that it needs, which are down with no end known.
    assumed_repairs: Sequence[str] = ()
    #: When it could be complete if it waited for nothing. Infinite in a shop whose plans set the date.
    soonest: float = math.inf
    uncorrected: Floats | None = None

    @property
    def forecast(self) -> Floats:
        """The samples as the plan gives them, before the shop's record corrected them."""
        return self.completions if self.uncorrected is None else self.uncorrected


class Notice(NamedTuple):
    """A warning that only one kind of shop can give."""

    code: str
    message: str
    order: str | None = None
    machine: str | None = None
    cause: Entry | None = None


class Past(NamedTuple):
    """Events that happened before a moment, and are no later in the journal than `seq`."""

    before: int
    seq: int

    def covers(self, entry: Entry) -> bool:
        return entry.at < self.before and entry.seq <= self.seq


class Closure(NamedTuple):
    status: Literal["delivered", "cancelled"]
    at: int
    due: int | None


class Draft(NamedTuple):
    """A plan without its version, stage and promises."""

    plan: Plan
    outlooks: Mapping[str, Outlook]
    #: The furthest that any work has moved from the plan that it started from; infinite if work was rearranged.
    drift: float
    #: Given an order and the events that might be to blame.
    explain: Callable[[str, Sequence[Entry]], Explanation]

    def corrected(self, by: Correction) -> "Draft":
        outlooks = {
            order: o._replace(
                completions=by.applied(order, o.completions, o.due or 0, o.soonest, self.plan.as_of),
                uncorrected=o.completions,
            )
            for order, o in self.outlooks.items()
        }
        return self._replace(outlooks=outlooks)


class Abandoned(Exception):
    """A search was interrupted, and nobody wants its result."""


class Situation(Protocol):
    """A shop at one moment. Later events do not touch it, so a search may use it from another thread."""

    @property
    def closed(self) -> Mapping[str, Closure]:
        """The orders that are closed and not yet forgotten."""

    def repair(self) -> Draft: ...

    def improve(self, budget: Budget) -> Draft:
        """Searches on from the repaired plan. May raise Abandoned if the budget says that it is interrupted."""

    def faults(self, plan: Plan) -> list[str]:
        """Every way in which the plan cannot be carried out, found by code that shares none with the solver."""

    def dispatch(self, plan: Plan) -> Mapping[str, Sequence[object]]:
        """The next work of every machine."""

    def notices(self, plan: Plan, earlier: Plan | None, causes: Sequence[Entry]) -> Iterable[Notice]:
        """What is new in a settled plan, after the one that was settled earlier and the events since."""


class Shop(Protocol):
    """A fold over the accepted events."""

    def missing(self, event: Event) -> Rejection | None:
        """What the event is about and another must bring first, as the rejection that it gets if none does."""

    def admit(self, event: Event, at: float, settled: Plan | None) -> list[str]:
        """Raises Rejection if the event cannot be applied, and otherwise returns warnings. Changes nothing."""

    def apply(self, entry: Entry) -> None: ...

    def forget(self, past: Past, settled: Plan | None) -> tuple[list[int], Notes]:
        """Drops what is over and lies wholly in the past. Returns the seqs let go, and what it keeps of them."""

    def learn(self, now: int) -> Learned | None:
        """What its plans should reckon with, if they hedge."""

    def open_work(self, order: str) -> int:
        """How many operations or items it has, or 0 if it is not open."""

    def misfits(self, settled: Plan | None) -> list[str]:
        """Stored work that the present config has no place for."""

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """The dates that a quote for that window should price."""

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> "Workload":
        """Of those events, whatever its own state."""

    def situation(self, brief: Brief) -> Situation: ...

    def warm_up(self) -> None:
        """Compiles the solver."""
