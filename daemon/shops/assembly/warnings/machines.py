"""Words the warnings about the machine that a report puts its step on: it is down, off shift, or doing another job."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from daemon.contract.assembly import OperationCompleted, OperationReport
from daemon.contract.values import DAY
from daemon.shops.assembly.machine_time import reported_overtime
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.progress import Run
from daemon.shops.assembly.warnings.comparison import Comparison
from daemon.shops.outages import Outages
from daemon.shops.working_time import WorkingTime

#: Overtime that is assumed for no more seconds than this, such as a start before the shift, is not worth a warning.
NEGLIGIBLE_OVERTIME = 3600


class MachineMonitor:
    """A monitor that finds what is running on a machine without working out all the shop's orders."""

    def __init__(
        self, orders: Mapping[str, AssemblyOrderHistory], outages: Outages, working_time: Callable[[], WorkingTime]
    ) -> None:
        """Watches the shop's live orders and outages. `working_time` is a getter, as each added shift replaces that."""
        self._orders = orders
        self._outages = outages
        self._working_time = working_time
        #: The orders that may have work under way, by the machine that their reports named, or None if they named none.
        self._active_orders: dict[str | None, set[str]] = defaultdict(set)

    def note_report(self, report: OperationReport) -> None:
        """Takes note of a report that has been applied, retracted or restored."""
        self._active_orders[report.machine].add(report.order)

    def warnings(self, comparison: Comparison, report: OperationReport) -> Iterator[str]:
        """Yields the warnings about the machine of a step that is under way after the report, or ends with it."""
        name = report.operation
        layout = comparison.history.layout
        progress = comparison.after.progress[name]
        modes = comparison.after.steps[name].modes
        station = layout.number.get(report.machine or "", progress.station)
        if station is None and len(modes) == 1:
            station = modes[0].machine
        if station is None:
            return
        machine = layout.stations[station].machine
        if machine is None:
            return
        is_completion = isinstance(report, OperationCompleted)
        if self._outages.is_down(machine, comparison.entry.at):
            effect = "and is planned so" if is_completion else "so this counts as paused"
            yield f"machine: {machine} is reported down, {effect}; if it is working, send machine.up"
        elif not is_completion and layout.stations[station].calendar and getattr(report, "until", None) is None:
            yield from self._about_overtime(comparison, name, machine)
        if not layout.settings.shares(machine) and not (is_completion and progress.runs):
            yield from self._about_other_job(comparison, report, machine)

    def was_displaced(self, run: Run) -> bool:
        """Returns whether any work has been started on a run's station since the run began."""
        return any(
            other.station == run.station and other.rank > run.rank
            for history in self._orders.values()
            for progress in history.order.progress.values()
            for other in progress.runs
        )

    def _about_overtime(self, comparison: Comparison, name: str, machine: str) -> Iterator[str]:
        """Yields a warning if this report is the first to show the step running outside the machine's shifts."""
        at = comparison.entry.at
        layout = comparison.history.layout
        run = comparison.after.progress[name].runs[-1]
        shifts = self._working_time().of_machines(at - DAY, at + DAY)[machine]
        shift_length = layout.longest_shift(layout.settings.calendar_of(machine))
        if run.seq != comparison.entry.seq:
            without_report = run._replace(seen_working=run.seen_working[:-1])
            if any(end >= at for _, end in reported_overtime(without_report, shifts, shift_length)):
                return
        for start, end in reported_overtime(run, shifts, shift_length):
            if start == int(at) and end - start > NEGLIGIBLE_OVERTIME:
                effect = f"{name} is taken to run on in overtime, until {comparison.local(end)} at most"
                yield f"at: {machine} is off shift, so {effect}; send operation.paused when work stops"
                return

    def _about_other_job(self, comparison: Comparison, report: OperationReport, machine: str) -> Iterator[str]:
        """Yields a warning if another job is under way on the machine, saying which of the two has it."""
        name = report.operation
        others = [
            (run, key)
            for run, key in self._runs_under_way(machine)
            if key != (report.order, name) and run.start <= comparison.entry.at
        ]
        if not others:
            return
        other_run, (other_order, other_step) = max(others, key=lambda other: other[0].rank)
        other_job = f"{other_step} of {other_order}"
        own_runs = comparison.after.progress[name].runs
        if not own_runs:
            remedy = f"if {name} had the machine meanwhile, send its start with `at`"
            yield f"machine: {machine} is running {other_job}, which keeps all its time; {remedy}"
        elif own_runs[-1].seq == comparison.entry.seq:
            remedy = "if that is finished, send operation.completed for it, and if it goes on, operation.started"
            yield f"machine: {machine} was running {other_job}, which now waits until {name} is done; {remedy}"
        elif other_run.rank > own_runs[-1].rank:
            remedy = "if it has the machine again, send operation.started"
            yield f"machine: {name} waits while {machine} runs {other_job}; {remedy}"

    def _runs_under_way(self, machine: str) -> Iterator[tuple[Run, Key]]:
        """Yields the open runs on a machine, and stops watching the orders that turn out to have none anywhere."""
        for active in (self._active_orders[machine], self._active_orders[None]):
            for order in list(active):
                history = self._orders.get(order)
                progress = history.order.progress if history else {}
                open_runs = [(step, state.runs[-1]) for step, state in progress.items() if state.is_under_way]
                if history and open_runs:
                    station = history.layout.number[machine]
                    yield from ((run, (order, step)) for step, run in open_runs if run.station == station)
                else:
                    active.discard(order)
