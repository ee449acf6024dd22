"""Finds the tables in files, and the header of each."""

from collections.abc import Collection, Sequence
from itertools import chain, islice
from typing import NamedTuple

from daemon.contract.faults import show
from daemon.tables.answers import ImportAnswers
from daemon.tables.cells import clean_cell
from daemon.tables.columns import TABLE_SCHEMAS
from daemon.tables.conventions import Conventions
from daemon.tables.files import HEADER_SEARCH_ROWS, Cell, Sheet, UnreadableFile, read_sheets
from daemon.tables.findings import Findings, ProgressTracker, untracked
from daemon.tables.headers import HeaderMatch, HeaderMatcher
from daemon.tables.rows import ParsedRow, SourceTable
from daemon.tables.table_parser import TableParser
from daemon.tables.units import join_header_rows, parse_header
from daemon.tables.vocabulary import normalize

_MAX_HEADERS_IN_FAULT = 30


class _FoundHeader(NamedTuple):
    """The row, or the two rows joined, that are most like a header."""

    cells: list[Cell]
    match: HeaderMatch
    #: The number by which messages refer to it.
    row_number: int
    #: The index of the first row below it.
    first_data_row: int


class _SkippedSheet(NamedTuple):
    """A sheet that could not be read as a table."""

    name: str
    fault: str
    #: Whether it has enough known headers to look meant as a table.
    resembles_table: bool


class TableReader:
    """A reader that collects the rows of any number of files. What is wrong or unclear in them goes to `findings`."""

    def __init__(
        self,
        answers: ImportAnswers,
        conventions: Conventions,
        encoding: str | None = None,
        delimiter: str | None = None,
        only_sheets: Collection[str] = (),
        track: ProgressTracker = untracked,
    ) -> None:
        """Raises ValueError if the answers map a header to a field that does not exist.

        `encoding` and `delimiter` are those of CSV files, and are detected if they are None. If `only_sheets` names
        any, the other sheets of a workbook are not read.
        """
        self._answers = answers
        self._conventions = conventions
        self._encoding = encoding
        self._delimiter = delimiter
        self._only_sheets = only_sheets
        self._track = track
        self._matcher = HeaderMatcher(answers.mapping, answers.ignored)
        #: Every header so far, normalized, with and without its unit.
        self._seen_headers: set[str] = set()
        #: The normalized title of every sheet that was looked at.
        self._seen_sheets: set[str] = set()
        self.findings = Findings()
        self.rows_by_kind: dict[str, list[ParsedRow]] = {kind: [] for kind in TABLE_SCHEMAS}
        self.tables: list[SourceTable] = []

    def read(self, name: str, data: bytes, kind: str | None = None) -> None:
        """Reads a CSV file, or every sheet of a workbook that is a table. `name` is what messages call the file.

        Without a `kind` of table, each sheet's title or header tells it.
        """

        def header_score(row: Sequence[Cell]) -> float:
            return self._matcher.match(row, kind).score

        tables_before = len(self.tables)
        skipped = []
        try:
            for sheet in read_sheets(data, self._encoding, self._delimiter, header_score):
                if not self._is_wanted(sheet):
                    continue
                title = normalize(sheet.title)
                self._seen_sheets.add(title)
                if sheet.encoding_note:
                    self.findings.notes.append(f"{name} {sheet.encoding_note}")
                table_name = f"{name}, sheet {sheet.title}" if sheet.title else name
                kind_by_title = title if title in TABLE_SCHEMAS else None
                if failure := self._read_sheet(table_name, sheet, kind or kind_by_title):
                    skipped.append(failure)
        except UnreadableFile as error:
            self.findings.add_fault(name, str(error))
        for failure in skipped:
            if len(self.tables) == tables_before:
                self.findings.add_fault(failure.name, failure.fault)
            elif failure.resembles_table and not kind:
                self.findings.add_fault(failure.name, f"{failure.fault}; or pick the other sheets with --sheet")
            else:
                without_remedy = failure.fault.split(";")[0]
                self.findings.notes.append(f"{failure.name} is passed over: it {without_remedy}")

    def check_options_applied(self) -> None:
        """Reports options that applied to nothing in the files read. Such a slip would leave a column or sheet out."""
        for key, header in self._answers.mapping.items():
            if normalize(header) not in self._seen_headers:
                fault = f"no table has a column {show(header)} for `{key}`; correct the header"
                self.findings.add_fault("--map", fault)
        duration_fields = {normalize(field) for table in self.tables for field in table.units}
        for header in self._answers.units:
            if normalize(header) not in self._seen_headers | duration_fields:
                self.findings.add_fault("--unit", f"no table has a column {show(header)}; correct the header")
        absent = [show(header) for header in self._answers.ignored if normalize(header) not in self._seen_headers]
        self.findings.note_list("--ignore names columns that no table has", absent)
        for title in self._only_sheets:
            if normalize(title) not in self._seen_sheets:
                self.findings.add_fault("--sheet", f"no workbook has a sheet {show(title)}; correct the name")

    def _is_wanted(self, sheet: Sheet) -> bool:
        if not sheet.title or not self._only_sheets:
            return True
        return normalize(sheet.title) in map(normalize, self._only_sheets)

    def _read_sheet(self, name: str, sheet: Sheet, kind: str | None) -> _SkippedSheet | None:
        """Adds a sheet's table and rows and returns None, or returns why the sheet is not a table."""
        top = [(number, list(map(clean_cell, cells))) for number, cells in islice(sheet.rows, HEADER_SEARCH_ROWS)]
        if not any(any(cells) for _, cells in top):
            return _SkippedSheet(name, "is empty; give a table with a header", resembles_table=False)
        header = self._find_header(top, kind)
        if header.match.missing:
            return _SkippedSheet(name, _missing_fields_fault(header), resembles_table=len(header.match.columns) > 1)
        parser = TableParser(name, sheet, header.match, header.cells, self._answers, self._conventions, self.findings)
        below_header = chain(top[header.first_data_row :], sheet.rows)
        tracked = self._track(below_header, f"Reading {name}", sheet.row_count)
        self.rows_by_kind[header.match.kind] += parser.parse(tracked, self._track)
        self.tables.append(parser.table)
        return None

    def _find_header(self, top: Sequence[tuple[int, list[Cell]]], kind: str | None) -> _FoundHeader:
        """Returns the row that is most like a header, joined with the row below or above it if that is no worse."""
        rows = [cells for _, cells in top]
        matches = [self._matcher.match(cells, kind) for cells in rows]

        def rank(index: int) -> tuple[float, int, int]:
            filled_cells = sum(map(bool, rows[index]))
            return matches[index].score, filled_cells, -index

        best = max(range(len(rows)), key=rank)
        row_number, cells = top[best]
        self._remember_headers(cells)
        for upper in (best, best - 1):
            if not 0 <= upper < len(rows) - 1:
                continue
            if joined := join_header_rows(rows[upper], rows[upper + 1], self._matcher.is_known):
                match = self._matcher.match(joined, kind)
                if match.score >= matches[best].score:
                    self._remember_headers(joined)
                    return _FoundHeader(joined, match, row_number, first_data_row=upper + 2)
        return _FoundHeader(cells, matches[best], row_number, first_data_row=best + 1)

    def _remember_headers(self, cells: Sequence[Cell]) -> None:
        for cell in cells:
            parts = parse_header(cell)
            self._seen_headers.update(normalize(text) for text in (cell, parts.name, parts.stem) if text)


def _missing_fields_fault(header: _FoundHeader) -> str:
    lacking = " and ".join(" or ".join(f"`{field}`" for field in group) for group in header.match.missing)
    present = ", ".join(show(cell) for cell in header.cells[:_MAX_HEADERS_IN_FAULT] if cell)
    return (
        f"has no header that is known; as {header.match.kind}, row {header.row_number} ({present}) lacks {lacking}. "
        "Name its columns with --map FIELD=HEADER"
    )
