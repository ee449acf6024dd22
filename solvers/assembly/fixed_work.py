"""Protects the *fixed* operations, which are the frozen and the pinned ones, from being delayed by other work."""

import numpy as np

from solvers.arrays import Bools, Floats
from solvers.assembly.data import ShopData
from solvers.assembly.graph import Graph, build_graph, latest_starts, single_path
from solvers.assembly.mean_times import mean_times
from solvers.assembly.sampler import mean_durations
from solvers.assembly.solution import Solution

#: A fixed operation that starts later by no more than this has only met with rounding.
DELAY_TOLERANCE = 1e-5


def is_fixed(data: ShopData, solution: Solution) -> Bools:
    """Says for each operation whether it is frozen or pinned."""
    return solution.frozen | data.operations.pinned


def lowest_releases(data: ShopData, solution: Solution) -> Floats:
    """Returns the earliest release that each operation may have. A frozen one keeps its own."""
    return np.where(solution.frozen, solution.release, data.operations.not_before)


def release_bounds(data: ShopData, solution: Solution, graph: Graph) -> tuple[Floats, Floats]:
    """Returns the lowest and the highest release for each operation.

    A fixed operation's release cannot move. Any other may be as late as it can without delaying a fixed one.
    """
    durations = mean_durations(data, solution.mode)
    lower = lowest_releases(data, solution)
    deadline = np.full(data.activity_count, np.inf)
    # Frozen work is to end when it does now, and pinned work as early as it could.
    for fixed, release in ((solution.frozen, solution.release), (data.operations.pinned, lower)):
        if len(operations := np.flatnonzero(fixed)):
            deadline[operations] = single_path(graph, release, durations).end[operations]
    latest = latest_starts(graph, durations, deadline)
    return lower, np.where(is_fixed(data, solution), lower, np.maximum(lower, latest))


def within_bounds(data: ShopData, solution: Solution, release: Floats) -> Solution:
    """Returns the solution with those releases, each clipped to its `release_bounds`."""
    lower, upper = release_bounds(data, solution, build_graph(data, solution))
    return solution.released(np.clip(release, lower, upper))


def pin_delays(data: ShopData, solution: Solution, graph: Graph) -> float:
    """Returns how late the pinned operations start in sum, on mean durations and with all work released at once."""
    pinned = data.operations.pinned.nonzero()[0]
    if not len(pinned):
        return 0.0
    path = single_path(graph, lowest_releases(data, solution), mean_durations(data, solution.mode))
    return float((path.start[pinned] - data.operations.not_before[pinned]).sum())


class FixedWorkGuard:
    """Remembers when the fixed operations of one solution start, and holds other solutions to that."""

    def __init__(self, data: ShopData, solution: Solution) -> None:
        self._data = data
        self._fixed = is_fixed(data, solution)
        self._starts = mean_times(data, solution).start[self._fixed]

    def admit(self, solution: Solution) -> Solution | None:
        """Returns the solution with its releases clipped so that no fixed operation starts later.

        Returns None if its sequence delays one whatever the releases.
        """
        at_once = solution.released(np.where(solution.frozen, solution.release, 0.0))
        if (mean_times(self._data, at_once).start[self._fixed] > self._starts + DELAY_TOLERANCE).any():
            return None
        return within_bounds(self._data, at_once, solution.release)
