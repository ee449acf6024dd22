"""Finds the time unit of a column: in its header, in a second header row, or in a column of units."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import NamedTuple

from daemon.contract.values import parse_unit
from daemon.tables.files import Cell
from daemon.tables.vocabulary import UNITS, normalize

_PIECES = r"(?:pcs?|pieces?|parts?|units?|each|ea|stk|stück|st|teile?)"
_PER = r"(?:/|\b(?:per|pro|je)\b)\s*"
#: Finds words such as "per piece" or "/100 pcs". Its group is the number.
_PER_PIECES = re.compile(rf"{_PER}(\d+)?\s*{_PIECES}\b\.?", re.IGNORECASE)
#: Splits off a header's last word, which may be a unit, as in "Setup (min)", "Setup in h" or "setup_s".
_LAST_WORD = re.compile(r"(?P<rest>.+?)(?:\s+in\s+|[\s_/(\[]+)(?P<word>[a-z]+)\.?[)\]]?", re.IGNORECASE)
#: Finds words such as "pcs/h".
_SPEED = re.compile(rf"\b{_PIECES}\.?\s*{_PER}(?:{'|'.join(UNITS)})\b", re.IGNORECASE)
#: Matches the normalized header of a column of units. Its group says whose units they are, as "runtime" does.
_UNIT_HEADER = re.compile(r"(.*?)(?:units?(?:ofmeas(?:ure)?(?:code)?)?|uom|einheit(?:encode)?|einh)\d?")


class HeaderParts(NamedTuple):
    """A header taken apart. "Run (min/100 pcs)" has the name "Run", the unit "min" and 100 pieces."""

    name: str
    unit: str | None = None
    #: How many pieces the time is for, if the header says so.
    pieces: int | None = None
    #: The header without a unit at its end, but with its pieces. A mapping may call the column that.
    stem: str = ""


def parse_header(header: object) -> HeaderParts:
    """Takes the time unit and the number of pieces out of a header, wherever they stand."""
    whole = unicodedata.normalize("NFKC", str(header)).strip()
    text = whole
    pieces = None
    if per_pieces := _PER_PIECES.search(whole):
        text = whole.replace(per_pieces[0], "")
        pieces = max(1, int(per_pieces[1] or 1))
    if split := _LAST_WORD.fullmatch(text):
        with suppress(ValueError):
            parse_unit(split["word"])  # raises if the word is no unit
            whole_split = _LAST_WORD.fullmatch(whole)
            stem = whole_split["rest"] if whole_split else ""
            # The header's own spelling of the unit is kept, since an event's id is made from it.
            return HeaderParts(split["rest"], split["word"].lower(), pieces, stem)
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    words = re.findall(r"[^\W_]+", camel_case_split)
    for word in reversed(words):
        unit = UNITS.get(word.casefold())
        # A single letter is a unit only in brackets, or if it is all that there is.
        if unit and (len(word) > 1 or re.search(rf"[(\[]{word}\b|^{word}\s*$", text)):
            name = " ".join(other for other in words if other not in (word, "in"))
            return HeaderParts(name, unit, pieces)
    return HeaderParts(text, None, pieces)


def is_speed(header: object) -> bool:
    """Returns whether a header gives pieces per time, which is the inverse of a duration."""
    return bool(_SPEED.search(str(header)))


def unit_in(cell: Cell) -> str | None:
    """Returns the time unit of a cell that holds nothing else, such as "MIN" or "[h]", and None for any other cell."""
    return UNITS.get(normalize(cell).removeprefix("in")) if isinstance(cell, str) else None


def join_header_rows(
    upper: Sequence[Cell], lower: Sequence[Cell], is_known: Callable[[str], bool]
) -> list[Cell] | None:
    """Joins a header of two rows into one. Returns None if the lower row is data.

    A cell in the upper row stands for the empty cells to its right too, and hands its unit down to them.
    `is_known` tells whether a header means a field.
    """
    pairs = [(top, None if bottom == "-" else bottom) for top, bottom in zip_longest(upper, lower)]
    added = [bottom for top, bottom in pairs if bottom is not None and bottom != top]
    if not added or not all(isinstance(cell, str) and not re.search(r"\d", cell) for cell in added):
        return None
    units = [cell for cell in added if _is_only_unit(cell)]
    first_top, first_bottom = pairs[0]
    if first_bottom in (None, first_top):
        is_header = bool(units) or any(is_known(str(cell)) for cell in added)
    else:  # a row of data starts like this too
        is_header = len(units) == len(added)
    if not is_header:
        return None

    joined: list[Cell] = []
    spanning: Cell = None
    for top, bottom in pairs:
        spanning = top or spanning
        repeats_unit = unit_in(bottom) and unit_in(bottom) == unit_in(parse_header(top).unit)
        if bottom is None or bottom == top or repeats_unit:
            joined.append(top)
        elif bottom in units:
            joined.append(f"{spanning} ({str(bottom).strip('()[]')})")
        elif top and (units or not is_known(str(bottom))) and is_known(str(top)):
            joined.append(top)
        else:
            inherited_unit = None if parse_header(bottom).unit else parse_header(spanning).unit
            joined.append(f"{bottom} ({inherited_unit})" if inherited_unit else bottom)
    return joined


def _is_only_unit(cell: Cell) -> bool:
    """Returns whether a cell has a unit and no name, as "[min]" and "s/pc" do."""
    parts = parse_header(cell)
    return bool(unit_in(cell) or (parts.unit and not normalize(parts.name)))


def find_unit_columns(
    header: Sequence[Cell], duration_columns: Sequence[int], sample: Sequence[Sequence[Cell]]
) -> dict[int, int]:
    """Returns, for each column of durations that has one, the column that holds its unit in each row.

    A column such as "Run Time Unit" belongs to the column that it names. One such as "Unit" belongs to the column on
    its left, or to all if it is the only one. Either must have a time unit in some row of `sample`.
    """
    owners = {}
    for column, cell in enumerate(header):
        unit_header = _UNIT_HEADER.fullmatch(normalize(cell))
        if not unit_header or column in duration_columns:
            continue
        if any(column < len(row) and unit_in(row[column]) for row in sample):
            owners[column] = unit_header[1]
    general = [column for column, owner in owners.items() if owner in ("", "time", "zeit")]

    unit_columns = {}
    for duration_column in duration_columns:
        name = normalize(header[duration_column])
        named = [column for column, owner in owners.items() if column not in general and name.startswith(owner)]
        unnamed = [column for column in general if column == duration_column + 1 or len(general) == 1]
        if candidates := named or unnamed:
            unit_columns[duration_column] = candidates[0]
    return unit_columns
