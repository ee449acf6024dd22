"""Implements `subsets`, Heath and Morrice's Procedure 2, which sequences each line for the fewest part swaps.

A *subset* is a set of families that are on a line together. A *tour* is a sequence of subsets, one changeover apart,
in which every family of the line occurs. GRASP (a greedy randomised construction followed by a local search, repeated)
looks for the tour that swaps the fewest parts. A linear program then decides how long each subset stays.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.budget import Meter
from solvers.lines.encoding import ScheduleEncoding
from solvers.lines.parameters import Parameters
from solvers.lines.problem import MIN_STAY, Problem
from solvers.program import Program

Subset = frozenset[int]


class Tour(NamedTuple):
    """The subsets that a line goes through, and the two orders of families that give them."""

    #: How many parts its changeovers swap.
    swaps: int
    #: The families that are not on the line yet, in the order in which they come on.
    mount_order: tuple[int, ...]
    #: All the line's families, in the order in which they come off when room is needed.
    removal_order: tuple[int, ...]
    #: The first is what is on the line already, or an empty line's first filling.
    subsets: tuple[Subset, ...]


class TourSearch:
    """The search for one line's tour, which starts from the families that are on the line."""

    def __init__(self, problem: Problem, line: int, families: Sequence[int], parameters: Parameters) -> None:
        """`families` are those that are sent to the line, each of which must occur in the tour."""
        self._standing = problem.standing(line)
        self._is_empty = not problem.lines[line].fixed
        self._coming = [family for family in families if family not in self._standing]
        self._candidates = parameters.grasp_candidates
        self._swaps = cache(problem.swaps)
        self._has_room = cache(lambda subset: problem.has_room(line, subset))

    def grasp(self, meter: Meter, rng: np.random.Generator) -> Tour:
        """Returns the best tour of a first round, and of one more for each iteration that the `meter` grants."""
        best = self._local_search(self._construct(rng), meter)
        while self._coming and meter.grant(1):
            tour = self._local_search(self._construct(rng), meter)
            if tour.swaps < best.swaps:
                best = tour
        return best

    def tour_of(self, mount_order: Sequence[int], removal_order: Sequence[int]) -> Tour:
        """Returns the tour in which families come on in one order and, when room is needed, come off in the other."""
        subsets = [self._standing]
        for family in mount_order:
            subset = subsets[-1] | {family}
            if self._is_empty and len(subsets) == 1 and self._has_room(subset):
                subsets.pop()  # the family joins the first filling, and needs no changeover
            while not self._has_room(subset):
                leaving = next(other for other in removal_order if other != family and other in subset)
                subset -= {leaving}
            subsets.append(subset)
        swaps = sum(self._swaps(before, after) for before, after in pairwise(subsets))
        return Tour(swaps, tuple(mount_order), tuple(removal_order), tuple(subsets))

    def _construct(self, rng: np.random.Generator) -> Tour:
        """Builds a tour family by family, and picks each step at random from the few that swap the fewest parts."""
        all_families = [*self._standing, *self._coming]
        mount_order: list[int] = []
        removed: list[int] = []
        while len(mount_order) < len(self._coming):
            waiting = [family for family in self._coming if family not in mount_order]
            mounted = self.tour_of(mount_order, removed + all_families).subsets[-1]
            steps = []
            for family in rng.permutation(waiting).tolist():
                # If the family needs room, there is one step for each family that could be the first to come off.
                first_out = [family] if self._has_room(mounted | {family}) else sorted(mounted)
                steps += [self.tour_of([*mount_order, family], [*removed, out, *all_families]) for out in first_out]
            steps.sort(key=lambda tour: tour.swaps)
            step = steps[rng.integers(min(self._candidates, len(steps)))]
            mount_order = list(step.mount_order)
            removed += sorted(mounted - step.subsets[-1])
        return self.tour_of(mount_order, list(dict.fromkeys(removed + all_families)))

    def _local_search(self, tour: Tour, meter: Meter) -> Tour:
        """Goes on to the first better neighbour, again and again, until there is none or the time is up."""
        while better := self._first_better_neighbour(tour, meter):
            tour = better
        return tour

    def _first_better_neighbour(self, tour: Tour, meter: Meter) -> Tour | None:
        for neighbour in self._neighbours(tour):
            if meter.left <= 0 or meter.interrupted:
                return None
            if neighbour.swaps < tour.swaps:
                return neighbour
        return None

    def _neighbours(self, tour: Tour) -> Iterator[Tour]:
        """Yields the tours in which two families have changed places in the removal order, the mount order or both."""
        for first, second in combinations(tour.removal_order, 2):
            exchanged = {first: second, second: first}
            removal_order = [exchanged.get(family, family) for family in tour.removal_order]
            yield self.tour_of(tour.mount_order, removal_order)
            if first in tour.mount_order and second in tour.mount_order:
                mount_order = [exchanged.get(family, family) for family in tour.mount_order]
                yield self.tour_of(mount_order, tour.removal_order)
                yield self.tour_of(mount_order, removal_order)


def sequence_by_subsets(
    problem: Problem, shares: Floats, meter: Meter, rng: np.random.Generator, parameters: Parameters
) -> ScheduleEncoding:
    """Returns the encoding in which each line tours the families that `shares` send to it, with the fewest swaps found.

    Each line gets an equal part of what is left of the `meter`'s budget.
    """
    encoding = ScheduleEncoding.blank(problem)._replace(share=shares)
    for line, jobs in enumerate(problem.loads(shares)):
        lines_left = len(shares) - line
        line_meter = meter.part(1 / lines_left, parameters.grasp_rounds)
        tour = TourSearch(problem, line, np.flatnonzero(jobs).tolist(), parameters).grasp(line_meter, rng)
        meter.book(line_meter)

        changeovers = len(tour.subsets) - 1
        filled = len(tour.mount_order) - changeovers
        worked = time_tour(problem, line, tour.subsets, jobs, parameters)
        encoding.set_mount_order(problem, line, tour.mount_order[:filled], tour.mount_order[filled:], worked)
        encoding.removal_rank[line, list(tour.removal_order)] = np.arange(len(tour.removal_order))
    return encoding


def time_tour(
    problem: Problem, line: int, subsets: Sequence[Subset], jobs: Floats, parameters: Parameters
) -> list[float]:
    """Returns the working time that should pass before each changeover of a tour. `jobs` are the line's, by family.

    Each family has a target time on the line, in proportion to its jobs. A linear program minimises the squares of the
    shares by which families fall short of their targets, weighted by their jobs. Its times are shares of the line's
    working time.
    """
    if len(subsets) == 1:
        return []
    families = np.flatnonzero(jobs)
    working_time = problem.capacity[line] / problem.lines[line].rate
    target = _target_times(jobs[families], lanes=max(map(len, subsets)))

    program = Program()
    shortest = min(MIN_STAY * problem.setup_time / working_time, 1 / len(subsets))
    length = program.variables(len(subsets), least=shortest)
    program.add(program.constraints(least=1, most=1), length)

    # A family's time in its subsets, plus its shortfall, reaches its target.
    reaches_target = program.constraints(len(families), least=target)
    is_in_subset = [[family in subset for subset in subsets] for family in families]
    program.add(reaches_target[:, None], length, is_in_subset)

    # The shortfall is cut into segments of rising cost, which follow its square. With a linear cost, some family would
    # get next to no time.
    segments = parameters.timing_segments
    slopes = np.outer(jobs[families] / jobs.sum(), np.arange(segments) + 0.5)
    shortfall = program.variables(len(families), segments, cost=slopes, most=1 / segments)
    program.add(reaches_target[:, None], shortfall, target[:, None])

    solution = program.solve()
    assert solution
    return list(working_time * solution.values[length].cumsum()[:-1])


def _target_times(jobs: Floats, lanes: int) -> Floats:
    """Divides the time of that many lanes among families in proportion to their `jobs`, as shares of one lane's time.

    No family gets more than one lane's whole time. What it would have got beyond that goes to the others.
    """
    target = np.zeros(len(jobs))
    most_jobs_first = np.argsort(-jobs)
    for rank, family in enumerate(most_jobs_first):
        time_left = lanes - target.sum()
        jobs_left = jobs[most_jobs_first[rank:]].sum()
        target[family] = min(1.0, time_left * jobs[family] / jobs_left)
    return target
