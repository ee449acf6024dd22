"""Defines the records on which the annealer works.

The annealer sees a graph of *nodes*, which are numbered in four runs:

1. the operations;
2. the orders' ends;
3. one *head* for each machine, which stands for the work that is running on it;
4. one last node, *nowhere*, which stands in wherever a node has no neighbour, and never holds anything up.

The operations on a machine form a ring with its head, linked by `previous` and `next`. Operations and ends are also
kept in a `sequence`, in which each comes after all that it waits for. A node's index in that is its *position*.

Nodes are records and not columns, because timing a node reads nearly all its fields, and they then share a cache line
or two. What only the choice of a move needs is kept apart, in the details.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Ints
from solvers.assembly.calendar import Calendars
from solvers.assembly.data import Changeovers
from solvers.compiled import inline

Records = NDArray[Any]
NodeNumbers = NDArray[np.uint32]

#: The position of a head and of nowhere. It is beyond every other, and wraps around to 0 when 1 is added in 32 bits.
NO_POSITION = 2**32 - 1
#: A node holds this many of its predecessors itself, so that the fast passes need no loop over arcs.
INLINE_PREDECESSORS = 3

NODE = np.dtype(
    [
        # What the passes work out.
        ("end", "f8"),  # its earliest end
        ("latest_start", "f8"),  # its last start that makes no order later than it must be
        ("holding_cost", "f8"),  # what its part costs while it waits, if all work starts at its latest
        # What they work it out from.
        ("work", "f8"),  # the working time for which it takes up its machine
        ("extra_buffer", "f8"),  # how much longer its successors wait for it than its machine does
        ("not_before", "f8"),  # its earliest start; raising that of an order's end postpones the order
        ("holding_rate", "f8"),
        ("changeover", "f8"),  # the working time that its machine needs before it
        ("sequence_penalty", "f8"),  # the penalty for that changeover, and for being moved from the baseline
        ("previous", "i8"),
        ("next", "i8"),
        ("mode", "i8"),
        ("predecessor1", "u4"),
        ("predecessor2", "u4"),
        ("predecessor3", "u4"),
        ("successor", "u4"),  # its first successor
        ("position", "u4"),
        ("machine", "u4"),
        ("last_move", "u4"),  # the number of the last move that has saved it for undoing
        ("window", "u4"),  # the calendar's window in which it last started, from which the next search walks
        ("calendar", "i4"),
        ("is_special", "b1"),  # it is fixed, may have a calendar, or has more arcs than the fields above
        ("is_marked", "b1"),  # used only while the sequence is being reordered
    ],
    align=True,
)

DETAIL = np.dtype(
    [
        ("unhindered_start", "f8"),  # its start in a shop with machines to spare
        ("planned_end", "f8"),  # if it is fixed, the end after which it pays
        ("delay_rate", "f8"),  # and what it pays for each time unit after that
        ("baseline_start", "f8"),
        # Its predecessors are `neighbours[predecessors_at:successors_at]`, and its successors follow up to their end.
        ("predecessors_at", "i8"),
        ("successors_at", "i8"),
        ("successors_end", "i8"),
        ("modes_at", "i8"),
        ("modes_end", "i8"),
        ("order", "i8"),
        ("zone", "i8"),  # the zone of time that it is in, where several workers share a large shop
        ("family", "i8"),
        ("baseline_machine", "i8"),  # below 0 if the baseline does not have it
        ("is_fixed", "b1"),  # it pays for ending late: it is frozen, pinned or an order's end
        ("is_movable", "b1"),
    ],
    align=True,
)

MODE = np.dtype(
    [
        ("work", "f8"),
        ("extra_buffer", "f8"),
        ("machine", "i8"),
        ("calendar", "i8"),
        ("hint", "i8"),  # a node on that machine which was near in time when the mode was last tried
    ],
    align=True,
)

ORDER = np.dtype(
    [
        ("due", "f8"),
        ("wanted_by", "f8"),  # its due date, or its earliest target if that is sooner
        ("tardiness_cost", "f8"),
        ("spread", "f8"),  # the standard deviation of its completion, over which its lateness is smoothed
        ("rate", "f8"),  # the scale of its costs
        ("targets_at", "i8"),
        ("targets_end", "i8"),
    ],
    align=True,
)

TARGET = np.dtype(
    [
        ("by", "f8"),
        ("rate", "f8"),  # the penalty for each time unit after `by`
        ("broken_after", "f8"),
        ("broken_penalty", "f8"),  # charged once for ending after that
    ],
    align=True,
)

#: For each position, what the present move has overwritten there.
BACKUP = np.dtype(
    [
        ("end", "f8"),
        ("latest_start", "f8"),
        ("holding_cost", "f8"),
        ("node", "u4"),  # the node that had the position before the move
        ("scratch", "u4"),  # room for a list of nodes while the sequence is being reordered
    ],
    align=True,
)

#: The scalars, which are in a record so that kernels can change them.
STATUS = np.dtype(
    [
        ("cost", "f8"),
        ("changeover_rate", "f8"),
        ("change_cost", "f8"),
        ("operations", "i8"),  # how many there are, so a node is an operation if its number is less
        ("move", "i8"),  # the number of the present move
        ("touched", "i8"),  # how many nodes it has saved
        ("first_reordered", "i8"),  # the first and last position whose node it may have changed
        ("last_reordered", "i8"),
        ("zone", "i8"),  # the zone whose operations this annealer may move
        ("screening_window", "i8"),  # the positions on which a move is first judged, or 0 for none
        ("waiting_pays", "b1"),  # if not, only lateness costs anything
        ("has_changeovers", "b1"),
    ],
    align=True,
)


class SearchState(NamedTuple):
    """Holds one annealer's solution with its times and cost, and all that is needed to undo a move."""

    #: This has one record.
    status: Records
    nodes: Records
    sequence: NodeNumbers
    backups: Records
    details: Records
    modes: Records
    orders: Records
    targets: Records
    #: Each node's predecessors, followed by its successors.
    neighbours: Ints
    calendars: Calendars
    changeovers: Changeovers
    #: The nodes that the present move has touched, and their records from before it.
    touched: Ints
    saved: Records


@inline
def record_at(records: Records, i: int) -> Any:
    """Returns `records[i]` without numba's test for an index that counts from the end, which slows the fast passes."""
    return records[np.uint32(i)]


@inline
def is_operation(state: SearchState, i: int) -> bool:
    """Says whether node i is an operation, and not an order's end, a head or nowhere."""
    return bool(i < state.status[0].operations)


@inline
def is_free_to_move(state: SearchState, i: int) -> bool:
    """Says whether node i is an operation that is not frozen and lies in this annealer's zone."""
    return bool(state.details[i].is_movable and state.details[i].zone == state.status[0].zone)


@inline
def head_of(state: SearchState, machine: int) -> int:
    """Returns the node that begins and ends a machine's ring."""
    return len(state.sequence) + machine


@inline
def nowhere(state: SearchState) -> int:
    """Returns the node that is the neighbour of an operation which queues on no machine."""
    return len(state.nodes) - 1
