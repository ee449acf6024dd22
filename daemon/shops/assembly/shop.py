"""Holds the state of an assembly shop, and applies events to it."""

from collections.abc import Collection, Iterator, Sequence
from typing import cast

from daemon.contract.assembly import AssemblyPlan, AssemblySettings, OperationCompleted, OperationEvent, OperationReport
from daemon.contract.events import Entry, Event, EventRetracted, OrderEvent, OrderTerms, subject_of
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.shops.assembly import admission
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.learning import learn
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.placements import Placements
from daemon.shops.assembly.shop_history import PastOrder, PastOutage, ShopHistory
from daemon.shops.assembly.snapshot import AssemblySnapshot, ShopState
from daemon.shops.assembly.warnings import MachineMonitor, warnings_about
from daemon.shops.assembly.workload import workload
from daemon.shops.base import BaseShop, size_of_names
from daemon.shops.orders import OrderBook
from daemon.shops.outages import Downtime
from daemon.shops.protocol import Notes, PlanningContext, PlanningSize, StoredNotes
from daemon.shops.retention import RetentionCutoff
from daemon.shops.workload import Workload
from solvers.assembly import warm_up

#: These are the bytes that planning needs at its peak. `python -m benchmarks.memory` shows whether they still hold.
BYTES_PER_ORDER = 29_000
BYTES_PER_OPERATION = 16_000
BYTES_PER_MODE = 400
BYTES_PER_PREDECESSOR = 600
BYTES_PER_CHANGEOVER_CELL = 80

HOUR = 3600
#: A quote cuts its window into at most this many parts, and prices the dates at their ends.
MAX_QUOTE_INTERVALS = 4


class AssemblyShop(BaseShop[AssemblyOrderHistory]):
    """A `Shop` whose orders are graphs of operations on named machines."""

    def __init__(self, name: str, settings: AssemblySettings, notes: StoredNotes) -> None:
        """Opens the shop with what it had stored in its `notes`, but with no events yet."""
        self.name = name
        self.layout = AssemblyLayout(settings)
        changeover_tables = len({id(setups) for setups in self.layout.setups.values()})
        self.bytes_per_family_pair = BYTES_PER_CHANGEOVER_CELL * changeover_tables
        self._changed_notes: Notes = {}
        self._placements = Placements(self.layout, notes, self._changed_notes)
        orders = OrderBook(lambda created: AssemblyOrderHistory(created, self.layout, self._placements.machines))
        super().__init__(settings, notes, orders)
        self._shop_history = ShopHistory(notes)
        self._machine_monitor = MachineMonitor(orders, self.outages, lambda: self.working_time)
        #: What there is to learn from each order in the book, after the state of the order that it was taken from.
        self._past_order_cache: dict[str, tuple[Order, PastOrder]] = {}
        #: The last result of `learn`, and the hour since the epoch in which it was worked out.
        self._learned: Learned | None = None
        self._learned_hour = 0
        #: Each retracted report after the seq of its retraction, until a settled plan has taken that in.
        self._retracted_reports: list[tuple[int, Entry]] = []

    def missing(self, event: Event) -> Rejection | None:
        """Returns the rejection for an event about an unknown order, or an operation that its order has never had."""
        if not isinstance(event, OperationEvent) or event.order not in self.orders:
            return super().missing(event)
        history = self.orders[event.order]
        if event.operation in history.all_step_ids:
            return None
        fault = f"operation: order {event.order} has no operation {show(event.operation)}"
        return Rejection("unknown_operation", f"{fault}; {suggest(event.operation, history.routing)}")

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Also rejects unknown machines and orders that cannot be made.

        If there is no warning that any kind of shop would give, it returns those from trying the event on its order.
        """
        admission.check_machine(entry.event, self.layout)
        common_warnings = super().admit(entry, settled)
        admission.check_terms(entry, self.orders, self.layout)
        history = self.orders.get(entry.event.order) if isinstance(entry.event, OrderEvent) else None
        if common_warnings or history is None:
            return common_warnings
        return list(warnings_about(entry, history, self._machine_monitor))

    def apply(self, entry: Entry) -> None:
        """Takes in an event, and notes which machines its report concerns and whether it retracts one."""
        event = entry.event
        if not event.routine:
            self._learned = None
        super().apply(entry)
        subject = subject_of(entry)
        if isinstance(subject, OperationReport):
            self._machine_monitor.note_report(subject)
        if isinstance(event, EventRetracted) and event.target and isinstance(event.target.event, OperationReport):
            self._retracted_reports.append((entry.seq, event.target))

    def withdraw(self, entry: Entry) -> list[Entry]:
        """Takes out an event and the machine that was assumed for it. Returns the events that go with it."""
        self._placements.drop([entry.seq])
        return super().withdraw(entry)

    def unlearn(self, seqs: Collection[int]) -> None:
        """Drops the past orders, outages and runs that were kept for those forgotten events."""
        self._changed_notes |= self._shop_history.drop(seqs)
        self._placements.drop(seqs)

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        """Drops the closed orders, outages and added shifts before the cutoff, and returns the seqs of their events.

        What there is to learn from them goes into the notes.
        """
        if settled is not None:
            self._retracted_reports = [(seq, report) for seq, report in self._retracted_reports if seq > settled.seq]
        expired = [history for history in self.orders.values() if history.order.closure and history.is_expired(cutoff)]
        unfinished_since = self._unfinished_since()
        self._placements.forget(expired, unfinished_since)
        past_orders = {history.created.seq: PastOrder.of(history) for history in expired}
        for history in expired:
            del self.orders[history.terms.order]

        # The outages and shifts since unfinished work began stay, because they say how much time it has had.
        before = min([cutoff.before, *unfinished_since.values()])
        downtimes = self._downtimes()
        dropped = set(self.forget_outages_and_shifts(cutoff._replace(before=before)))
        past_outages = {
            down.cause.seq: PastOutage.of(down, int(down.end)) for down in downtimes if down.cause.seq in dropped
        }
        if past_orders or past_outages:
            self._changed_notes |= self._shop_history.add(past_orders, past_outages)
        return [entry.seq for history in expired for entry in history.entries] + sorted(dropped)

    def take_notes(self) -> Notes:
        """Returns the changes to its assumed machines, forgotten runs and learning history since the last call."""
        notes = dict(self._changed_notes)
        self._changed_notes.clear()
        return notes

    def assumptions(self) -> StoredNotes:
        """Returns the notes of the assumed machines and of the runs of forgotten orders."""
        return self._placements.as_notes()

    def learn(self, now: int) -> Learned:
        """Returns the estimates of arrivals, breakdowns and durations. With `learn` off, they are the config's.

        They are worked out again after any event that is not routine. Routine ones are many, and wait for the next
        hour.
        """
        hour = now // HOUR
        if self._learned is None or self._learned_hour != hour:
            orders: list[PastOrder] = []
            outages: list[PastOutage] = []
            if self.layout.settings.learn:
                orders = [*self._shop_history.orders.values(), *self._live_past_orders()]
                outages = [*self._live_past_outages(now), *self._shop_history.outages.values()]
            self._learned = learn(self.layout, self.working_time, orders, outages, now)
            self._learned_hour = hour
        return self._learned

    def open_work(self, order: str) -> int:
        """Returns how many operations an order has, finished ones included, or 0 if it is closed or unknown."""
        history = self.orders.get(order)
        return len(history.terms.operations) if history and not history.order.closure else 0

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        """Estimates an order's memory from its operations, their eligible machines, predecessors and names."""
        operations = getattr(terms, "operations", None) or ()
        members = self.layout.settings.members
        modes = sum(len(members.get(name, ())) for op in operations for name in op.machines or (op.machine,))
        predecessors = sum(len(op.after or ()) for op in operations)
        size = (
            BYTES_PER_ORDER
            + BYTES_PER_OPERATION * len(operations)
            + BYTES_PER_MODE * modes
            + BYTES_PER_PREDECESSOR * predecessors
            + size_of_names(terms.order, [op.id for op in operations])
        )
        families = {op.family for op in operations if op.family} if self.layout.setups else set()
        return PlanningSize(size, families)

    def config_conflicts_of(self, history: AssemblyOrderHistory) -> Iterator[str]:
        """Yields a sentence for each unfinished operation of an open order that no station of the config can do."""
        for op in history.terms.operations:
            if not history.routing[op.id].modes and not (history.order.closure or history.order.is_done(op.id)):
                needs = " or ".join(op.machines or [op.machine or op.calendar or ""])
                yield f"operation {op.id} of order {history.terms.order} needs {needs}, which the config no longer has"

    def still_in_effect(self, report: Entry, history: AssemblyOrderHistory) -> Entry | None:
        """Also returns, for a completion that is being retracted, another report by which its step stays done."""
        if isinstance(report.event, OperationCompleted):
            progress = history.order.progress.get(report.event.operation)
            if progress and progress.finish:
                return progress.finish.report
        return super().still_in_effect(report, history)

    def removal_conflicts(self, removed: Collection[str], renamed: bool, now: int) -> list[str]:
        """Also returns a sentence for each step that is running on, or pinned to, one of the removed machines."""
        faults = super().removal_conflicts(removed, renamed, now)
        for history in self.orders.values():
            if history.order.closure is None:
                faults += self._steps_tied_to(removed, history.order)
        return faults

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """Returns the window's ends, and up to three dates evenly between them, all at least an hour apart.

        A window of less than an hour has only its last moment.
        """
        if first > last:
            return []
        intervals = min(MAX_QUOTE_INTERVALS, (last - first) // HOUR)
        return sorted({last - (last - first) * n // max(1, intervals) for n in range(intervals + 1)})

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        """Returns the orders in those events as visits to the shop's groups of machines."""
        return workload(self.layout, history, learned)

    def snapshot(self, context: PlanningContext) -> AssemblySnapshot:
        """Returns the shop as it stands at the context's time, ready to be planned."""
        published = cast(AssemblyPlan | None, context.published)
        orders = self.orders_at(context.now, published)
        retracted = [report for seq, report in self._retracted_reports if not published or seq > published.seq]
        state = ShopState(
            layout=self.layout,
            working_time=self.working_time,
            orders=orders,
            downtimes=self._downtimes(),
            forgotten_runs=self._placements.forgotten_runs,
            retracted_report_times={int(report.at) for report in retracted},
        )
        return AssemblySnapshot(self.name, state, context)

    def orders_at(self, now: int, plan: AssemblyPlan | None) -> list[Order]:
        """Returns every order, open or closed, as it stands at that moment.

        Work whose reports name no machine is given one for good, going by `plan`.
        """
        for history in self.orders.values():
            history.advance(now)
        self._placements.place(self.orders.values(), plan)
        return [history.order for history in self.orders.values()]

    def warm_up(self) -> None:
        """Compiles the assembly solver's kernels, or loads them from the cache on disk."""
        warm_up()

    def _downtimes(self) -> list[Downtime]:
        """Returns the outages that were not called off, of the machines that the config still has."""
        return [
            down for down in self.outages.downtimes() if down.machine in self.layout.number and down.end > down.start
        ]

    def _unfinished_since(self) -> dict[int | None, int]:
        """Returns when the oldest run of an open order's unfinished step began, on each station that has one."""
        since: dict[int | None, int] = {}
        for history in self.orders.values():
            if history.order.closure is None:
                unfinished = (progress for progress in history.order.progress.values() if not progress.finish)
                for run in (run for progress in unfinished for run in progress.runs):
                    since[run.station] = min(run.start, since.get(run.station, run.start))
        return since

    def _steps_tied_to(self, removed: Collection[str], order: Order) -> Iterator[str]:
        """Yields a sentence for each of an order's steps that is running on, or pinned to, a removed machine."""
        gone = "which has left the config"
        for step, summary in order.summaries.items():
            job = f"{step} of {order.terms.order}"
            running_on = None
            if order.is_under_way(step):
                progress = order.progress[step]
                running_on = self._placements.machines.get(progress.runs[-1].seq, progress.machine)
            if running_on in removed:
                yield f"{job} is running on {running_on}, {gone}; pause or complete it first"
            elif summary.pin and summary.pin.machine in removed and not order.is_done(step):
                yield f"{job} is pinned to {summary.pin.machine}, {gone}; unpin it first"

    def _live_past_orders(self) -> list[PastOrder]:
        """Returns what there is to learn from the orders in the book. Only changed orders are gone through again."""
        cache = {}
        for name, history in self.orders.items():
            cached = self._past_order_cache.get(name)
            if cached is None or cached[0].progress is not history.order.progress:
                cached = history.order, PastOrder.of(history)
            cache[name] = cached
        self._past_order_cache = cache
        return [past_order for _, past_order in cache.values()]

    def _live_past_outages(self, now: int) -> list[PastOutage]:
        """Returns the outages that are not forgotten, as far as they have come. One that lies ahead has no length."""
        return [PastOutage.of(down, int(min(down.end, max(now, down.start)))) for down in self._downtimes()]
