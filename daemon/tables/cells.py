"""A table's cells as the values of events."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any, Literal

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
from daemon.tables import dates
from daemon.tables.columns import Type
from daemon.tables.files import Cell
from daemon.tables.vocabulary import STATES, UNITS, State, state_key

Decimal = Literal["point", "comma"]

#: What a spreadsheet runs as a formula, unless an apostrophe comes first.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_DIGITS = re.compile(r"\d(?:[\d.,'\u2019]| (?=\d{3}\b))*(?<=\d)|[.,]\d+")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}([, '\u2019]\d{3})+)(\.\d+)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}([. '\u2019]\d{3})+)(,\d+)?"),
}


class UnknownState(ValueError):
    """A cell's word for a state is not in the vocabulary. The word is the argument."""


def tidy(cell: Cell) -> Cell:
    """Without the space around it, or the apostrophe or formula that keeps it text. None if that leaves nothing."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip() if cell.isascii() else re.sub("[\xa0\u202f\u2009]", " ", cell).strip(" \t\n\u200b\ufeff")
    if text in ("NULL", "00.00.0000", "0000-00-00", "0000-00-00 00:00:00"):  # how databases write that
        return None
    if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS):
        return text[1:]
    return (text[2:-1] if text.startswith('="') and text.endswith('"') else text) or None


def decimal_shown_by(cells: Iterable[Cell]) -> set[Decimal]:
    """The marks that numbers have which can be read only one way."""
    shown: set[Decimal] = set()
    for cell in cells:
        for number in _DIGITS.findall(cell) if isinstance(cell, str) and not cell.isdigit() else ():
            point, comma = (spelling.fullmatch(number) for spelling in _SPELLINGS.values())
            if bool(point) != bool(comma):
                shown.add("point" if point else "comma")
    return shown


@dataclass
class Spelling:
    """How one table writes its values: as the options say, or else as its cells show."""

    decimal: Decimal | None = None
    dates_given: dates.DateOrder | None = None
    dates_shown: dates.DateOrder | None = None
    #: Whether `decimal` was given, so that a number with the other mark is a fault.
    strict: bool = False
    #: The meaning of the user's own words for states, by `state_key`.
    states: Mapping[str, State] = field(default_factory=dict)

    def read(self, cell: Cell, kind: Type, unit: str | None) -> Any:
        """Raises ValueError. A duration or rate takes the `unit` of its header, if it has none of its own."""
        if isinstance(cell, str) and re.fullmatch(r"#(N/A|[A-Z0/]+[!?]|UNCALCULATED|#+)", cell):
            raise ValueError(f"{cell} is not a value; open the table in a spreadsheet program, mend it, and save it")
        if isinstance(cell, str) and kind not in ("name", "names"):
            cell = unicodedata.normalize("NFKC", cell)
        match kind:
            case "name":
                return parse_id(str(cell) if isinstance(cell, float) and not cell.is_integer() else cell)
            case "names":
                listed = [] if str(cell).casefold() in ("-", "none") else re.split(r"[,;|\n]", parse_text(cell))
                return [parse_id(name) for name in listed if name.strip()]
            case "instant":
                return dates.iso(cell, self.dates_given, self.dates_shown)
            case "status":
                word = state_key(parse_text(cell))
                if not (state := self.states.get(word) or STATES.get(word)):
                    raise UnknownState(parse_text(cell))
                return state
            case "duration":
                return self._duration(cell, unit)
            case "rate":
                cell = re.sub(r"[€$£¥]", "", cell).strip() if isinstance(cell, str) else cell
                value = 0 if cell == "-" else self._plain(cell)  # an accountant's zero
                parse_rate(value, 1)
                return f"{value}/{unit}" if unit and not isinstance(value, str) else value
            case "count":
                mark = {"point": ".", "comma": ",", None: ""}[self.decimal]
                if isinstance(cell, str) and not self.strict and _EITHER.fullmatch(cell) and mark in cell:
                    return Spelling()._number(cell)  # nobody writes pieces with three decimals unless told so
                return parse_count(self._plain(cell))
            case "level" if isinstance(cell, str) and cell.endswith("%"):
                return parse_level(parse_number(self._plain(cell[:-1].strip())) / 100)
        parse_number(value := self._plain(cell))
        return value

    def _duration(self, cell: Cell, unit: str | None) -> Any:
        if isinstance(cell, time | timedelta):
            cell = cell.isoformat("seconds") if isinstance(cell, time) else f"{cell.total_seconds():.0f}s"
        if isinstance(cell, date):
            raise ValueError(f"{show(cell)} is a date; a spreadsheet may have made it of a number, so type that again")
        if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", str(cell)):
            if clock[3] is None and unit and parse_unit(unit) <= 60:
                return f"{int(clock[1]) * 60 + int(clock[2])}s"
            return f"{int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3] or 0)}s"
        value = self._plain(cell)
        if isinstance(value, str) and (
            german := re.fullmatch(r"([\d.]+) *(sek|minuten|st|tag|woche)(\w*)\.?", value.lower())
        ):
            value = german[1] + UNITS.get(german[2] + german[3], german[2] + german[3])
        parse_duration(value, 1, working_day=1)
        return f"{value}{unit}" if unit and not isinstance(value, str) else value

    def _plain(self, cell: Cell) -> Any:
        """A number, or text whose numbers have a decimal point and no other marks."""
        if isinstance(cell, str):
            cell = cell if cell.isdigit() else _DIGITS.sub(lambda found: self._number(found[0]), cell)
            cell = float(cell) if re.fullmatch(r"[0-9]*\.?[0-9]+([eE][-+]?\d+)?", cell) else cell
        return int(cell) if isinstance(cell, float) and cell.is_integer() else cell

    def _number(self, text: str) -> str:
        if self.decimal is None and _EITHER.fullmatch(text):
            thousands, fraction = re.sub(r"\D", "", text), float(text.replace(",", "."))
            raise ValueError(
                f"{show(text)} may be {thousands} or {fraction:g}; give --decimal point or --decimal comma"
            )
        for mark in [self.decimal] * bool(self.decimal) + ([] if self.strict else list(_SPELLINGS)):
            if _SPELLINGS[str(mark)].fullmatch(text):
                return re.sub(r"[^\d.]" if mark == "point" else r"[^\d,]", "", text).replace(",", ".")
        raise ValueError(f"{show(text)} is not a number{f' with a decimal {self.decimal}' * self.strict}; correct it")


def parse_text(cell: Cell) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
