"""Makes a schedule whole and workable again in milliseconds, changing little."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solvers.arrays import Bools
from solvers.assembly.loading import Wishes, backward_loading, forward_loading, latest_slots, releases_for
from solvers.assembly.network import mean_times, network, pin_delays, within_bounds
from solvers.assembly.objective import Objective
from solvers.assembly.problem import Arrays, Problem
from solvers.assembly.sampler import sample_size
from solvers.assembly.schedule import Schedule, adopt
from solvers.compiled import kernel

#: New work books this many sd over its mean: a sequence that is tight on means is brittle.
BUFFER = 0.5
#: A change must save this share of the cost to be preferred to a smaller one.
WORTHWHILE = 0.005
#: An operation has lost its slot once it ends later by this share of it.
LATE = 0.25


def repair(problem: Problem, start: Schedule | None, displaced: Bools | None = None, seed: int = 0) -> Schedule:
    """Inserts the operations that `start` leaves out, and moves the `displaced` ones if that pays.

    Room is made by pushing work back, which changes no release or, if `start` has slots, by pulling it forward.
    """
    schedule = before = replace(adopt(problem, start), by_release=False)
    new = ~schedule.placed
    displaced = np.zeros_like(new) if displaced is None else displaced & ~schedule.frozen & ~new
    pulled = _pulled_forward(problem, before, new | displaced)
    if not (new | displaced).any() and pulled is None and not problem.pinned.any():
        return schedule
    objective = Objective(problem, sample_size(problem, 2**16, 16, 128), seed)
    if new.any():
        schedule = _cheapest(objective, _insertions(problem, schedule, new))
    if displaced.any():
        schedule = _cheapest(objective, _reroutings(problem, schedule, displaced))
    if pulled:
        schedule = _cheapest(objective, iter((schedule, pulled)))
    if problem.pinned.any():
        schedule = _cheapest(objective, _clearings(problem, schedule))
    return replace(schedule, slots=None)


def _cheapest(objective: Objective, least_change_first: Iterator[Schedule]) -> Schedule:
    if objective.problem.pinned.any():
        least_change_first = (within_bounds(objective.problem, each, each.release) for each in least_change_first)
    best = next(least_change_first)
    lowest = objective(best)
    for schedule in least_change_first:
        if (value := objective(schedule)) < lowest * (1 - WORTHWHILE):
            best, lowest = schedule, value
    return best


def _insertions(problem: Problem, schedule: Schedule, new: Bools) -> Iterator[Schedule]:
    """New work goes into idle time, or takes its turn, or goes first."""
    yield backward_loading(problem, schedule, BUFFER)
    if not (new | schedule.frozen).all():
        yield push_in(problem, schedule, new, first=False)
        yield push_in(problem, schedule, new, first=True)


def push_in(problem: Problem, schedule: Schedule, loose: Bools, first: bool) -> Schedule:
    """Loads the loose operations as if only frozen work were in their way, and pushes back the rest."""
    frozen = schedule.only(schedule.frozen)
    wanted, machine = latest_slots(problem, frozen, loose, BUFFER)
    release = np.where(loose, releases_for(problem, wanted), schedule.release)
    planned = mean_times(problem, schedule.only(~loose)).start
    priority = np.where(loose, wanted - (wanted.max() + 1 if first else 0), planned)
    wishes = Wishes(priority, np.where(loose, release, planned), machine, loose, np.where(loose, BUFFER, 0.0))
    return forward_loading(problem, frozen, wishes).released(release)


def _reroutings(problem: Problem, schedule: Schedule, displaced: Bools) -> Iterator[Schedule]:
    """Displaced work stays, or moves into idle time, or moves and pushes back what is not frozen."""
    yield schedule
    affected = _with_dependants(problem.arrays, displaced)
    priority = np.where(affected, schedule.release, mean_times(problem, schedule).start)
    wishes = Wishes(priority, schedule.release, schedule.machine, affected, np.zeros(len(affected)))
    yield forward_loading(problem, schedule.only(~affected), wishes)
    yield forward_loading(problem, schedule.only(schedule.frozen), wishes)


def _clearings(problem: Problem, schedule: Schedule) -> Iterator[Schedule]:
    """What a pin needs stays, or goes first just in time, or goes first at once."""
    yield schedule
    if pin_delays(problem, schedule, network(problem, schedule)) > 0:
        needed = np.isfinite(problem.feeds_pin) & ~schedule.frozen
        planned = mean_times(problem, schedule).start
        in_time, machine = latest_slots(problem, schedule.only(schedule.frozen), ~schedule.frozen, BUFFER)
        for wanted in (in_time, np.zeros_like(in_time)):
            release = np.where(needed, np.minimum(schedule.release, releases_for(problem, wanted)), schedule.release)
            wishes = Wishes(
                planned, release, np.where(needed, machine, schedule.machine), needed, np.zeros_like(wanted)
            )
            yield forward_loading(problem, schedule.only(schedule.frozen), wishes).released(release)


def _pulled_forward(problem: Problem, schedule: Schedule, troubled: Bools) -> Schedule | None:
    """A just-in-time plan has its slack before each slot, not after it, so here nothing ends later than planned.

    Work that has to move takes its release along, and with that the buffer that PASA gave it.
    """
    loose = ~schedule.frozen
    if schedule.slots is None or not (loose & schedule.placed).any():
        return None
    start, end = np.where(schedule.placed, np.transpose(schedule.slots), np.nan)
    if not troubled.any() and not (mean_times(problem, schedule).end - end > LATE * (end - start))[loose].any():
        return None
    frozen = schedule.only(schedule.frozen)
    wanted, machine = latest_slots(problem, frozen, loose, BUFFER, end)
    release = np.where(np.isnan(start), wanted, schedule.release + np.minimum(0.0, wanted - start))
    release = np.where(loose, releases_for(problem, release), schedule.release)
    not_before = np.where(np.isnan(start), release, wanted)
    wishes = Wishes(wanted, not_before, machine, wanted < problem.arrays.not_before, np.zeros(len(loose)))
    return forward_loading(problem, frozen, wishes).released(release)


@kernel
def _with_dependants(shop: Arrays, marked: Bools) -> Bools:
    marked = marked.copy()
    for i in range(len(marked)):
        for k in range(shop.inputs_at[i], shop.inputs_at[i + 1]):
            marked[i] |= marked[shop.inputs[k]]
    return marked
