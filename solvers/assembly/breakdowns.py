"""Times work around breakdowns that differ from sample to sample, and so cannot be part of a calendar."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import EPSILON, Calendars, run_from, work_between
from solvers.assembly.data import offsets
from solvers.compiled import private


class Breakdown(NamedTuple):
    """A breakdown stops a machine in one sample of a simulation. Its work pauses, and goes on after the repair.

    Attributes:
        sample: The sample in which it happens, counted from 0.
        machine: The machine's place in the problem's list.
        start: When the machine stops.
        end: When it works again.
    """

    sample: int
    machine: int
    start: float
    end: float


class BreakdownTable(NamedTuple):
    """Holds breakdowns by sample and resource, each resource's in the order of their starts."""

    #: Divides the breakdowns by `sample * resources + resource`.
    at: Ints
    start: Floats
    end: Floats


def pack_breakdowns(breakdowns: Iterable[Breakdown], samples: int, resources: int) -> BreakdownTable:
    """Checks and sorts breakdowns, which may overlap. With none at all, the table is empty."""
    rows = [Breakdown(*breakdown) for breakdown in breakdowns]
    for row in rows:
        if row.sample not in range(samples) or row.machine not in range(resources):
            raise ValueError(
                f"{row} needs the numbers of one of the {samples} samples and one of the {resources} machines"
            )
        if not -np.inf < row.start < row.end < np.inf:
            raise ValueError(f"{row} needs a finite start and end, with the end after the start")
    rows.sort()
    group = np.array([row.sample * resources + row.machine for row in rows], np.int64)
    return BreakdownTable(
        at=offsets(np.bincount(group, minlength=samples * resources if rows else 0)),
        start=np.array([row.start for row in rows], float),
        end=np.array([row.end for row in rows], float),
    )


@private
def _next_breakdown(table: BreakdownTable, first_group: int, needed: Ints, moment: float) -> tuple[float, float]:
    """Returns the start and end of the first breakdown of a needed resource that is not over at that moment."""
    start = end = np.inf
    for resource in needed:
        for k in range(table.at[first_group + resource], table.at[first_group + resource + 1]):
            if table.end[k] > moment + EPSILON:
                if table.start[k] < start:
                    start = table.start[k]
                    end = table.end[k]
                break
    return start, end


@private
def run_around_breakdowns(
    calendars: Calendars,
    calendar: int,
    table: BreakdownTable,
    first_group: int,
    needed: Ints,
    ready: float,
    work: float,
) -> tuple[float, float]:
    """Returns what `run_from` would if the breakdowns of the needed resources were holes in the calendar.

    `first_group` is the sample's number times the number of resources.
    """
    start, end = run_from(calendars, calendar, ready, work)
    resumed = start
    has_begun = False
    while len(table.start):
        stops, repaired = _next_breakdown(table, first_group, needed, resumed)
        if stops > resumed + EPSILON:
            if stops >= end - EPSILON:
                break
            work -= work_between(calendars, calendar, resumed, stops)
            has_begun = True
        resumed, end = run_from(calendars, calendar, repaired, work)
        if not has_begun:
            start = resumed
    return start, end
