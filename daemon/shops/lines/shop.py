"""The state of a shop of lines, and the events that it refuses."""

from collections.abc import Collection, Sequence
from itertools import islice, takewhile

from daemon.contract.events import Entry, Event, MachineEvent, OrderEvent
from daemon.contract.faults import Rejection, show, spell, suggest
from daemon.contract.lines import LineMounted, LinesOrderChanged, LinesOrderCreated, LinesSettings, Made
from daemon.contract.messages import Plan
from daemon.contract.record import Learned
from daemon.shops.lines.layout import Layout
from daemon.shops.lines.orders import JobsFile
from daemon.shops.lines.situation import LinesSituation
from daemon.shops.lines.workload import workload
from daemon.shops.orders import admit_to, order_missing
from daemon.shops.outages import Outages
from daemon.shops.protocol import Brief, Notes, Past
from daemon.shops.workload import Workload
from solvers.lines.solve import warm_up


class LinesShop:
    def __init__(self, name: str, settings: LinesSettings) -> None:
        self._name, self._settings, self._layout = name, settings, Layout(settings)
        self.files: dict[str, JobsFile] = {}
        self.outages = Outages()
        self._mounted: list[Entry] = []

    def missing(self, event: Event) -> Rejection | None:
        return order_missing(self.files, event)

    def admit(self, event: Event, at: float, settled: Plan | None) -> list[str]:
        admit_to(self.files, event, at)
        if isinstance(event, LinesOrderCreated | LinesOrderChanged):
            for family in event.items or ():
                self._admit_family(family, spell(("items", family)))
        elif isinstance(event, Made):
            return self._admit_report(event)
        elif isinstance(event, LineMounted):
            return self._admit_lanes(event)
        elif isinstance(event, MachineEvent):
            _admit_line(event.machine, "machine", self._settings.lines)
        return self.outages.doubts(event)

    def _admit_family(self, name: str, place: str) -> None:
        if name not in self._settings.families:
            raise Rejection("unknown_family", f"{place}: no family {show(name)}; {suggest(name, self._layout.family)}")

    def _admit_report(self, report: Made) -> list[str]:
        self._admit_family(report.family, "family")
        if report.line is not None:
            _admit_line(report.line, "line", self._settings.lines)
        file = self.files.get(report.order)
        if file and report.quantity > (lacking := file.order.lacking.get(report.family, 0)):
            return [f"quantity: {report.order} lacked only {lacking} of {report.family}; send increments, not totals"]
        return []

    def _admit_lanes(self, report: LineMounted) -> list[str]:
        _admit_line(report.line, "line", self._settings.lines)
        for n, family in enumerate(report.families):
            self._admit_family(family, spell(("families", n)))
        line, count = self._settings.lines[report.line], len(set(report.families))
        if count > line.lanes:
            fault = f"families: {count} are more than the {line.lanes} lanes of {report.line}"
            raise Rejection("invalid_event", f"{fault}; list only what is on it now")
        needed = len(self._layout.components(report.families))
        return [f"families: they need {needed} bins, and {report.line} has {line.bins}"] * (needed > line.bins)

    def apply(self, entry: Entry) -> None:
        event = entry.event
        if isinstance(event, LinesOrderCreated):
            self.files[event.order] = JobsFile(entry)
        elif isinstance(event, OrderEvent):
            self.files[event.order].add(entry)
        elif isinstance(event, LineMounted):
            self._mounted.append(entry)
        elif isinstance(event, MachineEvent):
            self.outages.report(event.machine, entry)

    def forget(self, past: Past, settled: Plan | None) -> tuple[list[int], Notes]:
        over = [name for name, file in self.files.items() if file.order.closure and all(map(past.covers, file.entries))]
        seqs = [entry.seq for name in over for entry in self.files.pop(name).entries]
        seqs += [entry.seq for entry in self._mounted if past.covers(entry)]
        self._mounted = [entry for entry in self._mounted if not past.covers(entry)]
        return seqs + self.outages.forget(past), {}

    def learn(self, now: int) -> None:
        """What is still to come is the config's `demand`."""

    def open_work(self, order: str) -> int:
        return len(file.terms.items) if (file := self.files.get(order)) and not file.order.closure else 0

    def misfits(self, settled: Plan | None) -> list[str]:
        return [
            f"order {name} needs {family}, which the config no longer has"
            for name, file in self.files.items()
            if not file.order.closure
            for family in file.order.lacking.keys() - self._settings.families.keys()
        ]

    def delivery_dates(self, first: int, last: int) -> list[int]:
        """The window's ends, and the first three shift ends between."""
        ends = takewhile(lambda end: end < last, (shift.end for shift in self._layout.shifts(first)))
        return sorted({first, last, *islice(ends, 3)}) if first <= last else []

    def workload(self, history: Sequence[Entry], learned: Learned | None) -> Workload:
        return workload(self._settings, history)

    def situation(self, brief: Brief) -> LinesSituation:
        downtimes = [down for down in self.outages.downtimes() if down.machine in self._settings.lines]
        orders = [file.order for file in self.files.values()]
        return LinesSituation(self._name, self._layout, orders, downtimes, list(self._mounted), brief)

    def warm_up(self) -> None:
        warm_up()


def _admit_line(name: str, place: str, lines: Collection[str]) -> None:
    if name not in lines:
        raise Rejection("unknown_machine", f"{place}: no line {show(name)}; {suggest(name, lines)}")
