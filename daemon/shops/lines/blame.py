"""Why an order is made when it is: its family's turn, a line that is down, or older jobs."""

from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

from daemon.contract.events import Entry, MachineDown, OrderCreated, OrderEvent
from daemon.contract.lines import LineMounted, LinesPlan
from daemon.contract.values import local
from daemon.shops.lines.orders import Order
from daemon.shops.protocol import Explanation


def explain(
    plan: LinesPlan, last: Mapping[str, tuple[Order, str, float]], name: str, events: Sequence[Entry]
) -> Explanation:
    """`last` has each open order with the family that it gets last, and when."""

    def suspicion(entry: Entry) -> int:
        event = entry.event
        if isinstance(event, OrderEvent) and event.order == name and not event.routine:
            return 3 if isinstance(event, OrderCreated) else 5
        return 4 if isinstance(event, MachineDown) else 2 if isinstance(event, LineMounted) else int(not event.routine)

    cause, zone = max(events, key=lambda entry: (suspicion(entry), entry.seq), default=None), ZoneInfo(plan.timezone)
    down = cause.event.machine if cause and isinstance(cause.event, MachineDown) else None
    if name not in last:
        return Explanation(cause, down, "")
    order, family, made = last[name]
    if order.since > plan.as_of:
        return Explanation(cause, None, f"it waits for its material (not_before {local(order.since, zone)})")
    if family in plan.deferred:
        return Explanation(cause, down, f"no line has time for {family} in this shift")
    if made > plan.shift_end:
        return Explanation(cause, down, f"older jobs take up the time that {family} has in this shift")
    lines = [row for row in plan.lines if family in row.shares]
    turns = [(slot.start, row.line) for row in lines for slot in row.slots if family in slot.chassis_on]
    if (turn := max(turns, default=(0, "")))[0] > plan.as_of:
        return Explanation(cause, down or turn[1], f"{family} comes onto {turn[1]} at {local(turn[0], zone)}")
    return Explanation(
        cause, down or lines[0].line, f"it waits behind older jobs on {' and '.join(r.line for r in lines)}"
    )
