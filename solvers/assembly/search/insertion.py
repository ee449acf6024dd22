"""Finds a good place for an operation that a move has taken out, by estimates from its neighbours' present times."""

import numpy as np

from solvers.arrays import Ints
from solvers.assembly.search.links import family_after, link
from solvers.assembly.search.passes import needed_by
from solvers.assembly.search.selection import MoveContext, uniform
from solvers.assembly.search.state import NodeNumbers, Records, SearchState, head_of, is_operation, nowhere
from solvers.assembly.timing import changeover_time, mounted_after
from solvers.compiled import inline, inner, private


@inner
def refresh_hints(
    sequence: NodeNumbers, nodes: Records, details: Records, modes: Records, last_on_machine: Ints
) -> None:
    """Points each mode's hint at the last operation that its machine has in the sequence before the mode's own.

    `last_on_machine` comes in with each machine's head.
    """
    for i in sequence:
        for mode in range(details[i].modes_at, details[i].modes_end):
            modes[mode].hint = last_on_machine[modes[mode].machine]
            if mode == nodes[i].mode:
                last_on_machine[modes[mode].machine] = i


@inline
def _comes_before(state: SearchState, i: int, moment: float) -> bool:
    """Says whether operation i is in an earlier zone, or in this annealer's with a latest start before that moment."""
    zone = state.details[i].zone
    own_zone = state.status[0].zone
    return bool(zone < own_zone or (zone == own_zone and state.nodes[i].latest_start < moment))


@inline
def last_before(state: SearchState, context: MoveContext, mode: int, moment: float) -> int:
    """Returns the last node on the mode's machine that comes before a moment, by walking from the mode's hint.

    That is the machine's head if no operation does, and nowhere if the machine is unlimited.
    """
    machine = state.modes[mode].machine
    if context.unlimited[machine]:
        return nowhere(state)
    i = state.modes[mode].hint
    if state.nodes[i].machine != machine or state.nodes[i].previous == nowhere(state):  # It has left the machine since.
        i = head_of(state, machine)
    while is_operation(state, i) and not _comes_before(state, i, moment):
        i = state.nodes[i].previous
    following = state.nodes[i].next
    while is_operation(state, following) and _comes_before(state, following, moment):
        i = following
        following = state.nodes[i].next
    state.modes[mode].hint = i
    return int(i)


@inline
def _changeovers_at(state: SearchState, i: int, machine: int, previous: int) -> tuple[float, float, float]:
    """Returns the changeovers before and after operation i if it followed `previous`, and the one replaced."""
    if not state.status[0].has_changeovers:
        return 0.0, 0.0, 0.0
    mounted = family_after(state, previous)
    family = state.details[i].family
    next_family = state.details[state.nodes[previous].next].family
    return (
        changeover_time(state.changeovers, machine, mounted, family),
        changeover_time(state.changeovers, machine, mounted_after(mounted, family), next_family),
        changeover_time(state.changeovers, machine, mounted, next_family),
    )


@private
def insert(
    state: SearchState, context: MoveContext, i: int, ready: float, old_previous: int, noise: float, tolerance: float
) -> bool:
    """Links operation i where it looks cheapest, on any of its machines.

    On each machine it begins at the last position before the operation is needed, and looks at a few before that. A
    position is charged for the time that the operation's part would wait, for pushing the previous operation earlier,
    for delaying what follows, and for added changeovers. No pass is run, and calendars are ignored.

    Args:
        state: The annealer's state, in which the operation is unlinked.
        context: The random numbers and the settings.
        i: The operation.
        ready: The earliest start to reckon with.
        old_previous: The node that it followed so far, after which it is not put back in the same mode, or -1.
        noise: Each estimate is raised by a random share of this.
        tolerance: The longest delay that the best position may look to cause.

    Returns:
        False if it has no other position, the best is beyond the tolerance, or linking it there makes a cycle.
    """
    status = state.status[0]
    settings = context.settings[0]
    node = state.nodes[i]
    detail = state.details[i]
    wanted = needed_by(state, i)
    rate = state.orders[detail.order].rate
    positions = settings.positions if status.waiting_pays else settings.positions_if_only_lateness

    lowest_cost = best_delay = np.inf
    best_mode = best_previous = -1
    best_start = 0.0
    for mode in range(detail.modes_at, detail.modes_end):
        work = state.modes[mode].work
        previous = last_before(state, context, mode, detail.planned_end if detail.is_fixed else wanted)
        for _ in range(positions):
            ahead = state.nodes[previous]
            before, after, replaced = _changeovers_at(state, i, state.modes[mode].machine, previous)
            end = min(wanted, state.nodes[ahead.next].latest_start - after)
            delay = max(ready, ahead.end + before) + work - end
            pushed = 0.0
            if is_operation(state, previous):
                pushed = max(0.0, ahead.latest_start + ahead.work + before + work - end)

            cost = (
                node.holding_rate * (wanted - end)
                + settings.pushed_work_weight * ahead.holding_rate * pushed
                + rate * max(0.0, delay)
                + status.changeover_rate * (before + after - replaced)
            )
            cost += (0.0 if status.waiting_pays else settings.work_weight * rate * work) + noise * uniform(context)
            if cost < lowest_cost and (previous != old_previous or mode != node.mode):
                lowest_cost = cost
                best_mode = mode
                best_previous = previous
                best_start = end - work
                best_delay = delay

            # Going further back gains nothing once the machine is free by the time that the operation is ready.
            if not is_operation(state, previous) or state.details[previous].zone != status.zone or ahead.end <= ready:
                break
            previous = ahead.previous

    if best_delay > tolerance or best_mode < 0 or not link(state, i, best_mode, best_previous):
        return False
    node.latest_start = best_start  # This is a guess, by which its predecessors go if they are inserted next.
    return True
