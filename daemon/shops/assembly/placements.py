"""Keeps what an assembly shop has to remember of its machines beyond what its live events say."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from pydantic import TypeAdapter

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.order_history import AssemblyOrderHistory
from daemon.shops.assembly.progress import Run
from daemon.shops.assembly.routing import Step
from daemon.shops.protocol import Notes, StoredNotes

#: The subjects of the notes for an assumed machine, and for the runs of a forgotten order.
PLACED = "placed"
RUNS = "runs"
#: The runs of no more forgotten orders than this are kept.
MAX_FORGOTTEN_ORDERS = 1000


class _StoredRun(NamedTuple):
    """A finished run as a note holds it. It names its machine, since station numbers change with the config."""

    machine: str
    start: int
    end: int
    seq: int


_MACHINE_JSON = TypeAdapter(str)
_RUNS_JSON = TypeAdapter(list[_StoredRun])


class Placements:
    """A store of the machine that was assumed for each start that named none, and of the runs of forgotten orders.

    An assumption rests on the plan of the moment, so it is made once and stored. The runs are kept as long as work
    that they may have displaced is unfinished.
    """

    def __init__(self, layout: AssemblyLayout, notes: StoredNotes, changes: Notes) -> None:
        """Loads the shop's stored `notes`. Whatever has to be stored from then on is written to `changes`."""
        self._layout = layout
        self._changes = changes
        #: The assumed machines, by the seq of the report.
        self.machines: dict[int, str] = {}
        #: The runs of each forgotten order, by the seq of the event that created it.
        self._runs: dict[int, list[_StoredRun]] = {}
        for (subject, seq), text in notes.items():
            if subject == PLACED:
                self.machines[seq] = _MACHINE_JSON.validate_json(text)
            elif subject == RUNS:
                self._runs[seq] = _RUNS_JSON.validate_json(text)

    @property
    def forgotten_runs(self) -> list[Run]:
        """The runs of forgotten orders that may still matter."""
        station_of = self._layout.number
        return [
            Run(station_of.get(run.machine), run.start, run.end, run.seq, start_reported=True, machine_reported=True)
            for runs in self._runs.values()
            for run in runs
        ]

    def as_notes(self) -> StoredNotes:
        """Returns all that it holds, in the form that it is loaded from."""
        machines = {(PLACED, seq): _MACHINE_JSON.dump_json(machine).decode() for seq, machine in self.machines.items()}
        return machines | {(RUNS, seq): _RUNS_JSON.dump_json(runs).decode() for seq, runs in self._runs.items()}

    def place(self, histories: Collection[AssemblyOrderHistory], plan: AssemblyPlan | None) -> None:
        """Assumes a machine for each run that has none yet, oldest first, going by the plan in force."""
        unplaced = [(run, step, history) for history in histories for step, run in history.order.unplaced]
        if not unplaced:
            return
        rows = {(row.order, row.operation): row for row in plan.operations} if plan else {}
        runs = [run for history in histories for progress in history.order.progress.values() for run in progress.runs]
        for run, step, history in sorted(unplaced, key=lambda item: item[0].rank):
            busy = {other.station for other in runs if _is_going_on(other, run.start)}
            station = self._choose_station(history.routing[step], rows.get((history.terms.order, step)), busy)
            machine = None if station is None else self._layout.stations[station].machine
            if machine:
                self.machines[run.seq] = machine
                self._changes[PLACED, run.seq] = _MACHINE_JSON.dump_json(machine).decode()
                runs.append(run._replace(station=station))
                history.invalidate()

    def forget(self, histories: Iterable[AssemblyOrderHistory], unfinished_since: Mapping[int | None, int]) -> None:
        """Keeps only the runs of orders that the shop is forgetting, and drops the kept runs that matter no more.

        `unfinished_since` says when the oldest unfinished work began on each station that has any.
        """
        for history in histories:
            self.drop([entry.seq for entry in history.entries])
            runs = self._finished_runs(history)
            self._runs[history.created.seq] = runs
            self._changes[RUNS, history.created.seq] = _RUNS_JSON.dump_json(runs).decode()
        for seq, runs in list(self._runs.items()):
            if not any(self._may_have_displaced(run, unfinished_since) for run in runs):
                self._drop_runs(seq)
        for seq in sorted(self._runs)[:-MAX_FORGOTTEN_ORDERS]:
            self._drop_runs(seq)

    def drop(self, seqs: Iterable[int]) -> None:
        """Drops the assumed machines and the runs that are kept for those events."""
        for seq in seqs:
            if self.machines.pop(seq, None) is not None:
                self._changes[PLACED, seq] = None
            self._drop_runs(seq)

    def _drop_runs(self, seq: int) -> None:
        if self._runs.pop(seq, None) is not None:
            self._changes[RUNS, seq] = None

    def _finished_runs(self, history: AssemblyOrderHistory) -> list[_StoredRun]:
        """Returns an order's runs that were on a known machine and have ended."""
        stored = []
        for progress in history.order.progress.values():
            for run in progress.runs:
                machine = None if run.station is None else self._layout.stations[run.station].machine
                if machine and run.end is not None:
                    stored.append(_StoredRun(machine, run.start, run.end, run.seq))
        return stored

    def _may_have_displaced(self, run: _StoredRun, unfinished_since: Mapping[int | None, int]) -> bool:
        """Returns whether work that is still unfinished had begun on the run's machine when the run started."""
        station = self._layout.number.get(run.machine)
        return station in unfinished_since and run.start >= unfinished_since[station]

    def _choose_station(self, step: Step, row: Row | None, busy: Collection[int | None]) -> int | None:
        """Returns the station where a step was planned, unless that is `busy` and another of its stations is not.

        If the plan has it as started already, it stays where the plan has it.
        """
        planned = self._layout.number.get(row.machine or "") if row else None
        if row and row.state != "planned" and planned is not None:
            return planned
        eligible = [mode.machine for mode in step.modes]
        return min(eligible, key=lambda station: (station in busy, station != planned), default=None)


def _is_going_on(run: Run, moment: int) -> bool:
    return run.start <= moment and (not run.end or moment < run.end)
