"""Parses a table's cells into the values of events."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any

from daemon.contract.faults import show
from daemon.contract.values import (
    parse_count,
    parse_duration,
    parse_id,
    parse_level,
    parse_number,
    parse_rate,
    parse_unit,
)
from daemon.tables.columns import FieldType
from daemon.tables.conventions import DateOrder, DecimalMark
from daemon.tables.dates import to_iso
from daemon.tables.files import Cell
from daemon.tables.vocabulary import STATES, UNITS, State, state_key

#: A spreadsheet runs text that starts with one of these as a formula, unless an apostrophe comes first.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

#: Databases write an empty cell in these ways.
_NULLS = "NULL", "00.00.0000", "0000-00-00", "0000-00-00 00:00:00"
#: Matches what a spreadsheet shows in place of a value, such as #N/A or #DIV/0!.
_ERROR_VALUE = re.compile(r"#(N/A|[A-Z0/]+[!?]|UNCALCULATED|#+)")
#: Finds a number in text, with its decimal mark and thousands marks.
_NUMBER = re.compile(r"\d(?:[\d.,'\u2019]| (?=\d{3}\b))*(?<=\d)|[.,]\d+")
#: Matches a number such as 1.200, whose mark may be a decimal mark or a thousands mark.
_AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
#: Matches the numbers that are valid with each decimal mark.
_NUMBER_FORMATS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}([, '\u2019]\d{3})+)(\.\d+)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}([. '\u2019]\d{3})+)(,\d+)?"),
}
_FLOAT = re.compile(r"[0-9]*\.?[0-9]+([eE][-+]?\d+)?")
_CLOCK_DURATION = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_GERMAN_DURATION = re.compile(r"(?P<number>[\d.]+) *(?P<unit>(?:sek|minuten|st|tag|woche)\w*)\.?")


class UnknownState(ValueError):
    """Raised for a word for a state that is not in the vocabulary. The word is the argument."""


def clean_cell(cell: Cell) -> Cell:
    """Returns a cell without the space around it, and without the apostrophe or formula that keeps it text.

    Returns None if that leaves nothing, or if the cell is a database's null.
    """
    if not isinstance(cell, str):
        return cell
    # Text that is not ASCII may have no-break, thin and zero-width spaces.
    text = cell.strip() if cell.isascii() else re.sub("[\xa0\u202f\u2009]", " ", cell).strip(" \t\n\u200b\ufeff")
    if text in _NULLS:
        return None
    if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS):
        return text[1:]
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text or None


def cell_text(cell: Cell) -> str:
    """Returns a cell as text, in which a whole number has no decimals."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def detect_decimal_marks(cells: Iterable[Cell]) -> set[DecimalMark]:
    """Returns the decimal marks of those numbers in the cells that can be read in only one way."""
    detected: set[DecimalMark] = set()
    for cell in cells:
        if not isinstance(cell, str) or cell.isdigit():
            continue
        for number in _NUMBER.findall(cell):
            possible = [mark for mark, pattern in _NUMBER_FORMATS.items() if pattern.fullmatch(number)]
            if len(possible) == 1:
                detected.update(possible)
    return detected


@dataclass
class CellParser:
    """A parser for the cells of one table, which knows how that table writes numbers, dates and states."""

    #: The decimal mark that the user gave or the table's numbers show. None makes a number such as 1.200 a fault.
    decimal_mark: DecimalMark | None = None
    #: The order of day and month that the user gave.
    given_date_order: DateOrder | None = None
    #: The order of day and month that the table's dates show.
    detected_date_order: DateOrder | None = None
    #: Whether the user gave `decimal_mark`, so that a number with the other mark is a fault.
    strict: bool = False
    #: The meaning of the user's own words for states, by `state_key`.
    states: Mapping[str, State] = field(default_factory=dict)

    def parse(self, cell: Cell, field_type: FieldType, unit: str | None) -> Any:
        """Returns a cell's value as an event has it. Raises ValueError if it is not valid for the type.

        A duration or a rate that has no unit of its own takes `unit`, which is its column's. If that is None too, it
        stays a bare number, for the shop's time unit to apply.
        """
        if isinstance(cell, str) and _ERROR_VALUE.fullmatch(cell):
            raise ValueError(f"{cell} is not a value; open the table in a spreadsheet program, mend it, and save it")
        if isinstance(cell, str) and field_type not in ("name", "names"):
            cell = unicodedata.normalize("NFKC", cell)
        match field_type:
            case "name":
                return parse_id(str(cell) if isinstance(cell, float) and not cell.is_integer() else cell)
            case "names":
                return _parse_names(cell)
            case "instant":
                return to_iso(cell, self.given_date_order, self.detected_date_order)
            case "status":
                return self._parse_state(cell)
            case "duration":
                return self._parse_duration(cell, unit)
            case "rate":
                return self._parse_rate(cell, unit)
            case "count":
                return self._parse_count(cell)
            case "level" if isinstance(cell, str) and cell.endswith("%"):
                percent = parse_number(self._normalize_numbers(cell[:-1].strip()))
                return parse_level(percent / 100)
        value = self._normalize_numbers(cell)
        parse_number(value)  # only to validate it
        return value

    def _parse_state(self, cell: Cell) -> State:
        word = cell_text(cell)
        key = state_key(word)
        state = self.states.get(key) or STATES.get(key)
        if not state:
            raise UnknownState(word)
        return state

    def _parse_rate(self, cell: Cell, unit: str | None) -> Any:
        if isinstance(cell, str):
            cell = re.sub(r"[€$£¥]", "", cell).strip()
        value = 0 if cell == "-" else self._normalize_numbers(cell)  # a dash is an accountant's zero
        parse_rate(value, 1)  # only to validate it
        return f"{value}/{unit}" if unit and not isinstance(value, str) else value

    def _parse_count(self, cell: Cell) -> int:
        if isinstance(cell, str) and not self.strict and _AMBIGUOUS_NUMBER.fullmatch(cell):
            mark = "point" if "." in cell else "comma"
            # Nobody writes pieces with three decimals, so only the user can say that this mark is the decimal one.
            if self.decimal_mark in (None, mark):
                raise _ambiguity(cell)
        return parse_count(self._normalize_numbers(cell))

    def _parse_duration(self, cell: Cell, unit: str | None) -> Any:
        if isinstance(cell, time):
            cell = cell.isoformat("seconds")
        elif isinstance(cell, timedelta):
            cell = f"{cell.total_seconds():.0f}s"
        elif isinstance(cell, date):
            raise ValueError(f"{show(cell)} is a date; a spreadsheet may have made it of a number, so type that again")
        if clock := _CLOCK_DURATION.fullmatch(str(cell)):
            return f"{_clock_seconds(clock, unit)}s"
        value = self._normalize_numbers(cell)
        if isinstance(value, str):
            value = _translate_german_unit(value)
        parse_duration(value, 1, working_day=1)  # only to validate it
        return f"{value}{unit}" if unit and not isinstance(value, str) else value

    def _normalize_numbers(self, cell: Cell) -> Any:
        """Returns a number, or else text whose numbers have a decimal point and no other marks."""
        if isinstance(cell, str):
            if not cell.isdigit():
                cell = _NUMBER.sub(lambda number: self._normalize_number(number[0]), cell)
            if _FLOAT.fullmatch(cell):
                cell = float(cell)
        return int(cell) if isinstance(cell, float) and cell.is_integer() else cell

    def _normalize_number(self, text: str) -> str:
        """Returns one number with a decimal point and no other marks. The table's own mark is tried first."""
        if self.decimal_mark is None and _AMBIGUOUS_NUMBER.fullmatch(text):
            raise _ambiguity(text)
        marks = [self.decimal_mark] if self.decimal_mark else []
        if not self.strict:
            marks.extend(_NUMBER_FORMATS)
        for mark in marks:
            if _NUMBER_FORMATS[mark].fullmatch(text):
                thousands_marks = r"[^\d.]" if mark == "point" else r"[^\d,]"
                return re.sub(thousands_marks, "", text).replace(",", ".")
        expected = f"a number with a decimal {self.decimal_mark}" if self.strict else "a number"
        raise ValueError(f"{show(text)} is not {expected}; correct it")


def _parse_names(cell: Cell) -> list[str]:
    if str(cell).casefold() in ("-", "none"):
        return []
    return [parse_id(name) for name in re.split(r"[,;|\n]", cell_text(cell)) if name.strip()]


def _clock_seconds(clock: re.Match[str], unit: str | None) -> int:
    """Returns the seconds in H:MM:SS or H:MM. In a column of minutes or seconds, two parts are M:SS instead."""
    first, second, third = clock.groups()
    if third is None and unit and parse_unit(unit) <= 60:
        return int(first) * 60 + int(second)
    return int(first) * 3600 + int(second) * 60 + int(third or 0)


def _translate_german_unit(duration: str) -> str:
    """Returns a duration such as "1.5 Std" as "1.5h", and any other text as it is."""
    german = _GERMAN_DURATION.fullmatch(duration.lower())
    if not german:
        return duration
    return german["number"] + UNITS.get(german["unit"], german["unit"])


def _ambiguity(number: str) -> ValueError:
    """Returns the fault for a number such as 1.200, which names both readings."""
    as_thousands = re.sub(r"\D", "", number)
    as_fraction = float(number.replace(",", "."))
    return ValueError(
        f"{show(number)} may be {as_thousands} or {as_fraction:g}; give --decimal point or --decimal comma"
    )
