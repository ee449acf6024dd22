"""Finite loading: backward from due dates to find when work is wanted, then forward to make it possible."""

import heapq
from typing import NamedTuple

import numpy as np

from solvers.assembly.network import mean_times
from solvers.assembly.problem import Arrays, Problem
from solvers.assembly.schedule import Schedule, adopt
from solvers.assembly.timeline import Timeline, book, booked, first_gap, last_gap
from solvers.compiled import Bools, Floats, Ints, kernel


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
    wanted, machine = latest_slots(problem, start, loose, buffer)
    release = np.where(loose, releases_for(problem, wanted), start.release)
    wishes = Wishes(wanted, release, machine, loose, np.where(loose, buffer, 0.0))
    return forward_loading(problem, start, wishes).released(release)


def releases_for(problem: Problem, wanted: Floats) -> Floats:
    return np.maximum(problem.arrays.not_before, np.where(problem.waiting_pays, wanted, 0.0))


def deadlines(problem: Problem) -> Floats:
    """When each order is wanted: its due date, or an earlier target."""
    wanted = problem.arrays.due.copy()
    for target in problem.targets:
        wanted[target.order] = min(wanted[target.order], target.by)
    return wanted


def latest_slots(problem: Problem, fixed: Schedule, loose: Bools, buffer: float) -> tuple[Floats, Ints]:
    """When and where each loose operation should start, around the fixed ones. This may lie in the past."""
    line, machine = booked(problem, fixed, mean_times(problem, fixed)), fixed.machine.copy()
    return _load_backward(problem.arrays, line, loose, deadlines(problem), buffer, machine), machine


@kernel
def _load_backward(
    shop: Arrays, line: Timeline, loose: Bools, deadline: Floats, buffer: float, machine: Ints
) -> Floats:
    """Latest completion time first, then highest ratio of holding cost to duration."""
    start, latest_end = np.zeros(len(loose)), deadline[shop.order]
    users_left = shop.users_at[1:] - shop.users_at[:-1]
    ratio = shop.holding_cost / np.maximum(shop.mode_mean[shop.modes_at[:-1]], 1e-9)
    ratio = np.floor(ratio / max(ratio.max(), 1e-300) * 1e9 + 0.5)  # rounding error must not break a tie
    heap = [(-latest_end[i], -ratio[i], i) for i in range(len(loose)) if loose[i] and users_left[i] == 0]
    heapq.heapify(heap)
    while heap:
        i = heapq.heappop(heap)[2]
        start[i] = end = -np.inf
        for k in range(shop.modes_at[i], shop.modes_at[i + 1]):
            work = shop.mode_mean[k] + buffer * shop.mode_sd[k]
            slot = last_gap(line, shop.mode_machine[k], latest_end[i], work)
            if slot[0] > start[i]:
                (start[i], end), machine[i] = slot, shop.mode_machine[k]
        book(line, machine[i], start[i], end)
        for before in shop.inputs[shop.inputs_at[i] : shop.inputs_at[i + 1]]:
            latest_end[before] = min(latest_end[before], start[i])
            users_left[before] -= 1
            if loose[before] and users_left[before] == 0:
                heapq.heappush(heap, (-latest_end[before], -ratio[before], before))
    return start


def forward_loading(problem: Problem, fixed: Schedule, wishes: Wishes) -> Schedule:
    """Puts each operation that `fixed` leaves out into its first gap. On mean durations, none is delayed."""
    times = mean_times(problem, fixed)
    machine = np.where(fixed.placed, fixed.machine, wishes.machine)
    line = booked(problem, fixed, times)
    _load_forward(problem.arrays, line, ~fixed.placed, wishes, machine, times.start, times.end)
    # Ties fall to the order of the problem, in which inputs come first.
    sequence = np.lexsort((times.end, times.start, ~problem.arrays.running))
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
        end[i] = np.inf
        for k in range(shop.modes_at[i], shop.modes_at[i + 1]):
            m = shop.mode_machine[k]
            if wishes.flexible[i] or m == wishes.machine[i]:
                slot = first_gap(line, m, ready, shop.mode_mean[k] + wishes.buffer[i] * shop.mode_sd[k])
                if slot[1] < end[i] or (slot[1] == end[i] and m == wishes.machine[i]):
                    (start[i], end[i]), machine[i] = slot, m
        book(line, machine[i], start[i], end[i])
        for user in shop.users[shop.users_at[i] : shop.users_at[i + 1]]:
            inputs_left[user] -= 1
            if inputs_left[user] == 0:
                heapq.heappush(heap, (wishes.priority[user], user))
