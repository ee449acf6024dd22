"""Ids, instants, durations and rates as users write them.

Inside the daemon an instant is seconds since 1970, a duration is seconds, and a rate is per second.
Each is written back with its unit or offset, so what is stored does not depend on the config.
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
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    PlainSerializer,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
)

from daemon.contract.faults import show, suggest

DAY = 86_400
LONGEST_DURATION = 3_660 * DAY
LONGEST_ID = 200
LARGEST = 1e15
FIRST_YEAR, LAST_YEAR = 1990, 2199
#: A forecast can run on beyond any year that can be written. All that comes after this is written as this.
END_OF_TIME = int(datetime(9999, 1, 1, tzinfo=UTC).timestamp())

_UNITS = {
    **dict.fromkeys(("ms",), 0.001),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), DAY),
    **dict.fromkeys(("w", "week", "weeks"), 7 * DAY),
}
#: A working day has no fixed length: it is as long as a day of the calendar that the work follows.
WORKING_DAY_UNITS = "wd", "workday", "workdays"
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_TERM = re.compile(rf"({_NUMBER}) *([a-z]+) *")
_EPOCH = re.compile(r" *(\d{10}(\.\d+)?|\d{13}|\d{16}|\d{19}) *")
_ISO_DURATION = re.compile(
    f"p(?:({_NUMBER})w)?(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?"
)
_END_OF_DAY = re.compile(r"(.{10}[T ])24:00(?::00)?((?:Z|[-+][\d:]+)?)")
_PLAIN_ID = re.compile(f"[!-~]{{1,{LONGEST_ID}}}")
_HERE = Path()


@dataclass(frozen=True)
class Reading:
    """What a shop's bare numbers, local times and names mean. Passed to pydantic as the context."""

    unit: float = 3600
    zone: tzinfo = UTC
    #: What a bare cost rate is for, where that is not the time unit.
    cycle: float | None = None
    #: The names that a config defines, by table, so that a wrong one is found along with all other faults.
    names: Mapping[str, list[str]] = field(default_factory=dict)
    #: Where relative paths start.
    folder: Path = _HERE
    #: The working time in a day of the shop's calendar.
    working_day: float = DAY
    #: The same by machine or group, and by calendar. A group whose machines differ in this is left out.
    machine_days: Mapping[str, float] = field(default_factory=dict)
    calendar_days: Mapping[str, float] = field(default_factory=dict)


class Model(BaseModel):
    """Unknown keys are found by `faults.unknown_keys`, which can suggest the right one."""

    model_config = ConfigDict(frozen=True, extra="ignore", serialize_by_alias=True, defer_build=True)


def reading(info: ValidationInfo) -> Reading:
    return info.context if isinstance(info.context, Reading) else Reading()


def defined_in(table: str) -> AfterValidator:
    """For a name in a config that another of its tables must define."""

    def check(name: str, info: ValidationInfo) -> str:
        if name not in (known := reading(info).names.get(table, [name])):
            raise ValueError(f"no {table.removesuffix('s')} {show(name)}; {suggest(name, known)}")
        return name

    return AfterValidator(check)


def parse_id(value: Any) -> str:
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
    """A name from an item that may well be faulty."""
    try:
        return parse_id(value) if isinstance(item, dict) and (value := item.get(field)) is not None else None
    except ValueError:
        return None


def parse_number(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) or "_" in str(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number <= LARGEST:
        raise ValueError(f"{show(value)} will not do; use a number from 0 up, written like 1.5")
    return number


def parse_count(value: Any) -> int:
    with suppress(ValueError):
        if (number := parse_number(value)).is_integer() and number <= 1e9:
            return int(number)
    raise ValueError(f"{show(value)} is not a count; use a whole number from 0 up to a billion")


def _some(count: int) -> int:
    if count < 1:
        raise ValueError("0 will not do; use 1 or more")
    return count


def parse_unit(value: Any) -> float:
    if isinstance(value, str) and value.strip().lower() in _UNITS:
        return _UNITS[value.strip().lower()]
    raise ValueError(f'{show(value)} is not a time unit; use "s", "m", "h", "d" or "w"')


def unit_name(seconds: float) -> str:
    return next(name for name, length in _UNITS.items() if length == seconds)


def units_in(value: Any) -> set[str]:
    """Returns the units that a duration is written with, such as {"h", "m"} for "1h 30m"."""
    text = value.strip().lower() if isinstance(value, str) and len(value) < 64 else ""
    if iso := _ISO_DURATION.fullmatch(text):
        return {name for number, name in zip(iso.groups(), "wdhms", strict=True) if number}
    return {name for _, name in _TERM.findall(text)}


def parse_duration(value: Any, unit: float | None, working_day: float | None = None) -> float:
    """Returns seconds. A bare number is in `unit`, and "1wd" is `working_day`. Either is refused if that is None."""
    text = value.strip().lower() if isinstance(value, str) and len(value) < 64 else ""
    seconds = math.nan
    if type(value) in (int, float) or re.fullmatch(_NUMBER, text):
        if unit is None:
            raise ValueError(f'{show(value)} has no unit; write it like "2s" or "50ms"')
        seconds = unit * float(str(value))  # by way of text, a huge integer becomes infinite, not an error
    elif (iso := _ISO_DURATION.fullmatch(text)) and any(iso.groups()):
        seconds = sum(float(n or 0) * _UNITS[name] for n, name in zip(iso.groups(), "wdhms", strict=True))
    elif text and not _TERM.sub("", text):
        lengths = _UNITS | dict.fromkeys(WORKING_DAY_UNITS, working_day) if working_day else _UNITS
        seconds = sum(float(n) * lengths.get(name, math.nan) for n, name in _TERM.findall(text))
        if not working_day and units_in(text).intersection(WORKING_DAY_UNITS):
            raise ValueError(f'{show(value)} is in working days, but this goes by the clock; write it like "3d"')
    if not seconds >= 0:
        raise ValueError(f'{show(value)} is not a duration; use a number from 0 up, "90m", "1.5d" or "PT4H"')
    if seconds > LONGEST_DURATION:
        raise ValueError(f"{show(value)} is more than ten years; check its unit")
    return round(seconds, 6)


def parse_rate(value: Any, unit: float) -> float:
    """Per second, from a number per time unit, or text such as "12/d"."""
    if isinstance(value, str) and "/" in value:
        number, per = value.split("/", 1)
        if re.search(r"\d", number):
            value, unit = number, parse_unit(per)
    if (rate := parse_number(value) / unit) > LARGEST:
        raise ValueError(f"{show(value)} is too much for so short a time; check its unit")
    return rate


def parse_instant(value: Any, zone: tzinfo, end_of_day: bool = False) -> float:
    moment = None
    try:
        epoch = float(value) if isinstance(value, str) and _EPOCH.fullmatch(value) else value
        if type(epoch) in (int, float) and epoch >= 1e9:
            per_second = next((unit for unit in (1, 1e3, 1e6) if epoch < 1e11 * unit), 1e9)
            moment = datetime.fromtimestamp(epoch / per_second, UTC)
        elif isinstance(value, str | date):
            text = str(value).strip().upper()
            if len(text) <= 10:
                moment = datetime.combine(date.fromisoformat(text) + timedelta(end_of_day), time())
            elif midnight := _END_OF_DAY.fullmatch(text):
                moment = datetime.fromisoformat(f"{midnight[1]}00:00{midnight[2]}") + timedelta(1)
            else:
                moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError, OSError):
        pass
    if moment is None:
        raise ValueError(f'{show(value)} is not a date; use ISO 8601, like "2027-01-15T14:00:00Z" or "2027-01-15"')
    moment = moment.replace(tzinfo=moment.tzinfo or zone)
    # In UTC, as it is stored, or the journal could hold what cannot be read back.
    if not datetime(FIRST_YEAR, 1, 1, tzinfo=UTC) <= moment < datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC):
        raise ValueError(f"{show(value)} is out of range; use a year from {FIRST_YEAR} to {LAST_YEAR}")
    return moment.timestamp()


def second_occurrence(value: Any, zone: tzinfo) -> float | None:
    """Returns the later meaning of a local time that occurs twice because the clocks go back, and else None."""
    try:
        moment = datetime.fromisoformat(value.strip().upper()) if isinstance(value, str) and len(value) > 10 else None
        if moment is None or moment.tzinfo:
            return None
        first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    except (ValueError, OverflowError):
        return None
    return second if second > first else None


def parse_level(value: Any) -> float:
    try:
        if 0 < (level := parse_number(value)) < 1:
            return level
    except ValueError:
        pass
    raise ValueError(f"{show(value)} is not a chance; use a number above 0 and below 1, like 0.9")


def parse_size(value: Any) -> int:
    with suppress(ValueError, ArithmeticError):
        if not isinstance(value, bool) and (size := int(TypeAdapter(ByteSize).validate_python(value))) >= 1000:
            return size
    raise ValueError(f'{show(value)} is not a size; write it like "2MB", and 1 kB at least')


def parse_path(value: Any, folder: Path) -> Path:
    with suppress(RuntimeError):  # of a user who has no home
        if isinstance(value, str) and value.strip() and "\0" not in value:
            return folder / Path(value).expanduser()
    raise ValueError(f'{show(value)} is not a path; write it like "certs/ca.pem"')


@lru_cache(maxsize=2**16)
def stamp(instant: float) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(instant, END_OF_TIME))
    return moment.isoformat().replace("+00:00", "Z")


def local(instant: int, zone: tzinfo, deadline: bool = False) -> str:
    """For people. A deadline at midnight ends the day before, which is how it was given."""
    moment = datetime.fromtimestamp(min(instant, END_OF_TIME), zone)
    if deadline and moment.time() == time():
        return f"{moment - timedelta(1):%a %Y-%m-%d} 24:00"
    return f"{moment:%a %Y-%m-%d %H:%M}"


def span(seconds: float) -> str:
    """For people."""
    length, unit = (DAY, "d") if seconds >= 2 * DAY else (3600, "h") if seconds >= 3600 else (60, "min")
    return f"{seconds / length:.1f} {unit}"


def _unstamp(value: Any) -> Any:
    return round(datetime.fromisoformat(value).timestamp()) if isinstance(value, str) else value


_AS_STAMP = PlainSerializer(stamp, return_type=str, when_used="json")
_AS_SECONDS = PlainSerializer(lambda seconds: f"{seconds!r}s", return_type=str, when_used="json")


def written(*types: str, **more: object) -> WithJsonSchema:
    """How users may write a value, for the schemas."""
    return WithJsonSchema({"type": list(types) if len(types) > 1 else types[0], **more})


TEXT = written("string")
_NUMERIC = "number", "string"
_DURATION = written(*_NUMERIC, minimum=0, description='In the shop\'s time unit, or like "90m", "1.5d" and "PT4H"')
_DATE = written("string", "number", description="ISO 8601, in the shop's zone if it has no offset; or an epoch")

Id = Annotated[str, BeforeValidator(parse_id), written("string", "integer", minLength=1, maxLength=LONGEST_ID)]
Number = Annotated[float, BeforeValidator(parse_number), written(*_NUMERIC, minimum=0)]
Count = Annotated[int, BeforeValidator(parse_count), written("integer", "string", minimum=0)]
Some = Annotated[Count, AfterValidator(_some), written("integer", "string", minimum=1)]
Level = Annotated[float, BeforeValidator(parse_level), written(*_NUMERIC, exclusiveMinimum=0, exclusiveMaximum=1)]
Size = Annotated[int, BeforeValidator(parse_size), written("integer", "string", description='Bytes, or like "2MB"')]
File = Annotated[Path, BeforeValidator(lambda v, info: parse_path(v, reading(info).folder)), TEXT]
Duration = Annotated[
    float, BeforeValidator(lambda v, info: parse_duration(v, reading(info).unit)), _AS_SECONDS, _DURATION
]
#: A duration of working time, which may also be given in working days of the shop's calendar.
WorkingDuration = Annotated[
    float,
    BeforeValidator(lambda v, info: parse_duration(v, reading(info).unit, reading(info).working_day)),
    _AS_SECONDS,
    _DURATION,
]
WallTime = Annotated[float, BeforeValidator(lambda v: parse_duration(v, None)), _AS_SECONDS, TEXT]
Rate = Annotated[
    float,
    BeforeValidator(lambda v, info: parse_rate(v, reading(info).cycle or reading(info).unit)),
    PlainSerializer(lambda rate: f"{rate!r}/s", return_type=str, when_used="json"),
    written(*_NUMERIC, minimum=0, description='For each time unit or flow cycle, or like "12/d"'),
]
#: When something happened. It keeps fractions of a second, which put reports in order.
Occurrence = Annotated[float, BeforeValidator(lambda v, info: parse_instant(v, reading(info).zone)), _AS_STAMP, _DATE]
#: A date alone means the start of that local day.
Opening = Annotated[int, BeforeValidator(lambda v, info: int(parse_instant(v, reading(info).zone))), _AS_STAMP, _DATE]
#: A date alone means the end of that local day.
Deadline = Annotated[
    int, BeforeValidator(lambda v, info: int(parse_instant(v, reading(info).zone, True))), _AS_STAMP, _DATE
]
#: In published messages: UTC, in whole seconds.
Instant = Annotated[int, BeforeValidator(_unstamp), _AS_STAMP, written("string", format="date-time")]
