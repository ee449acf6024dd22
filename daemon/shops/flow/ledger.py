"""Works out the stock now, from what there was when the recent cycles began and what was reported or assumed since.

Each plan carries a `History`: the opening stock of the cycles within `keep_closed`, and what was planned for them. The
ledger replays those cycles for every new plan, so that a late or retracted report corrects what was assumed.
"""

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


class StockLedger:
    """The stock after each step, and the orders that are assumed delivered, at one moment.

    With `progress = "assumed"`, a past cycle counts as done to plan, except at the steps that had reports in it.

    Attributes:
        reported: By step: the units that have been reported in the current cycle, scrap included.
        assumed_delivered: By order: the cycle in which it is taken to have been delivered, though nobody has said so.
        history: What the next plan has to carry.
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
        """Replays the recent cycles.

        Args:
            layout: The shop's steps and cycles.
            entries: The reports of production, stock counts and deliveries.
            orders: The orders that are not cancelled.
            undelivered: The orders whose events since `plan` show that they have not left, whatever it assumed.
            plan: The plan in force, or None before the first.
            now: The moment for which the stock is wanted.
            seq: The seq of the last event that the shop has applied.
        """
        self._layout = layout
        self._orders = orders
        self._current_cycle = layout.cycle_under_way(now)
        oldest_to_keep = layout.cycle_under_way(now - layout.settings.keep_closed)
        past = plan.history if plan else _empty_history(layout, entries, oldest_to_keep)
        self._first_cycle = min(self._current_cycle, layout.cycle_under_way(past.since))
        #: By step: what waits after it. It may be below 0 while the report of that step is outstanding.
        self._stock = [0] * len(layout.steps)
        for row in past.stock:
            if (row.product, row.group) in layout.step_index:
                self._stock[layout.step_index[row.product, row.group]] = row.quantity
        self.reported = [0] * len(layout.steps)
        #: The cycle and step of each report. The step is None if it reports no production at a step of the config.
        self._reported_cells: set[tuple[int, int | None]] = set()

        # A plan's row includes what was reported. The history has it as it was before, in case that is retracted.
        planned_rows = [*(plan.production if plan else ()), *past.production]
        planned = {(row.cycle, row.product, row.group): row for row in planned_rows}
        production: list[Production] = []
        deliveries: list[Delivery] = []
        if plan is not None and layout.settings.progress == "assumed":
            production = [row for row in planned.values() if row.cycle < self._current_cycle]
            deliveries = self._deliveries_to_assume(plan, undelivered)
        self.assumed_delivered = {row.order: row.cycle for row in deliveries if row.cycle < self._first_cycle}

        keep_from = max(self._first_cycle, oldest_to_keep)
        opening_stock = self._replay(entries, past, production, deliveries, keep_from)
        self.history = History(
            since=layout.end(keep_from - 1),
            seq=seq if keep_from > self._first_cycle else past.seq,
            stock=layout.stock_rows(opening_stock),
            production=[row for row in production if row.cycle >= keep_from] + self._rows_before_reports(planned),
            deliveries=[Delivery(order=order, cycle=cycle) for order, cycle in self.assumed_delivered.items()],
        )

    @property
    def on_hand(self) -> list[int]:
        """Returns the units that wait after each step, none below 0.

        A step that has given out more than was reported must have made it, from the stock before it.
        """
        stock = list(self._stock)
        for step in reversed(range(len(stock))):
            if stock[step] < 0 and not self._is_first_step(step):
                stock[step - 1] += stock[step]
        return [max(0, units) for units in stock]

    def without_retracted(self, plan: FlowPlan | None) -> FlowPlan | None:
        """Returns the plan with each row of its current cycle as it was planned, if its reports have been retracted."""
        if plan is None:
            return None
        restored = {}
        for row in plan.history.production:
            step = self._layout.step_index.get((row.product, row.group))
            if row.cycle == plan.cycle and (row.cycle, step) not in self._reported_cells:
                restored[row.cycle, row.product, row.group] = row
        if not restored:
            return plan
        rows = (restored.get((row.cycle, row.product, row.group), row) for row in plan.production)
        return plan.model_copy(update={"production": [row for row in rows if row.quantity]})

    def _deliveries_to_assume(self, plan: FlowPlan, undelivered: Collection[str]) -> list[Delivery]:
        """Returns the deliveries that were planned for past cycles. Only a recent one can be called off by an event."""
        rows = [*plan.history.deliveries, *(row for row in plan.deliveries if row.cycle < self._current_cycle)]
        return [
            row
            for row in rows
            if row.order in self._orders and (row.cycle < self._first_cycle or row.order not in undelivered)
        ]

    def _replay(
        self,
        entries: Sequence[Entry],
        past: History,
        production: Sequence[Production],
        deliveries: Sequence[Delivery],
        keep_from: int,
    ) -> list[int]:
        """Applies each cycle's reports, and then what is assumed. Returns the stock as the cycle `keep_from` began."""
        reports = self._reports_by_cycle(entries, past)
        reported_delivered = {getattr(entry.event, "order", None) for entry in entries}
        planned_cycles = {row.cycle for row in production} | {row.cycle for row in deliveries}
        cycles = {self._current_cycle, keep_from, *reports}
        cycles.update(cycle for cycle in planned_cycles if cycle >= self._first_cycle)
        opening_stock = list(self._stock)
        for cycle in sorted(cycles):
            if cycle == keep_from:
                opening_stock = list(self._stock)
            self.reported = [0] * len(self._stock)
            reported_steps = {self._apply_report(entry) for entry in reports[cycle]}
            self._reported_cells.update((cycle, step) for step in reported_steps)
            self._assume_made([row for row in production if row.cycle == cycle], reported_steps)
            for row in deliveries:
                if row.cycle == cycle and row.order not in reported_delivered and self._is_finished(row.order):
                    self._ship(row.order)
                    self.assumed_delivered[row.order] = cycle
            if cycle < self._current_cycle:
                self._stock = self.on_hand
        return opening_stock

    def _reports_by_cycle(self, entries: Sequence[Entry], past: History) -> dict[int, list[Entry]]:
        """Returns the entries that the opening stock does not include, in order, under the replayed cycle nearest each.

        On a boundary, a count belongs to the cycle that begins, and any other report to the one that ends.
        """
        layout = self._layout
        reports: dict[int, list[Entry]] = defaultdict(list)
        for entry in sorted(entries, key=lambda entry: entry.when):
            # An order that was assumed delivered before these cycles has had its units.
            if is_in_opening_stock(entry, past) or getattr(entry.event, "order", None) in self.assumed_delivered:
                continue
            is_count = isinstance(entry.event, StockCounted)
            cycle = layout.cycle_under_way(entry.at) if is_count else layout.cycle_of_deadline(entry.at)
            reports[min(self._current_cycle, max(self._first_cycle, cycle))].append(entry)
        return reports

    def _rows_before_reports(self, planned: Mapping[tuple[int, str, str], Production]) -> list[Production]:
        """Returns what was planned for the current cycle at each step that has had reports in it, even if nothing."""
        cycle = self._current_cycle
        return [
            planned.get((cycle, product, group)) or Production(cycle=cycle, product=product, group=group, quantity=0)
            for step, (product, group) in enumerate(self._layout.steps)
            if (cycle, step) in self._reported_cells
        ]

    def _apply_report(self, entry: Entry) -> int | None:
        """Applies a delivery, a count or a report of production. For the last, it returns the step."""
        event = entry.event
        if not isinstance(event, StockEvent):
            self._ship(getattr(event, "order", ""))
            return None
        step = self._layout.step_index.get((event.product, event.group))
        if step is None:
            return None
        if not isinstance(event, Produced):
            self._stock[step] = event.quantity
            return None
        self._make(step, event.quantity + event.scrap)
        self._stock[step] -= event.scrap
        self.reported[step] += event.quantity + event.scrap
        return step

    def _assume_made(self, rows: Sequence[Production], reported_steps: set[int | None]) -> None:
        """Makes what was planned for one cycle at the steps without reports, as far as their units are there."""
        step_index = self._layout.step_index
        planned = {
            step_index[row.product, row.group]: row.quantity for row in rows if (row.product, row.group) in step_index
        }
        # Later steps go first, so that no unit passes two steps in one cycle.
        for step in sorted(planned.keys() - reported_steps, reverse=True):
            units = planned[step]
            if not self._is_first_step(step):
                units = max(0, min(units, self._stock[step - 1]))
            self._make(step, units)

    def _make(self, step: int, units: int) -> None:
        """Moves units past a step. The stock before it may fall below 0, until that step's own report comes in."""
        self._stock[step] += units
        if not self._is_first_step(step):
            self._stock[step - 1] -= units

    def _is_first_step(self, step: int) -> bool:
        product, _ = self._layout.steps[step]
        return self._layout.routes[product][0] == step

    def _is_finished(self, order: str) -> bool:
        """Says whether the finished stock covers the order."""
        return all(self._stock[step] >= units for step, units in self._units_by_last_step(order).items())

    def _ship(self, order: str) -> None:
        """Takes the order's units from the finished stock, even if that leaves it below 0."""
        for step, units in self._units_by_last_step(order).items():
            self._stock[step] -= units

    def _units_by_last_step(self, order: str) -> dict[int, int]:
        """Returns what an order takes, by each product's last step. An unknown order or product takes nothing."""
        terms = self._orders.get(order)
        if terms is None:
            return {}
        routes = self._layout.routes
        return {routes[product][-1]: units for product, units in terms.items.items() if product in routes}


def is_in_opening_stock(entry: Entry, history: History) -> bool:
    """Says whether the history's opening stock already includes that report."""
    is_earlier = entry.at < history.since if isinstance(entry.event, StockCounted) else entry.at <= history.since
    return is_earlier and entry.seq <= history.seq


def _empty_history(layout: FlowLayout, entries: Sequence[Entry], oldest_to_keep: int) -> History:
    """Returns the history of a shop that has no plan yet. It has no stock, and begins early enough for every report."""
    first_cycle = min([oldest_to_keep, *(max(1, layout.cycle_of_deadline(entry.at)) for entry in entries)])
    return History(since=layout.end(first_cycle - 1), seq=0, stock=[], production=[], deliveries=[])
