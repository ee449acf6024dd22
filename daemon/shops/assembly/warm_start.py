"""Turns the rows of an earlier plan into a schedule for the solver to start from.

Throughout, `frozen` has the settled plan's row for each frozen operation, by the operation's index and in that plan's
order. These rows take precedence over those of any later plan.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping

import numpy as np

from daemon.contract.assembly import Row
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from solvers.assembly import Baseline, Schedule, timetable

#: Frozen work that starts less than this many seconds later does not count as delayed.
NEGLIGIBLE_DELAY = 1


def schedule_from(builder: AssemblyProblemBuilder, rows: Iterable[Row], frozen: Mapping[int, Row]) -> Schedule:
    """Returns the schedule that follows the rows and the frozen work.

    It leaves out new work, each row that no longer fits its order, and all that depends on those. A repair inserts
    them.
    """
    previous = _by_operation(builder, rows)
    if _frozen_queues(previous, frozen) == _frozen_queues(frozen, frozen):
        schedule = _schedule(builder, {**previous, **frozen}, frozen)
        if schedule.placed[schedule.frozen].all():
            return schedule
    # The window has rolled over work that a repair or search had moved since, so the frozen work goes first. A merged
    # dict has each key where it first occurs, with the value that comes last.
    return _schedule(builder, {**frozen, **previous, **frozen}, frozen)


def baseline_of(builder: AssemblyProblemBuilder, rows: Iterable[Row]) -> Baseline:
    """Returns the machines and starts of the planned rows, against which the solver counts what it moves.

    Outside work and milestones are left out. They queue nowhere, so they can only shift in time.
    """
    station_of = builder.layout.number
    on_machines = _by_operation(builder, (row for row in rows if row.machine in station_of and row.state == "planned"))
    operations = list(on_machines)
    baseline = Baseline.of_nothing(builder.problem)
    baseline.machine[operations] = [station_of[row.machine or ""] for row in on_machines.values()]
    baseline.start[operations] = [row.start - builder.now for row in on_machines.values()]
    return baseline


def clear_of_frozen_work(
    builder: AssemblyProblemBuilder, schedule: Schedule, frozen: Mapping[int, Row], thawed: Container[int]
) -> Schedule:
    """Returns the schedule without the work that a repair put into the window's idle time, if that delays frozen work.

    Such work fitted when it was inserted, but may have grown or slipped since. If nothing frozen is delayed, the
    schedule is returned as it is.
    """
    if not frozen:
        return schedule
    rows = _by_operation(builder, builder.previous_rows.values())
    window_only = schedule_from(builder, (row for i, row in rows.items() if i in frozen or i in thawed), frozen)
    delays = timetable(builder.problem, schedule).start - timetable(builder.problem, window_only).start
    if delays[schedule.frozen].max() < NEGLIGIBLE_DELAY:
        return schedule
    last_frozen_start = max(row.start for row in frozen.values())
    kept = (row for i, row in rows.items() if i in frozen or i in thawed or row.start > last_frozen_start)
    return schedule_from(builder, kept, frozen)


def _by_operation(builder: AssemblyProblemBuilder, rows: Iterable[Row]) -> dict[int, Row]:
    """Returns the rows of the steps that are still to be planned, by their operations and in the order given."""
    found = {}
    for row in rows:
        i = builder.operation_to_plan((row.order, row.operation))
        if i is not None:
            found[i] = row
    return found


def _frozen_queues(rows: Mapping[int, Row], frozen: Container[int]) -> dict[str, list[int]]:
    """Returns the frozen operations of each machine, as the rows place and order them."""
    queues = defaultdict(list)
    for i, row in rows.items():
        if i in frozen and row.machine is not None:
            queues[row.machine].append(i)
    return queues


def _schedule(builder: AssemblyProblemBuilder, rows: Mapping[int, Row], frozen: Iterable[int]) -> Schedule:
    """Returns the schedule that has the rows in the order given.

    A row is left out if its machine can no longer do it, or if one of its predecessors has not been placed before it.
    """
    operations = builder.problem.operations
    running = builder.problem.running
    is_placed: list[bool] = running.tolist()
    is_frozen = running.copy()
    is_frozen[list(frozen)] = True
    sequence: list[int] = []
    stations: list[int] = []
    # Each placed operation adds its release, start and end. One flat list is the quickest to turn into an array.
    times: list[float] = []
    # The continuations that cannot be placed yet, by a predecessor that they wait for.
    waiting_for: dict[int, list[int]] = defaultdict(list)

    def place(i: int, station: int, release: float, start: float, end: float) -> None:
        is_placed[i] = True
        sequence.append(i)
        stations.append(station)
        times.extend((release, start, end))

    def place_continuations(continuations: list[int]) -> None:
        """Places each continuation whose predecessors are placed. It is frozen if they all are."""
        for i in continuations:  # The list grows as it is walked.
            unplaced = [predecessor for predecessor in operations[i].after if not is_placed[predecessor]]
            if unplaced:
                waiting_for[unplaced[0]].append(i)
            else:
                is_frozen[i] = is_frozen[list(operations[i].after)].all()
                place(i, operations[i].modes[0].machine, np.nan, np.nan, np.nan)
                continuations += waiting_for.pop(i, ())

    place_continuations(list(builder.continuations))
    for i, row in rows.items():
        station = builder.station_for(i, row.machine)
        if station is not None and all(map(is_placed.__getitem__, operations[i].after)):
            place(i, station, row.release, row.start, row.end)
            if i in waiting_for:
                place_continuations(waiting_for.pop(i))

    machine = np.zeros(len(operations), np.int64)
    machine[sequence] = stations
    from_now = np.full((len(operations), 3), np.nan)
    from_now[sequence] = np.reshape(times, (-1, 3)) - builder.now
    return Schedule(
        sequence=np.array(sequence, np.int64),
        machine=machine,
        release=np.fmax(0.0, from_now[:, 0]),
        frozen=is_frozen & ~running,
        slots=from_now[:, 1:],
    )
