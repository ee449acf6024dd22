"""Numbers the places where an assembly shop's work is done, as the solver knows them."""

from collections.abc import Mapping
from typing import NamedTuple

from daemon.contract.assembly import ANY, AssemblySettings
from daemon.contract.values import DAY
from daemon.shops.calendar import Calendars
from daemon.shops.working_time import WorkingTime
from solvers import Floats


class Station(NamedTuple):
    """A place where work is done: one of the shop's machines, or a place outside that takes any amount at once."""

    #: The machine's name, or None for outside work.
    machine: str | None
    #: The name of its calendar, or None if it works round the clock.
    calendar: str | None


class Setups(NamedTuple):
    """One machine's rules for changeover times."""

    #: Seconds of working time, by the families from and to. Either may be `ANY`.
    times: Mapping[tuple[str | None, str | None], float]

    def between(self, before: str | None, after: str | None) -> float:
        """Returns the changeover time by the most specific rule, or by the longer of two that are equally specific.

        `before` is None if the machine's family is not known. `after` is None for work that needs no family.
        """
        if (before, after) in self.times:
            return self.times[before, after]
        if after is None or after == before:
            return 0.0
        naming_one = [self.times[pair] for pair in ((before, ANY), (ANY, after)) if pair in self.times]
        return max(naming_one, default=self.times.get((ANY, ANY), 0.0))


class AssemblyLayout:
    """A list of a shop's stations: every machine, and then one for outside work on no calendar and on each calendar.

    A station's number is its index in `stations`, and is what the solver calls a machine.
    """

    def __init__(self, settings: AssemblySettings) -> None:
        self.settings = settings
        self.calendars = Calendars(settings)
        self.stations = [Station(name, settings.calendar_of(name)) for name in settings.machines]
        self.stations += [Station(None, calendar) for calendar in (None, *settings.calendars)]
        #: The station of each machine, by the machine's name.
        self.number = {name: n for n, name in enumerate(settings.machines)}
        #: The station for outside work on each calendar, by the calendar's name or None.
        self.outside = {station.calendar: n for n, station in enumerate(self.stations) if station.machine is None}
        #: The changeover rules of each machine that has any. Machines with the same rules share one object.
        self.setups: dict[str, Setups] = {}
        for name, machine in settings.machines.items():
            if machine.setups:
                setups = Setups({(setup.from_, setup.to): setup.duration for setup in machine.setups})
                self.setups[name] = next((known for known in self.setups.values() if known == setups), setups)

    def longest_shift(self, calendar: str | None) -> int:
        """Returns the seconds in that calendar's longest shift, or a day for a machine that works round the clock."""
        shifts = self.settings.calendars[calendar].shifts if calendar else []
        return max((shift.ends - shift.start for shift in shifts), default=DAY)

    def shifts_by_station(self, working_time: WorkingTime, start: float, end: float) -> list[Floats]:
        """Returns each station's working time from `start` to at least `end`, without taking off any outage."""
        by_machine = working_time.of_machines(start, end)
        return [
            by_machine[station.machine] if station.machine else working_time.of_calendar(station.calendar, start, end)
            for station in self.stations
        ]
