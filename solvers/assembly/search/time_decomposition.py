"""Anneals a large shop once, with all workers on the same solution.

The sequence is cut into zones of time, and each worker moves only the operations of one. After each round the zones are
joined again and the borders move, so that an operation can cross them in the end.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.arrays import Ints
from solvers.assembly.pasa import Pasa
from solvers.assembly.search.annealing import MOVES_PER_ITERATION, Annealer, Cooling
from solvers.assembly.search.context import SearchContext
from solvers.assembly.search.state import SearchState
from solvers.assembly.search.surrogate import Buffers, DeterministicSurrogate
from solvers.assembly.solution import Solution
from solvers.budget import Meter

#: A round's last temperature is taken at no more than this share of the cooling, since each round has its own quench.
LAST_COOLING_SHARE = 0.95


def time_decomposition(context: SearchContext, solution: Solution, meter: Meter) -> list[Pasa]:
    """Returns the annealed solution, roughly timed, or nothing if it cannot be used."""
    parameters = context.parameters
    surrogate = DeterministicSurrogate(context.objective, context.start, _buffers(context, solution))
    rng = np.random.default_rng(context.seed)
    most_iterations = parameters.ample_moves * context.size / MOVES_PER_ITERATION if meter.is_endless else math.inf
    annealing = meter.part(context.share_for_annealing(meter), most_iterations)
    whole = Annealer(surrogate, solution, rng)
    effort = context.effort(annealing)
    heat = parameters.warm_start_heat if context.objective.change_cost else parameters.cold_start_heat
    cooling = whole.cooling(heat * min(1.0, effort / parameters.full_heat_effort))

    rounds = int(np.clip(parameters.rounds_per_effort * effort, 1, parameters.most_rounds))
    for n in range(rounds):
        zones = _zones(context, whole.state, rng)
        this_round = Cooling(cooling.at(n / rounds), cooling.at(min(LAST_COOLING_SHARE, (n + 1) / rounds)))
        work = partial(_anneal_zone, surrogate, solution, zones, rng.spawn(context.workers), this_round)
        annealed = context.side_by_side(annealing, 1 / (rounds - n), work)
        if annealing.interrupted:
            break
        whole = Annealer(surrogate, _joined(annealed, zones), rng)
        solution = surrogate.solution(whole.state.nodes)
    meter.book(annealing)
    return context.admit_and_time(solution, meter)


def _buffers(context: SearchContext, solution: Solution) -> Buffers:
    """Returns larger buffers for longer queues, in which a small buffer would let work be packed too tightly."""
    parameters = context.parameters
    queue_length = context.size / len(np.unique(context.data.modes.machine[solution.mode]))
    on_machine = float(
        np.interp(queue_length, (parameters.short_queue, parameters.long_queue), parameters.queue_buffers)
    )
    return Buffers(on_machine, max(on_machine, parameters.least_successor_buffer))


def _zones(context: SearchContext, state: SearchState, rng: np.random.Generator) -> Ints:
    """Returns each operation's zone. Zones are stretches of the sequence, with about equal shares of movable work."""
    workers = context.workers
    sequence = state.sequence[state.sequence < context.size]
    movable_so_far = np.cumsum(state.details["is_movable"][sequence])
    earlier, later = context.parameters.border_shift
    borders = (np.arange(1, workers) + rng.uniform(-earlier, later, workers - 1)) / workers * movable_so_far[-1]
    zones = np.zeros(context.size, np.int64)
    zones[sequence] = np.searchsorted(np.sort(borders), movable_so_far)
    return zones


def _anneal_zone(
    surrogate: DeterministicSurrogate,
    solution: Solution,
    zones: Ints,
    rngs: list[np.random.Generator],
    cooling: Cooling,
    zone: int,
    meter: Meter,
) -> Solution:
    return Annealer(surrogate, solution, rngs[zone], zones, zone).run(meter, cooling)


def _joined(annealed: list[Solution], zones: Ints) -> Solution:
    """Returns one solution that has each zone's operations as the worker for that zone has left them."""
    sequence = np.concatenate([own.sequence[zones[own.sequence] == zone] for zone, own in enumerate(annealed)])
    mode = np.array([own.mode for own in annealed])[zones, np.arange(len(zones))]
    return replace(annealed[0], sequence=sequence, mode=mode)
