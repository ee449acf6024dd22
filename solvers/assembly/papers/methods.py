"""Puts the papers' methods together. Each keeps the modes of the solution that it starts from, or those of loading.

A two-phase method finds a sequence on mean durations, and then its releases by PASA. A one-phase method searches the
releases directly, on samples, and leaves the sequence to the dispatch rule.
"""

from collections.abc import Iterator

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.construct import fill_gaps
from solvers.assembly.fixed_work import is_fixed, lowest_releases
from solvers.assembly.mean_times import mean_times
from solvers.assembly.objective import Objective
from solvers.assembly.offsets import lead_time_offsets, with_lead_time_offsets
from solvers.assembly.papers.random_search import RandomSearch, SearchSpace, annealing, evolution
from solvers.assembly.pasa import Pasa
from solvers.assembly.repair import repair_solution
from solvers.assembly.sampler import Sampler
from solvers.assembly.simulation import Simulator
from solvers.assembly.solution import Solution
from solvers.budget import Meter


def paper_method(
    method: str, objective: Objective, start: Solution, is_warm: bool, meter: Meter, seed: int
) -> Iterator[tuple[Solution, float]]:
    """Runs the method of that name, and yields the best solution so far with its value as it goes on."""
    data = objective.data
    search = evolution if method.startswith("evolution") else annealing
    if method.endswith("one-phase"):
        solution = search_on_samples(objective, start, search, meter, seed, is_warm)
        simulator = Simulator(data, solution, by_release=True)
        yield solution, objective.of_paths(simulator.paths(solution.release, objective.durations(solution.mode)))
        return

    if method == "twkcp":
        solution = best_twkcp(objective, start)
    elif method.startswith("loading"):
        solution = loading(objective, start)
    else:
        first_phase = meter.part(objective.parameters.papers.first_phase_share)
        solution = search_on_means(
            objective, start if is_warm else loading(objective, start), search, first_phase, seed
        )
        meter.book(first_phase)
    # The papers know no pins, so a repair makes room for any.
    solution = repair_solution(data, solution, None, None, seed, objective.parameters) or solution
    yield solution, objective(solution)

    if method.endswith("pasa"):
        pasa = Pasa(objective, solution, seed)
        while not pasa.converged and not meter.spent:
            pasa.improve(meter)
            yield pasa.best, pasa.value


def loading(objective: Objective, start: Solution) -> Solution:
    """Loads all work that is not frozen backward from the due dates, on mean durations (section 3.1)."""
    return fill_gaps(objective.data, start.only_frozen(), buffer=0.0)


def best_twkcp(objective: Objective, start: Solution) -> Solution:
    """Returns the sequence that loading gives, with lead-time offsets at the best of the allowances."""
    loaded = loading(objective, start)
    allowances = objective.parameters.papers.allowances
    return min((with_lead_time_offsets(objective.data, loaded, allowance) for allowance in allowances), key=objective)


def search_on_means(objective: Objective, start: Solution, search: RandomSearch, meter: Meter, seed: int) -> Solution:
    """Searches for start times on mean durations, and returns them with the sequence that they give (section 3.2)."""
    simulator = Simulator(objective.data, start, by_release=True)
    space = _search_space(objective, start, simulator, simulator.means.reshape(-1, 1))
    first = mean_times(objective.data, start).start
    return simulator.solution(_run(objective, search, space, first, meter, seed))


def search_on_samples(
    objective: Objective, start: Solution, search: RandomSearch, meter: Meter, seed: int, is_warm: bool
) -> Solution:
    """Searches for releases on sampled durations, under the dispatch rule (section 4).

    A cold start is the schedule for unlimited capacity, shifted so that each order is on time on average.
    """
    data = objective.data
    simulator = Simulator(data, start, by_release=True)
    durations = Sampler(data, objective.parameters.papers.samples, seed).durations(start.mode)
    space = _search_space(objective, start, simulator, durations)
    first = start.release
    if not is_warm:
        first = lead_time_offsets(data, start.mode, 1.0)
        completions = simulator.paths(np.clip(first, space.lower, space.upper), durations).end[data.order_ends]
        first -= (completions.mean(axis=1) - data.orders.due)[data.operations.order]
    return simulator.solution(_run(objective, search, space, first, meter, seed))


def _search_space(objective: Objective, start: Solution, simulator: Simulator, durations: Floats) -> SearchSpace:
    """Returns the releases that may be tried. None is before the last frozen start on the operation's machine."""
    data = objective.data
    machine = data.modes.machine[start.mode]
    last_frozen_start = np.zeros(data.resource_count)
    np.maximum.at(last_frozen_start, machine[start.frozen], mean_times(data, start).start[start.frozen])
    fixed = is_fixed(data, start)
    lower = lowest_releases(data, start)
    lower = np.where(fixed | data.unlimited[machine], lower, np.maximum(lower, last_frozen_start[machine]))
    return SearchSpace(
        value=lambda release: objective.of_paths(simulator.paths(release, durations)),
        lower=lower,
        upper=np.where(fixed, lower, np.inf),
        time_scale=float(simulator.means.mean()),
    )


def _run(
    objective: Objective, search: RandomSearch, space: SearchSpace, first: Floats, meter: Meter, seed: int
) -> Floats:
    parameters = objective.parameters.papers
    part = meter.part(1, parameters.most_evaluations if meter.is_endless else np.inf)
    release = search(space, np.clip(first, space.lower, space.upper), part, np.random.default_rng(seed), parameters)
    meter.book(part)
    return release
