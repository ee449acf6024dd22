"""The places where work is done, numbered as the solver knows them."""

from collections import defaultdict
from typing import NamedTuple

from daemon.contract.assembly import AssemblySettings
from daemon.shops.calendar import Calendars


class Station(NamedTuple):
    #: None for outside work.
    machine: str | None
    calendar: str | None


class Floor:
    """Every machine, and one station for outside work on each calendar and on none."""

    def __init__(self, settings: AssemblySettings) -> None:
        self.settings = settings
        self.calendars = Calendars(settings)
        self.stations = [Station(name, settings.calendar_of(name)) for name in settings.machines]
        self.stations += [Station(None, name) for name in (None, *settings.calendars)]
        self.number = {name: n for n, name in enumerate(settings.machines)}
        self.outside = {place.calendar: n for n, place in enumerate(self.stations) if place.machine is None}
        members = defaultdict(list)
        for name, machine in settings.machines.items():
            for alias in {name, machine.group or name}:
                members[alias].append(name)
        #: The machines that a machine's or a group's name stands for.
        self.members = dict(members)
