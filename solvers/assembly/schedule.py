"""The decisions that make a plan."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.problem import Problem, owners


@dataclass(frozen=True, eq=False)
class Schedule:
    """An operation starts once its inputs are done, its machine has done those before it, and it is released.

    All but `sequence` are indexed by operation.
    """

    #: Inputs come before their users. As a start for `repair` or `solve`, it may leave operations out.
    sequence: Ints
    machine: Ints
    release: Floats
    #: These keep their machine, release and order, and nothing is put in their way. So must their inputs.
    frozen: Bools
    #: Rows of (start, end) as they were planned, NaN if they were not. A repair tries to keep to these.
    slots: Floats | None = None
    #: A free machine takes the ready operation with the earliest release instead. `sequence` is that on mean durations.
    by_release: bool = False

    @classmethod
    def empty(cls, problem: Problem) -> Self:
        size = len(problem.operations)
        return cls(np.zeros(0, np.int64), np.zeros(size, np.int64), np.zeros(size), np.zeros(size, bool))

    @property
    def placed(self) -> Bools:
        placed = np.zeros(len(self.machine), bool)
        placed[self.sequence] = True
        return placed

    def only(self, kept: Bools) -> Self:
        """The same with all other operations taken out of the sequence."""
        return replace(self, sequence=self.sequence[kept[self.sequence]])

    def released(self, release: Floats) -> Self:
        return replace(self, release=release)


def adopt(problem: Problem, schedule: Schedule | None) -> Schedule:
    """A caller's schedule, checked, with the running operations first and frozen where they are."""
    shop, size = problem.arrays, len(problem.operations)
    schedule = schedule or Schedule.empty(problem)
    if not len(schedule.machine) == len(schedule.release) == len(schedule.frozen) == size:
        raise ValueError(f"the schedule needs a machine, release and frozen flag for all {size} operations")
    sequence = np.asarray(schedule.sequence, np.int64)
    if ((sequence < 0) | (sequence >= size)).any() or (np.bincount(sequence) > 1).any():
        raise ValueError("the sequence must list operations of the problem, each once")
    sequence = np.concatenate((np.flatnonzero(shop.running), sequence[~shop.running[sequence]]))
    place = np.full(size, size)
    place[sequence] = np.arange(len(sequence))
    placed = place < size
    machine = np.where(placed & ~shop.running, schedule.machine, shop.mode_machine[shop.modes_at[:-1]])
    frozen = shop.running | (placed & np.asarray(schedule.frozen, bool))
    user, can_be_done = owners(shop.inputs_at), np.zeros(size, bool)
    can_be_done[owners(shop.modes_at)[modes(problem, machine)]] = True
    for faulty, fault in (
        (user[place[shop.inputs] > place[user]], "is in the sequence without its inputs before it"),
        (user[frozen[user] & ~frozen[shop.inputs]], "is frozen, but one of its inputs is not"),
        (np.flatnonzero(~can_be_done), "has no mode on its machine"),
    ):
        if len(faulty):
            raise ValueError(f"operation {faulty[0]} {fault}")
    release = np.where(placed & ~shop.running, np.asarray(schedule.release, float), 0.0)
    if schedule.slots is not None and np.shape(schedule.slots) != (size, 2):
        raise ValueError(f"the schedule's slots need a start and an end for all {size} operations")
    return Schedule(sequence, machine.astype(np.int64), release, frozen, schedule.slots, schedule.by_release)


def modes(problem: Problem, machine: Ints) -> Ints:
    """For each operation, where its mode on that machine stands in the problem's arrays."""
    shop = problem.arrays
    return np.flatnonzero(shop.mode_machine == np.repeat(machine, np.diff(shop.modes_at)))
