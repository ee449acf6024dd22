"""An order for jobs of some families, and how many it still lacks."""

from collections import Counter
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.contract.lines import LinesOrderCreated, Made
from daemon.shops.orders import OrderFile
from daemon.shops.protocol import Closure


class Order(NamedTuple):
    """As it stands. Never changed, so that a search can hold it."""

    terms: LinesOrderCreated
    #: The jobs' age counts from then.
    since: int
    #: By family, where it is above 0.
    lacking: dict[str, int]
    closure: Closure | None
    #: The seq of the event that created it, and that of the last change that voids its promise.
    seq: int
    revised: int


class JobsFile(OrderFile[LinesOrderCreated]):
    def __init__(self, created: Entry) -> None:
        super().__init__(created)
        self._first, self.made = created, Counter[str]()
        self._order: Order | None = None

    def add(self, entry: Entry) -> None:
        super().add(entry)
        self._order = None
        if isinstance(entry.event, Made):
            self.made[entry.event.family] += entry.event.quantity

    @property
    def order(self) -> Order:
        if self._order is None:
            terms, came = self.terms, int(self._first.at)
            lacking, closure = dict(Counter(terms.items) - self.made), self.closure
            if not lacking and (closure is None or self._completed_at() < closure.at):
                closure = Closure("delivered", self._completed_at(), terms.due)
            since = max(min(terms.ordered_at or came, came), terms.not_before or 0)
            self._order = Order(terms, since, lacking, closure, self._first.seq, self.revised)
        return self._order

    def _completed_at(self) -> int:
        lacking = Counter(self.terms.items)
        for _, at, event in self.entries:
            if isinstance(event, Made) and not (lacking := lacking - Counter({event.family: event.quantity})):
                return int(at)
        raise AssertionError("the reports do not add up to what was counted")
