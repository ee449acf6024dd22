"""A large shop is annealed once. Each worker takes a zone of time, and the borders move from round to round."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.arrays import Ints
from solvers.assembly.pasa import Pasa
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.annealing import MOVES, Annealer, Cooling
from solvers.assembly.search.arena import AMPLE, Arena
from solvers.assembly.search.model import Buffers, Model
from solvers.budget import Meter

#: How hot it starts. A plan that has been searched before need not be melted.
COLD, WARM = 2.0, 0.3
MOST_ROUNDS = 20


def by_zones(arena: Arena, schedule: Schedule, meter: Meter) -> list[Pasa]:
    # Over a long queue overruns add up, and with a small buffer the search would pack it too tight.
    buffer = float(np.interp(arena.size / len(np.unique(schedule.machine)), (45, 90), (0.35, 0.5)))
    model, rng = (
        Model(arena.objective, arena.start, Buffers(buffer, max(buffer, 0.45))),
        np.random.default_rng(arena.seed),
    )
    run = meter.part(arena.share_for_annealing(meter), AMPLE * arena.size / MOVES if meter.is_endless else math.inf)
    whole, effort = Annealer(model, schedule, rng), arena.effort(run)
    cooling = whole.cooling((WARM if arena.objective.change_price else COLD) * min(1.0, 5 * effort))
    rounds = int(np.clip(40 * effort, 1, MOST_ROUNDS))
    for n in range(rounds):
        zones = _zones(whole, arena.size, arena.workers, rng)
        stretch = Cooling(cooling.at(n / rounds), cooling.at(min(0.95, (n + 1) / rounds)))
        work = partial(_anneal, model, schedule, zones, rng.spawn(arena.workers), stretch)
        parts = arena.side_by_side(run, 1 / (rounds - n), work)
        if run.interrupted:
            break
        sequence = np.concatenate([part.sequence[zones[part.sequence] == zone] for zone, part in enumerate(parts)])
        machine = np.array([part.machine for part in parts])[zones, np.arange(arena.size)]
        whole = Annealer(model, replace(schedule, sequence=sequence, machine=machine), rng)
        schedule = model.schedule(whole.graph.node)
    meter.book(run)
    sound = None if meter.interrupted else arena.sound(schedule)
    return [arena.enter(sound, meter, 0.5)] if sound else []


def _anneal(
    model: Model,
    schedule: Schedule,
    zones: Ints,
    luck: list[np.random.Generator],
    cooling: Cooling,
    zone: int,
    meter: Meter,
) -> Schedule:
    return Annealer(model, schedule, luck[zone], zones, zone).run(meter, cooling)


def _zones(annealer: Annealer, size: int, count: int, rng: np.random.Generator) -> Ints:
    """Stretches of its sequence, with about equal shares of the operations that may move."""
    graph = annealer.graph
    sequence = graph.sequence[graph.sequence < size]
    passed = np.cumsum(graph.task["movable"][sequence])
    borders = (np.arange(1, count) + rng.uniform(-0.4, 0.3, count - 1)) / count * passed[-1]
    zones = np.zeros(size, np.int64)
    zones[sequence] = np.searchsorted(borders, passed)
    return zones
