"""One shift of a plant with parallel lines. Times count from the shift's start, in any unit."""

import math
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats


class Slot(NamedTuple):
    """What is on a line from a moment until the next slot, or the shift's end."""

    start: float
    families: frozenset[int]
    #: It is a fact and not a changeover, so all its families are usable at once. A line's first slot always is.
    found: bool = False


class Line(NamedTuple):
    lanes: int
    bins: int
    #: Jobs for each unit of working time.
    rate: float
    #: Its working time as (from, until), if that is not the whole shift.
    working: Sequence[tuple[float, float]] | None = None
    #: The slots that stand, the first from 0. Without any it is empty, and its first filling is free.
    fixed: Sequence[Slot] = ()
    #: No further changeover starts before this.
    free_from: float = 0.0


class Family(NamedTuple):
    components: Collection[Hashable]
    #: The jobs that are expected for each unit of time.
    demand: float = 0.0


class Lot(NamedTuple):
    """Jobs that have been ordered."""

    family: int
    quantity: int
    #: Their age counts from then, and they cannot be made before.
    since: float
    due: float = math.inf
    tardiness_cost: float = 0.0


class Schedule(NamedTuple):
    #: By line.
    slots: Sequence[Sequence[Slot]]
    #: `[line, family]`: the part of its jobs that goes there. A family that has none waits for the next shift.
    shares: Floats


@dataclass(frozen=True)
class Problem:
    shift: float
    setup_time: float
    lines: Sequence[Line]
    families: Sequence[Family]
    backlog: Sequence[Lot] = ()
    max_families: int = 8
    #: How many families count as such. By default just enough for one on every line.
    high_runners: int | None = None
    now: float = 0.0
    #: For each part that is swapped.
    swap_cost: float = 1.0
    #: For each job that is left at the shift's end, times 1 + (2.5 x its age / shift)².
    age_cost: float = 0.25

    def __post_init__(self) -> None:
        if not (self.lines and self.families and self.setup_time > 0 and 0 <= self.now < self.shift):
            raise ValueError("a problem needs lines, families, a setup_time above 0, and `now` within the shift")
        if not (fit := self.fits.any(axis=0)).all():
            raise ValueError(f"family {fit.argmin()} has more components than any line has bins")
        if any(not 0 <= lot.family < len(self.families) for lot in self.backlog):
            raise ValueError("a lot of the backlog names a family that does not exist")

    @cached_property
    def masks(self) -> list[int]:
        """Each family's components, as bits."""
        names = dict.fromkeys(name for family in self.families for name in family.components)
        bit = {name: 1 << n for n, name in enumerate(names)}
        return [sum(map(bit.__getitem__, set(family.components))) for family in self.families]

    def components(self, families: Iterable[int]) -> int:
        return reduce(or_, map(self.masks.__getitem__, families), 0)

    def has_room(self, line: int, families: Collection[int]) -> bool:
        lanes, bins, *_ = self.lines[line]
        return len(families) <= lanes and self.components(families).bit_count() <= bins

    def swaps(self, before: frozenset[int], after: frozenset[int]) -> int:
        """The chassis and components that go on or come off."""
        return len(before ^ after) + (self.components(before) ^ self.components(after)).bit_count()

    def part_swaps(self, slots: Sequence[Slot]) -> int:
        return sum(self.swaps(old.families, new.families) for old, new in pairwise(slots) if not new.found)

    def standing(self, line: int) -> frozenset[int]:
        """What is on it once its fixed slots are over."""
        return fixed[-1].families if (fixed := self.lines[line].fixed) else frozenset()

    @cached_property
    def fits(self) -> Bools:
        """`[line, family]`"""
        return np.array([[mask.bit_count() <= line.bins for mask in self.masks] for line in self.lines])

    @cached_property
    def working(self) -> list[Floats]:
        """By line, the working time that is left."""
        whole = [(0.0, self.shift)]
        spans = (np.reshape(whole if line.working is None else line.working, (-1, 2)) for line in self.lines)
        return [(left := np.clip(rows, self.now, self.shift).astype(float))[left[:, 1] > left[:, 0]] for rows in spans]

    @cached_property
    def capacity(self) -> Floats:
        return np.array([line.rate * np.diff(rows).sum() for line, rows in zip(self.lines, self.working, strict=True)])

    @cached_property
    def opens(self) -> Floats:
        """By line, when its next changeover may start."""
        after = ((line.fixed[-1].start if line.fixed else 0) + self.setup_time for line in self.lines)
        return np.array([max(self.now, line.free_from, t) for line, t in zip(self.lines, after, strict=True)], float)

    @cached_property
    def jobs(self) -> Floats:
        """By family: its backlog, and what is expected in the rest of the shift."""
        jobs: Floats = np.array([family.demand for family in self.families], float) * (self.shift - self.now)
        for lot in self.backlog:
            jobs[lot.family] += lot.quantity * (lot.since < self.shift)
        return jobs

    def loads(self, shares: Floats) -> Floats:
        """Jobs by `[line, family]`. More than the line could make must not crowd out the other families' time."""
        return np.minimum(shares * self.jobs, self.capacity[:, None])

    @cached_property
    def is_high_runner(self) -> Bools:
        count = math.ceil(len(self.lines) / 2) if self.high_runners is None else self.high_runners
        demand = np.array([family.demand for family in self.families], float)
        return np.asarray((np.argsort(np.argsort(-demand, kind="stable")) < count) & (demand > 0))
