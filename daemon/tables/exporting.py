"""A plan as tables, and those as CSV or a workbook in which users' text stays text."""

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

Value = str | float | datetime | None
#: What XML cannot hold, and an underscore that a spreadsheet would take for the start of an escape.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_DEADLINES = {"due", "promised", "first_promised"}
_INSTANTS = {"release", "setup_start", "start", "end", "p50", "p90", "oldest", *_DEADLINES}
_PROMISE = "order", "due", "promised", "first_promised", "on_time_probability", "promise_probability", "p50", "p90"


class Listing(NamedTuple):
    header: Sequence[str]
    rows: list[list[Value]]


def listings(plan: Plan) -> dict[str, Listing]:
    """Times are the shop's local ones, as a spreadsheet knows no zones."""
    zone = ZoneInfo(plan.timezone)

    def listing(items: Iterable[object], *header: str) -> Listing:
        def value(item: object, key: str) -> Value:
            found: Any = getattr(item, key)
            if not (found and key in _INSTANTS):
                return "; ".join(found) if isinstance(found, list) else cast(Value, found)
            moment = datetime.fromtimestamp(found, zone).replace(tzinfo=None)
            # A deadline at midnight ends the day before, and must not be read as a day later.
            return moment - timedelta(seconds=key in _DEADLINES and moment.time() == time())

        return Listing(header, [[value(item, key) for key in header] for item in items])

    promises = listing(sorted(plan.promises, key=lambda promise: promise.promised or 0), *_PROMISE, "reason")
    if isinstance(plan, AssemblyPlan):
        fields = "state", "quantity", "release", "setup_start", "start", "end"
        ahead = sorted(
            (row for row in plan.operations if row.machine and row.state != "done"), key=lambda r: str(r.machine)
        )
        work = listing(plan.operations, "order", "operation", "machine", *fields)
        dispatch = _numbered(listing(ahead, "machine", "order", "operation", *fields))
        return {"plan": work, "dispatch": dispatch, "promises": promises}
    if isinstance(plan, LinesPlan):
        slots = [SimpleNamespace(line=row.line, **dict(slot)) for row in plan.lines for slot in row.slots]
        shares = (
            SimpleNamespace(line=r.line, family=f, share=share) for r in plan.lines for f, share in r.shares.items()
        )
        swaps = "line", "start", "end", "families", "chassis_on", "chassis_off", "components_on", "components_off"
        return {
            "plan": listing(slots, *swaps[:4]),
            "dispatch": _numbered(listing((slot for slot in slots if slot.end > plan.as_of), *swaps)),
            "promises": promises,
            "shares": listing(shares, "line", "family", "share"),
            "backlog": listing(plan.backlog, "family", "jobs", "oldest", "left"),
        }
    assert isinstance(plan, FlowPlan)
    by_group = sorted(plan.production, key=lambda row: row.group)
    return {
        "plan": listing(plan.production, "cycle", "product", "group", "quantity"),
        "dispatch": _numbered(listing(by_group, "group", "cycle", "product", "quantity")),
        "promises": promises,
        "deliveries": listing(plan.deliveries, "order", "cycle"),
        "overtime": listing(plan.overtime, "cycle", "group", "machines"),
    }


def _numbered(listing: Listing) -> Listing:
    """With each row's place among those of its first column."""
    count: Counter[Value] = Counter()
    for row in listing.rows:
        count[row[0]] += 1
        row.insert(1, count[row[0]])
    return Listing((listing.header[0], "position", *listing.header[1:]), listing.rows)


def as_csv(listing: Listing, delimiter: str = ",") -> str:
    """With semicolons go decimal commas. CSV has no types, so an apostrophe keeps text from running as a formula."""

    def text(value: Value) -> str:
        if isinstance(value, str):
            return "'" + value if value.lstrip("'").startswith(FORMULA_STARTS) else value
        return "" if value is None else str(value).replace(".", "," if delimiter == ";" else ".")

    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(map(text, row) for row in (listing.header, *listing.rows))
    return out.getvalue()


def as_workbook(tables: Mapping[str, Listing]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Value, font: Any = None) -> Any:
        made = WriteOnlyCell(sheet, _xml_safe(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type, made.quotePrefix = "s", value.startswith(FORMULA_STARTS)
        elif isinstance(value, datetime):
            made.number_format = "yyyy-mm-dd hh:mm"
        if font:
            made.font = font
        return made

    book, out = Workbook(write_only=True), io.BytesIO()
    for name, (header, rows) in tables.items():
        sheet = book.create_sheet(name)
        for n, column in enumerate(zip(header, *rows[:200], strict=True), 1):
            sheet.column_dimensions[get_column_letter(n)].width = min(80, 3 + max(len(str(v or "")) for v in column))
        sheet.freeze_panes, sheet.auto_filter.ref = "A2", f"A1:{get_column_letter(len(header))}{len(rows) + 1}"
        sheet.append([cell(sheet, title, Font(bold=True)) for title in header])
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(out)
    return out.getvalue()


def _xml_safe(text: str) -> str:
    """Returns text with each character that XML cannot hold in a workbook's own escape, such as _xFFFE_."""
    return _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
