"""A price on a busy machine's time. What it leaves idle now is gone, and orders that have not come yet will miss it."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Bools, Floats
from solvers.assembly.calendar import run_from
from solvers.assembly.hedging import FULL, Unknowns
from solvers.assembly.loading import deadlines
from solvers.assembly.network import latest_starts, mean_times, network
from solvers.assembly.problem import Problem, owners
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule

#: At load u, a time unit that is freed later is worth this many (u / (1 - u))² of the mean order's tardiness cost.
#: A queue's busy spells, as an order finds them, grow about so.
WORTH = 0.02
#: As shares of an operation: how long a machine waits for it, and how far it may run into the next one's time.
WAIT, OVERLAP = 0.1, 0.6
#: Where there are targets, orders to come will have them too, and lateness counts this many times. A delay to work
#: without slack then counts as well; otherwise the next plan is trusted to make up for it.
CAUTION = 2.0


def working_ahead(problem: Problem, schedule: Schedule, unknowns: Unknowns) -> Schedule:
    """A machine that would stand idle after its frozen work takes the next that is ready, if that is worth the holding.

    Only that first gap is filled, since there will be another plan before the next.
    """
    gaps, machine, pulled = Gaps(problem, schedule, unknowns), schedule.machine.copy(), np.zeros_like(schedule.frozen)
    for m in np.argsort(gaps.free, kind="stable").tolist():
        if not problem.machines[m].unlimited and (i := gaps.filler(m, pulled)) is not None:
            machine[i], pulled[i] = m, True
    sequence = schedule.sequence[
        np.argsort(np.select([schedule.frozen, pulled], [0, 1], 2)[schedule.sequence], kind="stable")
    ]
    release = np.where(pulled, problem.arrays.not_before, schedule.release)
    return replace(schedule, sequence=sequence, machine=machine, release=release)


class Gaps:
    def __init__(self, problem: Problem, schedule: Schedule, unknowns: Unknowns) -> None:
        self._problem, self._lead_time, self._times = problem, unknowns.lead_time, mean_times(problem, schedule)
        shop, frozen, end = problem.arrays, schedule.frozen, self._times.end
        durations, self._owner = mean_durations(problem, schedule.machine), owners(shop.modes_at)
        self._latest = latest_starts(network(problem, schedule), durations, deadlines(problem)[shop.order])
        #: Infinite for what cannot be pulled forward: a service level on an input wants its user held back.
        self._ready = np.where(frozen | problem.pinned, np.inf, shop.not_before)
        settled = np.where(frozen & (shop.service_level == 0), end, np.inf)
        np.maximum.at(self._ready, owners(shop.inputs_at), settled[shop.inputs])
        self.free = np.zeros(len(problem.machines))
        np.maximum.at(self.free, schedule.machine[frozen], end[frozen])
        backward = schedule.sequence[~frozen[schedule.sequence]][::-1]
        self._next = dict(zip(schedule.machine[backward].tolist(), backward.tolist(), strict=True))
        load = np.minimum(FULL, np.broadcast_to(unknowns.load, len(problem.machines)))[schedule.machine]
        lateness = shop.tardiness_cost.mean() * (CAUTION if problem.targets else 1)
        self._worth = WORTH * lateness * (load / (1 - load)) ** 2 * durations / np.diff(shop.modes_at)
        self._holding = _added_holding(problem)

    def filler(self, m: int, taken: Bools) -> int | None:
        """Of the operations that pay, the one that is planned soonest."""
        if m in self._next and taken[self._next[m]]:
            return None
        modes = np.flatnonzero(
            (self._problem.arrays.mode_machine == m) & (np.isfinite(self._ready) & ~taken)[self._owner]
        )
        soonest_first = modes[np.argsort(self._times.start[self._owner[modes]], kind="stable")].tolist()
        return next((int(self._owner[mode]) for mode in soonest_first if self._pays(m, mode)), None)

    def _pays(self, m: int, mode: int) -> bool:
        problem, shop, times, i = self._problem, self._problem.arrays, self._times, self._owner[mode]
        work, head, family = shop.mode_mean[mode], self._next.get(m, i), problem.changeovers.family
        if self._ready[i] > self.free[m] + WAIT * work or (
            problem.changeovers.table[m] >= 0 and family[i] != family[head]
        ):
            return False
        start, end = run_from(problem.calendars, m, max(self._ready[i], self.free[m]), work)
        sooner, overlap = times.start[i] - start, 0.0 if head == i else max(0.0, end - times.setup_start[head])
        if not (WAIT * work / 2 < sooner < self._lead_time and overlap < OVERLAP * work):
            return False
        delay = min(overlap, max(0.0, end - self._latest[head])) if problem.targets else 0.0
        cost = self._holding[i] * sooner + CAUTION * shop.tardiness_cost[shop.order[head]] * delay
        return bool(self._worth[i] * (1 - overlap / work) > cost)


def _added_holding(problem: Problem) -> Floats:
    """What it costs for each time unit that an operation is done sooner: its part then waits, and its inputs do not."""
    shop = problem.arrays
    users = np.diff(shop.users_at)
    waits = np.where(users == 0, np.maximum(shop.holding_cost, shop.earliness_cost[shop.order]), shop.holding_cost)
    freed = np.bincount(owners(shop.inputs_at), (shop.holding_cost * (users == 1))[shop.inputs], len(users))
    return np.maximum(0.0, waits - freed)
