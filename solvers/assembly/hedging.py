"""Allows for what is not known yet: orders to come, breakdowns, and errors in the stated durations.

The plan that is best for the known orders leaves machines idle today that tomorrow's orders will need. A hedge is a
change to the problem, so that every method has it.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.loading import deadlines, releases_for
from solvers.assembly.network import latest_starts, mean_times, network
from solvers.assembly.problem import Mode, Operation, Problem, owners
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule

#: The share of the coming orders' load that is kept free. The rest of it can go around the known work.
RESERVE = 0.5
#: That load sets in, and is whole, this many lead times from now.
RAMP = 0.1, 1.0
#: A queue at full load never ends, so no load counts as more than this.
FULL = 0.95


class Unknowns(NamedTuple):
    """What a shop must reckon with. Each but `lead_time` is one number, or one for each machine."""

    #: The share of its working time that orders will take which have not come yet.
    load: Floats | float = 0.0
    #: From when such an order comes until it is due.
    lead_time: float = 0.0
    #: Breakdowns in a unit of working time, and the mean and sd of the working time that each takes away.
    breakdowns: Floats | float = 0.0
    repair_mean: Floats | float = 0.0
    repair_sd: Floats | float = 0.0
    #: Real durations over stated ones, and the sd that they have besides the stated one, as a share of their mean.
    duration_factor: Floats | float = 1.0
    extra_cv: Floats | float = 0.0


def allowing_for(problem: Problem, unknowns: Unknowns) -> Problem:
    """What to forecast on: with effective durations, as in Factory Physics."""
    return _with(problem, *_effective(problem, unknowns), problem.arrays.holding_cost)


def hedged(problem: Problem, start: Schedule, unknowns: Unknowns) -> Problem:
    """What to search instead. Work takes longer the further ahead it is, which leaves room for the orders to come.

    In a queue at load u, an hour that is lost delays 1 / (1 - u) hours of work, so holding counts that much less.
    Frozen and pinned work must hold on stated durations, and keeps those.
    """
    shop, owner, (mean, sd) = problem.arrays, owners(problem.arrays.modes_at), _effective(problem, unknowns)
    load = np.minimum(FULL, np.broadcast_to(unknowns.load, len(problem.machines))) * ~shop.unlimited
    # Only an order that is due sooner will overtake it.
    ahead = np.minimum(mean_times(problem, start).start, deadlines(problem)[shop.order]) / (unknowns.lead_time or 1e-9)
    mean /= 1 - RESERVE * load[shop.mode_machine] * np.interp(ahead, RAMP, (0, 1))[owner]
    mean = np.where((start.frozen | np.isfinite(problem.feeds_pin))[owner], shop.mode_mean, mean)
    return _with(problem, mean, sd, shop.holding_cost * (1 - load.max()))


def _effective(problem: Problem, unknowns: Unknowns) -> tuple[Floats, Floats]:
    """Each mode's mean and sd."""
    if not all(np.size(value) in (1, len(problem.machines)) and np.min(value) >= 0 for value in unknowns):
        raise ValueError("each of the unknowns is one number or one for each machine, and none is below 0")
    shop = problem.arrays
    _, _, breakdowns, repair_mean, repair_sd, factor, extra_cv = (
        np.broadcast_to(value, len(problem.machines))[shop.mode_machine] for value in unknowns
    )
    work = factor * shop.mode_mean
    stops = breakdowns * work * (~shop.unlimited[shop.mode_machine] & ~shop.running[owners(shop.modes_at)])
    variance = (factor * shop.mode_sd) ** 2 + (extra_cv * work) ** 2 + stops * (repair_mean**2 + repair_sd**2)
    return work + stops * repair_mean, np.sqrt(variance)


def _with(problem: Problem, mean: Floats, sd: Floats, holding_cost: Floats) -> Problem:
    modes = list(map(Mode, problem.arrays.mode_machine.tolist(), mean.tolist(), sd.tolist()))
    changes = zip(problem.operations, pairwise(problem.arrays.modes_at.tolist()), holding_cost.tolist(), strict=True)
    return replace(
        problem, operations=[Operation(op.order, modes[a:b], op.after, cost, *op[4:]) for op, (a, b), cost in changes]
    )


def without_waiting_when_late(problem: Problem, schedule: Schedule) -> Schedule:
    """No release is later than the due dates want it, since waiting for a delay that is feared brings it about."""
    durations, wanted = mean_durations(problem, schedule.machine), deadlines(problem)[problem.arrays.order]
    in_time = releases_for(problem, latest_starts(network(problem, schedule), durations, wanted))
    held = schedule.frozen | problem.pinned
    return schedule.released(np.where(held, schedule.release, np.minimum(schedule.release, in_time)))
