"""Plans an assembly shop on mean durations with CP-SAT, on two workers and with backward loading as its hint.

It is for shops as `engineer_to_order` generates them: each order is a tree, and an operation can use any machine of one
group. A group is one cumulative resource, which makes a smaller and stronger model than a choice among its machines.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from ortools.sat.python import cp_model  # type: ignore[import-not-found, unused-ignore]

from solvers import Ints
from solvers.assembly import Problem, Schedule, backward_loading, timetable

#: CP-SAT takes only whole numbers, so times are in tenths of an hour and cost rates in ten-thousandths.
TICKS_PER_HOUR = 10
COST_SCALE = 10_000
WORKERS = 2


class Solution(NamedTuple):
    """One plan that CP-SAT found."""

    #: The seconds from the start of the search until it was found.
    found_after: float
    #: The start of each operation, in ticks.
    starts: Ints


def solutions(problem: Problem, seconds: float) -> list[Solution]:
    """Searches for that long, and returns each plan that was the best so far. If it finds none, it returns the hint."""
    builder = _ModelBuilder(problem)
    model = builder.build()
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = WORKERS
    recorder = _SolutionRecorder(builder.starts)
    solver.solve(model, recorder)
    return recorder.solutions or [Solution(seconds, np.array(builder.hint))]


def schedule_of(problem: Problem, solution: Solution) -> Schedule:
    """Returns a schedule that releases each operation at its start, on the machine of its group that is free first."""
    starts = solution.starts
    sequence = np.argsort(starts, kind="stable")
    free_from = np.zeros(len(problem.machines))
    machines = np.zeros(len(starts), np.int64)
    for i in sequence:
        mode = min(problem.operations[i].modes, key=lambda mode: free_from[mode.machine])
        machines[i] = mode.machine
        free_from[mode.machine] = starts[i] + TICKS_PER_HOUR * mode.mean
    return Schedule(sequence, machines, release=starts / TICKS_PER_HOUR, frozen=np.zeros(len(starts), bool))


class _ModelBuilder:
    """Writes a problem as a CP-SAT model that minimises holding, earliness and tardiness costs."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._model = cp_model.CpModel()
        self._durations = [round(TICKS_PER_HOUR * operation.modes[0].mean) for operation in problem.operations]
        loaded = timetable(problem, backward_loading(problem))
        self.hint: list[int] = np.round(TICKS_PER_HOUR * loaded.start).astype(int).tolist()
        last_due = TICKS_PER_HOUR * int(max(order.due for order in problem.orders))
        self._horizon = 2 * max(max(self.hint) + max(self._durations), last_due)
        self.starts = [self._model.new_int_var(0, self._horizon, "") for _ in problem.operations]
        self._costs: list[cp_model.LinearExprT] = []

    def build(self) -> cp_model.CpModel:
        """Adds the constraints and the objective, and returns the model."""
        model = self._model
        operations = self._problem.operations
        has_successor = {predecessor for operation in operations for predecessor in operation.after}
        intervals_by_group = defaultdict(list)
        for i, operation in enumerate(operations):
            model.add_hint(self.starts[i], self.hint[i])
            group = tuple(mode.machine for mode in operation.modes)
            intervals_by_group[group].append(model.new_fixed_size_interval_var(self.starts[i], self._durations[i], ""))
            for predecessor in operation.after:
                self._add_precedence(predecessor, i)
            if i not in has_successor:
                self._add_due_date(i)
        for group, intervals in intervals_by_group.items():
            if len(group) == 1:
                model.add_no_overlap(intervals)
            else:
                model.add_cumulative(intervals, [1] * len(intervals), len(group))
        model.minimize(sum(self._costs))
        return model

    def _add_precedence(self, predecessor: int, successor: int) -> None:
        """Makes one operation wait for another, and charges for the time that the part is held between them."""
        end = self.starts[predecessor] + self._durations[predecessor]
        self._model.add(self.starts[successor] >= end)
        holding_cost = round(COST_SCALE * self._problem.operations[predecessor].holding_cost)
        self._costs.append(holding_cost * (self.starts[successor] - end))

    def _add_due_date(self, last: int) -> None:
        """Charges for the earliness or tardiness of an order's last operation."""
        order = self._problem.orders[self._problem.operations[last].order]
        due = round(TICKS_PER_HOUR * order.due)
        lateness = self.starts[last] + self._durations[last] - due
        tardiness = self._model.new_int_var(0, self._horizon, "")
        self._model.add(tardiness >= lateness)
        self._model.add_hint(tardiness, max(0, self.hint[last] + self._durations[last] - due))
        earliness = tardiness - lateness
        self._costs.append(round(COST_SCALE * order.tardiness_cost) * tardiness)
        self._costs.append(round(COST_SCALE * order.earliness_cost) * earliness)


class _SolutionRecorder(cp_model.CpSolverSolutionCallback):  # type: ignore[misc, unused-ignore]
    """Keeps every solution that CP-SAT reports."""

    def __init__(self, starts: list[cp_model.IntVar]) -> None:
        super().__init__()
        self._starts = starts
        self.solutions: list[Solution] = []

    def on_solution_callback(self) -> None:
        """Records the solution that has just been found."""
        self.solutions.append(Solution(self.wall_time, np.array([self.value(start) for start in self._starts])))
