"""Keeps the time that is booked on each unit of every resource, and finds the gaps in it."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import EPSILON, Calendars, add_work, latest_start, run_from, subtract_work
from solvers.assembly.data import NO_FAMILY, NO_UNIT, Changeovers, ShopData
from solvers.assembly.solution import Solution
from solvers.assembly.timing import changeover_time, mounted_after
from solvers.compiled import inline, inner, private


class Timelines(NamedTuple):
    """Holds the bookings of all units. Those of unit u are `first[u]:last[u]` of `start`, `end` and `family`, in order.

    Changeovers are not booked, since each depends on what is put before it. A gap has to leave room for them.
    """

    first: Ints
    last: Ints
    start: Floats
    end: Floats
    family: Ints
    #: For each resource, what divides the units by it.
    units_at: Ints
    calendars: Calendars
    changeovers: Changeovers


class Work(NamedTuple):
    """Describes an operation in one of its modes, for which a slot is sought."""

    duration: float
    calendar: int
    family: int


def timelines_of(data: ShopData, solution: Solution, start: Floats, end: Floats) -> Timelines:
    """Returns timelines on which the solution's operations are booked at those times, with room for all others."""
    room = data.room_at[-1]
    lines = Timelines(
        first=data.room_at[:-1],
        last=data.room_at[:-1].copy(),
        start=np.zeros(room),
        end=np.zeros(room),
        family=np.zeros(room, np.int64),
        units_at=data.resources.units_at,
        calendars=data.calendars,
        changeovers=data.resources.changeovers,
    )
    _book_in_order(
        lines, solution.sequence, solution.mode, solution.unit, data.modes.needs_at, data.operations.family, start, end
    )
    return lines


@inner
def _book_in_order(
    lines: Timelines, sequence: Ints, mode: Ints, unit: Ints, needs_at: Ints, family: Ints, start: Floats, end: Floats
) -> None:
    for i in sequence:
        for need in range(needs_at[mode[i]], needs_at[mode[i] + 1]):
            if unit[need] == NO_UNIT:
                continue
            last = lines.last[unit[need]]
            # Several operations may be running on one unit. Bookings must not overlap, so each begins after the last.
            free = lines.end[last - 1] if last > lines.first[unit[need]] else 0.0
            book(lines, unit[need : need + 1], family[i], max(free, start[i]), max(free, end[i]))


@private
def book(lines: Timelines, units: Ints, family: int, start: float, end: float) -> None:
    """Books an operation of that family on each of the units."""
    for unit in units:
        if unit == NO_UNIT:
            continue
        k = lines.last[unit]
        # Comparing midpoints also sorts work that takes no time correctly against a booking that it touches.
        while k > lines.first[unit] and lines.start[k - 1] + lines.end[k - 1] > start + end:
            lines.start[k] = lines.start[k - 1]
            lines.end[k] = lines.end[k - 1]
            lines.family[k] = lines.family[k - 1]
            k -= 1
        lines.start[k] = start
        lines.end[k] = end
        lines.family[k] = family
        lines.last[unit] += 1


@private
def _gap_before(lines: Timelines, resource: int, unit: int, k: int, work: Work) -> tuple[float, float]:
    """Returns from when to when the work could run before booking k, once changeovers on both sides are allowed for."""
    first, last = lines.first[unit], lines.last[unit]
    opens = lines.end[k - 1] if k > first else -np.inf
    closes = lines.start[k] if k < last else np.inf
    if lines.changeovers.table[resource] < 0:
        return opens, closes

    # Changeovers look past operations that have no family.
    before = k - 1
    while before >= first and lines.family[before] == NO_FAMILY:
        before -= 1
    after = k
    while after < last and lines.family[after] == NO_FAMILY:
        after += 1
    mounted = lines.family[before] if before >= first else NO_FAMILY
    changeover = changeover_time(lines.changeovers, resource, mounted, work.family)
    if changeover > 0:
        opens = add_work(lines.calendars, work.calendar, opens if k > first else 0.0, changeover)
    if after == last:
        return opens, closes

    changeover = changeover_time(lines.changeovers, resource, mounted_after(mounted, work.family), lines.family[after])
    free_by = subtract_work(lines.calendars, work.calendar, lines.start[after], changeover)
    if after == k:
        return opens, free_by
    # The next changeover comes later, after work of no family. If that leaves it too little time, the gap is no use.
    still_fits = work.family == NO_FAMILY or lines.end[after - 1] <= free_by + EPSILON
    return opens, closes if still_fits else -np.inf


@inline
def _may_fit(lines: Timelines, unit: int, k: int, duration: float) -> bool:
    """Rules out the gap before booking k if it is too short even without changeovers, as most are on a busy unit."""
    is_between = lines.first[unit] < k < lines.last[unit]
    return not is_between or bool(lines.start[k] - lines.end[k - 1] >= duration - 2 * EPSILON)


@inline
def _first_gap(lines: Timelines, resource: int, unit: int, ready: float, work: Work) -> tuple[float, float]:
    """Returns the earliest start and end from `ready` on that disturb no booking of one unit."""
    last = lines.last[unit]
    for k in range(lines.first[unit], last):
        if lines.end[k] > ready and _may_fit(lines, unit, k, work.duration):
            opens, closes = _gap_before(lines, resource, unit, k, work)
            if max(ready, opens) + work.duration <= closes + EPSILON:
                start, end = run_from(lines.calendars, work.calendar, max(ready, opens), work.duration)
                if end <= closes + EPSILON:
                    return start, end
    opens = _gap_before(lines, resource, unit, last, work)[0]
    return run_from(lines.calendars, work.calendar, max(ready, opens), work.duration)


@inline
def _last_gap(lines: Timelines, resource: int, unit: int, deadline: float, work: Work) -> tuple[float, float]:
    """Returns the latest start and end up to `deadline` that disturb no booking of one unit."""
    first = lines.first[unit]
    for k in range(lines.last[unit], first, -1):
        if lines.start[k - 1] < deadline and _may_fit(lines, unit, k, work.duration):
            opens, closes = _gap_before(lines, resource, unit, k, work)
            end = min(deadline, closes)
            if end - work.duration >= opens - EPSILON:
                start = latest_start(lines.calendars, work.calendar, end, work.duration)
                if start >= opens - EPSILON:
                    return start, end
    closes = _gap_before(lines, resource, unit, first, work)[1]
    end = min(deadline, closes if closes > -np.inf else lines.start[first])
    return latest_start(lines.calendars, work.calendar, end, work.duration), end


@inline
def _is_among(unit: int, units: Ints) -> bool:
    found = False
    for other in units:
        found |= other == unit
    return found


@private
def first_slot(lines: Timelines, needed: Ints, units: Ints, ready: float, work: Work) -> tuple[float, float]:
    """Returns the earliest start and end from `ready` on for which a unit of each needed resource is free.

    The units are written to `units`. Each need in turn takes the unit that is free soonest. If that puts the start off,
    the needs before it choose again, from the later start.
    """
    start, end = run_from(lines.calendars, work.calendar, ready, work.duration)
    need = 0
    while need < len(needed):
        resource = needed[need]
        units[need] = NO_UNIT
        best_start, best_end = start, end
        for unit in range(lines.units_at[resource], lines.units_at[resource + 1]):
            if not _is_among(unit, units[:need]):
                own_start, own_end = _first_gap(lines, resource, unit, start if need else ready, work)
                if units[need] == NO_UNIT or own_start < best_start:
                    units[need] = unit
                    best_start, best_end = own_start, own_end
        is_put_off = need > 0 and best_start > start
        start, end = best_start, best_end
        ready = start
        need = 0 if is_put_off else need + 1
    return start, end


@private
def last_slot(lines: Timelines, needed: Ints, units: Ints, deadline: float, work: Work) -> tuple[float, float]:
    """Returns the latest start and end up to `deadline`, as `first_slot` does the earliest. They may lie before 0."""
    start = latest_start(lines.calendars, work.calendar, deadline, work.duration)
    end = deadline
    need = 0
    while need < len(needed):
        resource = needed[need]
        units[need] = NO_UNIT
        best_start, best_end = start, end
        for unit in range(lines.units_at[resource], lines.units_at[resource + 1]):
            if not _is_among(unit, units[:need]):
                own_start, own_end = _last_gap(lines, resource, unit, end, work)
                if units[need] == NO_UNIT or own_end > best_end:
                    units[need] = unit
                    best_start, best_end = own_start, own_end
        is_brought_forward = need > 0 and best_end < end
        start, end = best_start, best_end
        need = 0 if is_brought_forward else need + 1
    return start, end
