"""Builds solutions by finite loading, which puts one operation after another into the gaps of its resources.

Loading backward from the due dates finds when each operation is wanted, which may be in the past. Loading forward then
makes that possible. Repairs are made of the same two steps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.calendar import ROUND_THE_CLOCK
from solvers.assembly.data import Arcs, Modes, Operations, ShopData
from solvers.assembly.graph import build_graph, single_path
from solvers.assembly.mean_times import mean_times
from solvers.assembly.priority_queue import PriorityQueue, empty_queue, pop, push
from solvers.assembly.problem import Problem
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule, to_schedule, to_solution
from solvers.assembly.solution import Solution
from solvers.assembly.timeline import Timelines, Work, book, first_slot, last_slot, timelines_of
from solvers.assembly.timing import Slots, earliest_start, latest_end
from solvers.compiled import inner

#: Ratios of holding cost to duration are rounded to this many steps, so that rounding errors break no tie.
RATIO_STEPS = 1e9


class LoadingRequest(NamedTuple):
    """Says for each operation how forward loading is to treat it."""

    #: Of the operations whose predecessors are loaded, the one with the lowest priority goes next.
    priority: Floats
    not_before: Floats
    #: The mode that it prefers.
    mode: Ints
    #: Whether it takes another mode if it ends sooner in that.
    flexible: Bools
    #: The standard deviations that it books on top of its mean.
    buffer: Floats


class _BackwardRequest(NamedTuple):
    """Says for each operation how backward loading is to treat it."""

    deadline: Floats
    #: Of two operations that are wanted at the same time, the one for which this is higher gets the later slot.
    holding_ratio: Floats
    buffer: Floats
    #: The share of its duration by which another mode must let it start later to replace its present one.
    switch_threshold: Floats


class _Loading(NamedTuple):
    """Holds the progress of one loading. The milestones take part like operations, but need no slot."""

    #: For each activity, whether it is to be loaded, and how many others must be loaded before it can.
    is_loose: Bools
    blocked_by: Ints
    #: The decisions so far, as in a `Solution`.
    mode: Ints
    unit: Ints


def backward_loading(problem: Problem, start: Schedule | None = None, buffer: float = 0.0) -> Schedule:
    """Builds a schedule by loading backward from the due dates (Earl, Song and Hicks, section 3.1).

    Args:
        problem: What is to be scheduled.
        start: Operations that are scheduled already. They stay as they are, and the rest go into the gaps.
        buffer: The standard deviations that each new operation books on top of its mean.

    Returns:
        A schedule with every operation.
    """
    solution = to_solution(problem, start)
    if start and solution.placed.all():
        return to_schedule(problem.data, solution, start.slots, start.by_release)
    return to_schedule(problem.data, fill_gaps(problem.data, solution, buffer))


def fill_gaps(data: ShopData, fixed: Solution, buffer: float) -> Solution:
    """Loads the operations that `fixed` leaves out into its gaps, backward and then forward, and releases them."""
    loose = ~fixed.placed
    if not loose.any():
        return fixed
    wanted, mode = load_backward(data, fixed, loose, buffer)
    release = np.where(loose, releases_for(data, wanted), fixed.release)
    request = LoadingRequest(wanted, release, mode, flexible=loose, buffer=np.where(loose, buffer, 0.0))
    return load_forward(data, fixed, request).released(release)


def releases_for(data: ShopData, wanted: Floats) -> Floats:
    """Returns the releases for work that is wanted at those times. Where waiting does not pay, that is at once."""
    waits = data.waiting_pays & ~data.operations.pinned
    return np.maximum(data.operations.not_before, np.where(waits, wanted, 0.0))


def load_backward(
    data: ShopData,
    fixed: Solution,
    loose: Bools,
    buffer: float,
    planned_end: Floats | None = None,
    switch_threshold: float = 0.0,
) -> tuple[Floats, Ints]:
    """Returns when and in which mode each loose operation should start, around the operations that `fixed` places.

    An operation is wanted by the time that its order is. If it has a `planned_end` that is not NaN, it is wanted by
    then instead, books no buffer, and keeps its mode unless another gains `switch_threshold` of its duration.
    """
    if planned_end is None:
        planned_end = np.full(data.operation_count, np.nan)
    is_planned = ~np.isnan(planned_end)
    ratio = data.holding_cost / np.maximum(data.modes.mean[data.first_modes], 1e-9)
    request = _BackwardRequest(
        deadline=np.where(is_planned, planned_end, data.wanted_by[data.operations.order]),
        holding_ratio=np.floor(ratio / max(ratio.max(), 1e-300) * RATIO_STEPS + 0.5),
        buffer=np.where(is_planned, 0.0, buffer),
        switch_threshold=np.where(is_planned, switch_threshold, 0.0),
    )
    times = mean_times(data, fixed)
    lines = timelines_of(data, fixed, times.start, times.end)
    activities = data.activity_count
    loading = _Loading(
        data.by_activity(loose, True), np.diff(data.arcs.outgoing_at), fixed.mode.copy(), fixed.unit.copy()
    )
    slots = Slots(np.zeros(activities), np.zeros(activities), np.full(activities, ROUND_THE_CLOCK))
    works = np.zeros(activities)
    _load_backward(
        data.operations, data.modes, data.arcs, request, lines, loading, slots, works, empty_queue(activities)
    )
    return slots.start[: data.operation_count], loading.mode


@inner
def _load_backward(
    operations: Operations,
    modes: Modes,
    arcs: Arcs,
    request: _BackwardRequest,
    lines: Timelines,
    loading: _Loading,
    slots: Slots,
    works: Floats,
    queue: PriorityQueue,
) -> None:
    """Gives each loose operation its latest slot, beginning with the one that is wanted last."""
    operation_count = len(loading.mode)
    # Every operation has a successor, if only its order's end, so the loading begins with milestones.
    for milestone in range(operation_count, len(loading.is_loose)):
        if loading.blocked_by[milestone] == 0:
            push(queue, milestone, -np.inf, 0.0)
    while queue.length[0]:
        i = pop(queue)
        if i >= operation_count:
            slots.start[i] = latest_end(arcs, lines.calendars, slots, works, i, slots.calendar[i], 0.0)
        else:
            present_mode = loading.mode[i]
            best_merit = -np.inf
            for mode in range(operations.modes_at[i], operations.modes_at[i + 1]):
                work = Work(
                    modes.mean[mode] + request.buffer[i] * modes.sd[mode], modes.calendar[mode], operations.family[i]
                )
                needed = modes.resource[modes.needs_at[mode] : modes.needs_at[mode + 1]]
                units = loading.unit[modes.needs_at[mode] : modes.needs_at[mode + 1]]
                if operations.pinned[i]:
                    start, end = first_slot(lines, needed, units, operations.not_before[i], work)
                    merit = -start
                else:
                    allowed = latest_end(arcs, lines.calendars, slots, works, i, work.calendar, work.duration)
                    start, end = last_slot(lines, needed, units, min(allowed, request.deadline[i]), work)
                    merit = start + (request.switch_threshold[i] * work.duration if mode == present_mode else 0.0)
                if merit > best_merit:
                    best_merit = merit
                    loading.mode[i] = mode
                    slots.start[i], slots.end[i] = start, end
                    slots.calendar[i] = work.calendar
                    works[i] = work.duration
            units = loading.unit[modes.needs_at[loading.mode[i]] : modes.needs_at[loading.mode[i] + 1]]
            book(lines, units, operations.family[i], slots.start[i], slots.end[i])
            if operations.pinned[i]:  # Its predecessors aim at the pin, even if its machine is not free by then.
                slots.start[i] = operations.not_before[i]

        for arc in range(arcs.incoming_at[i], arcs.incoming_at[i + 1]):
            p = arcs.predecessor[arc]
            loading.blocked_by[p] -= 1
            if loading.blocked_by[p] > 0 or not loading.is_loose[p]:
                continue
            if p >= operation_count:
                push(queue, p, -np.inf, 0.0)
            else:
                mode = loading.mode[p]
                allowed = latest_end(arcs, lines.calendars, slots, works, p, modes.calendar[mode], modes.mean[mode])
                push(queue, p, -min(allowed, request.deadline[p]), -request.holding_ratio[p])


def load_forward(data: ShopData, fixed: Solution, request: LoadingRequest) -> Solution:
    """Puts each operation that `fixed` leaves out into its first gap, which on mean durations delays no other.

    Pinned operations and all that they wait for choose first, whatever the request. The releases stay those of `fixed`.
    """
    pinned = data.operations.pinned
    if pinned.any():
        request = request._replace(
            priority=np.argsort(np.lexsort((request.priority, data.next_pin))).astype(float),
            not_before=np.where(pinned, 0.0, request.not_before),
            buffer=np.where(pinned, 0.0, request.buffer),
        )
    graph = build_graph(data, fixed)
    path = single_path(graph, fixed.release, mean_durations(data, fixed.mode))
    lines = timelines_of(data, fixed, path.start, path.end)
    is_loose = data.by_activity(~fixed.placed, True)
    blocked_by = np.bincount(data.arcs.successor[is_loose[data.arcs.predecessor]], minlength=data.activity_count)
    loading = _Loading(is_loose, blocked_by, fixed.mode.copy(), fixed.unit.copy())
    slots = Slots(path.start, path.end, graph.calendar)
    _load_forward(data.operations, data.modes, data.arcs, request, lines, loading, slots, empty_queue(len(is_loose)))
    return replace(fixed, sequence=_by_start(data, fixed, slots), mode=loading.mode, unit=loading.unit)


def _by_start(data: ShopData, fixed: Solution, slots: Slots) -> Ints:
    """Returns all operations by their start and end, with the running ones first.

    Ties keep their order in `fixed`, or else have that of the problem, in which predecessors come first.
    """
    count = data.operation_count
    position = np.full(count, count)
    position[fixed.sequence] = np.arange(len(fixed.sequence))
    is_waiting = ~data.operations.running
    return np.lexsort((position, slots.end[:count] * is_waiting, slots.start[:count] * is_waiting, is_waiting))


@inner
def _load_forward(
    operations: Operations,
    modes: Modes,
    arcs: Arcs,
    request: LoadingRequest,
    lines: Timelines,
    loading: _Loading,
    slots: Slots,
    queue: PriorityQueue,
) -> None:
    """Gives each loose operation the slot in which it ends soonest or, if it is pinned, starts soonest."""
    operation_count = len(loading.mode)
    for i in range(len(loading.is_loose)):
        if loading.is_loose[i] and loading.blocked_by[i] == 0:
            push(queue, i, request.priority[i] if i < operation_count else -np.inf, 0.0)
    while queue.length[0]:
        i = pop(queue)
        if i >= operation_count:
            slots.start[i] = slots.end[i] = earliest_start(arcs, lines.calendars, slots, i, slots.calendar[i], 0.0)[0]
        else:
            soonest = np.inf
            for mode in range(operations.modes_at[i], operations.modes_at[i + 1]):
                is_preferred = mode == request.mode[i]
                if not (is_preferred or request.flexible[i]):
                    continue
                work = Work(
                    modes.mean[mode] + request.buffer[i] * modes.sd[mode], modes.calendar[mode], operations.family[i]
                )
                needed = modes.resource[modes.needs_at[mode] : modes.needs_at[mode + 1]]
                units = loading.unit[modes.needs_at[mode] : modes.needs_at[mode + 1]]
                allowed = earliest_start(arcs, lines.calendars, slots, i, work.calendar, work.duration)[0]
                ready = max(allowed, request.not_before[i], operations.not_before[i])
                start, end = first_slot(lines, needed, units, ready, work)
                moment = start if operations.pinned[i] else end
                if moment < soonest or (moment == soonest and is_preferred):
                    soonest = moment
                    loading.mode[i] = mode
                    slots.start[i], slots.end[i] = start, end
                    slots.calendar[i] = work.calendar
            units = loading.unit[modes.needs_at[loading.mode[i]] : modes.needs_at[loading.mode[i] + 1]]
            book(lines, units, operations.family[i], slots.start[i], slots.end[i])

        for k in range(arcs.outgoing_at[i], arcs.outgoing_at[i + 1]):
            s = arcs.successor[arcs.outgoing[k]]
            loading.blocked_by[s] -= 1
            if loading.blocked_by[s] == 0 and loading.is_loose[s]:
                push(queue, s, request.priority[s] if s < operation_count else -np.inf, 0.0)
