"""Holds the decisions that every procedure makes, in a form from which `decoding` builds a feasible schedule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.lines.problem import MIN_STAY, Problem, Schedule, Slot

#: Two times that differ by less than this share of the setup time differ only by rounding.
TOLERANCE = 1e-6


class ScheduleEncoding(NamedTuple):
    """A schedule as three numbers for each `[line, family]`, which a search may change freely.

    The numbers are wishes. The decoder delays or drops a changeover that would break a rule.
    """

    #: When the family should come onto the line, or infinity for never. The earliest families fill an empty line.
    mount_time: Floats
    #: When a changeover needs room, the family with the lowest rank comes off first.
    removal_rank: Floats
    #: The share of the family's jobs that is sent to the line.
    share: Floats

    @classmethod
    def blank(cls, problem: Problem) -> "ScheduleEncoding":
        """Returns an encoding with no changeover, which sends all jobs to the line with the most bins."""
        shape = len(problem.lines), len(problem.families)
        share = np.zeros(shape)
        largest_line = np.argmax([line.bins for line in problem.lines])
        share[largest_line] = problem.jobs > 0
        return cls(mount_time=np.full(shape, np.inf), removal_rank=np.zeros(shape), share=share)

    @classmethod
    def from_schedule(cls, problem: Problem, schedule: Schedule | None) -> "ScheduleEncoding":
        """Returns the encoding of a schedule that may be from an earlier state of the shift, or a blank one for None.

        A family that has jobs, and no line in the schedule that it fits, is sent where a blank encoding sends it.
        """
        encoding = cls.blank(problem)
        if schedule is None:
            return encoding
        shares = schedule.shares * problem.fits * (problem.jobs > 0)
        has_line = shares.sum(axis=0) > 0
        encoding.share[:, has_line] = shares[:, has_line] / shares[:, has_line].sum(axis=0)
        for line, slots in enumerate(schedule.slots):
            previous = frozenset[int]()
            for k, slot in enumerate(slots):
                end = slots[k + 1].start if k + 1 < len(slots) else problem.shift
                to_mount = _still_to_mount(problem, line, slot, end, previous)
                encoding.mount_time[line, [family for family in to_mount if problem.fits[line, family]]] = slot.start
                # A family's rank is the end of its last slot, so families come off in the order in which they did.
                encoding.removal_rank[line, list(slot.families)] = end
                previous = slot.families
        return encoding

    def copy(self) -> "ScheduleEncoding":
        """Returns an encoding with the same numbers in arrays of its own."""
        return ScheduleEncoding(self.mount_time.copy(), self.removal_rank.copy(), self.share.copy())

    def set_mount_order(
        self, problem: Problem, line: int, first_filling: Sequence[int], later: Sequence[int], worked: Sequence[float]
    ) -> None:
        """Sets the mount times of one line from the order in which families come onto it.

        Args:
            problem: The problem that is being solved.
            line: The line.
            first_filling: The families that fill the line if it is empty.
            later: The families that come on by a changeover, in order.
            worked: For each of those changeovers, the line's working time from `problem.now` until it should start.
        """
        self.mount_time[line, list(first_filling)] = np.arange(-len(first_filling), 0)
        self.mount_time[line, list(later)] = _changeover_times(problem, line, worked)


def _still_to_mount(problem: Problem, line: int, slot: Slot, end: float, previous: frozenset[int]) -> frozenset[int]:
    """Returns the families that an earlier schedule's slot brings on, and that the line's fixed slots do not.

    The slot lasts until `end`, and `previous` are the families of the slot before it.
    """
    fixed = problem.lines[line].fixed
    if not fixed or slot.start > fixed[-1].start:
        return slot.families - previous
    if fixed[-1].start < end:
        # The last fixed slot begins during this one. If a report has taken a family off, it is wanted again.
        return slot.families - problem.standing(line)
    return frozenset()


def _changeover_times(problem: Problem, line: int, worked: Sequence[float]) -> list[float]:
    """Returns the moment of each of a line's changeovers, given the working time that should pass before it.

    A changeover is brought forward if it, and each one after it, would otherwise not have the minimum stay.
    """
    windows = problem.working[line]
    worked_before_window = np.r_[0, np.diff(windows).cumsum()]
    total_working_time = worked_before_window[-1]
    moments = []
    for n, wanted in enumerate(worked):
        remaining = len(worked) - n
        latest = total_working_time - MIN_STAY * problem.setup_time * remaining
        working_time = max(0.0, min(wanted, latest))
        window = min(int(np.searchsorted(worked_before_window, working_time, side="right")), len(windows)) - 1
        moment = windows[window, 0] + working_time - worked_before_window[window]
        # A tiny lead keeps the changeovers in their order where several are wanted at the same moment.
        moments.append(float(moment - remaining * TOLERANCE * problem.setup_time))
    return moments
