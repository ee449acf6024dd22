"""Times a solution on mean durations, which gives the starts and ends that a plan shows."""

from typing import NamedTuple

from solvers.arrays import Floats, Ints
from solvers.assembly.data import ShopData
from solvers.assembly.graph import Graph, build_graph, changeover_starts, single_path, waits_for
from solvers.assembly.sampler import mean_durations
from solvers.assembly.solution import Solution


class Timetable(NamedTuple):
    """A timetable says when each operation runs if all take their mean time. It has 0 for one that is not placed.

    Attributes:
        start: When the operation starts. One that is running starts at its machine's first working moment.
        end: When it ends.
        waits_for: The operation that it waited for last, as its predecessor or on its machine, or -1 if none held it
            back. Followed back from an order's last operation, this is the critical path.
        setup_start: When its changeover must begin, or its start if it needs none.
    """

    start: Floats
    end: Floats
    waits_for: Ints
    setup_start: Floats


def mean_times(data: ShopData, solution: Solution, graph: Graph | None = None) -> Timetable:
    """Returns the solution's timetable. A caller that already has its graph may pass that."""
    graph = graph or build_graph(data, solution)
    path = single_path(graph, solution.release, mean_durations(data, solution.mode))
    count = data.operation_count
    return Timetable(
        start=path.start[:count],
        end=path.end[:count],
        waits_for=waits_for(graph, path.binding[:count]),
        setup_start=changeover_starts(graph, path.start),
    )
