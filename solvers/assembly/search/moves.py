"""Defines the five kinds of move that the annealer tries. Each begins at one operation i.

Each machine's operations are linked in a ring, and *ahead* means earlier in it. Where workers share a large shop, each
moves only the operations in its own *zone* of time. An operation is *free to move* if it is there and is not frozen.

A move changes links and modes, or the `not_before` of an order's end, and times nothing. It returns True if it has made
a change, which the caller then times, and keeps or undoes. It returns False if it found nothing to do or made a cycle,
and the caller then undoes what it has begun.
"""

import numpy as np

from solvers.assembly.search.insertion import insert, last_before
from solvers.assembly.search.links import link, touch, unlink
from solvers.assembly.search.passes import inputs_ready
from solvers.assembly.search.selection import MoveContext, below, coin_toss, uniform
from solvers.assembly.search.state import SearchState, is_free_to_move, is_operation, nowhere
from solvers.compiled import inline, integer, private

#: The random limit on the operations of a rebuilt branch is never below this.
SMALLEST_BRANCH = 2


@private
def reinsert(state: SearchState, context: MoveContext, i: int, noise: float, tolerance: float) -> bool:
    """Moves operation i to what looks like its best other position, on any of its machines.

    `noise` blurs the estimates, and a position that looks to cause a delay of more than `tolerance` is not tried.
    """
    old_previous = state.nodes[i].previous
    unlink(state, i)
    return insert(state, context, i, inputs_ready(state, i), old_previous, noise, tolerance)


@private
def swap(state: SearchState, context: MoveContext, i: int) -> bool:
    """Picks an operation a little ahead of i on its machine, and puts it just after i, or puts i just before it.

    Most often that is the previous operation, and then both come to the same.
    """
    ahead = state.nodes[i].previous
    while (
        uniform(context) < context.settings[0].longer_swap_chance
        and is_operation(state, ahead)
        and is_free_to_move(state, state.nodes[ahead].previous)
    ):
        ahead = state.nodes[ahead].previous
    if not is_operation(state, ahead) or state.details[ahead].zone != state.status[0].zone:
        return False
    if coin_toss(context) and is_free_to_move(state, ahead):
        unlink(state, ahead)
        return link(state, ahead, state.nodes[ahead].mode, i)
    unlink(state, i)
    return link(state, i, state.nodes[i].mode, state.nodes[ahead].previous)


@inline
def _mode_on(state: SearchState, i: int, machine: int) -> int:
    """Returns operation i's mode on a machine, or -1 if it has none there."""
    for mode in range(state.details[i].modes_at, state.details[i].modes_end):
        if state.modes[mode].machine == machine:
            return mode
    return -1


@private
def exchange(state: SearchState, context: MoveContext, i: int) -> bool:
    """Swaps a block of operations, beginning with i, for the block that another of its machines does at that time.

    The blocks are equally long. They end early at an operation that is frozen, or that the other machine cannot do.
    """
    settings = context.settings[0]
    detail = state.details[i]
    own_machine = state.modes[state.nodes[i].mode].machine
    mode = detail.modes_at + below(context, detail.modes_end - detail.modes_at)
    other_machine = state.modes[mode].machine
    if other_machine == own_machine or context.unlimited[own_machine] or context.unlimited[other_machine]:
        return False

    # Each machine's new operations are linked after its anchor, which then moves on to the one just linked.
    moment = state.nodes[i].latest_start + (uniform(context) - settings.exchange_lead) * state.nodes[i].work
    other_anchor = last_before(state, context, mode, moment)
    own_anchor = state.nodes[i].previous
    other = state.nodes[other_anchor].next
    length = 1 + int(uniform(context) ** 3 * settings.longest_exchange)  # The cube makes short blocks the likeliest.
    swapped = 0
    while swapped < length and is_free_to_move(state, i) and is_free_to_move(state, other):
        mode_there = _mode_on(state, i, other_machine)
        mode_here = _mode_on(state, other, own_machine)
        if mode_there < 0 or mode_here < 0:
            break
        own_next = state.nodes[i].next
        other_next = state.nodes[other].next
        unlink(state, i)
        unlink(state, other)
        if not (link(state, i, mode_there, other_anchor) and link(state, other, mode_here, own_anchor)):
            return False
        own_anchor = other
        other_anchor = i
        i = own_next
        other = other_next
        swapped += 1
    return swapped > 0


@inline
def _can_be_taken(state: SearchState, i: int) -> bool:
    """Says whether node i is free to move, and has not been taken out by the present move already."""
    is_taken = state.nodes[i].last_move == state.status[0].move and state.nodes[i].previous == nowhere(state)
    return is_free_to_move(state, i) and not is_taken


@inline
def _take_branch(state: SearchState, context: MoveContext, root: int, first: int, most: int) -> int:
    """Unlinks up to `most` operations: `root`, then its predecessors, then theirs, and so on.

    They are listed in `context.taken` from index `first` on. Returns the index after the last of them.
    """
    count = first
    if _can_be_taken(state, root):
        unlink(state, root)
        context.taken[count] = root
        count += 1
    visited = first
    while visited < count:
        detail = state.details[context.taken[visited]]
        for k in range(detail.predecessors_at, detail.successors_at):
            predecessor = state.neighbours[k]
            if count - first < most and _can_be_taken(state, predecessor):
                unlink(state, predecessor)
                context.taken[count] = predecessor
                count += 1
        visited += 1
    return count


@private
def rebuild(state: SearchState, context: MoveContext, i: int, noise: float) -> bool:
    """Takes out a branch of i's order, and often that of i's neighbour on the machine too, and inserts them anew.

    A *branch* is an operation, its root, with some of those that lead to it. The root is i or a later operation of its
    order. Each branch goes back in from its root, breadth first, which is backward loading on a small scale. That lets
    two orders change places on all their machines at once, which single moves could reach only through dearer plans.
    """
    settings = context.settings[0]
    takes_next = uniform(context) < settings.next_neighbour_chance
    neighbour = state.nodes[i].next if takes_next else state.nodes[i].previous
    root = i
    while uniform(context) < settings.larger_branch_chance:
        successor = state.neighbours[state.details[root].successors_at]
        if not is_free_to_move(state, successor):
            break
        root = successor

    # The fourth power makes small branches the likeliest.
    most = SMALLEST_BRANCH + int(uniform(context) ** 4 * (settings.largest_branch - SMALLEST_BRANCH))
    count = _take_branch(state, context, root, integer(0), most)
    if uniform(context) < settings.second_branch_chance:
        count = _take_branch(state, context, neighbour, count, most)
    for k in range(count):
        taken = context.taken[k]
        # Its predecessors may be out too, so their times say nothing about when it can start.
        if not insert(state, context, taken, state.details[taken].unhindered_start, integer(-1), noise, np.inf):
            return False
    return count > 0


@private
def postpone(state: SearchState, context: MoveContext, i: int) -> bool:
    """Lets operation i's order be complete later than it has to be, or takes some or all of such a delay back.

    The passes make no order later than it must be. Yet a late order may force other work to be done early, and the
    waiting that this causes can cost more than a little more tardiness. No link changes: the move sets the `not_before`
    of the order's end, where 0 means that the order is not postponed.
    """
    order = state.details[i].order
    end_node = state.status[0].operations + order
    end = state.nodes[end_node]
    work = state.nodes[i].work

    # The step is either the time that the part ahead of i on its machine waits, or a random small share of i's work.
    ahead = state.nodes[state.nodes[i].previous]
    wait_ahead = ahead.holding_cost / ahead.holding_rate if ahead.holding_cost > 0 else work
    step = wait_ahead if coin_toss(context) else work * uniform(context) ** 2
    goes_later = end.not_before == 0 or coin_toss(context)
    complete = end.latest_start + (step if goes_later else -step)

    before = end.not_before
    touch(state, end_node)
    is_late = complete > state.orders[order].wanted_by
    end.not_before = complete if is_late and uniform(context) < context.settings[0].keep_postponed_chance else 0.0
    return bool(end.not_before != before)
