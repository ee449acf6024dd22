"""Takes operations out of the machines' rings and puts them back, in a way that can be undone.

A move calls `begin_move`, then `unlink` and `link` as often as it likes, and ends with `commit` or `undo`.
"""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.data import NO_FAMILY
from solvers.assembly.search.state import (
    INLINE_PREDECESSORS,
    NodeNumbers,
    Records,
    SearchState,
    is_operation,
    nowhere,
    record_at,
)
from solvers.compiled import inline, inner, integer, private


@inline
def begin_move(state: SearchState) -> None:
    """Starts a new move, which has touched and reordered nothing so far."""
    status = state.status[0]
    status.move += 1
    status.touched = 0
    status.first_reordered = len(state.sequence)
    status.last_reordered = -1


@inline
def touch(state: SearchState, i: int) -> None:
    """Saves node i before the present move changes it, unless the move has saved it already."""
    status = state.status[0]
    if state.nodes[i].last_move != status.move:
        state.touched[status.touched] = i
        state.saved[status.touched] = state.nodes[i]
        state.nodes[i].last_move = status.move
        status.touched += 1


@private
def undo(state: SearchState) -> None:
    """Restores the nodes that the present move has touched, and the order of the sequence."""
    status = state.status[0]
    for k in range(status.touched):
        state.nodes[state.touched[k]] = state.saved[k]
    for position in range(status.first_reordered, status.last_reordered + 1):
        state.sequence[position] = state.backups[position].node
        state.nodes[state.sequence[position]].position = position


@inline
def commit(state: SearchState) -> None:
    """Keeps the present move's order of the sequence, as the one to which a later move is undone."""
    for position in range(state.status[0].first_reordered, state.status[0].last_reordered + 1):
        state.backups[position].node = state.sequence[position]


@private
def unlink(state: SearchState, i: int) -> None:
    """Takes operation i out of its machine's ring. It keeps its position in the sequence."""
    previous = state.nodes[i].previous
    following = state.nodes[i].next
    touch(state, i)
    if previous != nowhere(state):
        touch(state, previous)
        touch(state, following)
        state.nodes[previous].next = following
        state.nodes[following].previous = previous
        state.nodes[i].previous = state.nodes[i].next = nowhere(state)


@private
def link(state: SearchState, i: int, mode: int, previous: int) -> bool:
    """Gives an unlinked operation a mode, and puts it after node `previous`, which is nowhere on an unlimited machine.

    Returns False if the operation would then wait for itself. The move must be undone in that case.
    """
    node = state.nodes[i]
    chosen = state.modes[mode]
    node.mode = mode
    node.machine = chosen.machine
    node.calendar = chosen.calendar
    node.work = chosen.work
    node.extra_buffer = chosen.extra_buffer
    if previous == nowhere(state):
        return True
    following = state.nodes[previous].next
    touch(state, previous)
    touch(state, following)
    node.previous = previous
    node.next = following
    state.nodes[previous].next = state.nodes[following].previous = i

    # At most one of the two new links can run against the sequence.
    if previous < len(state.sequence) and state.nodes[previous].position > node.position:
        waiter, awaited = i, previous
    elif state.nodes[following].position < node.position:
        waiter, awaited = following, i
    else:
        return True
    return _reorder(
        state.status, state.nodes, state.sequence, state.backups, state.details, state.neighbours, waiter, awaited
    )


@private
def _reorder(
    status: Records,
    nodes: Records,
    sequence: NodeNumbers,
    backups: Records,
    details: Records,
    neighbours: Ints,
    waiter: int,
    awaited: int,
) -> bool:
    """Moves `waiter`, and all between the two that waits for it, to just after `awaited` in the sequence.

    Returns False if `awaited` is itself among those, which is a cycle.
    """
    first = integer(nodes[waiter].position)
    last = integer(nodes[awaited].position)
    status[0].first_reordered = min(status[0].first_reordered, first)
    status[0].last_reordered = max(status[0].last_reordered, last)

    # The nodes that have to move are marked and listed. The others close ranks.
    nodes[waiter].is_marked = True
    backups[0].scratch = waiter
    listed = 1
    next_free = first
    for position in range(first + 1, last + 1):
        i = sequence[np.uint32(position)]
        node = nodes[i]
        must_move = (
            record_at(nodes, node.previous).is_marked
            | nodes[node.predecessor1].is_marked
            | nodes[node.predecessor2].is_marked
            | nodes[node.predecessor3].is_marked
        )
        if node.is_special:
            for k in range(details[i].predecessors_at + INLINE_PREDECESSORS, details[i].successors_at):
                must_move |= nodes[neighbours[k]].is_marked
        # A branch here would be mispredicted. So the node is written to both lists, and only one of them grows.
        node.is_marked = must_move
        node.position = next_free
        sequence[np.uint32(next_free)] = i
        record_at(backups, listed).scratch = i
        next_free += not must_move
        listed += must_move

    is_cycle = nodes[awaited].is_marked
    for k in range(listed):
        i = backups[k].scratch
        nodes[i].is_marked = False
        nodes[i].position = next_free + k
        sequence[next_free + k] = i
    return not is_cycle


@inline
def family_after(state: SearchState, i: int) -> int:
    """Returns the family that is on node i's machine once that node is done, or NO_FAMILY if it has had none."""
    while is_operation(state, i) and state.details[i].family == NO_FAMILY:
        i = state.nodes[i].previous
    return int(state.details[i].family)


@inner
def raise_to_predecessors(
    nodes: Records, sequence: NodeNumbers, details: Records, neighbours: Ints, moments: Floats
) -> None:
    """Raises each node's moment to those of the nodes that it waits for, so that sorting by it gives a sequence."""
    for i in sequence:
        if nodes[i].previous < len(sequence):
            moments[i] = max(moments[i], moments[nodes[i].previous])
        for k in range(details[i].predecessors_at, details[i].successors_at):
            moments[i] = max(moments[i], moments[neighbours[k]])
