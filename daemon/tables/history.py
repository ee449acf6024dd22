"""Makes up orders from a log of reports, for a plant that has kept neither due dates nor standard times."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.values import stamp
from daemon.tables.reports import ReportLog, WorkReport
from daemon.tables.rows import DraftEvent, Json

#: With fewer lots than this, an operation gets only a fixed time.
_MIN_LOTS_FOR_SLOPE = 3
_MAX_CV = 3


class _ObservedLot(NamedTuple):
    """The work that one order had at one operation."""

    pieces: int
    seconds: float


def orders_from_log(log: ReportLog, lead_time: float) -> Iterator[DraftEvent]:
    """Yields an `order.created` event for each order in the log.

    An order comes in with its first report, and is due `lead_time` seconds later. Operations overlap on a real floor,
    so they follow each other in the order in which they ended.
    """
    routings: dict[str, dict[str, Sequence[WorkReport]]] = defaultdict(dict)
    for order, operation in sorted(log, key=lambda key: log[key][-1].sort_key):
        routings[order][operation] = log[order, operation]
    quantities = _order_quantities(log)
    operations = _fit_operations(log, quantities)
    for order, routing in routings.items():
        first = min((report for reports in routing.values() for report in reports), key=lambda report: report.started)
        if not first.row.require("start", "end"):
            continue
        event = {
            "type": "order.created",
            "at": first.row.values["start"],
            "order": order,
            "due": stamp(round(first.started + lead_time)),
            "operations": [operations[name] for name in routing],
        }
        if quantities[order]:
            event["quantity"] = quantities[order]
        yield DraftEvent(event, first.row)


def _order_quantities(log: ReportLog) -> dict[str, int]:
    """Returns the largest `order_quantity` that each order's reports give, or 0 if they give none."""
    quantities: dict[str, int] = {}
    for (order, _), reports in log.items():
        for report in reports:
            quantities[order] = max(quantities.get(order, 0), report.row.values.get("order_quantity", 0))
    return quantities


def _fit_operations(log: ReportLog, quantities: Mapping[str, int]) -> dict[str, Json]:
    """Returns an operation for each name in the log, fitted to the work of all orders that had it."""
    lots = defaultdict(list)
    machines: dict[str, set[str]] = defaultdict(set)
    for (order, operation), reports in log.items():
        seconds = sum(report.ended - report.started for report in reports)
        lots[operation].append(_ObservedLot(quantities[order], seconds))
        machines[operation].update(report.row.values["machine"] for report in reports if "machine" in report.row.values)
    return {name: _fit_operation(name, lots[name], sorted(machines[name])) for name in lots}


def _fit_operation(name: str, lots: Sequence[_ObservedLot], machines: Sequence[str]) -> Json:
    """Fits a fixed time and a time for each piece by least squares, neither below 0, and the spread around them."""
    pieces = np.array([lot.pieces for lot in lots], float)
    worked = np.array([lot.seconds for lot in lots], float)
    can_fit_slope = len(lots) >= _MIN_LOTS_FOR_SLOPE and np.ptp(pieces) > 0
    slope = np.polyfit(pieces, worked, 1)[0] if can_fit_slope else 0.0
    per_piece = float(np.clip(slope, 0, worked.sum() / max(1, pieces.sum())))
    fixed = max(0.0, worked.mean() - per_piece * pieces.mean())
    expected = fixed + per_piece * pieces
    cv = np.sqrt(((worked - expected) ** 2).sum() / max(1, (expected**2).sum()))

    operation: Json = {"id": name}
    duration = f"{fixed:.0f}s"
    if machines:
        operation["machines"] = dict.fromkeys(machines, duration)
    else:
        operation["duration"] = duration
    if per_piece:
        operation["per_piece"] = f"{per_piece:.2f}s"
    operation["cv"] = round(min(float(cv), _MAX_CV), 2)
    return operation
