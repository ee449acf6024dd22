"""Anneals a small shop again and again on each worker, with other buffers and another heat each time."""

from functools import partial
from itertools import count

import numpy as np

from solvers.assembly.data import ShopData
from solvers.assembly.pasa import BETTER, Pasa
from solvers.assembly.search.annealing import MOVES_PER_ITERATION, Annealer
from solvers.assembly.search.context import SearchContext
from solvers.assembly.search.surrogate import Buffers, DeterministicSurrogate
from solvers.assembly.solution import Solution
from solvers.budget import Meter

#: A run on n operations can use this many iterations, and so many times n³ moves more.
SHORTEST_RUN = 30
MOVES_PER_CUBE = 3
#: In that, n² counts as at most this. The lower limit is for a budget with no end, which must still end soon.
LARGEST_SQUARE = 100_000
LARGEST_SQUARE_IF_ENDLESS = 3000


def multi_start(context: SearchContext, first: Solution, to_beat: float, meter: Meter) -> list[Pasa]:
    """Returns each worker's best solution, roughly timed, if it has found any sequence other than the first.

    A worker stops early once several runs in a row have failed to get below `to_beat`, or below its own best.
    """
    found = context.side_by_side(meter, context.share_for_annealing(meter), partial(_work, context, first, to_beat))
    return [pasa for pasa in found if pasa]


def _work(context: SearchContext, first: Solution, to_beat: float, worker: int, meter: Meter) -> Pasa | None:
    """Makes one worker's runs. Each begins at the best solution that this worker has found."""
    data, parameters = context.data, context.parameters
    objective = context.objective.fork()
    rng = np.random.default_rng([context.seed, worker])
    square = min(context.size**2, LARGEST_SQUARE_IF_ENDLESS if meter.is_endless else LARGEST_SQUARE)
    longest_run = SHORTEST_RUN + MOVES_PER_CUBE * context.size * square // MOVES_PER_ITERATION
    planned_runs = int(np.clip(context.effort(meter), 1, parameters.most_runs))
    annealing_share = parameters.annealing_share if data.waiting_pays.any() else 1

    best: Pasa | None = None
    surrogates: dict[Buffers, DeterministicSurrogate] = {}
    seen = {_fingerprint(data, first)}
    fruitless_runs = 0
    for run in count():
        if meter.spent or fruitless_runs >= parameters.patience or to_beat == 0:
            break
        turn = run * context.workers + worker
        is_uncertain = objective.sampler.samples > 1
        buffers = Buffers(*parameters.buffers[turn % len(parameters.buffers) if is_uncertain else 0])
        if buffers not in surrogates:
            surrogates[buffers] = DeterministicSurrogate(objective, context.start, buffers)
        annealer = Annealer(surrogates[buffers], best.best if best else first, rng)
        part = meter.part(annealing_share / max(1, planned_runs - run), longest_run)
        heat = parameters.heats[turn % len(parameters.heats)] * min(1.0, context.effort(part))
        solution = annealer.run(part, annealer.cooling(heat))
        meter.book(part)

        # A run that the budget cut short proves nothing, unless it is one more than was planned.
        if part.iterations >= longest_run or run >= planned_runs:
            fruitless_runs += 1
        fingerprint = _fingerprint(data, solution)
        admitted = None if fingerprint in seen or meter.interrupted else context.guard.admit(solution)
        if admitted:
            seen.add(fingerprint)
            pasa = context.time_roughly(admitted, meter, 1, objective)
            if best is None or pasa.value < best.value:
                best = pasa
            if pasa.value < to_beat * BETTER:
                to_beat = pasa.value
                fruitless_runs = 0
    return best


def _fingerprint(data: ShopData, solution: Solution) -> bytes:
    """Returns bytes that are the same for two solutions just if their modes and each machine's sequence are."""
    machine = data.modes.machine[solution.mode]
    by_machine = solution.sequence[np.argsort(machine[solution.sequence], kind="stable")]
    return by_machine.tobytes() + solution.mode.tobytes()
