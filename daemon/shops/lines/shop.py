"""The state of a shop of lines, and the events that it refuses."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice, takewhile

from daemon.contract.events import Entry, EventRetracted, MachineEvent, OrderDelivered, OrderTerms
from daemon.contract.faults import Rejection, show, spell, suggest
from daemon.contract.lines import LineMounted, LinesOrderChanged, LinesOrderCreated, LinesPlan, LinesSettings, Made
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.shops.base import BaseShop, size_of_names
from daemon.shops.lines.layout import LinesLayout
from daemon.shops.lines.orders import LinesOrderHistory
from daemon.shops.lines.snapshot import LinesSnapshot
from daemon.shops.lines.workload import workload
from daemon.shops.orders import OrderBook
from daemon.shops.protocol import PlanningContext, PlanningSize, StoredNotes
from daemon.shops.retention import RetentionCutoff
from daemon.shops.workload import Workload
from solvers.lines import warm_up

#: The bytes that planning needs at its peak for an order, and for each of its items.
ORDER_SIZE, ITEM_SIZE = 20_000, 2000


class LinesShop(BaseShop[LinesOrderHistory]):
    """Implements `Shop`, whose docstrings say what each method does."""

    def __init__(self, name: str, settings: LinesSettings, notes: StoredNotes) -> None:
        super().__init__(settings, notes, OrderBook(LinesOrderHistory))
        self._name, self._settings = name, settings
        #: The reports of `line.mounted`, and the retractions of such reports.
        self._mounted: list[Entry] = []

    @property
    def _layout(self) -> LinesLayout:
        return LinesLayout(self._settings, self.working_time)

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        if isinstance(event := entry.event, MachineEvent):
            _admit_line(event.machine, "machine", self._settings.lines)
        warnings = super().admit(entry, settled)
        if isinstance(event, LinesOrderCreated | LinesOrderChanged):
            for family in event.items or ():
                self._admit_family(family, spell(("items", family)))
        elif isinstance(event, Made):
            own = self._admit_report(entry, event)
            return warnings or own
        elif isinstance(event, OrderDelivered) and not warnings and (history := self.orders.get(event.order)):
            if (last := history.closed_by) and last.at < entry.at:
                return [f"order: {event.order} has counted as delivered since {last.event.tell()}, and keeps that time"]
        elif isinstance(event, LineMounted):
            return self._admit_lanes(entry, event)
        return warnings

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        """What is on the lanes is handed from plan to plan, so only a report of the present shift can be undone."""
        if isinstance(report := subject.event, LineMounted) and isinstance(settled, LinesPlan):
            if restores or subject.at < settled.shift_start:
                return [
                    f"event: the plan has gone on since then, so send line.mounted with what is on {report.line} now"
                ]
            return []
        return super().admit_correction(subject, restores, revived, settled)

    def _admit_family(self, name: str, place: str) -> None:
        if name not in self._settings.families:
            raise Rejection(
                "unknown_family", f"{place}: no family {show(name)}; {suggest(name, self._settings.families)}"
            )

    def _admit_report(self, entry: Entry, report: Made) -> list[str]:
        self._admit_family(report.family, "family")
        if report.line is not None:
            _admit_line(report.line, "line", self._settings.lines)
        if (history := self.orders.get(report.order)) is None:
            return []
        if report.quantity > (lacking := history.order.lacking.get(report.family, 0)):
            mend = f"send increments, not totals; if this is a mistake, {entry.how_to_retract}"
            return [f"quantity: {report.order} lacked only {lacking} of {report.family}; {mend}"]
        if not report.quantity:
            return ["quantity: reports are increments, so 0 changes nothing; to undo a report, send event.retracted"]
        if history.hold and history.hold.entry.at < entry.at < (history.hold.until or entry.at + 1):
            return [f"order: {report.order} is on hold, though these jobs count; send order.released to plan the rest"]
        if (
            report.line
            and self.outages.is_down(report.line, entry.at - 1)
            and self.outages.is_down(report.line, entry.at)
        ):
            return [f"line: {report.line} is reported down, and is planned so; if it is working, send machine.up"]
        return []

    def _admit_lanes(self, entry: Entry, report: LineMounted) -> list[str]:
        _admit_line(report.line, "line", self._settings.lines)
        for n, family in enumerate(report.families):
            self._admit_family(family, spell(("families", n)))
        line, count = self._settings.lines[report.line], len(set(report.families))
        if count > line.lanes:
            fault = f"families: {count} are more than the {line.lanes} lanes of {report.line}"
            raise Rejection("invalid_event", f"{fault}; list only what is on it now")
        if any(e.at > entry.at and getattr(e.event, "line", None) == report.line for e in self._mounted):
            return [f"at: a later report says what is on {report.line}, and that stands"]
        needed = len(self._layout.components(report.families))
        return [f"families: they need {needed} bins, and {report.line} has {line.bins}"] * (needed > line.bins)

    def apply(self, entry: Entry) -> None:
        super().apply(entry)
        target = entry.event.target if isinstance(entry.event, EventRetracted) else None
        if isinstance((target or entry).event, LineMounted):
            self._mounted.append(entry)

    def withdraw(self, entry: Entry) -> list[Entry]:
        if isinstance(entry.event, LineMounted):
            self._mounted = [other for other in self._mounted if other.seq != entry.seq]
        return super().withdraw(entry)

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        over = [name for name, history in self.orders.items() if history.order.closure and history.lies_in(cutoff)]
        seqs = [entry.seq for name in over for entry in self.orders.pop(name).entries]
        seqs += [entry.seq for entry in self._mounted if cutoff.covers(entry) and isinstance(entry.event, LineMounted)]
        self._mounted = [entry for entry in self._mounted if not cutoff.covers(entry)]
        return seqs + self.forget_outages_and_shifts(cutoff)

    def learn(self, now: int) -> None:
        """What is still to come is the config's `demand`."""

    def open_work(self, order: str) -> int:
        return len(file.terms.items) if (file := self.orders.get(order)) and not file.order.closure else 0

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        items = list(getattr(terms, "items", None) or ())
        return PlanningSize(ORDER_SIZE + ITEM_SIZE * len(items) + size_of_names(terms.order, items))

    def misfits_of(self, history: LinesOrderHistory) -> Iterator[str]:
        order = history.order
        for family in () if order.closure else order.lacking.keys() - self._settings.families.keys():
            yield f"order {order.terms.order} needs {family}, which the config no longer has"

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """The window's ends, and the first three shift ends between."""
        ends = takewhile(lambda end: end < last, (shift.end for shift in self._layout.shifts(first)))
        return sorted({first, last, *islice(ends, 3)}) if first <= last else []

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        return workload(self._settings, history)

    def snapshot(self, context: PlanningContext) -> LinesSnapshot:
        downtimes = [down for down in self.outages.downtimes() if down.machine in self._settings.lines]
        orders = [file.order for file in self.orders.values()]
        return LinesSnapshot(self._name, self._layout, orders, downtimes, list(self._mounted), context)

    def warm_up(self) -> None:
        warm_up()


def _admit_line(name: str, place: str, lines: Collection[str]) -> None:
    if name not in lines:
        raise Rejection("unknown_machine", f"{place}: no line {show(name)}; {suggest(name, lines)}")
