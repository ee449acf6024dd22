"""A file as tables of records, each of which knows its row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import chain, islice
from typing import Any, NamedTuple

from daemon.contract.faults import show
from daemon.tables.cells import Decimal, Spelling, decimal_shown_by, tidy
from daemon.tables.columns import LAYOUTS, Headers, Match, plain, split_unit
from daemon.tables.dates import DateOrder, on_day, order_shown_by
from daemon.tables.files import PREAMBLE, Cell, Sheet, Unreadable, sheets
from daemon.tables.findings import Findings, Tracker, untracked

Rows = list[tuple[int, list[Cell]]]


class Table(NamedTuple):
    name: str
    kind: str
    #: By field: its column's letter and header.
    columns: dict[str, str]
    findings: Findings


class Record(NamedTuple):
    table: Table
    row: int
    #: Of the cells that are filled in and sound.
    values: dict[str, Any]
    #: The fields whose cells are not, which need no second fault for being missing.
    spoilt: tuple[str, ...] = ()

    def fault(self, name: str | None, text: str) -> None:
        if name not in self.spoilt:
            column = self.table.columns.get(name or "")
            self.table.findings.fault(self.table.name, text, self.row, column)

    def has(self, *names: str) -> bool:
        """Whether it has them all. Each that it lacks is a fault."""
        for name in names:
            if name not in self.values:
                self.fault(name, "is empty; fill it in" if name in self.table.columns else f"needs a column `{name}`")
        return all(name in self.values for name in names)

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.values[name] for name in names if name in self.values}


@dataclass
class Reader:
    findings: Findings
    headers: Headers = field(default_factory=Headers)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Decimal | None = None
    dates: DateOrder | None = None
    #: The only sheets to read, if any are named.
    sheets: Sequence[str] = ()
    track: Tracker = untracked
    #: By kind of table.
    records: dict[str, list[Record]] = field(default_factory=lambda: {kind: [] for kind in LAYOUTS})
    _seen: set[str] = field(default_factory=set)

    def read(self, name: str, data: bytes, kind: str | None = None) -> None:
        """Of a workbook, every sheet that is a table. Without a `kind`, each one's header tells it."""
        misfits, found = list[tuple[str, str, bool]](), 0
        try:
            for sheet in sheets(data, self.encoding, self.delimiter, lambda row: self.headers.match(row, kind).merit):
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
        """An option that applied to nothing is a slip, which would otherwise leave a column or sheet out."""
        for key, header in self.headers.mapping.items():
            if plain(header) not in self._seen:
                self.findings.fault("--map", f"no table has a column {show(header)} for `{key}`; correct the header")
        for title in self.sheets:
            if "sheet " + plain(title) not in self._seen:
                self.findings.fault("--sheet", f"no workbook has a sheet {show(title)}; correct the name")

    def _sheet(self, name: str, sheet: Sheet, kind: str | None) -> tuple[str, bool] | None:
        """Returns why it is not a table, if it is not, and whether it looks meant to be one."""
        top = [(number, list(map(tidy, cells))) for number, cells in islice(sheet.rows, PREAMBLE)]
        if not any(any(cells) for _, cells in top):
            return "is empty; give a table with a header", False
        matches = [self.headers.match(cells, kind) for _, cells in top]
        n = max(range(len(top)), key=lambda n: (matches[n].merit, sum(map(bool, top[n][1])), -n))
        match, (number, header) = matches[n], top[n]
        self._seen.update(plain(text) for cell in header for text in (cell, split_unit(cell)[0]))
        if match.missing:
            lacks = " and ".join(" or ".join(f"`{name}`" for name in group) for group in match.missing)
            has = ", ".join(show(cell) for cell in header[:30] if cell)
            fault = f"has no header that is known; as {match.kind}, row {number} ({has}) lacks {lacks}"
            return f"{fault}. Name its columns with --map FIELD=HEADER", len(match.columns) > 1
        below = chain(top[n + 1 :], sheet.rows)
        self._table(name, sheet, match, header, iter(self.track(below, f"Reading {name}", sheet.size)))
        return None

    def _table(
        self, name: str, sheet: Sheet, match: Match, header: list[Cell], rows: Iterator[tuple[int, Sequence[Cell]]]
    ) -> None:
        labels = {key: [f"{_letter(n)} ({header[n]})" for n in columns] for key, columns in match.columns.items()}
        table = Table(name, match.kind, {key: claimed[0] for key, claimed in labels.items()}, self.findings)
        for key, claimed in labels.items():
            if len(claimed) > 1:
                fault = (
                    f"columns {' and '.join(claimed)} both mean `{key}`; rename one, or choose with --map {key}=HEADER"
                )
                self.findings.fault(name, fault)
        used = [columns[0] for columns in match.columns.values()]
        if ignored := [show(cell) for n, cell in enumerate(header) if cell and n not in used]:
            self.findings.notes.append(f"{name} is read as {match.kind}, without its columns {', '.join(ignored)}")
        kept = self._body(name, sheet, header, used, rows)
        types = [LAYOUTS[match.kind].columns[key].type for key in match.columns]
        spelling = self._spelling(sheet, types, kept)
        columns = [(key, t, split_unit(header[n])[1]) for key, t, n in zip(match.columns, types, used, strict=True)]
        for number, cells in self.track(kept, f"Checking {name}", len(kept)):
            values, spoilt = {}, []
            if match.kind == "reports":
                cells = _with_days(dict(zip(match.columns, cells, strict=True)), spelling)
            for (key, kind, unit), cell in zip(columns, cells, strict=True):
                try:
                    if cell is not None:
                        values[key] = spelling.read(cell, kind, unit)
                except ValueError as error:
                    self.findings.fault(name, str(error), number, table.columns[key])
                    spoilt.append(key)
            self.records[match.kind].append(Record(table, number, values, tuple(spoilt)))

    def _body(
        self, name: str, sheet: Sheet, header: list[Cell], used: list[int], rows: Iterator[tuple[int, Sequence[Cell]]]
    ) -> Rows:
        """The cells in use, without empty rows and the header that a report repeats on each page."""
        kept, width, again = [], max(n for n, cell in enumerate(header) if cell) + 1, [header[n] for n in used]
        for number, row in rows:
            cells = [tidy(row[n]) if n < len(row) else None for n in used]
            if sheet.delimiter and any(map(tidy, row[max(width, len(header)) :])):
                fault = (
                    f"has more cells than the header; put quotes around a value that has {show(sheet.delimiter)} in it"
                )
                self.findings.fault(name, fault, number)
            elif cells != again and any(cell is not None for cell in cells):
                kept.append((number, cells))
        return kept

    def _spelling(self, sheet: Sheet, types: Sequence[str], rows: Rows) -> Spelling:
        def cells_of(*wanted: str) -> Iterator[Cell]:
            return (cells[n] for n, kind in enumerate(types) if kind in wanted for _, cells in rows)

        numeric = "count", "number", "rate", "level", "duration"
        shown = decimal_shown_by(cells_of(*numeric))
        # Where commas part the cells, a point is a decimal one, but for a count that could only mean thousands by it.
        doubtful = "," in "".join(map(str, cells_of(*numeric))) or "." in "".join(map(str, cells_of("count")))
        if not shown and sheet.delimiter == "," and not doubtful:
            shown = {"point"}
        decimal = self.decimal or (shown.pop() if len(shown) == 1 else None)
        return Spelling(decimal, self.dates, order_shown_by(cells_of("instant")), strict=self.decimal is not None)


def _with_days(cells: dict[str, Cell], spelling: Spelling) -> list[Cell]:
    """Where a report has a date and two times of day, an end that is before the start is on the next day."""
    start, end = (
        on_day(cells.get("at"), cells.get(key), spelling.dates_given, spelling.dates_shown) for key in ("start", "end")
    )
    end = end + timedelta(1) if start and end and end.replace(tzinfo=None) < start.replace(tzinfo=None) else end
    joined = {key: moment for key, moment in (("start", start), ("end", end)) if moment}
    return list((cells | joined | ({"at": None} if joined else {})).values())


def _letter(column: int) -> str:
    return (_letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
