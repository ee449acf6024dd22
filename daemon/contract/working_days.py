"""Reads working days in the durations of operations, and warns of plain days there.

A duration is working time, and "1d" is 24 hours of it, which is three days on a calendar of 8 hours. That is seldom
what a planner means, so it draws a warning, and "1wd" stands for one working day of the operation's own calendar.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from daemon.contract.faults import Place, format_place, show
from daemon.contract.values import (
    DAY,
    HOUR,
    WORKING_DAY_UNITS,
    ParseContext,
    name_in,
    parse_duration,
    parse_id,
    units_in,
)

_MAY_BE_DAYS = re.compile("[dwDW]")
_DAYS_AND_WEEKS = {"d", "day", "days", "w", "week", "weeks"}


class _WrittenTime(NamedTuple):
    """A time in an operation as a user wrote it."""

    #: Its field and, if that has a time for each machine, the machine.
    place: tuple[str] | tuple[str, str]
    value: object
    #: The seconds in a working day where it is worked, or None if there is no one calendar to count in.
    working_day: float | None


def working_days_in_seconds(operation: dict[str, Any], parse_context: ParseContext) -> dict[str, Any]:
    """Returns an operation as a user wrote it, but with each time in working days turned into seconds.

    Raises ValueError if such a time has no one calendar to count in. The operation that is passed in is not changed.
    """
    for time in list(_written_times(operation, parse_context)):
        if not units_in(time.value).intersection(WORKING_DAY_UNITS):
            continue
        if time.working_day is None:
            fault = f"{show(time.value)} is in working days, but there is no one calendar to count in"
            remedy = "give outside work a `calendar`, and machines with different calendars a time each"
            raise ValueError(f"{fault}; {remedy}")
        seconds = f"{parse_duration(time.value, parse_context.unit, time.working_day)}s"
        match time.place:
            case (field, machine):
                operation = operation | {field: operation[field] | {machine: seconds}}
            case (field,):
                operation = operation | {field: seconds}
    return operation


def warnings_about_days(operations: object, parse_context: ParseContext, place: Place) -> Iterator[str]:
    """Yields a warning for each time in days or weeks that is worked on a calendar with shorter days.

    `operations` are as a user wrote them, at that `place`.
    """
    if not isinstance(operations, list) or not parse_context.calendar_days:
        return
    for index, operation in enumerate(operations):
        if not isinstance(operation, dict):
            continue
        for time in _written_times(operation, parse_context):
            warning = warning_about_days(time.value, time.working_day, parse_context) if time.working_day else None
            if warning:
                yield f"{format_place((*place, index, *time.place))}: {warning}"


def warning_about_days(value: object, day: float, parse_context: ParseContext) -> str | None:
    """Returns a warning if `value` is in days or weeks, although a working day lasts only `day` seconds."""
    units = units_in(value)
    is_in_days = bool(units & _DAYS_AND_WEEKS) if units else parse_context.unit >= DAY
    if day >= DAY or not is_in_days:
        return None
    try:
        seconds = parse_duration(value, parse_context.unit)
    except ValueError:
        return None
    if not seconds:
        return None
    meaning = f"{seconds / HOUR:g} working hours, or {seconds / day:.3g} days of {day / HOUR:g} h"
    return f'{show(value)} is {meaning}; for working days, write it like "{seconds / DAY:.3g}wd"'


def _written_times(operation: Mapping[str, Any], parse_context: ParseContext) -> Iterator[_WrittenTime]:
    """Yields each time of an operation that might be in days, weeks or working days."""
    for field in ("duration", "machines", "per_piece", "sd"):
        value = operation.get(field)
        if isinstance(value, dict):
            for machine, time in value.items():
                yield _WrittenTime((field, machine), time, _machine_day(machine, parse_context))
        elif (isinstance(value, str) and _MAY_BE_DAYS.search(value)) or (value and parse_context.unit >= DAY):
            yield _WrittenTime((field,), value, _operation_day(operation, parse_context))


def _operation_day(operation: Mapping[str, Any], parse_context: ParseContext) -> float | None:
    """Returns the length of an operation's working day, or None if it has no calendar or its machines differ in it."""
    machines = operation.get("machines")
    if isinstance(machines, dict):
        days = {_machine_day(name, parse_context) for name in machines}
        return days.pop() if len(days) == 1 else None
    if operation.get("machine") is not None:
        return _machine_day(operation["machine"], parse_context)
    return parse_context.calendar_days.get(name_in(operation, "calendar") or "")


def _machine_day(name: object, parse_context: ParseContext) -> float | None:
    try:
        return parse_context.machine_days.get(parse_id(name))
    except ValueError:
        return None
