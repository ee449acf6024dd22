"""The calendars that a shop has had, so that a change to the config holds only from the moment that it is made."""

import hashlib
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from daemon.contract.calendars import Calendar, Shift
from daemon.contract.events import ConfigChanged
from daemon.contract.settings import ShopSettings
from daemon.shops.calendar import Calendars
from daemon.shops.protocol import Notes, StoredNotes

#: The subjects of the notes: one for each version of the calendars, and one for a digest of the whole config.
CALENDARS, CONFIG = "calendars", "config"
#: Older versions are dropped, and the oldest that is kept then stands for all the time before it.
MOST_VERSIONS = 100


class StoredShift(NamedTuple):
    """A shift with its times in seconds since midnight, and its weekdays counted from Monday."""

    days: list[int]
    start: int
    end: int
    breaks: list[tuple[int, int]]


class StoredCalendar(NamedTuple):
    """A calendar's shifts, and the first and last day of each time that it is closed."""

    shifts: list[StoredShift]
    closed: list[tuple[date, date]]


class CalendarVersion(NamedTuple):
    """All that the config said about working time, from the end of the version before until `until`."""

    timezone: str
    calendars: dict[str, StoredCalendar]
    #: The calendar of each machine. None means round the clock.
    machines: dict[str, str | None]
    #: None for the version in force.
    until: int | None = None

    @classmethod
    def of(cls, settings: ShopSettings) -> "CalendarVersion":
        """Returns the version that those settings give."""
        calendars = {
            name: StoredCalendar(
                [StoredShift(sorted(s.days), s.start, s.end, s.breaks) for s in calendar.shifts], calendar.closed
            )
            for name, calendar in settings.calendars.items()
        }
        return cls(settings.timezone.key, calendars, settings.machine_calendars)

    def laid_out(self) -> Calendars:
        """Returns its calendars in the form that can say when they work."""
        calendars = {
            name: Calendar.model_construct(
                shifts=[Shift.model_construct(**shift._asdict()) for shift in stored.shifts], closed=stored.closed
            )
            for name, stored in self.calendars.items()
        }
        return Calendars(ShopSettings.model_construct(kind="", timezone=ZoneInfo(self.timezone), calendars=calendars))


_VERSION = TypeAdapter(CalendarVersion)


def calendar_versions(notes: StoredNotes) -> dict[int, CalendarVersion]:
    """Returns the stored versions by their numbers, oldest first."""
    stored = sorted((number, text) for (subject, number), text in notes.items() if subject == CALENDARS)
    return {number: _VERSION.validate_json(text) for number, text in stored}


class ConfigUpdate(NamedTuple):
    """How a shop's settings differ from those that it last ran with."""

    #: What has to be stored so that the history includes the new settings.
    notes: Notes
    #: None if nothing has changed, or the shop is new.
    change: ConfigChanged | None
    removed_machines: set[str]
    added_machines: set[str]


def config_update(settings: ShopSettings, notes: StoredNotes, now: float | None) -> ConfigUpdate:
    """Compares the settings with the stored ones. A changed calendar takes over at `now`, the shop's time."""
    versions, present = calendar_versions(notes), CalendarVersion.of(settings)
    number = max(versions, default=0)
    last = versions.get(number, present)
    digest = hashlib.sha256(repr(settings.model_dump(exclude_unset=True, warnings=False)).encode()).hexdigest()
    changes: Notes = {} if notes.get((CONFIG, 0)) == f'"{digest}"' else {(CONFIG, 0): f'"{digest}"'}
    change = None
    if changes and versions:
        kept = last.machines.keys() & present.machines.keys()
        change = ConfigChanged(calendars_changed=_working_time(last, kept) != _working_time(present, kept))
    if last != present or not versions:
        if versions and now is not None:
            changes[CALENDARS, number] = _VERSION.dump_json(last._replace(until=int(now))).decode()
            number += 1
        changes[CALENDARS, number] = _VERSION.dump_json(present).decode()
        changes |= {(CALENDARS, old): None for old in versions if old <= number - MOST_VERSIONS}
    removed, added = last.machines.keys() - present.machines.keys(), present.machines.keys() - last.machines.keys()
    return ConfigUpdate(changes, change, removed, added)


def _working_time(version: CalendarVersion, machines: set[str]) -> tuple[str, Mapping[str, object], object]:
    return version.timezone, version.calendars, {name: version.machines[name] for name in machines}
