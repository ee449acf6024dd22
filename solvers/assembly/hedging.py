"""Allows for what is not known yet: orders to come, breakdowns, and errors in the stated durations.

The plan that is best for the known orders leaves machines idle today that tomorrow's orders will need. A hedge is a
change to the problem, so that every method has it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.assembly.loading import deadlines, releases_for
from solvers.assembly.network import latest_starts, mean_times, network
from solvers.assembly.problem import Mode, Problem, owners
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule, adopt
from solvers.compiled import Bools, Floats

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


def allowing_for(problem: Problem, schedule: Schedule, unknowns: Unknowns, spared: Bools | None = None) -> Problem:
    """With effective durations, as in Factory Physics, that grow the further ahead the schedule has the work.

    The `spared` operations keep their means.
    """
    shop, owner = problem.arrays, owners(problem.arrays.modes_at)
    if not all(np.size(value) in (1, len(problem.machines)) and np.min(value) >= 0 for value in unknowns):
        raise ValueError("each of the unknowns is one number or one for each machine, and none is below 0")
    load, lead_time, breakdowns, repair_mean, repair_sd, factor, extra_cv = (
        np.broadcast_to(value, len(problem.machines))[shop.mode_machine] for value in unknowns
    )
    exposed = ~shop.unlimited[shop.mode_machine] & ~shop.running[owner]
    ahead = mean_times(problem, adopt(problem, schedule)).start[owner] / np.maximum(lead_time, 1e-9)
    taken = exposed * RESERVE * np.minimum(load, FULL) * np.interp(ahead, RAMP, (0, 1))
    work = factor * shop.mode_mean
    stops = exposed * breakdowns * work
    mean = (work + stops * repair_mean) / (1 - taken)
    sd = np.sqrt((factor * shop.mode_sd) ** 2 + (extra_cv * work) ** 2 + stops * (repair_mean**2 + repair_sd**2))
    mean = mean if spared is None else np.where(spared[owner], shop.mode_mean, mean)
    modes, at = list(map(Mode, shop.mode_machine.tolist(), mean.tolist(), sd.tolist())), shop.modes_at.tolist()
    return replace(
        problem, operations=[op._replace(modes=modes[at[i] : at[i + 1]]) for i, op in enumerate(problem.operations)]
    )


def hedged(problem: Problem, start: Schedule, unknowns: Unknowns) -> Problem:
    """What to search instead. Frozen and pinned work must hold on stated durations, so it keeps those.

    In a queue at load u, an hour that is lost delays 1 / (1 - u) hours of work. Holding costs that much less.
    """
    problem = allowing_for(problem, start, unknowns, start.frozen | np.isfinite(problem.feeds_pin))
    discount = 1 - min(FULL, float(np.max(unknowns.load)))
    return replace(
        problem, operations=[op._replace(holding_cost=op.holding_cost * discount) for op in problem.operations]
    )


def without_waiting_when_late(problem: Problem, schedule: Schedule) -> Schedule:
    """No release is later than the due dates want it, since waiting for a delay that is feared brings it about."""
    durations, wanted = mean_durations(problem, schedule.machine), deadlines(problem)[problem.arrays.order]
    in_time = releases_for(problem, latest_starts(network(problem, schedule), durations, wanted))
    held = schedule.frozen | problem.pinned
    return schedule.released(np.where(held, schedule.release, np.minimum(schedule.release, in_time)))
