"""Numbers a flow shop's cycles, groups and steps, and converts between a plan's rows and the solver's arrays.

The shop's cycles count from 1, which begins at the `start` setting. The solver's arrays have a column for each of
`count` cycles, beginning with the cycle `first`. Moments and durations are in seconds.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from daemon.contract.flow import FlowSettings, Group, Product, Production, Stock
from solvers import Floats, Ints


class FlowLayout:
    """The indices by which the solver knows a flow shop's groups, products and steps, and the times of its cycles."""

    def __init__(self, settings: FlowSettings) -> None:
        self.settings = settings
        self.group_index = {name: index for index, name in enumerate(settings.groups)}
        self.product_index = {name: index for index, name in enumerate(settings.products)}
        #: The names of each step's product and group, product after product.
        self.steps = [(name, step.group) for name, product in settings.products.items() for step in product.route]
        self.step_index = {names: index for index, names in enumerate(self.steps)}
        #: By product: the indices of its steps.
        self.routes = {
            name: [self.step_index[name, step.group] for step in product.route]
            for name, product in settings.products.items()
        }
        #: `[group, step]`: the time that one unit takes, which is 0 in every group but the step's own.
        self.unit_time = np.zeros((len(self.group_index), len(self.steps)))
        for name, product in settings.products.items():
            for step in product.route:
                self.unit_time[self.group_index[step.group], self.step_index[name, step.group]] = step.duration

    def cycle_under_way(self, moment: float) -> int:
        """Returns the cycle that is under way at that moment, or 1 if none has begun. A boundary begins a cycle."""
        return max(1, math.floor((moment - self.settings.start) / self.settings.cycle) + 1)

    def cycle_of_deadline(self, moment: float) -> int:
        """Returns the cycle to which a deadline or a completion belongs. A boundary ends a cycle.

        The result is 0 or less for a moment that is no later than the shop's start.
        """
        return math.ceil((moment - self.settings.start) / self.settings.cycle)

    def end(self, cycle: int) -> int:
        """Returns the moment at which that cycle ends and the next begins."""
        return int(self.settings.start + cycle * self.settings.cycle)

    def delivered_at(self, cycle: int, due: int) -> int:
        """Returns the moment of a delivery in that cycle: its end, or else the due date if that lies in the cycle."""
        return due if cycle == self.cycle_of_deadline(due) else self.end(cycle)

    def boundaries(self, first: int, count: int) -> Floats:
        """Returns the moment at which each of those cycles begins, followed by the end of the last."""
        return self.settings.start + np.arange(first - 1.0, first + count) * self.settings.cycle

    def setting_by_cycle(self, table: Group | Product, key: str, first: int, count: int) -> Floats:
        """Returns a setting's value in each cycle, with its dated `periods` applied. It is infinite where not set."""
        begins = self.boundaries(first, count)[:-1]
        default = getattr(table, key)
        values = np.full(count, np.inf if default is None else default, float)
        for period in table.periods:
            value = getattr(period, key)
            if value is not None:
                values[(period.from_ <= begins) & (begins < period.until)] = value
        return values

    def production_grid(self, rows: Iterable[Production], first: int, count: int) -> Ints:
        """Returns the rows' quantities as `[step, cycle]`. Rows of a step that has left the config are left out."""
        cells = ((self.step_index.get((row.product, row.group)), row.cycle, row.quantity) for row in rows)
        return _grid(cells, len(self.steps), first, count).astype(np.int64)

    def group_grid(self, rows: Iterable[Any], key: str, first: int, count: int) -> Floats:
        """Returns the rows' field `key` as `[group, cycle]`. Rows of a group that has left the config are left out."""
        cells = ((self.group_index.get(row.group), row.cycle, getattr(row, key)) for row in rows)
        return _grid(cells, len(self.group_index), first, count)

    def production_rows(self, grid: Ints, first: int) -> list[Production]:
        """Returns a row for each quantity in a `[step, cycle]` grid that is not 0, cycle after cycle."""
        rows = []
        for column, step in np.argwhere(grid.T).tolist():
            product, group = self.steps[step]
            rows.append(
                Production(cycle=first + column, product=product, group=group, quantity=int(grid[step, column]))
            )
        return rows

    def stock_rows(self, stock: Iterable[int]) -> list[Stock]:
        """Returns a row for each step whose stock is not 0."""
        return [
            Stock(product=product, group=group, quantity=units)
            for (product, group), units in zip(self.steps, stock, strict=True)
            if units
        ]


def _grid(cells: Iterable[tuple[int | None, int, float]], rows: int, first: int, count: int) -> Floats:
    """Returns a table of (row, cycle, value) triples, without those that have no row or lie outside its cycles."""
    grid = np.zeros((rows, count))
    for row, cycle, value in cells:
        if row is not None and 0 <= cycle - first < count:
            grid[row, cycle - first] = value
    return grid
