"""Warnings about the machine that a report puts its operation on: it is down, off shift, or at work on another job."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from daemon.contract.assembly import OperationCompleted, OperationReport
from daemon.contract.values import DAY
from daemon.shops.assembly.machine_time import overtime_shown
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.progress import Run
from daemon.shops.assembly.warnings.comparison import Comparison
from daemon.shops.outages import Outages
from daemon.shops.working_time import WorkingTime

#: Overtime that is assumed for fewer seconds than this, such as a start before the shift, is not worth a warning.
NOTABLE_OVERTIME = 3600


class Machines:
    """Knows what is on each machine of one shop, without working out all its orders."""

    def __init__(
        self, orders: Mapping[str, AssemblyOrderHistory], outages: Outages, working_time: Callable[[], WorkingTime]
    ) -> None:
        self._orders, self._outages, self._working_time = orders, outages, working_time
        #: By the machine that their reports named, or None: the orders that may have work under way there.
        self._reported: dict[str | None, set[str]] = defaultdict(set)

    def hear(self, report: OperationReport) -> None:
        """Takes note of a report that has been applied, retracted or restored."""
        self._reported[report.machine].add(report.order)

    def warnings(self, both: Comparison, report: OperationReport) -> Iterator[str]:
        """Yields the warnings about the machine of an operation that is under way after the report, or ends with it."""
        name, layout, progress = report.operation, both.history.layout, both.after.progress[report.operation]
        modes = both.after.steps[name].modes
        station = layout.number.get(report.machine or "", progress.station)
        station = modes[0].machine if station is None and len(modes) == 1 else station
        if station is None or (machine := layout.stations[station].machine) is None:
            return
        is_completion = isinstance(report, OperationCompleted)
        if self._outages.is_down(machine, both.entry.at):
            effect = "and is planned so" if is_completion else "so this counts as paused"
            yield f"machine: {machine} is reported down, {effect}; if it is working, send machine.up"
        elif not is_completion and layout.stations[station].calendar and getattr(report, "until", None) is None:
            yield from self._overtime(both, name, machine)
        if not layout.settings.shares(machine) and not (is_completion and progress.runs):
            yield from self._other_job(both, report, machine)

    def was_displaced(self, run: Run) -> bool:
        """Says whether any work has been started on a run's station since it began."""
        runs = (other for own in self._orders.values() for step in own.order.progress.values() for other in step.runs)
        return any(other.station == run.station and other.rank > run.rank for other in runs)

    def _overtime(self, both: Comparison, name: str, machine: str) -> Iterator[str]:
        at, layout, run = both.entry.at, both.history.layout, both.after.progress[name].runs[-1]
        shifts = self._working_time().of_machines(at - DAY, at + DAY)[machine]
        longest = layout.longest_shift(layout.settings.calendar_of(machine))
        earlier = run._replace(seen_working=run.seen_working[:-1])
        if run.seq != both.entry.seq and any(end >= at for _, end in overtime_shown(earlier, shifts, longest)):
            return
        for begins, until in overtime_shown(run, shifts, longest):
            if begins == int(at) and until - begins > NOTABLE_OVERTIME:
                effect = f"{name} is taken to run on in overtime, until {both.local(until)} at most"
                yield f"at: {machine} is off shift, so {effect}; send operation.paused when work stops"
                return

    def _other_job(self, both: Comparison, report: OperationReport, machine: str) -> Iterator[str]:
        name, own = report.operation, both.after.progress[report.operation].runs
        others = [(run, key) for run, key in self._under_way(machine) if key != (report.order, name)]
        if not (others := [(run, key) for run, key in others if run.start <= both.entry.at]):
            return
        run, (order, step) = max(others, key=lambda other: other[0].rank)
        if not own:
            mend = f"if {name} had the machine meanwhile, send its start with `at`"
            yield f"machine: {machine} is running {step} of {order}, which keeps all its time; {mend}"
        elif own[-1].seq == both.entry.seq:
            mend = "if that is finished, send operation.completed for it, and if it goes on, operation.started"
            yield f"machine: {machine} was running {step} of {order}, which now waits until {name} is done; {mend}"
        elif run.rank > own[-1].rank:
            mend = "if it has the machine again, send operation.started"
            yield f"machine: {name} waits while {machine} runs {step} of {order}; {mend}"

    def _under_way(self, machine: str) -> Iterator[tuple[Run, Key]]:
        for names in (self._reported[machine], self._reported[None]):
            for name in list(names):
                history = self._orders.get(name)
                progress = history.order.progress if history else {}
                running = [(own.runs[-1], (name, step)) for step, own in progress.items() if own.is_under_way]
                if history and running:
                    yield from ((run, key) for run, key in running if run.station == history.layout.number[machine])
                else:
                    names.discard(name)
