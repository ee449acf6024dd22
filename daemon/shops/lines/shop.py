"""Holds the state of a shop of lines, and decides which events it accepts."""

from collections.abc import Iterator, Sequence
from itertools import islice, takewhile

from daemon.contract.events import Entry, EventRetracted, MachineEvent, OrderDelivered, OrderTerms
from daemon.contract.faults import Rejection, format_place, show, suggest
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

#: At its peak, planning needs this many bytes for an order, and for each of its items.
BYTES_PER_ORDER = 20_000
BYTES_PER_ITEM = 2000
#: A quote prices at most this many shift ends inside its window.
QUOTED_SHIFT_ENDS = 3


class LinesShop(BaseShop[LinesOrderHistory]):
    """The `Shop` for mixed-model lines, which adds reports of jobs made and of what is on the lanes to the base."""

    def __init__(self, name: str, settings: LinesSettings, notes: StoredNotes) -> None:
        super().__init__(settings, notes, OrderBook(LinesOrderHistory))
        self._name = name
        self._settings = settings
        #: These are the `line.mounted` events, and the retractions of such events.
        self._lane_reports: list[Entry] = []

    @property
    def _layout(self) -> LinesLayout:
        return LinesLayout(self._settings, self.working_time)

    def admit(self, entry: Entry, settled: Plan | None) -> list[str]:
        """Returns the warnings for an event, and changes nothing.

        Besides what the base refuses, it raises Rejection for an unknown line or family, and for a report of more
        families than the line has lanes.
        """
        event = entry.event
        if isinstance(event, MachineEvent):
            self._require_line(event.machine, "machine")
        warnings = super().admit(entry, settled)
        if isinstance(event, LinesOrderCreated | LinesOrderChanged):
            for family in event.items or ():
                self._require_family(family, format_place(("items", family)))
        elif isinstance(event, Made):
            self._require_family(event.family, "family")
            if event.line is not None:
                self._require_line(event.line, "line")
            return warnings or self._jobs_made_warnings(entry, event)
        elif isinstance(event, OrderDelivered):
            return warnings or self._delivery_warnings(entry, event)
        elif isinstance(event, LineMounted):
            return self._admit_lane_report(entry, event)
        return warnings

    def admit_correction(
        self, subject: Entry, restores: bool, revived: Sequence[Entry], settled: Plan | None
    ) -> list[str]:
        """Returns the warnings for retracting or restoring an event, or raises Rejection as the base does.

        What is on the lanes is handed on from plan to plan. So a `line.mounted` can be undone only in its own shift and
        never restored, and any other attempt gets a warning.
        """
        report = subject.event
        if isinstance(report, LineMounted) and isinstance(settled, LinesPlan):
            if restores or subject.at < settled.shift_start:
                remedy = f"send line.mounted with what is on {report.line} now"
                return [f"event: the plan has gone on since then, so {remedy}"]
            return []
        return super().admit_correction(subject, restores, revived, settled)

    def apply(self, entry: Entry) -> None:
        """Takes in an event, and keeps it for the next snapshot if it is a lane report or retracts one."""
        super().apply(entry)
        retracted = entry.event.target if isinstance(entry.event, EventRetracted) else None
        if isinstance((retracted or entry).event, LineMounted):
            self._lane_reports.append(entry)

    def withdraw(self, entry: Entry) -> list[Entry]:
        """Takes out an event, which may be a lane report. Returns the events that have to wait without it."""
        if isinstance(entry.event, LineMounted):
            self._lane_reports = [other for other in self._lane_reports if other.seq != entry.seq]
        return super().withdraw(entry)

    def forget(self, cutoff: RetentionCutoff, settled: Plan | None) -> list[int]:
        """Drops the closed orders, lane reports, outages and added shifts before the cutoff, and returns their seqs."""
        over = [name for name, history in self.orders.items() if history.order.closure and history.is_expired(cutoff)]
        seqs = [entry.seq for name in over for entry in self.orders.pop(name).entries]
        old_reports = [entry for entry in self._lane_reports if cutoff.covers(entry)]
        seqs += [entry.seq for entry in old_reports if isinstance(entry.event, LineMounted)]
        self._lane_reports = [entry for entry in self._lane_reports if not cutoff.covers(entry)]
        return seqs + self.forget_outages_and_shifts(cutoff)

    def learn(self, now: int) -> None:
        """Learns nothing, because a shop of lines takes its future orders from the config's `demand`."""

    def open_work(self, order: str) -> int:
        """Returns how many families an order asks for, or 0 if it is not open."""
        history = self.orders.get(order)
        return len(history.terms.items) if history and not history.order.closure else 0

    def planning_size(self, terms: OrderTerms) -> PlanningSize:
        """Estimates the memory for planning an order, from the number and the names of its items."""
        items = list(getattr(terms, "items", None) or ())
        return PlanningSize(BYTES_PER_ORDER + BYTES_PER_ITEM * len(items) + size_of_names(terms.order, items))

    def config_conflicts_of(self, history: LinesOrderHistory) -> Iterator[str]:
        """Yields a message for each family that an open order still needs and the config does not have."""
        order = history.order
        if not order.closure:
            for family in order.lacking.keys() - self._settings.families.keys():
                yield f"order {order.terms.order} needs {family}, which the config no longer has"

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """Returns the dates that a quote prices: both ends of its window, and the first few shift ends between them."""
        if first > last:
            return []
        shift_ends = takewhile(lambda end: end < last, (shift.end for shift in self._layout.shifts(first)))
        return sorted({first, last, *islice(shift_ends, QUOTED_SHIFT_ENDS)})

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        """Returns what the orders among those events asked of the lines, which count as one group of machines."""
        return workload(self._settings, history)

    def snapshot(self, context: PlanningContext) -> LinesSnapshot:
        """Returns the shop as it is now, in a form that later events do not change."""
        downtimes = [downtime for downtime in self.outages.downtimes() if downtime.machine in self._settings.lines]
        orders = [history.order for history in self.orders.values()]
        return LinesSnapshot(self._name, self._layout, orders, downtimes, list(self._lane_reports), context)

    def warm_up(self) -> None:
        """Compiles the lines solver, or loads it from disk."""
        warm_up()

    def _require_line(self, name: str, place: str) -> None:
        """Raises Rejection unless the config has that line. `place` is the field of the event that names it."""
        lines = self._settings.lines
        if name not in lines:
            raise Rejection("unknown_machine", f"{place}: no line {show(name)}; {suggest(name, lines)}")

    def _require_family(self, name: str, place: str) -> None:
        """Raises Rejection unless the config has that family. `place` is the field of the event that names it."""
        families = self._settings.families
        if name not in families:
            raise Rejection("unknown_family", f"{place}: no family {show(name)}; {suggest(name, families)}")

    def _jobs_made_warnings(self, entry: Entry, report: Made) -> list[str]:
        """Returns the first reason, if there is any, to think that a report of jobs made is a mistake."""
        history = self.orders.get(report.order)
        if history is None:
            return []
        lacking = history.order.lacking.get(report.family, 0)
        if report.quantity > lacking:
            remedy = f"send increments, not totals; if this is a mistake, {entry.how_to_retract}"
            return [f"quantity: {report.order} lacked only {lacking} of {report.family}; {remedy}"]
        if not report.quantity:
            return ["quantity: reports are increments, so 0 changes nothing; to undo a report, send event.retracted"]
        hold = history.hold
        if hold and hold.entry.at < entry.at and (not hold.until or entry.at < hold.until):
            return [f"order: {report.order} is on hold, though these jobs count; send order.released to plan the rest"]
        # Jobs that are reported just as the line goes down were made before, so it must be down a second earlier too.
        line = report.line
        if line and self.outages.is_down(line, entry.at - 1) and self.outages.is_down(line, entry.at):
            return [f"line: {line} is reported down, and is planned so; if it is working, send machine.up"]
        return []

    def _delivery_warnings(self, entry: Entry, delivery: OrderDelivered) -> list[str]:
        """Returns a warning if the order has counted as delivered since an earlier event, whose time it keeps."""
        history = self.orders.get(delivery.order)
        closing = history.closed_by if history else None
        if closing and closing.at < entry.at:
            since = closing.event.tell()
            return [f"order: {delivery.order} has counted as delivered since {since}, and keeps that time"]
        return []

    def _admit_lane_report(self, entry: Entry, report: LineMounted) -> list[str]:
        """Raises Rejection if a `line.mounted` cannot be true. Warns if it is out of date, or overfills the bins."""
        self._require_line(report.line, "line")
        for index, family in enumerate(report.families):
            self._require_family(family, format_place(("families", index)))
        line = self._settings.lines[report.line]
        lanes_needed = len(set(report.families))
        if lanes_needed > line.lanes:
            fault = f"families: {lanes_needed} are more than the {line.lanes} lanes of {report.line}"
            raise Rejection("invalid_event", f"{fault}; list only what is on it now")
        later_events = (other.event for other in self._lane_reports if other.at > entry.at)
        if any(isinstance(event, LineMounted) and event.line == report.line for event in later_events):
            return [f"at: a later report says what is on {report.line}, and that stands"]
        bins_needed = len(self._layout.components(report.families))
        if bins_needed > line.bins:
            return [f"families: they need {bins_needed} bins, and {report.line} has {line.bins}"]
        return []
