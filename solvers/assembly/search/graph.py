"""The search's state: a linked list for each machine, an order in which to time them, and a way to undo any move.

Nodes are the operations, then the orders, each of which waits for its last operations, then a list head for each
machine, and last a head for all that queues nowhere.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import Calendars
from solvers.assembly.changeovers import NO_FAMILY, Changeovers, changeover
from solvers.compiled import inline, inner, integer, private

Records = NDArray[Any]
Indices = NDArray[np.uint32]


def _record(**kinds: str) -> np.dtype[Any]:
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()], align=True)


#: All that timing a node takes. `end` is its earliest, and `latest` the last start that makes no order later than it
#: must be. `floor` is its earliest start, by which an order can also be postponed. Its users wait `lag` longer than
#: its machine does. `cost` is its part of the cost of waiting, and `fee` of that of changeovers and change.
#: Unless it is `special`, it has no calendar, and no arcs but `input1` to `input3` and `user`.
NODE = _record(
    f8="end latest cost work lag floor holding setup fee",
    i8="prev next mode",
    u4="input1 input2 input3 user place machine stamp window",
    b1="special marked",
)
#: What moves need besides. A `fixed` node starts as early as it can, and pays `urgency` for each time unit late.
TASK = _record(
    f8="soonest end_by urgency old_start",
    i8="inputs_at inputs_end users_end modes_at modes_end order zone family old_machine",
    b1="fixed movable",
)
#: `hint` is a node that was near in time when the mode was last tried.
MODE = _record(f8="work lag", i8="machine hint")
#: An order is `wanted` by its due date or its earliest target. Its lateness is blurred over `blur` either side.
ORDER = _record(f8="due wanted tardiness blur rate", i8="targets_at targets_end")
#: Each time unit after `by` costs `price`, and being after `breach_by` at all costs `breach`.
TARGET = _record(f8="by price breach_by breach")
#: By place: what this move has overwritten, and the node that was there before it.
TRAIL = _record(f8="end latest cost", u4="node spare")
#: The graph's scalars, in a record so that kernels can change them. This move has reordered places `low` to `high`.
STATE = _record(
    f8="cost setup_price change_price postponements",
    i8="operations orders stamp touched low high zone glance",
    b1="looks_back has_setups",
)
#: A list head's place, which is beyond any other, and before any other once 1 is added.
NO_PLACE = 2**32 - 1


class Graph(NamedTuple):
    state: Records
    node: Records
    #: The operations and orders, each after all that it waits for.
    sequence: Indices
    trail: Records
    task: Records
    mode: Records
    order: Records
    target: Records
    #: Each task's inputs, followed by its users.
    arcs: Ints
    calendars: Calendars
    setups: Changeovers
    #: The nodes whose links this move has changed, and what they were before.
    journal: Ints
    saved: Records


@inline
def at(records: Records, i: int) -> Any:
    """Spares the innermost loops numba's test for an index that counts from the end."""
    return records[np.uint32(i)]


@inline
def begin(g: Graph) -> None:
    state = g.state[0]
    state.stamp, state.touched, state.low, state.high = state.stamp + 1, 0, len(g.sequence), -1


@inline
def touch(g: Graph, i: int) -> None:
    state = g.state[0]
    if g.node[i].stamp != state.stamp:
        g.journal[state.touched], g.saved[state.touched] = i, g.node[i]
        g.node[i].stamp = state.stamp
        state.touched += 1


@private
def undo(g: Graph) -> None:
    for k in range(g.state[0].touched):
        g.node[g.journal[k]] = g.saved[k]
    for place in range(g.state[0].low, g.state[0].high + 1):
        g.sequence[place] = g.trail[place].node
        g.node[g.sequence[place]].place = place


@inline
def commit(g: Graph) -> None:
    for place in range(g.state[0].low, g.state[0].high + 1):
        g.trail[place].node = g.sequence[place]


@inline
def list_head(g: Graph, machine: int) -> int:
    return len(g.sequence) + machine


@inline
def nowhere(g: Graph) -> int:
    return len(g.node) - 1


@private
def unlink(g: Graph, i: int) -> None:
    before, after = g.node[i].prev, g.node[i].next
    touch(g, i)
    if before != nowhere(g):
        touch(g, before)
        touch(g, after)
        g.node[before].next, g.node[after].prev = after, before
        g.node[i].prev = g.node[i].next = nowhere(g)


@private
def link(g: Graph, i: int, mode: int, before: int) -> bool:
    """Puts an unlinked node after another. False if that makes a loop."""
    node, after = g.node[i], g.node[before].next
    node.mode, node.machine, node.work, node.lag = mode, g.mode[mode].machine, g.mode[mode].work, g.mode[mode].lag
    if before == nowhere(g):
        return True
    touch(g, before)
    touch(g, after)
    node.prev, node.next = before, after
    g.node[before].next = g.node[after].prev = i
    if before < len(g.sequence) and g.node[before].place > node.place:
        return _reorder(g.state, g.node, g.sequence, g.trail, g.task, g.arcs, i, before)
    if g.node[after].place < node.place:
        return _reorder(g.state, g.node, g.sequence, g.trail, g.task, g.arcs, after, i)
    return True


@private
def _reorder(
    state: Records,
    nodes: Records,
    sequence: Indices,
    trail: Records,
    tasks: Records,
    arcs: Ints,
    waiter: int,
    first: int,
) -> bool:
    """Moves `waiter` and what waits for it to just after `first`, unless that is among them."""
    low, high = integer(nodes[waiter].place), integer(nodes[first].place)
    state[0].low, state[0].high = min(state[0].low, low), max(state[0].high, high)
    nodes[waiter].marked, trail[0].spare = True, waiter
    kept, delayed = low, 1
    for place in range(low + 1, high + 1):
        i = sequence[np.uint32(place)]
        node = nodes[i]
        waits = (
            at(nodes, node.prev).marked
            | nodes[node.input1].marked
            | nodes[node.input2].marked
            | nodes[node.input3].marked
        )
        if node.special:
            for k in range(tasks[i].inputs_at + 3, tasks[i].inputs_end):
                waits |= nodes[arcs[k]].marked
        node.marked, node.place, sequence[np.uint32(kept)], at(trail, delayed).spare = waits, kept, i, i
        kept, delayed = kept + (not waits), delayed + waits
    loop = nodes[first].marked
    for k in range(delayed):
        i = trail[k].spare
        nodes[i].marked, nodes[i].place, sequence[kept + k] = False, kept + k, i
    return not loop


@inline
def mounted(g: Graph, i: int) -> int:
    """The family on the machine once node i is done."""
    while i < g.state[0].operations and g.task[i].family == NO_FAMILY:
        i = g.node[i].prev
    return int(g.task[i].family)


@inline
def setup_before(g: Graph, i: int) -> float:
    node = g.node[i]
    if i >= g.state[0].operations or g.task[i].family == NO_FAMILY or node.prev == nowhere(g):
        return 0.0
    return changeover(g.setups, g.mode[node.mode].machine, mounted(g, node.prev), g.task[i].family)


@inner
def in_order(g: Graph, moments: Floats) -> Floats:
    """Raises each node's moment to those of the nodes that it waits for, below which rounding may have put it."""
    for i in g.sequence:
        if g.node[i].prev < len(g.sequence):
            moments[i] = max(moments[i], moments[g.node[i].prev])
        for k in range(g.task[i].inputs_at, g.task[i].inputs_end):
            moments[i] = max(moments[i], moments[g.arcs[k]])
    return moments
