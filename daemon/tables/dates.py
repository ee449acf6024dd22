"""Dates as people spell them, to ISO 8601. One without an offset stays without, for the shop's zone to settle."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal

from dateutil import parser

from daemon.contract.faults import show
from daemon.contract.values import parse_instant, stamp
from daemon.tables.files import Cell

DateOrder = Literal["dmy", "mdy", "ymd"]

_NUMERIC = re.compile(r"(?:[^\W\d]{2,}\.?,? +)?(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:T|,? +)(.+))?")
_TIME = re.compile(
    r"(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?)? *"
    r"(?:([ap])\.? ?m\.?|uhr|h)? *(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
#: Day 0 of a spreadsheet's serial numbers, which reach 1990 at 32,874.
_DAY_ZERO = datetime.fromisoformat("1899-12-30")


class _Words(parser.parserinfo):  # type: ignore[misc]
    """English, German, French, Spanish, Italian and Dutch."""

    JUMP = (*parser.parserinfo.JUMP, "de", "del", "um", "Uhr", "er", "à")
    MONTHS = tuple(
        tuple(names.split())
        for names in (
            "jan january januar jän jänner janv janvier ene enero gen gennaio januari",
            "feb february februar févr fév février febrero febbraio februari",
            "mar march mär mrz märz mars marzo mrt maart",
            "apr april avr avril abr abril aprile",
            "may mai mayo mag maggio mei",
            "jun june juni juin junio giu giugno",
            "jul july juli juil juillet julio lug luglio",
            "aug august août ago agosto augustus",
            "sep sept september septembre septiembre set settembre",
            "oct october okt oktober octobre octubre ott ottobre",
            "nov november novembre noviembre",
            "dec december dez dezember déc décembre dic diciembre dicembre",
        )
    )


_WORDS = _Words()


def order_shown_by(cells: Iterable[Cell]) -> DateOrder | None:
    """The one order of day and month that all of a table's dates allow, if there is just one."""
    shown: set[DateOrder] = set()
    for cell in cells:
        if isinstance(cell, str) and (found := _NUMERIC.fullmatch(cell)) and len(found[1]) <= 2:
            if int(found[1]) > 12 >= int(found[3]):
                shown.add("dmy")
            elif int(found[3]) > 12 >= int(found[1]):
                shown.add("mdy")
    return shown.pop() if len(shown) == 1 else None


def iso(cell: Cell, given: DateOrder | None, shown: DateOrder | None) -> str:
    """Raises ValueError, with the option that settles it if the date is ambiguous."""
    moment: date | None = None
    if isinstance(cell, date):
        moment = cell
    elif isinstance(cell, str) and (found := _NUMERIC.fullmatch(cell)):
        day = _day(found, given, shown)
        with suppress(ValueError):
            moment = _at(date(*day), found[5])
    elif re.fullmatch(r"\d+([.,]\d+)?", str(cell)):
        return _from_number(float(str(cell).replace(",", ".")))
    elif isinstance(cell, str):
        moment = _from_words(cell)
    if moment is None:
        raise ValueError(f"{show(cell)} is not a date; write it like 2027-01-15 or 2027-01-15 14:00")
    parse_instant(moment, UTC)
    return moment.isoformat().replace("+00:00", "Z")


def on_day(day: Cell, clock: Cell, given: DateOrder | None, shown: DateOrder | None) -> datetime | None:
    """A time of day with the date from another column. None if they are not that."""
    with suppress(ValueError):
        if isinstance(clock, time) or (isinstance(clock, str) and _TIME.fullmatch(clock.casefold())):
            moment = _at(date.fromisoformat(iso(day, given, shown)), str(clock))
            return moment if isinstance(moment, datetime) else None
    return None


def _day(found: re.Match[str], given: DateOrder | None, shown: DateOrder | None) -> tuple[int, int, int]:
    first, middle, last = int(found[1]), int(found[3]), int(found[4])
    order = given or ("dmy" if found[2] == "." and shown is None else shown)
    if len(found[1]) > 2 or (order == "ymd" and len(found[4]) <= 2):
        year, month, day = first, middle, last
    elif found[2] == "-" and len(found[4]) <= 2 and not given:
        raise ValueError(f"{show(found[0])} may have its year first or last; give --dates ymd, dmy or mdy")
    elif order in ("dmy", "mdy") or first == middle:
        year, month, day = (last, first, middle) if order == "mdy" else (last, middle, first)
    elif min(first, middle) > 12 or min(first, middle) == 0:
        year, month, day = last, 0, 0
    else:
        fault = "may have its day or its month first" if max(first, middle) <= 12 else "has its day where others do not"
        raise ValueError(f"{show(found[0])} {fault}; give --dates dmy or --dates mdy")
    return year + (0 if year >= 100 else 1900 if year >= 90 else 2000), month, day


def _at(day: date, clock: str | None) -> date | None:
    if clock is None:
        return day
    if not (found := _TIME.fullmatch(clock.casefold())) or not (found[2] or found[5]):
        return None
    hour, minute, second, fraction, half, zone = found.groups()
    if half and not 1 <= int(hour) <= 12:
        return None
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    days, hours = (1, 0) if hours == 24 and not int(minute or 0) else (0, hours)
    offset = "" if zone is None else zone if zone[0] in "+-" else "Z"
    clock = f"{hours:02}:{minute or '00'}:{second or '00'}.{fraction or 0}{offset}"
    return datetime.combine(day + timedelta(days), time.fromisoformat(clock))


def _from_number(number: float) -> str:
    """A spreadsheet's serial number, YYYYMMDD, or an epoch."""
    if 32_874 <= number < 109_575:
        moment = _DAY_ZERO + timedelta(seconds=round(number * 86_400))
        return (moment.date() if number.is_integer() else moment).isoformat()
    if number.is_integer() and len(digits := str(int(number))) in (8, 12, 14) and digits.startswith(("19", "20", "21")):
        with suppress(ValueError):
            moment = datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")
            return (moment if digits[8:] else moment.date()).isoformat()
    return stamp(parse_instant(int(number) if number.is_integer() else number, UTC))


def _from_words(text: str) -> date | None:
    """dateutil fills in what is left out, so it is asked twice: only what was written comes back the same."""
    with suppress(ValueError):
        if len(text) > 10:
            return datetime.fromisoformat(text)
    weekday = re.match(r"[^\W\d]+\.?,?(?=.*[^\W\d]{3})", text)
    words = text[weekday.end() :] if weekday and any(map(_WORDS.month, re.findall(r"[^\W\d]+", text)[1:])) else text
    if not any(_WORDS.month(word) for word in re.findall(r"[^\W\d]+", words)):
        return None
    with suppress(ValueError, OverflowError):
        words = re.sub(r"\.(?!\d\d?:|(?<=:\d\d\.))", " ", words)
        one, other = (
            parser.parse(words, _WORDS, default=datetime.fromisoformat(default), dayfirst=True, tzinfos=_only_utc)
            for default in ("2000-01-01T00", "2004-03-02T01")
        )
        if one.date() == other.date():
            moment: datetime = one
            return moment if one == other else moment.date()
    return None


def _only_utc(name: str | None, offset: int | None) -> int | None:
    if name and offset is None:
        raise ValueError(name)  # such as CST, which is several zones
    return offset
