"""Runs each procedure through the same backlogs and arrivals, a shift at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from itertools import islice
from typing import NamedTuple

import numpy as np

from daemon.contract.lines import LinesSettings
from daemon.shops.lines.layout import FixedSlots, LinesLayout, ShiftSpan
from solvers import Budget, Floats, Ints, spread
from solvers import lines as solver

#: A backlog that is drawn holds the demand of this many shifts, and its jobs' mean age is this many shifts.
BACKLOG_SIZE = 0.2
BACKLOG_AGE = 1.25
#: It has this many lots of each family, each of one age.
LOTS_PER_FAMILY = 4
#: These number the random streams. Each quantity that is drawn has a stream of its own for each family and shift, so
#: that what one procedure draws cannot change what another meets.
LOT_SIZES, LOT_AGES, ARRIVAL_COUNTS, ARRIVAL_TIMES, LINE_CHOICES = range(5)
#: A line's capacity that exceeds a whole number of jobs by less than this does so by rounding.
ROUNDING_ERROR = 1e-6


class JobArrivals(NamedTuple):
    """Single jobs, as two arrays by job."""

    #: This is the index of the job's family in the config.
    family: Ints
    #: This is the instant at which the job was ordered, in seconds since the epoch.
    since: Floats


class ShiftOutcome(NamedTuple):
    """What happened in one simulated shift."""

    part_swaps: int
    #: These are the ages, in seconds, of the jobs that are left at its end.
    ages: Floats
    #: By line, this is the share of its cycles in which it made a job.
    utilisation: Floats


#: These are one procedure's outcomes by backlog, replication and shift.
Outcomes = list[list[list[ShiftOutcome]]]


class _PlannedShift(NamedTuple):
    problem: solver.Problem
    result: solver.Result


class _Replication(NamedTuple):
    """The numbers of a backlog and of one run from it, which together pick the run's random streams."""

    backlog: int
    run: int


class Experiment:
    """A series of shifts of one plant, through which procedures can be run. Its lines start empty and never break.

    Attributes:
        shifts: The shifts that are simulated.
    """

    def __init__(self, settings: LinesSettings, now: int, shifts: int, budget: Budget, seed: int) -> None:
        """It covers that many `shifts` from `now`. `budget` is for planning each, and `seed` is for the jobs."""
        self._layout = LinesLayout(settings)
        self._budget = budget
        self._seed = seed
        self._demand = [family.demand for family in settings.families.values()]
        self.shifts = list(islice(self._layout.shifts(now), shifts))

    def backlog(self, number: int) -> JobArrivals:
        """Draws the jobs that wait as the first shift starts. The same `number` always gives the same backlog."""
        shift = self.shifts[0]
        length = shift.end - shift.start
        since_by_family = []
        for family, demand in enumerate(self._demand):
            mean_size = BACKLOG_SIZE * length * demand / LOTS_PER_FAMILY
            sizes = self._stream(LOT_SIZES, number, family).poisson(mean_size, LOTS_PER_FAMILY)
            ages = self._stream(LOT_AGES, number, family).exponential(BACKLOG_AGE * length, LOTS_PER_FAMILY)
            since_by_family.append(shift.start - np.repeat(ages, sizes))
        return _jobs_of_families(since_by_family)

    def run(
        self,
        procedures: Sequence[str],
        backlogs: Sequence[JobArrivals],
        runs: int,
        executor: Executor | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> dict[str, Outcomes]:
        """Runs each procedure from each backlog `runs` times, and returns the outcomes by procedure.

        As in the paper, the replications of a backlog share its first schedule. They go to the `executor` if there is
        one, and `tick` is called after each.
        """
        cases = [(procedure, number) for procedure in procedures for number in range(len(backlogs))]
        planning_tasks = [(procedure, self.shifts[0], backlogs[number], None) for procedure, number in cases]
        first_plans = spread(executor, self._plan, planning_tasks)
        tasks = [
            (procedure, _Replication(number, run), backlogs[number], first_plan)
            for (procedure, number), first_plan in zip(cases, first_plans, strict=True)
            for run in range(runs)
        ]
        outcomes: dict[str, Outcomes] = {procedure: [[] for _ in backlogs] for procedure in procedures}
        for (procedure, replication, *_), by_shift in zip(tasks, spread(executor, self._replicate, tasks), strict=True):
            outcomes[procedure][replication.backlog].append(by_shift)
            tick()
        return outcomes

    def _replicate(
        self, procedure: str, replication: _Replication, jobs: JobArrivals, planned: _PlannedShift
    ) -> list[ShiftOutcome]:
        """Simulates every shift once, given the backlog and the plan of the first. Each later one is planned anew."""
        # A job keeps its number from shift to shift, and so meets the same draws under every procedure.
        job_count = len(jobs.family)
        job_numbers = np.arange(job_count)
        outcomes = []
        for shift_number, shift in enumerate(self.shifts):
            if shift_number > 0:
                planned = self._plan(procedure, shift, jobs, planned.result.schedule)
            problem, result = planned

            new = self._arrivals(shift, replication, shift_number)
            jobs = JobArrivals(np.r_[jobs.family, new.family], np.r_[jobs.since, new.since])
            job_numbers = np.r_[job_numbers, job_count + np.arange(len(new.family))]
            job_count += len(new.family)

            draws = self._stream(LINE_CHOICES, *replication, shift_number).random(job_count)[None, job_numbers]
            worked = solver.work(problem, result.schedule, jobs.family, jobs.since - shift.start, draws)
            is_left = np.isinf(worked.made[0])
            jobs = JobArrivals(jobs.family[is_left], jobs.since[is_left])
            job_numbers = job_numbers[is_left]

            made_by_line = np.bincount(worked.line[0][~is_left], minlength=len(problem.lines))
            cycles = np.maximum(1, np.ceil(problem.capacity - ROUNDING_ERROR))
            ages = shift.end - jobs.since[jobs.since <= shift.end]
            outcomes.append(ShiftOutcome(result.part_swaps, ages, made_by_line / cycles))
        return outcomes

    def _plan(
        self, procedure: str, shift: ShiftSpan, jobs: JobArrivals, previous: solver.Schedule | None
    ) -> _PlannedShift:
        """Plans a shift for the waiting `jobs`, from the lanes that the `previous` shift's schedule left."""
        solver.warm_up()  # in a new worker, loading the kernels would otherwise use up the budget
        layout = self._layout
        working = layout.working([], shift.start, shift.end)
        mounted = [slots[-1].families for slots in previous.slots] if previous else [frozenset()] * len(working)
        fixed = [FixedSlots([solver.Slot(0, families)] if families else ()) for families in mounted]
        # Jobs of the same family and age form one lot.
        groups, sizes = np.unique(np.c_[jobs.family, jobs.since - shift.start], axis=0, return_counts=True)
        lots = [
            solver.Lot(int(family), quantity, since)
            for (family, since), quantity in zip(groups.tolist(), sizes.tolist(), strict=True)
        ]
        problem = layout.problem(shift, shift.start, working, fixed, lots)
        return _PlannedShift(problem, solver.solve(problem, self._budget, seed=layout.settings.seed, method=procedure))

    def _arrivals(self, shift: ShiftSpan, replication: _Replication, shift_number: int) -> JobArrivals:
        """Draws the jobs that are ordered during a shift, as a Poisson process for each family."""
        since_by_family = []
        for family, demand in enumerate(self._demand):
            key = *replication, shift_number, family
            count = self._stream(ARRIVAL_COUNTS, *key).poisson(demand * (shift.end - shift.start))
            since_by_family.append(self._stream(ARRIVAL_TIMES, *key).uniform(shift.start, shift.end, count))
        return _jobs_of_families(since_by_family)

    def _stream(self, *key: int) -> np.random.Generator:
        """Returns a random generator that depends only on the experiment's seed and the key."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))


def _jobs_of_families(since_by_family: Sequence[Floats]) -> JobArrivals:
    """Returns the jobs that were ordered at those instants, which are given family by family."""
    counts = [len(since) for since in since_by_family]
    return JobArrivals(np.repeat(np.arange(len(counts)), counts), np.concatenate(since_by_family))
