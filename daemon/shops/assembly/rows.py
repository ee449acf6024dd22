"""A schedule as the rows of a published plan."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from daemon.contract.assembly import Moved, Row
from daemon.shops import windows
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.translation import Translation
from solvers.assembly import Baseline, Schedule, Timetable, moved
from solvers.compiled import Floats


def whole_seconds(moments: Floats) -> Floats:
    """Down, so that a start in a shift's last second stays in the shift."""
    return np.floor(moments + 1e-3)


def plan_rows(shop: Translation, schedule: Schedule, times: Timetable, frozen: Mapping[int, Row]) -> list[Row]:
    """Finished work, then what is running, then the rest by start."""
    now, running = shop.now, shop.problem.arrays.running
    rows = list(_done(shop))
    order = np.lexsort((times.start[schedule.sequence], ~running[schedule.sequence]))
    stations, is_running = schedule.machine.tolist(), running.tolist()
    releases, starts, ends, setup_starts = (
        (now + whole_seconds(moments)).astype(np.int64).tolist()
        for moments in (schedule.release, times.start, times.end, times.setup_start)
    )
    under_way = dict(shop.tooling.under_way)
    for i in schedule.sequence[order].tolist():
        if (key := shop.keys[i]) is None:
            continue
        machine, release, before = shop.floor.stations[stations[i]].machine, releases[i], shop.before.get(key)
        step = shop.step(i)
        if is_running[i]:
            progress = shop.orders[shop.problem.operations[i].order].progress[step.id]
            works = windows.is_open(shop.availability.windows[stations[i]], now)
            rest = _kept(before, progress.started), progress.started, ends[i], None, progress.pieces_left(step)
            rows.append(Row(key[0], key[1], machine, "running" if works else "paused", *rest))
            continue
        if i in frozen:
            release = frozen[i].release
        elif release == now and before:
            release = min(before.release, now)  # released is released: the row need not change with the clock
        setup_start = setup_starts[i] if setup_starts[i] < starts[i] else None
        if step.family and machine in under_way:
            family, since = under_way.pop(machine)
            setup_start = since if family == step.family else setup_start
        rows.append(Row(key[0], key[1], machine, "planned", release, starts[i], ends[i], setup_start, step.pieces))
    return rows


def _kept(before: Row | None, started: int) -> int:
    return before.release if before else started


def _done(shop: Translation) -> Iterator[Row]:
    for order in shop.orders:
        for name, step in order.steps.items() if order.progress else ():
            if (progress := order.progress.get(name)) and progress.ended is not None:
                before = shop.before.get((order.terms.order, name))
                machine = progress.machine or (before.machine if before else None)
                span = _kept(before, progress.started), progress.started, progress.ended
                good = None if step.pieces is None else max(0, step.pieces - progress.lost(step.pieces))
                yield Row(order.terms.order, name, machine, "done", *span, None, good)


def movement(shop: Translation, schedule: Schedule, times: Timetable, baseline: Baseline) -> Moved:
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


def without_waiting(shop: Translation, times: Timetable) -> list[int]:
    """When each order would be complete if its operations waited only for their inputs and material."""
    ends, complete = list[float](), [0.0] * len(shop.orders)
    for operation, takes in zip(shop.problem.operations, (times.end - times.start).tolist(), strict=True):
        ends.append(max(0.0, operation.not_before, *(ends[i] for i in operation.after)) + takes)
        complete[operation.order] = max(complete[operation.order], ends[-1])
    return [shop.now + math.ceil(end) for end in complete]
