"""Finds the time unit of a column: in its header, in a second header row, or in a column of units."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from daemon.contract.values import parse_unit
from daemon.tables.files import Cell
from daemon.tables.vocabulary import UNITS, plain

_PIECES = r"(?:pcs?|pieces?|parts?|units?|each|ea|stk|stück|st|teile?)"
_PER = r"(?:/|\b(?:per|pro|je)\b)\s*"
_PER_PIECES = re.compile(rf"{_PER}(\d+)?\s*{_PIECES}\b\.?", re.IGNORECASE)
_ENDING = re.compile(r"(.+?)(?:\s+in\s+|[\s_/(\[]+)([a-z]+)\.?[)\]]?", re.IGNORECASE)
_SPEED = re.compile(rf"\b{_PIECES}\.?\s*{_PER}(?:{'|'.join(UNITS)})\b", re.IGNORECASE)
_UNIT_HEADER = re.compile(r"(.*?)(?:units?(?:ofmeas(?:ure)?(?:code)?)?|uom|einheit(?:encode)?|einh)\d?")


class Heading(NamedTuple):
    """A header taken apart. "Run (min/100 pcs)" has the name "Run", the unit "min" and 100 pieces."""

    name: str
    unit: str | None = None
    #: How many pieces the time is for, if the header says so.
    pieces: int | None = None
    #: The header without a unit at its end, but with its pieces. A mapping may call the column that.
    stem: str = ""


def heading(header: object) -> Heading:
    """Takes the time unit out of a header, wherever it stands."""
    text, pieces = unicodedata.normalize("NFKC", str(header)).strip(), None
    ending = _ENDING.fullmatch(text)
    if found := _PER_PIECES.search(text):
        text, pieces = text.replace(found[0], ""), max(1, int(found[1] or 1))
    if found := _ENDING.fullmatch(text):
        with suppress(ValueError):
            parse_unit(found[2])
            # The header's own spelling is kept, since an event's id is made from it.
            return Heading(found[1], found[2].lower(), pieces, ending[1] if ending else "")
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    for word in reversed(words):
        if (unit := UNITS.get(word.casefold())) and (len(word) > 1 or re.search(rf"[(\[]{word}\b|^{word}\s*$", text)):
            return Heading(" ".join(other for other in words if other not in (word, "in")), unit, pieces)
    return Heading(text, None, pieces)


def is_speed(header: object) -> bool:
    """Returns whether a header gives pieces per time, which is the inverse of a duration."""
    return bool(_SPEED.search(str(header)))


def unit_in(cell: Cell) -> str | None:
    """Returns the time unit of a cell that holds nothing else, such as "MIN" or "[h]"."""
    return UNITS.get(plain(cell).removeprefix("in")) if isinstance(cell, str) else None


def joined_header(upper: Sequence[Cell], lower: Sequence[Cell], is_known: Callable[[str], bool]) -> list[Cell] | None:
    """Joins a header of two rows into one. Returns None if the lower row is data.

    A heading in the upper row stands for the empty cells to its right, and hands its unit down to them.
    """
    above, below = ([*row, *[None] * (max(len(upper), len(lower)) - len(row))] for row in (upper, lower))
    below = [None if cell == "-" else cell for cell in below]
    own = [cell for top, cell in zip(above, below, strict=True) if cell is not None and cell != top]
    if not own or not all(isinstance(cell, str) and not re.search(r"\d", cell) for cell in own):
        return None
    units = [cell for cell in own if unit_in(cell) or (heading(cell).unit and not plain(heading(cell).name))]
    if not units and not (below[0] in (None, above[0]) and any(is_known(str(cell)) for cell in own)):
        return None
    if below[0] not in (None, above[0]) and len(units) < len(own):
        return None
    joined, group = list[Cell](), None
    for top, cell in zip(above, below, strict=True):
        group = top or group
        if cell is None or cell == top or (unit_in(cell) and unit_in(cell) == unit_in(heading(top).unit)):
            joined.append(top)
        elif cell in units or (top and (units or not is_known(str(cell))) and is_known(str(top))):
            joined.append(f"{group} ({str(cell).strip('()[]')})" if cell in units else top)
        else:
            unit = None if heading(cell).unit else heading(group).unit
            joined.append(f"{cell} ({unit})" if unit else cell)
    return joined


def unit_columns(header: Sequence[Cell], durations: Sequence[int], sample: Sequence[Sequence[Cell]]) -> dict[int, int]:
    """Returns, for each column of durations that has one, the column that holds its unit in each row."""
    named = {}
    for n, cell in enumerate(header):
        found = _UNIT_HEADER.fullmatch(plain(cell))
        if found and n not in durations and any(n < len(row) and unit_in(row[n]) for row in sample):
            named[n] = found[1]
    general = [n for n, owner in named.items() if owner in ("", "time", "zeit")]
    units = {}
    for n in durations:
        own = [m for m, owner in named.items() if m not in general and plain(header[n]).startswith(owner)]
        if columns := own or [m for m in general if m == n + 1 or len(general) == 1]:
            units[n] = columns[0]
    return units
