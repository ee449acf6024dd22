"""Writes one scenario's flows as a linear program: (1) to (6) of the paper, for machines that are already bought.

A *machine type* is one workstation with one of its technologies. The types are numbered workstation after workstation,
and a chain's *plan* is the number of machines of each type.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.problem import Activity, Problem

#: The chain loads no machine beyond this share of its time, since one that never rests has an endless queue.
MAX_UTILIZATION = 0.999


class Network(NamedTuple):
    """The chain's linear program at mean values, as a sparse matrix that is stored column after column.

    Its columns are the units of each activity, and then the working time of each machine type. Its rows are the stocks,
    and then each workstation's work. Every row must come to 0.

    Attributes:
        margin: By column: what one unit of it earns.
        entries: The matrix's values.
        row: By entry: its row.
        column: By entry: its column.
        column_starts: Column `c` has the entries `column_starts[c]:column_starts[c + 1]`.
        stocks: The number of stocks.
        workstation: By machine type: its index in `Problem.workstations`.
        machine_cost: By machine type: the cost of one machine.
        speed: By machine type: the work that it does in one time unit.
        usable: By machine type: the time for which one machine may work in a period.
        choice_entries: For each activity that makes a choice: which choice, and the entry of its first option.
    """

    margin: Floats
    entries: Floats
    row: Ints
    column: Ints
    column_starts: Ints
    stocks: int
    workstation: Ints
    machine_cost: Floats
    speed: Floats
    usable: Floats
    choice_entries: list[tuple[int, int]]

    @property
    def machine_types(self) -> int:
        """Returns the number of machine types."""
        return len(self.usable)

    @property
    def activities(self) -> int:
        """Returns the number of activities, which is also the column of the first machine type."""
        return len(self.margin) - self.machine_types

    @property
    def rows(self) -> int:
        """Returns the number of stocks and workstations."""
        return self.stocks + int(self.workstation[-1]) + 1

    @property
    def first_types(self) -> Ints:
        """Returns each workstation's first machine type. Adding a technology's index gives that technology's type."""
        return np.flatnonzero(np.diff(self.workstation, prepend=-1))


def network_of(problem: Problem) -> Network:
    """Returns the linear program of a problem that has activities."""
    stocks = 1 + max(stock for activity in problem.activities for stock in (*activity.stocks, *activity.options))
    columns: list[list[tuple[int, float]]] = []
    choice_entries = []
    entry_count = 0
    for activity in problem.activities:
        column = _certain_entries(problem, activity, stocks)
        if activity.choice is not None:
            choice_entries.append((activity.choice, entry_count + len(column)))
            shares = zip(activity.options, problem.choices[activity.choice].probabilities, strict=True)
            column += [(stock, activity.stocks.get(stock, 0.0) - share) for stock, share in shares]
        columns.append(column)
        entry_count += len(column)

    workstation_indices = []
    technologies = []
    usable = []
    for w, workstation in enumerate(problem.workstations):
        for technology in workstation.technologies:
            columns.append([(stocks + w, -technology.speed)])
            workstation_indices.append(w)
            technologies.append(technology)
            usable.append(problem.period * min(workstation.max_utilization, MAX_UTILIZATION))

    margins = [activity.margin for activity in problem.activities]
    margins += [-technology.running_cost for technology in technologies]
    sizes = [len(column) for column in columns]
    return Network(
        margin=np.array(margins, float),
        entries=np.array([value for column in columns for _, value in column], float),
        row=np.array([row for column in columns for row, _ in column]),
        column=np.repeat(np.arange(len(sizes)), sizes),
        column_starts=np.r_[0, np.cumsum(sizes)],
        stocks=stocks,
        workstation=np.array(workstation_indices),
        machine_cost=np.array([technology.machine_cost for technology in technologies], float),
        speed=np.array([technology.speed for technology in technologies], float),
        usable=np.array(usable),
        choice_entries=choice_entries,
    )


def _certain_entries(problem: Problem, activity: Activity, stocks: int) -> list[tuple[int, float]]:
    """Returns the rows and values of an activity's column, except for those of its options."""
    # HiGHS takes one entry for a row, so what is taken both always and as an option goes into the option's.
    entries = [(stock, units) for stock, units in activity.stocks.items() if stock not in activity.options]
    if activity.enterprise is not None:
        first_row = stocks + problem.span(activity.enterprise).start
        entries += [(first_row + w, time) for w, time in activity.times.items() if time]
    return entries
