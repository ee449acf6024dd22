"""The state of an assembly shop."""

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
from daemon.shops.assembly.warnings import Machines, warnings_about
from daemon.shops.assembly.workload import workload
from daemon.shops.base import BaseShop, size_of_names
from daemon.shops.orders import OrderBook
from daemon.shops.outages import Downtime
from daemon.shops.protocol import Notes, PlanningContext, PlanningSize, RetentionCutoff, StoredNotes
from daemon.shops.workload import Workload
from solvers.assembly import warm_up

#: The bytes that planning needs at its peak for an order, an operation, each machine that can do one and each of its
#: inputs, and for each cell of a table of changeovers. `python -m benchmarks.memory` shows whether they still hold.
ORDER_SIZE, OPERATION_SIZE, MODE_SIZE, INPUT_SIZE, CHANGEOVER_SIZE = 24_000, 16_000, 400, 150, 80


class AssemblyShop(BaseShop[AssemblyOrderHistory]):
    """Implements `Shop`, whose docstrings say what each method does."""

    def __init__(self, name: str, settings: AssemblySettings, notes: StoredNotes) -> None:
        self.name = name
        self.layout = AssemblyLayout(settings)
        self.bytes_per_family_pair = CHANGEOVER_SIZE * len({id(setups) for setups in self.layout.setups.values()})
        self._changed_notes: Notes = {}
        self._placements = Placements(self.layout, notes, self._changed_notes)
        orders = OrderBook(lambda created: AssemblyOrderHistory(created, self.layout, self._placements.machines))
        super().__init__(settings, notes, orders)
        self._shop_history = ShopHistory(notes)
        self._machines = Machines(orders, self.outages, lambda: self.working_time)
        #: What there is to learn from each order, with the state of the order that it was worked out from.
        self._lessons: dict[str, tuple[Order, PastOrder]] = {}
        #: With the hour in which it was worked out. Routine reports are many, and wait for the next.
        self._learned: tuple[int, Learned] | None = None
        #: The reports that have been retracted, each after the seq of its retraction, until a plan has settled that.
        self._retracted: list[tuple[int, Entry]] = []

    def missing(self, event: Event) -> Rejection | None:
        if not isinstance(event, OperationEvent) or not (history := self.orders.get(event.order)):
            return super().missing(event)
        if event.operation in history.ever_had:
            return None
        fault = f"operation: order {event.order} has no operation {show(event.operation)}"
        return Rejection("unknown_operation", f"{fault}; {suggest(event.operation, history.routing)}")

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        admission.check_machine(entry.event, self.layout)
        common = super().admit(entry, settled)
        admission.check_terms(entry, self.orders, self.layout)
        history = self.orders.get(entry.event.order) if isinstance(entry.event, OrderEvent) else None
        return common or (list(warnings_about(entry, history, self._machines)) if history else [])

    def apply(self, entry: Entry) -> None:
        self._learned = self._learned if entry.event.routine else None
        super().apply(entry)
        if isinstance(report := subject_of(entry), OperationReport):
            self._machines.hear(report)
        if isinstance(entry.event, EventRetracted) and (target := entry.event.target):
            self._retracted += [(entry.seq, target)] if isinstance(target.event, OperationReport) else []

    def withdraw(self, entry: Entry) -> list[Entry]:
        self._placements.drop([entry.seq])
        return super().withdraw(entry)

    def unlearn(self, seqs: Collection[int]) -> None:
        self._changed_notes |= self._shop_history.drop(seqs)
        self._placements.drop(seqs)

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        self._retracted = [pair for pair in self._retracted if settled is None or pair[0] > settled.seq]
        over, unfinished = [], dict[int | None, int]()
        for history in self.orders.values():
            if history.order.closure is None:
                for run in (run for own in history.order.progress.values() if not own.finish for run in own.runs):
                    unfinished[run.station] = min(run.start, unfinished.get(run.station, run.start))
            elif history.lies_in(cutoff):
                over.append(history)
        self._placements.forget(over, unfinished)
        orders = {history.created.seq: PastOrder.of(self.orders.pop(history.terms.order)) for history in over}
        # The outages and shifts since unfinished work began say how much time it has had.
        downtimes, before = self._downtimes(), min([cutoff.before, *unfinished.values()])
        ended = set(self.forget_outages_and_shifts(cutoff._replace(before=before)))
        outages = {down.cause.seq: PastOutage.of(down, int(down.end)) for down in downtimes if down.cause.seq in ended}
        if orders or outages:
            self._changed_notes |= self._shop_history.add(orders, outages)
        return [*(entry.seq for history in over for entry in history.entries), *sorted(ended)]

    def take_notes(self) -> Notes:
        notes = dict(self._changed_notes)
        self._changed_notes.clear()
        return notes

    def assumptions(self) -> StoredNotes:
        return self._placements.as_notes()

    def learn(self, now: int) -> Learned:
        if self._learned is None or self._learned[0] != now // 3600:
            orders, outages = list[PastOrder](), list[PastOutage]()
            if self.layout.settings.learn:
                orders += (*self._shop_history.orders.values(), *self._live_lessons())
                outages += (PastOutage.of(down, int(min(down.end, max(now, down.start)))) for down in self._downtimes())
                outages += self._shop_history.outages.values()
            self._learned = now // 3600, learn(self.layout, self.working_time, orders, outages, now)
        return self._learned[1]

    def open_work(self, order: str) -> int:
        return len(own.terms.operations) if (own := self.orders.get(order)) and not own.order.closure else 0

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        operations, members = getattr(terms, "operations", None) or (), self.layout.settings.members
        modes = sum(len(members.get(name, ())) for op in operations for name in op.machines or (op.machine,))
        inputs = sum(len(operation.after or ()) for operation in operations)
        size = ORDER_SIZE + OPERATION_SIZE * len(operations) + MODE_SIZE * modes + INPUT_SIZE * inputs
        size += size_of_names(terms.order, [operation.id for operation in operations])
        return PlanningSize(size, {op.family for op in operations if op.family} if self.layout.setups else set())

    def misfits_of(self, history: AssemblyOrderHistory) -> Iterator[str]:
        for op in history.terms.operations:
            if not history.routing[op.id].modes and not (history.order.closure or history.order.is_done(op.id)):
                needs = " or ".join(op.machines or [op.machine or op.calendar or ""])
                yield f"operation {op.id} of order {history.terms.order} needs {needs}, which the config no longer has"

    def still_in_effect(self, report: Entry, history: AssemblyOrderHistory) -> Entry | None:
        progress = (
            history.order.progress.get(report.event.operation) if isinstance(report.event, OperationCompleted) else None
        )
        if progress and progress.finish:
            return progress.finish.report
        return super().still_in_effect(report, history)

    def left_behind(self, removed: Collection[str], renamed: bool, now: int) -> list[str]:
        found = super().left_behind(removed, renamed, now)
        for name, history in self.orders.items():
            order = history.order
            for step, reading in order.readings.items() if order.closure is None else ():
                own, gone = order.progress.get(step), "which has left the config"
                machine = own and own.runs and self._placements.machines.get(own.runs[-1].seq, own.machine)
                if order.is_under_way(step) and machine in removed:
                    found.append(f"{step} of {name} is running on {machine}, {gone}; pause or complete it first")
                elif reading.pin and reading.pin.machine in removed and not order.is_done(step):
                    found.append(f"{step} of {name} is pinned to {reading.pin.machine}, {gone}; unpin it first")
        return found

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """The window's ends, and up to three dates evenly between, at least an hour apart."""
        steps = min(4, (last - first) // 3600)
        return sorted({last - (last - first) * n // max(1, steps) for n in range(steps + 1)}) if first <= last else []

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        return workload(self.layout, history, learned)

    def snapshot(self, context: PlanningContext) -> AssemblySnapshot:
        orders = self.orders_at(context.now, cast(AssemblyPlan | None, context.published))
        retracted = {
            int(entry.at) for seq, entry in self._retracted if not context.published or seq > context.published.seq
        }
        earlier_runs = self._placements.earlier_runs
        state = ShopState(self.layout, self.working_time, orders, self._downtimes(), earlier_runs, retracted)
        return AssemblySnapshot(self.name, state, context)

    def orders_at(self, now: int, plan: AssemblyPlan | None) -> list[Order]:
        """Returns every order as it stands at that moment. `plan` says where the work is whose reports do not."""
        for history in self.orders.values():
            history.advance(now)
        self._placements.place(self.orders.values(), plan)
        return [history.order for history in self.orders.values()]

    def warm_up(self) -> None:
        warm_up()

    def _downtimes(self) -> list[Downtime]:
        return [
            down for down in self.outages.downtimes() if down.machine in self.layout.number and down.end > down.start
        ]

    def _live_lessons(self) -> Iterator[PastOrder]:
        known, self._lessons = self._lessons, {}
        for name, history in self.orders.items():
            order = history.order
            is_current = name in known and known[name][0].progress is order.progress
            self._lessons[name] = known[name] if is_current else (order, PastOrder.of(history))
            yield self._lessons[name][1]
