"""Finds the tables in files, and their headers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from daemon.contract.faults import show
from daemon.tables.answers import Answers
from daemon.tables.body import Body, Conventions
from daemon.tables.cells import tidy
from daemon.tables.columns import LAYOUTS, Headers
from daemon.tables.files import PREAMBLE, Sheet, Unreadable, sheets
from daemon.tables.findings import Findings, Tracker, untracked
from daemon.tables.records import Record, Table
from daemon.tables.units import heading, joined_header
from daemon.tables.vocabulary import plain


@dataclass
class Reader:
    """Reads files into `records`. What is wrong with them, or unclear, goes to `findings`."""

    findings: Findings
    answers: Answers = field(default_factory=Answers)
    conventions: Conventions = field(default_factory=Conventions)
    encoding: str | None = None
    delimiter: str | None = None
    #: The only sheets to read, if any are named.
    sheets: Collection[str] = ()
    track: Tracker = untracked
    #: By kind of table.
    records: dict[str, list[Record]] = field(default_factory=lambda: {kind: [] for kind in LAYOUTS})
    tables: list[Table] = field(default_factory=list)
    _seen: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._headers = Headers(self.answers.mapping, self.answers.ignored)

    def read(self, name: str, data: bytes, kind: str | None = None) -> None:
        """Reads a CSV file, or every sheet of a workbook that is a table. Without a `kind`, each header tells it."""
        misfits, found = list[tuple[str, str, bool]](), 0
        try:
            for sheet in sheets(data, self.encoding, self.delimiter, lambda row: self._headers.match(row, kind).merit):
                if sheet.title and self.sheets and plain(sheet.title) not in map(plain, self.sheets):
                    continue
                self._seen.add("sheet " + plain(sheet.title))
                self.findings.notes += [f"{name} {sheet.guess}"] if sheet.guess else []
                place = f"{name}, sheet {sheet.title}" if sheet.title else name
                misfit = self._sheet(place, sheet, kind or next((k for k in LAYOUTS if k == plain(sheet.title)), None))
                misfits, found = misfits + ([(place, *misfit)] if misfit else []), found + (misfit is None)
        except Unreadable as error:
            self.findings.fault(name, str(error))
        for place, fault, resembles in misfits:
            if found and (kind or not resembles):
                self.findings.notes.append(f"{place} is passed over: it {fault.split(';')[0]}")
            else:
                self.findings.fault(place, fault + ("; or pick the other sheets with --sheet" if found else ""))

    def finish(self) -> None:
        """Reports options that applied to nothing. Such a slip would otherwise leave a column or sheet out."""
        for key, header in self.answers.mapping.items():
            if plain(header) not in self._seen:
                self.findings.fault("--map", f"no table has a column {show(header)} for `{key}`; correct the header")
        fields = {plain(name) for table in self.tables for name in table.units}
        for header in self.answers.units:
            if plain(header) not in self._seen | fields:
                self.findings.fault("--unit", f"no table has a column {show(header)}; correct the header")
        absent = [show(header) for header in self.answers.ignored if plain(header) not in self._seen]
        self.findings.note_each("--ignore names columns that no table has", absent)
        for title in self.sheets:
            if "sheet " + plain(title) not in self._seen:
                self.findings.fault("--sheet", f"no workbook has a sheet {show(title)}; correct the name")

    def _sheet(self, name: str, sheet: Sheet, kind: str | None) -> tuple[str, bool] | None:
        """Returns why it is not a table, if it is not, and whether it looks meant to be one."""
        top = [(number, list(map(tidy, cells))) for number, cells in islice(sheet.rows, PREAMBLE)]
        if not any(any(cells) for _, cells in top):
            return "is empty; give a table with a header", False
        matches = [self._headers.match(cells, kind) for _, cells in top]
        n = max(range(len(top)), key=lambda n: (matches[n].merit, sum(map(bool, top[n][1])), -n))
        match, (number, header) = matches[n], top[n]
        self._seen.update(
            plain(text) for cell in header for text in (cell, heading(cell).name, heading(cell).stem) if text
        )
        for upper in _upper_rows(n, len(top)):
            joined = joined_header(top[upper][1], top[upper + 1][1], self._headers.is_known)
            if joined and (both := self._headers.match(joined, kind)).merit >= match.merit:
                match, header, n = both, joined, upper + 1
                break
        self._seen.update(
            plain(text) for cell in header for text in (cell, heading(cell).name, heading(cell).stem) if text
        )
        if match.missing:
            lacks = " and ".join(" or ".join(f"`{name}`" for name in group) for group in match.missing)
            has = ", ".join(show(cell) for cell in header[:30] if cell)
            fault = f"has no header that is known; as {match.kind}, row {number} ({has}) lacks {lacks}"
            return f"{fault}. Name its columns with --map FIELD=HEADER", len(match.columns) > 1
        body = Body(name, sheet, match, header, self.answers, self.conventions, self.findings)
        rows = self.track(chain(top[n + 1 :], sheet.rows), f"Reading {name}", sheet.size)
        self.records[match.kind] += body.records(rows, self.track)
        self.tables.append(body.table)
        return None


def _upper_rows(best: int, count: int) -> Sequence[int]:
    """Returns the rows at which a header of two rows could begin, given the row that is most like a header."""
    return [upper for upper in (best, best - 1) if 0 <= upper < count - 1]
