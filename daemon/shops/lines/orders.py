"""An order for jobs of some families, and how many it still lacks."""

from collections import Counter
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.contract.lines import LinesOrderCreated, Made
from daemon.shops.order_status import Closure
from daemon.shops.orders import Hold, OrderHistory, OrderNews


class Order(NamedTuple):
    """As it stands. Never changed, so that a search can hold it."""

    terms: LinesOrderCreated
    #: The jobs' age counts from then.
    since: int
    #: By family, where it is above 0.
    lacking: dict[str, int]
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
        self._order: Order | None = None

    def add(self, entry: Entry) -> None:
        super().add(entry)
        self._count(entry, 1)

    def remove(self, entry: Entry) -> None:
        super().remove(entry)
        self._count(entry, -1)

    @property
    def order(self) -> Order:
        """The order as all its events leave it."""
        if self._order is None or self._order.news is not self.news:
            terms, came = self.terms, int(self.created.at)
            lacking, closure = dict(Counter(terms.items) - self._made), self.closure
            # A reported cancellation overrules the delivery that is only inferred from the last job.
            if not lacking and (
                closure is None or (closure.status == "delivered" and self._last_job().at < closure.at)
            ):
                closure = Closure("delivered", int(self._last_job().at), terms.due)
            since = max(min(terms.ordered_at or came, came), self.opens)
            self._order = Order(terms, since, lacking, closure, self.created.seq, self.news, self.hold)
        return self._order

    @property
    def closed_by(self) -> Entry | None:
        return self.closing or (self._last_job() if self.order.closure else None)

    def _count(self, entry: Entry, sign: int) -> None:
        self._order = None
        if isinstance(entry.event, Made):
            self._made[entry.event.family] += sign * entry.event.quantity

    def _last_job(self) -> Entry:
        """The report that completed it."""
        lacking = Counter(self.terms.items)
        for entry in self.entries:
            if isinstance(made := entry.event, Made) and not (
                lacking := lacking - Counter({made.family: made.quantity})
            ):
                return entry
        raise AssertionError("the reports do not add up to what was counted")
