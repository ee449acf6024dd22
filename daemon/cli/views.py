"""A plan as text."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from daemon.cli.common import local, table
from daemon.contract.assembly import AssemblyPlan
from daemon.contract.flow import FlowPlan
from daemon.contract.lines import LinesPlan
from daemon.contract.messages import Plan, Promise
from daemon.contract.record import Learned, Record
from daemon.contract.values import span


def headline(plan: Plan) -> Text:
    zone = plan.timezone
    lines = [
        f"{plan.shop}: plan {plan.version} ({plan.stage}) as of {local(plan.as_of, zone)} {zone}",
        f"Expected cost {plan.cost['expected']:,.2f}"
        + (f"; frozen until {local(plan.frozen_until, zone)}" if plan.frozen_until > plan.as_of else ""),
    ]
    for outage in plan.outages:
        since = "" if outage.from_ <= plan.as_of else f" from {local(outage.from_, zone)}"
        until = f"until {local(outage.until, zone)}{' (assumed)' if outage.assumed else ''}"
        lines.append(f"{outage.machine} is down{since} {until}")
    for shift in plan.added_shifts:
        ends = local(shift.until, zone, deadline=True)
        lines.append(f"{shift.machine or 'The shop'} has an added shift from {local(shift.from_, zone)} until {ends}")
    if isinstance(plan, AssemblyPlan):
        lines += [f"{own.order} is {own.short} short of its {own.ordered}" for own in plan.shortfalls]
    if isinstance(plan, FlowPlan):
        lines[1] += f"; no plan costs less than {plan.lower_bound:,.2f}"
        lines.append(f"Cycle {plan.cycle} ends {local(plan.cycle_ends, zone, deadline=True)}")
        lines += [f"{order} can never be made, for lack of material or capacity" for order in plan.unplanned]
    if isinstance(plan, LinesPlan):
        jobs, left = sum(row.jobs for row in plan.backlog), sum(row.left for row in plan.backlog)
        lines.append(f"{jobs:,} jobs wait. The shift ends {local(plan.shift_end, zone, deadline=True)}")
        lines[-1] += f", with about {left:,} left and {plan.part_swaps:,} parts swapped"
        lines += [f"No line has time for {', '.join(plan.deferred)} in this shift"] if plan.deferred else []
    return Text("\n".join(lines))


def promises(made: Sequence[Promise], zone: str) -> Group | Text:
    """Earliest first. Reasons go below, where they have room."""
    if not made:
        return Text("No open orders")
    listed = sorted(made, key=lambda promise: promise.promised or 0)
    rows = table(
        ("Order", "Due", "Promised", "Chance"),
        (
            (
                promise.order,
                local(promise.due, zone, deadline=True),
                Text(
                    local(promise.promised, zone, deadline=True) or "-",
                    "yellow" if promise.due and promise.promised != promise.due else "",
                ),
                "on hold" if promise.held else f"{promise.promise_probability or 0:.0%}",
            )
            for promise in listed
        ),
    )
    notes = [Text(f"{p.order}: {p.reason}", "dim") for p in listed if p.reason]
    for promise in (promise for promise in listed if promise.can_improve):
        could = local(max(promise.achievable or 0, promise.due or 0), zone, deadline=True)
        notes.append(Text(f"{promise.order} could now be promised for {could}: send promise.renewed", "cyan"))
    return Group(rows, *notes)


def record(of: Record) -> Text:
    made, learned = of.promises, of.learned or Learned()
    lines = [
        f"Kept {made.kept} of {made.orders} first promises ({made.share_kept:.0%}), made at {made.level:.0%}"
        if made.orders
        else "No first promise has fallen due yet"
    ]
    if abs(made.correction) >= 60:
        lines[0] += f"; forecasts are moved {span(abs(made.correction))} {'later' if made.correction > 0 else 'sooner'}"
    if arrivals := learned.arrivals:
        name, busiest = max(learned.machines.items(), key=lambda item: item[1].load)
        every = f"every {span(arrivals.every)}, " if arrivals.every else ""
        lines.append(
            f"Orders come {every}due in {span(arrivals.lead_time)}, and load {name} to {busiest.load:.0%}"
            + _basis(arrivals.orders, "orders")
        )
    if breakdowns := learned.breakdowns:
        name, between = min(
            ((n, m.time_between_failures or 0) for n, m in learned.machines.items()), key=lambda p: p[1]
        )
        often = f"{name} has one most often, every {span(between)} on shift"
        lines.append(
            f"A breakdown takes {span(breakdowns.repair_mean)}; {often}" + _basis(breakdowns.outages, "outages")
        )
    if durations := learned.durations:
        lines.append(
            f"Work takes {durations.factor:.2f} times as long as stated" + _basis(durations.operations, "operations")
        )
    return Text("\n".join(lines))


def _basis(count: int, things: str) -> str:
    return f" (from {count:,} {things})" if count else " (from the config)"


def work(plan: Plan) -> Table | Text:
    views: dict[str, Callable[[Any], Table]] = {"assembly": _operations, "flow": _cycles, "lines": _slots}
    rows = views[plan.kind](plan) if plan.kind in views else None
    return rows if rows and rows.row_count else Text("No work is planned")


def _operations(plan: AssemblyPlan) -> Table:
    header = ["Machine", "Order", "Operation", "State", "Release", "Start", "End"]
    cells = [
        [r.machine, r.order, r.operation, r.state, *(local(t, plan.timezone) for t in (r.release, r.start, r.end))]
        for r in plan.operations
    ]
    if any(row.quantity is not None for row in plan.operations):
        header.append("Pieces")
        for own, row in zip(cells, plan.operations, strict=True):
            own.append(None if row.quantity is None else str(row.quantity))
    return table(header, cells)


def _cycles(plan: FlowPlan) -> Table:
    makes, delivers = defaultdict(list), defaultdict(list)
    for row in plan.production:
        makes[row.cycle, row.group].append(f"{row.quantity} {row.product}")
    for delivery in plan.deliveries:
        delivers[delivery.cycle].append(delivery.order)
    overtime = {(row.cycle, row.group): str(row.machines) for row in plan.overtime}
    prices = {(row.cycle, row.group): f"{row.price:.2f}" for row in plan.prices if row.price >= 0.005}
    rows = [(*key, ", ".join(made), overtime.get(key), prices.get(key)) for key, made in makes.items()]
    rows += [(cycle, "", f"Deliver {', '.join(orders)}", None, None) for cycle, orders in delivers.items()]
    cells = ((str(row[0]), *row[1:]) for row in sorted(rows, key=lambda row: row[0]))
    return table(("Cycle", "Group", "Work", "Overtime machines", "Price of its time"), cells)


def _slots(plan: LinesPlan) -> Table:
    cells = (
        (
            row.line,
            local(slot.start, plan.timezone),
            ", ".join(
                f"{name} ({row.shares[name]:.0%})" if row.shares.get(name, 1) < 1 else name for name in slot.families
            ),
            ", ".join(slot.chassis_on + slot.components_on),
            ", ".join(slot.chassis_off + slot.components_off),
        )
        for row in plan.lines
        for slot in row.slots
    )
    return table(("Line", "From", "Families (share of their jobs)", "Put on", "Take off"), cells)
