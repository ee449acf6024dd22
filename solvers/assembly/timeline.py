"""Each machine's booked time, and the gaps in it."""

from typing import NamedTuple

import numpy as np

from solvers.assembly.calendar import EPSILON, Calendars, latest_start, run_from
from solvers.assembly.network import Timetable
from solvers.assembly.problem import Problem
from solvers.assembly.schedule import Schedule
from solvers.compiled import Bools, Floats, Ints, kernel


class Timeline(NamedTuple):
    """Machine m's bookings, in order, are `first[m]:last[m]` of `begin` and `finish`."""

    first: Ints
    last: Ints
    begin: Floats
    finish: Floats
    unlimited: Bools
    calendars: Calendars


def booked(problem: Problem, schedule: Schedule, times: Timetable) -> Timeline:
    """A timeline that holds the schedule, with room for every other operation."""
    shop = problem.arrays
    room = np.bincount(shop.mode_machine, minlength=len(problem.machines))
    first, size = np.cumsum(room) - room, len(shop.mode_machine)
    line = Timeline(first, first.copy(), np.zeros(size), np.zeros(size), shop.unlimited, problem.calendars)
    _book_all(line, schedule.sequence, schedule.machine, times)
    return line


@kernel
def _book_all(line: Timeline, sequence: Ints, machine: Ints, times: Timetable) -> None:
    for i in sequence:
        m = machine[i]
        free = line.finish[line.last[m] - 1] if line.last[m] > line.first[m] else 0.0
        book(line, m, max(free, times.start[i]), max(free, times.end[i]))  # running work may overlap


@kernel
def book(line: Timeline, machine: int, begin: float, finish: float) -> None:
    if line.unlimited[machine]:
        return
    k = line.last[machine]
    while k > line.first[machine] and line.begin[k - 1] + line.finish[k - 1] > begin + finish:
        line.begin[k], line.finish[k] = line.begin[k - 1], line.finish[k - 1]
        k -= 1
    line.begin[k], line.finish[k] = begin, finish
    line.last[machine] += 1


@kernel
def first_gap(line: Timeline, machine: int, ready: float, work: float) -> tuple[float, float]:
    """The earliest start and end of `work`, from `ready` on, that disturbs no booking."""
    start, end = run_from(line.calendars, machine, ready, work)
    for k in range(line.first[machine], line.last[machine]):
        if line.finish[k] > start:
            if end <= line.begin[k] + EPSILON:
                break
            start, end = run_from(line.calendars, machine, line.finish[k], work)
    return start, end


@kernel
def last_gap(line: Timeline, machine: int, deadline: float, work: float) -> tuple[float, float]:
    """The latest start and end of `work`, up to `deadline`, that disturbs no booking."""
    start = latest_start(line.calendars, machine, deadline, work)
    for k in range(line.last[machine] - 1, line.first[machine] - 1, -1):
        if line.begin[k] < deadline:
            if start >= line.finish[k] - EPSILON:
                break
            deadline = line.begin[k]
            start = latest_start(line.calendars, machine, deadline, work)
    return start, deadline
