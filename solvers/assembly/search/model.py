"""A problem as the search sees it: certain durations with a buffer, and lateness blurred by the uncertainty left."""

from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.assembly.loading import releases_for
from solvers.assembly.network import Timetable, mean_times
from solvers.assembly.objective import INSISTENCE, Objective, order_rates
from solvers.assembly.problem import Arrays, owners
from solvers.assembly.sampler import mean_durations
from solvers.assembly.schedule import Schedule, modes
from solvers.assembly.search.graph import MODE, NO_PLACE, NODE, ORDER, STATE, TARGET, TASK, TRAIL, Graph, Records
from solvers.assembly.search.timing import time_all
from solvers.compiled import kernel


class Buffers(NamedTuple):
    """How the stand-in allows for uncertainty."""

    #: The standard deviations over its mean for which an operation takes up its machine...
    on_machine: float
    #: ...and for which its users wait. Overruns on a busy machine even out, so it needs less.
    for_users: float


class Model:
    """`fixed` is the schedule whose frozen and pinned work must not be delayed."""

    def __init__(self, objective: Objective, fixed: Schedule, buffers: Buffers) -> None:
        self.problem = problem = objective.problem
        shop, self._frozen = problem.arrays, fixed.frozen
        self._release, self.size = fixed.release, len(problem.operations)
        means, times = mean_durations(problem, fixed.machine), mean_times(problem, fixed)
        #: The scale of times.
        self.duration = float(means.mean()) or 1.0
        self._mode = self._modes(buffers, means)
        sd = shop.mode_sd[modes(problem, fixed.machine)]
        least_work = np.minimum.reduceat(self._mode["work"], shop.modes_at[:-1])
        soonest, spread, summed = _unhindered(shop, least_work, np.where(shop.running, np.minimum(means, sd), sd))
        self._order, self._target = self._orders(objective, spread, buffers.for_users * summed)
        self._task, self._arcs = self._tasks(objective, soonest, times.end)
        self._node = self._nodes(fixed, times)
        self._state = np.zeros(1, STATE)
        self._state["operations"], self._state["orders"] = self.size, len(problem.orders)
        self._state["setup_price"], self._state["change_price"] = objective.setup_price, objective.change_price
        self._state["looks_back"] = problem.waiting_pays.any()
        self._state["has_setups"] = (problem.changeovers.table >= 0).any()

    def _modes(self, buffers: Buffers, means: Floats) -> Records:
        """What feeds frozen or pinned work gets no buffer, which could only make that look late."""
        problem, shop = self.problem, self.problem.arrays
        mode, owner = np.zeros(len(shop.mode_mean), MODE), owners(shop.modes_at)
        sd = np.where((self._frozen | np.isfinite(problem.feeds_pin))[owner], 0.0, shop.mode_sd)
        mode["work"] = np.where(shop.running[owner], means[owner], shop.mode_mean + buffers.on_machine * sd)
        mode["lag"], mode["machine"] = (buffers.for_users - buffers.on_machine) * sd, shop.mode_machine
        return mode

    def _orders(self, objective: Objective, spread: Floats, buffered: Floats) -> tuple[Records, Records]:
        """`spread` is the sd of each order's longest path, and `buffered` the buffers along it."""
        problem, targets = self.problem, objective.targets
        shop, by_order = problem.arrays, np.argsort(targets.order, kind="stable")
        order, target, own = np.zeros(len(shop.due), ORDER), np.zeros(len(by_order), TARGET), targets.order[by_order]
        target["by"] = targets.by[by_order] - special.ndtri(targets.level[by_order]) * spread[own] + buffered[own]
        target["breach_by"] = targets.by[by_order] + buffered[own] / 2 + 1e-5 * self.duration
        target["price"], target["breach"] = targets.price[by_order], targets.breach[by_order]
        order["due"], order["tardiness"] = shop.due, shop.tardiness_cost
        order["blur"], order["rate"], wanted = spread, order_rates(problem), shop.due.copy()
        np.minimum.at(wanted, own, target["by"])
        order["wanted"], ends = wanted, np.cumsum(np.bincount(own, minlength=len(order)))
        order["targets_at"], order["targets_end"] = np.r_[0, ends[:-1]], ends
        return order, target

    def _tasks(self, objective: Objective, soonest: Floats, end: Floats) -> tuple[Records, Ints]:
        problem, size = self.problem, self.size
        shop, orders = problem.arrays, len(problem.orders)
        task = np.zeros(size + orders + len(problem.machines) + 1, TASK)
        last = np.flatnonzero(np.diff(shop.users_at) == 0)
        made, user = np.r_[shop.inputs, last], np.r_[owners(shop.inputs_at), size + shop.order[last]]
        # Each task's inputs are followed by its users.
        arcs = np.r_[made, user][np.argsort(np.r_[2 * user, 2 * made + 1], kind="stable")]
        ends = np.cumsum(np.bincount(np.r_[2 * user, 2 * made + 1], minlength=2 * len(task)))
        task["inputs_at"], task["users_end"] = np.r_[0, ends[1:-1:2]], ends[1::2]
        task["inputs_end"] = ends[::2]
        task["family"], task["old_machine"], task["fixed"][size : size + orders] = -1, -2, True
        own, dearest = task[:size], float(order_rates(problem).max())
        own["order"], own["family"] = shop.order, problem.changeovers.family
        own["modes_at"], own["modes_end"], own["soonest"] = shop.modes_at[:-1], shop.modes_at[1:], soonest
        own["fixed"], own["movable"] = self._frozen | problem.pinned, ~self._frozen
        own["end_by"] = end + 1e-6 * self.duration
        own["urgency"] = np.where(shop.running, 0.0, INSISTENCE * np.where(problem.pinned, shop.urgency, 10 * dearest))
        own["old_machine"] = np.where(shop.running, -1, objective.baseline.machine)
        own["old_start"] = objective.baseline.start
        return task, arcs

    def _nodes(self, fixed: Schedule, times: Timetable) -> Records:
        """All that does not depend on the schedule."""
        problem, size, task = self.problem, self.size, self._task
        shop, first_head = problem.arrays, size + len(problem.orders)
        node, arcs = np.zeros(len(task), NODE), np.r_[self._arcs, 0, 0, 0]
        nowhere, inputs, users = (
            len(node) - 1,
            task["inputs_end"] - task["inputs_at"],
            task["users_end"] - task["inputs_end"],
        )
        for n in range(3):
            node[f"input{n + 1}"] = np.where(inputs > n, arcs[task["inputs_at"] + n], nowhere)
        node["user"], node["prev"] = np.where(users > 0, arcs[task["inputs_end"]], nowhere), nowhere
        node["prev"][first_head:] = np.arange(first_head, len(node))
        node["next"], node["place"], node["latest"] = node["prev"], NO_PLACE, np.inf
        node["machine"][first_head:-1] = np.arange(len(problem.machines))
        # A list's head stands for the work that is running on its machine.
        for i in np.flatnonzero(shop.running & ~shop.unlimited[fixed.machine]):
            head = first_head + fixed.machine[i]
            node["end"][head] = max(node["end"][head], times.end[i])
            task["family"][head] = task["family"][head] if task["family"][i] < 0 else task["family"][i]
        on_calendar = np.logical_or.reduceat(
            (problem.calendars.last > problem.calendars.first)[shop.mode_machine], shop.modes_at[:-1]
        )
        node["special"] = (inputs > 3) | (users > 1) | task["fixed"]
        node["special"][:size] |= on_calendar
        node["floor"][:size] = np.where(self._frozen, times.start, shop.not_before)
        # An order's last operations share its earliness. The last of them is not held, but any other is.
        last = np.diff(shop.users_at) == 0
        count = np.bincount(shop.order[last], minlength=len(shop.due))[shop.order]
        shared = (shop.earliness_cost[shop.order] + (count - 1) * shop.holding_cost) / count
        node["holding"][:size] = np.where(last, shared, shop.holding_cost)
        return node

    def graph(self, schedule: Schedule) -> Graph:
        """A new one, timed, which shares with others only what no move changes."""
        problem, size, shop, node = self.problem, self.size, self.problem.arrays, self._node.copy()
        own, timed = node[:size], size + len(problem.orders)
        own["machine"], own["mode"] = schedule.machine, modes(problem, schedule.machine)
        own["work"], own["lag"] = self._mode["work"][own["mode"]], self._mode["lag"][own["mode"]]
        _chain(node, schedule.sequence[~(shop.running | shop.unlimited[schedule.machine])[schedule.sequence]], timed)
        sequence = np.r_[schedule.sequence, size:timed].astype(np.uint32)
        graph = Graph(
            *(self._state.copy(), node, sequence, np.zeros(timed + 1, TRAIL)),
            *(self._task.copy(), self._mode.copy(), self._order, self._target, self._arcs),
            *(problem.calendars, problem.changeovers, np.zeros(len(node), np.int64), np.zeros(len(node), NODE)),
        )
        time_all(graph)
        return graph

    def schedule(self, node: Records) -> Schedule:
        """With the releases that the stand-in would have, which are only a start for PASA."""
        own, problem = node[: self.size], self.problem
        release = np.where(self._frozen, self._release, releases_for(problem, own["latest"]))
        sequence = np.argsort(np.where(problem.arrays.running, -1, own["place"].astype(np.int64)), kind="stable")
        return Schedule(sequence, own["machine"].astype(np.int64), release, self._frozen)


@kernel
def _chain(node: Records, queued: Ints, first_head: int) -> None:
    for i in queued:
        head = first_head + node[i].machine
        node[i].prev, node[i].next = node[head].prev, head
        node[node[head].prev].next = i
        node[head].prev = i


@kernel
def _unhindered(shop: Arrays, work: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
    """With machines to spare: each operation's start, and the sd and summed sds of each order's longest path."""
    start, variance, summed = shop.not_before.copy(), sd**2, sd.copy()
    ends, spread, buffers = np.full(len(shop.due), -1.0), np.zeros(len(shop.due)), np.zeros(len(shop.due))
    for i in range(len(work)):
        for before in shop.inputs[shop.inputs_at[i] : shop.inputs_at[i + 1]]:
            if start[before] + work[before] > start[i]:
                start[i] = start[before] + work[before]
                variance[i], summed[i] = variance[before] + sd[i] ** 2, summed[before] + sd[i]
        o = shop.order[i]
        if start[i] + work[i] > ends[o]:
            ends[o], spread[o], buffers[o] = start[i] + work[i], np.sqrt(variance[i]), summed[i]
    return start, spread, buffers
