"""Release times by lead-time offsets, for a sequence that is given."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.changeovers import changed_over
from solvers.assembly.cost import completions
from solvers.assembly.loading import deadlines, releases_for
from solvers.assembly.network import Network, fixed_times, latest_starts, network, release_bounds, within_bounds
from solvers.assembly.objective import Objective
from solvers.assembly.problem import Problem
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule, adopt, modes
from solvers.compiled import kernel


def twkcp(problem: Problem, schedule: Schedule, allowance: float) -> Schedule:
    """Total work on the critical path (Song, Hicks and Earl, section 6).

    Each release lies `allowance` times its mean before its first user's, or before the due date.
    Capacity and calendars are ignored.
    """
    schedule = adopt(problem, schedule)
    return within_bounds(problem, schedule, lead_time_offsets(problem, schedule.machine, allowance))


def lead_time_offsets(problem: Problem, machine: Ints, allowance: float) -> Floats:
    release = problem.arrays.due[problem.arrays.order]
    for i, mean in reversed(list(enumerate(mean_durations(problem, machine)))):
        release[i] -= allowance * mean
        inputs = list(problem.operations[i].after)
        release[inputs] = np.minimum(release[inputs], release[i])
    return release


def just_in_time(problem: Problem, schedule: Schedule, buffer: float) -> Schedule:
    """Releases as late as they can be with no order later than it must be, at `buffer` sd over each mean."""
    shop, net = problem.arrays, network(problem, schedule)
    lower, upper = release_bounds(problem, schedule, net)
    durations = mean_durations(problem, schedule.machine)
    durations += buffer * shop.mode_sd[modes(problem, schedule.machine)]
    soonest = completions(shop, fixed_times(net, lower, durations).end.reshape(-1, 1)).ravel()
    latest = latest_starts(net, durations, np.maximum(soonest, deadlines(problem))[shop.order])
    return schedule.released(np.clip(releases_for(problem, latest), lower, upper))


def ready_to_catch_up(objective: Objective, schedule: Schedule) -> Schedule:
    """Brings releases that achieve nothing forward, to where the due date wants them.

    Late work can then start as soon as the floor allows, even if it is frozen by the time that its
    machine comes back early.
    """
    problem, net = objective.problem, network(objective.problem, schedule)
    durations = mean_durations(problem, schedule.machine)
    wanted = releases_for(problem, latest_starts(net, durations, deadlines(problem)[problem.arrays.order]))
    never_binds = schedule.release <= _soonest_ready(net, objective.paths(net, schedule.release).end)
    idle = ~schedule.frozen & ~problem.pinned & (never_binds | ~problem.waiting_pays)
    return schedule.released(np.where(idle, np.minimum(schedule.release, wanted), schedule.release))


@kernel
def _soonest_ready(net: Network, end: Floats) -> Floats:
    """When each operation could start in its luckiest sample, but for its release."""
    soonest, ready = np.empty(len(end)), np.empty(end.shape[1])
    for place, i in enumerate(net.sequence):
        ready[:] = net.earliest[i]
        for k in range(net.arcs_at[place], net.arcs_at[place + 1]):
            ended, lag = end[net.arcs[k]], net.lag[k]
            for s in range(len(ready)):
                free = changed_over(net.calendars, net.machine[i], ended[s], lag) if lag > 0 else ended[s]
                ready[s] = max(ready[s], free)
        soonest[i] = ready.min()
    return soonest
