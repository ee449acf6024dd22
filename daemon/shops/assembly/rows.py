"""A schedule as the rows of a published plan."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from daemon.contract.assembly import Row
from daemon.shops import windows
from daemon.shops.assembly.translation import Key, Translation
from solvers.assembly import Schedule, Timetable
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
    releases, starts, ends = (
        (now + whole_seconds(moments)).astype(np.int64).tolist()
        for moments in (schedule.release, times.start, times.end)
    )
    for i in schedule.sequence[order].tolist():
        if (key := shop.keys[i]) is None:
            continue
        machine, release, before = shop.floor.stations[stations[i]].machine, releases[i], shop.before.get(key)
        if is_running[i]:
            started = shop.orders[shop.problem.operations[i].order].progress[key[1]].started
            works = windows.is_open(shop.availability.windows[stations[i]], now)
            rows.append(
                Row(key[0], key[1], machine, "running" if works else "paused", _kept(before, started), started, ends[i])
            )
            continue
        if i in frozen:
            release = frozen[i].release
        elif release == now and before:
            release = min(before.release, now)  # released is released: the row need not change with the clock
        rows.append(Row(key[0], key[1], machine, "planned", release, starts[i], ends[i]))
    return rows


def _kept(before: Row | None, started: int) -> int:
    return before.release if before else started


def _done(shop: Translation) -> Iterator[Row]:
    for order in shop.orders:
        for name in order.steps if order.progress else ():
            started, ended, machine = order.progress.get(name, (0, None, None))
            if ended is not None:
                before = shop.before.get((order.terms.order, name))
                machine = machine or (before.machine if before else None)
                yield Row(order.terms.order, name, machine, "done", _kept(before, started), started, ended)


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
