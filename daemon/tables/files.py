"""Reads CSV files and workbooks as rows of cells, however they were saved."""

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
#: A row's number, as a spreadsheet shows it, and its cells.
NumberedRow = tuple[int, Sequence[Cell]]
#: Rates how much a row looks like a header. A higher score is better.
HeaderScore = Callable[[Sequence[Cell]], float]

#: A header is looked for in this many rows at the top of a sheet.
HEADER_SEARCH_ROWS = 50

_DELIMITERS = ",;\t|"
#: The delimiter is chosen by this many characters at the start of a file.
_DELIMITER_SAMPLE = 100_000
_ZIP_SIGNATURE = b"PK\x03\x04"
#: An old or protected workbook, a PDF and a gzip archive start with these bytes.
_UNSUPPORTED_SIGNATURES = b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b"


class UnreadableFile(Exception):
    """Raised if a file cannot be read as a table. The message is written to follow the file's name."""


class Sheet(NamedTuple):
    """A CSV file, or one sheet of a workbook."""

    #: The sheet's name. It is empty for a CSV file.
    title: str
    #: The character between cells. It is empty for a workbook.
    delimiter: str
    #: The rows, which are read on demand and only once. Reading them may raise `UnreadableFile`.
    rows: Iterator[NumberedRow]
    #: The approximate number of rows, if it is known.
    row_count: int | None
    #: A note for the user, if the code page had to be guessed.
    encoding_note: str | None = None
    #: The numbers of the rows that are hidden, by a filter or by hand.
    hidden_rows: Sequence[int] = ()


def read_sheets(data: bytes, encoding: str | None, delimiter: str | None, header_score: HeaderScore) -> Iterator[Sheet]:
    """Yields the visible sheets of a workbook, or a CSV file as one sheet. Raises UnreadableFile.

    The content tells the format, whatever the file is called. If neither `delimiter` nor a `sep=` line gives the
    delimiter, it is the one that gives a row the highest `header_score`.
    """
    if data.startswith(_ZIP_SIGNATURE):
        yield from read_workbook(data)
    elif data.startswith(_UNSUPPORTED_SIGNATURES):
        raise UnreadableFile("is an old or protected workbook, a PDF or an archive; save the table as XLSX or CSV")
    else:
        yield _read_csv(data, encoding, delimiter, header_score)


def _read_csv(data: bytes, encoding: str | None, delimiter: str | None, header_score: HeaderScore) -> Sheet:
    try:
        text, encoding_note = decode_saved(data, "give --encoding, like cp1250, cp1251, cp850 or mac-roman", encoding)
    except ValueError as error:
        raise UnreadableFile(str(error)) from None
    if declaration := re.match(r'"?sep=(.)"?.*\n', text, re.IGNORECASE):
        text = text[declaration.end() :]
        delimiter = delimiter or declaration[1]
    delimiter = delimiter or _detect_delimiter(text[:_DELIMITER_SAMPLE], header_score)
    return Sheet("", delimiter, _csv_rows(text, delimiter), text.count("\n"), encoding_note)


def _detect_delimiter(sample: str, header_score: HeaderScore) -> str:
    """Returns the delimiter that gives the best header. Of equally good headers, the one with more cells wins."""

    def best_header(delimiter: str) -> tuple[float, int]:
        reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
        return max(((header_score(row), len(row)) for row in islice(reader, HEADER_SEARCH_ROWS)), default=(0, 0))

    return max(_DELIMITERS, key=best_header)


def _csv_rows(text: str, delimiter: str) -> Iterator[NumberedRow]:
    """Yields the rows of CSV text. Raises UnreadableFile at a stray quote, which would silently swallow rows."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            if _has_swallowed_row(row, delimiter):
                raise UnreadableFile(f"row {number} has a quote that takes in the rows below it; close or remove it")
            ends_in_several_lines = row and row[-1].endswith("\n") and row[-1].count("\n") > 1
            if ends_in_several_lines and reader.line_num >= text.count("\n"):
                raise UnreadableFile(f"row {number} has a quote that is never closed; close or remove it")
            yield number, row
    except csv.Error as error:
        fault = f"row {number + 1} cannot be read ({error}); look for a quote that is not closed"
        raise UnreadableFile(fault) from None


def _has_swallowed_row(row: Sequence[str], delimiter: str) -> bool:
    """Returns whether a cell has several lines, the last of which has so many delimiters that it looks like a row."""
    max_delimiters = len(row) // 2 + 1
    return any("\n" in cell and cell.rpartition("\n")[2].count(delimiter) > max_delimiters for cell in row)


def read_workbook(data: bytes) -> Iterator[Sheet]:
    """Yields the visible sheets of an XLSX workbook. Raises UnreadableFile.

    A workbook is streamed unless it has merged or hidden cells, which need all of it in memory. One with formulas is
    read a second time, to tell a formula without a stored value from an empty cell.
    """
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sheets_xml = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
        has_merged_or_hidden = any(re.search(rb'mergeCell |hidden="(?:1|true)"', xml) for xml in sheets_xml)
        has_formulas = any(re.search(rb"[<:]f[ >]", xml) for xml in sheets_xml)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(data), read_only=not has_merged_or_hidden, data_only=True)
            formula_book = load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    except Exception as error:  # a damaged archive fails in any of many ways
        raise UnreadableFile(f"is not a sound XLSX workbook ({error}); save it as XLSX or CSV") from None
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            formula_sheet = formula_book[sheet.title] if formula_book else None
            hidden = [number for number, row in getattr(sheet, "row_dimensions", {}).items() if row.hidden]
            yield Sheet(sheet.title, "", _workbook_rows(sheet, formula_sheet), sheet.max_row, hidden_rows=hidden)


def _workbook_rows(sheet: Any, formula_sheet: Any) -> Iterator[NumberedRow]:
    """Yields the rows of an openpyxl sheet. `formula_sheet` is the same sheet with formulas for values, or None.

    A cell that is merged downward counts for each of its rows. A formula without a value becomes #UNCALCULATED.
    """
    merged_from_above = defaultdict(list)
    for merged in getattr(sheet, "merged_cells", ()):
        for number in range(merged.min_row + 1, merged.max_row + 1):
            merged_from_above[number].append(sheet.cell(merged.min_row, merged.min_col))
    for version in (sheet, formula_sheet):
        if hasattr(version, "reset_dimensions"):
            version.reset_dimensions()  # some programs write wrong ones
    try:
        formula_rows = formula_sheet.iter_rows() if formula_sheet else iter(())
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = list(map(_cell_value, row))
            for column, as_written in enumerate(next(formula_rows, ())):
                if as_written.data_type == "f" and cells[column] is None and row[column].data_type == "n":
                    cells[column] = "#UNCALCULATED"
            for top in merged_from_above[number]:
                cells[top.column - 1] = _cell_value(top)
            yield number, cells
    except Exception as error:
        raise UnreadableFile(f"is damaged ({error}); save it again") from None


def _cell_value(cell: Any) -> Cell:
    """Returns the value of an openpyxl cell, with what its number format adds to its meaning."""
    value: Cell = cell.value
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        return value.date()
    if isinstance(value, time) and not value.second and re.fullmatch(r"hh?:mm(;@)?", cell.number_format):
        return f"{value.hour}:{value.minute:02}"  # as it is shown, for the column's unit to say what that means
    if type(value) is int and re.fullmatch("0{2,}", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # an id that is shown with its leading zeros
    if type(value) in (int, float):
        shown_unit = re.search(r'" *(s|sec|min|h|hrs?|d|days)\.?"$', cell.number_format)
        return f"{value:.12g}{shown_unit[1]}" if shown_unit else value
    if isinstance(value, str) and "_x" in value:  # the escapes that openpyxl leaves as they are
        return re.sub("_x(005F|FFFE|FFFF)_", lambda escape: chr(int(escape[1], 16)), value)
    return value
