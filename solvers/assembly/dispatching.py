"""The earliest-planned-start rule: a free machine takes, of the work that is ready, that with the earliest release."""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import Calendars, run_from
from solvers.assembly.changeovers import NO_FAMILY, Changeovers, changed_over, changeover
from solvers.assembly.network import Paths, blank_paths
from solvers.assembly.problem import Arrays, Problem
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule
from solvers.compiled import kernel


class Limits(NamedTuple):
    """What the rule may not override, by operation."""

    machine: Ints
    #: The frozen operation that must have started before it, or -1.
    gate: Ints
    #: Pinned operations, earliest first. No other is begun on their machine if its `mean` would run into them.
    pins: Ints
    feeds_pin: Floats
    mean: Floats


class Dispatcher:
    """For one choice of machines and frozen work."""

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self._problem, self._schedule = problem, schedule
        shop, gate, last = problem.arrays, np.full(len(problem.operations), -1), np.full(len(problem.machines), -1)
        for i in schedule.sequence[schedule.frozen[schedule.sequence]].tolist():
            gate[i], last[schedule.machine[i]] = last[schedule.machine[i]], i
        gate = np.where(shop.unlimited[schedule.machine], -1, np.where(schedule.frozen, gate, last[schedule.machine]))
        pins = np.flatnonzero(problem.pinned & ~schedule.frozen & ~shop.unlimited[schedule.machine])
        feeds_pin = np.where(schedule.frozen, -np.inf, problem.feeds_pin)
        self.means = mean_durations(problem, schedule.machine)
        self._limits = Limits(schedule.machine, gate, pins[np.argsort(shop.not_before[pins])], feeds_pin, self.means)

    def paths(self, release: Floats, durations: Floats) -> Paths:
        return self._run(release, durations)[0]

    def schedule(self, release: Floats) -> Schedule:
        """With the sequence that the rule gives on mean durations."""
        sequence = self._run(release, self.means.reshape(-1, 1))[1]
        sequence = sequence[np.argsort(~self._problem.arrays.running[sequence], kind="stable")]
        return replace(self._schedule, sequence=sequence, release=release, slots=None)

    def _run(self, release: Floats, durations: Floats) -> tuple[Paths, Ints]:
        problem, paths = self._problem, blank_paths(*durations.shape)
        return paths, _dispatch(
            problem.arrays, problem.calendars, problem.changeovers, self._limits, release, durations, paths
        )


@kernel
def _dispatch(
    shop: Arrays,
    calendars: Calendars,
    setups: Changeovers,
    limits: Limits,
    release: Floats,
    durations: Floats,
    paths: Paths,
) -> Ints:
    """Fills the paths' starts and ends. Returns the order in which the last sample started its operations."""
    size, sequence = len(release), np.empty(len(release), np.int64)
    for s in range(durations.shape[1]):
        ready, inputs_left = np.maximum(release, shop.not_before), shop.inputs_at[1:] - shop.inputs_at[:-1]
        free, mounted = np.zeros(len(shop.unlimited)), np.full(len(shop.unlimited), NO_FAMILY)
        # Those that wait for an operation to start are a list from its `held`, through their `also_held`.
        started, held, also_held, count = np.zeros(size, np.bool_), np.full(size, -1), np.full(size, -1), 0
        heap = [(ready[i], release[i], i) for i in range(size) if inputs_left[i] == 0]
        heapq.heapify(heap)
        while heap:
            moment, _, i = heapq.heappop(heap)
            m, queues = limits.machine[i], not (shop.unlimited[limits.machine[i]] or shop.running[i])
            chosen = run_from(calendars, m, max(ready[i], free[m] if queues else 0.0), 0.0)[0]
            if chosen > moment:
                heapq.heappush(heap, (chosen, release[i], i))
                continue
            setup = changeover(setups, m, mounted[m], setups.family[i]) if queues else 0.0
            begin, gate = max(chosen, changed_over(calendars, m, free[m], setup) if queues else 0.0), limits.gate[i]
            for pin in limits.pins:
                if limits.machine[pin] == m and not started[pin] and limits.feeds_pin[i] > shop.not_before[pin]:
                    after = changeover(
                        setups, m, mounted[m] if setups.family[i] < 0 else setups.family[i], setups.family[pin]
                    )
                    gate = (
                        pin if run_from(calendars, m, begin, limits.mean[i] + after)[1] > shop.not_before[pin] else gate
                    )
            if gate >= 0 and not started[gate]:
                held[gate], also_held[i] = i, held[gate]
                continue
            paths.start[i, s], paths.end[i, s] = run_from(calendars, m, begin, durations[i, s])
            free[m], mounted[m] = (
                max(free[m], paths.end[i, s]),
                mounted[m] if setups.family[i] < 0 else setups.family[i],
            )
            started[i], sequence[count], count, waiter = True, i, count + 1, held[i]
            while waiter >= 0:
                heapq.heappush(heap, (ready[waiter], release[waiter], waiter))
                waiter = also_held[waiter]
            for user in shop.users[shop.users_at[i] : shop.users_at[i + 1]]:
                ready[user], inputs_left[user] = max(ready[user], paths.end[i, s]), inputs_left[user] - 1
                if inputs_left[user] == 0:
                    heapq.heappush(heap, (ready[user], release[user], user))
    return sequence
