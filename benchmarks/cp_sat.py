"""The peer: a shop on mean durations as a CP-SAT model, with two workers and backward loading as its hint.

A group of identical machines is one cumulative resource, which is smaller and stronger than a choice among them.
"""

from collections import defaultdict

import numpy as np
from ortools.sat.python import cp_model

from solvers.assembly import Problem, Schedule, backward_loading, timetable

#: Durations are whole tenths of an hour, and cost rates whole ten-thousandths.
TICKS, CENTS = 10, 10_000


class Trail(cp_model.CpSolverSolutionCallback):
    def __init__(self, starts) -> None:
        super().__init__()
        self._starts, self.found = starts, []

    def on_solution_callback(self) -> None:
        self.found.append((self.wall_time, np.array([self.value(start) for start in self._starts])))


def solutions(problem: Problem, seconds: float) -> list[tuple[float, np.ndarray]]:
    """When each better solution was found, and its starts in ticks. For trees on groups, as the generator makes."""
    model, work = cp_model.CpModel(), [round(TICKS * op.modes[0].mean) for op in problem.operations]
    hint = np.round(TICKS * timetable(problem, backward_loading(problem)).start).astype(int).tolist()
    horizon = 2 * max(max(hint) + max(work), TICKS * int(max(order.due for order in problem.orders)))
    starts, groups, cost = [model.new_int_var(0, horizon, "") for _ in work], defaultdict(list), []
    used = {before for operation in problem.operations for before in operation.after}
    for i, operation in enumerate(problem.operations):
        model.add_hint(starts[i], hint[i])
        groups[tuple(mode.machine for mode in operation.modes)].append(
            model.new_fixed_size_interval_var(starts[i], work[i], "")
        )
        for before in operation.after:
            model.add(starts[i] >= starts[before] + work[before])
            cost.append(
                round(CENTS * problem.operations[before].holding_cost) * (starts[i] - starts[before] - work[before])
            )
        if i not in used:
            order = problem.orders[operation.order]
            late, due = model.new_int_var(0, horizon, ""), round(TICKS * order.due)
            model.add(late >= starts[i] + work[i] - due)
            model.add_hint(late, max(0, hint[i] + work[i] - due))
            early = late - (starts[i] + work[i] - due)
            cost += round(CENTS * order.tardiness_cost) * late, round(CENTS * order.earliness_cost) * early
    for machines, intervals in groups.items():
        if len(machines) == 1:
            model.add_no_overlap(intervals)
        else:
            model.add_cumulative(intervals, [1] * len(intervals), len(machines))
    model.minimize(sum(cost))
    solver, trail = cp_model.CpSolver(), Trail(starts)
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 2
    solver.solve(model, trail)
    return trail.found or [(seconds, np.array(hint))]


def schedule_of(problem: Problem, starts: np.ndarray) -> Schedule:
    """Each operation is released at its start, on the machine of its group that has been free for longest."""
    sequence, free = np.argsort(starts, kind="stable"), np.zeros(len(problem.machines))
    machine = np.zeros(len(starts), np.int64)
    for i in sequence:
        machine[i] = min((mode.machine for mode in problem.operations[i].modes), key=free.__getitem__)
        free[machine[i]] = starts[i] + TICKS * problem.operations[i].modes[0].mean
    return Schedule(sequence, machine, starts / TICKS, np.zeros(len(starts), bool))
