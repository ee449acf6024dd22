"""Applies the timing rule to a fixed sequence, in many samples at once.

A solution becomes a graph: the problem's arcs, and an arc from each operation to the next on every unit that it holds.
Three passes run over that graph. The forward pass gives starts and ends, the backward pass the latest starts, and the
gradient pass the cost of delaying each release. None of them knows why an arc is there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.calendar import ROUND_THE_CLOCK, Calendars, latest_start, run_samples, subtract_work
from solvers.assembly.data import (
    CHANGEOVER,
    END_TO_START,
    NO_FAMILY,
    NO_UNIT,
    START_TO_START,
    Arcs,
    Changeovers,
    Modes,
    Operations,
    ShopData,
)
from solvers.assembly.solution import Solution
from solvers.assembly.timing import (
    NO_ARC,
    changeover_time,
    deadlines_set,
    first_possible_start,
    is_plain_lag,
    mounted_after,
    start_allowed,
)
from solvers.compiled import inline, inner, private, reduction

#: Arcs are numbered in 32 bits in the paths, which halves what the passes have to read and write for them.
ArcNumbers = NDArray[np.int32]


class Graph(NamedTuple):
    """Holds the activities of a solution in an order in which they can be timed, each with the arcs into it."""

    #: The placed operations and all milestones.
    sequence: Ints
    #: Divides the next three columns by position in the sequence.
    arcs_at: Ints
    predecessor: Ints
    kind: Ints
    lag: Floats
    #: For each activity, the calendar of its mode.
    calendar: Ints
    #: For each operation, the start that it could have if it were released and waited for no arc.
    earliest: Floats
    #: For each operation, the longest changeover that one of its resources needs before it.
    changeover: Floats
    calendars: Calendars


class Paths(NamedTuple):
    """Holds what happens to each activity in each sample, indexed `[activity, sample]`."""

    start: Floats
    end: Floats
    #: The graph's arc that it waited for last, or NO_ARC if it waited for its release or its earliest start.
    binding: ArcNumbers


class _UnitQueues(NamedTuple):
    """Tracks what is on each unit while a graph is being built."""

    #: For each unit, the last need that has taken it, or -1.
    last_need: Ints
    #: For each unit, the last family that it has had.
    mounted: Ints
    #: The floor may have several operations running on one unit. For each need of one, this has the need of the running
    #: operation before it on that unit, and otherwise -1.
    running_beside: Ints
    #: For each need that has taken a unit, its operation.
    holder: Ints


def build_graph(data: ShopData, solution: Solution) -> Graph:
    """Returns the graph of the operations that are in the solution's sequence."""
    return _build(data, solution.sequence, solution.mode, solution.unit, data.modes)


def unconstrained_graph(data: ShopData) -> Graph:
    """Returns the graph of a shop in which no operation ever waits for a resource, and all work round the clock."""
    modes = data.modes._replace(calendar=np.full_like(data.modes.calendar, ROUND_THE_CLOCK))
    no_units = np.full_like(data.first_units, NO_UNIT)
    return _build(data, np.arange(data.operation_count), data.first_modes, no_units, modes)


def _build(data: ShopData, sequence: Ints, mode: Ints, unit: Ints, modes: Modes) -> Graph:
    milestones = data.activity_count - data.operation_count
    positions = len(sequence) + milestones
    most_arcs = len(data.arcs.kind) + len(unit)
    graph = Graph(
        sequence=np.empty(positions, np.int64),
        arcs_at=np.zeros(positions + 1, np.int64),
        predecessor=np.empty(most_arcs, np.int64),
        kind=np.empty(most_arcs, np.int64),
        lag=np.empty(most_arcs),
        calendar=data.by_activity(modes.calendar[mode], ROUND_THE_CLOCK),
        earliest=np.zeros(data.operation_count),
        changeover=np.zeros(data.operation_count),
        calendars=data.calendars,
    )
    units = data.resources.units_at[-1]
    queues = _UnitQueues(*np.empty((2, units), np.int64), *np.empty((2, len(unit)), np.int64))
    _order_activities(data.arcs, sequence, data.operation_count, np.zeros(data.activity_count, bool), graph.sequence)
    _connect(data.operations, modes, data.arcs, data.resources.changeovers, mode, unit, queues, graph)
    return graph


@inner
def _order_activities(arcs: Arcs, operations: Ints, first_milestone: int, listed: Bools, out: Ints) -> None:
    """Lists the operations in `out`, with each milestone just before the first that waits for it, or else last."""
    count = 0
    for i in operations:
        for arc in range(arcs.incoming_at[i], arcs.incoming_at[i + 1]):
            predecessor = arcs.predecessor[arc]
            if predecessor >= first_milestone and not listed[predecessor]:
                listed[predecessor] = True
                out[count] = predecessor
                count += 1
        out[count] = i
        count += 1
    for milestone in range(first_milestone, len(listed)):
        if not listed[milestone]:
            out[count] = milestone
            count += 1


@inline
def _add_arc(graph: Graph, position: int, predecessor: int, kind: int, lag: float) -> None:
    arc = graph.arcs_at[position + 1]
    graph.predecessor[arc] = predecessor
    graph.kind[arc] = kind
    graph.lag[arc] = lag
    graph.arcs_at[position + 1] = arc + 1


@inline
def _add_changeover_arc(graph: Graph, position: int, previous: int, changeover: float) -> None:
    """Adds the arc from the previous operation on a unit. It takes the place of a plain one from the same operation."""
    for arc in range(graph.arcs_at[position], graph.arcs_at[position + 1]):
        if graph.predecessor[arc] == previous and graph.kind[arc] == END_TO_START and graph.lag[arc] == 0:
            graph.kind[arc] = CHANGEOVER
            graph.lag[arc] = changeover
            return
    _add_arc(graph, position, previous, CHANGEOVER, changeover)


@inner
def _connect(
    operations: Operations,
    modes: Modes,
    arcs: Arcs,
    changeovers: Changeovers,
    mode: Ints,
    unit: Ints,
    queues: _UnitQueues,
    graph: Graph,
) -> None:
    """Fills in the arcs, changeovers and earliest starts of a graph that has its sequence."""
    for u in range(len(queues.last_need)):
        queues.last_need[u] = -1
        queues.mounted[u] = NO_FAMILY
    for position, i in enumerate(graph.sequence):
        graph.arcs_at[position + 1] = graph.arcs_at[position]
        for arc in range(arcs.incoming_at[i], arcs.incoming_at[i + 1]):
            _add_arc(graph, position, arcs.predecessor[arc], arcs.kind[arc], arcs.lag[arc])
        if i >= len(mode):
            continue
        family = operations.family[i]
        for need in range(modes.needs_at[mode[i]], modes.needs_at[mode[i] + 1]):
            u = unit[need]
            if u == NO_UNIT:
                continue
            queues.running_beside[need] = queues.last_need[u] if operations.running[i] else -1
            if not operations.running[i]:
                changeover = changeover_time(changeovers, modes.resource[need], queues.mounted[u], family)
                graph.changeover[i] = max(graph.changeover[i], changeover)
                ahead = queues.last_need[u]
                while ahead >= 0:
                    _add_changeover_arc(graph, position, queues.holder[ahead], changeover)
                    ahead = queues.running_beside[ahead]
            queues.holder[need] = i
            queues.last_need[u] = need
            queues.mounted[u] = mounted_after(queues.mounted[u], family)
        graph.earliest[i] = first_possible_start(
            graph.calendars, graph.calendar[i], operations.not_before[i], graph.changeover[i]
        )


def blank_paths(activities: int, samples: int) -> Paths:
    """Returns room for that many samples. An activity that no pass times keeps 0 as its start and end."""
    shape = activities, samples
    paths = Paths(np.zeros(shape), np.zeros(shape), np.empty(shape, np.int32))
    paths.binding.fill(NO_ARC)
    return paths


@private
def wait_for_arcs(
    graph: Graph, position: int, work: Floats, paths: Paths, ready: Floats, binding: ArcNumbers, scratch: Floats
) -> None:
    """Raises `ready` in each sample to what the arcs into one position allow, and notes the arc that binds.

    This is `timing.earliest_start` with the samples as the inner loop, so that it runs on vector instructions.
    """
    calendar = graph.calendar[graph.sequence[position]]
    for arc in range(graph.arcs_at[position], graph.arcs_at[position + 1]):
        p = graph.predecessor[arc]
        kind = graph.kind[arc]
        lag = graph.lag[arc]
        moments = paths.start[p] if kind == START_TO_START else paths.end[p]
        if not is_plain_lag(kind, lag, graph.calendar[p], calendar):
            for s in range(len(ready)):
                own_work = work[s] if len(work) else 0.0
                scratch[s] = start_allowed(
                    graph.calendars,
                    kind,
                    lag,
                    paths.start[p, s],
                    paths.end[p, s],
                    graph.calendar[p],
                    calendar,
                    own_work,
                )
            moments = scratch
            lag = 0.0
        number = np.int32(arc)
        for s in range(len(ready)):
            binds = moments[s] + lag > ready[s]
            binding[s] = number if binds else binding[s]
            ready[s] = moments[s] + lag if binds else ready[s]


@inner
def forward_pass(
    graph: Graph, release: Floats, durations: Floats, first_column: Ints, paths: Paths, first: int, last: int
) -> None:
    """Times the positions `first:last` in every sample (Song, Hicks and Earl, eq. 1 and 2, on calendars).

    Operation i takes its samples from row i of `durations`, beginning at `first_column[i]`.
    """
    samples = paths.start.shape[1]
    for position in range(first, last):
        i = graph.sequence[position]
        start, end, binding = paths.start[i], paths.end[i], paths.binding[i]
        is_operation = i < len(release)
        # Nothing holds a milestone back but its arcs, so one of them always binds.
        released = max(release[i], graph.earliest[i]) if is_operation else -np.inf
        for s in range(samples):
            start[s] = released
            binding[s] = NO_ARC
        work = durations[i, first_column[i] : first_column[i] + samples] if is_operation else end[:0]
        wait_for_arcs(graph, position, work, paths, start, binding, end)  # `end` is free until the start is known.
        if is_operation:
            run_samples(graph.calendars, graph.calendar[i], start, work, end)
        else:
            for s in range(samples):
                end[s] = start[s]


def sample_paths(graph: Graph, release: Floats, durations: Floats, paths: Paths | None = None) -> Paths:
    """Returns what happens with those durations, which are `[operation, sample]`. It overwrites `paths` if given."""
    if paths is None:
        paths = blank_paths(len(graph.calendar), durations.shape[1])
    forward_pass(graph, release, durations, np.zeros(len(release), np.int64), paths, 0, len(graph.sequence))
    return paths


def single_path(graph: Graph, release: Floats, durations: Floats) -> Paths:
    """Returns what happens with one duration for each operation. The arrays are indexed by activity alone."""
    start, end, binding = sample_paths(graph, release, durations.reshape(-1, 1))
    return Paths(start.ravel(), end.ravel(), binding.ravel())


def waits_for(graph: Graph, binding: ArcNumbers) -> Ints:
    """Returns the predecessor of each of those arcs, or -1 for NO_ARC."""
    return np.where(binding == NO_ARC, -1, graph.predecessor[binding])


def changeover_starts(graph: Graph, start: Floats) -> Floats:
    """Returns for each operation when its changeover must begin for it to start then. With none, that is the start."""
    begins = start[: len(graph.changeover)].copy()
    _subtract_changeovers(graph.calendars, graph.calendar, graph.changeover, begins)
    return begins


@inner
def _subtract_changeovers(calendars: Calendars, calendar: Ints, changeover: Floats, moments: Floats) -> None:
    for i in range(len(moments)):
        moments[i] = subtract_work(calendars, calendar[i], moments[i], changeover[i])


def latest_starts(graph: Graph, durations: Floats, deadline: Floats) -> Floats:
    """Returns the last moment at which each operation can start with no activity ending after its `deadline`."""
    latest = np.full(len(deadline), np.inf)
    _backward_pass(graph, durations, latest, deadline.copy())
    return latest[: len(durations)]


@inner
def _backward_pass(graph: Graph, durations: Floats, start_by: Floats, end_by: Floats) -> None:
    """Lowers each activity's two deadlines to what its successors allow. `start_by` ends up as the latest start."""
    for position in range(len(graph.sequence) - 1, -1, -1):
        i = graph.sequence[position]
        work = durations[i] if i < len(durations) else 0.0
        start_by[i] = min(start_by[i], latest_start(graph.calendars, graph.calendar[i], end_by[i], work))
        for arc in range(graph.arcs_at[position], graph.arcs_at[position + 1]):
            p = graph.predecessor[arc]
            start_deadline, end_deadline = deadlines_set(
                graph.calendars,
                graph.kind[arc],
                graph.lag[arc],
                start_by[i],
                work,
                graph.calendar[i],
                graph.calendar[p],
            )
            start_by[p] = min(start_by[p], start_deadline)
            end_by[p] = min(end_by[p], end_deadline)


@reduction
def mean(values: Floats) -> float:
    """Returns the mean of one row of samples."""
    total = 0.0
    for s in range(len(values)):
        total += values[s]
    return total / len(values)


@private
def gradient_pass(graph: Graph, paths: Paths, delay_cost: Floats, gradient: Floats) -> None:
    """Fills `gradient` with the mean cost of releasing each operation a time unit later.

    `delay_cost` comes in with what it costs in each sample to delay an activity if nothing else moves, and is used up.
    Song, Hicks and Earl follow each release's perturbation forward, which takes quadratic time. Here each activity
    hands the cost of delaying it back along its binding arc, until it reaches an operation that waited for its release.

    A delay is handed through a closed shift unchanged. In one sample it is either swallowed or multiplied there, but on
    average it is neither.
    """
    for position in range(len(graph.sequence) - 1, -1, -1):
        i = graph.sequence[position]
        own, binding = delay_cost[i], paths.binding[i]
        for arc in range(graph.arcs_at[position], graph.arcs_at[position + 1]):
            number = np.int32(arc)
            predecessors = delay_cost[graph.predecessor[arc]]
            for s in range(len(own)):
                predecessors[s] += own[s] if binding[s] == number else 0.0
        if i < len(gradient):
            for s in range(len(own)):
                own[s] = own[s] if binding[s] == NO_ARC else 0.0
            gradient[i] = mean(own)
