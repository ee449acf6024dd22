"""Formats a plan, its promises and a shop's track record as text."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from rich.console import Group
from rich.table import Table
from rich.text import Text

from daemon.contract.assembly import AssemblyPlan
from daemon.contract.flow import FlowPlan
from daemon.contract.lines import LinePlan, LinesPlan
from daemon.contract.messages import Plan, Promise
from daemon.contract.record import Learned, Record, TrackRecord
from daemon.contract.values import span
from daemon.views.formatting import local_deadline, local_time, text_table

#: A correction of the forecasts by fewer seconds than this is not mentioned.
_MIN_CORRECTION_SHOWN = 60
#: A price below this would be shown as 0.00.
_MIN_PRICE_SHOWN = 0.005


def plan_summary(plan: Plan) -> Text:
    """Returns a few lines with a plan's version and cost, its outages and added shifts, and what its kind adds."""
    zone = plan.timezone
    title = f"{plan.shop}: plan {plan.version} ({plan.stage}) as of {local_time(plan.as_of, zone)} {zone}"
    cost = f"Expected cost {plan.cost['expected']:,.2f}"
    if plan.frozen_until > plan.as_of:
        cost += f"; frozen until {local_time(plan.frozen_until, zone)}"
    if isinstance(plan, FlowPlan):
        cost += f"; no plan costs less than {plan.lower_bound:,.2f}"
    return Text("\n".join([title, cost, *_availability_lines(plan), *_lines_of_kind(plan)]))


def _availability_lines(plan: Plan) -> Iterator[str]:
    zone = plan.timezone
    for outage in plan.outages:
        since = "" if outage.from_ <= plan.as_of else f" from {local_time(outage.from_, zone)}"
        assumed = " (assumed)" if outage.assumed else ""
        yield f"{outage.machine} is down{since} until {local_time(outage.until, zone)}{assumed}"
    for shift in plan.added_shifts:
        period = f"from {local_time(shift.from_, zone)} until {local_deadline(shift.until, zone)}"
        yield f"{shift.machine or 'The shop'} has an added shift {period}"


def _lines_of_kind(plan: Plan) -> Iterator[str]:
    if isinstance(plan, AssemblyPlan):
        for shortfall in plan.shortfalls:
            yield f"{shortfall.order} is {shortfall.short} short of its {shortfall.ordered}"
    elif isinstance(plan, FlowPlan):
        yield f"Cycle {plan.cycle} ends {local_deadline(plan.cycle_ends, plan.timezone)}"
        for order in plan.unplanned:
            yield f"{order} can never be made, for lack of material or capacity"
    elif isinstance(plan, LinesPlan):
        jobs = sum(row.jobs for row in plan.backlog)
        left = sum(row.left for row in plan.backlog)
        yield (
            f"{jobs:,} jobs wait. The shift ends {local_deadline(plan.shift_end, plan.timezone)}, "
            f"with about {left:,} left and {plan.part_swaps:,} parts swapped"
        )
        if plan.deferred:
            yield f"No line has time for {', '.join(plan.deferred)} in this shift"


def promises_table(promises: Sequence[Promise], zone: str) -> Group | Text:
    """Returns a table of promises, the earliest first. Their reasons go below it, where they have room."""
    if not promises:
        return Text("No open orders")
    by_date = sorted(promises, key=lambda promise: promise.promised or 0)
    table = text_table(("Order", "Due", "Promised", "Chance"), (_promise_row(promise, zone) for promise in by_date))
    notes = [Text(f"{promise.order}: {promise.reason}", "dim") for promise in by_date if promise.reason]
    for promise in by_date:
        if promise.can_improve:
            better = local_deadline(max(promise.achievable or 0, promise.due or 0), zone)
            notes.append(Text(f"{promise.order} could now be promised for {better}: send promise.renewed", "cyan"))
    return Group(table, *notes)


def _promise_row(promise: Promise, zone: str) -> tuple[str | Text | None, ...]:
    differs_from_due = promise.due and promise.promised != promise.due
    promised = Text(local_deadline(promise.promised, zone) or "-", "yellow" if differs_from_due else "")
    chance = "on hold" if promise.held else f"{promise.promise_probability or 0:.0%}"
    return promise.order, local_deadline(promise.due, zone), promised, chance


def record_summary(record: Record) -> Text:
    """Returns a line on how well a shop has kept its promises, and one for each thing that it has learned."""
    return Text("\n".join([_promises_kept_line(record.promises), *_learned_lines(record.learned or Learned())]))


def _promises_kept_line(promises: TrackRecord) -> str:
    if promises.orders:
        line = (
            f"Kept {promises.kept} of {promises.orders} first promises ({promises.share_kept:.0%}), "
            f"made at {promises.level:.0%}"
        )
    else:
        line = "No first promise has fallen due yet"
    if abs(promises.correction) >= _MIN_CORRECTION_SHOWN:
        direction = "later" if promises.correction > 0 else "sooner"
        line += f"; forecasts are moved {span(abs(promises.correction))} {direction}"
    return line


def _learned_lines(learned: Learned) -> Iterator[str]:
    machines = learned.machines
    if arrivals := learned.arrivals:
        busiest = max(machines, key=lambda name: machines[name].load)
        every = f"every {span(arrivals.every)}, " if arrivals.every else ""
        yield (
            f"Orders come {every}due in {span(arrivals.lead_time)}, "
            f"and load {busiest} to {machines[busiest].load:.0%} {_basis(arrivals.orders, 'orders')}"
        )
    if breakdowns := learned.breakdowns:
        intervals = {name: machine.time_between_failures or 0 for name, machine in machines.items()}
        worst = min(intervals, key=lambda name: intervals[name])
        yield (
            f"A breakdown takes {span(breakdowns.repair_mean)}; {worst} has one most often, "
            f"every {span(intervals[worst])} on shift {_basis(breakdowns.outages, 'outages')}"
        )
    if durations := learned.durations:
        yield f"Work takes {durations.factor:.2f} times as long as stated {_basis(durations.operations, 'operations')}"


def _basis(count: int, things: str) -> str:
    """Returns how many observations an estimate rests on, in brackets."""
    return f"(from {count:,} {things})" if count else "(from the config)"


def work_table(plan: Plan) -> Table | Text:
    """Returns a table of the planned work: operations for assembly, cycles for flow, and slots for lines."""
    table = None
    if isinstance(plan, AssemblyPlan):
        table = _operations_table(plan)
    elif isinstance(plan, FlowPlan):
        table = _cycles_table(plan)
    elif isinstance(plan, LinesPlan):
        table = _slots_table(plan)
    return table if table and table.row_count else Text("No work is planned")


def _operations_table(plan: AssemblyPlan) -> Table:
    headers = ["Machine", "Order", "Operation", "State", "Release", "Start", "End"]
    has_pieces = any(row.quantity is not None for row in plan.operations)
    if has_pieces:
        headers.append("Pieces")
    rows = []
    for row in plan.operations:
        times = (local_time(instant, plan.timezone) for instant in (row.release, row.start, row.end))
        cells = [row.machine, row.order, row.operation, row.state, *times]
        if has_pieces:
            cells.append(None if row.quantity is None else str(row.quantity))
        rows.append(cells)
    return text_table(headers, rows)


def _cycles_table(plan: FlowPlan) -> Table:
    """Returns, for each cycle, a row for each group that makes something, and then a row of deliveries."""
    lots: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for lot in plan.production:
        lots[lot.cycle][lot.group].append(f"{lot.quantity} {lot.product}")
    deliveries = defaultdict(list)
    for delivery in plan.deliveries:
        deliveries[delivery.cycle].append(delivery.order)
    overtime = {(row.cycle, row.group): str(row.machines) for row in plan.overtime}
    prices = {(row.cycle, row.group): f"{row.price:.2f}" for row in plan.prices if row.price >= _MIN_PRICE_SHOWN}
    rows = []
    for cycle in sorted(lots.keys() | deliveries.keys()):
        for group, made in lots[cycle].items():
            rows.append((str(cycle), group, ", ".join(made), overtime.get((cycle, group)), prices.get((cycle, group))))
        if cycle in deliveries:
            rows.append((str(cycle), "", f"Deliver {', '.join(deliveries[cycle])}", None, None))
    return text_table(("Cycle", "Group", "Work", "Overtime machines", "Price of its time"), rows)


def _slots_table(plan: LinesPlan) -> Table:
    rows = (
        (
            line.line,
            local_time(slot.start, plan.timezone),
            ", ".join(_family_with_share(family, line) for family in slot.families),
            ", ".join(slot.chassis_on + slot.components_on),
            ", ".join(slot.chassis_off + slot.components_off),
        )
        for line in plan.lines
        for slot in line.slots
    )
    return text_table(("Line", "From", "Families (share of their jobs)", "Put on", "Take off"), rows)


def _family_with_share(family: str, line: LinePlan) -> str:
    share = line.shares.get(family, 1)
    return f"{family} ({share:.0%})" if share < 1 else family
