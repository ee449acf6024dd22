"""Finds the frozen work that has to give way to starts which a planner has pinned."""

from collections.abc import Iterator, Mapping

import numpy as np

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.warm_start import schedule_from
from solvers.assembly import Problem, in_the_way, timetable

#: Yields each operation to thaw, with the reason. The caller takes it out of `frozen` before it asks for the next.
Thaws = Iterator[tuple[int, str]]


def thawed_by_new_pins(builder: AssemblyProblemBuilder, frozen: Mapping[int, Row], settled: AssemblyPlan) -> Thaws:
    """Yields each frozen operation whose start has been pinned to another time since the settled plan.

    If any frozen work upstream of a newly pinned operation would end too late for it, all that work is yielded too.
    """
    known = {(pin.order, pin.operation, pin.start) for pin in settled.pins}
    for i in np.flatnonzero(builder.problem.pinned).tolist():
        pin = builder.step_of(i).pin
        assert pin and pin.start
        starts_then_anyway = i in frozen and frozen[i].start == pin.start
        if (pin.order, pin.operation, pin.start) in known or starts_then_anyway:
            continue
        if i in frozen:
            yield i, "it was pinned"
        upstream = sorted(_with_all_upstream(builder.problem, i) & frozen.keys())
        if any(frozen[other].end > pin.start for other in upstream):
            for other in upstream:
                yield other, f"{pin.operation} was pinned, and needs it"


def in_pinned_slots(builder: AssemblyProblemBuilder, frozen: Mapping[int, Row]) -> Thaws:
    """Yields the frozen operations that leave a pinned start no machine, as they were planned or by running late.

    A pinned operation that can use several machines clears the one with the fewest operations in its way.
    """
    problem = builder.problem
    if not problem.pinned.any():
        return
    schedule = schedule_from(builder, (), frozen)
    times = timetable(problem, schedule)
    for i in np.flatnonzero(problem.pinned & (problem.not_before > 0)).tolist():
        is_frozen = i in frozen
        # Work that is pinned itself stays, and so does work that this pin or an earlier one waits for.
        can_give_way = schedule.frozen & ~problem.pinned & (problem.feeds_pin > problem.not_before[i])
        in_the_way_by_mode = [
            np.flatnonzero(can_give_way & in_the_way(problem, schedule, times, i, mode.machine)).tolist()
            for mode in problem.operations[i].modes
            if not problem.machines[mode.machine].unlimited and (not is_frozen or mode.machine == schedule.machine[i])
        ]
        order, step = builder.key_of(i)
        for other in min(in_the_way_by_mode, key=len, default=[]):
            if other in frozen:
                yield other, f"{step} of {order} is pinned there"


def _with_all_upstream(problem: Problem, i: int) -> set[int]:
    """Returns operation `i` and all that it needs, directly or not. Predecessors always have lower indices."""
    found = {i}
    for other in range(i, -1, -1):
        if other in found:
            found.update(problem.operations[other].after)
    return found
