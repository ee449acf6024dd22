"""Defines the base of all models, and the types of their fields.

Each type says how a value is parsed, how it is written back, and what the schemas say of it.
"""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    ValidationInfo,
    WithJsonSchema,
)

from daemon.contract.faults import show, suggest
from daemon.contract.values import (
    LONGEST_ID,
    ParseContext,
    parse_count,
    parse_duration,
    parse_id,
    parse_instant,
    parse_level,
    parse_number,
    parse_path,
    parse_rate,
    parse_size,
    stamp,
)


class Model(BaseModel):
    """The base of all models, which are immutable.

    They ignore unknown keys. Those are found by `faults.unknown_keys` instead, which can suggest the right one.
    """

    model_config = ConfigDict(frozen=True, extra="ignore", serialize_by_alias=True, defer_build=True)


def parse_context(info: ValidationInfo) -> ParseContext:
    """Returns the `ParseContext` that a validation was given, or the default one if it was given none."""
    return info.context if isinstance(info.context, ParseContext) else ParseContext()


def defined_in(table: str) -> AfterValidator:
    """Returns a validator for a name that another table of the config must define.

    Any name passes if the `ParseContext` does not know that table, as in an event.
    """

    def check(name: str, info: ValidationInfo) -> str:
        known = parse_context(info).names.get(table, [name])
        if name not in known:
            raise ValueError(f"no {table.removesuffix('s')} {show(name)}; {suggest(name, known)}")
        return name

    return AfterValidator(check)


def _at_least_one(count: int) -> int:
    if count < 1:
        raise ValueError("0 will not do; use 1 or more")
    return count


def _unstamp(value: Any) -> Any:
    """Reads an instant of a published message back into whole seconds. A number is returned as it is."""
    return round(datetime.fromisoformat(value).timestamp()) if isinstance(value, str) else value


_AS_STAMP = PlainSerializer(stamp, return_type=str, when_used="json")
_AS_SECONDS = PlainSerializer(lambda seconds: f"{seconds!r}s", return_type=str, when_used="json")


def written(*types: str, **more: object) -> WithJsonSchema:
    """Returns an annotation that tells the schemas which JSON types, with which further keywords, users may write."""
    return WithJsonSchema({"type": list(types) if len(types) > 1 else types[0], **more})


TEXT = written("string")
_NUMERIC = "number", "string"
_DURATION = written(*_NUMERIC, minimum=0, description='In the shop\'s time unit, or like "90m", "1.5d" and "PT4H"')
_DATE = written("string", "number", description="ISO 8601, in the shop's zone if it has no offset; or an epoch")

Id = Annotated[str, BeforeValidator(parse_id), written("string", "integer", minLength=1, maxLength=LONGEST_ID)]
Number = Annotated[float, BeforeValidator(parse_number), written(*_NUMERIC, minimum=0)]
Count = Annotated[int, BeforeValidator(parse_count), written("integer", "string", minimum=0)]
#: This is a count from 1 up.
Some = Annotated[Count, AfterValidator(_at_least_one), written("integer", "string", minimum=1)]
#: This is a chance above 0 and below 1.
Level = Annotated[float, BeforeValidator(parse_level), written(*_NUMERIC, exclusiveMinimum=0, exclusiveMaximum=1)]
Size = Annotated[int, BeforeValidator(parse_size), written("integer", "string", description='Bytes, or like "2MB"')]
File = Annotated[Path, BeforeValidator(lambda value, info: parse_path(value, parse_context(info).folder)), TEXT]
Duration = Annotated[
    float, BeforeValidator(lambda value, info: parse_duration(value, parse_context(info).unit)), _AS_SECONDS, _DURATION
]
#: This is working time, which may also be given in working days of the shop's calendar.
WorkingDuration = Annotated[
    float,
    BeforeValidator(
        lambda value, info: parse_duration(value, parse_context(info).unit, parse_context(info).working_day)
    ),
    _AS_SECONDS,
    _DURATION,
]
#: This is a duration of the daemon's own work, which always needs its unit.
WallTime = Annotated[float, BeforeValidator(lambda value: parse_duration(value, None)), _AS_SECONDS, TEXT]
Rate = Annotated[
    float,
    BeforeValidator(lambda value, info: parse_rate(value, parse_context(info).cycle or parse_context(info).unit)),
    PlainSerializer(lambda rate: f"{rate!r}/s", return_type=str, when_used="json"),
    written(*_NUMERIC, minimum=0, description='For each time unit or flow cycle, or like "12/d"'),
]
#: This is when something happened. It keeps fractions of a second, which put reports in order.
Occurrence = Annotated[
    float, BeforeValidator(lambda value, info: parse_instant(value, parse_context(info).zone)), _AS_STAMP, _DATE
]
#: This is an instant in whole seconds, in which a date alone means the start of that local day.
Opening = Annotated[
    int, BeforeValidator(lambda value, info: int(parse_instant(value, parse_context(info).zone))), _AS_STAMP, _DATE
]
#: This is an instant in whole seconds, in which a date alone means the end of that local day.
Deadline = Annotated[
    int,
    BeforeValidator(lambda value, info: int(parse_instant(value, parse_context(info).zone, end_of_day=True))),
    _AS_STAMP,
    _DATE,
]
#: This is an instant in a published message, in UTC and whole seconds.
Instant = Annotated[int, BeforeValidator(_unstamp), _AS_STAMP, written("string", format="date-time")]
