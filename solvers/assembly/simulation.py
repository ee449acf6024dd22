"""Applies the timing rule event by event, as a shop floor would, in one sample after another.

`timing.py` states the rule, and the *graph driver* in `graph.py` applies it to a sequence that is known in advance. The
simulator decides as it goes, so it can follow a dispatch rule, and can meet late orders and broken machines.

An operation runs in a *mode*, each of whose *needs* takes one *unit* of a resource, or NO_UNIT if that is unlimited. It
does not start before its *release*. A *frozen* one keeps its order on its units, and a *pinned* one is to start at its
`not_before`. An *activity* is an operation or a *milestone*, such as an order's end, which takes no time and is
numbered after the operations.

Each operation whose predecessors have all started waits in a priority queue, under the earliest moment at which it
might start. The simulator takes the first one from the queue and does one of three things with it:

1. If its resources are busy or closed at that moment, it goes back into the queue under the moment that they are not.
2. If another operation has to go first on one of them, it is put aside until that one starts.
3. Otherwise it starts. Its end is known at once, since its duration has been drawn, and so its successors are queued.

Of two operations that could start at the same moment, the queue gives the one with the earlier release. There are two
policies, which differ only in step 2:

- *By sequence*, an operation follows the one before it on each unit, which gives the same times as the graph driver.
- *By release*, it follows only the frozen work, and gives way to a pinned operation that it would make late. So a free
  machine takes the ready operation with the earliest release: the earliest-planned-start rule of Earl, Song and Hicks.

Under both, a changeover begins as soon as the resource is free, as it does in the graph. By release, that credits the
machine with knowing which operation it will take next.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.breakdowns import BreakdownTable, pack_breakdowns, run_around_breakdowns
from solvers.assembly.calendar import ROUND_THE_CLOCK, Calendars, run_from
from solvers.assembly.data import NO_FAMILY, NO_UNIT, Arcs, Changeovers, Modes, Operations, ShopData, owners
from solvers.assembly.graph import Paths, blank_paths
from solvers.assembly.priority_queue import PriorityQueue, empty_queue, pop, push
from solvers.assembly.sampler import mean_durations
from solvers.assembly.solution import Solution, unit_queues
from solvers.assembly.timing import Slots, changeover_time, earliest_start, mounted_after
from solvers.compiled import inline, inner, private

#: Stands for no operation, in a list or as the one that has to go first.
NOBODY = -1


class Policy(NamedTuple):
    """Holds the decisions that the simulator takes as given."""

    mode: Ints
    unit: Ints
    #: For each need, the operation that must have started on its unit before, or NOBODY.
    follows: Ints
    #: The needs of the pinned operations that others give way to, the earliest pin first, and those operations.
    pin_need: Ints
    pin_operation: Ints
    #: For each operation, the earliest pinned start that is its own or waits for it, or else infinity. It gives way
    #: only to pins before that. Frozen work has minus infinity, and gives way to none.
    next_pin: Floats
    #: For each operation, the working time that the floor expects when it asks whether a pin would be made late.
    expected_work: Floats


class FloorState(NamedTuple):
    """Holds what has happened so far in one sample."""

    #: For each unit, when its last operation ends, and the family that is then on it.
    free_at: Floats
    mounted: Ints
    #: For each activity, how many of its predecessors have not started, and whether it has itself.
    predecessors_left: Ints
    has_started: Bools
    #: For each activity that has been queued, the earliest start that its release, arrival and arcs allow.
    ready: Floats
    #: The operations that are put aside until operation i starts form a linked list, which begins with
    #: `first_waiting[i]` and goes on through `next_waiting`.
    first_waiting: Ints
    next_waiting: Ints
    #: The operations in the order in which they have started.
    sequence: Ints


class Simulator:
    """Runs one solution's modes and frozen work under a policy, with any releases and durations."""

    def __init__(self, data: ShopData, solution: Solution, by_release: bool) -> None:
        """The solution must place every operation. `by_release` chooses that policy over the one by sequence."""
        self._data = data
        self._solution = solution
        #: Each operation's mean duration.
        self.means = mean_durations(data, solution.mode)
        self._policy = _policy(data, solution, by_release, self.means)

    def paths(
        self,
        release: Floats,
        durations: Floats,
        arrivals: Floats | None = None,
        breakdowns: BreakdownTable | None = None,
    ) -> Paths:
        """Returns the starts and ends for `durations`, which are `[operation, sample]`. It notes no binding arcs.

        `arrivals` say when each order's work may begin, as `[order, sample]`.
        """
        return self._run(release, durations, arrivals, breakdowns)[0]

    def solution(self, release: Floats) -> Solution:
        """Returns the solution with those releases, and with the sequence that the policy gives on mean durations."""
        sequence = self._run(release, self.means.reshape(-1, 1), None, None)[1]
        running_first = np.argsort(~self._data.operations.running[sequence], kind="stable")
        return replace(self._solution, sequence=sequence[running_first], release=release)

    def _run(
        self, release: Floats, durations: Floats, arrivals: Floats | None, breakdowns: BreakdownTable | None
    ) -> tuple[Paths, Ints]:
        """Returns the paths, and the order in which the last sample started its operations."""
        data = self._data
        activities = data.activity_count
        samples = durations.shape[1]
        units = data.resources.units_at[-1]
        floor = FloorState(
            free_at=np.empty(units),
            mounted=np.empty(units, np.int64),
            predecessors_left=np.empty(activities, np.int64),
            has_started=np.empty(activities, bool),
            ready=np.empty(activities),
            first_waiting=np.empty(activities, np.int64),
            next_waiting=np.empty(activities, np.int64),
            sequence=np.zeros(data.operation_count, np.int64),
        )
        calendar = data.by_activity(data.modes.calendar[self._policy.mode], ROUND_THE_CLOCK)
        paths = blank_paths(activities, samples)
        _simulate(
            data.operations,
            data.modes,
            data.arcs,
            data.resources.changeovers,
            data.calendars,
            self._policy,
            release,
            durations,
            np.zeros((data.order_count, samples)) if arrivals is None else arrivals,
            breakdowns or pack_breakdowns((), samples, data.resource_count),
            floor,
            Slots(np.empty(activities), np.empty(activities), calendar),
            empty_queue(activities),
            paths,
        )
        return paths, floor.sequence


def _policy(data: ShopData, solution: Solution, by_release: bool, means: Floats) -> Policy:
    # The operations that keep their order on each unit are chained, and every other follows the last of them.
    need, operation = unit_queues(data, solution.only_frozen() if by_release else solution)
    unit = solution.unit[need]
    last_on_unit = np.full(data.resources.units_at[-1] + 1, NOBODY)  # The extra entry is for NO_UNIT.
    last_on_unit[unit] = operation
    follows = last_on_unit[solution.unit]
    follows[need] = np.where(np.diff(unit, prepend=NO_UNIT) == 0, np.roll(operation, 1), NOBODY)

    mode_of_need = owners(data.modes.needs_at)
    holder = data.modes.operation[mode_of_need]
    is_taken = (solution.mode[holder] == mode_of_need) & (solution.unit != NO_UNIT)
    pin_need = np.flatnonzero(is_taken & by_release & (data.operations.pinned & ~solution.frozen)[holder])
    pin_need = pin_need[np.argsort(data.operations.not_before[holder[pin_need]], kind="stable")]
    next_pin = np.where(solution.frozen, -np.inf, data.next_pin)
    return Policy(solution.mode, solution.unit, follows, pin_need, holder[pin_need], next_pin, means)


@inner
def _simulate(
    operations: Operations,
    modes: Modes,
    arcs: Arcs,
    changeovers: Changeovers,
    calendars: Calendars,
    policy: Policy,
    release: Floats,
    durations: Floats,
    arrivals: Floats,
    breakdowns: BreakdownTable,
    floor: FloorState,
    slots: Slots,
    queue: PriorityQueue,
    paths: Paths,
) -> None:
    """Fills the paths' starts and ends, by the three steps that the module's docstring describes."""
    operation_count = len(release)
    for sample in range(durations.shape[1]):
        # Breakdowns are grouped by sample and resource, and `changeovers.table` has one entry for each resource.
        first_group = sample * len(changeovers.table)
        _reset(floor, arcs)
        for i in range(operation_count):
            arrival = 0.0 if operations.running[i] else arrivals[operations.order[i], sample]
            floor.ready[i] = max(release[i], operations.not_before[i], arrival)
            if floor.predecessors_left[i] == 0:
                push(queue, i, floor.ready[i], release[i])
        started = 0
        while queue.length[0]:
            i = pop(queue)
            if i >= operation_count:
                slots.start[i] = slots.end[i] = floor.ready[i]
            else:
                calendar = slots.calendar[i]
                family = operations.family[i]
                first_need, last_need = modes.needs_at[policy.mode[i]], modes.needs_at[policy.mode[i] + 1]
                needed = modes.resource[first_need:last_need]
                units = policy.unit[first_need:last_need]
                # An operation that is running has its resources already, even if it shares them.
                awaited = units[:0] if operations.running[i] else units

                available = _when_free(floor.free_at, awaited, floor.ready[i])
                begin = run_around_breakdowns(calendars, calendar, breakdowns, first_group, needed, available, 0.0)[0]
                if begin > queue.key[i]:
                    push(queue, i, begin, release[i])
                    continue

                for k, unit in enumerate(awaited):
                    if unit == NO_UNIT:
                        continue
                    changeover = changeover_time(changeovers, needed[k], floor.mounted[unit], family)
                    if changeover > 0:
                        changed_over = run_around_breakdowns(
                            calendars, calendar, breakdowns, first_group, needed, floor.free_at[unit], changeover
                        )[1]
                        begin = max(begin, changed_over)
                first = _unstarted(policy.follows[first_need:last_need], floor.has_started)
                for k in range(len(policy.pin_need)):
                    if _would_delay_pin(operations, modes, changeovers, calendars, policy, floor, k, i, begin):
                        first = policy.pin_operation[k]
                if first != NOBODY:
                    floor.next_waiting[i] = floor.first_waiting[first]
                    floor.first_waiting[first] = i
                    continue

                slots.start[i], slots.end[i] = run_around_breakdowns(
                    calendars, calendar, breakdowns, first_group, needed, begin, durations[i, sample]
                )
                _take_units(floor.free_at, floor.mounted, units, family, slots.end[i])
                floor.sequence[started] = i
                started += 1
            floor.has_started[i] = True
            paths.start[i, sample] = slots.start[i]
            paths.end[i, sample] = slots.end[i]
            _queue_those_waiting(arcs, calendars, release, durations, sample, floor, slots, queue, i)


@inline
def _reset(floor: FloorState, arcs: Arcs) -> None:
    for unit in range(len(floor.free_at)):
        floor.free_at[unit] = 0.0
        floor.mounted[unit] = NO_FAMILY
    for i in range(len(floor.ready)):
        floor.predecessors_left[i] = arcs.incoming_at[i + 1] - arcs.incoming_at[i]
        floor.has_started[i] = False
        floor.ready[i] = 0.0
        floor.first_waiting[i] = NOBODY


@inline
def _when_free(free_at: Floats, units: Ints, moment: float) -> float:
    """Returns the first time from `moment` on at which all those units are free."""
    for unit in units:
        if unit != NO_UNIT:
            moment = max(moment, free_at[unit])
    return moment


@inline
def _unstarted(operations: Ints, has_started: Bools) -> int:
    """Returns one of those operations that has not started, or NOBODY."""
    for operation in operations:
        if operation != NOBODY and not has_started[operation]:
            return int(operation)
    return NOBODY


@private
def _would_delay_pin(
    operations: Operations,
    modes: Modes,
    changeovers: Changeovers,
    calendars: Calendars,
    policy: Policy,
    floor: FloorState,
    k: int,
    i: int,
    begin: float,
) -> bool:
    """Says whether operation i, begun then, is expected to keep a unit from the policy's pin k beyond its time."""
    pin = policy.pin_operation[k]
    unit = policy.unit[policy.pin_need[k]]
    if floor.has_started[pin] or policy.next_pin[i] <= operations.not_before[pin]:
        return False
    mode = policy.mode[i]
    for need in range(modes.needs_at[mode], modes.needs_at[mode + 1]):
        if policy.unit[need] == unit:
            mounted = mounted_after(floor.mounted[unit], operations.family[i])
            changeover = changeover_time(changeovers, modes.resource[need], mounted, operations.family[pin])
            handed_over = run_from(calendars, modes.calendar[mode], begin, policy.expected_work[i] + changeover)[1]
            return bool(handed_over > operations.not_before[pin])
    return False


@inline
def _take_units(free_at: Floats, mounted: Ints, units: Ints, family: int, until: float) -> None:
    for unit in units:
        if unit != NO_UNIT:
            free_at[unit] = max(free_at[unit], until)
            mounted[unit] = mounted_after(mounted[unit], family)


@inline
def _queue_those_waiting(
    arcs: Arcs,
    calendars: Calendars,
    release: Floats,
    durations: Floats,
    sample: int,
    floor: FloorState,
    slots: Slots,
    queue: PriorityQueue,
    i: int,
) -> None:
    """Queues what was put aside until activity i started, and each successor that waited for nothing else."""
    waiting = floor.first_waiting[i]
    while waiting != NOBODY:
        push(queue, waiting, floor.ready[waiting], release[waiting])
        waiting = floor.next_waiting[waiting]
    for k in range(arcs.outgoing_at[i], arcs.outgoing_at[i + 1]):
        successor = arcs.successor[arcs.outgoing[k]]
        floor.predecessors_left[successor] -= 1
        if floor.predecessors_left[successor] == 0:
            is_operation = successor < len(release)
            work = durations[successor, sample] if is_operation else 0.0
            allowed = earliest_start(arcs, calendars, slots, successor, slots.calendar[successor], work)[0]
            floor.ready[successor] = max(floor.ready[successor], allowed)
            if is_operation:
                push(queue, successor, floor.ready[successor], release[successor])
            else:  # A milestone waits for no decision, so it is timed before anything else happens.
                push(queue, successor, -np.inf, 0.0)
