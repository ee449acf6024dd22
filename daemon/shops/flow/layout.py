"""A flow shop's cycles and steps, numbered as the solver knows them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from daemon.contract.flow import FlowSettings, Group, Product, Production, Stock
from solvers import Floats, Ints


class FlowLayout:
    def __init__(self, settings: FlowSettings) -> None:
        self.settings = settings
        self.group = {name: g for g, name in enumerate(settings.groups)}
        self.product = {name: i for i, name in enumerate(settings.products)}
        #: (product, group), product after product.
        self.steps = [(name, step.group) for name, product in settings.products.items() for step in product.route]
        self.step = {key: s for s, key in enumerate(self.steps)}
        #: The steps of each product.
        self.route = {name: [self.step[name, s.group] for s in p.route] for name, p in settings.products.items()}
        #: `[group, step]`: the time that a unit takes.
        self.time = np.zeros((len(self.group), len(self.steps)))
        for name, product in settings.products.items():
            self.time[[self.group[step.group] for step in product.route], self.route[name]] = [
                s.duration for s in product.route
            ]

    def current(self, moment: float) -> int:
        """The cycle that is under way, or the first if none has begun."""
        return max(1, math.floor((moment - self.settings.start) / self.settings.cycle) + 1)

    def holding(self, moment: float) -> int:
        """The cycle that holds the moment, its end included."""
        return math.ceil((moment - self.settings.start) / self.settings.cycle)

    def end(self, cycle: int) -> int:
        return int(self.settings.start + cycle * self.settings.cycle)

    def delivered_at(self, cycle: int, due: int) -> int:
        """A delivery in the cycle that holds the due date is on time."""
        return due if cycle == self.holding(due) else self.end(cycle)

    def edges(self, first: int, count: int) -> Floats:
        return self.settings.start + np.arange(first - 1.0, first + count) * self.settings.cycle

    def by_cycle(self, table: Group | Product, key: str, first: int, count: int) -> Floats:
        """A setting with its dated overrides. Infinite where it is not set."""
        begins, usual = self.edges(first, count)[:-1], getattr(table, key)
        values = np.full(count, np.inf if usual is None else usual, float)
        for period in table.periods:
            if (value := getattr(period, key)) is not None:
                values[(period.from_ <= begins) & (begins < period.until)] = value
        return values

    def production(self, rows: Iterable[Production], first: int, count: int) -> Ints:
        """Rows that the config no longer has a place for are left out, here and below."""
        cells = ((self.step.get((row.product, row.group)), row.cycle, row.quantity) for row in rows)
        return _grid(cells, len(self.steps), first, count).astype(np.int64)

    def by_group(self, rows: Iterable[Any], key: str, first: int, count: int) -> Floats:
        cells = ((self.group.get(row.group), row.cycle, getattr(row, key)) for row in rows)
        return _grid(cells, len(self.group), first, count)

    def production_rows(self, grid: Ints, first: int) -> list[Production]:
        return [
            Production(cycle=first + t, product=self.steps[s][0], group=self.steps[s][1], quantity=int(grid[s, t]))
            for t, s in np.argwhere(grid.T).tolist()
        ]

    def stock_rows(self, stock: Iterable[int]) -> list[Stock]:
        return [Stock(product=p, group=g, quantity=n) for (p, g), n in zip(self.steps, stock, strict=True) if n]


def _grid(cells: Iterable[tuple[int | None, int, float]], rows: int, first: int, count: int) -> Floats:
    grid = np.zeros((rows, count))
    for row, cycle, value in cells:
        if row is not None and 0 <= cycle - first < count:
            grid[row, cycle - first] = value
    return grid
