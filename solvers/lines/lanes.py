"""Implements `lanes`, Heath and Morrice's Procedure 1, which sequences each line by demand alone.

A line's families are divided among its lanes so that the lanes have about equally many jobs. Each lane's time is then
divided among its families in proportion to their jobs. The parts that this swaps are not looked at.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.lines.encoding import ScheduleEncoding
from solvers.lines.parameters import Parameters
from solvers.lines.problem import Problem

#: The random divisions multiply each lane's load by lognormal noise, whose sigma rises from the least to the most.
LEAST_NOISE = 0.1
MOST_NOISE = 2

#: A division lists, for each lane of a line, the families that come onto it, in order.
Division = list[list[int]]


class _Turn(NamedTuple):
    """The time for which a family is on its lane, with both ends as shares of the line's working time."""

    start: float
    end: float


def sequence_by_lanes(
    problem: Problem, shares: Floats, rng: np.random.Generator, parameters: Parameters
) -> ScheduleEncoding:
    """Returns the encoding in which each line takes the families that `shares` send to it, lane by lane."""
    encoding = ScheduleEncoding.blank(problem)._replace(share=shares)
    for line, jobs in enumerate(problem.loads(shares)):
        turns = _most_even_turns(problem, line, jobs, rng, parameters)
        standing = problem.standing(line)
        coming = [family for family in turns if family not in standing]
        coming.sort(key=lambda family: (turns[family].start, -jobs[family]))

        is_empty = not problem.lines[line].fixed
        first_filling = [family for family in coming if is_empty and turns[family].start == 0]
        later = coming[len(first_filling) :]
        working_time = problem.capacity[line] / problem.lines[line].rate
        worked = [working_time * turns[family].start for family in later]
        encoding.set_mount_order(problem, line, first_filling, later, worked)
        encoding.removal_rank[line, list(turns)] = [turn.end for turn in turns.values()]
    return encoding


def _most_even_turns(
    problem: Problem, line: int, jobs: Floats, rng: np.random.Generator, parameters: Parameters
) -> dict[int, _Turn]:
    """Returns each family's turn in the most even division that fits the bins, or in the most even if none does.

    The paper has only the greedy division, and does not provide for one that overfills the bins.
    """
    noises = [0, *np.linspace(LEAST_NOISE, MOST_NOISE, parameters.lane_divisions)]
    divisions = [_divide(problem, line, jobs, noise, rng) for noise in noises]
    # The sum of the squared loads is least where the loads are even.
    divisions.sort(key=lambda division: sum(jobs[lane].sum() ** 2 for lane in division))
    for division in divisions:
        turns = _turns(division, jobs)
        if _always_has_room(problem, line, turns):
            return turns
    return _turns(divisions[0], jobs)


def _divide(problem: Problem, line: int, jobs: Floats, noise: float, rng: np.random.Generator) -> Division:
    """Returns a division in which each family, from the most jobs down, joins the lane that seems to have the fewest.

    A family that is on the line already keeps its lane and goes first. No lane stays empty while another has two.
    """
    standing = sorted(problem.standing(line))
    most_jobs_first = np.argsort(-jobs, kind="stable").tolist()
    coming = [family for family in most_jobs_first if jobs[family] > 0 and family not in standing]
    free_lanes = min(len(coming), problem.lines[line].lanes - len(standing))
    division = [[family] for family in standing] + [[] for _ in range(free_lanes)]
    for family in coming:
        lightest = min(division, key=lambda lane: (len(lane) > 0, jobs[lane].sum() * rng.lognormal(0, noise)))
        lightest.append(family)
    return division


def _turns(division: Division, jobs: Floats) -> dict[int, _Turn]:
    """Returns each family's turn, which is the same share of its lane's time as it has of the lane's jobs."""
    turns = {}
    for lane in division:
        lane_jobs = jobs[lane].sum() or 1
        edges = [0.0, *accumulate(jobs[lane] / lane_jobs)]
        for place, family in enumerate(lane):
            turns[family] = _Turn(edges[place], edges[place + 1])
    return turns


def _always_has_room(problem: Problem, line: int, turns: dict[int, _Turn]) -> bool:
    """Says whether the line has room for all the families that are on it whenever a turn starts."""
    for moment in (turn.start for turn in turns.values()):
        mounted = [family for family, turn in turns.items() if turn.start <= moment < turn.end]
        if not problem.has_room(line, mounted):
            return False
    return True
