"""Keeps the calendars that a shop has had, so that a change to the config holds only from the moment that it is made.

The notes hold these named tuples as JSON arrays, so the order of their fields must stay.
"""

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

#: The subject of the notes that hold the versions of the calendars, one each.
CALENDARS = "calendars"
#: The subject and number of the note that holds a digest of the shop's whole config.
CONFIG_DIGEST = "config", 0
#: No more versions than this are kept. The oldest of them then stands for all the time before it.
MAX_VERSIONS = 100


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

    @classmethod
    def of(cls, calendar: Calendar) -> "StoredCalendar":
        """Returns a calendar of the config in the form that is stored."""
        shifts = [StoredShift(sorted(shift.days), shift.start, shift.end, shift.breaks) for shift in calendar.shifts]
        return cls(shifts, calendar.closed)


class CalendarVersion(NamedTuple):
    """A record of all that the config said about working time, from the end of the version before until `until`."""

    timezone: str
    calendars: dict[str, StoredCalendar]
    #: The calendar of each machine. None means round the clock.
    machines: dict[str, str | None]
    #: When the next version took over, or None for the one in force.
    until: int | None = None

    @classmethod
    def of(cls, settings: ShopSettings) -> "CalendarVersion":
        """Returns the version that those settings give."""
        calendars = {name: StoredCalendar.of(calendar) for name, calendar in settings.calendars.items()}
        return cls(settings.timezone.key, calendars, settings.machine_calendars)

    def to_calendars(self) -> Calendars:
        """Returns its calendars in the form that can lay them out on the clock."""
        calendars = {}
        for name, stored in self.calendars.items():
            shifts = [Shift.model_construct(**shift._asdict()) for shift in stored.shifts]
            calendars[name] = Calendar.model_construct(shifts=shifts, closed=stored.closed)
        return Calendars(ShopSettings.model_construct(kind="", timezone=ZoneInfo(self.timezone), calendars=calendars))


_VERSION_JSON = TypeAdapter(CalendarVersion)


def calendar_versions(notes: StoredNotes) -> dict[int, CalendarVersion]:
    """Returns the stored versions by their numbers, oldest first."""
    stored = sorted((number, text) for (subject, number), text in notes.items() if subject == CALENDARS)
    return {number: _VERSION_JSON.validate_json(text) for number, text in stored}


class ConfigUpdate(NamedTuple):
    """A summary of how a shop's settings differ from those that it last ran with."""

    #: What has to be stored so that the history includes the new settings.
    notes: Notes
    #: The event that stands for the change, or None if nothing has changed or the shop is new.
    change: ConfigChanged | None
    removed_machines: set[str]
    added_machines: set[str]


def config_update(settings: ShopSettings, notes: StoredNotes, now: float | None) -> ConfigUpdate:
    """Compares the settings with the stored ones.

    A changed calendar takes over at `now`, the shop's time. If the shop has no time yet, it replaces the last version.
    """
    versions = calendar_versions(notes)
    present = CalendarVersion.of(settings)
    last = versions[max(versions)] if versions else present
    changed_notes: Notes = {}
    change = None
    digest = _digest(settings)
    if notes.get(CONFIG_DIGEST) != digest:
        changed_notes[CONFIG_DIGEST] = digest
        if versions:
            change = ConfigChanged(calendars_changed=_working_time_differs(last, present))
    if last != present or not versions:
        changed_notes |= _notes_for_new_version(versions, present, now)
    return ConfigUpdate(
        changed_notes,
        change,
        removed_machines=last.machines.keys() - present.machines.keys(),
        added_machines=present.machines.keys() - last.machines.keys(),
    )


def _digest(settings: ShopSettings) -> str:
    """Returns a hash of all that the config sets for the shop, as a JSON string."""
    text = repr(settings.model_dump(exclude_unset=True, warnings=False))
    return f'"{hashlib.sha256(text.encode()).hexdigest()}"'


def _working_time_differs(old: CalendarVersion, new: CalendarVersion) -> bool:
    """Returns whether two versions differ in more than which machines there are."""
    if old.timezone != new.timezone or old.calendars != new.calendars:
        return True
    return any(old.machines[name] != new.machines[name] for name in old.machines.keys() & new.machines.keys())


def _notes_for_new_version(versions: Mapping[int, CalendarVersion], new: CalendarVersion, now: float | None) -> Notes:
    """Returns the notes that end the last version, add the new one, and delete those that are too many."""
    notes: Notes = {}
    number = max(versions, default=0)
    if versions and now is not None:
        notes[CALENDARS, number] = _VERSION_JSON.dump_json(versions[number]._replace(until=int(now))).decode()
        number += 1
    notes[CALENDARS, number] = _VERSION_JSON.dump_json(new).decode()
    return notes | {(CALENDARS, old): None for old in versions if old <= number - MAX_VERSIONS}
