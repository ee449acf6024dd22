"""Finds the cheapest way for one unit of a product through its steps and the cycles.

This is the paper's production scheduling subproblem, which it solves as a minimum-cost flow. Here material and stock
are priced like capacity, so that flow has no bounds left, and one shortest path for each cycle of delivery solves it.

A *path* says when one unit does each step. It is a row of integers, in which a *position* counts a product's steps
from 0:

- `path[ENTRY]` is FRESH if the unit is made from material, or else the position after which it is taken from stock.
- `path[CYCLES + position]` is the cycle in which it does that step. At the position of its entry, this is the cycle of
  the stock's cell that it is taken from. Earlier positions, and those beyond the end of the route, hold 0.

So on a route of three steps, `[FRESH, 2, 3, 5]` is made in cycles 2, 3 and 5. `[1, 0, 0, 4]` is taken from the opening
stock after the second step, and does the third in cycle 4.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner
from solvers.flow.data import FlowData

#: The index in a path of where the unit enters the route.
ENTRY = 0
#: The index in a path at which its cycles begin.
CYCLES = 1
#: The entry of a unit that is made from material. It is the position before the first step.
FRESH = -1


class ArcCosts(NamedTuple):
    """The input and output of the shortest-path search. All are `[step, cycle]`, and for one unit.

    Attributes:
        make: Input: the cost of doing the step in that cycle, with material and holding if it is a first step.
        take: Input: the cost of taking a unit from that cycle's cell of the stock after the step.
        distance: Output: the least cost of having a unit past the step, in time for the next step or a delivery in
            that cycle. It is infinite if there is no way.
        choice: Output: the last arc of that way. It is `t` if the step is done in cycle `t`, and `-1 - t` if the unit
            is taken from the stock of cycle `t`.
    """

    make: Floats
    take: Floats
    distance: Floats
    choice: Ints


def new_arc_costs(data: FlowData) -> ArcCosts:
    """Returns arrays for the search to work in. Taking from stock is impossible until a cost is set for it."""
    shape = len(data.step_group), data.limit.shape[1]
    return ArcCosts(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, np.int64))


def new_path(data: FlowData) -> Ints:
    """Returns an array that can hold a path of any product."""
    longest_route = np.diff(data.steps_at).max(initial=0)
    return np.zeros(CYCLES + longest_route, np.int64)


@inner
def find_paths(arcs: ArcCosts, first: int, last: int, since: int, until: int) -> None:
    """Fills `arcs.distance` and `arcs.choice` for the steps `first` to `last` and the cycles `since` to `until`.

    Both ranges include their ends. Of two ways that cost the same, the later one is chosen.
    """
    for step in range(first, last + 1):
        # A unit can be delivered in the cycle of its last step, but reaches any next step only a cycle later.
        delay = 0 if step == last else 1
        best = np.inf
        chosen = 0
        for cycle in range(since, until + 1):
            made_in = cycle - delay
            if made_in >= since:
                upstream = arcs.distance[step - 1, made_in] if step > first else 0.0
                cost = arcs.make[step, made_in] + upstream
                if cost <= best:
                    best = cost
                    chosen = made_in
            if arcs.take[step, cycle] <= best:
                best = arcs.take[step, cycle]
                chosen = -1 - cycle
            arcs.distance[step, cycle] = best
            arcs.choice[step, cycle] = chosen


@inner
def trace_path(choice: Ints, first: int, last: int, cycle: int, path: Ints) -> None:
    """Writes into `path` the way that `find_paths` found for a delivery in that cycle. Its distance must be finite."""
    for index in range(len(path)):
        path[index] = 0
    path[ENTRY] = FRESH
    for step in range(last, first - 1, -1):
        position = step - first
        cycle = choice[step, cycle]
        if cycle < 0:
            path[ENTRY] = position
            path[CYCLES + position] = -1 - cycle
            return
        path[CYCLES + position] = cycle


@inline
def cell_at(data: FlowData, product: int, path: Ints, position: int) -> tuple[int, int, float]:
    """Returns the resource and cycle that a path uses at a position, and how much of it one unit takes.

    At the path's entry that is material or stock, and after it a group's time. Unlimited material is resource -1.
    """
    step = data.steps_at[product] + position
    if position > path[ENTRY]:
        return data.step_group[step], path[CYCLES + position], data.step_time[step]
    if position == FRESH:
        return data.material_resource[product], path[CYCLES], 1.0
    return data.stock_resource[step], path[CYCLES + position], 1.0


@inner
def add_load(data: FlowData, product: int, path: Ints, units: float, load: Floats) -> None:
    """Adds what that many units on the path take to `load`, which is `[resource, cycle]`. Negative units come off."""
    first = data.steps_at[product]
    entry = path[ENTRY]
    if entry != FRESH:
        load[data.stock_resource[first + entry], path[CYCLES + entry]] += units
    elif data.material_resource[product] >= 0:
        load[data.material_resource[product], path[CYCLES]] += units
    for step in range(first + entry + 1, data.steps_at[product + 1]):
        load[data.step_group[step], path[CYCLES + step - first]] += units * data.step_time[step]
