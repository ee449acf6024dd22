"""The last plan as the solver's starting schedule, with its frozen work as the settled plan has it."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping

import numpy as np

from daemon.contract.assembly import Row
from daemon.shops.assembly.translation import Translation
from solvers.assembly import Baseline, Schedule, timetable


def schedule_from(shop: Translation, rows: Iterable[Row], frozen: Mapping[int, Row]) -> Schedule:
    stored = {i: row for row in rows if (i := shop.index.get((row.order, row.operation))) is not None}
    if _queues(stored, frozen) == _queues(frozen, frozen):
        schedule = _schedule(shop, {**stored, **frozen}, frozen)
        if schedule.placed[schedule.frozen].all():
            return schedule
    # The window has rolled over work that a repair or search had moved since, so the frozen work goes first.
    return _schedule(shop, {**frozen, **stored, **frozen}, frozen)


def baseline_of(shop: Translation, rows: Iterable[Row]) -> Baseline:
    """Outside work and milestones queue nowhere, so they are left out: they can only shift."""
    baseline, number = Baseline.of_nothing(shop.problem), shop.floor.number
    known = [
        (i, row)
        for row in rows
        if row.machine in number and (i := shop.index.get((row.order, row.operation))) is not None
    ]
    places = [i for i, _ in known]
    baseline.machine[places] = [number[row.machine or ""] for _, row in known]
    baseline.start[places] = [row.start - shop.now for _, row in known]
    return baseline


def clear_of_frozen_work(
    shop: Translation, schedule: Schedule, frozen: Mapping[int, Row], thawed: Container[int]
) -> Schedule:
    """Work that a repair put into the window's idle time is taken out again if it has come to delay frozen work."""
    if not frozen:
        return schedule
    rows = {i: row for key, row in shop.before.items() if (i := shop.index.get(key)) is not None}
    settled = schedule_from(shop, (row for i, row in rows.items() if i in frozen or i in thawed), frozen)
    delays = timetable(shop.problem, schedule).start - timetable(shop.problem, settled).start
    if delays[schedule.frozen].max() < 1:
        return schedule
    last = max(row.start for row in frozen.values())
    return schedule_from(
        shop, (row for i, row in rows.items() if i in frozen or i in thawed or row.start > last), frozen
    )


def _schedule(shop: Translation, rows: Mapping[int, Row], frozen: Iterable[int]) -> Schedule:
    """Leaves out a row that no longer fits its order, and all that depends on it, to be inserted anew."""
    operations, size = shop.problem.operations, len(shop.keys)
    placed: list[bool] = shop.problem.arrays.running.tolist()
    sequence, stations = [], []
    times: list[int] = []
    for i, row in rows.items():
        if placed[i] or not all(map(placed.__getitem__, operations[i].after)):
            continue
        if (station := shop.station(i, row.machine)) is not None:
            placed[i] = True
            sequence.append(i)
            stations.append(station)
            times += row.release, row.start, row.end
    machine, is_frozen, from_now = np.zeros(size, np.int64), np.zeros(size, bool), np.full((size, 3), np.nan)
    machine[sequence], is_frozen[list(frozen)] = stations, True
    from_now[sequence] = np.reshape(times, (-1, 3)) - shop.now
    return Schedule(np.array(sequence, np.int64), machine, np.fmax(0.0, from_now[:, 0]), is_frozen, from_now[:, 1:])


def _queues(rows: Mapping[int, Row], among: Mapping[int, Row]) -> dict[str, list[int]]:
    queues = defaultdict(list)
    for i, row in rows.items():
        if i in among and row.machine is not None:
            queues[row.machine].append(i)
    return queues
