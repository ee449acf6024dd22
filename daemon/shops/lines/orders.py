"""Keeps track of an order for jobs of some families, and of how many of them are still to be made."""

from collections import Counter
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.contract.lines import LinesOrderCreated, Made
from daemon.shops.order_status import Closure
from daemon.shops.orders import Hold, OrderHistory, OrderNews


class LinesOrder(NamedTuple):
    """An order as it stands after its events so far. It is never changed, so a search can hold it."""

    terms: LinesOrderCreated
    #: Its jobs' age counts from then: when it was ordered or, if that is later, when its material or a hold frees it.
    since: int
    #: By family, the jobs that are still to be made. A family that has none is left out.
    lacking: dict[str, int]
    #: How and when it was closed, or None while it is open.
    closure: Closure | None
    #: The seq of the event that created it.
    seq: int
    news: OrderNews
    hold: Hold | None


class LinesOrderHistory(OrderHistory[LinesOrderCreated]):
    """The events of one order in a shop of lines, from which its `order` is worked out when it is asked for."""

    def __init__(self, created: Entry) -> None:
        super().__init__(created)
        self._made = Counter[str]()
        self._order: LinesOrder | None = None

    def add(self, entry: Entry) -> None:
        """Takes in one more event, and counts its jobs if it reports any as made."""
        super().add(entry)
        self._count_jobs(entry, sign=1)

    def remove(self, entry: Entry) -> None:
        """Takes out an event, and the jobs that it reported, as if it had never come."""
        super().remove(entry)
        self._count_jobs(entry, sign=-1)

    @property
    def order(self) -> LinesOrder:
        """The order as all its events leave it."""
        if self._order is None or self._order.news is not self.news:
            terms = self.terms
            lacking = dict(Counter(terms.items) - self._made)
            closure = self.closure if lacking else self._closure_once_made()
            created_at = int(self.created.at)
            ordered_at = min(terms.ordered_at or created_at, created_at)
            since = max(ordered_at, self.opens)
            self._order = LinesOrder(terms, since, lacking, closure, self.created.seq, self.news, self.hold)
        return self._order

    @property
    def closed_by(self) -> Entry | None:
        """The event that said that the order is closed, or else the report of its last job. None while it is open."""
        if self.closing:
            return self.closing
        return self._completing_report() if self.order.closure else None

    def _closure_once_made(self) -> Closure:
        """Returns the closure of an order whose jobs are all made, which counts as delivered with the last of them.

        A reported cancellation overrules that, and so does a delivery that is reported for an earlier time.
        """
        reported = self.closure
        if reported is None or (reported.status == "delivered" and self._completing_report().at < reported.at):
            return Closure("delivered", int(self._completing_report().at), self.terms.due)
        return reported

    def _count_jobs(self, entry: Entry, sign: int) -> None:
        self._order = None
        if isinstance(entry.event, Made):
            self._made[entry.event.family] += sign * entry.event.quantity

    def _completing_report(self) -> Entry:
        """Returns the report after which the order lacked no job. It must lack none now."""
        lacking = Counter(self.terms.items)
        for entry in self.entries:
            if isinstance(entry.event, Made):
                lacking -= Counter({entry.event.family: entry.event.quantity})
                if not lacking:
                    return entry
        raise AssertionError("the reports do not add up to what was counted")
