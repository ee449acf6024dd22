"""What a planner must hear of an assembly shop besides its promises.

That is pieces that are lost, work that is stuck on a broken machine, and pins that cannot be held.
"""

from collections.abc import Iterator, Sequence

from daemon.contract.assembly import AssemblyPlan, OperationStarted, Pin, Row, Shortfall, Tally
from daemon.contract.events import Entry, MachineDown, OrderEvent, subject_of
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.assembly.machine_time import MachineTime
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.protocol import Notice

#: Work is not worth moving to another machine to gain fewer seconds than this.
WORTH_MOVING = 3600
NOTHING_TO_DELIVER = (
    "no good pieces are left, so there is nothing to deliver; add operations with a `quantity` to make them again, "
    "retract the report if it was a mistake, or cancel the order"
)


def shortfalls(orders: Sequence[Order]) -> list[Shortfall]:
    """Returns the orders that will be, or have been, delivered short."""
    short = (o for o in orders if o.short and not (o.closure and o.closure.status == "cancelled"))
    return [Shortfall(order=o.terms.order, ordered=o.terms.quantity or 1, short=o.short) for o in short]


def new_shortfalls(orders: Sequence[Order], told: Sequence[Shortfall], causes: Sequence[Entry]) -> Iterator[Notice]:
    """Yields a notice for each order that one of those events has left shorter than a plan has `told`."""
    about = {event.order: entry for entry in causes if isinstance(event := subject_of(entry), OrderEvent)}
    counted = {e.event.order: e for e in causes if isinstance(e.event, Tally) and _may_lose_pieces(e.event)}
    known = {shortfall.order: shortfall.short for shortfall in told}
    for order in (order for order in orders if order.terms.order in about):
        name, ordered = order.terms.order, order.terms.quantity
        cause = counted.get(name, about[name])
        if order.closure and order.closure.status == "cancelled":
            continue
        if order.short > known.get(name, 0):
            news = f"{name} will be {order.short} short, with {order.units} of {ordered or 1}; {_losses(order)}"
            news += f"; {NOTHING_TO_DELIVER}" if not (order.units or order.closure) else ""
        elif ordered is None and name in counted and getattr(cause.event, "scrap", None):
            scrap = ", ".join(f"{own.scrap} at {step}" for step, own in order.progress.items() if own.scrap)
            news = f"{name} has had pieces scrapped ({scrap}), but gives no quantity, so its times stay as they are"
        else:
            continue
        yield Notice("shortfall", news, name, getattr(cause.event, "machine", None), cause)


def _may_lose_pieces(report: Tally) -> bool:
    return bool(report.scrap) or report.quantity_done is not None


def _losses(order: Order) -> str:
    """Says where the pieces went. Those that are missing from a count without being scrap were lost, or never made."""
    scrapped, missing = [], []
    for name, count in order.pieces.items():
        lacks = min(count.received, order.steps[name].pieces or 0) - count.passed_on
        scrapped += [f"{min(lacks, count.scrap)} at {name}"] if lacks > 0 and count.scrap else []
        missing += [f"{lacks - count.scrap} at {name}"] if lacks > count.scrap else []
    parts = (("lost", scrapped), ("neither finished nor reported as scrap", missing))
    return (
        "; ".join(f"{title}: {', '.join(steps)}" for title, steps in parts if steps) or "all its pieces were scrapped"
    )


def stranded_work(
    shop: AssemblyProblemBuilder, machine_time: MachineTime, plan: AssemblyPlan, causes: Sequence[Entry]
) -> Iterator[Notice]:
    """Yields a notice for each started step that a new outage holds up, if another machine could finish it sooner."""
    news = {e.event.machine: e for e in causes if isinstance(e.event, MachineDown | OperationStarted)}
    outages = {down.machine: end for down, end in shop.availability.downtimes if down.start <= shop.now}
    stuck = (row for row in plan.operations if row.state == "paused" and row.machine in outages)
    for row in (row for row in stuck if row.machine in news) if news.keys() & outages.keys() else ():
        order, zone, options = shop.open_orders[row.order], shop.layout.settings.timezone, []
        for station, mean, _ in machine_time.rest_of(order, order.steps[row.operation]).modes:
            machine = shop.layout.stations[station].machine
            taken = (r.end for r in plan.operations if r.machine == machine and r.state in ("running", "paused"))
            free = max(taken, default=shop.now)
            options.append((round(windows.after_work(shop.availability.windows[station], free, mean)), machine))
        end, machine = min(options)
        if end + WORTH_MOVING <= row.end:
            until = local(outages[row.machine or ""], zone, deadline=True)
            stuck_on = f"{row.operation} of {row.order} is stuck on {row.machine}, which is down until {until}"
            gain = f"On {machine} it could end {local(end, zone)} instead of {local(row.end, zone)}"
            how = f"To move it, send operation.pinned with machine {machine}, or send operation.paused"
            yield Notice("work_stranded", f"{stuck_on}. {gain}. {how}", row.order, row.machine, news[row.machine])


def published_pins(shop: AssemblyProblemBuilder, rows: Sequence[Row]) -> list[Pin]:
    """Those of work that has not started."""
    pinned = {(o.terms.order, step.id): step.pin for o in shop.problem_orders for step in o.steps.values() if step.pin}
    found = []
    for row in rows if pinned else ():
        if row.state == "planned" and (pin := pinned.get((row.order, row.operation))):
            held = pin.start is None or row.start - pin.start <= shop.layout.settings.drift_tolerance
            found.append(Pin(order=row.order, operation=row.operation, machine=pin.machine, start=pin.start, held=held))
    return found


def missed_pins(shop: AssemblyProblemBuilder, plan: AssemblyPlan, told: Sequence[Pin]) -> Iterator[Notice]:
    missed = [pin for pin in plan.pins if not pin.held and pin not in told]
    rows, zone = {(row.order, row.operation): row for row in plan.operations if missed}, shop.layout.settings.timezone
    for pin in missed:
        assert pin.start is not None
        row, operation = (
            rows[pin.order, pin.operation],
            shop.problem.operations[shop.operation_of[pin.order, pin.operation]],
        )
        late = [key[1] for i in operation.after if (key := shop.keys[i]) and rows[key].end > pin.start]
        if pin.start < shop.now:
            why = "that time has passed, and no start was reported"
        elif late or operation.not_before > pin.start - shop.now:
            why = (
                f"its input {late[0]} cannot be done by then"
                if late
                else "its material comes later, or its order is on hold"
            )
        else:
            why = f"{row.machine or 'its calendar'} is closed, down, changing over or taken by work that cannot move"
        news = (
            f"{pin.operation} of {pin.order} is pinned to {local(pin.start, zone)}, but starts {local(row.start, zone)}"
        )
        yield Notice("pin_missed", f"{news}: {why}", pin.order, row.machine)
