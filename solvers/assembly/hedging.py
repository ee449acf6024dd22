"""Allows for what is not known yet: orders to come, breakdowns, and errors in the stated durations.

The plan that is best for the known orders leaves machines idle today that tomorrow's orders will need. A hedge is a
change to the problem's data, so every method has it without knowing of it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.data import ShopData
from solvers.assembly.elements import Mode
from solvers.assembly.fixed_work import is_fixed
from solvers.assembly.graph import build_graph
from solvers.assembly.mean_times import mean_times
from solvers.assembly.offsets import releases_in_time
from solvers.assembly.parameters import HedgeParameters
from solvers.assembly.problem import Problem
from solvers.assembly.solution import Solution


class Unknowns(NamedTuple):
    """Describes what a shop must reckon with besides its known orders.

    Each field but `lead_time` is one number for all machines, or an array with one for each.

    Attributes:
        load: The share of a machine's working time that will be taken by orders which have not come yet.
        lead_time: The time from when such an order comes until it is due.
        breakdowns: The number of breakdowns in a unit of working time.
        repair_mean: The mean working time that a breakdown takes away.
        repair_sd: The standard deviation of that time.
        duration_factor: Real durations over stated ones.
        extra_cv: The standard deviation that real durations have besides the stated one, as a share of their mean.
    """

    load: Floats | float = 0.0
    lead_time: float = 0.0
    breakdowns: Floats | float = 0.0
    repair_mean: Floats | float = 0.0
    repair_sd: Floats | float = 0.0
    duration_factor: Floats | float = 1.0
    extra_cv: Floats | float = 0.0


def allowing_for(problem: Problem, unknowns: Unknowns) -> Problem:
    """Returns the problem with the effective durations of Factory Physics, which is the one to forecast on.

    Args:
        problem: The problem with its stated durations.
        unknowns: The breakdowns and the errors in durations. The load of orders to come plays no part here.

    Raises:
        ValueError: A field of `unknowns` is below 0, is infinite, or has the wrong length.
    """
    effective = with_effective_durations(problem.data, unknowns).modes
    moments = zip(effective.mean.tolist(), effective.sd.tolist(), strict=True)
    operations = []
    for operation in problem.operations:
        own = zip(operation.modes, moments, strict=False)  # It takes just as many moments as it has modes.
        operations.append(
            operation._replace(modes=[Mode(*mode)._replace(mean=mean, sd=sd) for mode, (mean, sd) in own])
        )
    return replace(problem, operations=operations)


def with_effective_durations(data: ShopData, unknowns: Unknowns) -> ShopData:
    """Returns the data with each mode's mean and sd widened by breakdowns and by the errors in stated durations."""
    unknowns = Unknowns(*unknowns)
    if not all(np.size(value) in (1, data.resource_count) and np.min(value) >= 0 for value in unknowns):
        raise ValueError("each of the unknowns is one number or one for each machine, and none is below 0")
    if not all(np.isfinite(value).all() for value in unknowns._replace(load=0.0, lead_time=0.0)):
        raise ValueError("the unknowns must leave every operation a finite mean and sd")
    modes = data.modes

    def by_mode(value: Floats | float) -> Floats:
        return np.asarray(np.broadcast_to(value, data.resource_count)[modes.machine])

    factor = by_mode(unknowns.duration_factor)
    repair_mean = by_mode(unknowns.repair_mean)
    work = factor * modes.mean
    can_break_down = ~data.unlimited[modes.machine] & ~data.operations.running[modes.operation]
    stops = by_mode(unknowns.breakdowns) * work * can_break_down
    variance = (
        (factor * modes.sd) ** 2
        + (by_mode(unknowns.extra_cv) * work) ** 2
        + stops * (repair_mean**2 + by_mode(unknowns.repair_sd) ** 2)
    )
    return replace(data, modes=modes._replace(mean=work + stops * repair_mean, sd=np.sqrt(variance)))


def coming_load(data: ShopData, unknowns: Unknowns, parameters: HedgeParameters) -> Floats:
    """Returns the share of each resource's time that orders to come are taken to need."""
    return np.asarray(np.minimum(parameters.highest_load, np.broadcast_to(unknowns.load, data.resource_count)))


def hedged(data: ShopData, start: Solution, unknowns: Unknowns, parameters: HedgeParameters) -> ShopData:
    """Returns the data to search on. Work takes longer the further ahead it is, which leaves room for orders to come.

    In a queue at load u, an hour that is lost delays 1 / (1 - u) hours of work, so holding counts that much less.
    Frozen work and all that pins wait for must hold on stated durations, and keep those.
    """
    modes = with_effective_durations(data, unknowns).modes
    load = coming_load(data, unknowns, parameters) * ~data.unlimited
    # A new order overtakes only work that is due later than itself, so work counts as no further ahead than its order.
    ahead = np.minimum(mean_times(data, start).start, data.wanted_by[data.operations.order])
    exposure = np.interp(ahead / (unknowns.lead_time or 1e-9), (parameters.ramp_start, parameters.ramp_end), (0, 1))
    mean = modes.mean / (1 - parameters.reserve * load[modes.machine] * exposure[modes.operation])
    keeps_stated = start.frozen | np.isfinite(data.next_pin)
    return replace(
        data,
        modes=modes._replace(mean=np.where(keeps_stated[modes.operation], data.modes.mean, mean)),
        arcs=data.arcs._replace(holding_rate=data.arcs.holding_rate * (1 - load.max())),
    )


def without_waiting_when_late(data: ShopData, solution: Solution) -> Solution:
    """Makes no release later than the due dates want it, since waiting for a delay that is feared brings it about."""
    in_time = np.minimum(solution.release, releases_in_time(data, solution, build_graph(data, solution)))
    return solution.released(np.where(is_fixed(data, solution), solution.release, in_time))
