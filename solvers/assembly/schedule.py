"""Defines the decisions that make a plan, as callers give and get them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.conversion import refuse
from solvers.assembly.data import ShopData
from solvers.assembly.problem import Problem
from solvers.assembly.solution import Solution


@dataclass(frozen=True, eq=False)
class Schedule:
    """A schedule says on which machine, in what order and from when each operation may be done.

    It holds no start times, since those depend on how long the work really takes. An operation starts once it is
    released, its predecessors are done, and its machine has done those before it. `timetable` gives the times that
    follow from mean durations. Every field but `sequence` and `by_release` has an entry for each operation.

    Attributes:
        sequence: The operations, each after its predecessors. A machine does its own in this order. As a start for
            `repair` or `solve`, it may leave operations out, which are then inserted.
        machine: The machine that does the operation.
        release: The time before which the operation does not start.
        frozen: Whether the operation keeps its machine, release and order, with nothing put in its way. Its
            predecessors must then be frozen too.
        slots: Rows of (start, end) as they were planned, or NaN where they were not. A repair tries to keep to them.
        by_release: Whether a free machine takes the ready operation with the earliest release, whatever the sequence.
            `sequence` is then the order that this rule gives on mean durations.
    """

    sequence: Ints
    machine: Ints
    release: Floats
    frozen: Bools
    slots: Floats | None = None
    by_release: bool = False

    @classmethod
    def empty(cls, problem: Problem) -> Self:
        """Returns a schedule for `problem` with no operation in its sequence."""
        size = len(problem.operations)
        return cls(np.zeros(0, np.int64), np.zeros(size, np.int64), np.zeros(size), np.zeros(size, bool))

    @property
    def placed(self) -> Bools:
        """Says for each operation whether it is in the sequence."""
        placed = np.zeros(len(self.machine), bool)
        placed[self.sequence] = True
        return placed

    def only(self, kept: Bools) -> Self:
        """Returns the schedule with just those operations in its sequence for which `kept` is true."""
        return replace(self, sequence=self.sequence[kept[self.sequence]])

    def released(self, release: Floats) -> Self:
        """Returns the schedule with `release` as its release times."""
        return replace(self, release=release)


def to_schedule(data: ShopData, solution: Solution, slots: Floats | None = None, by_release: bool = False) -> Schedule:
    """Returns a solution in the form that callers get."""
    machine = data.modes.machine[solution.mode]
    return Schedule(solution.sequence, machine, solution.release, solution.frozen, slots, by_release)


def to_solution(problem: Problem, schedule: Schedule | None) -> Solution:
    """Checks a caller's schedule, and returns it with the running operations first and frozen where they are.

    Raises:
        ValueError: The schedule does not fit the problem.
    """
    data = problem.data
    schedule = schedule or Schedule.empty(problem)
    size = data.operation_count
    if not len(schedule.machine) == len(schedule.release) == len(schedule.frozen) == size:
        raise ValueError(f"the schedule needs a machine, release and frozen flag for all {size} operations")
    if schedule.slots is not None and np.shape(schedule.slots) != (size, 2):
        raise ValueError(f"the schedule's slots need a start and an end for all {size} operations")
    given = np.asarray(schedule.sequence, np.int64)
    if ((given < 0) | (given >= size)).any() or (np.bincount(given) > 1).any():
        raise ValueError("the sequence must list operations of the problem, each once")

    running = data.operations.running
    sequence = np.concatenate((np.flatnonzero(running), given[~running[given]]))
    position = np.full(size, size)  # An operation that is left out counts as coming after all others.
    position[sequence] = np.arange(len(sequence))
    is_decided = (position < size) & ~running
    frozen = running | (is_decided & np.asarray(schedule.frozen, bool))
    mode = np.where(is_decided, _modes_on(data, np.asarray(schedule.machine)), data.first_modes)

    predecessor = data.arcs.predecessor[data.between_operations]
    successor = data.arcs.successor[data.between_operations]
    with problem.naming_faults():
        is_too_early = position[predecessor] > position[successor]
        refuse(successor[is_too_early], "is in the sequence without its inputs before it")
        refuse(successor[frozen[successor] & ~frozen[predecessor]], "is frozen, but one of its inputs is not")
        refuse(np.flatnonzero(mode < 0), "has no mode on its machine")
    release = np.where(is_decided, np.asarray(schedule.release, float), 0.0)
    return Solution(sequence, mode, data.first_units, release, frozen)


def to_whole_solution(problem: Problem, schedule: Schedule) -> Solution:
    """Does what `to_solution` does, and also refuses a schedule that leaves operations out."""
    solution = to_solution(problem, schedule)
    if len(solution.sequence) < len(problem.operations):
        raise ValueError("the schedule leaves operations out: repair it first")
    return solution


def _modes_on(data: ShopData, machine: Ints) -> Ints:
    """Returns each operation's mode on the machine that is given for it, or -1 if it has none there."""
    matching = np.flatnonzero(data.modes.machine == machine[data.modes.operation])
    mode = np.full(data.operation_count, -1)
    mode[data.modes.operation[matching]] = matching
    return mode
