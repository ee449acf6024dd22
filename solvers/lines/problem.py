"""Describes one shift of a plant with parallel mixed-model lines, and a schedule for it.

A line has a few lanes, each of which holds the chassis of one product family, and bins for the components of those
families. It can make jobs only of the families that are on it. A changeover brings in one family, and takes off others
if their lanes or bins are needed. The families that stay on can be made meanwhile.

Times count from the shift's start, in any one unit. Lines and families are named by their index in the problem.
"""

import math
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats

#: A family that is sent jobs stays on the line for at least this many setup times.
MIN_STAY = 2
#: A family's jobs go to at most this many lines.
MAX_LINES_PER_FAMILY = 2
#: Each of a family's two lines gets at least this share of its jobs.
MIN_SHARE = 0.05
#: A divisor is raised to this, so that 0 / 0 gives 0.
TINY = 1e-300


class Slot(NamedTuple):
    """The families that are on a line from one moment until its next slot starts, or the shift ends.

    Attributes:
        start: When the slot starts, which is when its changeover does.
        families: The families that are on the line's lanes.
        found: True if the line was observed in this state. The slot then has no changeover: it swaps no parts, and
            all its families can be made at once. A line's first slot is always treated so.
    """

    start: float
    families: frozenset[int]
    found: bool = False


class Line(NamedTuple):
    """A production line, with the part of its schedule that is already decided.

    Attributes:
        lanes: How many families it holds at a time.
        bins: How many different components it holds at a time.
        rate: How many jobs it makes in a unit of working time.
        working: Its working time as (from, until) pairs in rising order. None means the whole shift.
        fixed: The slots that its schedule must begin with, the first starting at 0. A line without any is empty, and
            its first filling takes no time and costs nothing.
        free_from: The earliest start of a changeover after the fixed slots.
    """

    lanes: int
    bins: int
    rate: float
    working: Sequence[tuple[float, float]] | None = None
    fixed: Sequence[Slot] = ()
    free_from: float = 0.0


class Family(NamedTuple):
    """A product family, which needs one lane for its chassis and one bin for each of its components.

    Attributes:
        components: The names of its components. Families on the same line share the bin of a common component.
        demand: How many jobs are expected to be ordered in a unit of time, on top of the backlog.
    """

    components: Collection[Hashable]
    demand: float = 0.0


class Lot(NamedTuple):
    """Jobs of one family that have been ordered together and are still to be made.

    Attributes:
        family: The index of their family.
        quantity: How many jobs there are.
        since: The moment from which their age counts, and before which they cannot be made. It is negative for jobs
            from before the shift.
        due: When the lot is due. A date after the shift's end has no effect on the schedule.
        tardiness_cost: The cost of each unit of time by which the lot as a whole is late.
    """

    family: int
    quantity: int
    since: float
    due: float = math.inf
    tardiness_cost: float = 0.0


class Schedule(NamedTuple):
    """What is on each line through the shift, and which lines each family's jobs are sent to.

    Attributes:
        slots: Each line's slots in order of time, the first starting at 0.
        shares: By `[line, family]`, the share of the family's jobs that is sent to the line. A family's shares add up
            to 1, or to 0 if its jobs wait for the next shift.
    """

    slots: Sequence[Sequence[Slot]]
    shares: Floats


@dataclass(frozen=True)
class Problem:
    """One shift to be planned: the lines, the families, the jobs that are waiting, and the costs.

    Attributes:
        shift: The length of the shift.
        setup_time: The time from the start of a changeover until its family can be made. A line's changeovers do not
            overlap, and a family that is sent jobs stays on the line for at least twice this time.
        lines: The lines.
        families: The product families.
        backlog: The jobs that have been ordered and not yet made.
        max_families: The most families that may be sent to one line in the shift.
        high_runners: How many of the families with the highest demand are high runners. Every line should have a high
            runner, and every high runner two lines. None means just enough for that: half as many as there are lines.
        now: The moment from which the rest of the shift is planned.
        swap_cost: The cost of each chassis or component that goes on or comes off a line.
        age_cost: The cost of a new job that is left at the shift's end. An older job costs
            1 + (2.5 x its age / shift)² times as much.

    Raises:
        ValueError: If there is no line or no family, `setup_time` is not above 0, `now` is outside the shift, a family
            fits on no line, or a lot names a family that does not exist.
    """

    shift: float
    setup_time: float
    lines: Sequence[Line]
    families: Sequence[Family]
    backlog: Sequence[Lot] = ()
    max_families: int = 8
    high_runners: int | None = None
    now: float = 0.0
    swap_cost: float = 1.0
    age_cost: float = 0.25

    def __post_init__(self) -> None:
        if not (self.lines and self.families and self.setup_time > 0 and 0 <= self.now < self.shift):
            raise ValueError("a problem needs lines, families, a setup_time above 0, and `now` within the shift")
        fits_some_line = self.fits.any(axis=0)
        if not fits_some_line.all():
            raise ValueError(f"family {fits_some_line.argmin()} has more components than any line has bins")
        if any(not 0 <= lot.family < len(self.families) for lot in self.backlog):
            raise ValueError("a lot of the backlog names a family that does not exist")

    @cached_property
    def masks(self) -> list[int]:
        """Each family's components as a bit mask, in which every component of the problem has one bit."""
        names = dict.fromkeys(name for family in self.families for name in family.components)
        bit_of = {name: 1 << number for number, name in enumerate(names)}
        return [sum(bit_of[name] for name in set(family.components)) for family in self.families]

    def components(self, families: Iterable[int]) -> int:
        """Returns the bit mask of the components that any of the `families` needs."""
        return reduce(or_, map(self.masks.__getitem__, families), 0)

    def has_room(self, line: int, families: Collection[int]) -> bool:
        """Says whether `line` has enough lanes and bins to hold all the `families` at once."""
        limits = self.lines[line]
        return len(families) <= limits.lanes and self.components(families).bit_count() <= limits.bins

    def swaps(self, before: frozenset[int], after: frozenset[int]) -> int:
        """Returns how many chassis and components go on or come off as a line changes from `before` to `after`."""
        chassis = len(before ^ after)
        components = (self.components(before) ^ self.components(after)).bit_count()
        return chassis + components

    def part_swaps(self, slots: Sequence[Slot]) -> int:
        """Returns how many parts are swapped over one line's `slots`. The first slot and `found` ones swap none."""
        return sum(self.swaps(old.families, new.families) for old, new in pairwise(slots) if not new.found)

    def standing(self, line: int) -> frozenset[int]:
        """Returns the families that are on `line` in the last of its fixed slots, or none if the line is empty."""
        fixed = self.lines[line].fixed
        return fixed[-1].families if fixed else frozenset()

    @cached_property
    def fits(self) -> Bools:
        """By `[line, family]`, whether the line has enough bins for the family on its own."""
        return np.array([[mask.bit_count() <= line.bins for mask in self.masks] for line in self.lines])

    @cached_property
    def working(self) -> list[Floats]:
        """Each line's working time between `now` and the shift's end, as (from, until) rows of positive length."""
        by_line = []
        for line in self.lines:
            given = [(0.0, self.shift)] if line.working is None else line.working
            windows = np.clip(np.reshape(given, (-1, 2)), self.now, self.shift).astype(float)
            by_line.append(windows[windows[:, 1] > windows[:, 0]])
        return by_line

    @cached_property
    def capacity(self) -> Floats:
        """How many jobs each line can make in the rest of the shift."""
        lines = zip(self.lines, self.working, strict=True)
        return np.array([line.rate * np.diff(windows).sum() for line, windows in lines])

    @cached_property
    def opens(self) -> Floats:
        """The earliest moment at which each line's next changeover may start."""
        earliest = []
        for line in self.lines:
            last_start = line.fixed[-1].start if line.fixed else 0
            earliest.append(max(self.now, line.free_from, last_start + self.setup_time))
        return np.array(earliest, float)

    @cached_property
    def jobs(self) -> Floats:
        """How many jobs each family has in this shift: its backlog, and its demand in the rest of the shift."""
        jobs: Floats = np.array([family.demand for family in self.families], float) * (self.shift - self.now)
        for lot in self.backlog:
            if lot.since < self.shift:
                jobs[lot.family] += lot.quantity
        return jobs

    def loads(self, shares: Floats) -> Floats:
        """Returns the jobs that `shares` send to each line, by `[line, family]`, each capped at the line's capacity.

        Lane time is divided in proportion to these loads. Without the cap, one huge order would leave the other
        families no time.
        """
        return np.minimum(shares * self.jobs, self.capacity[:, None])

    @cached_property
    def is_high_runner(self) -> Bools:
        """Whether each family is a high runner. A family without demand never is, and a tie goes to the lower index."""
        count = self.high_runners
        if count is None:
            count = math.ceil(len(self.lines) / MAX_LINES_PER_FAMILY)
        demand = np.array([family.demand for family in self.families], float)
        rank = np.argsort(np.argsort(-demand, kind="stable"))
        return np.asarray((rank < count) & (demand > 0))


def normalised(shares: Floats) -> Floats:
    """Returns shares by `[line, family]`, scaled so that each family's add up to 1. A family that has none keeps 0."""
    return np.asarray(shares / np.maximum(shares.sum(axis=0), TINY))
