"""What a planner must hear of an assembly shop besides its promises: pieces that are lost, and pins that give."""

from collections.abc import Iterator, Sequence

from daemon.contract.assembly import AssemblyPlan, Pin, Row
from daemon.contract.events import Entry
from daemon.contract.values import local
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.translation import Translation
from daemon.shops.protocol import Notice


def shortfalls(orders: Sequence[Order], causes: Sequence[Entry]) -> Iterator[Notice]:
    """For each order whose scrap has risen with one of those events."""
    reports = {entry.seq: entry for entry in causes}
    for order in orders:
        name, ordered = order.terms.order, order.terms.quantity
        if cause := reports.get(order.scrapped):
            counts = {step: done.lost(order.steps[step].pieces or 0) for step, done in order.progress.items()}
            lost = ", ".join(f"{count} at {step}" for step, count in reversed(counts.items()) if count)
            if ordered is None:
                news = f"{name} has had pieces scrapped ({lost}), but gives no quantity, so its times stay as they are"
            else:
                news = f"{name} will be {ordered - order.units} short, with {order.units} of {ordered}; lost: {lost}"
            yield Notice("shortfall", news, name, getattr(cause.event, "machine", None), cause)


def pins(shop: Translation, rows: Sequence[Row]) -> list[Pin]:
    """Those of work that has not started."""
    pinned = {(o.terms.order, step.id): step.pin for o in shop.orders for step in o.steps.values() if step.pin}
    found = []
    for row in rows if pinned else ():
        if row.state == "planned" and (pin := pinned.get((row.order, row.operation))):
            held = pin.start is None or row.start - pin.start <= shop.floor.settings.drift_tolerance
            found.append(Pin(order=row.order, operation=row.operation, machine=pin.machine, start=pin.start, held=held))
    return found


def missed_pins(shop: Translation, plan: AssemblyPlan, told: Sequence[Pin]) -> Iterator[Notice]:
    missed = [pin for pin in plan.pins if not pin.held and pin not in told]
    rows, zone = {(row.order, row.operation): row for row in plan.operations if missed}, shop.floor.settings.timezone
    for pin in missed:
        assert pin.start is not None
        row, operation = rows[pin.order, pin.operation], shop.problem.operations[shop.index[pin.order, pin.operation]]
        late = [key[1] for i in operation.after if (key := shop.keys[i]) and rows[key].end > pin.start]
        if pin.start < shop.now:
            why = "that time has passed, and no start was reported"
        elif late or operation.not_before > pin.start - shop.now:
            why = f"its input {late[0]} cannot be done by then" if late else "its material comes later"
        else:
            why = f"{row.machine or 'its calendar'} is closed, down, changing over or taken by work that cannot move"
        news = (
            f"{pin.operation} of {pin.order} is pinned to {local(pin.start, zone)}, but starts {local(row.start, zone)}"
        )
        yield Notice("pin_missed", f"{news}: {why}", pin.order, row.machine)
