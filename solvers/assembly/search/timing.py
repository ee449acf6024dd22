"""Times and prices the graph: wholly, or just as far as a move reaches.

A forward pass gives each order's earliest completion. A backward pass from that, or from when the order is wanted,
starts everything as late as it can, which is what holding costs want. After a move each runs along the sequence
until it has passed the last node that waits for a changed one. That is faster than picking those nodes out.
"""

import numpy as np

from solvers.assembly.calendar import end_near, latest_start_near
from solvers.assembly.changeovers import NO_FAMILY
from solvers.assembly.search.graph import NO_PLACE, Graph, Indices, Records, at, commit, setup_before, touch, undo
from solvers.compiled import inline, inner, integer, private


@inline
def inputs_done(g: Graph, i: int) -> float:
    ready = g.node[i].floor
    for k in range(g.task[i].inputs_at, g.task[i].inputs_end):
        ready = max(ready, g.node[g.arcs[k]].end + g.node[g.arcs[k]].lag)
    return float(ready)


@inline
def needed_by(g: Graph, i: int) -> float:
    deadline = np.inf
    for k in range(g.task[i].inputs_end, g.task[i].users_end):
        deadline = min(deadline, g.node[g.arcs[k]].latest)
    return float(deadline - g.node[i].lag)


@inline
def _overdue(by: float, blur: float) -> float:
    """About the expected lateness of an end that is uncertain by `blur`."""
    return 0.0 if by <= -blur else by if by >= blur else (by + blur) ** 2 / (4 * blur)


@inline
def lateness_cost(g: Graph, i: int, end: float) -> float:
    """Of an order or a fixed operation that ends then."""
    if i < g.state[0].operations:
        return float(g.task[i].urgency * max(0.0, end - g.task[i].end_by))
    order = g.order[i - g.state[0].operations]
    cost = order.tardiness * _overdue(end - order.due, order.blur)
    for k in range(order.targets_at, order.targets_end):
        target = g.target[k]
        cost += target.price * _overdue(end - target.by, order.blur) + target.breach * (end > target.breach_by)
    return float(cost)


@inline
def _after(place: int) -> int:
    return integer((place + 1) & NO_PLACE)


@private
def _plain_forward(nodes: Records, sequence: Indices, trail: Records, place: int, stop: int) -> tuple[int, int]:
    """Up to the next special node. Most of the search's time goes here and in `_plain_backward`."""
    while place < stop:
        node = nodes[sequence[np.uint32(place)]]
        if node.special:
            break
        one, two, three = nodes[node.input1], nodes[node.input2], nodes[node.input3]
        ready = max(max(node.floor, one.end + one.lag), max(two.end + two.lag, three.end + three.lag))
        end = max(ready, at(nodes, node.prev).end + node.setup) + node.work
        reach = max(_after(at(nodes, node.next).place), _after(nodes[node.user].place))
        stop = max(stop, reach * (end != node.end))
        at(trail, place).end, node.end = node.end, end
        place += 1
    return place, stop


@private
def _plain_backward(
    nodes: Records, sequence: Indices, trail: Records, place: int, last: int, limit: int
) -> tuple[int, int, float]:
    change = 0.0
    while place >= max(last, limit):
        node = nodes[sequence[np.uint32(place)]]
        if node.special:
            break
        after, used, was = at(nodes, node.next), nodes[node.user].latest, at(trail, place)
        end = min(used - node.lag, after.latest - after.setup)
        latest, cost = end - node.work, node.holding * (used - end)
        reach = min(
            min(at(nodes, node.prev).place, nodes[node.input1].place),
            min(nodes[node.input2].place, nodes[node.input3].place),
        )
        last, change = min(last, integer(reach) + NO_PLACE * (latest == node.latest)), change + (cost - node.cost)
        was.latest, was.cost, node.latest, node.cost = node.latest, node.cost, latest, cost
        place -= 1
    return place, last, change


@inline
def _on_calendar(g: Graph, i: int) -> bool:
    return bool(
        i < g.state[0].operations and g.calendars.first[g.node[i].machine] < g.calendars.last[g.node[i].machine]
    )


@private
def _forward(g: Graph, place: int, stop: int) -> tuple[float, int, int]:
    """From that place to at least `stop`.

    Returns the change in the cost of lateness, the place where it stopped, and the last whose latest start may change.
    """
    change, last_fixed = 0.0, -1
    while place < stop:
        i = integer(g.sequence[place])
        node, task = g.node[i], g.task[i]
        if not node.special:
            place, stop = _plain_forward(g.node, g.sequence, g.trail, place, stop)
            continue
        ready, free = inputs_done(g, i), g.node[node.prev].end
        end = max(ready, free + node.setup) + node.work
        if _on_calendar(g, i):
            end, node.window = end_near(g.calendars, node.machine, node.window, free, node.setup, ready, node.work)
        if end != node.end:
            stop = max(stop, _after(g.node[node.next].place))
            for k in range(task.inputs_end, task.users_end):
                stop = max(stop, _after(g.node[g.arcs[k]].place))
            if task.fixed:
                change, last_fixed = change + lateness_cost(g, i, end) - lateness_cost(g, i, node.end), place
        g.trail[place].end, node.end = node.end, end
        place += 1
    return change, place, last_fixed


@inline
def _latest_slot(g: Graph, i: int) -> tuple[float, float]:
    node = g.node[i]
    if i >= g.state[0].operations:
        complete = max(node.end, g.order[i - g.state[0].operations].wanted)
        return complete, complete
    free_by, setup = (node.end, 0.0) if g.task[i].fixed else (g.node[node.next].latest, g.node[node.next].setup)
    end = min(needed_by(g, i), free_by - setup)
    if _on_calendar(g, i):
        return latest_start_near(g.calendars, node.machine, node.window, free_by, setup, end, node.work)
    return end - node.work, end


@private
def _backward(g: Graph, place: int, last: int, limit: int) -> tuple[float, int]:
    """From that place down to at least `last`, or until it passes `limit`.

    Returns the change in the cost of waiting, and the last place that it timed.
    """
    change = 0.0
    while place >= max(last, limit):
        i = integer(g.sequence[place])
        node, task, was = g.node[i], g.task[i], g.trail[place]
        if not node.special:
            place, last, more = _plain_backward(g.node, g.sequence, g.trail, place, last, limit)
            change += more
            continue
        latest, end = _latest_slot(g, i)
        used = end
        for k in range(task.inputs_end, task.users_end):
            used = max(used, g.node[g.arcs[k]].latest)
        if latest != node.latest:
            last = min(last, g.node[node.prev].place)
            for k in range(task.inputs_at, task.inputs_end):
                last = min(last, g.node[g.arcs[k]].place)
        was.latest, was.cost, node.latest, node.cost = node.latest, node.cost, latest, node.holding * (used - end)
        change, place = change + (node.cost - was.cost), place - 1
    return change, place + 1


@inline
def _stays(g: Graph, i: int) -> bool:
    return bool(g.task[i].old_machine == g.node[i].machine)


@inline
def _has_moved(g: Graph, i: int) -> bool:
    """As `change.moved` has it."""
    if not _stays(g, i):
        return bool(g.task[i].old_machine >= 0)
    before = g.node[i].prev
    while before < g.state[0].operations and not _stays(g, before):
        before = g.node[before].prev
    return bool(before < g.state[0].operations and g.task[before].old_start > g.task[i].old_start)


@inline
def _charge(g: Graph, i: int) -> float:
    """Sets its changeover and fee, and returns the change in that."""
    state, node = g.state[0], g.node[i]
    node.setup, was = setup_before(g, i) if state.has_setups else 0.0, node.fee
    node.fee = state.setup_price * node.setup + (
        state.change_price if state.change_price > 0 and _has_moved(g, i) else 0.0
    )
    return float(node.fee - was)


@inner
def time_all(g: Graph) -> None:
    """Also after the sequence or the floors have been changed from outside."""
    state, size = g.state[0], len(g.sequence)
    for place, i in enumerate(g.sequence):
        g.node[i].place, g.trail[place].node = place, i
        _charge(g, integer(i))
    _forward(g, integer(0), size)
    _backward(g, size - 1, integer(0), integer(0))
    state.cost = 0.0
    for i in range(size):
        state.cost += g.node[i].cost + g.node[i].fee + (lateness_cost(g, i, g.node[i].end) if g.task[i].fixed else 0.0)


@inline
def _recharge(g: Graph) -> float:
    """A changeover and a change look past some operations, so the first that does count is touched too."""
    state, change = g.state[0], 0.0
    for k in range(state.touched):
        known = with_family = g.journal[k]
        while state.change_price > 0 and known < state.operations and not _stays(g, known):
            known = g.node[known].next
        while state.has_setups and with_family < state.operations and g.task[with_family].family == NO_FAMILY:
            with_family = g.node[with_family].next
        touch(g, known)
        touch(g, with_family)
    for k in range(state.touched):
        change += _charge(g, g.journal[k])
    return change


@inline
def _restore_latest(g: Graph, low: int, high: int) -> None:
    for place in range(low, high + 1):
        node = g.node[g.sequence[place]]
        node.latest, node.cost = g.trail[place].latest, g.trail[place].cost


@private
def settle(g: Graph, allowed: float, urgent: bool) -> bool:
    """Times what has been relinked since `begin`. Keeps it if it costs at most `allowed` more, and else undoes it.

    Most moves are bad, and unless one is meant to make an order less late, the nearest `glance` places show that.
    """
    state = g.state[0]
    change = _recharge(g) if state.has_setups or state.change_price > 0 else 0.0
    low, high, feeds = len(g.sequence), -1, len(g.sequence)
    for k in range(state.touched):
        i = g.journal[k]
        if i < len(g.sequence):
            low, high, feeds = (
                min(low, g.node[i].place),
                max(high, g.node[i].place),
                min(feeds, g.node[g.node[i].prev].place),
            )
            for arc in range(g.task[i].inputs_end, g.task[i].users_end if g.node[i].lag != g.saved[k].lag else 0):
                high = max(high, g.node[g.arcs[arc]].place)
            for arc in range(g.task[i].inputs_at, g.task[i].inputs_end if g.node[i].latest != g.saved[k].latest else 0):
                feeds = min(feeds, g.node[g.arcs[arc]].place)
    if state.glance and not urgent:
        waiting, bottom = _backward(g, high, min(low, feeds), low - state.glance)
        _restore_latest(g, bottom, high)
        if change + waiting > allowed:
            undo(g)
            return False
    late, stop, last_fixed = _forward(g, low, high + 1)
    change, top = change + late, max(high, last_fixed)
    bottom = top + 1
    # Where waiting costs nothing, the latest starts only guide the next move.
    if state.looks_back or change <= allowed:
        waiting, bottom = _backward(g, top, min(low, feeds), integer(0))
        change += waiting
    if change <= allowed:
        state.cost += change
        commit(g)
        return True
    for place in range(low, stop):
        g.node[g.sequence[place]].end = g.trail[place].end
    _restore_latest(g, bottom, top)
    undo(g)
    return False
