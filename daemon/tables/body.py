"""Reads the rows below a header into records."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from daemon.contract.faults import show
from daemon.contract.values import parse_unit, unit_name
from daemon.tables import doubts, shapes
from daemon.tables.answers import Answer, Answers, Question
from daemon.tables.cells import Decimal, Spelling, UnknownState, decimal_shown_by, parse_text, tidy
from daemon.tables.columns import LAYOUTS, Match
from daemon.tables.dates import DateOrder, on_day, order_shown_by
from daemon.tables.files import Cell, Sheet
from daemon.tables.findings import Findings, Tracker
from daemon.tables.presets import listed
from daemon.tables.records import Record, Table
from daemon.tables.units import heading, is_speed, unit_columns, unit_in
from daemon.tables.vocabulary import RUN_TIMES, STATE_NAMES, STATES, TOTAL, plain, state_key

Rows = list[tuple[int, list[Cell]]]


class Conventions(NamedTuple):
    """What the options and the shop's config say about the values in all tables."""

    decimal: Decimal | None = None
    dates: DateOrder | None = None
    #: In seconds, the unit that the shop takes a bare number to have.
    time_unit: float = 3600
    #: The shop's machines and groups.
    machines: Collection[str] = ()


class Body:
    """One table whose header is known."""

    def __init__(
        self,
        name: str,
        sheet: Sheet,
        match: Match,
        header: list[Cell],
        answers: Answers,
        conventions: Conventions,
        findings: Findings,
    ) -> None:
        self._sheet, self._match, self._header = sheet, match, header
        self._answers, self._conventions, self._findings = answers, conventions, findings
        #: By field, the number of its column.
        self._used = {key: columns[0] for key, columns in match.columns.items()}
        self._types = {key: LAYOUTS[match.kind].columns[key].type for key in self._used}
        labels = {key: self._label(n) for key, n in self._used.items()}
        system = match.preset.name if match.preset else None
        self.table = Table(name, match.kind, labels, findings, {}, [], system, match.guessed)
        for key, columns in match.columns.items():
            if len(columns) > 1:
                both = " and ".join(map(self._label, columns))
                findings.fault(name, f"columns {both} both mean `{key}`; rename one, or choose with --map {key}=HEADER")

    def records(self, below: Iterable[tuple[int, Sequence[Cell]]], track: Tracker) -> list[Record]:
        """Returns a record for each row that holds data."""
        rows, table = self._data_rows(below), self.table
        self._drop_false_state(rows)
        durations = [n for key, n in self._used.items() if self._types[key] == "duration"]
        units_at = unit_columns(self._header, durations, [cells for _, cells in rows[:1000]])
        self._note_unused(rows, units_at.values())
        spelling = self._spelling(rows)
        if table.kind == "reports":
            for _, cells in rows:
                self._join_days(cells, spelling)
        values: list[dict[str, Any]] = [{} for _ in rows]
        spoilt: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for key in track(self._used, f"Checking {table.name}", len(self._used)):
            for place in self._read_column(key, rows, values, spelling, units_at.get(self._used[key])):
                spoilt[place] += (key,)
        records = [
            Record(table, number, values[place], spoilt.get(place, ())) for place, (number, _) in enumerate(rows)
        ]
        if table.kind in ("orders", "routings", "bom"):
            shapes.continue_rows(table, records)
        if table.kind in ("orders", "routings"):
            self._question_units(rows, records, units_at)
            pieces = heading(self._header[self._used["per_piece"]]).pieces if "per_piece" in self._used else None
            shapes.settle_times(records, pieces, self._conventions.time_unit)
            shapes.drop_midnights(records)
        return records

    def _label(self, n: int) -> str:
        return f"{_letter(n)} ({self._header[n]})"

    def _data_rows(self, rows: Iterable[tuple[int, Sequence[Cell]]]) -> Rows:
        """Leaves out empty rows, rows of totals, and the header that a report repeats on each page."""
        kept, totals, width, used = Rows(), list[str](), len(self._header), list(self._used.values())
        again, sheet = [self._header[n] for n in used], self._sheet
        for number, row in rows:
            cells = [*map(tidy, row), *[None] * (width - len(row))]
            own = [cells[n] for n in used]
            if sheet.delimiter and any(cells[width:]):
                mend = f"put quotes around a value that has {show(sheet.delimiter)} in it"
                self._findings.fault(self.table.name, f"has more cells than the header; {mend}", number)
            elif None in own and self._is_total(cells):
                totals.append(str(number))
            elif own != again and any(cell is not None for cell in own):
                kept.append((number, cells))
        self._findings.note_each(f"{self.table.name} has rows of totals, which are left out", totals)
        hidden = set(sheet.hidden)
        text = f"{self.table.name} has hidden or filtered rows, which are read too; delete them to leave them out"
        self._findings.note_each(text, [str(number) for number, _ in kept if number in hidden])
        return kept

    def _is_total(self, cells: Sequence[Cell]) -> bool:
        """A row of totals has such a label, and besides numbers at most the order or product that it sums up."""
        labels = [n for n, cell in enumerate(cells) if isinstance(cell, str) and TOTAL.fullmatch(cell)]
        words = [
            key for key, kind in self._types.items() if kind in ("name", "instant") and key not in ("order", "product")
        ]
        return bool(labels) and all(cells[self._used[key]] is None or self._used[key] in labels for key in words)

    def _drop_false_state(self, rows: Rows) -> None:
        """A column "State" beside orders is often part of an address."""
        if "status" in self.table.guessed and plain(self._header[n := self._used["status"]]) == "state":
            known = {*STATES, *map(state_key, self._answers.states)} - {"-"}
            if not any(state_key(str(cells[n])) in known for _, cells in rows):
                for fields in (self._used, self._types, self.table.columns, self._match.columns):
                    del fields["status"]

    def _note_unused(self, rows: Rows, of_units: Collection[int]) -> None:
        table, preset = self.table, self._match.preset
        settled = {*map(plain, self._answers.ignored), *(listed(preset.unused) if preset else ())}
        machines = set(map(plain, self._conventions.machines))
        claimed = {n for columns in self._match.columns.values() for n in columns}
        for n, header in enumerate(self._header):
            if header and n not in claimed and n not in of_units:
                table.unused.append(show(header))
                if plain(header) not in settled:
                    cells = [cells[n] for _, cells in rows]
                    self._findings.ask(doubts.about_unused(table, self._label(n), str(header), cells, machines))
        if table.unused:
            self._findings.notes.append(
                f"{table.name} is read as {table.kind}, without its columns {', '.join(table.unused)}"
            )

    def _spelling(self, rows: Rows) -> Spelling:
        def cells_of(*wanted: str) -> list[Cell]:
            columns = [n for key, n in self._used.items() if self._types[key] in wanted]
            return list(dict.fromkeys(cells[n] for n in columns for _, cells in rows))

        given, numbers, instants = (
            self._conventions,
            cells_of("count", "number", "rate", "level", "duration"),
            cells_of("instant"),
        )
        shown = decimal_shown_by(numbers)
        # Where commas part the cells, a point is a decimal one, but for a count that could only mean thousands by it.
        doubtful = "," in "".join(map(str, numbers)) or "." in "".join(map(str, cells_of("count")))
        if not shown and self._sheet.delimiter == "," and not doubtful:
            shown = {"point"}
        if day := shapes.half_swapped(instants):
            self._findings.notes.append(
                f"Warning: {self.table.name} has dates as text beside real dates whose days are all 12 or less. "
                "A spreadsheet program may have swapped their day and month, "
                f"so that {day:%Y-%m-%d} should be {day:%Y-%d-%m}. "
                "If so, import the original CSV file"
            )
        decimal = given.decimal or (shown.pop() if len(shown) == 1 else None)
        states = {state_key(word): state for word, state in self._answers.states.items()}
        return Spelling(decimal, given.dates, order_shown_by(instants), given.decimal is not None, states)

    def _join_days(self, cells: list[Cell], spelling: Spelling) -> None:
        """Where a report has a date and two times of day, an end that is before the start is on the next day."""
        if (at := self._used.get("at")) is None:
            return
        start, end = (
            on_day(cells[at], cells[self._used[key]], spelling.dates_given, spelling.dates_shown)
            if key in self._used
            else None
            for key in ("start", "end")
        )
        end = end + timedelta(1) if start and end and end.replace(tzinfo=None) < start.replace(tzinfo=None) else end
        for key, moment in (("start", start), ("end", end)):
            if moment:
                cells[self._used[key]], cells[at] = moment, None

    def _unit(self, key: str) -> str | None:
        """Returns a column's unit: the one that the user gave, or its header's, or that of the system it comes from."""
        header, preset = self._header[self._used[key]], self._match.preset
        if self._types[key] != "duration":
            return heading(header).unit
        return self._answers.unit_of(header, key) or heading(header).unit or (preset.unit if preset else None)

    def _read_column(
        self, key: str, rows: Rows, values: Sequence[dict[str, Any]], spelling: Spelling, units_at: int | None
    ) -> list[int]:
        """Puts a column's values into `values`, and returns the places of the rows whose cells are faulty."""
        table, n, kind, unit = self.table, self._used[key], self._types[key], self._unit(key)
        if kind == "duration":
            usual = unit or unit_name(self._conventions.time_unit)
            table.units[key] = usual if units_at is None else f"the units of column {self._label(units_at)}"
            # Confirming the shop's own unit must not change the events, whose ids are made from their text.
            if unit and not heading(self._header[n]).unit and parse_unit(unit) == self._conventions.time_unit > 60:
                unit = None
        # Under "Done", 1 is yes. Under an order's "Status", it is a code of the plant's own.
        has_codes = kind == "status" and table.kind != "reports" and "status" in plain(self._header[n])
        known: dict[tuple[type, Cell, Cell], Any] = {}
        spoilt, unknown_states = [], defaultdict(list)
        for place, (number, cells) in enumerate(rows):
            if (cell := cells[n]) is None:
                continue
            own_unit = None if units_at is None else cells[units_at]
            try:
                if (written := (type(cell), cell, own_unit)) not in known:
                    if own_unit and not unit_in(own_unit):
                        raise ValueError(f"its unit, {show(own_unit)}, is not a time unit; use s, min, h or d")
                    if has_codes and (code := parse_text(cell)).isdecimal() and code not in spelling.states:
                        raise UnknownState(code)
                    known[written] = spelling.read(cell, kind, unit_in(own_unit) or unit)
                values[place][key] = known[written]
            except UnknownState as error:
                unknown_states[str(error)].append(number)
                spoilt.append(place)
            except ValueError as error:
                self._findings.fault(table.name, str(error), number, table.columns[key])
                spoilt.append(place)
        for word, numbers in unknown_states.items():
            answers = [Answer("state", word, state) for state in STATE_NAMES if state != "unfinished"]
            answers.append(Answer("ignore", str(self._header[n])))
            text = f"{show(word)} is not a status that is known"
            self._findings.ask(Question(table.name, table.columns[key], text, tuple(answers)), numbers)
        return spoilt

    def _question_units(self, rows: Rows, records: Sequence[Record], units_at: Collection[int]) -> None:
        table = self.table
        for key in table.units:
            header = str(self._header[n := self._used[key]])
            if is_speed(header):
                fault = "gives pieces per time; add a column with the time for each piece, and --ignore this one"
                self._findings.fault(table.name, fault, column=table.columns[key])
            elif n not in units_at and not self._unit(key) and self._conventions.time_unit == 3600:
                self._findings.ask(doubts.about_unit(table, key, header, [cells[n] for _, cells in rows], records))
            parts, mapped = heading(header), plain(header) in map(plain, self._answers.mapping.values())
            if plain(parts.name) in RUN_TIMES and not (
                parts.pieces or mapped or table.system or "base_quantity" in self._used
            ):
                self._findings.notes.append(
                    f"{table.name}, column {table.columns[key]} is read as the time for each piece. "
                    f"If it is for the whole lot, give {Answer('map', 'duration', header)}"
                )


def _letter(column: int) -> str:
    return (_letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
