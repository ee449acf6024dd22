"""The family that each machine has on it, and how long it takes to change to another."""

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
    """A changeover that is taken to be under way."""

    family: str
    since: int


class SetupState:
    """Nobody reports a changeover, so one that the plan had begun by now is taken to be under way."""

    def __init__(
        self,
        layout: AssemblyLayout,
        orders: Sequence[Order],
        before: Mapping[Key, Row],
        mounted: Iterable[Mounted],
        now: int,
    ) -> None:
        self._layout, self._now = layout, now
        #: A family outlasts the order that brought it, so each plan hands these on to the next.
        self.mounted = {state.machine: state for state in mounted if state.machine in layout.setups}
        #: By machine: the family that it is being changed to, and since when.
        self.changeovers_under_way: dict[str, Changeover] = {}
        #: The families of the work that has not started, numbered for the solver.
        self.family_numbers: dict[str | None, int] = {}
        if layout.setups:
            self._find_under_way(orders, before, self._find_mounted(orders, before))
            named = {s.family for o in orders if not o.closure for s in o.steps.values() if not o.is_done(s.id)}
            self.family_numbers = {family: n for n, family in enumerate(sorted(filter(None, named)))}

    def _find_mounted(self, orders: Sequence[Order], before: Mapping[Key, Row]) -> dict[str, int]:
        """Returns when each machine was last at work."""
        last_used: dict[str, int] = {}
        for order in orders:
            for name, progress in order.progress.items():
                step, row = order.steps[name], before.get((order.terms.order, name))
                for machine, start, end in self._times_on_machines(step, progress, row):
                    if machine in self._layout.setups:
                        last_used[machine] = max(end, last_used.get(machine, end))
                        if step.family and (machine not in self.mounted or self.mounted[machine].since <= start):
                            self.mounted[machine] = Mounted(machine=machine, family=step.family, since=start)
        # Work that was displaced has its family put back on once the machine is free again.
        runs = (own.runs[-1] for order in orders for own in order.progress.values() if own.is_under_way)
        for station, run in {run.station: run for run in sorted(runs, key=lambda run: run.rank)}.items():
            state = None if station is None else self.mounted.get(self._layout.stations[station].machine or "")
            if state and run.family and state.since >= run.start:
                self.mounted[state.machine] = state.model_copy(update={"family": run.family})
        return last_used

    def _times_on_machines(self, step: Step, progress: Progress, row: Row | None) -> Iterator[tuple[str, int, int]]:
        """Work of which only the end is known was where that report says, or else where it was planned."""
        stations = self._layout.stations
        for run in progress.runs:
            if run.station is not None:
                yield stations[run.station].machine or "", run.start, self._now if run.end is None else run.end
        if progress.finish and not progress.runs:
            only = stations[step.modes[0].machine].machine if len(step.modes) == 1 else None
            yield progress.machine or (row.machine if row else only) or "", progress.started, progress.finish.at

    def _find_under_way(self, orders: Sequence[Order], before: Mapping[Key, Row], last_used: Mapping[str, int]) -> None:
        open_orders, seen = {order.terms.order: order for order in orders if not order.closure}, set()
        for row in before.values():
            order = open_orders.get(row.order)
            if row.machine is None or row.machine in seen or order is None or not _is_to_plan(order, row.operation):
                continue
            seen.add(row.machine)
            step = order.steps.get(row.operation)
            since = max(row.setup_start or self._now, last_used.get(row.machine, 0))
            if step and step.family and since < self._now:
                self.changeovers_under_way[row.machine] = Changeover(step.family, since)

    def with_setups(self, machines: Sequence[Machine], working: Sequence[Floats]) -> list[Machine]:
        """The solver's machines with their setups."""
        machines, tables = list(machines), dict[int, Floats]()
        for name, setups in self._layout.setups.items() if self.family_numbers else ():
            m, mounted = self._layout.number[name], self.mounted[name].family if name in self.mounted else None
            if id(setups) not in tables:
                tables[id(setups)] = self._table(setups)
            first = np.array([setups.between(mounted, family) for family in self.family_numbers])
            if name in self.changeovers_under_way:
                family, since = self.changeovers_under_way[name]
                first[self.family_numbers[family]] -= windows.work_between(working[m], since, self._now)
            machines[m] = machines[m]._replace(setups=tables[id(setups)], first_setups=np.maximum(0.0, first))
        return machines

    def _table(self, setups: Setups) -> Floats:
        times, number = setups.times, self.family_numbers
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
