"""Rows of shop-floor reports as events. A row is a spell of work on an operation, or a word on how far it has come."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show, suggest
from daemon.contract.values import parse_instant
from daemon.tables.findings import Findings
from daemon.tables.orders import Drafted
from daemon.tables.records import Record
from daemon.tables.routings import Json

_SAYS_HOW_FAR = "start", "end", "status", "quantity", "quantity_done", "remaining", "until", "scrap"


class Spell(NamedTuple):
    #: Either is the other where the row gives one time only.
    ended: float
    started: float
    record: Record


#: By order and operation, as they ended.
Log = Mapping[tuple[str, str], Sequence[Spell]]


def read_log(records: Sequence[Record], settings: AssemblySettings | None, zone: tzinfo, findings: Findings) -> Log:
    log, seen, repeats, idle = defaultdict(list), set(), 0, []
    for record in records:
        if not record.has("order", "operation") or record.spoilt:
            continue
        values = record.values
        if _reports_no_work(record):
            idle.append(f"{values['operation']} of {values['order']}")
            continue
        if "start" in values and values.get("end") == values["start"][:10]:
            values["end"] = values["start"]  # a day alone would mean its beginning
        times = [parse_instant(values[key], zone) for key in ("start", "at", "end") if key in values] or [0.0]
        if not record.pick(*_SAYS_HOW_FAR):
            record.fault(None, "reports nothing; give it a start, an end, a status or a quantity")
        elif "start" in values and "end" in values and times[-1] < times[0]:
            record.fault("end", f"is before the start, {values['start']}; correct one of them")
        elif settings and (machine := values.get("machine")) and machine not in settings.machines:
            mend = suggest(machine, settings.members.get(machine) or settings.machines)
            record.fault("machine", f"no machine {show(machine)}; add it to the config, or {mend}")
        elif times != [0.0] and (content := tuple(values.items())) in seen:
            repeats += 1
        else:
            seen.update([content] if times != [0.0] else [])
            log[values["order"], values["operation"]].append(Spell(times[-1], times[0], record))
    findings.notes += [f"Reports that repeat an earlier row count once: {repeats:,}"] if repeats else []
    findings.note_each("Operations that have not begun, or are cancelled, give no report", idle)
    return {key: sorted(spells, key=lambda spell: spell[:2]) for key, spells in log.items()}


def _reports_no_work(row: Record) -> bool:
    """The times of an operation that is waiting are planned ones. Those beside a mere "not done" are real."""
    state, counted = row.values.get("status"), any(row.pick("quantity", "quantity_done", "scrap").values())
    if state == "unfinished":
        return not counted and not row.pick("start", "end", "remaining", "until")
    return state in ("waiting", "cancelled") and not counted


def report_events(log: Log, orders: Mapping[str, Json], is_history: bool) -> Iterator[Drafted]:
    """Pieces and scrap are added up over an operation's rows, so that each event carries the totals so far."""
    routings = {
        name: {op["id"] for op in order["operations"]} for name, order in orders.items() if "operations" in order
    }
    for (order, operation), spells in log.items():
        if operation not in (known := routings.get(order, {operation})):
            for spell in spells:
                spell.record.fault("operation", f"order {order} has no {show(operation)}; {suggest(operation, known)}")
        first, totals = min(spells, key=lambda spell: spell.started), dict[str, int]()
        for spell in spells:
            row, values = spell.record, spell.record.values
            about = {"order": order, "operation": operation, **row.pick("machine")}
            when = next(({"at": values[key]} for key in ("end", "at", "start") if key in values), {})
            totals = _totals(totals, row)
            news = totals | row.pick("remaining", "until")
            if spell is first and "start" in values:
                yield Drafted({"type": "operation.started", "at": values["start"], **about}, row)
            state = values.get("status")
            if state == "done" if state else spell is spells[-1] and (is_history or _says_done(row, totals)):
                stated = ("scrap",) if is_history else ("scrap", "quantity_done")
                scrap = {key: totals[key] for key in stated if totals.get(key)}
                yield Drafted({"type": "operation.completed", **when, **about, **scrap}, row)
            elif (any(news.values()) or row.pick("remaining")) and not (is_history and _is_all(news, orders[order])):
                yield Drafted({"type": "operation.progress", **when, **about, **news}, row)
            elif "start" not in values:
                yield Drafted({"type": "operation.started", **when, **about}, row)
            if state == "paused" and spell is spells[-1]:
                ended = when if row.pick("at", "end") else {}
                yield Drafted({"type": "operation.paused", **ended, "order": order, "operation": operation}, row)


def _totals(before: dict[str, int], row: Record) -> dict[str, int]:
    if "quantity_done" in row.table.columns:
        return before | row.pick("quantity_done", "scrap")
    added = {"quantity_done": row.values.get("quantity"), "scrap": row.values.get("scrap")}
    return before | {key: before.get(key, 0) + count for key, count in added.items() if count}


def _says_done(row: Record, totals: Mapping[str, int]) -> bool:
    """Without a status, an end does, unless its pieces are being counted: then it takes the last of those."""
    counts = row.pick("quantity", "quantity_done") or (
        totals and row.table.columns.keys() & {"quantity", "quantity_done"}
    )
    return "end" in row.values and not counts and not row.values.get("remaining") and "until" not in row.values


def _is_all(totals: Json, order: Json) -> bool:
    """Floors report more pieces than were ordered and work on, so in a history only the last row completes."""
    return bool(totals.get("quantity_done", 0) + totals.get("scrap", 0) >= order.get("quantity", 0))
