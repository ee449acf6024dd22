"""CSV files and workbooks as rows of cells, however they were saved."""

import csv
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any, NamedTuple

from daemon.contract.text import decode_saved

Cell = str | float | bool | datetime | date | time | timedelta | None
#: A header is looked for in this many rows.
PREAMBLE = 50
DELIMITERS = ",;\t|"


class Unreadable(Exception):
    pass


class Sheet(NamedTuple):
    #: Empty for a CSV file, as its delimiter is for a workbook.
    title: str
    delimiter: str
    #: Numbered as a spreadsheet shows them.
    rows: Iterator[tuple[int, Sequence[Cell]]]
    #: About how many.
    size: int | None
    #: A word for the user, if the code page had to be guessed.
    guess: str | None = None
    #: The numbers of the rows that are hidden, by a filter or by hand.
    hidden: Sequence[int] = ()


def sheets(
    data: bytes, encoding: str | None, delimiter: str | None, merit: Callable[[Sequence[Cell]], float]
) -> Iterator[Sheet]:
    """The content tells the format, whatever the name. The delimiter is the one that gives a header most `merit`."""
    if data.startswith(b"PK\x03\x04"):
        yield from _workbook(data)
        return
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
        raise Unreadable("is an old or protected workbook, a PDF or an archive; save the table as XLSX or CSV")
    try:
        text, guess = decode_saved(data, "give --encoding, like cp1250, cp1251, cp850 or mac-roman", encoding)
    except ValueError as error:
        raise Unreadable(str(error)) from None
    if declared := re.match(r'"?sep=(.)"?.*\n', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    head = text[:100_000]

    def best_header(candidate: str) -> tuple[float, int]:
        rows = islice(csv.reader(io.StringIO(head), delimiter=candidate, skipinitialspace=True), PREAMBLE)
        return max(((merit(row), len(row)) for row in rows), default=(0, 0))

    delimiter = delimiter or max(DELIMITERS, key=best_header)
    yield Sheet("", delimiter, _csv_rows(text, delimiter), text.count("\n"), guess)


def _csv_rows(text: str, delimiter: str) -> Iterator[tuple[int, Sequence[Cell]]]:
    reader, number = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False), 0
    try:
        for number, row in enumerate(reader, 1):
            # A stray quote would swallow the rows below it without a word.
            if any(cell.count("\n") and cell.rpartition("\n")[2].count(delimiter) > len(row) // 2 + 1 for cell in row):
                raise Unreadable(f"row {number} has a quote that takes in the rows below it; close or remove it")
            if row and row[-1].endswith("\n") and reader.line_num >= text.count("\n") and row[-1].count("\n") > 1:
                raise Unreadable(f"row {number} has a quote that is never closed; close or remove it")
            yield number, row
    except csv.Error as error:
        raise Unreadable(f"row {number + 1} cannot be read ({error}); look for a quote that is not closed") from None


def _workbook(data: bytes) -> Iterator[Sheet]:
    """Merged and hidden cells need the whole workbook in memory, and formulas need a second reading."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
        tags = rb'mergeCell |hidden="(?:1|true)"', rb"[<:]f[ >]"
        whole, computed = (any(re.search(tag, part) for part in parts) for tag in tags)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(data), read_only=not whole, data_only=True)
            formulas = load_workbook(io.BytesIO(data), read_only=True) if computed else None
    except Exception as error:  # a damaged archive fails in any of many ways
        raise Unreadable(f"is not a sound XLSX workbook ({error}); save it as XLSX or CSV") from None
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            rows = _workbook_rows(sheet, formulas and formulas[sheet.title])
            hidden = [number for number, row in getattr(sheet, "row_dimensions", {}).items() if row.hidden]
            yield Sheet(sheet.title, "", rows, sheet.max_row, hidden=hidden)


def _workbook_rows(sheet: Any, formulas: Any) -> Iterator[tuple[int, Sequence[Cell]]]:
    """A cell that is merged downward counts for each of its rows. A formula without a value is not an empty cell."""
    merged = defaultdict(list)
    for span in getattr(sheet, "merged_cells", ()):
        for number in range(span.min_row + 1, span.max_row + 1):
            merged[number].append(sheet.cell(span.min_row, span.min_col))
    for each in (sheet, formulas):
        if hasattr(each, "reset_dimensions"):
            each.reset_dimensions()  # some programs write wrong ones
    try:
        as_written = formulas.iter_rows() if formulas else iter(())
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = list(map(_value, row))
            for n, cell in enumerate(next(as_written, ())):
                if cell.data_type == "f" and cells[n] is None and row[n].data_type == "n":
                    cells[n] = "#UNCALCULATED"
            for top in merged[number]:
                cells[top.column - 1] = _value(top)
            yield number, cells
    except Exception as error:
        raise Unreadable(f"is damaged ({error}); save it again") from None


def _value(cell: Any) -> Cell:
    value: Cell = cell.value
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        return value.date()
    if isinstance(value, time) and not value.second and re.fullmatch(r"hh?:mm(;@)?", cell.number_format):
        return f"{value.hour}:{value.minute:02}"  # as it is shown, for the column's unit to say what that means
    if type(value) is int and re.fullmatch("0{2,}", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # an id that is shown with its leading zeros
    if type(value) in (int, float) and (unit := re.search(r'" *(s|sec|min|h|hrs?|d|days)\.?"$', cell.number_format)):
        return f"{value:.12g}{unit[1]}"
    if isinstance(value, str) and "_x" in value:  # the escapes that openpyxl leaves as they are
        return re.sub("_x(005F|FFFE|FFFF)_", lambda escape: chr(int(escape[1], 16)), value)
    return value
