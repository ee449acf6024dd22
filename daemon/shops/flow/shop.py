"""Keeps a flow shop's state as events come in, and rejects or warns of those that do not fit it."""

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
from daemon.contract.faults import Rejection, format_place, show, suggest
from daemon.contract.flow import FlowOrderChanged, FlowOrderCreated, FlowPlan, FlowSettings, Produced, StockEvent
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.contract.values import local, span
from daemon.shops.base import BaseShop, size_of_names
from daemon.shops.flow.layout import FlowLayout
from daemon.shops.flow.ledger import StockLedger, is_in_opening_stock
from daemon.shops.flow.problem_builder import FlowShopState
from daemon.shops.flow.snapshot import MAX_HORIZON, FlowSnapshot
from daemon.shops.flow.workload import workload
from daemon.shops.order_status import Closure
from daemon.shops.orders import PROMISED_ON, OrderBook, OrderHistory
from daemon.shops.protocol import PlanningContext, PlanningSize, StoredNotes
from daemon.shops.retention import RetentionCutoff
from daemon.shops.workload import Workload
from solvers.flow import warm_up

#: A report of more than this many times what a group can make in a cycle gets a warning.
IMPLAUSIBLE_REPORT_FACTOR = 2

#: The bytes that planning needs at its peak for an order. The solver keeps several numbers for each order and cycle,
#: and any outage or large order may stretch the horizon to `MAX_HORIZON` cycles.
BYTES_PER_ORDER = 300_000
#: The bytes that each of an order's items adds to that.
BYTES_PER_ITEM = 2000


class FlowShop(BaseShop[OrderHistory[FlowOrderCreated]]):
    """A flow shop's orders, outages and reports of stock. It implements `Shop`."""

    def __init__(self, name: str, settings: FlowSettings, notes: StoredNotes) -> None:
        group_sizes = {group_name: group.machines for group_name, group in settings.groups.items()}
        super().__init__(settings, notes, OrderBook(OrderHistory), group_sizes)
        self._name = name
        self._settings = settings
        self._layout = FlowLayout(settings)
        #: The reports of production and the stock counts that have not been forgotten.
        self._stock_reports: list[Entry] = []

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Raises Rejection for an unknown group or product, or an order that the supply cannot cover.

        Otherwise it returns warnings, such as of a report that is too large to be true.
        """
        event = entry.event
        settled = cast(FlowPlan | None, settled)
        if isinstance(event, MachineEvent) and event.machine not in self._settings.groups:
            remedy = suggest(event.machine, self._settings.groups)
            raise Rejection("unknown_group", f"machine: no group {show(event.machine)}; {remedy}")
        warnings = super().admit(entry, settled)
        if isinstance(event, FlowOrderCreated | FlowOrderChanged):
            for product, units in (event.items or {}).items():
                self._require_product(product, format_place(("items", product)))
                self._require_supply(event.order, product, units, entry.at, settled)
        elif isinstance(event, StockEvent):
            self._require_product(event.product, "product")
            if (event.product, event.group) not in self._layout.step_index:
                route = (step.group for step in self._settings.products[event.product].route)
                fault = f"{show(event.group)} is not on the route of {event.product}"
                raise Rejection("unknown_group", f"group: {fault}; {suggest(event.group, route)}")
        return warnings or [*self._warn_of_assumed_delivery(entry, settled), *self._warn_of_large_report(entry)]

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        """Rejects the correction of an event that has gone into the opening stock, besides what any shop rejects.

        The stock of long ago is kept only as a sum, so what went into it cannot be taken out again.
        """
        if isinstance(settled, FlowPlan):
            moves_stock = isinstance(subject.event, StockEvent | OrderDelivered)
            moved_old_stock = moves_stock and is_in_opening_stock(subject, settled.history)
            revives_delivered_order = isinstance(subject.event, OrderEvent) and _was_delivered(revived)
            if moved_old_stock or revives_delivered_order:
                fault = f"{show(subject.name)} is older than keep_closed, and has gone into the stock of that time"
                remedy = "correct the stock with stock.counted, and create a lost order anew"
                raise Rejection("too_old", f"event: {fault}; {remedy}")
        return super().admit_correction(subject, restores, revived, settled)

    def _warn_of_assumed_delivery(self, entry: Entry, settled: FlowPlan | None) -> Iterator[str]:
        """Yields what a change or hold does to an order that was assumed delivered."""
        event = entry.event
        if settled is None or not isinstance(event, FlowOrderChanged | OrderHeld):
            return
        for row in settled.history.deliveries:
            if row.order != event.order:
                continue
            delivered = self._layout.end(row.cycle)
            assumed = f"order: {event.order} was assumed delivered on {local(delivered, self._zone, deadline=True)}"
            if delivered <= settled.history.since:
                yield f"{assumed}, which is too long ago to reopen it; create a new order instead"
            elif isinstance(event, OrderHeld) or event.changes.keys() & set(PROMISED_ON):
                yield f"{assumed}, and is open again; if it has left, send order.delivered"
            else:
                yield f"{assumed}, and stays so; if it has not left, send order.changed with a new `due`"

    def _warn_of_large_report(self, entry: Entry) -> Iterator[str]:
        """Yields a warning if a report of production is so large that it is probably a running total."""
        report = entry.event
        if not isinstance(report, Produced):
            return
        layout = self._layout
        group = self._settings.groups[report.group]
        unit_time = layout.unit_time[layout.group_index[report.group], layout.step_index[report.product, report.group]]
        work = unit_time * (report.quantity + report.scrap)
        if work > IMPLAUSIBLE_REPORT_FACTOR * self._settings.cycle * (group.machines + group.overtime_machines):
            fault = f"that is {span(work)} of work, far more than {report.group} can do in a cycle"
            yield f"quantity: {fault}; reports are increments, so if this is a total, {entry.how_to_retract}"

    def _require_product(self, name: str, field: str) -> None:
        """Raises a Rejection that names the event's field, unless the config has that product."""
        if name not in self._settings.products:
            remedy = suggest(name, self._settings.products)
            raise Rejection("unknown_product", f"{field}: no product {show(name)}; {remedy}")

    def _require_supply(self, order: str, product: str, units: int, at: float, settled: FlowPlan | None) -> None:
        """Raises Rejection if stock and all the supply to come do not cover these units beside the other open orders.

        Only a product whose `supply` is 0 outside its dated periods can run out.
        """
        product_settings = self._settings.products[product]
        if product_settings.supply != 0:
            return
        layout = self._layout
        ledger = self._ledger(settled, int(at), seq=0)
        steps = layout.routes[product]
        supply = layout.setting_by_cycle(product_settings, "supply", layout.cycle_under_way(at), MAX_HORIZON)
        supply_used = min(supply[0], ledger.reported[steps[0]])
        stock = ledger.on_hand
        available = supply.sum() - supply_used + sum(stock[step] for step in steps)
        wanted_by_others = sum(
            other.terms.items.get(product, 0)
            for name, other in self.orders.items()
            if name != order and name not in ledger.assumed_delivered and not other.closing
        )
        left = available - wanted_by_others
        if units > left:
            fault = f"stock and all the supply to come leave {max(0, left):.0f} units for this order, not {units}"
            raise Rejection(
                "no_supply", f"{format_place(('items', product))}: {fault}; raise its supply, or count its stock"
            )

    def apply(self, entry: Entry) -> None:
        """Takes in an event. A report of stock is only stored, since each snapshot works out the stock afresh."""
        super().apply(entry)
        if isinstance(entry.event, StockEvent):
            self._stock_reports.append(entry)

    def withdraw(self, entry: Entry) -> list[Entry]:
        """Takes out an event, which may be a report of stock, and returns the others that had to go with it."""
        if isinstance(entry.event, StockEvent):
            self._stock_reports = [other for other in self._stock_reports if other.seq != entry.seq]
        return super().withdraw(entry)

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        """Drops old outages and shifts, and the reports and orders that the settled plan's opening stock includes.

        Returns the seqs of their events. Without a settled plan nothing is dropped.
        """
        if not isinstance(settled, FlowPlan):
            return []
        history = settled.history
        cutoff = cutoff._replace(before=min(cutoff.before, history.since))
        seqs = [entry.seq for entry in self._stock_reports if is_in_opening_stock(entry, history)]
        self._stock_reports = [entry for entry in self._stock_reports if not is_in_opening_stock(entry, history)]
        assumed_delivered = {row.order for row in history.deliveries if self._layout.end(row.cycle) <= history.since}
        for name, order in list(self.orders.items()):
            is_over = name in assumed_delivered or (order.closing and is_in_opening_stock(order.closing, history))
            if is_over and order.is_expired(cutoff):
                seqs += (entry.seq for entry in self.orders.pop(name).entries)
        return sorted(seqs + self.forget_outages_and_shifts(cutoff))

    def learn(self, now: int) -> None:
        """Returns None, since a flow shop's plans take its durations as they are stated."""

    def open_work(self, order: str) -> int:
        """Returns the number of an open order's items, or else 0. One that is only assumed delivered counts as open."""
        history = self.orders.get(order)
        return len(history.terms.items) if history and not history.closing else 0

    def config_conflicts(self, settled: Plan | None) -> list[str]:
        """Returns what the config has no place for: deliveries whose cycles it has moved, or else unknown products."""
        if (
            isinstance(settled, FlowPlan)
            and settled.deliveries
            and self._layout.end(settled.cycle) != settled.cycle_ends
        ):
            return [f"order {settled.deliveries[0].order} is planned in cycles that `start` and `cycle` no longer give"]
        return super().config_conflicts(settled)

    def config_conflicts_of(self, history: OrderHistory[FlowOrderCreated]) -> Iterator[str]:
        """Yields a fault for each product of an open order that the config does not have."""
        if history.closing:
            return
        for product in history.terms.items.keys() - self._settings.products.keys():
            yield f"order {history.terms.order} needs {product}, which the config no longer has"

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        """Estimates the bytes for planning an order with that event's items, at the longest horizon."""
        items = list(getattr(terms, "items", None) or ())
        return PlanningSize(BYTES_PER_ORDER + BYTES_PER_ITEM * len(items) + size_of_names(terms.order, items))

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """Returns the ends of the cycles that end in that window. A window of one moment always gives that moment."""
        layout = self._layout
        cycles = range(max(1, layout.cycle_of_deadline(first)), layout.cycle_of_deadline(last) + 1)[:MAX_HORIZON]
        dates = [layout.end(cycle) for cycle in cycles if layout.end(cycle) <= last]
        if not dates and first == last:
            return [last]
        return dates

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        """Returns what the orders in those events ask of each group, at the stated durations."""
        return workload(self._settings, history)

    def snapshot(self, context: PlanningContext) -> FlowSnapshot:
        """Returns the shop as it is at `context.now`. The orders that are assumed delivered count as closed in it."""
        ledger = self._ledger(cast(FlowPlan | None, context.published), context.now, context.seq)
        closed = {name: order.closure for name, order in self.orders.items() if order.closure}
        for name, cycle in ledger.assumed_delivered.items():
            due = self.orders[name].terms.due
            closed.setdefault(name, Closure("delivered", self._layout.delivered_at(cycle, due), due))
        open_orders = {name: order for name, order in self.orders.items() if name not in closed}

        start = ledger.without_retracted(cast(FlowPlan | None, context.start))
        published = ledger.without_retracted(cast(FlowPlan | None, context.published))
        settled = ledger.without_retracted(cast(FlowPlan | None, context.settled))
        settled_seq = settled.seq if settled else 0
        state = FlowShopState(
            layout=self._layout,
            working_time=self.working_time,
            now=context.now,
            downtimes=[
                (down, down.expected_end(context.now, self._settings.repair_time))
                for down in self.outages.downtimes()
                if down.end > down.start
            ],
            stock=ledger.on_hand,
            reported=ledger.reported,
            promised={
                name: date
                for name, date in context.promised.items()
                if name in open_orders and not open_orders[name].news.voids_promise(settled_seq)
            },
            published=published,
            correction=context.correction,
            holds={name: order.hold for name, order in self.orders.items() if order.hold},
        )
        return FlowSnapshot(
            name=self._name,
            state=state,
            orders=[order.terms for order in open_orders.values()],
            closed=closed,
            news={name: order.news for name, order in open_orders.items()},
            history=ledger.history,
            context=context._replace(start=start, published=published, settled=settled),
        )

    def warm_up(self) -> None:
        """Compiles the flow solver, or loads it from disk."""
        warm_up()

    def _ledger(self, plan: FlowPlan | None, now: int, seq: int) -> StockLedger:
        """Returns the stock at that moment, from the plan's history and the reports since."""
        plan_seq = plan.seq if plan else 0
        entries = list(self._stock_reports)
        not_cancelled = {}
        undelivered = set()
        for name, order in self.orders.items():
            if not order.closing:
                not_cancelled[name] = order.terms
            elif isinstance(order.closing.event, OrderDelivered):
                not_cancelled[name] = order.terms
                entries.append(order.closing)
            held_at = order.hold.entry.seq if order.hold else 0
            if max(order.news.revised, held_at) > plan_seq:
                undelivered.add(name)
        return StockLedger(self._layout, entries, not_cancelled, undelivered, plan, now, seq)


def _was_delivered(forgotten: Sequence[Entry]) -> bool:
    """Says whether those forgotten events are of an order that has left.

    An order is forgotten only once it is over, so one that was not cancelled was at least assumed delivered.
    """
    if any(isinstance(entry.event, OrderDelivered) for entry in forgotten):
        return True
    return bool(forgotten) and not any(isinstance(entry.event, OrderCancelled) for entry in forgotten)
