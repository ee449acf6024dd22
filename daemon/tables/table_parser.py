"""Parses the rows below a table's header."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from daemon.contract.faults import show
from daemon.contract.values import parse_unit, unit_name
from daemon.tables.answers import ImportAnswer, ImportAnswers, ImportQuestion
from daemon.tables.cells import CellParser, UnknownState, cell_text, clean_cell, detect_decimal_marks
from daemon.tables.column_checks import SAMPLE_SIZE, check_missing_unit, check_unused_column
from daemon.tables.columns import TABLE_SCHEMAS, FieldType
from daemon.tables.conventions import HOUR, Conventions, DecimalMark
from daemon.tables.dates import combine_date_and_time, detect_date_order, find_swapped_date
from daemon.tables.files import Cell, NumberedRow, Sheet
from daemon.tables.findings import Findings, ProgressTracker
from daemon.tables.headers import HeaderMatch
from daemon.tables.presets import unused_headers
from daemon.tables.row_cleanup import fill_down_parents, fold_times, strip_midnights
from daemon.tables.rows import ParsedRow, SourceTable
from daemon.tables.units import find_unit_columns, is_speed, parse_header, unit_in
from daemon.tables.vocabulary import RUN_TIME_HEADERS, STATE_NAMES, STATES, TOTAL_LABEL, normalize, state_key

_MINUTE = 60


class _DataRow(NamedTuple):
    """A row that holds data, while it is being parsed."""

    number: int
    #: The cleaned cells, of which there are at least as many as the header has.
    cells: list[Cell]
    values: dict[str, Any]
    faulty_fields: list[str]


class TableParser:
    """A parser for one table whose header has been matched to fields. It is used once."""

    def __init__(
        self,
        name: str,
        sheet: Sheet,
        match: HeaderMatch,
        header: list[Cell],
        answers: ImportAnswers,
        conventions: Conventions,
        findings: Findings,
    ) -> None:
        """Reports a fault for each field that two columns claim. `name` is what messages call the table."""
        self._sheet = sheet
        self._match = match
        self._header = header
        self._answers = answers
        self._conventions = conventions
        self._findings = findings
        #: The index of the column that each field is read from.
        self._columns = {field: columns[0] for field, columns in match.columns.items()}
        self._types = {field: TABLE_SCHEMAS[match.kind].columns[field].type for field in self._columns}
        #: The table as its rows refer to it. `parse` fills in its units and unused columns.
        self.table = SourceTable(
            name=name,
            kind=match.kind,
            columns={field: self._label(column) for field, column in self._columns.items()},
            findings=findings,
            units={},
            unused=[],
            system=match.preset.name if match.preset else None,
            guessed=match.guessed,
        )
        for field, columns in match.columns.items():
            if len(columns) > 1:
                both = " and ".join(map(self._label, columns))
                remedy = f"rename one, or choose with --map {field}=HEADER"
                findings.add_fault(name, f"columns {both} both mean `{field}`; {remedy}")

    def parse(self, below_header: Iterable[NumberedRow], track: ProgressTracker) -> list[ParsedRow]:
        """Returns the rows that hold data, parsed. Faults, notes and questions go to the findings."""
        table = self.table
        rows = self._data_rows(below_header)
        self._drop_address_state(rows)
        sample = [row.cells for row in rows[:SAMPLE_SIZE]]
        unit_columns = find_unit_columns(self._header, self._columns_of_type("duration"), sample)
        self._check_unused_columns(rows, unit_columns.values())
        cell_parser = self._cell_parser(rows)
        if table.kind == "reports" and "at" in self._columns:
            for row in rows:
                self._combine_date_and_times(row.cells, cell_parser)
        for field in track(self._columns, f"Checking {table.name}", len(self._columns)):
            self._parse_column(field, rows, cell_parser, unit_columns.get(self._columns[field]))

        parsed = [ParsedRow(table, row.number, row.values, tuple(row.faulty_fields)) for row in rows]
        if table.kind in ("orders", "routings", "bom"):
            fill_down_parents(table, parsed)
        if table.kind in ("orders", "routings"):
            for field in table.units:
                self._check_unit(field, rows, parsed, has_unit_column=self._columns[field] in unit_columns)
                self._note_run_time(field)
            pieces = parse_header(self._header_of("per_piece")).pieces if "per_piece" in self._columns else None
            fold_times(parsed, pieces, self._conventions.time_unit)
            strip_midnights(parsed)
        return parsed

    def _label(self, column: int) -> str:
        return f"{_column_letter(column)} ({self._header[column]})"

    def _header_of(self, field: str) -> Cell:
        return self._header[self._columns[field]]

    def _columns_of_type(self, *types: FieldType) -> list[int]:
        return [column for field, column in self._columns.items() if self._types[field] in types]

    def _distinct_cells(self, rows: Sequence[_DataRow], *types: FieldType) -> list[Cell]:
        return list(dict.fromkeys(row.cells[column] for column in self._columns_of_type(*types) for row in rows))

    def _data_rows(self, rows: Iterable[NumberedRow]) -> list[_DataRow]:
        """Returns the rows without empty ones, rows of totals, and the header that a report repeats on each page."""
        name = self.table.name
        delimiter = self._sheet.delimiter
        width = len(self._header)
        used_columns = list(self._columns.values())
        used_headers = [self._header[column] for column in used_columns]
        kept = []
        totals = []
        for number, row in rows:
            cells = [*map(clean_cell, row), *[None] * (width - len(row))]
            used_cells = [cells[column] for column in used_columns]
            if delimiter and any(cells[width:]):
                remedy = f"put quotes around a value that has {show(delimiter)} in it"
                self._findings.add_fault(name, f"has more cells than the header; {remedy}", number)
            elif None in used_cells and self._is_total(cells):
                totals.append(str(number))
            elif used_cells != used_headers and any(cell is not None for cell in used_cells):
                kept.append(_DataRow(number, cells, {}, []))
        self._findings.note_list(f"{name} has rows of totals, which are left out", totals)
        hidden = set(self._sheet.hidden_rows)
        self._findings.note_list(
            f"{name} has hidden or filtered rows, which are read too; delete them to leave them out",
            [str(row.number) for row in kept if row.number in hidden],
        )
        return kept

    def _is_total(self, cells: Sequence[Cell]) -> bool:
        """Returns whether a row has a label such as "Total", and besides numbers at most an order or a product."""
        labels = [column for column, cell in enumerate(cells) if isinstance(cell, str) and TOTAL_LABEL.fullmatch(cell)]
        return bool(labels) and all(
            cells[column] is None or column in labels
            for field, column in self._columns.items()
            if self._types[field] in ("name", "instant") and field not in ("order", "product")
        )

    def _drop_address_state(self, rows: Sequence[_DataRow]) -> None:
        """Stops reading a column "State" as the status if it has no known state, as it is often part of an address."""
        if "status" not in self.table.guessed or normalize(self._header_of("status")) != "state":
            return
        column = self._columns["status"]
        known = {*STATES, *map(state_key, self._answers.states)} - {"-"}
        if not any(state_key(str(row.cells[column])) in known for row in rows):
            for by_field in (self._columns, self._types, self.table.columns, self._match.columns):
                del by_field["status"]

    def _check_unused_columns(self, rows: Sequence[_DataRow], unit_columns: Collection[int]) -> None:
        """Notes the columns that are not used, and asks about those that look as if they matter."""
        table = self.table
        used = set(unit_columns).union(*self._match.columns.values())
        left_out_on_purpose = {*map(normalize, self._answers.ignored), *unused_headers(self._match.preset)}
        machines = set(map(normalize, self._conventions.machines))
        for column, header in enumerate(self._header):
            if not header or column in used:
                continue
            table.unused.append(show(header))
            if normalize(header) not in left_out_on_purpose:
                cells = [row.cells[column] for row in rows]
                if question := check_unused_column(table, self._label(column), str(header), cells, machines):
                    self._findings.add_question(question)
        if table.unused:
            unused = ", ".join(table.unused)
            self._findings.notes.append(f"{table.name} is read as {table.kind}, without its columns {unused}")

    def _cell_parser(self, rows: Sequence[_DataRow]) -> CellParser:
        """Returns a parser for numbers and dates as the options say they are written, or else as the cells show."""
        instants = self._distinct_cells(rows, "instant")
        if swapped := find_swapped_date(instants):
            self._findings.notes.append(
                f"Warning: {self.table.name} has dates as text beside real dates whose days are all 12 or less. "
                "A spreadsheet program may have swapped their day and month, "
                f"so that {swapped:%Y-%m-%d} should be {swapped:%Y-%d-%m}. "
                "If so, import the original CSV file"
            )
        given = self._conventions
        return CellParser(
            decimal_mark=given.decimal_mark or self._detect_decimal_mark(rows),
            given_date_order=given.date_order,
            detected_date_order=detect_date_order(instants),
            strict=given.decimal_mark is not None,
            states={state_key(word): state for word, state in self._answers.states.items()},
        )

    def _detect_decimal_mark(self, rows: Sequence[_DataRow]) -> DecimalMark | None:
        """Returns the decimal mark that the table's numbers show, or None if they show none or both."""
        numbers = self._distinct_cells(rows, "count", "number", "rate", "level", "duration")
        if marks := detect_decimal_marks(numbers):
            return marks.pop() if len(marks) == 1 else None
        # Where commas part the cells, a point is a decimal one, but for a count that could only mean thousands by it.
        has_comma = any("," in str(cell) for cell in numbers)
        has_count_with_point = any("." in str(cell) for cell in self._distinct_cells(rows, "count"))
        return "point" if self._sheet.delimiter == "," and not has_comma and not has_count_with_point else None

    def _combine_date_and_times(self, cells: list[Cell], parser: CellParser) -> None:
        """Moves a report's date from its `at` cell into its `start` and `end` cells, where those are times of day.

        An end that is before the start is on the next day.
        """
        date_column = self._columns["at"]

        def moment_of(field: str) -> datetime | None:
            if field not in self._columns:
                return None
            clock = cells[self._columns[field]]
            return combine_date_and_time(cells[date_column], clock, parser.given_date_order, parser.detected_date_order)

        start = moment_of("start")
        end = moment_of("end")
        if start and end and end.replace(tzinfo=None) < start.replace(tzinfo=None):
            end += timedelta(days=1)
        for field, moment in (("start", start), ("end", end)):
            if moment:
                cells[self._columns[field]] = moment
                cells[date_column] = None

    def _unit(self, field: str) -> str | None:
        """Returns a column's unit: the one that the user gave, or its header's, or that of the system it comes from."""
        header = self._header_of(field)
        header_unit = parse_header(header).unit
        if self._types[field] != "duration":
            return header_unit
        preset = self._match.preset
        return self._answers.unit_of(header, field) or header_unit or (preset.unit if preset else None)

    def _resolve_duration_unit(self, field: str, unit_column: int | None) -> str | None:
        """Records the unit of a column of durations in the table, and returns the unit to write after its numbers."""
        unit = self._unit(field)
        shop_unit = self._conventions.time_unit
        if unit_column is None:
            self.table.units[field] = unit or unit_name(shop_unit)
        else:
            self.table.units[field] = f"the units of column {self._label(unit_column)}"
        # Confirming the shop's own unit must not change the events, whose ids are made from their text.
        # Minutes and seconds are kept all the same, since they decide what 1:30 means.
        is_confirmation = unit and not parse_header(self._header_of(field)).unit and parse_unit(unit) == shop_unit
        return None if is_confirmation and shop_unit > _MINUTE else unit

    def _parse_column(self, field: str, rows: Sequence[_DataRow], parser: CellParser, unit_column: int | None) -> None:
        """Puts a field's value into each row, or adds the field to the row's faulty ones and reports why."""
        table = self.table
        column = self._columns[field]
        field_type = self._types[field]
        unit = self._resolve_duration_unit(field, unit_column) if field_type == "duration" else self._unit(field)
        # Under "Done", 1 is yes. Under an order's "Status", it is a code of the plant's own.
        has_codes = field_type == "status" and table.kind != "reports" and "status" in normalize(self._header[column])

        def parse_cell(cell: Cell, row_unit: Cell) -> Any:
            if row_unit and not unit_in(row_unit):
                raise ValueError(f"its unit, {show(row_unit)}, is not a time unit; use s, min, h or d")
            if has_codes and cell_text(cell).isdecimal() and cell_text(cell) not in parser.states:
                raise UnknownState(cell_text(cell))
            return parser.parse(cell, field_type, unit_in(row_unit) or unit)

        # The type is part of the key, because 1, 1.0 and True are equal.
        cache: dict[tuple[type, Cell, Cell], Any] = {}
        rows_by_unknown_state = defaultdict(list)
        for row in rows:
            cell = row.cells[column]
            if cell is None:
                continue
            row_unit = None if unit_column is None else row.cells[unit_column]
            key = type(cell), cell, row_unit
            try:
                if key not in cache:
                    cache[key] = parse_cell(cell, row_unit)
                row.values[field] = cache[key]
            except UnknownState as error:
                rows_by_unknown_state[str(error)].append(row.number)
                row.faulty_fields.append(field)
            except ValueError as error:
                self._findings.add_fault(table.name, str(error), row.number, table.columns[field])
                row.faulty_fields.append(field)
        for word, numbers in rows_by_unknown_state.items():
            self._ask_about_state(field, word, numbers)

    def _ask_about_state(self, field: str, word: str, row_numbers: Sequence[int]) -> None:
        answers = [ImportAnswer("state", word, state) for state in STATE_NAMES if state != "unfinished"]
        answers.append(ImportAnswer("ignore", str(self._header_of(field))))
        text = f"{show(word)} is not a status that is known"
        question = ImportQuestion(self.table.name, self.table.columns[field], text, tuple(answers))
        self._findings.add_question(question, row_numbers)

    def _check_unit(
        self, field: str, rows: Sequence[_DataRow], parsed: Sequence[ParsedRow], has_unit_column: bool
    ) -> None:
        """Refuses a column of durations that holds speeds, and asks about one that is hours only by default."""
        table = self.table
        column = self._columns[field]
        header = str(self._header[column])
        if is_speed(header):
            fault = "gives pieces per time; add a column with the time for each piece, and --ignore this one"
            self._findings.add_fault(table.name, fault, column=table.columns[field])
        elif not has_unit_column and not self._unit(field) and self._conventions.time_unit == HOUR:
            cells = (row.cells[column] for row in rows)
            if question := check_missing_unit(table, field, header, cells, parsed):
                self._findings.add_question(question)

    def _note_run_time(self, field: str) -> None:
        """Notes that a header such as "Run Time" is read as the time for each piece, unless something settles that."""
        table = self.table
        header = str(self._header_of(field))
        parts = parse_header(header)
        is_mapped = normalize(header) in map(normalize, self._answers.mapping.values())
        is_settled = parts.pieces or is_mapped or table.system or "base_quantity" in self._columns
        if normalize(parts.name) in RUN_TIME_HEADERS and not is_settled:
            self._findings.notes.append(
                f"{table.name}, column {table.columns[field]} is read as the time for each piece. "
                f"If it is for the whole lot, give {ImportAnswer('map', 'duration', header)}"
            )


def _column_letter(column: int) -> str:
    """Returns a spreadsheet's name for the column with this index: A to Z, then AA."""
    prefix, letter = divmod(column, 26)
    return (_column_letter(prefix - 1) if prefix else "") + chr(ord("A") + letter)
