"""What is to be scheduled. Cycles count from 0, the current one; whatever varies by cycle may be one number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Ints


class Group(NamedTuple):
    """Identical machines."""

    #: The working time that they give together in a cycle.
    capacity: ArrayLike
    overtime_machines: ArrayLike = 0
    #: The working time that one overtime machine gives in a cycle.
    overtime_time: ArrayLike = 0.0
    #: For one machine and cycle.
    overtime_cost: ArrayLike = 0.0


class Step(NamedTuple):
    group: int
    #: For one unit.
    time: float


class Product(NamedTuple):
    """A unit advances one step a cycle at most, and may be delivered at the end of the cycle of its last."""

    route: Sequence[Step]
    #: For a unit and cycle, from its first step until it is delivered.
    holding_cost: ArrayLike = 0.0
    #: The most units that can begin in a cycle.
    supply: ArrayLike = np.inf
    #: The units that wait after each step now.
    stock: Sequence[int] = ()


class Order(NamedTuple):
    """Delivered whole, at the end of one cycle."""

    #: Units by product.
    items: Mapping[int, int]
    due: int
    earliness_cost: float = 0.0
    tardiness_cost: float = 1.0
    not_before: int = 0
    #: A later delivery is a last resort.
    promised: int | None = None
    #: If not, the promise is only aimed at, after the firm ones.
    firm: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    horizon: int
    groups: Sequence[Group]
    products: Sequence[Product]
    orders: Sequence[Order]

    def __post_init__(self) -> None:
        if self.horizon < 1:
            raise ValueError("the horizon needs at least one cycle")
        for i, product in enumerate(self.products):
            if not product.route or not all(0 <= g < len(self.groups) and time >= 0 for g, time in product.route):
                raise ValueError(f"product {i} needs a route of steps in groups of the problem, with times not below 0")
            if len(product.stock) not in (0, len(product.route)) or min(product.stock, default=0) < 0:
                raise ValueError(f"product {i} needs a stock from 0 up for each of its steps, or none")
        for k, order in enumerate(self.orders):
            if not all(0 <= i < len(self.products) and units > 0 for i, units in order.items.items()):
                raise ValueError(f"order {k} needs quantities above 0 of products of the problem")

    @property
    def steps_at(self) -> Ints:
        """Steps are numbered product after product: product i has `steps_at[i]:steps_at[i + 1]`."""
        return np.cumsum([0, *(len(product.route) for product in self.products)])

    def by_cycle(self, values: Sequence[ArrayLike]) -> Floats:
        rows = [np.broadcast_to(np.asarray(value, float), self.horizon) for value in values]
        table = np.array(rows, float).reshape(-1, self.horizon)
        if not (table >= 0).all():
            raise ValueError("capacities, supplies and costs must be from 0 up")
        return table


@dataclass(frozen=True, eq=False)
class Schedule:
    #: Whole units: `[step, cycle]`.
    production: Ints
    #: Whole machines: `[group, cycle]`.
    overtime: Ints
    #: The cycle of each order. In a start or in what is frozen, -1 for none.
    deliveries: Ints

    @classmethod
    def empty(cls, problem: Problem) -> Self:
        production, overtime = (
            np.zeros((n, problem.horizon), np.int64) for n in (problem.steps_at[-1], len(problem.groups))
        )
        return cls(production, overtime, np.full(len(problem.orders), -1))


class HorizonTooShort(Exception):
    def __init__(self, order: int) -> None:
        super().__init__(f"order {order} cannot be made within the horizon")
        self.order = order
