"""Verifies a plan's published rows against the orders, without the solver's help."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from solvers import Floats

#: Published instants are rounded to seconds.
SLACK = 2


def faults(
    plan: AssemblyPlan,
    settled: AssemblyPlan | None,
    orders: Sequence[Order],
    layout: AssemblyLayout,
    working: Sequence[Floats],
) -> list[str]:
    by_name = {order.terms.order: order for order in orders}
    wanted = {(name, step) for name, order in by_name.items() for step in order.steps if order.has_row(step)}
    listed = {(row.order, row.operation) for row in plan.operations}
    if listed != wanted or len(listed) != len(plan.operations):
        return [f"operations are missing, unknown or repeated: {sorted(listed ^ wanted)[:5]}"]
    found = [*_sequence(plan, by_name), *_durations(plan, by_name, layout, working), *_freeze(plan, settled)]
    found += _under_way(plan, by_name, layout)
    found += _changeovers(plan, by_name, layout, working) if layout.setups else ()
    return [f"{row.operation} of {row.order} {fault}" for row, fault in found]


def _sequence(plan: AssemblyPlan, orders: dict[str, Order]) -> Iterator[tuple[Row, str]]:
    ends: dict[str, dict[str, int]] = {name: {} for name in orders}
    earliest = {name: max(plan.as_of, order.opens) for name, order in orders.items()}
    free: dict[str | None, int] = defaultdict(int)
    queued: set[str | None] = set()
    for row in plan.operations:
        order, ended, start = orders[row.order], ends[row.order], row.start
        step = order.steps[row.operation]
        reported = "done" if order.is_done(step.id) else "running" if order.is_under_way(step.id) else "planned"
        if row.state.replace("paused", "running") != reported:
            yield row, f"is {row.state}, against the floor's reports"
        if row.state == "planned":
            if start < earliest[row.order] or start < row.release or start < step.not_before:
                yield row, "starts in the past, before its release or before its material"
            if step.pin and start < (step.pin.start or 0):
                yield row, "starts before its pin"
            if row.machine is not None and start < free[row.machine]:
                yield row, f"overlaps earlier work on {row.machine}"
            for name in step.after:
                if name not in ended or start < ended[name]:
                    yield row, f"starts, or is listed, before its input {name} ends"
            queued.add(row.machine)
        elif row.state != "done" and (row.end < plan.as_of or (row.machine and row.machine in queued)):
            yield row, "is under way, but ends in the past or is listed after planned work"
        ended[row.operation] = row.end
        # Work that has run ahead of its inputs may be put aside while it waits for them.
        if row.end > free[row.machine] and not (reported == "running" and step.id in order.waiting_for):
            free[row.machine] = row.end


def _under_way(plan: AssemblyPlan, orders: dict[str, Order], layout: AssemblyLayout) -> Iterator[tuple[Row, str]]:
    if not (rows := [row for row in plan.operations if row.state in ("running", "paused")]):
        return
    ends, taken = {(row.order, row.operation): row.end for row in plan.operations}, set[str]()
    for row in rows:
        for name in orders[row.order].steps[row.operation].after:
            if not orders[row.order].is_done(name) and row.end < ends.get((row.order, name), 0):
                yield row, f"ends before its input {name} does"
        if row.state == "running" and row.machine and not layout.settings.shares(row.machine):
            if row.machine in taken:
                yield row, f"runs beside other work on {row.machine}"
            taken.add(row.machine)


def _durations(
    plan: AssemblyPlan, orders: dict[str, Order], layout: AssemblyLayout, working: Sequence[Floats]
) -> Iterator[tuple[Row, str]]:
    by_station = defaultdict(list)
    for row in plan.operations:
        if row.state == "planned":
            for station, mean, _ in orders[row.order].steps[row.operation].modes:
                if layout.stations[station].machine == row.machine:
                    by_station[station].append((row, mean))
                    break
            else:
                yield row, f"cannot be done on {row.machine}"
    for station, booked in by_station.items():
        start, end, means = np.array([(row.start, row.end, mean) for row, mean in booked]).T
        by_start, soon_after, by_end = windows.worked(working[station], (start, start + SLACK, end))
        for n in np.flatnonzero((abs(by_end - by_start - means) > SLACK) | (soon_after == by_start)):
            yield booked[n][0], "does not start in working time, or is not given the time that it needs"


def _changeovers(
    plan: AssemblyPlan, orders: dict[str, Order], layout: AssemblyLayout, working: Sequence[Floats]
) -> Iterator[tuple[Row, str]]:
    queues = defaultdict(list)
    for row in plan.operations:
        if row.machine in layout.setups and row.state != "done":
            queues[row.machine].append(row)
    mounted = {state.machine: state.family for state in plan.mounted}
    for machine, rows in queues.items():
        family, free = mounted.get(machine), 0
        moments = [(row.setup_start or row.start, row.start) for row in rows]
        for row, given in zip(
            rows, np.diff(windows.worked(working[layout.number[machine]], moments)).ravel(), strict=True
        ):
            if row.state == "planned" and (own := orders[row.order].steps[row.operation].family):
                if given < layout.setups[machine].between(family, own) - SLACK:
                    yield row, f"is not given its changeover from {family}"
                elif row.setup_start and plan.as_of <= row.setup_start < free - SLACK:
                    yield row, f"has its changeover while {machine} is at work"
                family = own
            elif row.state == "paused" and not layout.settings.shares(machine):
                family = orders[row.order].steps[row.operation].family or family
            if row.state == "planned" or row.operation not in orders[row.order].waiting_for:
                free = max(free, row.end)


def _freeze(plan: AssemblyPlan, settled: AssemblyPlan | None) -> Iterator[tuple[Row, str]]:
    rows = {(r.order, r.operation): (n, r) for n, r in enumerate(plan.operations) if r.state == "planned"}
    for thawed in plan.thawed:
        rows.pop((thawed.order or "", thawed.operation), None)
    last: dict[str | None, int] = {}
    for old in settled.operations if settled else ():
        if old.state == "planned" and old.start < plan.frozen_until and (old.order, old.operation) in rows:
            place, row = rows[old.order, old.operation]
            if (row.machine, row.release) != (old.machine, old.release):
                yield row, "is frozen, but has another machine or release"
            elif row.machine is not None and place < last.get(row.machine, -1):
                yield row, f"is frozen, but has another place on {row.machine}"
            last[row.machine] = place
