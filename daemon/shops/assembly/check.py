"""Verifies a plan's published rows against the orders, with code that shares nothing with the solver."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from solvers import Floats

#: Published instants are rounded to seconds, so a length of time may be off by this many.
ROUNDING_TOLERANCE = 2
#: A fault names no more of the missing or unknown operations than this.
MAX_NAMED = 5

#: Yields each faulty row, with the words that complete "<operation> of <order> ...".
RowFaults = Iterator[tuple[Row, str]]


def faults(
    plan: AssemblyPlan,
    settled: AssemblyPlan | None,
    orders: Sequence[Order],
    layout: AssemblyLayout,
    working: Sequence[Floats],
) -> list[str]:
    """Returns a sentence for each way in which a plan cannot be carried out, so none if it is sound.

    Args:
        plan: The plan to check.
        settled: The last settled plan, whose frozen work it must keep.
        orders: All open orders, in which each paused step has only the time that is left.
        layout: The shop's stations.
        working: The windows in which work may be planned, by station.
    """
    by_id = {order.terms.order: order for order in orders}
    expected = {(name, step) for name, order in by_id.items() for step in order.steps if order.has_row(step)}
    listed = {(row.order, row.operation) for row in plan.operations}
    if listed != expected or len(listed) != len(plan.operations):
        return [f"operations are missing, unknown or repeated: {sorted(listed ^ expected)[:MAX_NAMED]}"]
    found = [
        *_sequence_faults(plan, by_id),
        *_duration_faults(plan, by_id, layout, working),
        *_freeze_faults(plan, settled),
        *_under_way_faults(plan, by_id, layout),
        *_changeover_faults(plan, by_id, layout, working),
    ]
    return [f"{row.operation} of {row.order} {fault}" for row, fault in found]


def _sequence_faults(plan: AssemblyPlan, orders: Mapping[str, Order]) -> RowFaults:
    """Yields the rows that have the wrong state, are listed out of order, or start before they can."""
    ends_by_order: dict[str, dict[str, int]] = {name: {} for name in orders}
    earliest_start = {name: max(plan.as_of, order.opens) for name, order in orders.items()}
    free_at: dict[str | None, int] = defaultdict(int)
    has_planned_work: set[str | None] = set()
    for row in plan.operations:
        order = orders[row.order]
        step = order.steps[row.operation]
        ends = ends_by_order[row.order]
        start = row.start
        reported = _reported_state(order, step.id)
        if row.state.replace("paused", "running") != reported:
            yield row, f"is {row.state}, against the floor's reports"
        if row.state == "planned":
            if start < earliest_start[row.order] or start < row.release or start < step.not_before:
                yield row, "starts in the past, before its release or before its material"
            if step.pin and start < (step.pin.start or 0):
                yield row, "starts before its pin"
            if row.machine is not None and start < free_at[row.machine]:
                yield row, f"overlaps earlier work on {row.machine}"
            for predecessor in step.after:
                if predecessor not in ends or start < ends[predecessor]:
                    yield row, f"starts, or is listed, before its input {predecessor} ends"
            has_planned_work.add(row.machine)
        elif row.state != "done" and (row.end < plan.as_of or (row.machine and row.machine in has_planned_work)):
            yield row, "is under way, but ends in the past or is listed after planned work"
        ends[row.operation] = row.end
        # Work that has run ahead of its predecessors may be put aside while it waits for them.
        if row.end > free_at[row.machine] and not (reported == "running" and step.id in order.waiting_for):
            free_at[row.machine] = row.end


def _reported_state(order: Order, step: str) -> str:
    """Returns the state that the reports give a step's row, where "running" also stands for "paused"."""
    progress = order.progress.get(step)
    if progress is None:
        return "planned"
    if progress.finish:
        return "done"
    return "running" if progress.is_under_way else "planned"


def _under_way_faults(plan: AssemblyPlan, orders: Mapping[str, Order], layout: AssemblyLayout) -> RowFaults:
    """Yields the rows under way that end before a predecessor, or run beside others on a machine that cannot share."""
    under_way = [row for row in plan.operations if row.state in ("running", "paused")]
    if not under_way:
        return
    ends = {(row.order, row.operation): row.end for row in plan.operations}
    busy_machines: set[str] = set()
    for row in under_way:
        order = orders[row.order]
        for predecessor in order.steps[row.operation].after:
            if not order.is_done(predecessor) and row.end < ends.get((row.order, predecessor), 0):
                yield row, f"ends before its input {predecessor} does"
        if row.state == "running" and row.machine and not layout.settings.shares(row.machine):
            if row.machine in busy_machines:
                yield row, f"runs beside other work on {row.machine}"
            busy_machines.add(row.machine)


def _duration_faults(
    plan: AssemblyPlan, orders: Mapping[str, Order], layout: AssemblyLayout, working: Sequence[Floats]
) -> RowFaults:
    """Yields the planned rows that are on a wrong machine, start in closed time, or do not get their mean duration."""
    by_station: dict[int, list[tuple[Row, float]]] = defaultdict(list)
    for row in plan.operations:
        if row.state == "planned":
            for mode in orders[row.order].steps[row.operation].modes:
                if layout.stations[mode.machine].machine == row.machine:
                    by_station[mode.machine].append((row, mode.mean))
                    break
            else:
                yield row, f"cannot be done on {row.machine}"
    for station, rows in by_station.items():
        starts, ends, means = np.array([(row.start, row.end, mean) for row, mean in rows]).T
        moments = starts, starts + ROUNDING_TOLERANCE, ends
        worked_by_start, worked_just_after, worked_by_end = windows.worked(working[station], moments)
        has_wrong_length = abs(worked_by_end - worked_by_start - means) > ROUNDING_TOLERANCE
        starts_when_closed = worked_just_after == worked_by_start
        for n in np.flatnonzero(has_wrong_length | starts_when_closed):
            row, _ = rows[n]
            yield row, "does not start in working time, or is not given the time that it needs"


def _changeover_faults(
    plan: AssemblyPlan, orders: Mapping[str, Order], layout: AssemblyLayout, working: Sequence[Floats]
) -> RowFaults:
    """Yields the planned rows whose changeover is too short, or overlaps other work on their machine."""
    if not layout.setups:
        return
    queues = defaultdict(list)
    for row in plan.operations:
        if row.machine in layout.setups and row.state != "done":
            queues[row.machine].append(row)
    mounted_now = {mounted.machine: mounted.family for mounted in plan.mounted}
    for machine, rows in queues.items():
        changeover_spans = [(row.setup_start or row.start, row.start) for row in rows]
        times_given = np.diff(windows.worked(working[layout.number[machine]], changeover_spans)).ravel()
        mounted = mounted_now.get(machine)
        free_at = 0
        for row, time_given in zip(rows, times_given, strict=True):
            order = orders[row.order]
            family = order.steps[row.operation].family
            if row.state == "planned" and family:
                if time_given < layout.setups[machine].between(mounted, family) - ROUNDING_TOLERANCE:
                    yield row, f"is not given its changeover from {mounted}"
                elif row.setup_start and plan.as_of <= row.setup_start < free_at - ROUNDING_TOLERANCE:
                    yield row, f"has its changeover while {machine} is at work"
                mounted = family
            elif row.state == "paused" and not layout.settings.shares(machine):
                mounted = family or mounted
            if row.state == "planned" or row.operation not in order.waiting_for:
                free_at = max(free_at, row.end)


def _freeze_faults(plan: AssemblyPlan, settled: AssemblyPlan | None) -> RowFaults:
    """Yields the frozen rows that have lost their machine, their release time or their order on that machine."""
    if settled is None:
        return
    rows = plan.operations
    positions = {(row.order, row.operation): n for n, row in enumerate(rows) if row.state == "planned"}
    for thawed in plan.thawed:
        positions.pop((thawed.order or "", thawed.operation), None)
    last_position: dict[str | None, int] = {}
    for old in settled.operations:
        if old.state == "planned" and old.start < plan.frozen_until and (old.order, old.operation) in positions:
            position = positions[old.order, old.operation]
            row = rows[position]
            if row.machine != old.machine or row.release != old.release:
                yield row, "is frozen, but has another machine or release"
            elif row.machine is not None and position < last_position.get(row.machine, -1):
                yield row, f"is frozen, but has another place on {row.machine}"
            last_position[row.machine] = position
