"""One scenario's flows as a linear program: (1) to (6) of the paper, for machines that are already bought."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.problem import Problem

#: A machine that never rests has an endless queue, so the chain leaves it this much short of that.
FULLEST = 0.999


class Network(NamedTuple):
    """Its columns are the activities, then the working time of each *kind*: a workstation with one technology.

    Its rows are the stocks, then each workstation's work, and all must come to 0.
    """

    #: By column.
    margin: Floats
    #: The matrix, column after column. Each entry has a row and a column; each column has a first entry.
    entries: Floats
    row: Ints
    column: Ints
    first: Ints
    stocks: int
    #: By kind: its workstation, and one machine's cost, speed and usable time.
    workstation: Ints
    machine_cost: Floats
    speed: Floats
    usable: Floats
    #: For each activity that makes a choice: which one, and the entry of its first option.
    choosing: list[tuple[int, int]]

    @property
    def activities(self) -> int:
        return len(self.margin) - len(self.usable)

    @property
    def rows(self) -> int:
        return self.stocks + int(self.workstation[-1]) + 1


def network_of(problem: Problem) -> Network:
    stocks = 1 + max(stock for activity in problem.activities for stock in (*activity.stocks, *activity.options))
    columns, choosing, count = list[list[tuple[int, float]]](), [], 0
    for activity in problem.activities:
        # HiGHS takes one entry for a row, so what is taken both always and as an option goes into the option's.
        own = [(stock, units) for stock, units in activity.stocks.items() if stock not in activity.options]
        if activity.enterprise is not None:
            first_row = stocks + problem.span(activity.enterprise).start
            own += [(first_row + w, time) for w, time in activity.times.items() if time]
        if activity.choice is not None:
            choosing.append((activity.choice, count + len(own)))
            shares = zip(activity.options, problem.choices[activity.choice].probabilities, strict=True)
            own += [(stock, activity.stocks.get(stock, 0.0) - share) for stock, share in shares]
        columns.append(own)
        count += len(own)
    kinds = [(w, own, kind) for w, own in enumerate(problem.workstations) for kind in own.technologies]
    columns += [[(stocks + w, -kind.speed)] for w, _, kind in kinds]
    rows, entries = zip(*(entry for column in columns for entry in column), strict=True)
    sizes = list(map(len, columns))
    return Network(
        margin=np.array([*(a.margin for a in problem.activities), *(-kind.running_cost for *_, kind in kinds)], float),
        entries=np.array(entries, float),
        row=np.array(rows),
        column=np.repeat(np.arange(len(sizes)), sizes),
        first=np.r_[0, np.cumsum(sizes)],
        stocks=stocks,
        workstation=np.array([w for w, *_ in kinds]),
        machine_cost=np.array([kind.machine_cost for *_, kind in kinds], float),
        speed=np.array([kind.speed for *_, kind in kinds], float),
        usable=np.array([problem.period * min(own.max_utilization, FULLEST) for _, own, _ in kinds]),
        choosing=choosing,
    )
