"""A schedule as a graph of arcs, and the passes that time it.

The passes do not know why an arc is there, so a further kind of resource is only further arcs.
"""

from typing import NamedTuple

import numpy as np

from solvers.assembly.calendar import Calendars, latest_start, run_from, run_samples
from solvers.assembly.problem import Arrays, Problem
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule
from solvers.compiled import Floats, Ints, kernel


class Network(NamedTuple):
    """The operation at place p of `sequence` waits for `arcs[arcs_at[p]:arcs_at[p + 1]]` to end."""

    sequence: Ints
    arcs_at: Ints
    arcs: Ints
    machine: Ints
    #: Whatever its release: now, its material, and its machine's first working moment.
    earliest: Floats
    calendars: Calendars


class Paths(NamedTuple):
    """What happens to each operation in each sample: `[operation, sample]`."""

    start: Floats
    end: Floats
    #: The operation whose end it waited for last, or -1 if that was its release.
    waits_for: np.ndarray[tuple[int, int], np.dtype[np.int32]]


class Timetable(NamedTuple):
    """What mean durations give for each operation in the sequence."""

    start: Floats
    end: Floats
    #: The operation whose end it waited for last, or -1: followed back, the critical path.
    waits_for: Ints


def network(problem: Problem, schedule: Schedule) -> Network:
    arcs_at, arcs, earliest = _connect(problem.arrays, problem.calendars, schedule.sequence, schedule.machine)
    return Network(schedule.sequence, arcs_at, arcs, schedule.machine, earliest, problem.calendars)


@kernel
def _connect(shop: Arrays, calendars: Calendars, sequence: Ints, machine: Ints) -> tuple[Ints, Ints, Floats]:
    arcs_at = np.zeros(len(sequence) + 1, np.int64)
    arcs = np.empty(len(shop.inputs) + len(sequence), np.int64)
    earliest = np.zeros(len(machine))
    latest_on = np.full(len(shop.unlimited), -1)
    # The floor may have several operations running on one machine; the next waits for them all.
    runs_beside = np.full(len(machine), -1)
    count = 0
    for place, i in enumerate(sequence):
        for k in range(shop.inputs_at[i], shop.inputs_at[i + 1]):
            arcs[count] = shop.inputs[k]
            count += 1
        m = machine[i]
        if shop.running[i]:
            runs_beside[i] = latest_on[m]
        elif not shop.unlimited[m]:
            before = latest_on[m]
            while before >= 0:
                if before not in arcs[arcs_at[place] : count]:  # twice, it would count twice in the gradient
                    arcs[count] = before
                    count += 1
                before = runs_beside[before]
        latest_on[m] = i
        arcs_at[place + 1] = count
        earliest[i] = run_from(calendars, m, shop.not_before[i], 0.0)[0]
    return arcs_at, arcs[:count].copy(), earliest


def blank_paths(operations: int, samples: int) -> Paths:
    shape = operations, samples
    return Paths(np.zeros(shape), np.zeros(shape), np.full(shape, -1, np.int32))


@kernel
def advance(net: Network, place: int, release: float, work: Floats, paths: Paths) -> None:
    """Times one operation in every sample: Song, Hicks and Earl's (1) and (2), on a calendar."""
    i = net.sequence[place]
    start, end, waits_for = paths.start[i], paths.end[i], paths.waits_for[i]
    released = max(release, net.earliest[i])
    for s in range(len(start)):
        start[s], waits_for[s] = released, -1
    for k in range(net.arcs_at[place], net.arcs_at[place + 1]):
        before, ended = np.int32(net.arcs[k]), paths.end[net.arcs[k]]
        for s in range(len(start)):
            later = ended[s] > start[s]
            waits_for[s] = before if later else waits_for[s]
            start[s] = ended[s] if later else start[s]
    m = net.machine[i]
    if net.calendars.first[m] < net.calendars.last[m]:
        run_samples(net.calendars, m, start, work, end)
    else:
        for s in range(len(start)):
            end[s] = start[s] + work[s]


@kernel
def simulate(net: Network, release: Floats, durations: Floats, shift: Ints, paths: Paths) -> None:
    """The forward pass. Operation i takes its durations from column `shift[i]` on."""
    samples = paths.start.shape[1]
    for place, i in enumerate(net.sequence):
        advance(net, place, release[i], durations[i, shift[i] : shift[i] + samples], paths)


def sample_paths(net: Network, release: Floats, durations: Floats) -> Paths:
    paths = blank_paths(*durations.shape)
    simulate(net, release, durations, np.zeros(len(release), np.int64), paths)
    return paths


def fixed_times(net: Network, release: Floats, durations: Floats) -> Timetable:
    start, end, waits_for = sample_paths(net, release, durations.reshape(-1, 1))
    return Timetable(start.ravel(), end.ravel(), waits_for.ravel().astype(np.int64))


def mean_times(problem: Problem, schedule: Schedule) -> Timetable:
    durations = mean_durations(problem, schedule.machine)
    return fixed_times(network(problem, schedule), schedule.release, durations)


@kernel
def latest_starts(net: Network, durations: Floats, deadline: Floats) -> Floats:
    """The last moment at which each operation can start with none ending after its deadline."""
    deadline, latest = deadline.copy(), np.full(len(deadline), np.inf)
    for place in range(len(net.sequence) - 1, -1, -1):
        i = net.sequence[place]
        latest[i] = latest_start(net.calendars, net.machine[i], deadline[i], durations[i])
        for k in range(net.arcs_at[place], net.arcs_at[place + 1]):
            deadline[net.arcs[k]] = min(deadline[net.arcs[k]], latest[i])
    return latest


def release_bounds(problem: Problem, schedule: Schedule, net: Network) -> tuple[Floats, Floats]:
    """How far each release may move: not at all if frozen, and never so far that it delays frozen work."""
    durations = mean_durations(problem, schedule.machine)
    ends = fixed_times(net, schedule.release, durations).end
    latest = latest_starts(net, durations, np.where(schedule.frozen, ends, np.inf))
    lower = np.where(schedule.frozen, schedule.release, problem.arrays.not_before)
    return lower, np.where(schedule.frozen, lower, np.maximum(lower, latest))
