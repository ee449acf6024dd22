"""Song, Hicks and Earl's adjustment of releases to service levels (section 5)."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import EPSILON
from solvers.assembly.cost import completions
from solvers.assembly.network import Network, Paths, advance, blank_paths, network, release_bounds
from solvers.assembly.objective import Objective, with_margin
from solvers.assembly.problem import Arrays
from solvers.assembly.schedule import Schedule
from solvers.compiled import kernel

#: Calendars and frozen work can swallow part of a shift, so it is repeated, each time by twice as much.
ATTEMPTS = 8


def meet_service_levels(objective: Objective, schedule: Schedule) -> Schedule:
    """Holds back the users of operations with a level, and brings forward what a target's order waits for.

    A target that could not be met with everything released now is left alone.
    """
    problem, targets = objective.problem, objective.targets
    shop, net = problem.arrays, network(problem, schedule)
    lower, upper = release_bounds(problem, schedule, net)

    def hold_back(release: Floats) -> Floats:
        if not shop.service_level.any():
            return release
        samples = objective.sampler.samples
        rank = np.ceil(with_margin(shop.service_level, samples) * samples).astype(np.int64) - 1
        paths = blank_paths(len(release), samples)
        return _hold_back(shop, net, release, upper, rank, objective.durations(schedule.machine), paths)

    release = hold_back(schedule.release)
    if not len(targets.order):
        return schedule.released(release)
    within_reach = objective.shortfalls(completions(shop, objective.paths(net, hold_back(lower)).end)) <= EPSILON
    for attempt in range(ATTEMPTS):
        paths = objective.paths(net, release)
        complete = completions(shop, paths.end)
        shortfall = np.where(within_reach, objective.shortfalls(complete), 0.0)
        if (shortfall <= EPSILON).all():
            break
        sooner = np.zeros(len(complete))
        np.maximum.at(sooner, targets.order, shortfall * 2**attempt)
        release = hold_back(np.maximum(lower, release - _shifts(shop, net, paths, complete, sooner)))
    return schedule.released(release)


@kernel
def _hold_back(
    shop: Arrays, net: Network, release: Floats, upper: Floats, rank: Ints, durations: Floats, paths: Paths
) -> Floats:
    """Step 3 (i). One pass is enough, because a later release changes nothing that comes before it."""
    release = release.copy()
    for place in range(len(net.sequence)):
        i = net.sequence[place]
        advance(net, place, release[i], durations[i], paths)
        if shop.service_level[i] > 0:
            ended = np.sort(paths.end[i])[rank[i]]
            for user in shop.users[shop.users_at[i] : shop.users_at[i + 1]]:
                release[user] = max(release[user], min(ended, upper[user]))
    return release


@kernel
def _shifts(shop: Arrays, net: Network, paths: Paths, complete: Floats, sooner: Floats) -> Floats:
    """Step 3 (ii). The paper shifts every release; in a shop of many orders, only what has no slack moves."""
    shift = np.zeros(len(shop.order))
    for place in range(len(net.sequence) - 1, -1, -1):
        i = net.sequence[place]
        if sooner[shop.order[i]] > 0:
            shift[i] = max(shift[i], sooner[shop.order[i]] - _least_gap(paths.end[i], complete[shop.order[i]]))
        if shift[i] > 0:
            for k in range(net.arcs_at[place], net.arcs_at[place + 1]):
                before = net.arcs[k]
                slack = _least_gap(paths.end[before], paths.start[i]) - net.lag[k]
                shift[before] = max(shift[before], shift[i] - (0.0 if shop.service_level[before] else slack))
    return shift


@kernel
def _least_gap(earlier: Floats, later: Floats) -> float:
    gap = np.inf
    for s in range(len(earlier)):
        gap = min(gap, later[s] - earlier[s])
    return gap
