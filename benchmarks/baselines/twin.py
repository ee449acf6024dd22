"""Works out an assembly schedule's times, cost and gradient in plain numpy, for shops without calendars or changeovers.

It is slow and easy to believe. It shares no code with the solver, so that tests can check the compiled passes by it.
"""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from solvers import Floats
    from solvers.assembly import Problem, Schedule


class Twin:
    """The forward and the backward pass over one schedule's machines and sequence.

    Its methods take a release time for each operation, and sampled durations as `[operation, sample]`.
    """

    def __init__(self, problem: "Problem", schedule: "Schedule") -> None:
        self._problem = problem
        self._waits_for = _waits_for(problem, schedule)
        self._successors: list[list[int]] = [[] for _ in problem.operations]
        for i, operation in enumerate(problem.operations):
            for predecessor in operation.after:
                self._successors[predecessor].append(i)
        #: For each order, its operations that have no successor.
        self._last_operations: list[list[int]] = [[] for _ in problem.orders]
        for i, operation in enumerate(problem.operations):
            if not self._successors[i]:
                self._last_operations[operation.order].append(i)

    def times(self, release: "Floats", durations: "Floats") -> tuple["Floats", "Floats"]:
        """Returns the starts and the ends, each as `[operation, sample]`."""
        start = np.empty_like(durations)
        end = np.empty_like(durations)
        for i, waits_for in self._waits_for.items():
            start[i] = max(release[i], self._problem.operations[i].not_before)
            for earlier in waits_for:
                np.maximum(start[i], end[earlier], out=start[i])
            np.add(start[i], durations[i], out=end[i])
        return start, end

    def cost(self, release: "Floats", durations: "Floats") -> float:
        """Returns the cost of holding, earliness and tardiness, as a mean over the samples.

        A part is held until its last successor starts or, if it has none, until its order is complete.
        """
        start, end = self.times(release, durations)
        completions = [end[last].max(axis=0) for last in self._last_operations]
        total = 0.0
        for i, operation in enumerate(self._problem.operations):
            successors = self._successors[i]
            held_until = start[successors].max(axis=0) if successors else completions[operation.order]
            total += operation.holding_cost * (held_until - end[i]).mean()
        for order, completion in zip(self._problem.orders, completions, strict=True):
            lateness = completion - order.due
            total += np.maximum(order.tardiness_cost * lateness, -order.earliness_cost * lateness).mean()
        return total

    def gradient(self, release: "Floats", durations: "Floats") -> "Floats":
        """Returns the derivative of `cost` by each operation's release."""
        start, end = self.times(release, durations)
        slopes = self._direct_slopes(start, end)
        # An operation that starts as an earlier one ends moves with that one, and not with its own release.
        for i, waits_for in reversed(self._waits_for.items()):
            for earlier in waits_for:
                passed_on = slopes[i] * (end[earlier] == start[i])
                slopes[earlier] += passed_on
                slopes[i] -= passed_on
        return np.asarray(slopes.mean(axis=1))

    def _direct_slopes(self, start: "Floats", end: "Floats") -> "Floats":
        """Returns `[operation, sample]`: the cost of doing the operation one time unit later while all others stay."""
        samples = np.arange(start.shape[1])
        holding = np.array([operation.holding_cost for operation in self._problem.operations])
        slopes: Floats = np.zeros_like(start) - holding[:, None]
        for i, successors in enumerate(self._successors):
            if len(successors) == 1:
                slopes[successors[0]] += holding[i]
            elif successors:
                last_to_start = np.array(successors)[start[successors].argmax(axis=0)]
                slopes[last_to_start, samples] += holding[i]
        for order, last in zip(self._problem.orders, self._last_operations, strict=True):
            is_late = end[last].max(axis=0) >= order.due
            last_to_end = np.array(last)[end[last].argmax(axis=0)]
            lateness_slope = np.where(is_late, order.tardiness_cost, -order.earliness_cost)
            slopes[last_to_end, samples] += lateness_slope + holding[last].sum()
        return slopes


def _waits_for(problem: "Problem", schedule: "Schedule") -> dict[int, list[int]]:
    """Returns for each operation, in sequence, its predecessors and the operation before it on its machine."""
    last_on_machine: dict[int, int] = {}
    waits_for = {}
    for i in schedule.sequence.tolist():
        machine = schedule.machine[i]
        earlier = list(problem.operations[i].after)
        if machine in last_on_machine and not problem.machines[machine].unlimited:
            earlier.append(last_on_machine[machine])
        waits_for[i] = list(dict.fromkeys(earlier))
        last_on_machine[machine] = i
    return waits_for
