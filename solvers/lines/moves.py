"""Makes the random changes to a `ScheduleEncoding` that the annealer of `balanced` tries.

A move concerns one family on one of its lines, picked at random if it has two. The first random number picks the move:

    Draw          If the family has one line          If it has two
    0 to 0.15     change its mount time               the same
    0.15 to 0.2   cancel its changeover               the same
    0.2 to 0.3    draw a new removal rank             the same
    0.3 to 0.38   split its jobs with a second line   shift some jobs between the two lines
    0.38 to 0.45  move it to another line             shift some jobs between the two lines
    0.45 to 0.5   move it to another line             send all its jobs to the other line
    0.5 to 0.7    move it to another line             move this line's share to a third line
    0.7 to 1      change places with a partner        the same

A move that is not possible, such as one to a line with too few bins, changes nothing. No move gives a family more than
two lines, or a line less than `MIN_SHARE` of a family that it is sent.
"""

import math

from solvers.arrays import Bools, Floats
from solvers.compiled import inline, private
from solvers.lines.encoding import ScheduleEncoding
from solvers.lines.kernel_data import NO_LINE, LinePlantArrays
from solvers.lines.problem import MIN_SHARE

#: A move takes this many random numbers in [0, 1).
DRAWS_PER_MOVE = 5

#: These are the upper ends of the ranges in the table above.
RETIME_BELOW = 0.15
CANCEL_BELOW = 0.2
RERANK_BELOW = 0.3
SPLIT_BELOW = 0.38
SHIFT_SHARE_BELOW = 0.45
MERGE_BELOW = 0.5
RELOCATE_BELOW = 0.7

#: A change of mount time jumps to any moment with this probability, and otherwise takes a step from where it is.
JUMP_PROBABILITY = 0.3
#: Two families that exchange mount times on one line also exchange removal ranks with this probability.
RANK_EXCHANGE_PROBABILITY = 0.7


@private
def apply_random_move(
    plant: LinePlantArrays, encoding: ScheduleEncoding, is_eligible: Bools, family: int, partner: int, draws: Floats
) -> None:
    """Changes `encoding` by one move, which touches only the entries of `family` and `partner`.

    `is_eligible` says by `[line, family]` where a family may be sent. `draws` begins with the move's random numbers.
    """
    move_draw = draws[0]
    line_draw = draws[1]
    # Only one move is made, so these three can serve a different purpose in each.
    choice_draw = draws[2]
    value_draw = draws[3]
    extra_draw = draws[4]

    share = encoding.share
    line, second_line = _lines_of(share, family, line_draw)
    time_left = plant.shift - plant.now
    random_moment = plant.now + time_left * value_draw
    # The step is between -0.5 and 0.5. The square makes most steps small.
    step = (value_draw - 0.5) * extra_draw**2

    if move_draw < RETIME_BELOW:
        mount_time = encoding.mount_time[line, family]
        if mount_time == math.inf or choice_draw < JUMP_PROBABILITY:
            encoding.mount_time[line, family] = random_moment
        else:
            encoding.mount_time[line, family] = max(plant.now, mount_time + time_left * step)
    elif move_draw < CANCEL_BELOW:
        encoding.mount_time[line, family] = math.inf
    elif move_draw < RERANK_BELOW:
        encoding.removal_rank[line, family] = _random_rank(plant, value_draw)
    elif move_draw < SHIFT_SHARE_BELOW and second_line >= 0:
        _shift_share(share, family, line, second_line, step)
    elif move_draw < MERGE_BELOW and second_line >= 0:
        share[second_line, family] = 1.0
        _leave_line(encoding, line, family)
    elif move_draw < RELOCATE_BELOW:
        new_line = int(choice_draw * len(share))
        if _may_join(share, is_eligible, new_line, family):
            encoding.mount_time[new_line, family] = random_moment
            encoding.removal_rank[new_line, family] = _random_rank(plant, extra_draw)
            if move_draw < SPLIT_BELOW:
                # Only a family with one line gets here, so `line_draw` has decided nothing yet.
                share[new_line, family] = MIN_SHARE + (1 - 2 * MIN_SHARE) * line_draw
                share[line, family] -= share[new_line, family]
            else:
                share[new_line, family] = share[line, family]
                _leave_line(encoding, line, family)
    else:
        partner_line, _ = _lines_of(share, partner, choice_draw)
        if partner_line == line:
            _exchange(encoding.mount_time, line, family, partner)
            if value_draw < RANK_EXCHANGE_PROBABILITY:
                _exchange(encoding.removal_rank, line, family, partner)
        elif _may_join(share, is_eligible, partner_line, family) and _may_join(share, is_eligible, line, partner):
            share[partner_line, family] = share[line, family]
            share[line, partner] = share[partner_line, partner]
            _take_place(encoding, line, family, partner, random_moment)
            _take_place(encoding, partner_line, partner, family, random_moment)


@private
def _lines_of(share: Floats, family: int, draw: float) -> tuple[int, int]:
    """Returns a family's two lines in an order that `draw` picks, or its only line and NO_LINE."""
    first = NO_LINE
    second = NO_LINE
    for line in range(len(share)):
        if share[line, family] > 0:
            second = first
            first = line
    if second >= 0 and draw < 0.5:
        return second, first
    return first, second


@inline
def _random_rank(plant: LinePlantArrays, draw: float) -> float:
    """Returns a removal rank from half a shift before the shift's start to half a shift after its end.

    The ranks of an encoded schedule are moments within the shift, so a new one may come before or after all of them.
    """
    return plant.shift * (2 * draw - 0.5)


@inline
def _may_join(share: Floats, is_eligible: Bools, line: int, family: int) -> bool:
    """Says whether the family may be sent to the line, and is not sent there already."""
    return bool(share[line, family] == 0 and is_eligible[line, family])


@inline
def _shift_share(share: Floats, family: int, line: int, second_line: int, step: float) -> None:
    """Moves a share of `step` from the family's `second_line` to its `line`, as far as both keep `MIN_SHARE`."""
    total = share[line, family] + share[second_line, family]
    share[line, family] = min(max(MIN_SHARE, share[line, family] + step), total - MIN_SHARE)
    share[second_line, family] = total - share[line, family]


@inline
def _leave_line(encoding: ScheduleEncoding, line: int, family: int) -> None:
    """Takes away the family's share of the line, and its changeover there."""
    encoding.share[line, family] = 0.0
    encoding.mount_time[line, family] = math.inf


@inline
def _exchange(values: Floats, line: int, family: int, partner: int) -> None:
    """Exchanges the values of two families on one line."""
    values[line, family], values[line, partner] = values[line, partner], values[line, family]


@private
def _take_place(encoding: ScheduleEncoding, line: int, leaving: int, coming: int, fallback_time: float) -> None:
    """Gives the `coming` family the mount time and removal rank of the `leaving` one, and takes that off the line.

    If the leaving family has no mount time, as when it is on the line already, the other comes at `fallback_time`.
    """
    mount_time = encoding.mount_time[line, leaving]
    encoding.mount_time[line, coming] = fallback_time if mount_time == math.inf else mount_time
    encoding.removal_rank[line, coming] = encoding.removal_rank[line, leaving]
    encoding.removal_rank[line, leaving] = -math.inf  # if it is on a lane, it is the first to come off
    _leave_line(encoding, line, leaving)
