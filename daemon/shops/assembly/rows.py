"""Turns the solver's schedule into the rows of a plan, and measures how far it differs from earlier plans."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from daemon.contract.assembly import Moved, Row
from daemon.shops.assembly.machine_time import WorkLeft
from daemon.shops.assembly.orders import Key, Order
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.progress import Progress
from solvers import Floats
from solvers.assembly import Baseline, Schedule, Timetable, moved

#: A time that is less than this many seconds short of a whole second is that second, with a floating-point error.
ROUNDING_TOLERANCE = 1e-3
#: Unfinished rows are listed in these groups: work that has its machine, work that was displaced, and planned work.
_HAS_MACHINE, _DISPLACED, _PLANNED = range(3)


def whole_seconds(moments: Floats) -> Floats:
    """Rounds times down to whole seconds, so that a start in a shift's last second stays in the shift."""
    return np.floor(moments + ROUNDING_TOLERANCE)


def plan_rows(
    builder: AssemblyProblemBuilder, schedule: Schedule, times: Timetable, frozen: Mapping[int, Row]
) -> list[Row]:
    """Returns the rows of all open orders: finished work, then work that is under way, then the rest by start.

    `frozen` has the settled plan's row for each frozen operation, whose release time is published unchanged.
    """
    now = builder.now
    stations = schedule.machine.tolist()
    releases = _instants(schedule.release, now)
    starts = _instants(times.start, now)
    ends = _instants(times.end, now)
    setup_starts = _instants(times.setup_start, now)
    changeovers = dict(builder.setup_state.changeovers_under_way)
    rows = list(_done_rows(builder))
    for i in _listing_order(builder, schedule, times):
        key = builder.keys[i]
        if key is None:
            continue
        work = builder.under_way.get(key)
        if work:
            rows.append(_row_under_way(builder, key, work, ends[i]))
            continue
        order_id, step_id = key
        order = builder.open_orders[order_id]
        machine = builder.layout.stations[stations[i]].machine
        release = releases[i]
        if i in frozen:
            release = frozen[i].release
        elif release == now and key in builder.previous_rows:
            # Work that has been released keeps its release time, so that its row does not change with the clock.
            release = min(builder.previous_rows[key].release, now)
        setup_start = setup_starts[i] if setup_starts[i] < starts[i] else None
        if machine in changeovers and order.steps[step_id].family:
            # A changeover that has begun keeps its start, if the machine's next family is still the one that it is for.
            changeover = changeovers.pop(machine)
            if changeover.family == order.steps[step_id].family:
                setup_start = changeover.since
        pieces = order.pieces_left(step_id)
        rows.append(Row(order_id, step_id, machine, "planned", release, starts[i], ends[i], setup_start, pieces))
    return rows


def _instants(from_now: Floats, now: int) -> list[int]:
    """Converts the solver's times to whole seconds since the epoch."""
    instants: list[int] = (now + whole_seconds(from_now)).astype(np.int64).tolist()
    return instants


def _listing_order(builder: AssemblyProblemBuilder, schedule: Schedule, times: Timetable) -> list[int]:
    """Returns the operations by group and then by start. Those that tie keep the schedule's sequence."""
    group = np.full(len(builder.keys), _PLANNED)
    for key, work in builder.under_way.items():
        group[builder.operation_of[key]] = _DISPLACED if work.displaced else _HAS_MACHINE
    sequence = schedule.sequence
    ordered: list[int] = sequence[np.lexsort((times.start[sequence], group[sequence]))].tolist()
    return ordered


def _row_under_way(builder: AssemblyProblemBuilder, key: Key, work: WorkLeft, end: int) -> Row:
    order_id, step_id = key
    order = builder.open_orders[order_id]
    started = order.progress[step_id].started
    previous = builder.previous_rows.get(key)
    return Row(
        order=order_id,
        operation=step_id,
        machine=builder.layout.stations[work.mode.machine].machine,
        state="running" if work.working else "paused",
        release=previous.release if previous else started,
        start=started,
        end=end,
        quantity=order.pieces_left(step_id),
    )


def _done_rows(builder: AssemblyProblemBuilder) -> Iterator[Row]:
    """Yields a row for each finished step of an open order."""
    for order_id, order in builder.open_orders.items():
        if not order.progress:
            continue
        for step_id, step in order.steps.items():
            progress = order.progress.get(step_id)
            if progress and progress.finish:
                previous = builder.previous_rows.get((order_id, step_id))
                machine = progress.machine or _assumed_machine(builder, order, step_id, progress, previous)
                release = previous.release if previous else progress.started
                good = order.pieces[step_id].good if step_id in order.pieces else step.pieces
                yield Row(order_id, step_id, machine, "done", release, progress.started, progress.finish.at, None, good)


def _assumed_machine(
    builder: AssemblyProblemBuilder, order: Order, step_id: str, progress: Progress, previous: Row | None
) -> str | None:
    """Returns the machine of a finished step whose reports name none: where it ran, was planned, or had to be."""
    stations = builder.layout.stations
    if progress.station is not None:
        return stations[progress.station].machine
    if previous:
        return previous.machine
    modes = order.steps[step_id].modes
    return stations[modes[0].machine].machine if len(modes) == 1 else None


def movement(builder: AssemblyProblemBuilder, schedule: Schedule, times: Timetable, baseline: Baseline) -> Moved:
    """Returns how much of the baseline's unstarted work the schedule has resequenced, rerouted or shifted in time."""
    comparable = (baseline.machine >= 0) & ~builder.problem.running
    shifts = abs(whole_seconds(times.start) - baseline.start)[comparable]
    return Moved(
        operations=int(moved(builder.problem, schedule, baseline).sum()),
        rerouted=int((schedule.machine != baseline.machine)[comparable].sum()),
        mean_shift=round(shifts.sum() / max(1, comparable.sum())),
    )


def drift(
    previous_rows: Mapping[Key, Row], rows: Iterable[Row], ends_in_closed_orders: Mapping[Key, int | None]
) -> float:
    """Returns the most seconds by which any step's end has moved from its previous row.

    It is infinite if a step is new, has another machine, or was left unfinished when its order closed.
    `ends_in_closed_orders` has the real ends of the steps that have lost their rows, with None for unfinished ones.
    """
    furthest = 0.0
    for row in rows:
        previous = previous_rows.get((row.order, row.operation))
        if previous is None or previous.machine != row.machine:
            return math.inf
        furthest = max(furthest, abs(row.end - previous.end))
    for key, ended in ends_in_closed_orders.items():
        if ended is None:
            return math.inf
        furthest = max(furthest, abs(ended - previous_rows[key].end))
    return furthest
