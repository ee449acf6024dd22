"""Defines what `solve` returns, and puts it into words."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.assembly.calendar import EPSILON
from solvers.assembly.elements import Names
from solvers.assembly.forecast import Forecast, forecast, timetable
from solvers.assembly.problem import Problem
from solvers.assembly.schedule import Schedule

#: A summary lists no more orders than this.
LISTED_ORDERS = 10


class ScheduledOperation(NamedTuple):
    """Says where and when one operation is done if all take their mean time.

    Attributes:
        order: The name of its order.
        operation: Its own name.
        machine: The name of its machine.
        release: The time before which it must not start.
        start: When it starts.
        end: When it ends.
    """

    order: str
    operation: str
    machine: str
    release: float
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Result:
    """A result is the best schedule that a search found. Printing it gives its `summary`.

    Attributes:
        problem: The problem that was solved.
        schedule: The schedule, which can be the `start` of the next search.
        iterations: The iterations that were used. One is a step of PASA, a hundred moves of the annealer, or one
            evaluation in a random search.
        progress: The iterations so far and the objective's value, each time that the best schedule changed. The value
            is on the search's own samples, and includes its penalties.
    """

    problem: Problem
    schedule: Schedule
    iterations: int
    progress: tuple[tuple[int, float], ...]

    @cached_property
    def forecast(self) -> Forecast:
        """Returns the schedule's cost and completion times, on samples that the search has not seen."""
        return forecast(self.problem, self.schedule)

    def rows(self) -> list[ScheduledOperation]:
        """Returns every operation by name, in the order of their starts. Parts without a name go by their number."""
        names = self._names
        schedule = self.schedule
        times = timetable(self.problem, schedule)
        return [
            ScheduledOperation(
                order=names.orders[self.problem.operations[i].order],
                operation=names.operations[i],
                machine=names.machines[schedule.machine[i]],
                release=float(schedule.release[i]),
                start=float(times.start[i]),
                end=float(times.end[i]),
            )
            for i in schedule.sequence[np.argsort(times.start[schedule.sequence], kind="stable")].tolist()
        ]

    def summary(self) -> str:
        """Returns a few lines on the problem's size, the expected cost, and the orders that are most at risk."""
        problem, cost = self.problem, self.forecast.cost
        lines = [
            f"Orders: {len(problem.orders)}, operations: {len(problem.operations)}, machines: {len(problem.machines)},"
            f" iterations: {self.iterations}",
            f"Expected cost: {_figure(cost.expected)} (holding {_figure(cost.holding)},"
            f" earliness {_figure(cost.earliness)}, tardiness {_figure(cost.tardiness)})",
        ]
        return "\n".join(lines + self._order_table())

    def __str__(self) -> str:
        return self.summary()

    @property
    def _names(self) -> Names:
        problem = self.problem
        parts = problem.machines, problem.orders, problem.operations
        return problem.names or Names(*([str(n) for n in range(len(part))] for part in parts))

    def _order_table(self) -> list[str]:
        """Returns a line for each order, beginning with the one that is least likely to be on time."""
        due = self.problem.data.orders.due
        if not len(due):
            return []
        completions = self.forecast.completions
        on_time = (completions <= due[:, None] + EPSILON).mean(axis=1)
        names = self._names.orders
        table = [("Order", "Due", "Expected", "On time")]
        for n in np.argsort(on_time, kind="stable")[:LISTED_ORDERS].tolist():
            table.append((str(names[n]), _figure(due[n]), _figure(completions[n].mean()), f"{on_time[n]:.0%}"))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]) for name, *figures in table]
        if len(due) > LISTED_ORDERS:
            lines.append(f"The other {len(due) - LISTED_ORDERS} are no less likely to be on time.")
        return lines


def _figure(value: float) -> str:
    """Writes a number with two decimals, or with three digits if it is below 1."""
    return f"{value:.3g}" if 0 < abs(value) < 1 else f"{value:,.2f}"
