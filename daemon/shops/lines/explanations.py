"""Why an order is made when it is: the event that is most likely to blame, and where the order's time goes."""

from collections.abc import Mapping, Sequence

from daemon.contract.events import ConfigChanged, Entry, MachineDown, OrderCreated, OrderEvent, subject_of
from daemon.contract.lines import LineMounted, LinesPlan
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.lines.layout import LinesLayout
from daemon.shops.lines.orders import Order
from daemon.shops.protocol import Explanation
from daemon.shops.time_spent import Cause, TimeAccount
from solvers import Floats


def explain(
    layout: LinesLayout,
    working: Sequence[Floats],
    plan: LinesPlan,
    last: Mapping[str, tuple[Order, str, float]],
    name: str,
    events: Sequence[Entry],
) -> Explanation:
    """Explains an order's end. `last` has each open order with the family that it gets last, and when."""

    def suspicion(entry: Entry) -> int:
        event = subject_of(entry)
        if isinstance(event, OrderEvent) and event.order == name and not entry.event.routine:
            return 3 if isinstance(event, OrderCreated) else 5
        if isinstance(event, MachineDown):
            return 4
        return 2 if isinstance(event, LineMounted | ConfigChanged) else int(not entry.event.routine)

    cause = max(events, key=lambda entry: (suspicion(entry), entry.seq), default=None)
    down = cause.event.machine if cause and isinstance(cause.event, MachineDown) else None
    if name not in last:
        return Explanation(cause, down, "")
    return _account(layout, working, plan, *last[name]).explanation(cause, down)


def _account(
    layout: LinesLayout, working: Sequence[Floats], plan: LinesPlan, order: Order, family: str, made: float
) -> TimeAccount:
    """The time is split as it passes on the line that gets most of the family, or else on the first that could."""
    settings, account = layout.settings, TimeAccount()
    ready = min(made, max(plan.as_of, order.since))
    gate: Cause = "hold" if order.hold and order.hold.until == order.since else "material"
    account.add(gate, ready - plan.as_of, None, f"until {local(int(ready), settings.timezone)}")
    needs = len(layout.components([family]))
    n, row = max(
        enumerate(plan.lines), key=lambda own: (own[1].shares.get(family, 0), settings.lines[own[1].line].bins >= needs)
    )
    down = windows.overlap(((own.from_, own.until) for own in plan.outages if own.machine == row.line), ready, made)
    available = windows.work_between(working[n], ready, made)
    work = min(available, order.lacking[family] * row.shares.get(family, 1) / settings.lines[row.line].rate)
    account.add("outage", down, row.line)
    account.add("closed", made - ready - down - available, row.line)
    account.add("work", work, row.line)
    turn = max((slot.start for slot in row.slots if family in slot.chassis_on), default=0)
    if family in plan.deferred:
        waits = f"no line has time for {family} in this shift"
    elif made <= plan.shift_end and turn > plan.as_of:
        waits = f"{family} comes onto it at {local(turn, settings.timezone)}"
    else:
        waits = "behind older jobs"
    account.add("queue", available - work, row.line, waits)
    return account
