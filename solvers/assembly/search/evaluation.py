"""Works out what a move costs, and keeps it or undoes it.

The annealer's cost has three parts: lateness and waiting, which the passes give, and each node's sequence penalty.
That penalty is for the node's changeover, and for being moved from the *baseline*, the plan that the shop floor knows.
"""

from solvers.assembly.data import NO_FAMILY
from solvers.assembly.search.links import commit, family_after, touch, undo
from solvers.assembly.search.passes import backward_pass, forward_pass, lateness_cost
from solvers.assembly.search.state import SearchState, is_operation, nowhere
from solvers.assembly.timing import changeover_time
from solvers.compiled import inline, inner, integer, private


@inline
def _is_on_baseline_machine(state: SearchState, i: int) -> bool:
    return bool(state.details[i].baseline_machine == state.nodes[i].machine)


@inline
def _is_moved(state: SearchState, i: int) -> bool:
    """Says whether node i counts as moved from the baseline, by the same rule as `change.moved`."""
    if not _is_on_baseline_machine(state, i):
        return bool(state.details[i].baseline_machine >= 0)
    previous = state.nodes[i].previous
    while is_operation(state, previous) and not _is_on_baseline_machine(state, previous):
        previous = state.nodes[previous].previous
    return is_operation(state, previous) and state.details[previous].baseline_start > state.details[i].baseline_start


@inline
def _changeover_before(state: SearchState, i: int) -> float:
    node = state.nodes[i]
    family = state.details[i].family
    if not is_operation(state, i) or family == NO_FAMILY or node.previous == nowhere(state):
        return 0.0
    return changeover_time(
        state.changeovers, state.modes[node.mode].machine, family_after(state, node.previous), family
    )


@inline
def _update_penalty(state: SearchState, i: int) -> float:
    """Sets node i's changeover and sequence penalty from its neighbours, and returns the change in the penalty."""
    status = state.status[0]
    node = state.nodes[i]
    before = node.sequence_penalty
    node.changeover = _changeover_before(state, i) if status.has_changeovers else 0.0
    node.sequence_penalty = status.changeover_rate * node.changeover
    if status.change_cost > 0 and _is_moved(state, i):
        node.sequence_penalty += status.change_cost
    return float(node.sequence_penalty - before)


@inner
def evaluate_all(state: SearchState) -> None:
    """Times and prices every node anew, as is needed after the sequence or a `not_before` is changed from outside."""
    size = len(state.sequence)
    for position, i in enumerate(state.sequence):
        state.nodes[i].position = position
        state.backups[position].node = i
        _update_penalty(state, integer(i))
    forward_pass(state, integer(0), size)
    backward_pass(state, size - 1, integer(0), integer(0))
    cost = 0.0
    for i in range(size):
        node = state.nodes[i]
        lateness = lateness_cost(state, i, node.end) if state.details[i].is_fixed else 0.0
        cost += node.holding_cost + node.sequence_penalty + lateness
    state.status[0].cost = cost


@inline
def _update_touched_penalties(state: SearchState) -> float:
    """Updates the sequence penalties that the move can have changed, and returns the change in their sum.

    A changeover looks past operations of no family, and the count of moved operations past those that are new to a
    machine. So after a touched node of either kind, the next one that does count is touched too.
    """
    status = state.status[0]
    for k in range(status.touched):
        known = with_family = state.touched[k]
        while status.change_cost > 0 and is_operation(state, known) and not _is_on_baseline_machine(state, known):
            known = state.nodes[known].next
        while (
            status.has_changeovers
            and is_operation(state, with_family)
            and state.details[with_family].family == NO_FAMILY
        ):
            with_family = state.nodes[with_family].next
        touch(state, known)
        touch(state, with_family)
    change = 0.0
    for k in range(status.touched):
        change += _update_penalty(state, state.touched[k])
    return change


@inline
def _positions_to_time(state: SearchState) -> tuple[int, int, int]:
    """Returns the lowest position for the forward pass, the highest for both, and the lowest for the backward pass.

    Those cover the touched nodes, and the neighbours that a pass would not reach by noticing a change itself.
    """
    first = first_backward = len(state.sequence)
    last = -1
    for k in range(state.status[0].touched):
        i = state.touched[k]
        if i >= len(state.sequence):  # A head has no times to work out.
            continue
        node = state.nodes[i]
        detail = state.details[i]
        first = min(first, node.position)
        last = max(last, node.position)
        first_backward = min(first_backward, state.nodes[node.previous].position)
        if node.extra_buffer != state.saved[k].extra_buffer:  # It has another mode, which its successors feel.
            for n in range(detail.successors_at, detail.successors_end):
                last = max(last, state.nodes[state.neighbours[n]].position)
        if node.latest_start != state.saved[k].latest_start:  # An insertion has written a guess there.
            for n in range(detail.predecessors_at, detail.successors_at):
                first_backward = min(first_backward, state.nodes[state.neighbours[n]].position)
    return first, last, min(first, first_backward)


@inline
def _restore_latest_starts(state: SearchState, first: int, last: int) -> None:
    for position in range(first, last + 1):
        node = state.nodes[state.sequence[position]]
        node.latest_start = state.backups[position].latest_start
        node.holding_cost = state.backups[position].holding_cost


@private
def keep_or_undo(state: SearchState, allowed_increase: float, aims_at_lateness: bool) -> bool:
    """Times the present move, and keeps it if it costs at most `allowed_increase` more. Returns whether it was kept.

    Most moves are bad, so a move is first *screened* by a backward pass that stops `screening_window` positions before
    the first touched node. That is an estimate, and may drop a good move. A move that aims at lateness is not screened,
    since what it gains shows only in the forward pass.
    """
    status = state.status[0]
    change = _update_touched_penalties(state) if status.has_changeovers or status.change_cost > 0 else 0.0
    first, last, first_backward = _positions_to_time(state)

    if status.screening_window and not aims_at_lateness:
        waiting_change, lowest = backward_pass(state, last, first_backward, first - status.screening_window)
        _restore_latest_starts(state, lowest, last)
        if change + waiting_change > allowed_increase:
            undo(state)
            return False

    lateness_change, stop, last_fixed = forward_pass(state, first, last + 1)
    change += lateness_change
    highest = max(last, last_fixed)
    lowest = highest + 1
    # Where waiting costs nothing, latest starts only guide the next move, so a move that is undone needs none.
    if status.waiting_pays or change <= allowed_increase:
        waiting_change, lowest = backward_pass(state, highest, first_backward, integer(0))
        change += waiting_change
    if change <= allowed_increase:
        status.cost += change
        commit(state)
        return True

    for position in range(first, stop):
        state.nodes[state.sequence[position]].end = state.backups[position].end
    _restore_latest_starts(state, lowest, highest)
    undo(state)
    return False
