"""When each station can work: its calendar, less its outages."""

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
    """The working time of every station, from the oldest start that still matters until all open work can be done."""

    def __init__(
        self,
        layout: AssemblyLayout,
        working_time: WorkingTime,
        orders: Sequence[Order],
        downtimes: Sequence[Downtime],
        since: int,
        now: int,
    ) -> None:
        """Windows reach back to `since`, or to when any of the orders was started."""
        self._layout, self.working_time, self._now = layout, working_time, now
        known = [(down, self._end(down)) for down in downtimes if down.end > down.start]
        #: Those that are not over.
        self.downtimes = [(down, end) for down, end in known if end > now]
        self._outages: dict[str | None, list[tuple[Downtime, int]]] = defaultdict(list)
        for down, end in known:
            self._outages[down.machine].append((down, end))
        since = min([since, *(step.started for order in orders for step in order.progress.values())])
        names = {station.calendar for station in layout.stations}
        horizon = min(self._horizon(orders, names), now + HORIZON) if any(names) else now
        #: By station: its shifts. They begin a little early, to show how long it had been closed at the first report.
        self.shifts = layout.shifts_by_station(working_time, since - DAY, horizon)
        #: The same without its outages. Stations that have none share their calendar's array.
        self.working_windows = [self._without_outages(n, shifts) for n, shifts in enumerate(self.shifts)]
        #: The same without the time that is reserved, which is when new work can be planned.
        self.windows = list(self.working_windows)

    def working_windows_with(
        self, station: int, overtime: Sequence[tuple[float, float]], known_by: float = math.inf
    ) -> Floats:
        """Returns a station's shifts and that overtime, without the outages that had been reported by `known_by`."""
        if not overtime and math.isinf(known_by):
            return self.working_windows[station]
        shifts = windows.union(np.vstack((self.shifts[station], *overtime))) if overtime else self.shifts[station]
        return self._without_outages(station, shifts, known_by)

    def reserve(self, station: int, until: int) -> None:
        """Keeps other work off a station from now until then."""
        self.windows[station] = windows.without(self.windows[station], [(self._now, until)])

    def _without_outages(self, station: int, shifts: Floats, known_by: float = math.inf) -> Floats:
        outages = self._outages.get(self._layout.stations[station].machine, ())
        holes = [(down.start, end) for down, end in outages if down.cause.at <= known_by]
        return windows.without(shifts, holes) if holes else shifts

    def _end(self, down: Downtime) -> int:
        settings = self._layout.settings
        return down.expected_end(self._now, settings.machines[down.machine].repair_time or settings.repair_time)

    def _horizon(self, orders: Sequence[Order], calendars: set[str | None]) -> float:
        """Room for all the work, one step after another and with bad luck, after the last date that is named."""
        dates, work = [self._now, *(end for _, end in self.downtimes)], 0.0
        dates += (shift.until for shift in self.working_time.published(self._now))
        longest_setup = max((max(setups.times.values()) for setups in self._layout.setups.values()), default=0.0)
        for order in orders:
            dates += (order.terms.due, order.opens, max(s.not_before for s in order.steps.values()))
            dates += (step.pin.start or 0 for step in order.steps.values() if step.pin)
            dates += (p.estimate.until or 0 for p in order.progress.values() if p.estimate)
            work += sum(p.estimate.remaining or 0 for p in order.progress.values() if p.estimate)
            work += longest_setup * len(order.steps)
            work += sum(step.modes[0].mean + step.modes[0].sd for step in order.steps.values() if step.modes)
        return max(dates) + work * max(map(self._layout.calendars.stretch, calendars))

    def solver_machines(self) -> list[Machine]:
        """For the solver, counted from now."""
        from_now: dict[int, Floats | None] = {}
        for rows in self.windows:
            if id(rows) not in from_now:
                from_now[id(rows)] = rows - self._now if rows[-1, 0] > self._now else None
        stations = zip(self.windows, self._layout.stations, strict=True)
        return [Machine(from_now[id(rows)], unlimited=station.machine is None) for rows, station in stations]

    def published_outages(self) -> list[Outage]:
        return [down.published(end) for down, end in self.downtimes]

    def assumed_repairs(self, rows: Sequence[Row]) -> dict[str, list[str]]:
        """By order, the machines of its open work that are down with no end known."""
        since = {down.machine: down.start for down, _ in self.downtimes if math.isinf(down.end)}
        found: dict[str, set[str]] = defaultdict(set)
        for row in rows if since else ():
            if row.machine in since and row.state != "done" and row.end > since[row.machine]:
                found[row.order].add(row.machine)
        return {order: sorted(machines) for order, machines in found.items()}

    def outages_changed_since(self, seq: int) -> dict[str, list[tuple[int, int]]]:
        """By machine, the outages that a plan made at `seq` could not allow for."""
        news = defaultdict(list)
        for down, end in self.downtimes:
            if down.last_news > seq or math.isinf(down.end):
                news[down.machine].append((down.start, end))
        return news
