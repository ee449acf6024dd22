"""Gives a problem as columns by operation, for programs that read `Problem.arrays` or `Problem.changeovers`.

The solver itself reads `ShopData`. These views are made from it on demand, and their fields never change.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.data import ShopData, offsets
from solvers.assembly.parameters import DEFAULTS
from solvers.assembly.rates import late_pin_rates


class Arrays(NamedTuple):
    """Holds a problem's fields as arrays. Operation i owns `x[x_at[i]:x_at[i + 1]]` of each `x` that has an `x_at`."""

    order: Ints
    holding_cost: Floats
    not_before: Floats
    service_level: Floats
    running: Bools
    #: What the search charges by default for each time unit that a pinned operation starts late, and 0 for any other.
    urgency: Floats
    #: Each operation's predecessors.
    inputs_at: Ints
    inputs: Ints
    #: Each operation's successors.
    users_at: Ints
    users: Ints
    modes_at: Ints
    mode_machine: Ints
    mode_mean: Floats
    mode_sd: Floats
    #: This is by machine, and the rest by order.
    unlimited: Bools
    due: Floats
    earliness_cost: Floats
    tardiness_cost: Floats


class ChangeoverArrays(NamedTuple):
    """Holds each operation's family, followed by the fields of `Changeovers`."""

    family: Ints
    table: Ints
    times: Floats
    first: Floats


def arrays_of(data: ShopData) -> Arrays:
    """Returns the columns of a problem, without its milestones and the arcs that lead to them."""
    predecessor = data.arcs.predecessor[data.between_operations]
    successor = data.arcs.successor[data.between_operations]
    return Arrays(
        order=data.operations.order,
        holding_cost=data.holding_cost,
        not_before=data.operations.not_before,
        service_level=data.operations.service_level,
        running=data.operations.running,
        urgency=late_pin_rates(data, DEFAULTS.penalties),
        inputs_at=offsets(np.bincount(successor, minlength=data.operation_count)),
        inputs=predecessor,
        users_at=offsets(np.bincount(predecessor, minlength=data.operation_count)),
        users=successor[np.argsort(predecessor, kind="stable")],
        modes_at=data.operations.modes_at,
        mode_machine=data.modes.machine,
        mode_mean=data.modes.mean,
        mode_sd=data.modes.sd,
        unlimited=data.unlimited,
        due=data.orders.due,
        earliness_cost=data.orders.earliness_cost,
        tardiness_cost=data.orders.tardiness_cost,
    )
