"""Turns rows of shop-floor reports into events.

In an assembly shop, a row is a period of work on an operation, or says how far the operation has come. In a flow shop,
a row is a quantity that was made or counted.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show, suggest
from daemon.contract.flow import FlowSettings
from daemon.contract.values import parse_instant
from daemon.tables.dates import DATE_LENGTH
from daemon.tables.findings import Findings
from daemon.tables.orders import check_product_and_group
from daemon.tables.rows import DraftEvent, Json, ParsedRow

#: A report must have at least one of these.
_PROGRESS_FIELDS = "start", "end", "status", "quantity", "quantity_done", "remaining", "until", "scrap"
#: This stands for the time of a report that has none, which sorts before all others.
_NO_TIME = 0.0


class WorkReport(NamedTuple):
    """A row of reports, with its times in seconds since the epoch. They are equal if the row gives only one."""

    started: float
    ended: float
    row: ParsedRow

    @property
    def sort_key(self) -> tuple[float, float]:
        """Returns the key that sorts reports by their ends, and then by their starts."""
        return self.ended, self.started


#: The reports of each operation, in the order in which they ended, by the ids of the order and the operation.
ReportLog = Mapping[tuple[str, str], Sequence[WorkReport]]


def build_report_log(
    rows: Sequence[ParsedRow], settings: AssemblySettings | None, zone: tzinfo, findings: Findings
) -> ReportLog:
    """Returns the valid reports of work, by operation. A row with a time that repeats an earlier one counts once."""
    log = defaultdict(list)
    seen = set()
    repeats = 0
    not_begun = []
    for row in rows:
        if not row.require("order", "operation") or row.faulty_fields:
            continue
        values = row.values
        if _reports_no_work(row):
            not_begun.append(f"{values['operation']} of {values['order']}")
            continue
        if "start" in values and values.get("end") == values["start"][:DATE_LENGTH]:
            values["end"] = values["start"]  # a day alone would mean its beginning
        times = [parse_instant(time, zone) for time in row.pick("start", "at", "end").values()] or [_NO_TIME]
        report = WorkReport(started=times[0], ended=times[-1], row=row)
        if not _check_report(report, settings):
            continue
        if times != [_NO_TIME]:
            content = tuple(values.items())
            if content in seen:
                repeats += 1
                continue
            seen.add(content)
        log[values["order"], values["operation"]].append(report)
    if repeats:
        findings.notes.append(f"Reports that repeat an earlier row count once: {repeats:,}")
    findings.note_list("Operations that have not begun, or are cancelled, give no report", not_begun)
    return {key: sorted(reports, key=lambda report: report.sort_key) for key, reports in log.items()}


def _reports_no_work(row: ParsedRow) -> bool:
    """Returns whether a row is about an operation on which no work has been done.

    The times of an operation that is waiting are planned ones. Those beside a mere "not done" are real.
    """
    if any(row.pick("quantity", "quantity_done", "scrap").values()):
        return False
    state = row.values.get("status")
    if state == "unfinished":
        return not row.pick("start", "end", "remaining", "until")
    return state in ("waiting", "cancelled")


def _check_report(report: WorkReport, settings: AssemblySettings | None) -> bool:
    """Returns whether a report is valid, and reports its fault if it is not."""
    row = report.row
    machine = row.values.get("machine")
    if not row.pick(*_PROGRESS_FIELDS):
        row.add_fault(None, "reports nothing; give it a start, an end, a status or a quantity")
    elif "start" in row.values and "end" in row.values and report.ended < report.started:
        row.add_fault("end", f"is before the start, {row.values['start']}; correct one of them")
    elif settings and machine and machine not in settings.machines:
        remedy = suggest(machine, settings.members.get(machine) or settings.machines)
        row.add_fault("machine", f"no machine {show(machine)}; add it to the config, or {remedy}")
    else:
        return True
    return False


def assembly_reports(log: ReportLog, orders: Mapping[str, Json], is_history: bool) -> Iterator[DraftEvent]:
    """Yields the events that the reports stand for, and reports operations that their orders do not have.

    `orders` has the `order.created` events of this import, by order. With `is_history`, which is `--history`, the last
    row of each operation completes it unless it has a status.
    """
    operations_by_order = {
        name: {operation["id"] for operation in event["operations"]}
        for name, event in orders.items()
        if "operations" in event
    }
    for (order, operation), reports in log.items():
        known = operations_by_order.get(order)
        if known is not None and operation not in known:
            fault = f"order {order} has no {show(operation)}; {suggest(operation, known)}"
            for report in reports:
                report.row.add_fault("operation", fault)
        yield from _operation_events(reports, orders, is_history)


def _operation_events(
    reports: Sequence[WorkReport], orders: Mapping[str, Json], is_history: bool
) -> Iterator[DraftEvent]:
    """Yields the events of one operation. Pieces and scrap are added up, so that each event has the totals so far."""
    earliest = min(reports, key=lambda report: report.started)
    totals: dict[str, int] = {}
    for report in reports:
        row = report.row
        values = row.values
        state = values.get("status")
        is_last = report is reports[-1]
        subject = row.pick("order", "operation", "machine")
        when = next(({"at": values[field]} for field in ("end", "at", "start") if field in values), {})
        totals = _running_totals(totals, row)
        progress = totals | row.pick("remaining", "until")

        if report is earliest and "start" in values:
            yield DraftEvent({"type": "operation.started", "at": values["start"], **subject}, row)

        completes = state == "done" if state else is_last and (is_history or _end_completes(row, totals))
        has_progress = any(progress.values()) or "remaining" in values
        if completes:
            stated = ("scrap",) if is_history else ("scrap", "quantity_done")
            counts = {field: totals[field] for field in stated if totals.get(field)}
            yield DraftEvent({"type": "operation.completed", **when, **subject, **counts}, row)
        # Floors report more pieces than were ordered and work on. In a history, that must not complete the operation.
        elif has_progress and not (is_history and _covers_quantity(totals, orders[values["order"]])):
            yield DraftEvent({"type": "operation.progress", **when, **subject, **progress}, row)
        elif "start" not in values:
            yield DraftEvent({"type": "operation.started", **when, **subject}, row)

        if state == "paused" and is_last:
            paused_at = when if row.pick("at", "end") else {}
            yield DraftEvent({"type": "operation.paused", **paused_at, **row.pick("order", "operation")}, row)


def _running_totals(before: dict[str, int], row: ParsedRow) -> dict[str, int]:
    """Returns `quantity_done` and `scrap` after this row. In a table with `quantity_done`, they are totals already."""
    if "quantity_done" in row.table.columns:
        return before | row.pick("quantity_done", "scrap")
    added = {"quantity_done": row.values.get("quantity"), "scrap": row.values.get("scrap")}
    return before | {field: before.get(field, 0) + count for field, count in added.items() if count}


def _end_completes(row: ParsedRow, totals: Mapping[str, int]) -> bool:
    """Returns whether a last row that has no status completes its operation by having an end.

    It does not if work remains, or if the pieces are being counted: the last of those then completes the operation.
    """
    has_count_column = row.table.columns.keys() & {"quantity", "quantity_done"}
    is_counted = row.pick("quantity", "quantity_done") or (totals and has_count_column)
    work_remains = row.values.get("remaining") or "until" in row.values
    return "end" in row.values and not is_counted and not work_remains


def _covers_quantity(totals: Mapping[str, int], order: Json) -> bool:
    """Returns whether the good and the scrapped pieces together reach the order's quantity."""
    return bool(totals.get("quantity_done", 0) + totals.get("scrap", 0) >= order.get("quantity", 0))


def flow_reports(
    production: Sequence[ParsedRow], stock: Sequence[ParsedRow], settings: FlowSettings | None
) -> Iterator[DraftEvent]:
    """Yields an `operation.completed` event for each row of production, and a `stock.counted` for each of stock."""
    for row in production:
        if row.require("product", "group", "quantity", "at") and check_product_and_group(row, settings):
            fields = row.pick("id", "at", "product", "group", "quantity", "scrap")
            yield DraftEvent({"type": "operation.completed", **fields}, row)
    for row in stock:
        if row.require("product", "group", "stock") and check_product_and_group(row, settings):
            fields = row.pick("at", "product", "group")
            yield DraftEvent({"type": "stock.counted", **fields, "quantity": row.values["stock"]}, row)
