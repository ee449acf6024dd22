"""Makes the annealer's random choices, above all that of the operation to move.

A move can gain in two places: on the critical path of an order that is late, and at work whose part waits.
"""

from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Bools, Ints
from solvers.assembly.parameters import MoveParameters
from solvers.assembly.search.passes import lateness_cost
from solvers.assembly.search.state import Records, SearchState, is_free_to_move, is_operation
from solvers.compiled import inline, private

#: `MoveParameters` as a record, which is how kernels read them. The chance of a postponement depends on the shop.
SETTINGS = np.dtype(
    [(name, type(value)) for name, value in asdict(MoveParameters()).items()] + [("postponement_chance", float)]
)


class MoveContext(NamedTuple):
    """Holds what the moves of one annealer need besides its state."""

    #: The one number that is the state of its random generator.
    rng_state: NDArray[np.uint64]
    #: One record of SETTINGS.
    settings: Records
    #: The operations from which a move's is drawn. One may be listed twice, and is then drawn twice as often.
    candidates: Ints
    #: The nodes that pay for ending late: orders' ends, and frozen and pinned operations.
    can_be_late: Ints
    #: For each machine, whether it takes any number of operations at once.
    unlimited: Bools
    #: Room for the operations that a rebuild has taken out.
    taken: Ints


def settings_record(parameters: MoveParameters, postponement_chance: float) -> Records:
    """Returns the parameters as an array of one record."""
    return np.array([(*vars(parameters).values(), postponement_chance)], SETTINGS)


@inline
def uniform(context: MoveContext) -> float:
    """Returns a random number from 0 to below 1, by Vigna's xorshift64*.

    numba's own generators would have to be shared between threads, or counted by reference.
    """
    x = context.rng_state[0]
    x ^= x >> np.uint64(12)
    x ^= x << np.uint64(25)
    x ^= x >> np.uint64(27)
    context.rng_state[0] = x
    return float((x * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(11)) * 2.0**-53


@inline
def below(context: MoveContext, count: int) -> int:
    """Returns a random whole number from 0 to `count - 1`."""
    return int(uniform(context) * count)


@inline
def coin_toss(context: MoveContext) -> bool:
    """Returns True half of the time."""
    return uniform(context) < 0.5


@inline
def _draw_late_node(state: SearchState, context: MoveContext) -> int:
    """Draws a few nodes that can be late, and returns one that is, the dearer the likelier. Returns -1 if none is."""
    chosen = -1
    highest = 0.0
    for _ in range(context.settings[0].late_order_draws):
        i = context.can_be_late[below(context, len(context.can_be_late))]
        weight = lateness_cost(state, i, state.nodes[i].end) * uniform(context)
        if weight > highest:
            chosen = i
            highest = weight
    return chosen


@inline
def _waited_for(state: SearchState, context: MoveContext, i: int) -> int:
    """Returns the operation that node i waited for last, with ties drawn at random, or -1 if it waited for none."""
    node = state.nodes[i]
    detail = state.details[i]
    chosen = -1
    latest = node.not_before
    ties = 1
    # The turn before the first predecessor is that of the previous node on its machine.
    for k in range(detail.predecessors_at - 1, detail.successors_at):
        if k < detail.predecessors_at:
            other = node.previous
            ready = state.nodes[other].end + node.changeover
        else:
            other = state.neighbours[k]
            ready = state.nodes[other].end + state.nodes[other].extra_buffer
        if ready == latest:
            ties += 1
        elif ready > latest:
            ties = 1
        if is_operation(state, other) and (ready > latest or (ready == latest and below(context, ties) == 0)):
            chosen = other
            latest = ready
    return chosen


@private
def pick_on_critical_path(state: SearchState, context: MoveContext) -> int:
    """Returns a random operation on the critical path of a late order or pin, or -1 if none is found.

    Only an operation that a move could help counts: one that queues, has another mode, or needs a changeover.
    """
    i = _draw_late_node(state, context)
    chosen = -1
    seen = 0
    while i >= 0:
        node = state.nodes[i]
        detail = state.details[i]
        waited_for = _waited_for(state, context, i)
        can_gain = waited_for == node.previous or detail.modes_end - detail.modes_at > 1 or node.changeover > 0
        if is_free_to_move(state, i) and can_gain:
            seen += 1
            if below(context, seen) == 0:  # This gives each that has been seen the same chance.
                chosen = i
        i = waited_for
    return chosen


@private
def pick_where_parts_wait(state: SearchState, context: MoveContext) -> int:
    """Returns the one of two random operations whose part costs more to hold, or one after it that keeps it early."""
    i = context.candidates[below(context, len(context.candidates))]
    other = context.candidates[below(context, len(context.candidates))]
    if state.nodes[other].holding_cost > state.nodes[i].holding_cost:
        i = other
    while uniform(context) < context.settings[0].follow_queue_chance and is_free_to_move(state, state.nodes[i].next):
        i = state.nodes[i].next
    return int(i)
