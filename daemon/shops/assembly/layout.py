"""The places where work is done, numbered as the solver knows them."""

from collections.abc import Mapping
from typing import NamedTuple

from daemon.contract.assembly import ANY, AssemblySettings
from daemon.contract.values import DAY
from daemon.shops.calendar import Calendars
from daemon.shops.working_time import WorkingTime
from solvers import Floats


class Station(NamedTuple):
    #: None for outside work.
    machine: str | None
    calendar: str | None


class Setups(NamedTuple):
    """One machine's changeover times, by the families from and to."""

    times: Mapping[tuple[str | None, str | None], float]

    def between(self, before: str | None, after: str | None) -> float:
        """The closest rule counts, and of two that are equally close the longer. `before` is None if not known."""
        if (before, after) in self.times:
            return self.times[before, after]
        if after is None or after == before:
            return 0.0
        half = [self.times[pair] for pair in ((before, ANY), (ANY, after)) if pair in self.times]
        return max(half, default=self.times.get((ANY, ANY), 0.0))


class AssemblyLayout:
    """Every machine, and one station for outside work on each calendar and on none."""

    def __init__(self, settings: AssemblySettings) -> None:
        self.settings = settings
        self.calendars = Calendars(settings)
        self.stations = [Station(name, settings.calendar_of(name)) for name in settings.machines]
        self.stations += [Station(None, name) for name in (None, *settings.calendars)]
        self.number = {name: n for n, name in enumerate(settings.machines)}
        self.outside = {place.calendar: n for n, place in enumerate(self.stations) if place.machine is None}
        #: Of the machines that have any. Those with the same rules share them.
        self.setups: dict[str, Setups] = {}
        for name, machine in settings.machines.items():
            if (setups := Setups({(setup.from_, setup.to): setup.duration for setup in machine.setups})).times:
                self.setups[name] = next((known for known in self.setups.values() if known == setups), setups)

    def longest_shift(self, calendar: str | None) -> int:
        """Returns the length of that calendar's longest shift, or a day for a machine that works round the clock."""
        shifts = self.settings.calendars[calendar].shifts if calendar else []
        return max((shift.ends - shift.start for shift in shifts), default=DAY)

    def shifts_by_station(self, working_time: WorkingTime, start: float, end: float) -> list[Floats]:
        """Returns each station's working time from `start` to at least `end`, without taking off any outage."""
        machines = working_time.of_machines(start, end)
        return [machines[m] if m else working_time.of_calendar(calendar, start, end) for m, calendar in self.stations]
