"""The first phases of the two-phase methods, and the one-phase methods. Machines are those of the start."""

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.cost import completions
from solvers.assembly.dispatching import Dispatcher
from solvers.assembly.loading import backward_loading
from solvers.assembly.network import lowest_releases, mean_times
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import lead_time_offsets, twkcp
from solvers.assembly.papers.random_search import Landscape, Search
from solvers.assembly.sampler import Sampler
from solvers.assembly.schedule import Schedule
from solvers.budget import Meter

#: Of Song, Hicks and Earl's Table 3.
ALLOWANCES = np.linspace(1.0, 1.6, 7)
#: The paper's K.
SAMPLES = 100
#: Costings, where the budget sets no limit.
MOST = 5000


def loading(objective: Objective, start: Schedule) -> Schedule:
    """Section 3.1, on mean durations."""
    return backward_loading(objective.problem, start.only(start.frozen))


def best_twkcp(objective: Objective, start: Schedule) -> Schedule:
    loaded = loading(objective, start)
    return min((twkcp(objective.problem, loaded, allowance) for allowance in ALLOWANCES), key=objective)


def on_means(objective: Objective, start: Schedule, search: Search, meter: Meter, seed: int) -> Schedule:
    """Section 3.2: start times for mean durations, whose sequence goes on to PASA."""
    dispatcher = Dispatcher(objective.problem, start)
    first = mean_times(objective.problem, start).start
    return _searched(objective, start, dispatcher, dispatcher.means.reshape(-1, 1), first, search, meter, seed)


def on_samples(objective: Objective, start: Schedule, search: Search, meter: Meter, seed: int, warm: bool) -> Schedule:
    """Section 4. A cold start is the infinite-capacity schedule, shifted so that each order is on time on average."""
    problem, dispatcher, first = objective.problem, Dispatcher(objective.problem, start), start.release
    shop, durations = problem.arrays, Sampler(problem, SAMPLES, seed).durations(start.machine)
    if not warm:
        land = _landscape(objective, start, dispatcher, durations)
        first = lead_time_offsets(problem, start.machine, 1.0)
        complete = completions(shop, dispatcher.paths(np.clip(first, land.lower, land.upper), durations).end)
        first -= (complete.mean(axis=1) - shop.due)[shop.order]
    return _searched(objective, start, dispatcher, durations, first, search, meter, seed)


def _landscape(objective: Objective, start: Schedule, dispatcher: Dispatcher, durations: Floats) -> Landscape:
    """Nothing is released ahead of its machine's frozen work, which the rule alone would let it overtake."""
    problem, starts = objective.problem, mean_times(objective.problem, start).start
    held, fixed = np.zeros(len(problem.machines)), start.frozen | problem.pinned
    np.maximum.at(held, start.machine[start.frozen], starts[start.frozen])
    lower = lowest_releases(problem, start)
    lower = np.where(fixed | problem.arrays.unlimited[start.machine], lower, np.maximum(lower, held[start.machine]))
    return Landscape(
        lambda release: objective.of_paths(dispatcher.paths(release, durations)),
        lower,
        np.where(fixed, lower, np.inf),
        float(dispatcher.means.mean()),
    )


def _searched(
    objective: Objective,
    start: Schedule,
    dispatcher: Dispatcher,
    durations: Floats,
    first: Floats,
    search: Search,
    meter: Meter,
    seed: int,
) -> Schedule:
    land, part = (
        _landscape(objective, start, dispatcher, durations),
        meter.part(1, MOST if meter.is_endless else np.inf),
    )
    release = search(land, np.clip(first, land.lower, land.upper), part, np.random.default_rng(seed))
    meter.book(part)
    return dispatcher.schedule(release)
