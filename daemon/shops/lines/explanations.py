"""Explains why an order is made when it is: which event most likely caused that, and where the order's time goes."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from daemon.contract.events import ConfigChanged, Entry, MachineDown, OrderCreated, OrderEvent, subject_of
from daemon.contract.lines import LineMounted, LinePlan, LinesPlan
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.lines.layout import LinesLayout
from daemon.shops.lines.orders import LinesOrder
from daemon.shops.protocol import Explanation
from daemon.shops.time_spent import Cause, TimeAccount
from solvers import Floats


class LastLot(NamedTuple):
    """The family whose jobs an order gets last, and which therefore decides when the order is complete."""

    order: LinesOrder
    family: str
    #: The median of the instants at which those jobs are made in the forecast.
    made_at: float


class _Relevance(IntEnum):
    """How likely an event is to be the cause of an order's date, from the least to the most."""

    ROUTINE = 0
    OTHER = 1
    LANES_OR_CONFIG = 2
    ORDER_CREATED = 3
    LINE_DOWN = 4
    ORDER_CHANGED = 5


def explain(
    layout: LinesLayout,
    working: Sequence[Floats],
    plan: LinesPlan,
    last_lots: Mapping[str, LastLot],
    order: str,
    events: Sequence[Entry],
) -> Explanation:
    """Returns the explanation of an order's date, with the most relevant and then the latest of `events` as its cause.

    `working` is each line's working time, and `last_lots` is by order. For an order that is not in it, the explanation
    names only the cause.
    """
    cause = max(events, key=lambda entry: (_relevance(entry, order), entry.seq), default=None)
    line_down = cause.event.machine if cause and isinstance(cause.event, MachineDown) else None
    if order not in last_lots:
        return Explanation(cause, line_down, "")
    return _time_account(layout, working, plan, last_lots[order]).explanation(cause, line_down)


def _relevance(entry: Entry, order: str) -> _Relevance:
    subject = subject_of(entry)
    if isinstance(subject, OrderEvent) and subject.order == order and not entry.event.routine:
        return _Relevance.ORDER_CREATED if isinstance(subject, OrderCreated) else _Relevance.ORDER_CHANGED
    if isinstance(subject, MachineDown):
        return _Relevance.LINE_DOWN
    if isinstance(subject, LineMounted | ConfigChanged):
        return _Relevance.LANES_OR_CONFIG
    return _Relevance.ROUTINE if entry.event.routine else _Relevance.OTHER


def _time_account(layout: LinesLayout, working: Sequence[Floats], plan: LinesPlan, lot: LastLot) -> TimeAccount:
    """Splits the time from now until the lot is made by cause, as that time passes on the lot's main line."""
    order = lot.order
    account = TimeAccount()
    ready_at = min(lot.made_at, max(plan.as_of, order.since))
    waits_for: Cause = "hold" if order.hold and order.hold.until == order.since else "material"
    account.add(waits_for, ready_at - plan.as_of, None, f"until {local(int(ready_at), layout.settings.timezone)}")

    line = _main_line(layout, plan, lot.family)
    row = plan.lines[line]
    outages = ((outage.from_, outage.until) for outage in plan.outages if outage.machine == row.line)
    time_down = windows.overlap(outages, ready_at, lot.made_at)
    time_working = windows.work_between(working[line], ready_at, lot.made_at)
    jobs_on_line = order.lacking[lot.family] * row.shares.get(lot.family, 1)
    own_work = min(time_working, jobs_on_line / layout.settings.lines[row.line].rate)
    account.add("outage", time_down, row.line)
    account.add("closed", lot.made_at - ready_at - time_down - time_working, row.line)
    account.add("work", own_work, row.line)
    account.add("queue", time_working - own_work, row.line, _queue_reason(layout, plan, row, lot))
    return account


def _main_line(layout: LinesLayout, plan: LinesPlan, family: str) -> int:
    """Returns the index of the line that gets most of the family's jobs, or else of the first that has bins for it."""
    bins_needed = len(layout.components([family]))
    suitability = [
        (row.shares.get(family, 0), layout.settings.lines[row.line].bins >= bins_needed) for row in plan.lines
    ]
    return suitability.index(max(suitability))


def _queue_reason(layout: LinesLayout, plan: LinesPlan, row: LinePlan, lot: LastLot) -> str:
    """Returns the words for why the lot waits while its line is working."""
    if lot.family in plan.deferred:
        return f"no line has time for {lot.family} in this shift"
    mounted_at = max((slot.start for slot in row.slots if lot.family in slot.chassis_on), default=0)
    if lot.made_at <= plan.shift_end and mounted_at > plan.as_of:
        return f"{lot.family} comes onto it at {local(mounted_at, layout.settings.timezone)}"
    return "behind older jobs"
