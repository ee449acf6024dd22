"""Finite loading: backward from due dates to find when work is wanted, then forward to make it possible."""

import heapq
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.network import mean_times
from solvers.assembly.problem import Arrays, Problem
from solvers.assembly.schedule import Schedule, adopt
from solvers.assembly.timeline import Timeline, book, booked, first_gap, last_gap
from solvers.compiled import kernel

#: Planned work changes machines only to start later by this share of its duration.
LOYALTY = 0.1


class Wishes(NamedTuple):
    """What forward loading is asked to do for each operation."""

    #: Lower goes first.
    priority: Floats
    not_before: Floats
    machine: Ints
    #: May take another machine, if it ends sooner there.
    flexible: Bools
    #: Books this many sd on top of its mean.
    buffer: Floats


def backward_loading(problem: Problem, start: Schedule | None = None, buffer: float = 0.0) -> Schedule:
    """Earl, Song and Hicks, section 3.1. Loads what `start` leaves out, into the gaps that it leaves.

    Each operation books its mean and `buffer` standard deviations.
    """
    start = adopt(problem, start)
    loose = ~start.placed
    if not loose.any():
        return start
    wanted, machine = latest_slots(problem, start, loose, buffer)
    release = np.where(loose, releases_for(problem, wanted), start.release)
    wishes = Wishes(wanted, release, machine, loose, np.where(loose, buffer, 0.0))
    return forward_loading(problem, start, wishes).released(release)


def releases_for(problem: Problem, wanted: Floats) -> Floats:
    return np.maximum(problem.arrays.not_before, np.where(problem.waiting_pays & ~problem.pinned, wanted, 0.0))


def deadlines(problem: Problem) -> Floats:
    """When each order is wanted: its due date, or an earlier target."""
    wanted = problem.arrays.due.copy()
    for target in problem.targets:
        wanted[target.order] = min(wanted[target.order], target.by)
    return wanted


def latest_slots(
    problem: Problem, fixed: Schedule, loose: Bools, buffer: float, planned_end: Floats | None = None
) -> tuple[Floats, Ints]:
    """When and where each loose operation should start, around the fixed ones. This may lie in the past.

    One with a planned end that is not NaN is wanted by then, without a buffer, and prefers its machine.
    """
    line, machine = booked(problem, fixed, mean_times(problem, fixed)), fixed.machine.copy()
    planned_end = np.full(len(loose), np.nan) if planned_end is None else planned_end
    settled = ~np.isnan(planned_end)
    latest_end = np.where(settled, planned_end, deadlines(problem)[problem.arrays.order])
    return _load_backward(problem.arrays, line, loose, latest_end, buffer, settled, machine), machine


@kernel
def _load_backward(
    shop: Arrays, line: Timeline, loose: Bools, latest_end: Floats, buffer: float, settled: Bools, machine: Ints
) -> Floats:
    """Latest completion time first, then highest ratio of holding cost to duration."""
    start = np.zeros(len(loose))
    users_left = shop.users_at[1:] - shop.users_at[:-1]
    ratio = shop.holding_cost / np.maximum(shop.mode_mean[shop.modes_at[:-1]], 1e-9)
    ratio = np.floor(ratio / max(ratio.max(), 1e-300) * 1e9 + 0.5)  # rounding error must not break a tie
    heap = [(-latest_end[i], -ratio[i], i) for i in range(len(loose)) if loose[i] and users_left[i] == 0]
    heapq.heapify(heap)
    while heap:
        i = heapq.heappop(heap)[2]
        own, best, end = machine[i], -np.inf, 0.0
        for k in range(shop.modes_at[i], shop.modes_at[i + 1]):
            m, work = shop.mode_machine[k], shop.mode_mean[k] + (0.0 if settled[i] else buffer) * shop.mode_sd[k]
            if shop.urgency[i] > 0:
                slot = first_gap(line, m, i, shop.not_before[i], work)
                merit = -slot[0]
            else:
                slot = last_gap(line, m, i, latest_end[i], work)
                merit = slot[0] + (LOYALTY * work if settled[i] and m == own else 0.0)
            if merit > best:
                best, (start[i], end), machine[i] = merit, slot, m
        book(line, machine[i], i, start[i], end)
        start[i] = shop.not_before[i] if shop.urgency[i] > 0 else start[i]
        for before in shop.inputs[shop.inputs_at[i] : shop.inputs_at[i + 1]]:
            latest_end[before] = min(latest_end[before], start[i])
            users_left[before] -= 1
            if loose[before] and users_left[before] == 0:
                heapq.heappush(heap, (-latest_end[before], -ratio[before], before))
    return start


def forward_loading(problem: Problem, fixed: Schedule, wishes: Wishes) -> Schedule:
    """Puts each operation that `fixed` leaves out into its first gap. On mean durations, none is delayed.

    Pinned operations and their inputs choose first, whatever the wishes.
    """
    if problem.pinned.any():
        rank = np.argsort(np.lexsort((wishes.priority, problem.feeds_pin))).astype(float)
        not_before, buffer = (np.where(problem.pinned, 0.0, wish) for wish in (wishes.not_before, wishes.buffer))
        wishes = wishes._replace(priority=rank, not_before=not_before, buffer=buffer)
    times = mean_times(problem, fixed)
    machine = np.where(fixed.placed, fixed.machine, wishes.machine)
    line = booked(problem, fixed, times)
    _load_forward(problem.arrays, line, ~fixed.placed, wishes, machine, times.start, times.end)
    # Ties keep their place, or else fall to the order of the problem, in which inputs come first.
    place = np.full(len(machine), len(machine))
    place[fixed.sequence] = np.arange(len(fixed.sequence))
    waiting = ~problem.arrays.running
    sequence = np.lexsort((place, times.end * waiting, times.start * waiting, waiting))
    return Schedule(sequence, machine, fixed.release, fixed.frozen)


@kernel
def _load_forward(
    shop: Arrays, line: Timeline, loose: Bools, wishes: Wishes, machine: Ints, start: Floats, end: Floats
) -> None:
    inputs_left = np.zeros(len(loose), np.int64)
    for i in range(len(loose)):
        for before in shop.inputs[shop.inputs_at[i] : shop.inputs_at[i + 1]]:
            inputs_left[i] += loose[before]
    heap = [(wishes.priority[i], i) for i in range(len(loose)) if loose[i] and inputs_left[i] == 0]
    heapq.heapify(heap)
    while heap:
        i = heapq.heappop(heap)[1]
        ready = max(wishes.not_before[i], shop.not_before[i])
        for before in shop.inputs[shop.inputs_at[i] : shop.inputs_at[i + 1]]:
            ready = max(ready, end[before])
        soonest = np.inf
        for k in range(shop.modes_at[i], shop.modes_at[i + 1]):
            m = shop.mode_machine[k]
            if wishes.flexible[i] or m == wishes.machine[i]:
                slot = first_gap(line, m, i, ready, shop.mode_mean[k] + wishes.buffer[i] * shop.mode_sd[k])
                moment = slot[0] if shop.urgency[i] > 0 else slot[1]
                if moment < soonest or (moment == soonest and m == wishes.machine[i]):
                    soonest, (start[i], end[i]), machine[i] = moment, slot, m
        book(line, machine[i], i, start[i], end[i])
        for user in shop.users[shop.users_at[i] : shop.users_at[i + 1]]:
            inputs_left[user] -= 1
            if inputs_left[user] == 0:
                heapq.heappush(heap, (wishes.priority[user], user))
