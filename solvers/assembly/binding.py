"""Says what holds each operation back under a schedule, so that a caller can explain a plan without timing it again."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.calendar import ROUND_THE_CLOCK, Calendars, run_from
from solvers.assembly.data import NO_FAMILY, Arcs, ShopData
from solvers.assembly.graph import single_path, unconstrained_graph
from solvers.assembly.mean_times import Timetable
from solvers.assembly.problem import Problem
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule, to_solution
from solvers.assembly.solution import Solution
from solvers.assembly.timing import NO_ARC, Slots, earliest_start
from solvers.compiled import inner


class Readiness(NamedTuple):
    """Says when each operation has its inputs, whether or not it is released and its machine is free by then.

    Attributes:
        inputs_ready: When its predecessors let it start, or 0 if it has none.
        last_predecessor: The predecessor that lets it start last, or -1 if it has none.
    """

    inputs_ready: Floats
    last_predecessor: Ints


def readiness(problem: Problem, schedule: Schedule, times: Timetable) -> Readiness:
    """Returns when each operation's predecessors let it start, and which of them binds.

    Args:
        problem: The problem that the schedule is for.
        schedule: The schedule, which may leave operations out. Those count as done at time 0.
        times: The schedule's timetable.
    """
    _require_fit(problem, times)
    return readiness_of(problem.data, to_solution(problem, schedule), times)


def readiness_of(data: ShopData, solution: Solution, times: Timetable) -> Readiness:
    """Does what `readiness` does, for a solution."""
    calendar = data.by_activity(data.modes.calendar[solution.mode], ROUND_THE_CLOCK)
    slots = Slots(data.by_activity(times.start, 0.0), data.by_activity(times.end, 0.0), calendar)
    found = Readiness(np.zeros(data.operation_count), np.full(data.operation_count, -1))
    _fill_readiness(data.arcs, data.calendars, slots, mean_durations(data, solution.mode), found)
    return found


@inner
def _fill_readiness(arcs: Arcs, calendars: Calendars, slots: Slots, durations: Floats, found: Readiness) -> None:
    for i in range(len(durations)):
        allowed, arc = earliest_start(arcs, calendars, slots, i, slots.calendar[i], durations[i])
        if arc != NO_ARC:
            found.inputs_ready[i] = allowed
            found.last_predecessor[i] = arcs.predecessor[arc]


def unhindered_completions(problem: Problem, times: Timetable) -> Floats:
    """Returns when each order would be complete if its operations waited only for their predecessors and material.

    Args:
        problem: The problem whose orders these are.
        times: A timetable for it. Each operation is taken to last as long by the clock as it does there.
    """
    _require_fit(problem, times)
    data = problem.data
    at_once = np.zeros(data.operation_count)
    return single_path(unconstrained_graph(data), at_once, times.end - times.start).end[data.order_ends]


def in_the_way(problem: Problem, schedule: Schedule, times: Timetable, operation: int, machine: int) -> Bools:
    """Says which operations of a schedule keep an operation from starting on a machine at its `not_before`.

    Changeovers count: an operation that ends in time is still in the way if it leaves none for the changeover.

    Args:
        problem: The problem that the schedule is for.
        schedule: The schedule. If it places `operation`, only what comes before that in its sequence can be in the way.
            Otherwise anything can that overlaps the time which `operation` would need.
        times: The schedule's timetable.
        operation: The operation that is to start on time.
        machine: One of the machines that can do it.

    Raises:
        ValueError: The operation has no mode on that machine.
    """
    _require_fit(problem, times)
    data = problem.data
    modes = np.flatnonzero((data.modes.operation == operation) & (data.modes.machine == machine))
    if not len(modes):
        raise ValueError(f"operation {operation} has no mode on machine {machine}")
    start = data.operations.not_before[operation]
    changeover_before, changeover_after = _changeovers_around(data, operation, machine)
    placed = schedule.placed
    if placed[operation]:
        begins_before = np.zeros_like(placed)
        begins_before[schedule.sequence[: list(schedule.sequence).index(operation)]] = True
    else:
        end = run_from(data.calendars, data.modes.calendar[modes[0]], start, data.modes.mean[modes[0]])[1]
        begins_before = placed & (times.start < end + changeover_after)
    shares_machine = (schedule.machine == machine) & ~data.unlimited[machine]
    return np.asarray(shares_machine & begins_before & (times.end + changeover_before > start))


def _require_fit(problem: Problem, times: Timetable) -> None:
    if not len(times.start) == len(times.end) == len(problem.operations):
        raise ValueError(f"the timetable needs a start and an end for all {len(problem.operations)} operations")


def _changeovers_around(data: ShopData, operation: int, machine: int) -> tuple[Floats, Floats]:
    """Returns the changeover from each operation to the given one, and back, if they were neighbours on the machine."""
    family = data.operations.family
    changeovers = data.resources.changeovers
    if changeovers.table[machine] < 0 or family[operation] == NO_FAMILY:
        return np.zeros(len(family)), np.zeros(len(family))
    times = changeovers.times[changeovers.table[machine]]
    has_family = family != NO_FAMILY
    return times[family, family[operation]] * has_family, times[family[operation], family] * has_family
