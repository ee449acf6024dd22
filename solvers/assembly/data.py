"""Holds a problem as flat arrays, which is the one form that every part of the solver reads.

An *activity* is anything that has a start and an end. Activities are numbered in three runs:

1. The *operations*. Each takes time, in one of its *modes*, and holds a unit of every resource that the mode needs.
   An operation's number is higher than that of every operation that it waits for.
2. One *end* for each order, which waits for the order's last operations.
3. One *last use* for each part that several operations use and that costs something to hold. It comes when the last of
   them starts.

Ends and last uses are *milestones*: they take no time, need nothing, and wait only for operations. *Arcs* say which
activity waits for which, and what it costs while it does. `timing.py` says what each kind of arc means.

A column that is called `x_at` divides another table into rows: entry i owns `x_at[i]:x_at[i + 1]` of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.calendar import Calendars
from solvers.compiled import inner

Scalar = TypeVar("Scalar", bound=np.generic)

#: The names of the distributions that durations may follow.
Distribution = Literal["lognormal", "normal", "gamma"]

#: The kinds of arc. A problem has the first three, and a schedule adds a CHANGEOVER between neighbours on a resource.
END_TO_START, START_TO_START, END_TO_END, CHANGEOVER = range(4)
#: An operation of no family needs no changeover, and leaves its machine set up as it found it.
NO_FAMILY = -1
#: Stands for the unit that a need takes of an unlimited resource.
NO_UNIT = -1


class Operations(NamedTuple):
    """Holds what is known of each operation, whichever mode it is done in."""

    order: Ints
    #: It starts no earlier than this, which is never below 0.
    not_before: Floats
    #: Its row and column in the tables of changeovers, or NO_FAMILY.
    family: Ints
    running: Bools
    #: The working time that it has had, if it is running.
    elapsed: Floats
    #: It is to start at `not_before`, and not later.
    pinned: Bools
    #: The required probability that it ends before its successors are released, or before its order is due.
    service_level: Floats
    modes_at: Ints


class Modes(NamedTuple):
    """Holds the ways in which the operations can be done."""

    operation: Ints
    #: The mean and the standard deviation of its working time.
    mean: Floats
    sd: Floats
    #: The calendar on which it works, or ROUND_THE_CLOCK. It is open when all the needed resources are.
    calendar: Ints
    #: The resource of its first need, which is where a plan says that the work is done.
    machine: Ints
    needs_at: Ints
    #: For each need, the resource of which it takes one unit. A mode that takes two units has two needs.
    resource: Ints


class Arcs(NamedTuple):
    """Holds which activity waits for which. The arcs are sorted by the one that waits."""

    predecessor: Ints
    successor: Ints
    kind: Ints
    lag: Floats
    #: The cost of each time unit from the predecessor's end to the successor's start.
    holding_rate: Floats
    #: Divides the arcs themselves by their successor.
    incoming_at: Ints
    #: The arcs' numbers, sorted by their predecessor, and what divides them by it.
    outgoing: Ints
    outgoing_at: Ints


class Changeovers(NamedTuple):
    """Holds the working time that a resource needs between operations of two families."""

    #: For each resource, its table in `times`, or -1 if it never changes over.
    table: Ints
    #: Indexed `[table, from family, to family]`.
    times: Floats
    #: Indexed `[resource, to family]`, from the state that the resource is in now.
    first: Floats


class Resources(NamedTuple):
    """Holds the machines, people and tools. Each unit of one does one operation at a time."""

    calendar: Ints
    #: Numbers the units, so that a resource's capacity is the length of its row. One with no units is unlimited.
    units_at: Ints
    changeovers: Changeovers


class Orders(NamedTuple):
    """Holds each order's due date, and the cost of each time unit by which its end is before or after that."""

    due: Floats
    earliness_cost: Floats
    tardiness_cost: Floats


class Targets(NamedTuple):
    """Holds the dates by which orders are to be complete, each with the probability that is required."""

    order: Ints
    by: Floats
    level: Floats
    firm: Bools


@dataclass(frozen=True, eq=False)
class ShopData:
    """Holds all tables of one problem, and what follows from them alone. None of the arrays is ever changed."""

    operations: Operations
    modes: Modes
    arcs: Arcs
    resources: Resources
    calendars: Calendars
    orders: Orders
    targets: Targets
    distribution: Distribution

    @property
    def operation_count(self) -> int:
        """Returns the number of operations, which is also the number of the first milestone."""
        return len(self.operations.order)

    @property
    def order_count(self) -> int:
        """Returns the number of orders."""
        return len(self.orders.due)

    @property
    def activity_count(self) -> int:
        """Returns the number of operations and milestones together."""
        return len(self.arcs.incoming_at) - 1

    @property
    def resource_count(self) -> int:
        """Returns the number of resources, however many units each has."""
        return len(self.resources.calendar)

    @property
    def order_ends(self) -> slice:
        """Returns the part of an array by activity that belongs to the orders' ends."""
        return slice(self.operation_count, self.operation_count + self.order_count)

    @cached_property
    def unlimited(self) -> Bools:
        """Says for each resource whether it takes any number of operations at once."""
        units_at = self.resources.units_at
        return np.asarray(units_at[1:] == units_at[:-1])

    @cached_property
    def first_modes(self) -> Ints:
        """Returns each operation's first mode, which stands in wherever none has been chosen."""
        return self.operations.modes_at[:-1]

    @cached_property
    def first_units(self) -> Ints:
        """Returns a unit for each need that stands in wherever none has been chosen: its resource's first."""
        resource = self.modes.resource
        return np.where(self.unlimited[resource], NO_UNIT, self.resources.units_at[resource])

    @cached_property
    def room_at(self) -> Ints:
        """Divides a list of bookings by unit, so that each has room for every need of its resource."""
        needs = np.bincount(self.modes.resource, minlength=self.resource_count)
        return offsets(needs[owners(self.resources.units_at)])

    @cached_property
    def between_operations(self) -> Bools:
        """Says for each arc whether it joins two operations."""
        return np.maximum(self.arcs.predecessor, self.arcs.successor) < self.operation_count

    @cached_property
    def is_last(self) -> Bools:
        """Says for each operation whether it is one of its order's last, for which the order's end waits."""
        first, last = self.arcs.incoming_at[[self.order_ends.start, self.order_ends.stop]]
        is_last = np.zeros(self.operation_count, bool)
        is_last[self.arcs.predecessor[first:last]] = True
        return is_last

    @cached_property
    def holding_cost(self) -> Floats:
        """Returns what it costs to hold each operation's part for a time unit."""
        by_activity = np.bincount(self.arcs.predecessor, self.arcs.holding_rate, self.activity_count)
        return by_activity[: self.operation_count].astype(float)

    @cached_property
    def waiting_pays(self) -> Bools:
        """Says for each operation whether its order can gain by starting late. If not, it is released at once."""
        cost_of_being_early = self.orders.earliness_cost + self.sum_by_order(self.holding_cost)
        return np.asarray(cost_of_being_early > 0)[self.operations.order]

    @cached_property
    def wanted_by(self) -> Floats:
        """Returns when each order is wanted: on its due date, or by its earliest target if that is sooner."""
        wanted = self.orders.due.copy()
        np.minimum.at(wanted, self.targets.order, self.targets.by)
        return wanted

    @cached_property
    def next_pin(self) -> Floats:
        """Returns for each operation the earliest pinned start that is its own or waits for it, or else infinity."""
        pins = np.where(self.operations.pinned, self.operations.not_before, np.inf)
        return self._spread_least(pins, self.arcs.incoming_at, self.arcs.predecessor)

    def with_dependants(self, marked: Bools) -> Bools:
        """Returns those operations, and all that wait for one of them directly or through others."""
        successors = self.arcs.successor[self.arcs.outgoing]
        return np.asarray(self._spread_least(np.where(marked, 0.0, np.inf), self.arcs.outgoing_at, successors) == 0)

    def sum_by_order(self, values: Floats) -> Floats:
        """Sums a value of each operation over its order."""
        return np.bincount(self.operations.order, values, self.order_count).astype(float)

    def by_activity(self, values: NDArray[Scalar], for_milestones: float) -> NDArray[Scalar]:
        """Returns a new array with a value of each operation, followed by one value for all milestones."""
        extended = np.empty(self.activity_count, values.dtype)
        extended[: len(values)] = values
        extended[len(values) :] = for_milestones
        return extended

    def _spread_least(self, values: Floats, neighbours_at: Ints, neighbours: Ints) -> Floats:
        """Lowers each operation's value to the least of any operation from which a path of neighbours leads to it."""
        sources = np.flatnonzero(np.isfinite(values))
        spread = self.by_activity(values, np.inf)
        stack = np.empty(len(spread), np.int64)
        _spread_values(sources[np.argsort(values[sources])], neighbours_at, neighbours, spread, stack)
        return spread[: self.operation_count]


@inner
def _spread_values(sources: Ints, neighbours_at: Ints, neighbours: Ints, values: Floats, stack: Ints) -> None:
    """Passes each source's value on, depth first. The sources rise in value, so no activity is lowered twice."""
    for source in sources:
        stack[0] = source
        depth = 1
        while depth:
            depth -= 1
            i = stack[depth]
            for k in range(neighbours_at[i], neighbours_at[i + 1]):
                if values[neighbours[k]] > values[i]:
                    values[neighbours[k]] = values[i]
                    stack[depth] = neighbours[k]
                    depth += 1


def pack_arcs(activities: int, predecessor: Ints, successor: Ints, kind: Ints, lag: Floats, rate: Floats) -> Arcs:
    """Sorts and indexes arcs that are given in any order. Those with the same successor keep their order."""
    by_successor = np.argsort(successor, kind="stable")
    return Arcs(
        predecessor=predecessor[by_successor],
        successor=successor[by_successor],
        kind=kind[by_successor],
        lag=lag[by_successor],
        holding_rate=rate[by_successor],
        incoming_at=offsets(np.bincount(successor, minlength=activities)),
        outgoing=np.argsort(predecessor[by_successor], kind="stable"),
        outgoing_at=offsets(np.bincount(predecessor, minlength=activities)),
    )


def offsets(lengths: Ints | list[int]) -> Ints:
    """Returns the `_at` column for rows of those lengths."""
    at = np.zeros(len(lengths) + 1, np.int64)
    at[1:] = lengths
    return at.cumsum()


def owners(at: Ints) -> Ints:
    """Returns, for each entry of the table that `at` divides, the row that it belongs to."""
    return np.arange(len(at) - 1).repeat(at[1:] - at[:-1])
