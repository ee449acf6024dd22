"""Lets an idle machine do work before it is needed.

The time that a busy machine leaves idle now is gone, and orders that have not come yet will miss it. So that time has a
value, which is weighed against the cost of holding a part for longer.
"""

from dataclasses import replace

import numpy as np

from solvers.arrays import Bools, Floats
from solvers.assembly.binding import readiness_of
from solvers.assembly.calendar import run_from
from solvers.assembly.data import ShopData
from solvers.assembly.fixed_work import is_fixed
from solvers.assembly.graph import build_graph
from solvers.assembly.hedging import Unknowns, coming_load
from solvers.assembly.mean_times import mean_times
from solvers.assembly.offsets import latest_starts_for
from solvers.assembly.parameters import HedgeParameters
from solvers.assembly.sampler import mean_durations
from solvers.assembly.solution import Solution


def working_ahead(data: ShopData, solution: Solution, unknowns: Unknowns, parameters: HedgeParameters) -> Solution:
    """Gives each machine that would stand idle after its frozen work one operation that is ready, if that pays.

    Only that first gap is filled, since there will be another plan before the next.
    """
    gaps = IdleGaps(data, solution, unknowns, parameters)
    mode = solution.mode.copy()
    is_pulled = np.zeros_like(solution.frozen)
    for machine in np.argsort(gaps.free_at, kind="stable").tolist():
        filler = None if data.unlimited[machine] else gaps.filler(machine, is_pulled)
        if filler is not None:
            mode[data.modes.operation[filler]] = filler
            is_pulled[data.modes.operation[filler]] = True
    rank = np.select([solution.frozen, is_pulled], [0, 1], 2)
    sequence = solution.sequence[np.argsort(rank[solution.sequence], kind="stable")]
    release = np.where(is_pulled, data.operations.not_before, solution.release)
    return replace(solution, sequence=sequence, mode=mode, release=release)


class IdleGaps:
    """Knows the gap on each machine between its frozen work and its next operation, and what could go into it."""

    def __init__(self, data: ShopData, solution: Solution, unknowns: Unknowns, parameters: HedgeParameters) -> None:
        self._data = data
        self._parameters = parameters
        self._lead_time = unknowns.lead_time
        graph = build_graph(data, solution)
        durations = mean_durations(data, solution.mode)
        machine = data.modes.machine[solution.mode]
        self._times = mean_times(data, solution, graph)
        self._latest_start = latest_starts_for(data, graph, durations, data.wanted_by)

        #: For each machine, when its frozen work ends.
        self.free_at = np.zeros(data.resource_count)
        np.maximum.at(self.free_at, machine[solution.frozen], self._times.end[solution.frozen])
        backward = solution.sequence[~solution.frozen[solution.sequence]][::-1]
        #: For each machine that has any, its first operation that is not frozen.
        self._next_operation = dict(zip(machine[backward].tolist(), backward.tolist(), strict=True))

        #: For each operation, when it could start if it were pulled forward, or infinity if it may not be.
        self._ready = np.maximum(data.operations.not_before, readiness_of(data, solution, self._times).inputs_ready)
        self._ready[is_fixed(data, solution)] = np.inf
        # All its predecessors must be frozen. One with a service level wants its successor held back.
        holds_back = data.by_activity(~solution.frozen | (data.operations.service_level > 0), True)
        held = data.arcs.successor[holds_back[data.arcs.predecessor]]
        self._ready[held[held < data.operation_count]] = np.inf

        load = coming_load(data, unknowns, parameters)[machine]
        lateness = data.orders.tardiness_cost.mean() * (parameters.caution if len(data.targets.order) else 1)
        mode_count = np.diff(data.operations.modes_at)
        #: For each operation, the value of the time that doing it now frees later.
        self._value = parameters.idle_time_value * lateness * (load / (1 - load)) ** 2 * durations / mode_count
        self._added_holding = _added_holding(data)

    def filler(self, machine: int, is_taken: Bools) -> int | None:
        """Returns the mode that should fill a machine's gap: of those that pay, the one that is planned soonest."""
        if machine in self._next_operation and is_taken[self._next_operation[machine]]:
            return None
        modes = self._data.modes
        candidates = np.flatnonzero(
            (modes.machine == machine) & (np.isfinite(self._ready) & ~is_taken)[modes.operation]
        )
        soonest_first = candidates[np.argsort(self._times.start[modes.operation[candidates]], kind="stable")]
        return next((mode for mode in soonest_first.tolist() if self._pays(machine, mode)), None)

    def _pays(self, machine: int, mode: int) -> bool:
        data, times, parameters = self._data, self._times, self._parameters
        i = data.modes.operation[mode]
        work = data.modes.mean[mode]
        following = self._next_operation.get(machine, i)
        family = data.operations.family
        adds_changeover = data.resources.changeovers.table[machine] >= 0 and family[i] != family[following]
        if adds_changeover or self._ready[i] > self.free_at[machine] + parameters.longest_wait * work:
            return False

        start, end = run_from(
            data.calendars, data.modes.calendar[mode], max(self._ready[i], self.free_at[machine]), work
        )
        sooner = times.start[i] - start
        overlap = 0.0 if following == i else max(0.0, end - times.setup_start[following])
        is_real_gain = parameters.longest_wait * work / 2 < sooner < self._lead_time
        if not (is_real_gain and overlap < parameters.longest_overlap * work):
            return False

        # Without targets, the next plan is trusted to make up for a delay to the operation that follows.
        delay = min(overlap, max(0.0, end - self._latest_start[following])) if len(data.targets.order) else 0.0
        lateness = parameters.caution * data.orders.tardiness_cost[data.operations.order[following]] * delay
        return bool(self._value[i] * (1 - overlap / work) > self._added_holding[i] * sooner + lateness)


def _added_holding(data: ShopData) -> Floats:
    """Returns what each time unit costs that an operation is done sooner: its part waits, and its inputs do not."""
    earliness = data.orders.earliness_cost[data.operations.order]
    own = np.where(data.is_last, np.maximum(data.holding_cost, earliness), data.holding_cost)
    freed = np.bincount(data.arcs.successor, data.arcs.holding_rate, data.activity_count)[: data.operation_count]
    return np.maximum(0.0, own - freed)
