"""When each lot is made: in this shift job by job under the plan, and in later ones by the plant's capacity."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from daemon.contract.values import DAY
from daemon.shops import windows
from daemon.shops.lines.layout import LinesLayout, Shift
from solvers import Floats, Ints
from solvers import lines as solver

#: Beyond so many jobs in a shift, one that is simulated stands for several.
MOST_JOBS = 10_000
#: Of a line's rate, from shift to shift.
SPEED_CV = 0.1
#: The part of a later shift's capacity that is counted on, and how many are gone through one by one.
YIELD, MOST_SHIFTS = 0.9, 100


def completions(
    layout: LinesLayout,
    shift: Shift,
    problem: solver.Problem,
    result: solver.Result,
    working: Sequence[Floats],
    samples: int,
) -> Floats:
    """By `[lot, sample]`, on the clock. Jobs that are ordered later are younger, and so hold up none of these."""
    if not problem.backlog:
        return np.zeros((0, samples))
    family, quantity, since = np.array([lot[:3] for lot in problem.backlog], float).T
    order = np.lexsort((since, family))
    family, quantity, since = family[order].astype(np.int64), quantity[order], since[order]
    place = _running_total(quantity, family)
    made = _in_this_shift(problem, result.schedule, family, since, place, samples, layout.settings.seed) + shift.start
    if np.isinf(made).any():
        left = np.clip(place - (problem.jobs - result.left)[family], 0, quantity)
        left = np.where(np.isinf(made).any(axis=1), np.maximum(1, left), 0)
        later = _in_later_shifts(layout, shift, problem, working, family, since + shift.start, left)
        made = np.where(np.isinf(made), later[:, None], made)
    return np.asarray(np.ceil(made)[np.argsort(order)])


def _running_total(amounts: Floats, family: Ints) -> Floats:
    """Within each family, of lots that are sorted by it."""
    total = amounts.cumsum()
    return np.asarray(total - np.r_[0, total][np.searchsorted(family, family)])


def _in_this_shift(
    problem: solver.Problem,
    schedule: solver.Schedule,
    family: Ints,
    since: Floats,
    place: Floats,
    samples: int,
    seed: int,
) -> Floats:
    reach, rng = 2 * (problem.capacity @ (schedule.shares > 0)), np.random.default_rng(seed)
    grain = math.ceil((1 + problem.capacity.sum()) / MOST_JOBS)
    own = [np.flatnonzero(family == f) for f in np.unique(family)]
    # Each job as the lot that it belongs to.
    jobs = [
        lots[np.searchsorted(place[lots], np.arange(0, min(place[lots[-1]], reach[family[lots[0]]]), grain), "right")]
        for lots in own
    ]
    every = np.concatenate(jobs)
    speed = rng.lognormal(0, SPEED_CV, (samples, len(problem.lines))) / grain
    made = solver.work(problem, schedule, family[every], since[every], rng.random((samples, len(every))), speed).made
    ends, first = np.empty((len(family), samples)), 0
    for lots, count in zip(own, map(len, jobs), strict=True):
        by_then = np.maximum.accumulate(np.c_[made[:, first : first + count], np.full(samples, np.inf)], axis=1)
        ends[lots], first = by_then[:, np.minimum(count, (place[lots] - 1) // grain).astype(int)].T, first + count
    return np.where(since[:, None] < problem.shift, np.maximum(ends, since[:, None]), np.inf)


def _in_later_shifts(
    layout: LinesLayout,
    shift: Shift,
    problem: solver.Problem,
    working: Sequence[Floats],
    family: Ints,
    since: Floats,
    left: Floats,
) -> Floats:
    """The end of the shift that reaches each lot, with the oldest first.

    A family has two lines at most, and a shift has turns for only so many.
    """
    rates, oldest, ends = np.array([line.rate for line in problem.lines]), np.argsort(since), np.zeros(len(left))
    last, lanes, setup = shift, np.array([line.lanes for line in problem.lines]), problem.setup_time
    for last in islice(layout.shifts(shift.end), MOST_SHIFTS):
        if not left.any():
            return ends
        time = np.array([windows.work_between(rows, *last) for rows in working])
        capacity, ready = YIELD * rates * time, left * (since <= (last.start + last.end) / 2)
        turns = np.minimum(problem.max_families, lanes - 1 + (time - setup) // (2 * setup)) * (time > 0)
        waiting = list(dict.fromkeys(family[oldest][ready[oldest] > 0].tolist()))
        ready *= np.isin(family, waiting[: max(1, int(turns.sum()))])
        room = np.sort(capacity[:, None] * problem.fits, axis=0)[-2:].sum(axis=0)[family]
        made = np.clip(room - _running_total(ready, family) + ready, 0, ready)
        made[oldest] = np.clip(capacity.sum() - made[oldest].cumsum() + made[oldest], 0, made[oldest])
        ends[left > 0], left = last.end, np.where(left - made > 1e-6, left - made, 0)
    # Beyond that, one line at its usual pace is all that is counted on.
    length, pace = (last.end - shift.end) / MOST_SHIFTS, YIELD * rates.min() * (last.end - last.start)
    beyond = np.maximum(last.end, since) + length * (1 + np.ceil(left[oldest].cumsum()[np.argsort(oldest)] / pace))
    return np.where(left > 0, np.minimum(beyond, shift.end + 100 * 365 * DAY), ends)
