"""Days in the durations of operations.

A duration is working time, and "1d" is 24 hours of it, which is three days on a calendar of 8 hours. That is seldom
what a planner means, so it draws a warning, and "1wd" stands for one working day of the operation's own calendar.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from daemon.contract.faults import Place, show, spell
from daemon.contract.values import DAY, WORKING_DAY_UNITS, Reading, name_in, parse_duration, parse_id, units_in

_MAY_BE_DAYS = re.compile("[dwDW]")
_DAYS_AND_WEEKS = {"d", "day", "days", "w", "week", "weeks"}


def working_days_in_seconds(operation: dict[str, Any], reading: Reading) -> dict[str, Any]:
    """Returns an operation as a user wrote it, but with each time in working days turned into seconds."""
    for (field, *machine), value, day in list(_times(operation, reading)):
        if units_in(value).intersection(WORKING_DAY_UNITS):
            if day is None:
                mend = "give outside work a `calendar`, and machines with different calendars a time each"
                raise ValueError(f"{show(value)} is in working days, but there is no one calendar to count in; {mend}")
            seconds = f"{parse_duration(value, reading.unit, day)}s"
            operation = operation | {str(field): operation[str(field)] | {machine[0]: seconds} if machine else seconds}
    return operation


def warnings_about_days(operations: object, reading: Reading, place: Place) -> Iterator[str]:
    """Yields a warning for each time in days or weeks that is worked on a calendar with shorter days."""
    for number, operation in enumerate(operations if isinstance(operations, list) and reading.calendar_days else ()):
        for field, value, day in _times(operation, reading) if isinstance(operation, dict) else ():
            if day and (warning := warning_about_days(value, day, reading)):
                yield f"{spell((*place, number, *field))}: {warning}"


def warning_about_days(value: object, day: float, reading: Reading) -> str | None:
    """Returns a warning if `value` is in days or weeks, although a working day lasts only `day` seconds."""
    units = units_in(value)
    if day < DAY and (units & _DAYS_AND_WEEKS or (not units and reading.unit >= DAY)):
        with suppress(ValueError):
            if seconds := parse_duration(value, reading.unit):
                meaning = f"{seconds / 3600:g} working hours, or {seconds / day:.3g} days of {day / 3600:g} h"
                return f'{show(value)} is {meaning}; for working days, write it like "{seconds / DAY:.3g}wd"'
    return None


def _times(operation: Mapping[str, Any], reading: Reading) -> Iterator[tuple[Place, object, float | None]]:
    """Yields the place and value of each time that might be in days, with the length of a working day there."""
    for field in ("duration", "machines", "per_piece", "sd"):
        value = operation.get(field)
        if isinstance(value, dict):
            yield from (((field, name), time, _machine_day(name, reading)) for name, time in value.items())
        elif (isinstance(value, str) and _MAY_BE_DAYS.search(value)) or (value and reading.unit >= DAY):
            yield (field,), value, _operation_day(operation, reading)


def _operation_day(operation: Mapping[str, Any], reading: Reading) -> float | None:
    if isinstance(machines := operation.get("machines"), dict):
        days = {_machine_day(name, reading) for name in machines}
        return days.pop() if len(days) == 1 else None
    if operation.get("machine") is not None:
        return _machine_day(operation["machine"], reading)
    return reading.calendar_days.get(name_in(operation, "calendar") or "")


def _machine_day(name: object, reading: Reading) -> float | None:
    try:
        return reading.machine_days.get(parse_id(name))
    except ValueError:
        return None
