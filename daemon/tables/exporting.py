"""Turns a plan into tables, and those into CSV or a workbook in which users' text stays text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, time, timedelta
from types import SimpleNamespace
from typing import Any, NamedTuple, cast
from zoneinfo import ZoneInfo

from daemon.contract.assembly import AssemblyPlan
from daemon.contract.flow import FlowPlan
from daemon.contract.lines import LinesPlan
from daemon.contract.messages import Plan
from daemon.tables.cells import FORMULA_STARTS

ExportValue = str | float | datetime | None

#: Finds what XML cannot hold, and an underscore that a spreadsheet would take for the start of an escape.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_DEADLINE_FIELDS = {"due", "promised", "first_promised"}
_INSTANT_FIELDS = {"release", "setup_start", "start", "end", "p50", "p90", "oldest", *_DEADLINE_FIELDS}
_PROMISE_FIELDS = (
    "order",
    "due",
    "promised",
    "first_promised",
    "on_time_probability",
    "promise_probability",
    "p50",
    "p90",
    "reason",
)

#: A workbook's column is made wide enough for this many of its first rows.
_WIDTH_SAMPLE = 200
#: These are in characters.
_WIDTH_MARGIN = 3
_MAX_WIDTH = 80


class ExportTable(NamedTuple):
    """A table that is ready to be written as a CSV file or a sheet."""

    header: Sequence[str]
    rows: list[list[ExportValue]]


def plan_tables(plan: Plan) -> dict[str, ExportTable]:
    """Returns all the tables of a plan, by name. Times are the shop's local ones, as a spreadsheet knows no zones."""
    zone = ZoneInfo(plan.timezone)
    if isinstance(plan, AssemblyPlan):
        return _assembly_tables(plan, zone)
    if isinstance(plan, LinesPlan):
        return _lines_tables(plan, zone)
    assert isinstance(plan, FlowPlan)
    return _flow_tables(plan, zone)


def _assembly_tables(plan: AssemblyPlan, zone: ZoneInfo) -> dict[str, ExportTable]:
    details = "state", "quantity", "release", "setup_start", "start", "end"
    open_work = [row for row in plan.operations if row.machine and row.state != "done"]
    open_work.sort(key=lambda row: str(row.machine))
    return {
        "plan": _table(plan.operations, ("order", "operation", "machine", *details), zone),
        "dispatch": _with_positions(_table(open_work, ("machine", "order", "operation", *details), zone)),
        "promises": _promises_table(plan, zone),
    }


def _lines_tables(plan: LinesPlan, zone: ZoneInfo) -> dict[str, ExportTable]:
    slots = [SimpleNamespace(line=row.line, **dict(slot)) for row in plan.lines for slot in row.slots]
    open_slots = [slot for slot in slots if slot.end > plan.as_of]
    shares = [
        SimpleNamespace(line=row.line, family=family, share=share)
        for row in plan.lines
        for family, share in row.shares.items()
    ]
    slot_fields = "line", "start", "end", "families"
    swap_fields = "chassis_on", "chassis_off", "components_on", "components_off"
    return {
        "plan": _table(slots, slot_fields, zone),
        "dispatch": _with_positions(_table(open_slots, slot_fields + swap_fields, zone)),
        "promises": _promises_table(plan, zone),
        "shares": _table(shares, ("line", "family", "share"), zone),
        "backlog": _table(plan.backlog, ("family", "jobs", "oldest", "left"), zone),
    }


def _flow_tables(plan: FlowPlan, zone: ZoneInfo) -> dict[str, ExportTable]:
    by_group = sorted(plan.production, key=lambda row: row.group)
    return {
        "plan": _table(plan.production, ("cycle", "product", "group", "quantity"), zone),
        "dispatch": _with_positions(_table(by_group, ("group", "cycle", "product", "quantity"), zone)),
        "promises": _promises_table(plan, zone),
        "deliveries": _table(plan.deliveries, ("order", "cycle"), zone),
        "overtime": _table(plan.overtime, ("cycle", "group", "machines"), zone),
    }


def _promises_table(plan: Plan, zone: ZoneInfo) -> ExportTable:
    return _table(sorted(plan.promises, key=lambda promise: promise.promised or 0), _PROMISE_FIELDS, zone)


def _table(items: Iterable[object], fields: Sequence[str], zone: ZoneInfo) -> ExportTable:
    """Returns a table with a row for each item, and a column for each of these attributes."""
    return ExportTable(fields, [[_export_value(item, field, zone) for field in fields] for item in items])


def _export_value(item: object, field: str, zone: ZoneInfo) -> ExportValue:
    value = getattr(item, field)
    if isinstance(value, list):
        return "; ".join(value)
    if not value or field not in _INSTANT_FIELDS:
        return cast(ExportValue, value)
    moment = datetime.fromtimestamp(value, zone).replace(tzinfo=None)
    if field in _DEADLINE_FIELDS and moment.time() == time():
        # A deadline at midnight ends the day before, and must not be read as a day later.
        return moment - timedelta(seconds=1)
    return moment


def _with_positions(table: ExportTable) -> ExportTable:
    """Returns the table with a second column, which numbers the rows that have the same first cell."""
    positions: Counter[ExportValue] = Counter()
    rows: list[list[ExportValue]] = []
    for resource, *rest in table.rows:
        positions[resource] += 1
        rows.append([resource, positions[resource], *rest])
    return ExportTable((table.header[0], "position", *table.header[1:]), rows)


def as_csv(table: ExportTable, delimiter: str = ",") -> str:
    """Returns a table as CSV text. With semicolons for delimiters, numbers get decimal commas.

    CSV has no types, so an apostrophe keeps text from running as a formula.
    """
    decimal_mark = "," if delimiter == ";" else "."

    def as_text(value: ExportValue) -> str:
        if isinstance(value, str):
            return "'" + value if value.lstrip("'").startswith(FORMULA_STARTS) else value
        return "" if value is None else str(value).replace(".", decimal_mark)

    output = io.StringIO()
    csv.writer(output, delimiter=delimiter).writerows(map(as_text, row) for row in (table.header, *table.rows))
    return output.getvalue()


def as_workbook(tables: Mapping[str, ExportTable]) -> bytes:
    """Returns an XLSX file with a sheet for each table, whose header is bold, frozen, and has filters."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def make_cell(sheet: Any, value: ExportValue, font: Any = None) -> Any:
        cell = WriteOnlyCell(sheet, _xml_safe(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            cell.data_type = "s"  # never a formula, whatever it starts with
            cell.quotePrefix = value.startswith(FORMULA_STARTS)
        elif isinstance(value, datetime):
            cell.number_format = "yyyy-mm-dd hh:mm"
        if font:
            cell.font = font
        return cell

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for number, width in enumerate(_column_widths(table), 1):
            sheet.column_dimensions[get_column_letter(number)].width = width
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(table.header))}{len(table.rows) + 1}"
        sheet.append([make_cell(sheet, title, Font(bold=True)) for title in table.header])
        for row in table.rows:
            sheet.append([make_cell(sheet, value) for value in row])
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


def _column_widths(table: ExportTable) -> list[int]:
    columns = zip(table.header, *table.rows[:_WIDTH_SAMPLE], strict=True)
    longest_texts = (max(len(str(value or "")) for value in column) for column in columns)
    return [min(_MAX_WIDTH, length + _WIDTH_MARGIN) for length in longest_texts]


def _xml_safe(text: str) -> str:
    """Returns text with each character that XML cannot hold in a workbook's own escape, such as _xFFFE_."""
    return _NOT_IN_XML.sub(lambda character: f"_x{ord(character[0]):04X}_", text)
