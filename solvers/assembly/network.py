"""A schedule as a graph of arcs, and the passes that time it.

The passes do not know why an arc is there, so a further kind of resource is only further arcs.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import Calendars, latest_start, run_from, run_samples
from solvers.assembly.changeovers import NO_FAMILY, Changeovers, changed_over, changeover, changeover_begins
from solvers.assembly.problem import Arrays, Problem
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule
from solvers.compiled import inner, kernel


class Network(NamedTuple):
    """The operation at place p of `sequence` waits for `arcs[arcs_at[p]:arcs_at[p + 1]]` to end."""

    sequence: Ints
    arcs_at: Ints
    arcs: Ints
    #: By arc: the working time that the waiting operation's machine needs after that end.
    lag: Floats
    #: Whatever its release: now, its material, and its machine's first working moment and changeover.
    earliest: Floats
    #: The changeover before each operation.
    setup: Floats
    machine: Ints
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
    #: When its changeover must begin, or else its start.
    setup_start: Floats


def network(problem: Problem, schedule: Schedule) -> Network:
    graph = _connect(problem.arrays, problem.calendars, problem.changeovers, schedule.sequence, schedule.machine)
    return Network(schedule.sequence, *graph, schedule.machine, problem.calendars)


@kernel
def _connect(
    shop: Arrays, calendars: Calendars, setups: Changeovers, sequence: Ints, machine: Ints
) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    arcs_at = np.zeros(len(sequence) + 1, np.int64)
    arcs = np.empty(len(shop.inputs) + len(sequence), np.int64)
    lag, earliest, setup = np.zeros(len(arcs)), np.zeros(len(machine)), np.zeros(len(machine))
    latest_on, mounted = np.full(len(shop.unlimited), -1), np.full(len(shop.unlimited), NO_FAMILY)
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
            before, setup[i] = latest_on[m], changeover(setups, m, mounted[m], setups.family[i])
            while before >= 0:
                k = arcs_at[place]
                while k < count and arcs[k] != before:  # twice, it would count twice in the gradient
                    k += 1
                arcs[k], lag[k], count = before, setup[i], max(count, k + 1)
                before = runs_beside[before]
        latest_on[m], mounted[m] = i, mounted[m] if setups.family[i] == NO_FAMILY else setups.family[i]
        arcs_at[place + 1] = count
        ready = max(shop.not_before[i], changed_over(calendars, m, 0.0, setup[i]))
        earliest[i] = run_from(calendars, m, ready, 0.0)[0]
    return arcs_at, arcs[:count].copy(), lag[:count].copy(), earliest, setup


def blank_paths(operations: int, samples: int) -> Paths:
    shape = operations, samples
    return Paths(np.zeros(shape), np.zeros(shape), np.full(shape, -1, np.int32))


@inner
def advance(net: Network, place: int, release: float, work: Floats, paths: Paths) -> None:
    """Times one operation in every sample: Song, Hicks and Earl's (1) and (2), on a calendar."""
    i = net.sequence[place]
    start, end, waits_for = paths.start[i], paths.end[i], paths.waits_for[i]
    released, m = max(release, net.earliest[i]), net.machine[i]
    on_calendar = net.calendars.first[m] < net.calendars.last[m]
    for s in range(len(start)):
        start[s], waits_for[s] = released, -1
    for k in range(net.arcs_at[place], net.arcs_at[place + 1]):
        before, ended, lag = np.int32(net.arcs[k]), paths.end[net.arcs[k]], net.lag[k]
        if lag > 0 and on_calendar:
            for s in range(len(start)):
                end[s] = changed_over(net.calendars, m, ended[s], lag)  # `end` is free until the arcs are done
            ended, lag = end, 0.0
        for s in range(len(start)):
            later = ended[s] + lag > start[s]
            waits_for[s] = before if later else waits_for[s]
            start[s] = ended[s] + lag if later else start[s]
    if on_calendar:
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
    return Timetable(start.ravel(), end.ravel(), waits_for.ravel().astype(np.int64), _setup_starts(net, start.ravel()))


@kernel
def _setup_starts(net: Network, start: Floats) -> Floats:
    begins = start.copy()
    for i in net.sequence:
        begins[i] = changeover_begins(net.calendars, net.machine[i], start[i], net.setup[i])
    return begins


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
            free_by = changeover_begins(net.calendars, net.machine[i], latest[i], net.lag[k])
            deadline[net.arcs[k]] = min(deadline[net.arcs[k]], free_by)
    return latest


def lowest_releases(problem: Problem, schedule: Schedule) -> Floats:
    return np.where(schedule.frozen, schedule.release, problem.arrays.not_before)


def release_bounds(problem: Problem, schedule: Schedule, net: Network) -> tuple[Floats, Floats]:
    """How far each release may move: not at all if frozen or pinned, and never so far that it delays such work."""
    durations, lower = mean_durations(problem, schedule.machine), lowest_releases(problem, schedule)
    deadline = np.where(schedule.frozen, fixed_times(net, schedule.release, durations).end, np.inf)
    if problem.pinned.any():
        deadline = np.where(problem.pinned, fixed_times(net, lower, durations).end, deadline)
    latest = latest_starts(net, durations, deadline)
    return lower, np.where(schedule.frozen | problem.pinned, lower, np.maximum(lower, latest))


def within_bounds(problem: Problem, schedule: Schedule, release: Floats) -> Schedule:
    """The schedule with those releases, as far as its frozen and pinned work allows."""
    return schedule.released(np.clip(release, *release_bounds(problem, schedule, network(problem, schedule))))


def pin_delays(problem: Problem, schedule: Schedule, net: Network) -> float:
    """How late pinned operations start on mean durations, in sum, whatever the releases."""
    if not problem.pinned.any():
        return 0.0
    start = fixed_times(net, lowest_releases(problem, schedule), mean_durations(problem, schedule.machine)).start
    return float((start - problem.arrays.not_before)[problem.pinned].sum())


class Guard:
    """Keeps the frozen and pinned work of one schedule from being delayed by another."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self.problem, self._fixed = problem, schedule.frozen | problem.pinned
        self._starts = mean_times(problem, schedule).start[self._fixed]

    def sound(self, schedule: Schedule) -> Schedule | None:
        """With releases that delay none of it, if its sequence allows that."""
        soonest = schedule.released(np.where(schedule.frozen, schedule.release, 0.0))
        if (mean_times(self.problem, soonest).start[self._fixed] > self._starts + 1e-5).any():
            return None
        return within_bounds(self.problem, soonest, schedule.release)
