"""The last plan as the solver's starting schedule, with its frozen work as the settled plan has it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from daemon.contract.assembly import Row
from daemon.shops.assembly.translation import Translation
from solvers.assembly import Schedule


def schedule_from(shop: Translation, rows: Iterable[Row], frozen: Mapping[int, Row]) -> Schedule:
    stored = {i: row for row in rows if (i := shop.index.get((row.order, row.operation))) is not None}
    if _queues(stored, frozen) == _queues(frozen, frozen):
        schedule = _schedule(shop, {**stored, **frozen}, frozen)
        if schedule.placed[schedule.frozen].all():
            return schedule
    # The window has rolled over work that a repair or search had moved since, so the frozen work goes first.
    return _schedule(shop, {**frozen, **stored, **frozen}, frozen)


def _schedule(shop: Translation, rows: Mapping[int, Row], frozen: Iterable[int]) -> Schedule:
    """Leaves out a row that no longer fits its order, and all that depends on it, to be inserted anew."""
    operations, size = shop.problem.operations, len(shop.keys)
    placed: list[bool] = shop.problem.arrays.running.tolist()
    sequence, machine, release = [], [0] * size, [0] * size
    for i, row in rows.items():
        if placed[i] or not all(map(placed.__getitem__, operations[i].after)):
            continue
        if (station := shop.station(i, row.machine)) is not None:
            sequence.append(i)
            placed[i], machine[i], release[i] = True, station, max(0, row.release - shop.now)
    is_frozen = np.zeros(size, bool)
    is_frozen[list(frozen)] = True
    return Schedule(np.array(sequence, np.int64), np.array(machine, np.int64), np.array(release, float), is_frozen)


def _queues(rows: Mapping[int, Row], among: Mapping[int, Row]) -> dict[str, list[int]]:
    queues = defaultdict(list)
    for i, row in rows.items():
        if i in among and row.machine is not None:
            queues[row.machine].append(i)
    return queues
