"""Works out which family each machine is set up for, and how long it takes to change to another."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.assembly import ANY, Mounted, Row
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout, Setups
from daemon.shops.assembly.orders import Key, Order
from daemon.shops.assembly.progress import Progress
from daemon.shops.assembly.routing import Step
from solvers import Floats
from solvers.assembly import Machine


class Changeover(NamedTuple):
    """A changeover to a `family` that is taken to have been under way `since` some moment."""

    family: str
    since: int


class SetupState:
    """The state of every machine that has changeovers, at one moment.

    Nobody reports a changeover, so one that the previous plan had begun by now is taken to be under way.
    """

    def __init__(
        self,
        layout: AssemblyLayout,
        orders: Sequence[Order],
        previous_rows: Mapping[Key, Row],
        mounted: Iterable[Mounted],
        now: int,
    ) -> None:
        """Brings the families that an earlier plan had as `mounted` up to date with the orders, open or closed."""
        self._layout = layout
        self._now = now
        #: Each machine's last family. That outlasts the order which brought it, so each plan hands it on to the next.
        self.mounted = {state.machine: state for state in mounted if state.machine in layout.setups}
        #: The changeover on each machine that is in the middle of one.
        self.changeovers_under_way: dict[str, Changeover] = {}
        #: The solver's number for each family of the unfinished work.
        self.family_numbers: dict[str | None, int] = {}
        if not layout.setups:
            return
        last_used = self._mount_reported_families(orders, previous_rows)
        self._remount_displaced_families(orders)
        open_orders = {order.terms.order: order for order in orders if not order.closure}
        self._find_changeovers_under_way(open_orders, previous_rows, last_used)
        families = {
            step.family
            for order in open_orders.values()
            for step in order.steps.values()
            if step.family and not order.is_done(step.id)
        }
        self.family_numbers = {family: n for n, family in enumerate(sorted(families))}

    def with_setups(self, machines: Sequence[Machine], working: Sequence[Floats]) -> list[Machine]:
        """Returns the solver's machines with their changeover times, between families and from their present state.

        `working` has each station's windows, which say how much of a changeover that is under way has been done.
        """
        machines = list(machines)
        if not self.family_numbers:
            return machines
        # Machines that share their rules also share one table.
        tables: dict[int, Floats] = {}
        for name, setups in self._layout.setups.items():
            station = self._layout.number[name]
            if id(setups) not in tables:
                tables[id(setups)] = self._table(setups)
            mounted = self.mounted[name].family if name in self.mounted else None
            first_setups = np.array([setups.between(mounted, family) for family in self.family_numbers])
            changeover = self.changeovers_under_way.get(name)
            if changeover:
                done = windows.work_between(working[station], changeover.since, self._now)
                first_setups[self.family_numbers[changeover.family]] -= done
            first_setups = np.maximum(0.0, first_setups)
            machines[station] = machines[station]._replace(setups=tables[id(setups)], first_setups=first_setups)
        return machines

    def _mount_reported_families(self, orders: Sequence[Order], previous_rows: Mapping[Key, Row]) -> dict[str, int]:
        """Gives each machine the family of the work that started on it last, and returns when each was last at work."""
        last_used: dict[str, int] = {}
        for order in orders:
            for name, progress in order.progress.items():
                step = order.steps[name]
                row = previous_rows.get((order.terms.order, name))
                for machine, start, end in self._times_on_machines(step, progress, row):
                    if machine in self._layout.setups:
                        last_used[machine] = max(end, last_used.get(machine, end))
                        if step.family and (machine not in self.mounted or self.mounted[machine].since <= start):
                            self.mounted[machine] = Mounted(machine=machine, family=step.family, since=start)
        return last_used

    def _remount_displaced_families(self, orders: Sequence[Order]) -> None:
        """Puts back the family of work that was displaced, once it has its machine again."""
        runs = [progress.runs[-1] for order in orders for progress in order.progress.values() if progress.is_under_way]
        latest_by_station = {run.station: run for run in sorted(runs, key=lambda run: run.rank)}
        for station, run in latest_by_station.items():
            if station is None:
                continue
            mounted = self.mounted.get(self._layout.stations[station].machine or "")
            if mounted and run.family and mounted.since >= run.start:
                self.mounted[mounted.machine] = mounted.model_copy(update={"family": run.family})

    def _times_on_machines(self, step: Step, progress: Progress, row: Row | None) -> Iterator[tuple[str, int, int]]:
        """Yields the machine, start and end of each time that a step was worked on. An unknown machine is "".

        Work of which only the end is known was where that report says, or where it was planned, or on its only machine.
        """
        stations = self._layout.stations
        for run in progress.runs:
            if run.station is not None:
                end = self._now if run.end is None else run.end
                yield stations[run.station].machine or "", run.start, end
        if progress.finish and not progress.runs:
            only_machine = stations[step.modes[0].machine].machine if len(step.modes) == 1 else None
            assumed = row.machine if row else only_machine
            yield progress.machine or assumed or "", progress.started, progress.finish.at

    def _find_changeovers_under_way(
        self, open_orders: Mapping[str, Order], previous_rows: Mapping[Key, Row], last_used: Mapping[str, int]
    ) -> None:
        """Notes the changeover for each machine's next row, if that was to begin by now and the machine was free."""
        machines_seen = set()
        for row in previous_rows.values():
            if row.machine is None or row.machine in machines_seen:
                continue
            order = open_orders.get(row.order)
            if order is None or not _is_to_plan(order, row.operation):
                continue
            machines_seen.add(row.machine)
            step = order.steps.get(row.operation)
            since = max(row.setup_start or self._now, last_used.get(row.machine, 0))
            if step and step.family and since < self._now:
                self.changeovers_under_way[row.machine] = Changeover(step.family, since)

    def _table(self, setups: Setups) -> Floats:
        """Returns `setups.between` for all pairs of families at once, by `[from, to]`."""
        times = setups.times
        number = self.family_numbers
        leaving = np.array([times.get((family, ANY), np.nan) for family in number])
        entering = np.array([times.get((ANY, family), np.nan) for family in number])
        table: Floats = np.nan_to_num(np.fmax.outer(leaving, entering), nan=times.get((ANY, ANY), 0.0))
        np.fill_diagonal(table, 0.0)
        for (before, after), time in times.items():
            if before in number and after in number and ANY not in (before, after):
                table[number[before], number[after]] = time
        return table


def _is_to_plan(order: Order, step: str) -> bool:
    return not (order.is_held or order.is_done(step) or order.is_under_way(step))
