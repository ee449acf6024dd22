"""The state of a flow shop, and the events that it refuses."""

from collections.abc import Iterator, Sequence
from typing import cast

from daemon.contract.events import (
    Entry,
    MachineEvent,
    OrderCancelled,
    OrderDelivered,
    OrderEvent,
    OrderHeld,
    OrderTerms,
)
from daemon.contract.faults import Rejection, show, spell, suggest
from daemon.contract.flow import FlowOrderChanged, FlowOrderCreated, FlowPlan, FlowSettings, Produced, StockEvent
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.contract.values import local, span
from daemon.shops.base import BaseShop, size_of_names
from daemon.shops.flow.layout import FlowLayout
from daemon.shops.flow.ledger import Ledger, absorbed
from daemon.shops.flow.problem_builder import FlowShopState
from daemon.shops.flow.snapshot import FURTHEST, FlowSnapshot
from daemon.shops.flow.workload import workload
from daemon.shops.order_status import Closure
from daemon.shops.orders import PROMISED_ON, OrderBook, OrderHistory
from daemon.shops.protocol import PlanningContext, PlanningSize, StoredNotes
from daemon.shops.retention import RetentionCutoff
from daemon.shops.workload import Workload
from solvers.flow import warm_up

#: A report of more than so many times what a group can make in a cycle is taken for a slip.
IMPLAUSIBLE = 2

#: The bytes that planning needs at its peak for an order, and for each of its items. The solver keeps several numbers
#: for each order and cycle, and any outage or large order may stretch the horizon to 4,000 cycles.
ORDER_SIZE, ITEM_SIZE = 300_000, 2000


class FlowShop(BaseShop[OrderHistory[FlowOrderCreated]]):
    """Implements `Shop`, whose docstrings say what each method does."""

    def __init__(self, name: str, settings: FlowSettings, notes: StoredNotes) -> None:
        sizes = {group: own.machines for group, own in settings.groups.items()}
        super().__init__(settings, notes, OrderBook(OrderHistory), sizes)
        self._name, self._settings, self._layout = name, settings, FlowLayout(settings)
        self._stock_reports: list[Entry] = []

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        event, settled = entry.event, cast(FlowPlan | None, settled)
        if isinstance(event, MachineEvent) and event.machine not in self._settings.groups:
            mend = suggest(event.machine, self._settings.groups)
            raise Rejection("unknown_group", f"machine: no group {show(event.machine)}; {mend}")
        warnings = super().admit(entry, settled)
        if isinstance(event, FlowOrderCreated | FlowOrderChanged):
            for product, units in (event.items or {}).items():
                self._admit_product(product, spell(("items", product)))
                self._admit_units(event.order, product, units, entry.at, settled)
        elif isinstance(event, StockEvent):
            self._admit_product(event.product, "product")
            if (event.product, event.group) not in self._layout.step:
                route = (step.group for step in self._settings.products[event.product].route)
                fault = f"{show(event.group)} is not on the route of {event.product}"
                raise Rejection("unknown_group", f"group: {fault}; {suggest(event.group, route)}")
        return warnings or [*self._about_assumed_delivery(entry, settled), *self._about_production(entry)]

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        """The stock of long ago is kept only as a sum, so what went into it cannot be taken out again."""
        moves_stock = isinstance(subject.event, StockEvent | OrderDelivered)
        left = any(isinstance(entry.event, OrderDelivered) for entry in revived)
        left |= bool(revived) and not any(isinstance(entry.event, OrderCancelled) for entry in revived)
        if isinstance(settled, FlowPlan) and (
            (moves_stock and absorbed(subject, settled.history)) or (left and isinstance(subject.event, OrderEvent))
        ):
            fault = f"event: {show(subject.name)} is older than keep_closed, and has gone into the stock of that time"
            raise Rejection("too_old", f"{fault}; correct the stock with stock.counted, and create a lost order anew")
        return super().admit_correction(subject, restores, revived, settled)

    def _about_assumed_delivery(self, entry: Entry, settled: FlowPlan | None) -> Iterator[str]:
        if settled is None or not isinstance(event := entry.event, FlowOrderChanged | OrderHeld):
            return
        history = settled.history
        for row in (row for row in history.deliveries if row.order == event.order):
            delivered = self._layout.end(row.cycle)
            assumed = f"order: {event.order} was assumed delivered on {local(delivered, self._zone, deadline=True)}"
            if delivered <= history.since:
                yield f"{assumed}, which is too long ago to reopen it; create a new order instead"
            elif isinstance(event, OrderHeld) or event.changes.keys() & set(PROMISED_ON):
                yield f"{assumed}, and is open again; if it has left, send order.delivered"
            else:
                yield f"{assumed}, and stays so; if it has not left, send order.changed with a new `due`"

    def _about_production(self, entry: Entry) -> Iterator[str]:
        if isinstance(report := entry.event, Produced):
            layout, group = self._layout, self._settings.groups[report.group]
            each = layout.time[layout.group[report.group], layout.step[report.product, report.group]]
            work = each * (report.quantity + report.scrap)
            if work > IMPLAUSIBLE * self._settings.cycle * (group.machines + group.overtime_machines):
                fault = f"that is {span(work)} of work, far more than {report.group} can do in a cycle"
                yield f"quantity: {fault}; reports are increments, so if this is a total, {entry.how_to_retract}"

    def _admit_product(self, name: str, place: str) -> None:
        if name not in self._settings.products:
            raise Rejection(
                "unknown_product", f"{place}: no product {show(name)}; {suggest(name, self._settings.products)}"
            )

    def _admit_units(self, order: str, product: str, units: int, at: float, settled: FlowPlan | None) -> None:
        if self._settings.products[product].supply != 0:
            return
        layout, ledger = self._layout, self._ledger(settled, int(at), 0)
        supply = layout.by_cycle(self._settings.products[product], "supply", layout.current(at), 4 * FURTHEST)
        steps, stock, gone = layout.route[product], ledger.on_hand, ledger.delivered
        there = supply.sum() - min(supply[0], ledger.reported[steps[0]]) + sum(stock[s] for s in steps)
        others = (f.terms for name, f in self.orders.items() if name != order and name not in gone and not f.closing)
        if units > (left := there - sum(terms.items.get(product, 0) for terms in others)):
            fault = f"stock and all the supply to come leave {max(0, left):.0f} units for this order, not {units}"
            raise Rejection("no_supply", f"{spell(('items', product))}: {fault}; raise its supply, or count its stock")

    def apply(self, entry: Entry) -> None:
        super().apply(entry)
        if isinstance(entry.event, StockEvent):
            self._stock_reports.append(entry)

    def withdraw(self, entry: Entry) -> list[Entry]:
        if isinstance(entry.event, StockEvent):
            self._stock_reports = [other for other in self._stock_reports if other.seq != entry.seq]
        return super().withdraw(entry)

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        if not isinstance(settled, FlowPlan):
            return []
        history = settled.history
        cutoff = cutoff._replace(before=min(cutoff.before, history.since))
        assumed = {row.order for row in history.deliveries if self._layout.end(row.cycle) <= history.since}
        seqs = [entry.seq for entry in self._stock_reports if absorbed(entry, history)]
        self._stock_reports = [entry for entry in self._stock_reports if not absorbed(entry, history)]
        for name, order in list(self.orders.items()):
            gone = name in assumed or (order.closing and absorbed(order.closing, history))
            if gone and order.lies_in(cutoff):
                seqs += (entry.seq for entry in self.orders.pop(name).entries)
        return sorted(seqs + self.forget_outages_and_shifts(cutoff))

    def learn(self, now: int) -> None:
        """A flow shop's plans do not hedge."""

    def open_work(self, order: str) -> int:
        """An order that is only assumed delivered counts until it is forgotten."""
        return len(file.terms.items) if (file := self.orders.get(order)) and not file.closing else 0

    def misfits(self, settled: Plan | None) -> list[str]:
        if (
            isinstance(settled, FlowPlan)
            and settled.deliveries
            and self._layout.end(settled.cycle) != settled.cycle_ends
        ):
            return [f"order {settled.deliveries[0].order} is planned in cycles that `start` and `cycle` no longer give"]
        return super().misfits(settled)

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        items = list(getattr(terms, "items", None) or ())
        return PlanningSize(ORDER_SIZE + ITEM_SIZE * len(items) + size_of_names(terms.order, items))

    def misfits_of(self, history: OrderHistory[FlowOrderCreated]) -> Iterator[str]:
        for product in () if history.closing else history.terms.items.keys() - self._settings.products.keys():
            yield f"order {history.terms.order} needs {product}, which the config no longer has"

    def delivery_dates(self, first: int, last: int) -> list[int]:
        layout = self._layout
        cycles = range(max(1, layout.holding(first)), layout.holding(last) + 1)[: 4 * FURTHEST]
        return [layout.end(cycle) for cycle in cycles if layout.end(cycle) <= last] or [last] * (first == last)

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        return workload(self._settings, history)

    def _ledger(self, plan: FlowPlan | None, now: int, seq: int) -> Ledger:
        orders, since = self.orders, plan.seq if plan else 0
        shipped = {n: o.closing for n, o in orders.items() if o.closing and isinstance(o.closing.event, OrderDelivered)}
        wanted = {name: order.terms for name, order in orders.items() if name in shipped or not order.closing}
        undelivered = {n for n, o in orders.items() if max(o.news.revised, o.hold.entry.seq if o.hold else 0) > since}
        return Ledger(self._layout, [*self._stock_reports, *shipped.values()], wanted, undelivered, plan, now, seq)

    def snapshot(self, context: PlanningContext) -> FlowSnapshot:
        layout, orders = self._layout, self.orders
        closed = {name: order.closure for name, order in orders.items() if order.closure}
        ledger = self._ledger(cast(FlowPlan | None, context.published), context.now, context.seq)
        for name, cycle in ledger.delivered.items():
            due = orders[name].terms.due
            closed.setdefault(name, Closure("delivered", layout.delivered_at(cycle, due), due))
        plans = (cast(FlowPlan | None, plan) for plan in (context.start, context.published, context.settled))
        start, published, settled = map(ledger.without_retracted, plans)
        context = context._replace(start=start, published=published, settled=settled)
        news = {name: order.news for name, order in orders.items() if name not in closed}
        downs = [down for down in self.outages.downtimes() if down.end > down.start]
        facts = FlowShopState(
            layout,
            self.working_time,
            context.now,
            [(down, down.expected_end(context.now, self._settings.repair_time)) for down in downs],
            ledger.on_hand,
            ledger.reported,
            {
                name: date
                for name, date in context.promised.items()
                if name in news and not news[name].voids_promise(settled.seq if settled else 0)
            },
            published,
            context.correction,
            {name: order.hold for name, order in orders.items() if order.hold},
        )
        return FlowSnapshot(
            self._name, facts, [orders[name].terms for name in news], closed, news, ledger.history, context
        )

    def warm_up(self) -> None:
        warm_up()
