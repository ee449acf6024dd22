"""Each machine's booked time, and the gaps in it."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.calendar import EPSILON, Calendars, latest_start, run_from
from solvers.assembly.changeovers import NO_FAMILY, Changeovers, changed_over, changeover, changeover_begins
from solvers.assembly.network import Timetable
from solvers.assembly.problem import Problem
from solvers.assembly.schedule import Schedule
from solvers.compiled import inline, inner, private


class Timeline(NamedTuple):
    """Machine m's bookings, in order, are `first[m]:last[m]` of `begin`, `finish` and `family`.

    Changeovers are not booked, as each depends on what is put before it. A gap must leave room for them.
    """

    first: Ints
    last: Ints
    begin: Floats
    finish: Floats
    family: Ints
    unlimited: Bools
    calendars: Calendars
    setups: Changeovers


def booked(problem: Problem, schedule: Schedule, times: Timetable) -> Timeline:
    """A timeline that holds the schedule, with room for every other operation."""
    shop = problem.arrays
    room = np.bincount(shop.mode_machine, minlength=len(problem.machines))
    first, size = np.cumsum(room) - room, len(shop.mode_machine)
    slots = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    line = Timeline(first, first.copy(), *slots, shop.unlimited, problem.calendars, problem.changeovers)
    _book_all(line, schedule.sequence, schedule.machine, times)
    return line


@inner
def _book_all(line: Timeline, sequence: Ints, machine: Ints, times: Timetable) -> None:
    for i in sequence:
        m = machine[i]
        free = line.finish[line.last[m] - 1] if line.last[m] > line.first[m] else 0.0
        book(line, m, i, max(free, times.start[i]), max(free, times.end[i]))  # running work may overlap


@private
def book(line: Timeline, machine: int, operation: int, begin: float, finish: float) -> None:
    if line.unlimited[machine]:
        return
    k = line.last[machine]
    while k > line.first[machine] and line.begin[k - 1] + line.finish[k - 1] > begin + finish:
        line.begin[k], line.finish[k], line.family[k] = line.begin[k - 1], line.finish[k - 1], line.family[k - 1]
        k -= 1
    line.begin[k], line.finish[k], line.family[k] = begin, finish, line.setups.family[operation]
    line.last[machine] += 1


@private
def _gap(line: Timeline, machine: int, k: int, operation: int) -> tuple[float, float]:
    """From when to when the operation could run before booking k."""
    first, last, family = line.first[machine], line.last[machine], line.setups.family[operation]
    opens, closes = line.finish[k - 1] if k > first else -np.inf, line.begin[k] if k < last else np.inf
    if line.setups.table[machine] < 0:
        return opens, closes
    before, after = k - 1, k
    while before >= first and line.family[before] == NO_FAMILY:
        before -= 1
    while after < last and line.family[after] == NO_FAMILY:
        after += 1
    mounted = line.family[before] if before >= first else NO_FAMILY
    setup = changeover(line.setups, machine, mounted, family)
    opens = changed_over(line.calendars, machine, opens if k > first or setup == 0 else 0.0, setup)
    if after == last:
        return opens, closes
    setup = changeover(line.setups, machine, mounted if family == NO_FAMILY else family, line.family[after])
    free_by = changeover_begins(line.calendars, machine, line.begin[after], setup)
    if after == k:
        return opens, free_by
    return opens, closes if family == NO_FAMILY or line.finish[after - 1] <= free_by + EPSILON else -np.inf


@inline
def _may_fit(line: Timeline, machine: int, k: int, work: float) -> bool:
    """Rules out the gap before booking k if it is too short even without changeovers, as most are on a busy machine."""
    is_between = line.first[machine] < k < line.last[machine]
    return not is_between or bool(line.begin[k] - line.finish[k - 1] >= work - 2 * EPSILON)


@private
def first_gap(line: Timeline, machine: int, operation: int, ready: float, work: float) -> tuple[float, float]:
    """The earliest start and end of `work`, from `ready` on, that disturbs no booking."""
    last = line.last[machine]
    for k in range(line.first[machine], last):
        if line.finish[k] > ready and _may_fit(line, machine, k, work):
            opens, closes = _gap(line, machine, k, operation)
            if max(ready, opens) + work <= closes + EPSILON:
                start, end = run_from(line.calendars, machine, max(ready, opens), work)
                if end <= closes + EPSILON:
                    return start, end
    return run_from(line.calendars, machine, max(ready, _gap(line, machine, last, operation)[0]), work)


@private
def last_gap(line: Timeline, machine: int, operation: int, deadline: float, work: float) -> tuple[float, float]:
    """The latest start and end of `work`, up to `deadline`, that disturbs no booking. It may lie in the past."""
    first = line.first[machine]
    for k in range(line.last[machine], first, -1):
        if line.begin[k - 1] < deadline and _may_fit(line, machine, k, work):
            opens, closes = _gap(line, machine, k, operation)
            end = min(deadline, closes)
            if end - work >= opens - EPSILON:
                start = latest_start(line.calendars, machine, end, work)
                if start >= opens - EPSILON:
                    return start, end
    closes = _gap(line, machine, first, operation)[1]
    end = min(deadline, closes if closes > -np.inf else line.begin[first])
    return latest_start(line.calendars, machine, end, work), end
