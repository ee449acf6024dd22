"""The last plan as the solver's starting schedule, with its frozen work as the settled plan has it."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping

import numpy as np

from daemon.contract.assembly import Row
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from solvers.assembly import Baseline, Schedule, timetable


def schedule_from(shop: AssemblyProblemBuilder, rows: Iterable[Row], frozen: Mapping[int, Row]) -> Schedule:
    stored = {i: row for row in rows if (i := shop.to_plan((row.order, row.operation))) is not None}
    if _queues(stored, frozen) == _queues(frozen, frozen):
        schedule = _schedule(shop, {**stored, **frozen}, frozen)
        if schedule.placed[schedule.frozen].all():
            return schedule
    # The window has rolled over work that a repair or search had moved since, so the frozen work goes first.
    return _schedule(shop, {**frozen, **stored, **frozen}, frozen)


def baseline_of(shop: AssemblyProblemBuilder, rows: Iterable[Row]) -> Baseline:
    """Outside work and milestones queue nowhere, so they are left out: they can only shift."""
    baseline, number = Baseline.of_nothing(shop.problem), shop.layout.number
    known = [
        (i, row)
        for row in rows
        if row.machine in number
        and row.state == "planned"
        and (i := shop.to_plan((row.order, row.operation))) is not None
    ]
    places = [i for i, _ in known]
    baseline.machine[places] = [number[row.machine or ""] for _, row in known]
    baseline.start[places] = [row.start - shop.now for _, row in known]
    return baseline


def clear_of_frozen_work(
    shop: AssemblyProblemBuilder, schedule: Schedule, frozen: Mapping[int, Row], thawed: Container[int]
) -> Schedule:
    """Work that a repair put into the window's idle time is taken out again if it has come to delay frozen work."""
    if not frozen:
        return schedule
    rows = {i: row for key, row in shop.before.items() if (i := shop.to_plan(key)) is not None}
    settled = schedule_from(shop, (row for i, row in rows.items() if i in frozen or i in thawed), frozen)
    delays = timetable(shop.problem, schedule).start - timetable(shop.problem, settled).start
    if delays[schedule.frozen].max() < 1:
        return schedule
    last = max(row.start for row in frozen.values())
    return schedule_from(
        shop, (row for i, row in rows.items() if i in frozen or i in thawed or row.start > last), frozen
    )


def _schedule(shop: AssemblyProblemBuilder, rows: Mapping[int, Row], frozen: Iterable[int]) -> Schedule:
    """Leaves out a row that no longer fits its order, and all that depends on it, to be inserted anew."""
    operations, size = shop.problem.operations, len(shop.keys)
    placed: list[bool] = shop.problem.arrays.running.tolist()
    is_frozen = shop.problem.arrays.running.copy()
    is_frozen[list(frozen)] = True
    sequence, stations, times = list[int](), list[int](), list[float]()
    waiting: dict[int, list[int]] = defaultdict(list)

    def place(i: int, station: int, *release_start_end: float) -> None:
        placed[i] = True
        sequence.append(i)
        stations.append(station)
        times.extend(release_start_end)

    def continue_work(continuations: list[int]) -> None:
        """Places each one whose inputs are placed. It is frozen if they all are."""
        for i in continuations:
            if unplaced := [before for before in operations[i].after if not placed[before]]:
                waiting[unplaced[0]].append(i)
            else:
                is_frozen[i] = is_frozen[list(operations[i].after)].all()
                place(i, operations[i].modes[0].machine, np.nan, np.nan, np.nan)
                continuations += waiting.pop(i, ())

    continue_work(list(shop.continuations))
    for i, row in rows.items():
        if all(map(placed.__getitem__, operations[i].after)) and (station := shop.station(i, row.machine)) is not None:
            place(i, station, row.release, row.start, row.end)
            if i in waiting:
                continue_work(waiting.pop(i))
    machine, from_now = np.zeros(size, np.int64), np.full((size, 3), np.nan)
    machine[sequence] = stations
    from_now[sequence] = np.reshape(times, (-1, 3)) - shop.now
    is_frozen &= ~shop.problem.arrays.running
    return Schedule(np.array(sequence, np.int64), machine, np.fmax(0.0, from_now[:, 0]), is_frozen, from_now[:, 1:])


def _queues(rows: Mapping[int, Row], among: Mapping[int, Row]) -> dict[str, list[int]]:
    queues = defaultdict(list)
    for i, row in rows.items():
        if i in among and row.machine is not None:
            queues[row.machine].append(i)
    return queues
