"""Runs each procedure through the same backlogs and arrivals, a shift at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from itertools import islice
from typing import NamedTuple

import numpy as np

from daemon.contract.lines import LinesSettings
from daemon.shops.lines.layout import LinesLayout, Shift, Standing
from solvers import Budget, Floats, Ints, spread
from solvers import lines as solver
from solvers.lines import warm_up

#: Of a backlog that is drawn, in shifts: the demand that it holds, and its jobs' mean age. Its lots for a family.
BACKLOG, BACKLOG_AGE, LOTS = 0.2, 1.25, 4
#: Each distribution has a stream of its own, for each family and shift, so that no procedure's draws shift another's.
LOT_SIZES, LOT_AGES, COUNTS, MOMENTS, ROUTES = range(5)


class Jobs(NamedTuple):
    family: Ints
    #: On the clock.
    since: Floats


class Outcome(NamedTuple):
    """Of one shift."""

    part_swaps: int
    #: Of the jobs that are left at its end, in seconds.
    ages: Floats
    #: By line.
    utilisation: Floats


#: By backlog, replication and shift.
Outcomes = list[list[list[Outcome]]]


class Experiment:
    def __init__(self, settings: LinesSettings, now: int, shifts: int, budget: Budget, seed: int) -> None:
        self._layout, self._budget, self._seed = LinesLayout(settings), budget, seed
        self.shifts = list(islice(self._layout.shifts(now), shifts))
        self._demand = [family.demand for family in settings.families.values()]

    def backlog(self, number: int) -> Jobs:
        length, found = self.shifts[0].end - self.shifts[0].start, []
        for f, demand in enumerate(self._demand):
            sizes = self._stream(LOT_SIZES, number, f).poisson(BACKLOG * length * demand / LOTS, LOTS)
            found.append(np.repeat(self._stream(LOT_AGES, number, f).exponential(BACKLOG_AGE * length, LOTS), sizes))
        return _jobs([self.shifts[0].start - ages for ages in found])

    def run(
        self,
        procedures: Sequence[str],
        backlogs: Sequence[Jobs],
        runs: int,
        executor: Executor | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> dict[str, Outcomes]:
        """As in the paper, the replications of a backlog share its first schedule. `tick` is called for each."""
        cases = [(procedure, number) for procedure in procedures for number in range(len(backlogs))]
        firsts = spread(executor, self._plan, [(name, self.shifts[0], backlogs[n], None) for name, n in cases])
        tasks = [
            (name, backlogs[n], first, n, run)
            for (name, n), first in zip(cases, firsts, strict=True)
            for run in range(runs)
        ]
        found: dict[str, Outcomes] = {procedure: [[] for _ in backlogs] for procedure in procedures}
        for (name, _, _, n, _), outcomes in zip(tasks, spread(executor, self._follow, tasks), strict=True):
            found[name][n].append(outcomes)
            tick()
        return found

    def _follow(
        self, procedure: str, jobs: Jobs, plan: tuple[solver.Problem, solver.Result], *run: int
    ) -> list[Outcome]:
        # A job keeps its number, and so meets the same draws under every procedure.
        numbers, count, found = np.arange(len(jobs.family)), len(jobs.family), []
        for n, shift in enumerate(self.shifts):
            problem, result = plan = self._plan(procedure, shift, jobs, plan[1].schedule) if n else plan
            new = self._arrivals(shift, *run, n)
            jobs = Jobs(np.r_[jobs.family, new.family], np.r_[jobs.since, new.since])
            numbers, count = np.r_[numbers, count + np.arange(len(new.family))], count + len(new.family)
            draws = self._stream(ROUTES, *run, n).random(count)[None, numbers]
            [made], [line] = solver.work(problem, result.schedule, jobs.family, jobs.since - shift.start, draws)
            left = np.isinf(made)
            jobs, numbers = Jobs(jobs.family[left], jobs.since[left]), numbers[left]
            busy = np.bincount(line[~left], minlength=len(problem.lines)) / np.maximum(
                1, np.ceil(problem.capacity - 1e-6)
            )
            found.append(Outcome(result.part_swaps, shift.end - jobs.since[jobs.since <= shift.end], busy))
        return found

    def _plan(
        self, procedure: str, shift: Shift, jobs: Jobs, last: solver.Schedule | None
    ) -> tuple[solver.Problem, solver.Result]:
        warm_up()  # in a new worker, loading the kernels would take the budget
        layout = self._layout
        working = layout.working([], shift.start, shift.end)
        lanes = [slots[-1].families for slots in last.slots] if last else [frozenset()] * len(working)
        standing = [Standing([solver.Slot(0, families)] if families else ()) for families in lanes]
        kinds, counts = np.unique(np.c_[jobs.family, jobs.since - shift.start], axis=0, return_counts=True)
        lots = [solver.Lot(int(f), n, since) for (f, since), n in zip(kinds.tolist(), counts.tolist(), strict=True)]
        problem = layout.problem(shift, shift.start, working, standing, lots)
        return problem, solver.solve(problem, self._budget, None, procedure, layout.settings.seed)

    def _arrivals(self, shift: Shift, *key: int) -> Jobs:
        counts = (
            self._stream(COUNTS, *key, f).poisson(d * (shift.end - shift.start)) for f, d in enumerate(self._demand)
        )
        return _jobs([self._stream(MOMENTS, *key, f).uniform(*shift, count) for f, count in enumerate(counts)])

    def _stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))


def _jobs(by_family: Sequence[Floats]) -> Jobs:
    return Jobs(np.repeat(np.arange(len(by_family)), list(map(len, by_family))), np.concatenate(by_family))
