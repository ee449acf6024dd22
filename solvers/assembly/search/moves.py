"""The changes that the search tries, and where: at work that waits, and on late orders' critical paths."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Bools, Ints
from solvers.assembly.changeovers import changeover
from solvers.assembly.search.graph import Graph, Indices, Records, link, list_head, mounted, nowhere, touch, unlink
from solvers.assembly.search.timing import inputs_done, lateness_cost, needed_by
from solvers.compiled import inline, integer, kernel, private

#: The most operations that one move takes out and puts back.
LARGEST = 48
#: How many places an operation looks at on each machine.
PLACES = 6


class Scratch(NamedTuple):
    luck: NDArray[np.uint64]
    #: The operations that this search may move, and the orders and fixed operations that may be late.
    movable: Ints
    watched: Ints
    unlimited: Bools
    taken: Ints


@inline
def uniform(scratch: Scratch) -> float:
    """Xorshift*, since numba's own generators would have to be shared between threads or counted by reference."""
    x = scratch.luck[0]
    x ^= x >> np.uint64(12)
    x ^= x << np.uint64(25)
    x ^= x >> np.uint64(27)
    scratch.luck[0] = x
    return float((x * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(11)) * 2.0**-53


@inline
def below(scratch: Scratch, count: int) -> int:
    return int(uniform(scratch) * count)


@inline
def _is_free(g: Graph, i: int) -> bool:
    return bool(g.task[i].movable and g.task[i].zone == g.state[0].zone)


@private
def on_critical_path(g: Graph, scratch: Scratch) -> int:
    """An operation that a late order or pin waits for, and that queues or has a choice. -1 if none is found."""
    i, most = -1, 0.0
    for _ in range(3):
        other = scratch.watched[below(scratch, len(scratch.watched))]
        cost = lateness_cost(g, other, g.node[other].end) * uniform(scratch)
        if cost > most:
            i, most = other, cost
    chosen, seen = -1, 0
    while i >= 0:
        node, task = g.node[i], g.task[i]
        before, end, ties = -1, node.floor, 1
        for k in range(task.inputs_at - 1, task.inputs_end):
            other = node.prev if k < task.inputs_at else g.arcs[k]
            ended = g.node[other].end + (node.setup if k < task.inputs_at else g.node[other].lag)
            ties = ties + 1 if ended == end else 1 if ended > end else ties
            if other < g.state[0].operations and ended >= end and (ended > end or below(scratch, ties) == 0):
                before, end = other, ended
        if _is_free(g, i) and (before == node.prev or task.modes_end - task.modes_at > 1 or node.setup > 0):
            seen += 1
            chosen = i if below(scratch, seen) == 0 else chosen
        i = before
    return chosen


@private
def where_it_costs(g: Graph, scratch: Scratch) -> int:
    """The dearer of two operations, or one of those that keep it from being later."""
    i, other = (
        scratch.movable[below(scratch, len(scratch.movable))],
        scratch.movable[below(scratch, len(scratch.movable))],
    )
    i = other if g.node[other].cost > g.node[i].cost else i
    while uniform(scratch) < 0.3 and _is_free(g, g.node[i].next):
        i = g.node[i].next
    return int(i)


@kernel
def give_hints(sequence: Indices, nodes: Records, tasks: Records, modes: Records, machines: int) -> None:
    """Points each mode at the operation that its machine has last in the sequence before the mode's own."""
    last = np.arange(machines) + len(sequence)
    for i in sequence:
        for mode in range(tasks[i].modes_at, tasks[i].modes_end):
            modes[mode].hint = last[modes[mode].machine]
            last[modes[mode].machine] = i if mode == nodes[i].mode else modes[mode].hint


@inline
def _last_before(g: Graph, scratch: Scratch, mode: int, moment: float) -> int:
    """The last node on the mode's machine whose latest start is before that moment, within this search's zone."""
    machine, operations, zone = g.mode[mode].machine, g.state[0].operations, g.state[0].zone
    if scratch.unlimited[machine]:
        return nowhere(g)
    i = g.mode[mode].hint
    if g.node[i].machine != machine or g.node[i].prev == nowhere(g):
        i = list_head(g, machine)
    while i < operations and (g.task[i].zone > zone or (g.task[i].zone == zone and g.node[i].latest >= moment)):
        i = g.node[i].prev
    after = g.node[i].next
    while after < operations and (
        g.task[after].zone < zone or (g.task[after].zone == zone and g.node[after].latest < moment)
    ):
        i, after = after, g.node[after].next
    g.mode[mode].hint = i
    return int(i)


@private
def _put_back(g: Graph, scratch: Scratch, i: int, ready: float, not_after: int, noise: float, tolerance: float) -> bool:
    """Links an operation where its neighbours' present times suggest, give or take `noise`.

    False if it has no place but that after `not_after`, or looks to delay an order by more than `tolerance` there.
    """
    task, state = g.task[i], g.state[0]
    wanted, rate = needed_by(g, i), g.order[task.order].rate
    least, best_mode, best_before, best_start, best_late = np.inf, -1, -1, 0.0, np.inf
    for mode in range(task.modes_at, task.modes_end):
        machine, work = g.mode[mode].machine, g.mode[mode].work
        before = _last_before(g, scratch, mode, task.end_by if task.fixed else wanted)
        for _ in range(PLACES if state.looks_back else 3 * PLACES):
            after, setup, next_setup = g.node[before].next, 0.0, 0.0
            if state.has_setups:
                family = mounted(g, before)
                setup = changeover(g.setups, machine, family, task.family)
                next_setup = changeover(
                    g.setups, machine, family if task.family < 0 else task.family, g.task[after].family
                )
                saved = changeover(g.setups, machine, family, g.task[after].family)
            end = min(wanted, g.node[after].latest - next_setup)
            late = max(ready, g.node[before].end + setup) + work - end
            pushed = (
                max(0.0, g.node[before].latest + g.node[before].work + setup + work - end)
                if before < state.operations
                else 0.0
            )
            cost = g.node[i].holding * (wanted - end) + 1.5 * g.node[before].holding * pushed + rate * max(0.0, late)
            cost += state.setup_price * (setup + next_setup - saved) if state.has_setups else 0.0
            cost += (0.0 if state.looks_back else 0.2 * rate * work) + noise * uniform(scratch)
            if cost < least and (before != not_after or mode != g.node[i].mode):
                least, best_mode, best_before, best_start, best_late = cost, mode, before, end - work, late
            if before >= state.operations or g.task[before].zone != state.zone or g.node[before].end <= ready:
                break
            before = g.node[before].prev
    if best_late > tolerance or best_mode < 0 or not link(g, i, best_mode, best_before):
        return False
    g.node[i].latest = best_start  # a guess, for its inputs to go by
    return True


@private
def reinsert(g: Graph, scratch: Scratch, i: int, noise: float, tolerance: float) -> bool:
    """To its best other place, on any of its machines."""
    before = g.node[i].prev
    unlink(g, i)
    return _put_back(g, scratch, i, inputs_done(g, i), before, noise, tolerance)


@private
def swap(g: Graph, scratch: Scratch, i: int) -> bool:
    """Takes it past the operations before it on its machine, or the first of those past it."""
    first = g.node[i].prev
    while uniform(scratch) < 0.25 and first < g.state[0].operations and _is_free(g, g.node[first].prev):
        first = g.node[first].prev
    if first >= g.state[0].operations or g.task[first].zone != g.state[0].zone:
        return False
    if uniform(scratch) < 0.5 and _is_free(g, first):
        unlink(g, first)
        return link(g, first, g.node[first].mode, i)
    unlink(g, i)
    return link(g, i, g.node[i].mode, g.node[first].prev)


@inline
def _mode_on(g: Graph, i: int, machine: int) -> int:
    for mode in range(g.task[i].modes_at, g.task[i].modes_end):
        if g.mode[mode].machine == machine:
            return mode
    return -1


@private
def exchange(g: Graph, scratch: Scratch, i: int) -> bool:
    """It, and perhaps those after it, change machines with what another machine does at that time."""
    task, own = g.task[i], g.mode[g.node[i].mode].machine
    mode = task.modes_at + below(scratch, task.modes_end - task.modes_at)
    machine = g.mode[mode].machine
    if machine == own or scratch.unlimited[own] or scratch.unlimited[machine]:
        return False
    theirs = _last_before(g, scratch, mode, g.node[i].latest + (uniform(scratch) - 0.7) * g.node[i].work)
    mine, other, count, wanted = g.node[i].prev, g.node[theirs].next, 0, 1 + int(uniform(scratch) ** 3 * 6)
    while count < wanted and _is_free(g, i) and _is_free(g, other):
        my_mode, their_mode = _mode_on(g, i, machine), _mode_on(g, other, own)
        if my_mode < 0 or their_mode < 0:
            break
        my_next, their_next = g.node[i].next, g.node[other].next
        unlink(g, i)
        unlink(g, other)
        if not (link(g, i, my_mode, theirs) and link(g, other, their_mode, mine)):
            return False
        mine, theirs, i, other, count = other, i, my_next, their_next, count + 1
    return count > 0


@inline
def _take_with_inputs(g: Graph, scratch: Scratch, root: int, first: int, most: int) -> int:
    """Unlinks it and what it needs, nearest first, and lists them from `first` on. Returns where the list ends."""
    count, k, stamp = first, first, g.state[0].stamp
    if _is_free(g, root) and not (g.node[root].stamp == stamp and g.node[root].prev == nowhere(g)):
        scratch.taken[count], count = root, count + 1
        unlink(g, root)
    while k < count:
        for arc in range(g.task[scratch.taken[k]].inputs_at, g.task[scratch.taken[k]].inputs_end):
            i = g.arcs[arc]
            if (
                count - first < most
                and _is_free(g, i)
                and not (g.node[i].stamp == stamp and g.node[i].prev == nowhere(g))
            ):
                scratch.taken[count], count = i, count + 1
                unlink(g, i)
        k += 1
    return count


@private
def rebuild(g: Graph, scratch: Scratch, i: int, noise: float) -> bool:
    """Takes out a branch of an order, and perhaps one that is next to it on a machine, and loads them backward."""
    rival = g.node[i].next if uniform(scratch) < 0.6 else g.node[i].prev
    while uniform(scratch) < 0.3 and _is_free(g, g.arcs[g.task[i].inputs_end]):
        i = g.arcs[g.task[i].inputs_end]
    most = 2 + int(uniform(scratch) ** 4 * (LARGEST // 2 - 2))
    count = _take_with_inputs(g, scratch, i, integer(0), most)
    if uniform(scratch) < 0.7:
        count = _take_with_inputs(g, scratch, rival, count, most)
    for k in range(count):
        if not _put_back(g, scratch, scratch.taken[k], g.task[scratch.taken[k]].soonest, integer(-1), noise, np.inf):
            return False
    return count > 0


@private
def postpone(g: Graph, scratch: Scratch, i: int) -> bool:
    """Lets its order be later than it must be, or less so, which pays if that saves others more waiting."""
    order = g.state[0].operations + g.task[i].order
    node, before = g.node[order], g.node[g.node[i].prev]
    waits = before.cost / before.holding if before.cost > 0 else g.node[i].work
    step = waits if uniform(scratch) < 0.5 else g.node[i].work * uniform(scratch) ** 2
    floor, was = node.latest + (step if node.floor == 0 or uniform(scratch) < 0.5 else -step), node.floor
    touch(g, order)
    node.floor = floor if floor > g.order[g.task[i].order].wanted and uniform(scratch) < 0.9 else 0.0
    return bool(node.floor != was)
