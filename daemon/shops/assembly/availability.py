"""When each station can work: its calendar, less its outages."""

import math
from collections import defaultdict
from collections.abc import Sequence

from daemon.contract.assembly import Row
from daemon.contract.messages import Outage
from daemon.shops import windows
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.orders import Order
from daemon.shops.calendar import HORIZON
from daemon.shops.outages import Downtime
from solvers.assembly import Machine
from solvers.compiled import Floats


class Availability:
    def __init__(
        self, floor: Floor, orders: Sequence[Order], downtimes: Sequence[Downtime], since: int, now: int
    ) -> None:
        """Windows reach back to `since`, or to when any of the orders was started."""
        self._floor, self._now = floor, now
        known = [(down, self._end(down)) for down in downtimes if down.end > down.start]
        #: Those that are not over.
        self.downtimes = [(down, end) for down, end in known if end > now]
        holes: dict[str | None, list[tuple[int, int]]] = defaultdict(list)
        for down, end in known:
            holes[down.machine].append((down.start, end))
        since = min([since, *(step.started for order in orders for step in order.progress.values())])
        names = {station.calendar for station in floor.stations}
        horizon = min(self._horizon(orders, names), now + HORIZON) if any(names) else now
        shifts = {name: floor.calendars.windows(name, since, horizon) for name in names}
        #: By station. Those without outages share their calendar's array.
        self.windows = [
            windows.without(shifts[calendar], holes[machine]) if machine in holes else shifts[calendar]
            for machine, calendar in floor.stations
        ]

    def _end(self, down: Downtime) -> int:
        settings = self._floor.settings
        return down.expected_end(self._now, settings.machines[down.machine].repair_time or settings.repair_time)

    def _horizon(self, orders: Sequence[Order], calendars: set[str | None]) -> float:
        """Room for all the work, one step after another and with bad luck, after the last date that is named."""
        dates, work = [self._now, *(end for _, end in self.downtimes)], 0.0
        longest_setup = max((max(setups.times.values()) for setups in self._floor.setups.values()), default=0.0)
        for order in orders:
            dates += (order.terms.due, order.terms.not_before or 0, max(s.not_before for s in order.steps.values()))
            dates += (step.pin.start or 0 for step in order.steps.values() if step.pin)
            dates += (p.estimate[1].until or 0 for p in order.progress.values() if p.estimate)
            work += sum(p.estimate[1].remaining or 0 for p in order.progress.values() if p.estimate)
            work += longest_setup * len(order.steps)
            work += sum(step.modes[0].mean + step.modes[0].sd for step in order.steps.values() if step.modes)
        return max(dates) + work * max(map(self._floor.calendars.stretch, calendars))

    def machines(self) -> list[Machine]:
        """For the solver, counted from now."""
        from_now: dict[int, Floats | None] = {}
        for rows in self.windows:
            if id(rows) not in from_now:
                from_now[id(rows)] = rows - self._now if rows[-1, 0] > self._now else None
        stations = zip(self.windows, self._floor.stations, strict=True)
        return [Machine(from_now[id(rows)], unlimited=station.machine is None) for rows, station in stations]

    def outages(self) -> list[Outage]:
        return [down.published(end) for down, end in self.downtimes]

    def assumed_repairs(self, rows: Sequence[Row]) -> dict[str, list[str]]:
        """By order, the machines of its open work that are down with no end known."""
        since = {down.machine: down.start for down, _ in self.downtimes if math.isinf(down.end)}
        found: dict[str, set[str]] = defaultdict(set)
        for row in rows if since else ():
            if row.machine in since and row.state != "done" and row.end > since[row.machine]:
                found[row.order].add(row.machine)
        return {order: sorted(machines) for order, machines in found.items()}

    def news_since(self, seq: int) -> dict[str, list[tuple[int, int]]]:
        """By machine, the outages that a plan made at `seq` could not allow for."""
        news = defaultdict(list)
        for down, end in self.downtimes:
            if max(down.reports) > seq or math.isinf(down.end):
                news[down.machine].append((down.start, end))
        return news
