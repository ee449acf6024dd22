"""A small shop is annealed again and again on each worker, with other buffers and heats each time."""

from functools import partial
from itertools import count

import numpy as np

from solvers.assembly.pasa import Pasa
from solvers.assembly.schedule import Schedule
from solvers.assembly.search.annealing import MOVES, Annealer
from solvers.assembly.search.arena import Arena
from solvers.assembly.search.model import Buffers, Model
from solvers.budget import Meter

#: A sequence that is tight on mean durations is brittle, and how much slack is best differs from shop to shop.
BUFFERS = Buffers(0.35, 0.45), Buffers(1.0, 1.0), Buffers(0.25, 0.75), Buffers(0.0, 0.25), Buffers(0.5, 1.0)
HEATS = 0.3, 1.0, 2.0, 0.6, 1.3, 0.1, 1.0
#: The most trials that a worker's budget is cut into.
TRIALS = 10
#: A worker gives up after this many trials in a row that had all the moves they can use, and gained nothing.
PATIENCE = 5


def by_trials(arena: Arena, begin: Schedule, to_beat: float, meter: Meter) -> list[Pasa]:
    """Each worker's best, if it has found any other sequence."""
    found = arena.side_by_side(meter, arena.share_for_annealing(meter), partial(_trials, arena, begin, to_beat))
    return [runner for runner in found if runner]


def _trials(arena: Arena, begin: Schedule, to_beat: float, worker: int, meter: Meter) -> Pasa | None:
    objective, rng = arena.objective.fork(), np.random.default_rng([arena.seed, worker])
    enough = 30 + 3 * arena.size * min(arena.size**2, 3000 if meter.is_endless else 10**5) // MOVES
    trials, for_annealing = (
        int(np.clip(arena.effort(meter), 1, TRIALS)),
        0.75 if arena.problem.waiting_pays.any() else 1,
    )
    best: Pasa | None = None
    models, seen, in_vain = dict[Buffers, Model](), {_queues(begin)}, 0
    for n in count():
        if meter.spent or in_vain >= PATIENCE or to_beat == 0:
            break
        turn = n * arena.workers + worker
        buffers = BUFFERS[turn % len(BUFFERS) if objective.sampler.samples > 1 else 0]
        models[buffers] = models.get(buffers) or Model(objective, arena.start, buffers)
        annealer = Annealer(models[buffers], best.best if best else begin, rng)
        part = meter.part(for_annealing / max(1, trials - n), enough)
        cooling = annealer.cooling(HEATS[turn % len(HEATS)] * min(1.0, arena.effort(part)))
        schedule = annealer.run(part, cooling)
        meter.book(part)
        in_vain += part.iterations >= enough or n >= trials
        if _queues(schedule) not in seen and not meter.interrupted and (sound := arena.sound(schedule)):
            seen.add(_queues(schedule))
            runner = arena.enter(sound, meter, 1, objective)
            best = runner if best is None or runner.value < best.value else best
            if runner.value < to_beat * (1 - 1e-9):
                to_beat, in_vain = runner.value, 0
    return best


def _queues(schedule: Schedule) -> bytes:
    """The same for schedules that differ only in their releases."""
    by_machine = schedule.sequence[np.argsort(schedule.machine[schedule.sequence], kind="stable")]
    return by_machine.tobytes() + schedule.machine.tobytes()
