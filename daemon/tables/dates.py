"""Converts dates, as people write them, to ISO 8601.

A time without an offset stays without one, for the shop's time zone to settle.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from dateutil import parser

from daemon.contract.faults import show
from daemon.contract.values import parse_instant, stamp
from daemon.tables.conventions import DateOrder
from daemon.tables.files import Cell

#: The length of an ISO date that has no time.
DATE_LENGTH = len("2027-01-15")

_LAST_MONTH = 12
#: Matches three numbers, perhaps with a weekday before them and a time after them.
_NUMERIC_DATE = re.compile(
    r"(?:[^\W\d]{2,}\.?,? +)?"
    r"(?P<first>\d{1,4})(?P<separator>[-/.]) ?(?P<middle>\d{1,2})(?P=separator) ?(?P<last>\d{1,4})\.?"
    r"(?:(?:T|,? +)(?P<time>.+))?"
)
#: Matches a time of day in lower case. Its groups are hour, minute, second, fraction, "a" or "p", and zone.
_TIME_OF_DAY = re.compile(
    r"(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?)? *"
    r"(?:([ap])\.? ?m\.?|uhr|h)? *(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
#: A spreadsheet's serial numbers count the days since this one.
_SERIAL_DAY_ZERO = datetime.fromisoformat("1899-12-30")
_SERIAL_OF_1990 = 32_874
_SERIAL_OF_2200 = 109_575
_SECONDS_IN_DAY = 86_400
#: The lengths of YYYYMMDD, YYYYMMDDHHMM and YYYYMMDDHHMMSS.
_COMPACT_LENGTHS = 8, 12, 14


class _MonthNames(parser.parserinfo):  # type: ignore[misc]
    """The month names and filler words of English, German, French, Spanish, Italian and Dutch, for dateutil."""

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


_MONTH_NAMES = _MonthNames()


def detect_date_order(cells: Iterable[Cell]) -> DateOrder | None:
    """Returns the order of day and month that the dates with a day above 12 show.

    Returns None if there are no such dates, or if they disagree.
    """
    detected: set[DateOrder] = set()
    for cell in cells:
        numeric = _NUMERIC_DATE.fullmatch(cell) if isinstance(cell, str) else None
        if not numeric or len(numeric["first"]) > 2:
            continue
        first = int(numeric["first"])
        middle = int(numeric["middle"])
        if first > _LAST_MONTH >= middle:
            detected.add("dmy")
        elif middle > _LAST_MONTH >= first:
            detected.add("mdy")
    return detected.pop() if len(detected) == 1 else None


def find_swapped_date(cells: Sequence[Cell]) -> date | None:
    """Returns a date whose day and month a spreadsheet program has probably swapped, if there is one.

    Opening a CSV file with the other order of day and month turns the dates that it can into wrong ones, and leaves
    those with a day above 12 as text.
    """
    converted = [cell for cell in cells if isinstance(cell, date)]
    if converted and detect_date_order(cells) and all(moment.day <= _LAST_MONTH for moment in converted):
        return next((moment for moment in converted if moment.day != moment.month), None)
    return None


def to_iso(cell: Cell, given: DateOrder | None, detected: DateOrder | None) -> str:
    """Returns a cell's date, with its time if it has one, in ISO 8601.

    `given` is the order of day and month that the user gave, and `detected` the one that the table's dates show.
    Raises ValueError if the cell is no date. If the date is ambiguous, the error names the option that settles it.
    """
    moment: date | None = None
    numeric = _NUMERIC_DATE.fullmatch(cell) if isinstance(cell, str) else None
    if isinstance(cell, date):
        moment = cell
    elif numeric:
        year, month, day = _year_month_day(numeric, given, detected)
        with suppress(ValueError):
            moment = _with_time(date(year, month, day), numeric["time"])
    elif re.fullmatch(r"\d+([.,]\d+)?", str(cell)):
        return _number_to_iso(float(str(cell).replace(",", ".")))
    elif isinstance(cell, str):
        moment = _parse_words(cell)
    if moment is None:
        raise ValueError(f"{show(cell)} is not a date; write it like 2027-01-15 or 2027-01-15 14:00")
    parse_instant(moment, UTC)  # only to check that it is in range
    return moment.isoformat().replace("+00:00", "Z")


def combine_date_and_time(
    day: Cell, clock: Cell, given: DateOrder | None, detected: DateOrder | None
) -> datetime | None:
    """Returns the moment that a cell with a date and a cell with a time of day make, or None if they are not that."""
    with suppress(ValueError):
        if isinstance(clock, time) or (isinstance(clock, str) and _TIME_OF_DAY.fullmatch(clock.casefold())):
            moment = _with_time(date.fromisoformat(to_iso(day, given, detected)), str(clock))
            return moment if isinstance(moment, datetime) else None
    return None


def _year_month_day(
    numeric: re.Match[str], given: DateOrder | None, detected: DateOrder | None
) -> tuple[int, int, int]:
    """Puts the three numbers of a date in order. Raises ValueError if their order is ambiguous."""
    first, middle, last = map(int, numeric.group("first", "middle", "last"))
    order = given or detected
    if order is None and numeric["separator"] == ".":
        order = "dmy"
    is_last_short = len(numeric["last"]) <= 2
    if len(numeric["first"]) > 2 or (order == "ymd" and is_last_short):
        return _full_year(first), middle, last
    if numeric["separator"] == "-" and is_last_short and not given:
        raise ValueError(f"{show(numeric[0])} may have its year first or last; give --dates ymd, dmy or mdy")
    if order == "mdy":
        return _full_year(last), first, middle
    if order == "dmy" or first == middle:
        return _full_year(last), middle, first
    if not 1 <= min(first, middle) <= _LAST_MONTH:
        return _full_year(last), 0, 0  # no order makes a date of it, and the caller says so
    if max(first, middle) <= _LAST_MONTH:
        fault = "may have its day or its month first"
    else:
        fault = "has its day where others do not"
    raise ValueError(f"{show(numeric[0])} {fault}; give --dates dmy or --dates mdy")


def _full_year(year: int) -> int:
    """Returns a year of two digits as one from 1990 to 2089, and any other as it is."""
    if year >= 100:
        return year
    return year + (1900 if year >= 90 else 2000)


def _with_time(day: date, clock: str | None) -> date | None:
    """Returns the day at that time of day, or the day alone if `clock` is None. Returns None if `clock` is no time."""
    if clock is None:
        return day
    parts = _TIME_OF_DAY.fullmatch(clock.casefold())
    if not parts:
        return None
    hour_text, minute, second, fraction, half_of_day, zone = parts.groups()
    if not minute and not half_of_day:  # a bare number is not a time
        return None
    hour = int(hour_text)
    if half_of_day:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half_of_day == "p" else 0)
    if hour == 24 and not int(minute or 0):
        day += timedelta(days=1)
        hour = 0
    offset = "Z" if zone in ("z", "utc", "gmt") else zone or ""
    iso_time = f"{hour:02}:{minute or '00'}:{second or '00'}.{fraction or 0}{offset}"
    return datetime.combine(day, time.fromisoformat(iso_time))


def _number_to_iso(number: float) -> str:
    """Reads a number as a spreadsheet's serial number, as YYYYMMDD with or without a time, or as an epoch."""
    if _SERIAL_OF_1990 <= number < _SERIAL_OF_2200:
        moment = _SERIAL_DAY_ZERO + timedelta(seconds=round(number * _SECONDS_IN_DAY))
        return (moment.date() if number.is_integer() else moment).isoformat()
    if not number.is_integer():
        return stamp(parse_instant(number, UTC))
    digits = str(int(number))
    if len(digits) in _COMPACT_LENGTHS and digits.startswith(("19", "20", "21")):
        day, clock = digits[:8], digits[8:]
        with suppress(ValueError):
            moment = datetime.fromisoformat(f"{day}T{clock or '00'}")
            return (moment if clock else moment.date()).isoformat()
    return stamp(parse_instant(int(number), UTC))


def _parse_words(text: str) -> date | None:
    """Returns the date in ISO text with a time, or in text with a month's name. Returns None if it has no whole one."""
    with suppress(ValueError):
        if len(text) > DATE_LENGTH:
            return datetime.fromisoformat(text)
    text = _without_weekday(text)
    if not any(map(_MONTH_NAMES.month, _words_in(text))):
        return None
    text = re.sub(r"\.(?!\d\d?:|(?<=:\d\d\.))", " ", text)  # the points after days and abbreviations
    with suppress(ValueError, OverflowError):
        # dateutil fills in what is left out, so it is asked twice: only what was written comes back the same.
        one = _parse_with_default(text, "2000-01-01T00")
        other = _parse_with_default(text, "2004-03-02T01")
        if one.date() == other.date():
            return one if one == other else one.date()
    return None


def _words_in(text: str) -> list[str]:
    return re.findall(r"[^\W\d]+", text)


def _without_weekday(text: str) -> str:
    """Takes off a leading word if a month's name follows it, since that word is a weekday in some language."""
    weekday = re.match(r"[^\W\d]+\.?,?(?=.*[^\W\d]{3})", text)
    if weekday and any(map(_MONTH_NAMES.month, _words_in(text)[1:])):
        return text[weekday.end() :]
    return text


def _parse_with_default(text: str, default: str) -> datetime:
    moment: datetime = parser.parse(
        text, _MONTH_NAMES, default=datetime.fromisoformat(default), dayfirst=True, tzinfos=_refuse_zone_names
    )
    return moment


def _refuse_zone_names(name: str | None, offset: int | None) -> int | None:
    """Gives dateutil a zone's offset. Raises ValueError for a name without one, such as CST, which is several zones."""
    if name and offset is None:
        raise ValueError(name)
    return offset
