"""Finds what a planner must hear of an assembly shop besides its promises.

That is pieces that are lost, work that is stuck on a broken machine, and pins that cannot be held. Throughout, `causes`
are the events since the last settled plan.
"""

from collections.abc import Iterator, Mapping, Sequence

from daemon.contract.assembly import AssemblyPlan, OperationStarted, Pin, Row, Shortfall, Tally
from daemon.contract.events import Entry, MachineDown, OrderEvent, subject_of
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.assembly.machine_time import MachineTime
from daemon.shops.assembly.orders import Key, Order
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.protocol import Notice

#: Work is not worth moving to another machine to gain fewer seconds than this.
MIN_GAIN_FROM_MOVING = 3600
NOTHING_TO_DELIVER = (
    "no good pieces are left, so there is nothing to deliver; add operations with a `quantity` to make them again, "
    "retract the report if it was a mistake, or cancel the order"
)


def shortfalls(orders: Sequence[Order]) -> list[Shortfall]:
    """Returns the orders that will be, or have been, delivered short, as a plan lists them."""
    return [
        Shortfall(order=order.terms.order, ordered=order.terms.quantity or 1, short=order.units_short)
        for order in orders
        if order.units_short and not order.is_cancelled
    ]


def new_shortfalls(orders: Sequence[Order], known: Sequence[Shortfall], causes: Sequence[Entry]) -> Iterator[Notice]:
    """Yields a notice for each order that the causes have left shorter than was `known` to the last settled plan.

    An order without a quantity gets one for reported scrap too, which cannot be set against anything.
    """
    last_event: dict[str, Entry] = {}
    last_count: dict[str, Entry] = {}
    for entry in causes:
        subject = subject_of(entry)
        if isinstance(subject, OrderEvent):
            last_event[subject.order] = entry
        if isinstance(entry.event, Tally) and (entry.event.scrap or entry.event.quantity_done is not None):
            last_count[entry.event.order] = entry
    known_short = {shortfall.order: shortfall.short for shortfall in known}
    for order in orders:
        name = order.terms.order
        if name not in last_event or order.is_cancelled:
            continue
        cause = last_count.get(name, last_event[name])
        ordered = order.terms.quantity
        if order.units_short > known_short.get(name, 0):
            message = f"{name} will be {order.units_short} short, with {order.units} of {ordered or 1}"
            message += f"; {_describe_losses(order)}"
            if not (order.units or order.closure):
                message += f"; {NOTHING_TO_DELIVER}"
        elif ordered is None and name in last_count and getattr(cause.event, "scrap", None):
            scrap = ", ".join(f"{state.scrap} at {step}" for step, state in order.progress.items() if state.scrap)
            message = f"{name} has had pieces scrapped ({scrap}), but gives no quantity, so its times stay as they are"
        else:
            continue
        yield Notice("shortfall", message, name, getattr(cause.event, "machine", None), cause)


def _describe_losses(order: Order) -> str:
    """Returns words for where the pieces went: scrap, and those that are missing from a count without being scrap."""
    scrapped = []
    unaccounted = []
    for name, count in order.pieces.items():
        missing = min(count.received, order.steps[name].pieces or 0) - count.passed_on
        if missing > 0 and count.scrap:
            scrapped.append(f"{min(missing, count.scrap)} at {name}")
        if missing > count.scrap:
            unaccounted.append(f"{missing - count.scrap} at {name}")
    parts = []
    if scrapped:
        parts.append(f"lost: {', '.join(scrapped)}")
    if unaccounted:
        parts.append(f"neither finished nor reported as scrap: {', '.join(unaccounted)}")
    return "; ".join(parts) or "all its pieces were scrapped"


def stranded_work(
    builder: AssemblyProblemBuilder, machine_time: MachineTime, plan: AssemblyPlan, causes: Sequence[Entry]
) -> Iterator[Notice]:
    """Yields a notice for each started step that an outage newly holds up, if another machine could end it sooner."""
    cause_on = {
        entry.event.machine: entry for entry in causes if isinstance(entry.event, MachineDown | OperationStarted)
    }
    down_until = {
        down.machine: end
        for down, end in builder.availability.downtimes
        if down.start <= builder.now and down.machine in cause_on
    }
    if not down_until:
        return
    zone = builder.layout.settings.timezone
    for row in plan.operations:
        if row.state != "paused" or row.machine not in down_until:
            continue
        end, machine = _earliest_finish(builder, machine_time, plan, row)
        if end + MIN_GAIN_FROM_MOVING <= row.end:
            until = local(down_until[row.machine], zone, deadline=True)
            trouble = f"{row.operation} of {row.order} is stuck on {row.machine}, which is down until {until}"
            gain = f"On {machine} it could end {local(end, zone)} instead of {local(row.end, zone)}"
            remedy = f"To move it, send operation.pinned with machine {machine}, or send operation.paused"
            yield Notice("work_stranded", f"{trouble}. {gain}. {remedy}", row.order, row.machine, cause_on[row.machine])


def _earliest_finish(
    builder: AssemblyProblemBuilder, machine_time: MachineTime, plan: AssemblyPlan, row: Row
) -> tuple[int, str | None]:
    """Returns when and where the rest of a started row could end first, if it went next after the work under way."""
    order = builder.open_orders[row.order]
    under_way = [other for other in plan.operations if other.state in ("running", "paused")]
    options = []
    for mode in machine_time.rest_of(order, order.steps[row.operation]).modes:
        machine = builder.layout.stations[mode.machine].machine
        free_at = max((other.end for other in under_way if other.machine == machine), default=builder.now)
        end = windows.after_work(builder.availability.windows[mode.machine], free_at, mode.mean)
        options.append((round(end), machine))
    return min(options)


def published_pins(builder: AssemblyProblemBuilder, rows: Sequence[Row]) -> list[Pin]:
    """Returns the pins of the planned rows. A pinned start is held if its row is within `drift_tolerance` of it."""
    pins = {
        (order.terms.order, step.id): step.pin
        for order in builder.problem_orders
        for step in order.steps.values()
        if step.pin
    }
    if not pins:
        return []
    listed = []
    for row in rows:
        pin = pins.get((row.order, row.operation))
        if pin and row.state == "planned":
            held = pin.start is None or row.start - pin.start <= builder.layout.settings.drift_tolerance
            listed.append(
                Pin(order=row.order, operation=row.operation, machine=pin.machine, start=pin.start, held=held)
            )
    return listed


def missed_pins(builder: AssemblyProblemBuilder, plan: AssemblyPlan, known: Sequence[Pin]) -> Iterator[Notice]:
    """Yields a notice for each pinned start that the plan misses, unless that was `known` to the last settled plan."""
    missed = [pin for pin in plan.pins if not pin.held and pin not in known]
    if not missed:
        return
    rows = {(row.order, row.operation): row for row in plan.operations}
    zone = builder.layout.settings.timezone
    for pin in missed:
        assert pin.start is not None
        key = pin.order, pin.operation
        row = rows[key]
        times = f"is pinned to {local(pin.start, zone)}, but starts {local(row.start, zone)}"
        reason = _why_pin_is_missed(builder, rows, key, pin.start)
        yield Notice("pin_missed", f"{pin.operation} of {pin.order} {times}: {reason}", pin.order, row.machine)


def _why_pin_is_missed(builder: AssemblyProblemBuilder, rows: Mapping[Key, Row], key: Key, pinned_start: int) -> str:
    if pinned_start < builder.now:
        return "that time has passed, and no start was reported"
    operation = builder.problem.operations[builder.operation_of[key]]
    for i in operation.after:
        predecessor = builder.keys[i]
        if predecessor and rows[predecessor].end > pinned_start:
            return f"its input {rows[predecessor].operation} cannot be done by then"
    if operation.not_before > pinned_start - builder.now:
        return "its material comes later, or its order is on hold"
    return f"{rows[key].machine or 'its calendar'} is closed, down, changing over or taken by work that cannot move"
