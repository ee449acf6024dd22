"""Checks for columns that would be left out or misread silently, and words a question about each."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import date, time, timedelta
from statistics import median
from typing import NamedTuple

from daemon.contract.faults import show
from daemon.tables.answers import ImportAnswer, ImportQuestion
from daemon.tables.columns import TABLE_SCHEMAS
from daemon.tables.files import Cell
from daemon.tables.rows import ParsedRow, SourceTable
from daemon.tables.units import is_speed, parse_header
from daemon.tables.vocabulary import STATES, UNITS, normalize

#: What a column holds is judged by this many of its first cells.
SAMPLE_SIZE = 1000

# These are searched for in a normalized header.
_TIME = re.compile(r"time|duration|hours|setup|cycle|^run|takt|zeit|dauer|rüst")
_QUANTITY = re.compile(r"qty|quantit|^amount$|^units$|^count$|pieces|pcs|menge|anzahl|stück|scrap|reject|ausschu")
_PROGRESS = re.compile(
    r"done|complete|finished|produced|manufactured|good|scrap|reject|remain|open|gut|ausschu|rest|offen"
)
_SEQUENCE = re.compile(r"seq|^step|^op(er|eration)?(no|nr|num)|folge")
_EARLIEST = re.compile(r"earlie(st|r)|notbefore|frühest")
_STATE = re.compile(r"status|zustand|closed|cancel|finished|complete|storn|hold")
_ALTERNATIVE = re.compile("^alt|ausweich")
_TOTAL = re.compile("total|gesamt")
#: What has happened, money, and dates say nothing about the work that is left.
_IRRELEVANT = re.compile(
    r"actual|^real|^ist|tatsächlich|cost|price|kosten|preis|(?<!up)(?<!vali)(?<!soli)date|datum|stamp|lead|liefer"
)

#: Matches a cell that says nothing, such as 0, 0:00 or a dash.
_BLANK = re.compile(r"[0.,:\s-]*")
#: A word for a state of up to this length, such as "yes", "x" or "done", may well tick off something else.
_MAX_TICK_LENGTH = 4

_SHORT_UNITS = {word for word, unit in UNITS.items() if unit in ("s", "min")}
#: A column of bare numbers with at least this median is more likely in minutes or seconds than in hours, by field.
_IMPLAUSIBLE_MEDIAN = {"setup": 8, "per_piece": 10, "duration": 45}
#: So is a column in which any one number is at least this.
_IMPLAUSIBLE_NUMBER = 1000
#: So is a time for each piece that gives any one operation at least this many hours.
_IMPLAUSIBLE_LOT = 250


class _Resemblance(NamedTuple):
    """What an unused column looks like, in words, and the fields that it might be."""

    description: str
    fields: tuple[str, ...]


def check_unused_column(
    table: SourceTable, label: str, header: str, cells: Sequence[Cell], machines: Collection[str]
) -> ImportQuestion | None:
    """Returns a question if a column that is not used looks as if it matters, by its header or its cells.

    `label` is the column's letter and header, and `machines` has the normalized names of the shop's machines.
    """
    filled = [cell for cell in cells if cell is not None and not _BLANK.fullmatch(str(cell))]
    if not filled:
        return None
    resemblance = _find_resemblance(table, header, filled[:SAMPLE_SIZE], machines)
    if resemblance is None:
        return None
    fields = [field for field in resemblance.fields if field in TABLE_SCHEMAS[table.kind].columns]
    mappings = [ImportAnswer("map", f"{table.kind}.{field}", header) for field in fields]
    text = f"is not used, but looks like {resemblance.description}, such as {show(filled[0])}"
    return ImportQuestion(table.name, label, text, (*mappings, ImportAnswer("ignore", header)))


def _find_resemblance(
    table: SourceTable, header: str, sample: Sequence[Cell], machines: Collection[str]
) -> _Resemblance | None:
    name = normalize(header)
    allowed = TABLE_SCHEMAS[table.kind].columns
    words = [normalize(cell) for cell in sample]
    if "not_before" in allowed and "not_before" not in table.columns and _EARLIEST.search(name):
        return _Resemblance("the earliest start", ("not_before",))
    may_be_machines = "machine" in allowed and ("machine" not in table.columns or _ALTERNATIVE.search(name))
    if may_be_machines and _mostly_in(words, machines):
        return _Resemblance("the names of machines", ("machine",))
    if _IRRELEVANT.search(name):
        return None
    is_numeric = 2 * sum(map(_is_numeric, sample)) >= len(sample)
    is_count = is_numeric and _QUANTITY.search(name)
    if "status" in allowed and not is_count and _looks_like_states(table, name, words):
        return _Resemblance("a state", ("status", "operation_status"))
    return _find_numeric_resemblance(table, header) if is_numeric else None


def _looks_like_states(table: SourceTable, name: str, words: Sequence[str]) -> bool:
    if "status" in name and "status" not in table.columns:
        return True
    says_closed = any(len(word) > _MAX_TICK_LENGTH and STATES.get(word) in ("done", "cancelled") for word in words)
    return _mostly_in(words, STATES) and (says_closed or bool(_STATE.search(name)))


def _find_numeric_resemblance(table: SourceTable, header: str) -> _Resemblance | None:
    """Returns what a column of numbers looks like, by its header."""
    name = normalize(header)
    allowed = TABLE_SCHEMAS[table.kind].columns
    used = table.columns.keys()
    if "duration" in allowed and (_TIME.search(name) or parse_header(header).unit):
        if is_speed(header):
            return _Resemblance("pieces per time, which needs a column of times for each piece in its place", ())
        if _TOTAL.search(name) and used & {"duration", "per_piece"}:  # it only sums up times that are read
            return None
        return _Resemblance("a time", ("per_piece", "duration", "setup"))
    if "quantity" in allowed and _QUANTITY.search(name):
        if _PROGRESS.search(name):
            return _Resemblance("a count of work done or left", ("quantity", "quantity_done", "scrap"))
        return None if used & {"quantity", "quantity_done"} else _Resemblance("a quantity", ("quantity",))
    if "step" in allowed and _SEQUENCE.search(name) and "operation" in used and "step" not in used:
        return _Resemblance("the sequence of operations", ("step",))
    return None


def _mostly_in(words: Sequence[str], known: Collection[str]) -> bool:
    """Returns whether more than half of the words are known."""
    return 2 * sum(word in known for word in words) > len(words)


def _is_numeric(cell: Cell) -> bool:
    """Returns whether a cell is a number or a duration, perhaps with a unit, and not a date."""
    if isinstance(cell, str):
        return bool(re.fullmatch(r"\d[\d.,: ]*[^\W\d]{0,8}\.?", cell)) and cell.count(".") < 2
    return isinstance(cell, int | float | time | timedelta) and not isinstance(cell, bool | date)


def check_missing_unit(
    table: SourceTable, field: str, header: str, cells: Iterable[Cell], rows: Sequence[ParsedRow]
) -> ImportQuestion | None:
    """Returns a question if a column of durations, which has no unit, is implausible in hours."""
    clock = next((cell for cell in cells if isinstance(cell, str) and re.fullmatch(r"\d+:\d\d", cell)), None)
    if clock and field == "per_piece":
        text: str | None = f"{show(clock)} may be minutes and seconds, or hours and minutes"
    else:
        text = _why_not_hours(table, field, rows)
    if text is None:
        return None
    units = ("min", "h") if clock else ("s", "min", "h")
    answers = tuple(ImportAnswer("unit", header, unit) for unit in units)
    return ImportQuestion(table.name, table.columns[field], text, answers)


def _why_not_hours(table: SourceTable, field: str, rows: Sequence[ParsedRow]) -> str | None:
    """Returns why the bare numbers of a field are unlikely to be hours, or None if they may well be."""
    bare = [row.values for row in rows if type(row.values.get(field)) in (int, float)]
    if bare and field == "per_piece" and table.units.get("setup") in _SHORT_UNITS:
        return "has no unit, though the setup beside it has one"
    numbers = [values[field] for values in bare if values[field]]
    if field not in _IMPLAUSIBLE_MEDIAN or not numbers:
        return None
    if median(numbers) >= _IMPLAUSIBLE_MEDIAN[field] or max(numbers) >= _IMPLAUSIBLE_NUMBER:
        return f"has no unit, and numbers up to {max(numbers):,g} are a lot for hours"
    if field == "per_piece":
        longest_lot = max(values[field] * values.get("quantity", 1) for values in bare)
        if longest_lot >= _IMPLAUSIBLE_LOT:
            return f"has no unit, and as hours for each piece it makes an operation of {longest_lot:,g} hours"
    return None
