"""States the timing rule, which says when an activity may start.

An *activity* is an operation, or a milestone that takes no time. An operation's *release* is chosen by the solver, and
its `not_before` is given by the problem.

An operation starts at the first working moment of its mode's calendar that is no earlier than its release, its
`not_before`, and the time that each of its arcs allows. It ends once it has had its working time. The arc that allows
the latest time is the one that *binds*. The kinds of arc mean this:

    END_TO_START    It starts at least `lag` by the clock after the predecessor ends, as when paint has to dry.
    START_TO_START  It starts once the predecessor has had `lag` of working time, as when pieces are passed on.
    END_TO_END      It starts so late that it has at least `lag` of its own work left when the predecessor ends, and not
                    before the predecessor starts. So it never runs out of pieces.
    CHANGEOVER      It starts after the predecessor has left the resource and `lag` of working time has passed on its
                    own calendar. A changeover needs no part, so it may be done while the operation waits for one.

`graph.py` applies the rule to a fixed sequence, `simulation.py` to a floor that dispatches, and `construct.py` to one
insertion at a time. The annealer has a faster pass of its own, which a test holds equal to the first two.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import ROUND_THE_CLOCK, Calendars, add_work, latest_start, run_from, subtract_work
from solvers.assembly.data import CHANGEOVER, END_TO_START, NO_FAMILY, START_TO_START, Arcs, Changeovers
from solvers.compiled import inline, private

#: Stands for the binding arc of an activity that waits for none.
NO_ARC = -1


class Slots(NamedTuple):
    """Holds, for each activity that has been timed, when it runs and on which calendar."""

    start: Floats
    end: Floats
    calendar: Ints


@private
def start_allowed(
    calendars: Calendars,
    kind: int,
    lag: float,
    predecessor_start: float,
    predecessor_end: float,
    predecessor_calendar: int,
    calendar: int,
    work: float,
) -> float:
    """Returns the earliest start that one arc allows its successor, which does `work` on `calendar`."""
    if kind == END_TO_START:
        return predecessor_end + lag
    if kind == CHANGEOVER:
        return add_work(calendars, calendar, predecessor_end, lag)
    if kind == START_TO_START:
        return add_work(calendars, predecessor_calendar, predecessor_start, lag)
    return max(predecessor_start, subtract_work(calendars, calendar, predecessor_end, max(0.0, work - lag)))


@inline
def is_plain_lag(kind: int, lag: float, predecessor_calendar: int, calendar: int) -> bool:
    """Says whether `start_allowed` just adds the lag to a time of the predecessor, which a driver can do faster.

    That time is its start for START_TO_START, and otherwise its end.
    """
    if kind == START_TO_START:
        return lag == 0 or predecessor_calendar == ROUND_THE_CLOCK
    return kind == END_TO_START or (kind == CHANGEOVER and (lag == 0 or calendar == ROUND_THE_CLOCK))


@private
def deadlines_set(
    calendars: Calendars,
    kind: int,
    lag: float,
    successor_start: float,
    successor_work: float,
    successor_calendar: int,
    calendar: int,
) -> tuple[float, float]:
    """Returns the latest start and the latest end that one arc allows its predecessor, which works on `calendar`.

    This is `start_allowed` read backward. What the arc does not limit is infinite.
    """
    if kind == END_TO_START or successor_start == np.inf:
        return np.inf, successor_start - lag
    if kind == CHANGEOVER:
        return np.inf, subtract_work(calendars, successor_calendar, successor_start, lag)
    if kind == START_TO_START:
        return latest_start(calendars, calendar, successor_start, lag), np.inf
    end_by = add_work(calendars, successor_calendar, successor_start, max(0.0, successor_work - lag))
    return latest_start(calendars, calendar, successor_start, 0.0), end_by


@private
def earliest_start(
    arcs: Arcs, calendars: Calendars, slots: Slots, i: int, calendar: int, work: float
) -> tuple[float, int]:
    """Returns the earliest start that the problem's arcs allow activity i, and the arc that binds.

    Its predecessors must be in `slots`. If it has none, the result is minus infinity and NO_ARC.
    """
    ready = -np.inf
    binding = NO_ARC
    for arc in range(arcs.incoming_at[i], arcs.incoming_at[i + 1]):
        p = arcs.predecessor[arc]
        allowed = start_allowed(
            calendars, arcs.kind[arc], arcs.lag[arc], slots.start[p], slots.end[p], slots.calendar[p], calendar, work
        )
        if allowed > ready:
            ready = allowed
            binding = arc
    return ready, binding


@private
def latest_end(
    arcs: Arcs, calendars: Calendars, slots: Slots, works: Floats, i: int, calendar: int, work: float
) -> float:
    """Returns the latest end that the problem's arcs allow activity i, or infinity if it has no successor.

    Its successors must be in `slots`, with their working times in `works`.
    """
    deadline = np.inf
    for k in range(arcs.outgoing_at[i], arcs.outgoing_at[i + 1]):
        arc = arcs.outgoing[k]
        s = arcs.successor[arc]
        start_by, end_by = deadlines_set(
            calendars, arcs.kind[arc], arcs.lag[arc], slots.start[s], works[s], slots.calendar[s], calendar
        )
        deadline = min(deadline, end_by)
        if start_by < np.inf:
            deadline = min(deadline, add_work(calendars, calendar, start_by, work))
    return deadline


@private
def first_possible_start(calendars: Calendars, calendar: int, not_before: float, changeover: float) -> float:
    """Returns the earliest start of an operation that waits for nothing. Its changeover cannot begin before time 0."""
    return run_from(calendars, calendar, max(not_before, add_work(calendars, calendar, 0.0, changeover)), 0.0)[0]


@private
def changeover_time(changeovers: Changeovers, resource: int, mounted: int, family: int) -> float:
    """Returns the working time that a resource needs before an operation of `family`.

    `mounted` is the last family in its sequence so far, or NO_FAMILY if it is still in the state that it is in now.
    """
    if family == NO_FAMILY or changeovers.table[resource] < 0:
        return 0.0
    if mounted == NO_FAMILY:
        return float(changeovers.first[resource, family])
    return float(changeovers.times[changeovers.table[resource], mounted, family])


@inline
def mounted_after(mounted: int, family: int) -> int:
    """Returns the family that is on a resource after an operation of `family`."""
    return mounted if family == NO_FAMILY else family
