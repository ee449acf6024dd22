"""The frozen work that has to give way to pinned starts."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops import windows
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.warm_start import schedule_from
from solvers import Floats
from solvers.assembly import Problem, timetable

#: An operation to thaw, and why. The caller takes it out of `frozen` before it asks for the next.
Thaws = Iterator[tuple[int, str]]


def freed_by_new_pins(shop: AssemblyProblemBuilder, frozen: Mapping[int, Row], settled: AssemblyPlan) -> Thaws:
    """A new pin frees its operation, and the inputs that would end too late for it."""
    known = {(pin.order, pin.operation, pin.start) for pin in settled.pins}
    for i in np.flatnonzero(shop.problem.pinned).tolist():
        pin = shop.step(i).pin
        assert pin and pin.start
        if (pin.order, pin.operation, pin.start) in known or (i in frozen and frozen[i].start == pin.start):
            continue
        if i in frozen:
            yield i, "it was pinned"
        inputs = sorted(_with_inputs(shop.problem, i) & frozen.keys())
        if any(frozen[n].end > pin.start for n in inputs):
            yield from ((n, f"{pin.operation} was pinned, and needs it") for n in inputs)


def in_pinned_slots(shop: AssemblyProblemBuilder, frozen: Mapping[int, Row]) -> Thaws:
    """Other frozen work gives way where it leaves a pinned start no machine, also by running late."""
    problem = shop.problem
    if not problem.pinned.any():
        return
    schedule = schedule_from(shop, (), frozen)
    times, movable = timetable(problem, schedule), schedule.frozen & ~problem.pinned
    for i in np.flatnonzero(problem.pinned & (problem.arrays.not_before > 0)).tolist():
        start, in_the_way = problem.arrays.not_before[i], list[Collection[int]]()
        for station, mean, _ in problem.operations[i].modes:
            into, out_of = _changeovers_around(problem, station, i)
            if i in frozen:
                ahead = schedule.sequence[: schedule.sequence.tolist().index(i)]
                overlaps = np.isin(np.arange(len(movable)), ahead) & (times.end + into > start)
            else:
                end = windows.after_work(shop.availability.windows[station], shop.now + start, mean) - shop.now
                overlaps = (times.end + into > start) & (times.start < end + out_of)
            if not problem.machines[station].unlimited and (i not in frozen or station == schedule.machine[i]):
                others = movable & (schedule.machine == station) & (problem.feeds_pin > start)
                in_the_way.append(np.flatnonzero(overlaps & others).tolist())
        reason = f"{shop.step(i).id} of {shop.orders[problem.operations[i].order].terms.order} is pinned there"
        yield from ((n, reason) for n in min(in_the_way, key=len, default=()) if n in frozen)


def _with_inputs(problem: Problem, i: int) -> set[int]:
    found = {i}
    for n in range(i, -1, -1):
        found.update(problem.operations[n].after if n in found else ())
    return found


def _changeovers_around(problem: Problem, station: int, i: int) -> tuple[Floats, Floats]:
    """From each operation to operation i, and back, if they were neighbours there."""
    family, table, times, _ = problem.changeovers
    if table[station] < 0 or family[i] < 0:
        return np.zeros(len(family)), np.zeros(len(family))
    own, has_family = times[table[station]], family >= 0
    return own[family, family[i]] * has_family, own[family[i], family] * has_family
