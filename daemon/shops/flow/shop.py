"""The state of a flow shop, and the events that it refuses."""

from collections.abc import Sequence
from typing import cast

from daemon.contract.events import Entry, Event, MachineEvent, OrderDelivered, OrderEvent
from daemon.contract.faults import Rejection, show, spell, suggest
from daemon.contract.flow import FlowOrderChanged, FlowOrderCreated, FlowPlan, FlowSettings, StockEvent
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.shops.flow.capacity import downtimes
from daemon.shops.flow.layout import Layout
from daemon.shops.flow.ledger import Ledger, absorbed
from daemon.shops.flow.situation import FURTHEST, FlowSituation
from daemon.shops.flow.translation import Facts
from daemon.shops.flow.workload import workload
from daemon.shops.orders import OrderFile, admit_to, order_missing
from daemon.shops.outages import over
from daemon.shops.protocol import Brief, Closure, Notes, Past
from daemon.shops.workload import Workload
from solvers.flow.solve import warm_up


class FlowShop:
    def __init__(self, name: str, settings: FlowSettings) -> None:
        self._name, self._settings, self._layout = name, settings, Layout(settings)
        self._files: dict[str, OrderFile[FlowOrderCreated]] = {}
        self._stock_reports: list[Entry] = []
        self._machine_reports: list[Entry] = []

    def missing(self, event: Event) -> Rejection | None:
        return order_missing(self._files, event)

    def admit(self, event: Event, at: float, settled: Plan | None) -> list[str]:
        admit_to(self._files, event, at)
        if isinstance(event, FlowOrderCreated | FlowOrderChanged):
            for product, units in (event.items or {}).items():
                self._admit_product(product, spell(("items", product)))
                self._admit_units(event.order, product, units, at, cast(FlowPlan | None, settled))
        elif isinstance(event, StockEvent):
            self._admit_product(event.product, "product")
            if (event.product, event.group) not in self._layout.step:
                route = (step.group for step in self._settings.products[event.product].route)
                fault = f"{show(event.group)} is not on the route of {event.product}"
                raise Rejection("unknown_group", f"group: {fault}; {suggest(event.group, route)}")
        elif isinstance(event, MachineEvent) and event.machine not in self._settings.groups:
            mend = suggest(event.machine, self._settings.groups)
            raise Rejection("unknown_group", f"machine: no group {show(event.machine)}; {mend}")
        return []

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
        others = (f.terms for name, f in self._files.items() if name != order and name not in gone and not f.closing)
        if units > (left := there - sum(terms.items.get(product, 0) for terms in others)):
            fault = f"stock and all the supply to come leave {max(0, left):.0f} units for this order, not {units}"
            raise Rejection("no_supply", f"{spell(('items', product))}: {fault}; raise its supply, or count its stock")

    def apply(self, entry: Entry) -> None:
        event = entry.event
        if isinstance(event, FlowOrderCreated):
            self._files[event.order] = OrderFile(entry)
        elif isinstance(event, OrderEvent):
            self._files[event.order].add(entry)
        elif isinstance(event, StockEvent):
            self._stock_reports.append(entry)
        elif isinstance(event, MachineEvent):
            self._machine_reports.append(entry)

    def forget(self, past: Past, settled: Plan | None) -> tuple[list[int], Notes]:
        if not isinstance(settled, FlowPlan):
            return [], {}
        history = settled.history
        past = past._replace(before=min(past.before, history.since))
        assumed = {row.order for row in history.deliveries if self._layout.end(row.cycle) <= history.since}
        seqs = {entry.seq for entry in self._stock_reports if absorbed(entry, history)}
        for name, file in list(self._files.items()):
            gone = name in assumed or (file.closing and absorbed(file.closing, history))
            if gone and all(map(past.covers, file.entries)):
                seqs.update(entry.seq for entry in self._files.pop(name).entries)
        seqs |= over(self._machine_reports, downtimes(self._machine_reports), past)
        for reports in (self._stock_reports, self._machine_reports):
            reports[:] = [entry for entry in reports if entry.seq not in seqs]
        return sorted(seqs), {}

    def learn(self, now: int) -> None:
        """A flow shop's plans do not hedge."""

    def open_work(self, order: str) -> int:
        """An order that is only assumed delivered counts until it is forgotten."""
        return len(file.terms.items) if (file := self._files.get(order)) and not file.closing else 0

    def misfits(self, settled: Plan | None) -> list[str]:
        if (
            isinstance(settled, FlowPlan)
            and settled.deliveries
            and self._layout.end(settled.cycle) != settled.cycle_ends
        ):
            return [f"order {settled.deliveries[0].order} is planned in cycles that `start` and `cycle` no longer give"]
        return [
            f"order {name} needs {product}, which the config no longer has"
            for name, file in self._files.items()
            if not file.closing
            for product in file.terms.items.keys() - self._settings.products.keys()
        ]

    def delivery_dates(self, first: int, last: int) -> list[int]:
        layout = self._layout
        cycles = range(max(1, layout.holding(first)), layout.holding(last) + 1)[: 4 * FURTHEST]
        return [layout.end(cycle) for cycle in cycles if layout.end(cycle) <= last] or [last] * (first == last)

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        return workload(self._settings, history)

    def _ledger(self, plan: FlowPlan | None, now: int, seq: int) -> Ledger:
        files = self._files
        shipped = {n: f.closing for n, f in files.items() if f.closing and isinstance(f.closing.event, OrderDelivered)}
        wanted = {name: file.terms for name, file in files.items() if name in shipped or not file.closing}
        return Ledger(self._layout, [*self._stock_reports, *shipped.values()], wanted, plan, now, seq)

    def situation(self, brief: Brief) -> FlowSituation:
        layout, files, published = self._layout, self._files, cast(FlowPlan | None, brief.published)
        closed = {name: file.closure for name, file in files.items() if file.closure}
        ledger = self._ledger(published, brief.now, brief.seq)
        for name, cycle in ledger.delivered.items():
            due = files[name].terms.due
            closed.setdefault(name, Closure("delivered", layout.delivered_at(cycle, due), due))
        revised = {name for name, file in files.items() if file.revised > (brief.settled.seq if brief.settled else 0)}
        downs = [down for down in downtimes(self._machine_reports) if down.end > down.start]
        ends = [(down, down.expected_end(brief.now, self._settings.repair_time)) for down in downs]
        promised = {name: date for name, date in brief.promised.items() if name not in revised}
        facts = Facts(layout, brief.now, ends, ledger.on_hand, ledger.reported, promised, published, brief.correction)
        orders = [file.terms for name, file in files.items() if name not in closed]
        return FlowSituation(self._name, facts, orders, closed, revised, ledger.history, brief)

    def warm_up(self) -> None:
        warm_up()
