"""Parses ids, instants, durations and rates as users write them, and writes them back.

Inside the daemon an instant is seconds since 1970, a duration is seconds, and a rate is per second.
Each is written back with its unit or offset, so what is stored does not depend on the config.

Every `parse_` function takes any JSON or TOML value, and raises a ValueError that says how to write a valid one.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ByteSize, TypeAdapter

from daemon.contract.faults import show

HOUR = 3600
DAY = 86_400
#: A duration may last about ten years.
LONGEST_DURATION = 3_660 * DAY
#: A name may have this many characters.
LONGEST_ID = 200
MAX_NUMBER = 1e15
MAX_COUNT = 10**9
#: A size must have at least this many bytes, since a smaller one has most likely lost its unit.
MIN_SIZE = 1000
# An instant that a user gives must lie within these years.
FIRST_YEAR = 1990
LAST_YEAR = 2199
#: An instant of at most this many characters is a date without a time.
DATE_LENGTH = len("2027-01-15")
#: A forecast can run on beyond any year that can be written. All that comes after this is written as this.
END_OF_TIME = int(datetime(9999, 1, 1, tzinfo=UTC).timestamp())

#: These are the seconds in each unit. Of the names for one unit, the first is the one that the daemon writes.
_UNITS: dict[str, float] = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
    **dict.fromkeys(("d", "day", "days"), DAY),
    **dict.fromkeys(("w", "week", "weeks"), 7 * DAY),
}
#: A working day has no fixed length: it is as long as a day of the calendar that the work follows.
WORKING_DAY_UNITS = "wd", "workday", "workdays"
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
#: This matches one term of a duration like "1h 30m".
_TERM = re.compile(rf"({_NUMBER}) *([a-z]+) *")
#: This matches a time since 1970 in seconds, milliseconds, microseconds or nanoseconds.
_EPOCH = re.compile(r" *(\d{10}(\.\d+)?|\d{13}|\d{16}|\d{19}) *")
_ISO_DURATION = re.compile(
    f"p(?:({_NUMBER})w)?(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?"
)
#: These are the units of that pattern's groups.
_ISO_UNITS = "wdhms"
#: Text of this length or more is not read as a duration.
_DURATION_LENGTH_LIMIT = 64
#: A number from this one up is read as a time since 1970. In seconds, that is from the year 2001.
_MIN_EPOCH = 1e9
#: A number that would be this many seconds since 1970 or more, which is past the year 5000, is in a finer unit.
_MAX_EPOCH_SECONDS = 1e11
#: This matches an instant at "24:00", with its date and its offset as groups.
_END_OF_DAY = re.compile(r"(.{10}[T ])24:00(?::00)?((?:Z|[-+][\d:]+)?)")
#: This matches a name of printable ASCII without spaces, which needs no further checks.
_PLAIN_ID = re.compile(f"[!-~]{{1,{LONGEST_ID}}}")
_HERE = Path()


@dataclass(frozen=True)
class ParseContext:
    """The meaning of a shop's bare numbers, local times and names. It is passed to pydantic as the context."""

    #: The seconds that a bare number in a duration stands for.
    unit: float = HOUR
    #: The zone of a time that has no offset.
    zone: tzinfo = UTC
    #: The seconds that a bare cost rate is for, where that is not the time unit.
    cycle: float | None = None
    #: The names that a config defines, by table, so that a wrong one is found along with all other faults.
    names: Mapping[str, list[str]] = field(default_factory=dict)
    #: The folder at which relative paths start.
    folder: Path = _HERE
    #: The seconds of working time in a day of the shop's calendar.
    working_day: float = DAY
    #: The seconds of working time in a day by machine or group, and by calendar. A group whose machines differ in this
    #: is left out.
    machine_days: Mapping[str, float] = field(default_factory=dict)
    calendar_days: Mapping[str, float] = field(default_factory=dict)


def parse_id(value: Any) -> str:
    """Parses text or a whole number into a name, which is trimmed and in Unicode normal form C."""
    if type(value) is str and _PLAIN_ID.fullmatch(value):
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{show(value)} is not a name; use text or a whole number")
    name = unicodedata.normalize("NFC", str(value).strip())  # a Mac writes Ü as U and two dots
    if not 0 < len(name) <= LONGEST_ID:
        raise ValueError(f"{show(value)} is not a name; use 1 to {LONGEST_ID} characters")
    if re.search("[\x00-\x1f\x7f-\x9f]", name):
        raise ValueError(f"{name!a} has a control character; leave it out")
    return name


def name_in(item: object, field: str) -> str | None:
    """Returns the name in that field of a JSON value that may well be faulty, or None if it has no valid one."""
    value = item.get(field) if isinstance(item, dict) else None
    if value is None:
        return None
    try:
        return parse_id(value)
    except ValueError:
        return None


def parse_number(value: Any) -> float:
    """Parses a number from 0 up to MAX_NUMBER, which may be given as text."""
    try:
        number = math.nan if isinstance(value, bool) or "_" in str(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number <= MAX_NUMBER:
        raise ValueError(f"{show(value)} will not do; use a number from 0 up, written like 1.5")
    return number


def parse_count(value: Any) -> int:
    """Parses a whole number from 0 up to MAX_COUNT, which may be given as text."""
    with suppress(ValueError):
        number = parse_number(value)
        if number.is_integer() and number <= MAX_COUNT:
            return int(number)
    raise ValueError(f"{show(value)} is not a count; use a whole number from 0 up to a billion")


def parse_unit(value: Any) -> float:
    """Parses the name of a time unit, like "h" or "minutes", into its seconds."""
    if isinstance(value, str) and value.strip().lower() in _UNITS:
        return _UNITS[value.strip().lower()]
    raise ValueError(f'{show(value)} is not a time unit; use "s", "m", "h", "d" or "w"')


def unit_name(seconds: float) -> str:
    """Returns the shortest name of the time unit that has that many seconds, like "h" for 3600."""
    return next(name for name, length in _UNITS.items() if length == seconds)


def units_in(value: Any) -> set[str]:
    """Returns the units that a duration is written with, such as {"h", "m"} for "1h 30m"."""
    text = _duration_text(value)
    iso = _ISO_DURATION.fullmatch(text)
    if iso:
        return {name for number, name in zip(iso.groups(), _ISO_UNITS, strict=True) if number}
    return {name for _, name in _TERM.findall(text)}


def _duration_text(value: Any) -> str:
    """Returns a value as lower-case text to match durations against. It is empty if the value is not short text."""
    return value.strip().lower() if isinstance(value, str) and len(value) < _DURATION_LENGTH_LIMIT else ""


def parse_duration(value: Any, unit: float | None, working_day: float | None = None) -> float:
    """Parses a duration like 8, "1h 30m" or "PT4H" into seconds.

    A bare number counts in `unit` seconds, and "1wd" is `working_day` seconds. Either is refused if that is None.
    """
    text = _duration_text(value)
    if type(value) in (int, float) or re.fullmatch(_NUMBER, text):
        if unit is None:
            raise ValueError(f'{show(value)} has no unit; write it like "2s" or "50ms"')
        seconds = unit * float(str(value))  # by way of text, a huge integer becomes infinite, not an error
    else:
        seconds = _seconds_with_units(value, text, working_day)
    if math.isnan(seconds) or seconds < 0:
        raise ValueError(f'{show(value)} is not a duration; use a number from 0 up, "90m", "1.5d" or "PT4H"')
    if seconds > LONGEST_DURATION:
        raise ValueError(f"{show(value)} is more than ten years; check its unit")
    return round(seconds, 6)


def _seconds_with_units(value: Any, text: str, working_day: float | None) -> float:
    """Returns the seconds in the `text` of a value, which is in ISO 8601 or like "1h 30m". Any other gives NaN."""
    iso = _ISO_DURATION.fullmatch(text)
    if iso and any(iso.groups()):
        return sum(float(number or 0) * _UNITS[name] for number, name in zip(iso.groups(), _ISO_UNITS, strict=True))
    has_only_terms = text and not _TERM.sub("", text)
    if not has_only_terms:
        return math.nan
    lengths = _UNITS
    if working_day:
        lengths = _UNITS | dict.fromkeys(WORKING_DAY_UNITS, working_day)
    elif units_in(text).intersection(WORKING_DAY_UNITS):
        raise ValueError(f'{show(value)} is in working days, but this goes by the clock; write it like "3d"')
    return sum(float(number) * lengths.get(name, math.nan) for number, name in _TERM.findall(text))


def parse_rate(value: Any, unit: float) -> float:
    """Parses a bare number for each `unit` seconds, or text like "12/d", into a rate per second."""
    if isinstance(value, str) and "/" in value:
        number, per = value.split("/", 1)
        if re.search(r"\d", number):
            value = number
            unit = parse_unit(per)
    rate = parse_number(value) / unit
    if rate > MAX_NUMBER:
        raise ValueError(f"{show(value)} is too much for so short a time; check its unit")
    return rate


def parse_instant(value: Any, zone: tzinfo, end_of_day: bool = False) -> float:
    """Parses ISO 8601, or a time since 1970 in any unit from seconds to nanoseconds, into seconds since 1970.

    A time without an offset is in `zone`. A date alone means the start of that day or, with `end_of_day`, its end.
    """
    try:
        moment = _to_datetime(value, end_of_day)
    except (ValueError, OverflowError, OSError):
        moment = None
    if moment is None:
        raise ValueError(f'{show(value)} is not a date; use ISO 8601, like "2027-01-15T14:00:00Z" or "2027-01-15"')
    moment = moment.replace(tzinfo=moment.tzinfo or zone)
    # The range is checked in UTC, as it is stored, or the journal could hold what cannot be read back.
    if not datetime(FIRST_YEAR, 1, 1, tzinfo=UTC) <= moment < datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC):
        raise ValueError(f"{show(value)} is out of range; use a year from {FIRST_YEAR} to {LAST_YEAR}")
    return moment.timestamp()


def _to_datetime(value: Any, end_of_day: bool) -> datetime | None:
    """Returns an instant as a datetime, which is naive if it has no offset, or None for a value of another type."""
    epoch = float(value) if isinstance(value, str) and _EPOCH.fullmatch(value) else value
    if type(epoch) in (int, float) and epoch >= _MIN_EPOCH:
        per_second = next((unit for unit in (1, 1e3, 1e6) if epoch < _MAX_EPOCH_SECONDS * unit), 1e9)
        return datetime.fromtimestamp(epoch / per_second, UTC)
    if not isinstance(value, str | date):
        return None
    text = str(value).strip().upper()
    if len(text) <= DATE_LENGTH:
        return datetime.combine(date.fromisoformat(text) + timedelta(days=1 if end_of_day else 0), time())
    midnight = _END_OF_DAY.fullmatch(text)
    if midnight:
        day, offset = midnight.groups()
        return datetime.fromisoformat(f"{day}00:00{offset}") + timedelta(days=1)
    return datetime.fromisoformat(text)


def second_occurrence(value: Any, zone: tzinfo) -> float | None:
    """Returns the later meaning of a local time that occurs twice because the clocks go back, and otherwise None."""
    if not isinstance(value, str) or len(value) <= DATE_LENGTH:
        return None
    try:
        moment = datetime.fromisoformat(value.strip().upper())
        if moment.tzinfo:
            return None
        first = moment.replace(tzinfo=zone, fold=0).timestamp()
        second = moment.replace(tzinfo=zone, fold=1).timestamp()
    except (ValueError, OverflowError):
        return None
    return second if second > first else None


def parse_level(value: Any) -> float:
    """Parses a chance that is above 0 and below 1."""
    with suppress(ValueError):
        level = parse_number(value)
        if 0 < level < 1:
            return level
    raise ValueError(f"{show(value)} is not a chance; use a number above 0 and below 1, like 0.9")


def parse_size(value: Any) -> int:
    """Parses a number of bytes, or text like "2MB", into bytes."""
    with suppress(ValueError, ArithmeticError):
        size = int(TypeAdapter(ByteSize).validate_python(value))
        if size >= MIN_SIZE:
            return size
    raise ValueError(f'{show(value)} is not a size; write it like "2MB", and 1 kB at least')


def parse_path(value: Any, folder: Path) -> Path:
    """Parses a path, which may begin with "~". A relative one starts at `folder`."""
    with suppress(RuntimeError):  # "~name" raises that if the user has no home
        if isinstance(value, str) and value.strip() and "\0" not in value:
            return folder / Path(value).expanduser()
    raise ValueError(f'{show(value)} is not a path; write it like "certs/ca.pem"')


@lru_cache(maxsize=2**16)
def stamp(instant: float) -> str:
    """Returns an instant as ISO 8601 in UTC, like "2027-01-15T14:00:00Z"."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(instant, END_OF_TIME))
    return moment.isoformat().replace("+00:00", "Z")


def local(instant: int, zone: tzinfo, deadline: bool = False) -> str:
    """Returns an instant in local time for people, like "Fri 2027-01-15 14:00".

    A `deadline` at midnight is shown as 24:00 of the day before, which is how it was given.
    """
    moment = datetime.fromtimestamp(min(instant, END_OF_TIME), zone)
    if deadline and moment.time() == time():
        return f"{moment - timedelta(1):%a %Y-%m-%d} 24:00"
    return f"{moment:%a %Y-%m-%d %H:%M}"


def span(seconds: float) -> str:
    """Returns a duration for people, in minutes, hours or days, like "1.5 h"."""
    if seconds >= 2 * DAY:
        return f"{seconds / DAY:.1f} d"
    if seconds >= HOUR:
        return f"{seconds / HOUR:.1f} h"
    return f"{seconds / 60:.1f} min"
