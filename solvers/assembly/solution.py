"""Holds the solver's decisions in terms of `ShopData`. A caller sees them as a `Schedule`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.data import NO_UNIT, ShopData


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution gives each operation a mode and a release, and each unit of a resource a sequence.

    One list serves all units: a unit does its operations in the order in which `sequence` lists them. Milestones need
    no decision, so they appear nowhere here.
    """

    #: The operations that are placed. Running ones come first, and every other after its predecessors.
    sequence: Ints
    #: For each operation, its row in the table of modes. One that is not placed has a mode all the same.
    mode: Ints
    #: For each need of every mode, the unit that it takes if that mode is chosen, or NO_UNIT.
    unit: Ints
    #: For each operation, the time before which it does not start.
    release: Floats
    #: These operations keep their mode, release and order, and nothing is put in their way. Running ones are frozen.
    frozen: Bools

    @cached_property
    def placed(self) -> Bools:
        """Says for each operation whether it is in the sequence."""
        placed = np.zeros(len(self.mode), bool)
        placed[self.sequence] = True
        return placed

    def only(self, kept: Bools) -> Self:
        """Returns the solution with all other operations taken out of its sequence."""
        return replace(self, sequence=self.sequence[kept[self.sequence]])

    def only_frozen(self) -> Self:
        """Returns the solution with nothing but its frozen work in the sequence."""
        return self.only(self.frozen)

    def released(self, release: Floats) -> Self:
        """Returns the solution with other release times."""
        return replace(self, release=release)


def unit_queues(data: ShopData, solution: Solution) -> tuple[Ints, Ints]:
    """Returns the needs that the placed operations have of limited resources, and the operation of each.

    They are sorted by their unit, and for each unit in the order in which it does them.
    """
    mode = solution.mode[solution.sequence]
    first = data.modes.needs_at[mode]
    count = data.modes.needs_at[mode + 1] - first
    need = np.repeat(first - (np.cumsum(count) - count), count) + np.arange(count.sum())
    operation = np.repeat(solution.sequence, count)
    limited = np.flatnonzero(solution.unit[need] != NO_UNIT)
    by_unit = limited[np.argsort(solution.unit[need[limited]], kind="stable")]
    return need[by_unit], operation[by_unit]
