"""Works out when each station can work, which is its shifts less its outages."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from daemon.contract.assembly import Row
from daemon.contract.messages import Outage
from daemon.contract.values import DAY
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from daemon.shops.calendar import HORIZON
from daemon.shops.outages import Downtime
from daemon.shops.working_time import WorkingTime
from solvers import Floats
from solvers.assembly import Machine


class Availability:
    """The working time of every station, from the oldest start that still matters until all open work can be done.

    Its lists go by station, and hold windows as `daemon.shops.windows` describes them.
    """

    def __init__(
        self,
        layout: AssemblyLayout,
        working_time: WorkingTime,
        orders: Sequence[Order],
        downtimes: Sequence[Downtime],
        since: int,
        now: int,
    ) -> None:
        """Lays out the windows back to `since`, or to the first start in any of the `orders` if that is earlier."""
        self._layout = layout
        self._now = now
        self.working_time = working_time
        with_ends = [(down, self._expected_end(down)) for down in downtimes if down.end > down.start]
        #: The outages that are not over, each with its stated or assumed end.
        self.downtimes = [(down, end) for down, end in with_ends if end > now]
        #: All outages likewise, past ones too, by machine.
        self._outages: dict[str | None, list[tuple[Downtime, int]]] = defaultdict(list)
        for down, end in with_ends:
            self._outages[down.machine].append((down, end))
        since = min([since, *(progress.started for order in orders for progress in order.progress.values())])
        calendars = {station.calendar for station in layout.stations}
        horizon = min(self._horizon(orders, calendars), now + HORIZON) if any(calendars) else now
        #: Each station's shifts. They begin a day early, to show how long it had been closed at the first report.
        self.shifts = layout.shifts_by_station(working_time, since - DAY, horizon)
        #: Its shifts less its outages. Stations that have no outages share their calendar's array.
        self.working_windows = [self._without_outages(station, shifts) for station, shifts in enumerate(self.shifts)]
        #: Its working windows less the time that is reserved. New work can be planned in these.
        self.windows = list(self.working_windows)

    def working_windows_with(
        self, station: int, overtime: Sequence[tuple[float, float]], known_by: float = math.inf
    ) -> Floats:
        """Returns a station's shifts and that overtime, less the outages that had been reported by `known_by`."""
        if not overtime and math.isinf(known_by):
            return self.working_windows[station]
        shifts = self.shifts[station]
        if overtime:
            shifts = windows.union(np.vstack((shifts, *overtime)))
        return self._without_outages(station, shifts, known_by)

    def reserve(self, station: int, until: int) -> None:
        """Keeps new work off a station from now until then."""
        self.windows[station] = windows.without(self.windows[station], [(self._now, until)])

    def solver_machines(self) -> list[Machine]:
        """Returns the solver's machine for each station, with its windows counted from now and without changeovers."""
        # Stations that share an array of windows also share the shifted one.
        calendars: dict[int, Floats | None] = {}
        machines = []
        for rows, station in zip(self.windows, self._layout.stations, strict=True):
            if id(rows) not in calendars:
                # The last window never closes, so a station that is in it already needs no calendar.
                last_opens = rows[-1, 0]
                calendars[id(rows)] = rows - self._now if last_opens > self._now else None
            machines.append(Machine(calendars[id(rows)], unlimited=station.machine is None))
        return machines

    def published_outages(self) -> list[Outage]:
        """Returns the outages that are not over, as a plan lists them."""
        return [down.published(end) for down, end in self.downtimes]

    def assumed_repairs(self, rows: Sequence[Row]) -> dict[str, list[str]]:
        """Returns, by order, the machines that its unfinished rows need and that are down with no end known."""
        down_since = {down.machine: down.start for down, _ in self.downtimes if math.isinf(down.end)}
        if not down_since:
            return {}
        needed: dict[str, set[str]] = defaultdict(set)
        for row in rows:
            if row.machine in down_since and row.state != "done" and row.end > down_since[row.machine]:
                needed[row.order].add(row.machine)
        return {order: sorted(machines) for order, machines in needed.items()}

    def outages_changed_since(self, seq: int) -> dict[str, list[tuple[int, int]]]:
        """Returns, by machine, the start and end of each outage that a plan made at `seq` could not allow for.

        An outage with no known end is always among them, since its assumed end moves with the clock.
        """
        changed = defaultdict(list)
        for down, end in self.downtimes:
            if down.last_news > seq or math.isinf(down.end):
                changed[down.machine].append((down.start, end))
        return changed

    def _without_outages(self, station: int, shifts: Floats, known_by: float = math.inf) -> Floats:
        outages = self._outages.get(self._layout.stations[station].machine, ())
        holes = [(down.start, end) for down, end in outages if down.cause.at <= known_by]
        return windows.without(shifts, holes) if holes else shifts

    def _expected_end(self, down: Downtime) -> int:
        settings = self._layout.settings
        return down.expected_end(self._now, settings.machines[down.machine].repair_time or settings.repair_time)

    def _horizon(self, orders: Sequence[Order], calendars: set[str | None]) -> float:
        """Returns a moment by which all the work can be done, so that shifts need be laid out no further.

        It allows for one step after another, each running long, on the sparsest calendar, after the last date named.
        """
        dates = [self._now, *(end for _, end in self.downtimes)]
        dates += (shift.until for shift in self.working_time.published(self._now))
        longest_setup = max((max(setups.times.values()) for setups in self._layout.setups.values()), default=0.0)
        work = 0.0
        for order in orders:
            steps = order.steps.values()
            estimates = [progress.estimate for progress in order.progress.values() if progress.estimate]
            dates += (order.terms.due, order.opens, max(step.not_before for step in steps))
            dates += (step.pin.start or 0 for step in steps if step.pin)
            dates += (estimate.until or 0 for estimate in estimates)
            work += sum(estimate.remaining or 0 for estimate in estimates)
            work += longest_setup * len(steps)
            work += sum(step.modes[0].mean + step.modes[0].sd for step in steps if step.modes)
        return max(dates) + work * max(map(self._layout.calendars.stretch, calendars))
