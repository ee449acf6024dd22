"""A schedule as the rows of a published plan."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from daemon.contract.assembly import Moved, Row
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from solvers import Floats
from solvers.assembly import Baseline, Schedule, Timetable, moved


def whole_seconds(moments: Floats) -> Floats:
    """Down, so that a start in a shift's last second stays in the shift."""
    return np.floor(moments + 1e-3)


def plan_rows(
    shop: AssemblyProblemBuilder, schedule: Schedule, times: Timetable, frozen: Mapping[int, Row]
) -> list[Row]:
    """Finished work, then what is running, then the rest by start."""
    now, rows = shop.now, list(_done(shop))
    # Of the work that is under way on one machine, that which has been displaced comes last.
    rank = np.full(len(shop.keys), 2)
    rank[[shop.index[key] for key in shop.under_way]] = [work.displaced for work in shop.under_way.values()]
    order = np.lexsort((times.start[schedule.sequence], rank[schedule.sequence]))
    stations = schedule.machine.tolist()
    releases, starts, ends, setup_starts = (
        (now + whole_seconds(moments)).astype(np.int64).tolist()
        for moments in (schedule.release, times.start, times.end, times.setup_start)
    )
    changeovers = dict(shop.setup_state.under_way)
    for i in schedule.sequence[order].tolist():
        if (key := shop.keys[i]) is None:
            continue
        own, before = shop.by_name[key[0]], shop.before.get(key)
        step, pieces = own.steps[key[1]], own.pieces_left(key[1])
        if work := shop.under_way.get(key):
            machine, started = shop.layout.stations[work.mode.machine].machine, own.progress[step.id].started
            rest = _kept(before, started), started, ends[i], None, pieces
            rows.append(Row(key[0], key[1], machine, "running" if work.working else "paused", *rest))
            continue
        machine, release = shop.layout.stations[stations[i]].machine, releases[i]
        if i in frozen:
            release = frozen[i].release
        elif release == now and before:
            release = min(before.release, now)  # released is released: the row need not change with the clock
        setup_start = setup_starts[i] if setup_starts[i] < starts[i] else None
        if step.family and machine in changeovers:
            family, since = changeovers.pop(machine)
            setup_start = since if family == step.family else setup_start
        rows.append(Row(key[0], key[1], machine, "planned", release, starts[i], ends[i], setup_start, pieces))
    return rows


def _kept(before: Row | None, started: int) -> int:
    return before.release if before else started


def _done(shop: AssemblyProblemBuilder) -> Iterator[Row]:
    for order in shop.by_name.values():
        for name in order.steps if order.progress else ():
            if (progress := order.progress.get(name)) and progress.finish:
                before, station = shop.before.get((order.terms.order, name)), progress.station
                modes = order.steps[name].modes
                only = shop.layout.stations[modes[0].machine].machine if len(modes) == 1 else None
                planned = before.machine if before else only
                assumed = planned if station is None else shop.layout.stations[station].machine
                span = _kept(before, progress.started), progress.started, progress.finish.at
                good = order.pieces[name].good if name in order.pieces else order.steps[name].pieces
                yield Row(order.terms.order, name, progress.machine or assumed, "done", *span, None, good)


def movement(shop: AssemblyProblemBuilder, schedule: Schedule, times: Timetable, baseline: Baseline) -> Moved:
    known = (baseline.machine >= 0) & ~shop.problem.arrays.running
    return Moved(
        operations=int(moved(shop.problem, schedule, baseline).sum()),
        rerouted=int((schedule.machine != baseline.machine)[known].sum()),
        mean_shift=round(abs(whole_seconds(times.start) - baseline.start)[known].sum() / max(1, known.sum())),
    )


def drift(before: Mapping[Key, Row], rows: Iterable[Row], closed: Mapping[Key, int | None]) -> float:
    """The furthest that any end has moved; infinite if work came, went unfinished or changed machines."""
    furthest = 0.0
    for row in rows:
        old = before.get((row.order, row.operation))
        if old is None or old.machine != row.machine:
            return math.inf
        furthest = max(furthest, abs(row.end - old.end))
    for key, ended in closed.items():
        furthest = max(furthest, math.inf if ended is None else abs(ended - before[key].end))
    return furthest


def without_waiting(shop: AssemblyProblemBuilder, times: Timetable) -> list[int]:
    """When each order would be complete if its operations waited only for their inputs and material."""
    ends, complete = list[float](), [0.0] * len(shop.orders)
    for operation, takes in zip(shop.problem.operations, (times.end - times.start).tolist(), strict=True):
        ends.append(max(0.0, operation.not_before, *(ends[i] for i in operation.after)) + takes)
        complete[operation.order] = max(complete[operation.order], ends[-1])
    return [shop.now + math.ceil(end) for end in complete]
