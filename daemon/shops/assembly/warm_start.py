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
    sequence, stations = [], []
    times: list[int] = []
    for i, row in rows.items():
        if placed[i] or not all(map(placed.__getitem__, operations[i].after)):
            continue
        if (station := shop.station(i, row.machine)) is not None:
            placed[i] = True
            sequence.append(i)
            stations.append(station)
            times += row.release, row.start, row.end
    machine, is_frozen, from_now = np.zeros(size, np.int64), np.zeros(size, bool), np.full((size, 3), np.nan)
    machine[sequence], is_frozen[list(frozen)] = stations, True
    from_now[sequence] = np.reshape(times, (-1, 3)) - shop.now
    return Schedule(np.array(sequence, np.int64), machine, np.fmax(0.0, from_now[:, 0]), is_frozen, from_now[:, 1:])


def _queues(rows: Mapping[int, Row], among: Mapping[int, Row]) -> dict[str, list[int]]:
    queues = defaultdict(list)
    for i, row in rows.items():
        if i in among and row.machine is not None:
            queues[row.machine].append(i)
    return queues
