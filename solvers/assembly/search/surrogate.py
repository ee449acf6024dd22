"""Turns the uncertain problem into a deterministic one on which the annealer can afford to time every move.

Sampling every move would be far too slow, and planning on mean durations gives sequences that any overrun upsets. The
surrogate allows for uncertainty in three cheap ways instead:

- Each operation takes its mean and a *buffer* of some standard deviations.
- An order's lateness is smoothed over the standard deviation of its longest path, so being just in time still costs.
- A *target* is a date that an order is to meet with a probability, its *level*. It is moved earlier by as many of those
  standard deviations as that level needs.

The surrogate only proposes sequences. PASA (perturbation analysis and stochastic approximation) then finds their
release times, and the sampled objective decides between them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.assembly.calendar import ROUND_THE_CLOCK
from solvers.assembly.construct import releases_for
from solvers.assembly.data import END_TO_START, NO_FAMILY, ShopData
from solvers.assembly.fixed_work import is_fixed
from solvers.assembly.graph import single_path, unconstrained_graph, waits_for
from solvers.assembly.mean_times import Timetable, mean_times
from solvers.assembly.objective import Objective
from solvers.assembly.rates import order_rates
from solvers.assembly.sampler import mean_durations
from solvers.assembly.search.evaluation import evaluate_all
from solvers.assembly.search.state import (
    BACKUP,
    DETAIL,
    INLINE_PREDECESSORS,
    MODE,
    NO_POSITION,
    NODE,
    ORDER,
    STATUS,
    TARGET,
    Records,
    SearchState,
)
from solvers.assembly.solution import Solution
from solvers.compiled import inner

#: Rounding may make a fixed operation later by this share of a mean operation, and a target by that, at no cost.
DELAY_TOLERANCE = 1e-6
TARGET_TOLERANCE = 1e-5


class Buffers(NamedTuple):
    """Says how many standard deviations over its mean an operation counts as taking."""

    #: For this long it takes up its machine. Overruns along a queue partly cancel, so it can be the smaller.
    on_machine: float
    #: For this long its successors wait.
    for_successors: float


class _LongestPaths(NamedTuple):
    """Describes a shop with machines to spare, in which each order takes as long as its longest chain of operations."""

    #: For each operation, when it starts there.
    start: Floats
    #: For each order, the standard deviation of that chain's length, and the sum of those of its operations.
    sd: Floats
    summed_sd: Floats


class DeterministicSurrogate:
    """Holds the annealer's records for one problem, and converts between solutions and search states.

    `state.py` explains each field of the records, and how nodes are numbered.

    Attributes:
        data: The problem.
        parameters: The tuning.
        time_scale: The mean duration of an operation.
    """

    def __init__(self, objective: Objective, start: Solution, buffers: Buffers) -> None:
        """`start` is the solution whose frozen and pinned work must not be delayed."""
        data = self.data = objective.data
        _require_plain_shop(data)
        self.parameters = objective.parameters
        self._start = start
        self._first_head = data.order_ends.stop
        self._node_count = self._first_head + data.resource_count + 1

        means = mean_durations(data, start.mode)
        times = mean_times(data, start)
        self.time_scale = float(means.mean()) or 1.0
        self._modes = self._mode_records(buffers, means)
        longest = self._longest_paths(means)
        self._orders, self._targets = self._order_records(objective, longest, buffers)
        self._details, self._neighbours = self._detail_records(objective, longest, times)
        self._nodes = self._node_records(times)

        self._status = np.zeros(1, STATUS)
        self._status["operations"] = data.operation_count
        self._status["changeover_rate"] = objective.changeover_rate
        self._status["change_cost"] = objective.change_cost
        self._status["waiting_pays"] = data.waiting_pays.any()
        self._status["has_changeovers"] = (data.resources.changeovers.table >= 0).any()

    def state(self, solution: Solution) -> SearchState:
        """Returns a timed search state for a solution. It shares with other states only what no move changes."""
        data = self.data
        nodes = self._nodes.copy()
        operations = nodes[: data.operation_count]
        operations["mode"] = solution.mode
        for field in ("machine", "calendar", "work", "extra_buffer"):
            operations[field] = self._modes[field][solution.mode]
        is_queued = ~data.operations.running & ~data.unlimited[operations["machine"]]
        _link_rings(nodes, solution.sequence[is_queued[solution.sequence]], self._first_head)

        order_ends = np.arange(data.operation_count, self._first_head)
        state = SearchState(
            status=self._status.copy(),
            nodes=nodes,
            sequence=np.concatenate((solution.sequence, order_ends)).astype(np.uint32),
            backups=np.zeros(self._first_head + 1, BACKUP),
            details=self._details.copy(),
            modes=self._modes.copy(),
            orders=self._orders,
            targets=self._targets,
            neighbours=self._neighbours,
            calendars=data.calendars,
            changeovers=data.resources.changeovers,
            touched=np.zeros(len(nodes), np.int64),
            saved=np.zeros(len(nodes), NODE),
        )
        evaluate_all(state)
        return state

    def solution(self, nodes: Records) -> Solution:
        """Returns the solution that those nodes describe. Its releases are their latest starts, for PASA to improve."""
        data, start = self.data, self._start
        operations = nodes[: data.operation_count]
        position = np.where(data.operations.running, -1, operations["position"].astype(np.int64))
        return Solution(
            sequence=np.argsort(position, kind="stable"),
            mode=operations["mode"].copy(),
            unit=start.unit,
            release=np.where(start.frozen, start.release, releases_for(data, operations["latest_start"])),
            frozen=start.frozen,
        )

    def _mode_records(self, buffers: Buffers, means: Floats) -> Records:
        data = self.data
        operation = data.modes.operation
        # Frozen work, and all that a pin waits for, gets no buffer. That could only make fixed work look late.
        has_no_buffer = self._start.frozen | np.isfinite(data.next_pin)
        sd = np.where(has_no_buffer[operation], 0.0, data.modes.sd)
        buffered = data.modes.mean + buffers.on_machine * sd
        modes = np.zeros(len(operation), MODE)
        modes["work"] = np.where(data.operations.running[operation], means[operation], buffered)
        modes["extra_buffer"] = (buffers.for_successors - buffers.on_machine) * sd
        modes["machine"] = data.modes.machine
        modes["calendar"] = data.modes.calendar
        return modes

    def _longest_paths(self, means: Floats) -> _LongestPaths:
        """Times each operation in its fastest mode with no queues, and adds up the uncertainty along the way."""
        data = self.data
        graph = unconstrained_graph(data)
        least_work = np.minimum.reduceat(self._modes["work"], data.first_modes)
        path = single_path(graph, np.zeros(data.operation_count), least_work)
        sd = data.modes.sd[self._start.mode]
        sd = np.where(data.operations.running, np.minimum(means, sd), sd)  # Little that is left cannot vary much.
        variance = data.by_activity(sd**2, 0.0)
        summed_sd = data.by_activity(sd, 0.0)
        for values in (variance, summed_sd):
            _accumulate(graph.sequence, waits_for(graph, path.binding), values)
        ends = data.order_ends
        return _LongestPaths(path.start[: data.operation_count], np.sqrt(variance[ends]), summed_sd[ends])

    def _order_records(self, objective: Objective, longest: _LongestPaths, buffers: Buffers) -> tuple[Records, Records]:
        """Returns the records of the orders, and those of their targets, sorted by order."""
        data, priced = self.data, objective.targets
        by_order = np.argsort(priced.order, kind="stable")
        order = priced.order[by_order]
        by = priced.by[by_order]
        # The surrogate's ends are later than mean ends by the buffers along the path, so those are added to each
        # target's date. Due dates stay as they are.
        buffered = (buffers.for_successors * longest.summed_sd)[order]
        targets = np.zeros(len(order), TARGET)
        targets["by"] = by - special.ndtri(priced.level[by_order]) * longest.sd[order] + buffered
        targets["rate"] = priced.rate[by_order]
        # Only half of them are granted before a target counts as broken, since that penalty is not smoothed.
        targets["broken_after"] = by + buffered / 2 + TARGET_TOLERANCE * self.time_scale
        targets["broken_penalty"] = priced.broken_penalty[by_order]

        wanted_by = data.orders.due.copy()
        np.minimum.at(wanted_by, order, targets["by"])
        target_count = np.bincount(order, minlength=data.order_count)
        orders = np.zeros(data.order_count, ORDER)
        orders["due"] = data.orders.due
        orders["wanted_by"] = wanted_by
        orders["tardiness_cost"] = data.orders.tardiness_cost
        orders["spread"] = longest.sd
        orders["rate"] = order_rates(data)
        orders["targets_end"] = np.cumsum(target_count)
        orders["targets_at"] = orders["targets_end"] - target_count
        return orders, targets

    def _detail_records(self, objective: Objective, longest: _LongestPaths, times: Timetable) -> tuple[Records, Ints]:
        """Returns the details of every node, and the list of neighbours that they point into."""
        data, penalties = self.data, self.parameters.penalties
        details = np.zeros(self._node_count, DETAIL)
        details["family"] = NO_FAMILY
        details["baseline_machine"] = -1
        details["is_fixed"][data.order_ends] = True

        # The data has a milestone for the last use of a shared part. That is no node, since the backward pass finds the
        # last successor itself. Each other arc is listed twice. Sorting on twice the node's number, plus 1 for a
        # successor, puts each node's predecessors before its successors.
        is_between_nodes = data.arcs.successor < self._first_head
        predecessor = data.arcs.predecessor[is_between_nodes]
        successor = data.arcs.successor[is_between_nodes]
        group = np.concatenate((2 * successor, 2 * predecessor + 1))
        neighbours = np.concatenate((predecessor, successor))[np.argsort(group, kind="stable")]
        borders = np.concatenate(([0], np.cumsum(np.bincount(group, minlength=2 * len(details)))))
        details["predecessors_at"] = borders[:-1:2]
        details["successors_at"] = borders[1::2]
        details["successors_end"] = borders[2::2]

        running, pinned = data.operations.running, data.operations.pinned
        delay_rate = np.where(pinned, objective.late_pin_rates, penalties.delayed_frozen_work * order_rates(data).max())
        operations = details[: data.operation_count]
        operations["order"] = data.operations.order
        operations["family"] = data.operations.family
        operations["modes_at"] = data.operations.modes_at[:-1]
        operations["modes_end"] = data.operations.modes_at[1:]
        operations["unhindered_start"] = longest.start
        operations["is_fixed"] = is_fixed(data, self._start)
        operations["is_movable"] = ~self._start.frozen
        operations["planned_end"] = times.end + DELAY_TOLERANCE * self.time_scale
        operations["delay_rate"] = np.where(running, 0.0, penalties.missed_pin * delay_rate)
        operations["baseline_machine"] = np.where(running, -1, objective.baseline.machine)
        operations["baseline_start"] = objective.baseline.start

        for i, head in self._running_with_heads():
            if data.operations.family[i] != NO_FAMILY:
                details["family"][head] = data.operations.family[i]
        return details, neighbours

    def _node_records(self, times: Timetable) -> Records:
        """Returns the nodes with all that does not depend on the solution. Every machine's ring is still empty."""
        data, details = self.data, self._details
        nodes = np.zeros(self._node_count, NODE)
        nowhere = len(nodes) - 1
        heads = np.arange(self._first_head, nowhere)
        nodes["position"] = NO_POSITION
        nodes["latest_start"] = np.inf
        nodes["calendar"] = ROUND_THE_CLOCK
        nodes["previous"] = nodes["next"] = nowhere
        nodes["previous"][heads] = nodes["next"][heads] = heads
        nodes["machine"][heads] = np.arange(data.resource_count)
        for i, head in self._running_with_heads():
            nodes["end"][head] = max(nodes["end"][head], times.end[i])

        predecessor_count = details["successors_at"] - details["predecessors_at"]
        successor_count = details["successors_end"] - details["successors_at"]
        for n in range(INLINE_PREDECESSORS):
            candidate = self._neighbours.take(details["predecessors_at"] + n, mode="clip")
            nodes[f"predecessor{n + 1}"] = np.where(predecessor_count > n, candidate, nowhere)
        candidate = self._neighbours.take(details["successors_at"], mode="clip")
        nodes["successor"] = np.where(successor_count > 0, candidate, nowhere)
        nodes["is_special"] = (predecessor_count > INLINE_PREDECESSORS) | (successor_count > 1) | details["is_fixed"]

        operations = nodes[: data.operation_count]
        operations["is_special"] |= np.logical_or.reduceat(data.modes.calendar != ROUND_THE_CLOCK, data.first_modes)
        operations["not_before"] = np.where(self._start.frozen, times.start, data.operations.not_before)
        operations["holding_rate"] = _holding_rates(data)
        return nodes

    def _running_with_heads(self) -> list[tuple[int, int]]:
        """Returns each operation that is running on a limited machine, with the head that stands for it there."""
        machine = self.data.modes.machine[self._start.mode]
        running = np.flatnonzero(self.data.operations.running & ~self.data.unlimited[machine])
        return list(zip(running.tolist(), (self._first_head + machine[running]).tolist(), strict=True))


def _require_plain_shop(data: ShopData) -> None:
    """Raises if the data has something that the annealer's passes would silently ignore."""
    arcs = data.arcs
    among_nodes = arcs.successor < data.order_ends.stop
    is_plain_arc = (arcs.kind == END_TO_START) & (arcs.lag == 0) & (arcs.predecessor < data.operation_count)
    has_one_need_each = len(data.modes.resource) == len(data.modes.mean)
    if not (is_plain_arc[among_nodes].all() and has_one_need_each and np.diff(data.resources.units_at).max() <= 1):
        raise NotImplementedError("the annealer knows one machine for each mode, and end-to-start arcs without a lag")


def _holding_rates(data: ShopData) -> Floats:
    """Returns what each operation pays for every time unit from its latest end until its part is used.

    The surrogate completes no order before it is wanted, so an order's earliness shows as its last operations' waiting.
    With n of them, each bears 1/n of the earliness cost. The one that ends last is not held, but the other n - 1 are.
    """
    order = data.operations.order
    last_count = np.bincount(order[data.is_last], minlength=data.order_count)[order]
    if_last = (data.orders.earliness_cost[order] + (last_count - 1) * data.holding_cost) / last_count
    return np.where(data.is_last, if_last, data.holding_cost)


@inner
def _link_rings(nodes: Records, queued: Ints, first_head: int) -> None:
    """Adds each of those operations in turn to the end of its machine's ring."""
    for i in queued:
        head = first_head + nodes[i].machine
        last = nodes[head].previous
        nodes[i].previous = last
        nodes[i].next = head
        nodes[last].next = nodes[head].previous = i


@inner
def _accumulate(sequence: Ints, waited_for: Ints, values: Floats) -> None:
    """Adds to each activity's value those of all that lie on the path of binding arcs to it."""
    for i in sequence:
        if waited_for[i] >= 0:
            values[i] += values[waited_for[i]]
