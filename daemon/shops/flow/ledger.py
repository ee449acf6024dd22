"""The stock now: what there was when the recent cycles began, and what has been reported or assumed since."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from daemon.contract.events import Entry
from daemon.contract.flow import (
    Delivery,
    FlowOrderCreated,
    FlowPlan,
    History,
    Produced,
    Production,
    StockCounted,
    StockEvent,
)
from daemon.shops.flow.layout import FlowLayout


class Ledger:
    """`entries` are reports of production, counts and deliveries. `orders` are those that are not cancelled.

    The `undelivered` orders have had news since `plan` which shows that they have not left, whatever it assumed.
    """

    def __init__(
        self,
        layout: FlowLayout,
        entries: Sequence[Entry],
        orders: Mapping[str, FlowOrderCreated],
        undelivered: Collection[str],
        plan: FlowPlan | None,
        now: int,
        seq: int,
    ) -> None:
        self._layout, self._orders, cycle = layout, orders, layout.current(now)
        recent = layout.current(now - layout.settings.keep_closed)
        since = layout.end(min([recent, *(max(1, layout.holding(entry.at)) for entry in entries)]) - 1)
        past = plan.history if plan else History(since=since, seq=0, stock=[], production=[], deliveries=[])
        first = min(cycle, layout.current(past.since))
        #: By step: what waits after it, and what has been reported in the current cycle.
        self.stock, self.reported = [0] * len(layout.steps), [0] * len(layout.steps)
        for row in past.stock:
            if (row.product, row.group) in layout.step:
                self.stock[layout.step[row.product, row.group]] = row.quantity
        assumed = plan is not None and layout.settings.progress == "assumed"
        # A plan's row takes in what was reported. The history has it as it was before, in case that is retracted.
        rows = {(r.cycle, r.product, r.group): r for r in (*(plan.production if plan else ()), *past.production)}
        production = [row for row in rows.values() if assumed and row.cycle < cycle]
        deliveries = [*past.deliveries, *(r for r in plan.deliveries if r.cycle < cycle)] if plan and assumed else []
        closed = {getattr(entry.event, "order", None) for entry in entries}
        deliveries = [r for r in deliveries if r.order in orders and (r.cycle < first or r.order not in undelivered)]
        #: The cycles and steps whose production has been reported.
        self.spoken_for: set[tuple[int, int | None]] = set()
        #: The orders that are taken to have been delivered, by cycle.
        self.delivered = {row.order: row.cycle for row in deliveries if row.cycle < first}
        by_cycle: dict[int, list[Entry]] = defaultdict(list)
        for entry in sorted(entries, key=lambda entry: entry.when):
            # An order that was assumed delivered before these cycles has had its units.
            if not absorbed(entry, past) and getattr(entry.event, "order", None) not in self.delivered:
                counted = isinstance(entry.event, StockCounted)
                by_cycle[min(cycle, max(first, (layout.current if counted else layout.holding)(entry.at)))].append(
                    entry
                )
        keep_from = max(first, recent)
        opening = list(self.stock)
        planned = {row.cycle for row in production} | {row.cycle for row in deliveries}
        for n in sorted({cycle, keep_from, *by_cycle, *(n for n in planned if n >= first)}):
            opening = list(self.stock) if n == keep_from else opening
            self.reported = [0] * len(layout.steps)
            spoken_for = {self._hear(entry) for entry in by_cycle[n]}
            self.spoken_for.update((n, s) for s in spoken_for)
            self._assume([row for row in production if row.cycle == n], spoken_for)
            for delivery in deliveries:
                if (
                    delivery.cycle == n
                    and delivery.order not in closed
                    and self._ship(delivery.order, if_finished=True)
                ):
                    self.delivered[delivery.order] = n
            if n < cycle:
                self.stock = self.on_hand
        for key in ((cycle, *layout.steps[s]) for s in range(len(layout.steps)) if (cycle, s) in self.spoken_for):
            production.append(rows.get(key) or Production(cycle=cycle, product=key[1], group=key[2], quantity=0))
        self.history = History(
            since=layout.end(keep_from - 1),
            seq=seq if keep_from > first else past.seq,
            stock=layout.stock_rows(opening),
            production=[row for row in production if row.cycle >= keep_from],
            deliveries=[Delivery(order=order, cycle=n) for order, n in self.delivered.items()],
        )

    def without_retracted(self, plan: FlowPlan | None) -> FlowPlan | None:
        """Returns a plan with each row of its current cycle as it was planned, if its reports have been retracted."""
        step, own = self._layout.step, plan.history.production if plan else ()
        before = {
            (row.cycle, row.product, row.group): row
            for row in own
            if plan
            and row.cycle == plan.cycle
            and (row.cycle, step.get((row.product, row.group))) not in self.spoken_for
        }
        if plan is None or not before:
            return plan
        rows = (before.get((row.cycle, row.product, row.group), row) for row in plan.production)
        return plan.model_copy(update={"production": [row for row in rows if row.quantity]})

    def _hear(self, entry: Entry) -> int | None:
        """Returns the step whose production it reports."""
        event = entry.event
        if not isinstance(event, StockEvent):
            self._ship(getattr(event, "order", ""), if_finished=False)
        elif (s := self._layout.step.get((event.product, event.group))) is not None:
            if isinstance(event, Produced):
                self._make(s, event.quantity + event.scrap)
                self.stock[s] -= event.scrap
                self.reported[s] += event.quantity + event.scrap
                return s
            self.stock[s] = event.quantity
        return None

    def _is_first(self, s: int) -> bool:
        return self._layout.route[self._layout.steps[s][0]][0] == s

    def _make(self, s: int, units: int) -> None:
        """Stock before the step may fall below 0, until the report of the step before comes in."""
        self.stock[s] += units
        if not self._is_first(s):
            self.stock[s - 1] -= units

    def _assume(self, rows: Sequence[Production], reported: set[int | None]) -> None:
        planned = {
            s: row.quantity for row in rows if (s := self._layout.step.get((row.product, row.group))) is not None
        }
        for s in sorted(planned.keys() - reported, reverse=True):
            self._make(s, planned[s] if self._is_first(s) else max(0, min(planned[s], self.stock[s - 1])))

    def _ship(self, order: str, if_finished: bool) -> bool:
        terms, routes = self._orders.get(order), self._layout.route
        items = (
            [(routes[product][-1], units) for product, units in terms.items.items() if product in routes]
            if terms
            else []
        )
        if if_finished and any(self.stock[s] < units for s, units in items):
            return False
        for s, units in items:
            self.stock[s] -= units
        return True

    @property
    def on_hand(self) -> list[int]:
        """A step that has given out more than was reported must have made it, from the stock before it."""
        stock = list(self.stock)
        for s in reversed(range(len(stock))):
            if stock[s] < 0 and not self._is_first(s):
                stock[s - 1] += stock[s]
        return [max(0, units) for units in stock]


def absorbed(entry: Entry, history: History) -> bool:
    """Whether the history's opening stock has taken the event in."""
    before = entry.at < history.since if isinstance(entry.event, StockCounted) else entry.at <= history.since
    return before and entry.seq <= history.seq
