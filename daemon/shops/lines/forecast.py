"""Forecasts when each lot is made: job by job under the plan in this shift, and by capacity in later shifts.

Lines make the oldest job first. Jobs that are ordered later are younger and hold up no lot, so they are left out.
"""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from daemon.contract.values import DAY
from daemon.shops import windows
from daemon.shops.lines.layout import LinesLayout, ShiftSpan
from solvers import Floats, Ints
from solvers import lines as solver

#: If the lines can make more jobs than this in the shift, each simulated job stands for several.
MAX_SIMULATED_JOBS = 10_000
#: A family's jobs are simulated up to this many times the capacity of its lines. Any beyond that are left.
SIMULATED_CAPACITIES = 2
#: This is the coefficient of variation of a line's rate from shift to shift.
SPEED_CV = 0.1
#: This share of a later shift's capacity is counted on.
USABLE_CAPACITY = 0.9
#: This many later shifts are gone through one by one. Beyond them, dates are extrapolated.
MAX_LATER_SHIFTS = 100
#: No forecast lies further than this beyond the shift's end.
MAX_HORIZON = 100 * 365 * DAY
#: Fewer jobs than this are a rounding error.
NEGLIGIBLE_JOBS = 1e-6


class _Lots(NamedTuple):
    """The backlog as arrays by lot, sorted by family and, within a family, from the oldest on."""

    family: Ints
    quantity: Floats
    #: This is in seconds from the shift's start.
    since: Floats
    #: This counts the jobs of the lot and of all older lots of its family.
    jobs_through: Floats


def completions(
    layout: LinesLayout,
    shift: ShiftSpan,
    problem: solver.Problem,
    result: solver.Result,
    working: Sequence[Floats],
    samples: int,
) -> Floats:
    """Returns the instant at which each lot of the problem's backlog is complete, by `[lot, sample]`.

    A lot that a sample leaves unfinished in this shift gets the end of the later shift that is expected to finish it.
    `working` is each line's working time, which must reach into those shifts.
    """
    if not problem.backlog:
        return np.zeros((0, samples))
    family = np.array([lot.family for lot in problem.backlog], np.int64)
    quantity = np.array([lot.quantity for lot in problem.backlog], float)
    since = np.array([lot.since for lot in problem.backlog], float)
    order = np.lexsort((since, family))
    lots = _Lots(family[order], quantity[order], since[order], _running_total(quantity[order], family[order]))

    made_at = _simulate_this_shift(problem, result.schedule, lots, samples, layout.settings.seed) + shift.start
    is_left = np.isinf(made_at)
    if is_left.any():
        # A lot that any sample leaves goes on with the jobs that the plan expects to leave of it, and one at least.
        expected_made = (problem.jobs - result.left)[lots.family]
        expected_left = np.clip(lots.jobs_through - expected_made, 0, lots.quantity)
        jobs_left = np.where(is_left.any(axis=1), np.maximum(1, expected_left), 0)
        later = _finish_in_later_shifts(layout, shift, problem, working, lots, jobs_left)
        made_at = np.where(is_left, later[:, None], made_at)
    return np.asarray(np.ceil(made_at)[np.argsort(order)])


def _running_total(amounts: Floats, family: Ints) -> Floats:
    """Returns the running total of the lots' amounts, which starts anew with each family. Lots are sorted by family."""
    total = amounts.cumsum()
    first_lot_of_family = np.searchsorted(family, family)
    return np.asarray(total - np.r_[0, total][first_lot_of_family])


def _simulate_this_shift(
    problem: solver.Problem, schedule: solver.Schedule, lots: _Lots, samples: int, seed: int
) -> Floats:
    """Returns when each lot is complete by `[lot, sample]`, from the shift's start, or infinity if it is left."""
    # Each simulated job stands for a batch of this many real ones.
    batch = math.ceil((1 + problem.capacity.sum()) / MAX_SIMULATED_JOBS)
    job_limit = SIMULATED_CAPACITIES * (problem.capacity @ (schedule.shares > 0))
    lots_by_family = []
    # For each family, this holds the lot to which each of its simulated jobs belongs.
    jobs_by_family = []
    for family in np.unique(lots.family):
        family_lots = np.flatnonzero(lots.family == family)
        jobs_through = lots.jobs_through[family_lots]
        job_numbers = np.arange(0, min(jobs_through[-1], job_limit[family]), batch)
        lots_by_family.append(family_lots)
        jobs_by_family.append(family_lots[np.searchsorted(jobs_through, job_numbers, "right")])
    lot_of_job = np.concatenate(jobs_by_family)

    rng = np.random.default_rng(seed)
    speed = rng.lognormal(0, SPEED_CV, (samples, len(problem.lines))) / batch
    draws = rng.random((samples, len(lot_of_job)))
    job_made_at = solver.work(problem, schedule, lots.family[lot_of_job], lots.since[lot_of_job], draws, speed).made

    # A lot is complete once its last job and all older jobs of its family are made. If its last job was not simulated,
    # it reads the extra column of infinity.
    made_at = np.empty((len(lots.family), samples))
    first_job = 0
    for family_lots, jobs in zip(lots_by_family, jobs_by_family, strict=True):
        family_made_at = job_made_at[:, first_job : first_job + len(jobs)]
        all_made_by = np.maximum.accumulate(np.c_[family_made_at, np.full(samples, np.inf)], axis=1)
        last_job = np.minimum(len(jobs), (lots.jobs_through[family_lots] - 1) // batch).astype(int)
        made_at[family_lots] = all_made_by[:, last_job].T
        first_job += len(jobs)
    since = lots.since[:, None]
    return np.where(since < problem.shift, np.maximum(made_at, since), np.inf)


def _finish_in_later_shifts(
    layout: LinesLayout,
    shift: ShiftSpan,
    problem: solver.Problem,
    working: Sequence[Floats],
    lots: _Lots,
    jobs_left: Floats,
) -> Floats:
    """Returns, by lot, the end of the later shift that makes the last of its `jobs_left`, or 0 if it has none."""
    since = lots.since + shift.start
    oldest_first = np.argsort(since)
    finished_at = np.zeros(len(jobs_left))
    later = shift
    for later in islice(layout.shifts(shift.end), MAX_LATER_SHIFTS):
        if not jobs_left.any():
            return finished_at
        working_time = np.array([windows.work_between(line, later.start, later.end) for line in working])
        # A shift takes on the lots that can be made by its middle.
        ready = jobs_left * (since <= (later.start + later.end) / 2)
        made = _made_in_one_shift(problem, working_time, lots.family, ready, oldest_first)
        finished_at[jobs_left > 0] = later.end
        jobs_left = np.where(jobs_left - made > NEGLIGIBLE_JOBS, jobs_left - made, 0)

    # Beyond those shifts, only the slowest line is counted on.
    time_between_shifts = (later.end - shift.end) / MAX_LATER_SHIFTS
    jobs_per_shift = USABLE_CAPACITY * min(line.rate for line in problem.lines) * (later.end - later.start)
    jobs_until_done = jobs_left[oldest_first].cumsum()[np.argsort(oldest_first)]
    shifts_needed = 1 + np.ceil(jobs_until_done / jobs_per_shift)
    extrapolated = np.maximum(later.end, since) + time_between_shifts * shifts_needed
    return np.where(jobs_left > 0, np.minimum(extrapolated, shift.end + MAX_HORIZON), finished_at)


def _made_in_one_shift(
    problem: solver.Problem, working_time: Floats, family: Ints, ready: Floats, oldest_first: Ints
) -> Floats:
    """Returns how many of each lot's `ready` jobs a shift makes, if its lines have that `working_time`.

    The oldest lots go first, within three limits: the number of families that the lines have time to take on, the
    capacity of a family's two best lines, and the capacity of all lines.
    """
    rates = np.array([line.rate for line in problem.lines])
    lanes = np.array([line.lanes for line in problem.lines])
    capacity = USABLE_CAPACITY * rates * working_time

    # One lane of each line is taken to change over as often as a family's stay of two setup times allows.
    stays = (working_time - problem.setup_time) // (2 * problem.setup_time)
    families_per_line = np.minimum(problem.max_families, lanes - 1 + stays) * (working_time > 0)
    waiting_families = list(dict.fromkeys(family[oldest_first][ready[oldest_first] > 0].tolist()))
    served_families = waiting_families[: max(1, int(families_per_line.sum()))]
    wanted = ready * np.isin(family, served_families)

    capacity_of_two_best_lines = np.sort(capacity[:, None] * problem.fits, axis=0)[-2:].sum(axis=0)
    made = np.clip(capacity_of_two_best_lines[family] - _running_total(wanted, family) + wanted, 0, wanted)

    by_age = made[oldest_first]
    made[oldest_first] = np.clip(capacity.sum() - by_age.cumsum() + by_age, 0, by_age)
    return np.asarray(made)
