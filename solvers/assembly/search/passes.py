"""Times the annealer's nodes, from where a move has changed something to where its effects die out.

A *node* is an operation, an order's end, or the *head* that begins a machine's ring of operations. The *sequence* lists
operations and ends, each after all that it waits for. A *fixed* node pays for ending late: it is frozen, pinned or an
order's end.

The *forward pass* gives each node its earliest end. The orders' ends among them give the cost of lateness.

The *backward pass* then gives each node its latest start, such that every order is still complete at its earliest end,
or when it is wanted if that is later. Starting everything then is what holding costs want, so these times give the cost
of waiting.

Both passes walk along the sequence. Whenever a node's time changes, the pass extends its walk to cover the nodes that
depend on it, and it stops once it has passed them all. That also times nodes in between which have not changed, but is
faster than picking out the ones that have. Each pass saves what it overwrites in the backups, by position.

Most nodes are *plain*: not fixed, with no calendar in any mode, at most three predecessors and at most one successor.
Each pass has a tight loop for a run of those, which is where the search spends most of its time, and a general step for
a *special* node.

This is a second statement of the timing rule, for speed. It knows end-to-start arcs and one machine for each operation.
"""

import numpy as np

from solvers.assembly.calendar import ROUND_THE_CLOCK, end_near, latest_slot_near
from solvers.assembly.search.state import NO_POSITION, NodeNumbers, Records, SearchState, is_operation, record_at
from solvers.compiled import inline, integer, private


@inline
def inputs_ready(state: SearchState, i: int) -> float:
    """Returns the earliest start that node i's `not_before` and predecessors allow, whatever its machine does."""
    ready = state.nodes[i].not_before
    for k in range(state.details[i].predecessors_at, state.details[i].successors_at):
        predecessor = state.nodes[state.neighbours[k]]
        ready = max(ready, predecessor.end + predecessor.extra_buffer)
    return float(ready)


@inline
def needed_by(state: SearchState, i: int) -> float:
    """Returns the latest end that node i's successors allow, whatever its machine does."""
    deadline = np.inf
    for k in range(state.details[i].successors_at, state.details[i].successors_end):
        deadline = min(deadline, state.nodes[state.neighbours[k]].latest_start)
    return float(deadline - state.nodes[i].extra_buffer)


@inline
def _expected_lateness(lateness: float, spread: float) -> float:
    """Returns the mean of max(0, x), for x drawn evenly from `spread` below `lateness` to `spread` above it."""
    if lateness <= -spread:
        return 0.0
    if lateness >= spread:
        return lateness
    return (lateness + spread) ** 2 / (4 * spread)


@inline
def lateness_cost(state: SearchState, i: int, end: float) -> float:
    """Returns what a fixed node pays for ending then: an operation for delay, an order for tardiness and targets."""
    if is_operation(state, i):
        return float(state.details[i].delay_rate * max(0.0, end - state.details[i].planned_end))
    order = state.orders[i - state.status[0].operations]
    cost = order.tardiness_cost * _expected_lateness(end - order.due, order.spread)
    for k in range(order.targets_at, order.targets_end):
        target = state.targets[k]
        is_broken = end > target.broken_after
        cost += target.rate * _expected_lateness(end - target.by, order.spread) + target.broken_penalty * is_broken
    return float(cost)


@inline
def _just_after(position: int) -> int:
    """Returns the next position, or 0 for NO_POSITION, so that a head never extends a forward pass."""
    return integer((position + 1) & NO_POSITION)


@private
def _forward_over_plain_nodes(
    nodes: Records, sequence: NodeNumbers, backups: Records, position: int, stop: int
) -> tuple[int, int]:
    """Does the forward pass up to the next special node. Returns the position reached, and the new `stop`."""
    while position < stop:
        node = nodes[sequence[np.uint32(position)]]
        if node.is_special:
            break
        first = nodes[node.predecessor1]
        second = nodes[node.predecessor2]
        third = nodes[node.predecessor3]
        ready = max(
            max(node.not_before, first.end + first.extra_buffer),
            max(second.end + second.extra_buffer, third.end + third.extra_buffer),
        )
        end = max(ready, record_at(nodes, node.previous).end + node.changeover) + node.work

        past_dependants = max(
            _just_after(record_at(nodes, node.next).position), _just_after(nodes[node.successor].position)
        )
        stop = max(stop, past_dependants * (end != node.end))  # Multiplying spares a branch that is hard to predict.
        record_at(backups, position).end = node.end
        node.end = end
        position += 1
    return position, stop


@private
def forward_pass(state: SearchState, position: int, stop: int) -> tuple[float, int, int]:
    """Sets the earliest ends from `position` up to `stop`, and further as far as any change reaches.

    Returns:
        The change in the cost of lateness; the first position that was not timed; and the last position of a fixed node
        whose end has changed, or -1. The backward pass has to begin at that last one or after it.
    """
    cost_change = 0.0
    last_fixed = -1
    while position < stop:
        i = integer(state.sequence[position])
        node = state.nodes[i]
        if not node.is_special:
            position, stop = _forward_over_plain_nodes(state.nodes, state.sequence, state.backups, position, stop)
            continue
        detail = state.details[i]
        ready = inputs_ready(state, i)
        machine_free = state.nodes[node.previous].end
        if node.calendar == ROUND_THE_CLOCK:
            end = max(ready, machine_free + node.changeover) + node.work
        else:
            end, node.window = end_near(
                state.calendars, node.calendar, integer(node.window), machine_free, node.changeover, ready, node.work
            )
        if end != node.end:
            stop = max(stop, _just_after(state.nodes[node.next].position))
            for k in range(detail.successors_at, detail.successors_end):
                stop = max(stop, _just_after(state.nodes[state.neighbours[k]].position))
            if detail.is_fixed:
                cost_change = cost_change + lateness_cost(state, i, end) - lateness_cost(state, i, node.end)
                last_fixed = position
        state.backups[position].end = node.end
        node.end = end
        position += 1
    return cost_change, position, last_fixed


@private
def _backward_over_plain_nodes(
    nodes: Records, sequence: NodeNumbers, backups: Records, position: int, down_to: int, limit: int
) -> tuple[int, int, float]:
    """Does the backward pass down to the next special node.

    Returns the position reached, the new `down_to`, and the change in the cost of waiting.
    """
    cost_change = 0.0
    while position >= max(down_to, limit):
        node = nodes[sequence[np.uint32(position)]]
        if node.is_special:
            break
        following = record_at(nodes, node.next)
        used_at = nodes[node.successor].latest_start
        end = min(used_at - node.extra_buffer, following.latest_start - following.changeover)
        start = end - node.work
        holding_cost = node.holding_rate * (used_at - end)

        first_dependant = min(
            min(record_at(nodes, node.previous).position, nodes[node.predecessor1].position),
            min(nodes[node.predecessor2].position, nodes[node.predecessor3].position),
        )
        # If the start has not changed, adding NO_POSITION makes this a no-op without a branch.
        down_to = min(down_to, integer(first_dependant) + NO_POSITION * (start == node.latest_start))
        cost_change += holding_cost - node.holding_cost
        backup = record_at(backups, position)
        backup.latest_start = node.latest_start
        backup.holding_cost = node.holding_cost
        node.latest_start = start
        node.holding_cost = holding_cost
        position -= 1
    return position, down_to, cost_change


@inline
def _latest_slot(state: SearchState, i: int) -> tuple[float, float]:
    """Returns the latest start and end of a special node. A fixed operation is never later than its earliest end."""
    node = state.nodes[i]
    if not is_operation(state, i):
        complete = max(node.end, state.orders[i - state.status[0].operations].wanted_by)
        return complete, complete
    if state.details[i].is_fixed:
        next_start = node.end
        changeover = 0.0
    else:
        next_start = state.nodes[node.next].latest_start
        changeover = state.nodes[node.next].changeover
    end = min(needed_by(state, i), next_start - changeover)
    if node.calendar == ROUND_THE_CLOCK:
        return end - node.work, end
    return latest_slot_near(
        state.calendars, node.calendar, integer(node.window), next_start, changeover, end, node.work
    )


@private
def backward_pass(state: SearchState, position: int, down_to: int, limit: int) -> tuple[float, int]:
    """Sets the latest starts from `position` to `down_to`, and further as far as any change reaches, down to `limit`.

    Returns:
        The change in the cost of waiting, and the lowest position that was timed.
    """
    cost_change = 0.0
    while position >= max(down_to, limit):
        i = integer(state.sequence[position])
        node = state.nodes[i]
        if not node.is_special:
            position, down_to, plain_change = _backward_over_plain_nodes(
                state.nodes, state.sequence, state.backups, position, down_to, limit
            )
            cost_change += plain_change
            continue
        detail = state.details[i]
        start, end = _latest_slot(state, i)
        used_at = end  # Its part is held until the last of its successors starts.
        for k in range(detail.successors_at, detail.successors_end):
            used_at = max(used_at, state.nodes[state.neighbours[k]].latest_start)
        if start != node.latest_start:
            down_to = min(down_to, state.nodes[node.previous].position)
            for k in range(detail.predecessors_at, detail.successors_at):
                down_to = min(down_to, state.nodes[state.neighbours[k]].position)
        backup = state.backups[position]
        backup.latest_start = node.latest_start
        backup.holding_cost = node.holding_cost
        node.latest_start = start
        node.holding_cost = node.holding_rate * (used_at - end)
        cost_change += node.holding_cost - backup.holding_cost
        position -= 1
    return cost_change, position + 1
