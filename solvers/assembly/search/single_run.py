"""Anneals a warm start once, gently, on each worker. This is for a budget of only milliseconds.

Python runs on one thread at a time, and a thread waits long for its turn. So only the compiled annealing runs side by
side here, and all preparation is done beforehand.
"""

import numpy as np

from solvers.assembly.pasa import Pasa
from solvers.assembly.search.annealing import Annealer
from solvers.assembly.search.context import SearchContext
from solvers.assembly.search.surrogate import Buffers, DeterministicSurrogate
from solvers.assembly.solution import Solution
from solvers.budget import Meter


def single_run(context: SearchContext, first: Solution, meter: Meter) -> list[Pasa]:
    """Returns the workers' best solution by the surrogate's cost, roughly timed, or nothing if it cannot be used."""
    parameters = context.parameters
    surrogate = DeterministicSurrogate(context.objective, context.start, Buffers(*parameters.single_run_buffers))
    annealers = [Annealer(surrogate, first, rng) for rng in np.random.default_rng(context.seed).spawn(context.workers)]
    cooling = annealers[0].cooling(parameters.single_run_heat)
    found = context.side_by_side(
        meter, parameters.single_run_share, lambda worker, part: annealers[worker].run(part, cooling)
    )
    best = found[int(np.argmin([annealer.lowest_cost for annealer in annealers]))]
    return context.admit_and_time(best, meter)
