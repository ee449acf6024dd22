"""What an assembly shop has to remember of its machines beyond what the live events say."""

from collections.abc import Collection, Iterable, Mapping

from pydantic import TypeAdapter

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.progress import Run
from daemon.shops.assembly.routing import Step
from daemon.shops.protocol import Notes, StoredNotes

#: The subjects of the notes.
PLACED, RUNS = "placed", "runs"
#: The runs of no more forgotten orders than this are kept.
MOST_ORDERS = 1000

_MACHINE, _RUNS = TypeAdapter(str), TypeAdapter(list[tuple[str, int, int, int]])


class Placements:
    """The machine that was assumed for each start that named none, and the runs of orders that are forgotten.

    The assumption rests on the plan of the moment, so it is made once and stored. The runs are kept as long as work
    that they may have displaced is unfinished.
    """

    def __init__(self, layout: AssemblyLayout, notes: StoredNotes, changes: Notes) -> None:
        """Whatever has to be stored is written to `changes`."""
        self._layout, self._changes = layout, changes
        #: By the seq of the report.
        self.machines = {seq: _MACHINE.validate_json(text) for (on, seq), text in notes.items() if on == PLACED}
        #: By the seq of the event that created the order: each run's machine, start, end and seq.
        self._runs = {seq: _RUNS.validate_json(text) for (on, seq), text in notes.items() if on == RUNS}

    @property
    def earlier_runs(self) -> list[Run]:
        """The runs of forgotten orders that may still matter."""
        number, stored = self._layout.number, (run for runs in self._runs.values() for run in runs)
        return [Run(number.get(machine), start, end, seq, True, True) for machine, start, end, seq in stored]

    def as_notes(self) -> StoredNotes:
        """Returns all that it holds, in the form that it is made from."""
        machines = {(PLACED, seq): _MACHINE.dump_json(machine).decode() for seq, machine in self.machines.items()}
        return machines | {(RUNS, seq): _RUNS.dump_json(runs).decode() for seq, runs in self._runs.items()}

    def place(self, histories: Collection[AssemblyOrderHistory], plan: AssemblyPlan | None) -> None:
        """Gives a machine to each run that has none yet, oldest first."""
        unplaced = [(run, name, own) for own in histories for name, run in own.order.unplaced]
        if not unplaced:
            return
        rows = {(row.order, row.operation): row for row in plan.operations} if plan else {}
        taken = [run for own in histories for progress in own.order.progress.values() for run in progress.runs]
        for run, name, history in sorted(unplaced, key=lambda found: (found[0].start, found[0].seq)):
            busy = {other.station for other in taken if other.start <= run.start < (other.end or run.start + 1)}
            station = self._station(history.routing[name], rows.get((history.terms.order, name)), busy)
            if station is not None and (machine := self._layout.stations[station].machine):
                self.machines[run.seq] = machine
                self._changes[PLACED, run.seq] = _MACHINE.dump_json(machine).decode()
                taken.append(run._replace(station=station))
                history.reconsider()

    def forget(self, histories: Iterable[AssemblyOrderHistory], unfinished: Mapping[int | None, int]) -> None:
        """Takes leave of those orders. `unfinished` says when the oldest unfinished work began on each station."""
        number, stations = self._layout.number, self._layout.stations
        for history in histories:
            self.drop([entry.seq for entry in history.entries])
            self._runs[history.created.seq] = [
                (machine, run.start, run.end, run.seq)
                for progress in history.order.progress.values()
                for run in progress.runs
                if run.station is not None and run.end is not None and (machine := stations[run.station].machine)
            ]
            self._changes[RUNS, history.created.seq] = _RUNS.dump_json(self._runs[history.created.seq]).decode()
        over = [
            seq
            for seq, runs in self._runs.items()
            if not any(start >= unfinished.get(number.get(machine), start + 1) for machine, start, _, _ in runs)
        ]
        self.drop([*over, *sorted(self._runs.keys() - set(over))[:-MOST_ORDERS]], keep_machines=True)

    def drop(self, seqs: Iterable[int], keep_machines: bool = False) -> None:
        """Forgets what is kept for those events."""
        for seq in seqs:
            if not keep_machines and self.machines.pop(seq, None) is not None:
                self._changes[PLACED, seq] = None
            if self._runs.pop(seq, None) is not None:
                self._changes[RUNS, seq] = None

    def _station(self, step: Step, row: Row | None, busy: Collection[int | None]) -> int | None:
        """Work is where it was planned, unless that machine is at work and another of its machines is not."""
        planned, eligible = self._layout.number.get((row and row.machine) or ""), [mode.machine for mode in step.modes]
        if row and row.state != "planned" and planned is not None:
            return planned
        return min(eligible, key=lambda station: (station in busy, station != planned), default=None)
