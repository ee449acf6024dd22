"""Changeovers between families: working time on a machine, which needs no part and so may come before its inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import Calendars, latest_start, run_from
from solvers.compiled import private

#: An operation of no family needs no changeover, and leaves its machine as it found it.
NO_FAMILY = -1


class Changeovers(NamedTuple):
    #: By operation.
    family: Ints
    #: By machine: its table in `times`, or -1 if it never changes over.
    table: Ints
    #: `[table, from, to]`.
    times: Floats
    #: `[machine, to]`, from the state that it is in now.
    first: Floats


def pack_changeovers(family: Ints, tables: Sequence[Floats | None], firsts: Sequence[Floats | None]) -> Changeovers:
    """Machines that were given the same array share its table."""
    distinct = {id(times): np.asarray(times, float) for times in tables if times is not None}
    size = max(map(len, distinct.values()), default=0)
    first = np.zeros((len(tables), size))
    for m, (times, row) in enumerate(zip(tables, firsts, strict=True)):
        if (times is not None and np.shape(times) != (size, size)) or (row is not None and np.shape(row) != (size,)):
            raise ValueError(f"machine {m} needs setups from and to each of the {size} families")
        first[m] = 0.0 if row is None else row
    stacked = np.array(list(distinct.values())).reshape(len(distinct), size, size)
    if not all(((values >= 0) & np.isfinite(values)).all() for values in (stacked, first)):
        raise ValueError("setups must be finite, and not below 0")
    if size and len(faulty := np.flatnonzero((family < NO_FAMILY) | (family >= size))):
        raise ValueError(f"operation {faulty[0]} has a family that the machines' setups do not")
    number = {key: n for n, key in enumerate(distinct)}
    return Changeovers(family, np.array([number.get(id(times), -1) for times in tables], np.int64), stacked, first)


@private
def changeover(setups: Changeovers, machine: int, mounted: int, family: int) -> float:
    """`mounted` is the last family in the machine's sequence so far, if there has been one."""
    if family == NO_FAMILY or setups.table[machine] < 0:
        return 0.0
    if mounted == NO_FAMILY:
        return float(setups.first[machine, family])
    return float(setups.times[setups.table[machine], mounted, family])


@private
def changed_over(calendars: Calendars, machine: int, free: float, setup: float) -> float:
    """When a machine that is free at that time has had its changeover."""
    if setup == 0:
        return free
    return free + setup if free < 0 else run_from(calendars, machine, free, setup)[1]


@private
def changeover_begins(calendars: Calendars, machine: int, start: float, setup: float) -> float:
    """When it must be free at the latest, to start the operation at that time."""
    return start if setup == 0 else latest_start(calendars, machine, start, setup)
