"""A warm start with only milliseconds to spend is annealed once, gently, on each worker.

Python runs on one thread at a time, and a thread waits long for its turn. So only the annealing runs side by side.
"""

import numpy as np

from solvers.assembly.pasa import Pasa
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.annealing import Annealer
from solvers.assembly.search.arena import Arena
from solvers.assembly.search.model import Buffers, Model
from solvers.budget import Meter

BUFFERS, HEAT = Buffers(0.1, 0.3), 0.15
#: Of the budget, for annealing.
SHARE = 0.8


def by_sprint(arena: Arena, begin: Schedule, meter: Meter) -> list[Pasa]:
    model = Model(arena.objective, arena.start, BUFFERS)
    annealers = [Annealer(model, begin, rng) for rng in np.random.default_rng(arena.seed).spawn(arena.workers)]
    cooling = annealers[0].cooling(HEAT)
    found = arena.side_by_side(meter, SHARE, lambda worker, part: annealers[worker].run(part, cooling))
    best = found[int(np.argmin([annealer.lowest for annealer in annealers]))]
    sound = None if meter.interrupted else arena.sound(best)
    return [arena.enter(sound, meter, 0.5)] if sound else []
