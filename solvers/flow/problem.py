"""Defines a flow shop's problem, and the schedule that answers it.

Time passes in cycles, which count from 0, the current one. A field of type `ArrayLike` takes either one number for all
cycles or one for each. Working time may be in any unit, as long as capacities and steps use the same one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Ints


class Group(NamedTuple):
    """A group of identical machines. Each field is one number, or one for each cycle.

    Attributes:
        capacity: The working time that the machines give together in a cycle, without overtime.
        overtime_machines: The most machines that may work overtime in a cycle.
        overtime_time: The working time that one overtime machine adds to a cycle.
        overtime_cost: The cost of one overtime machine for one cycle, however little of it is used.
    """

    capacity: ArrayLike
    overtime_machines: ArrayLike = 0
    overtime_time: ArrayLike = 0.0
    overtime_cost: ArrayLike = 0.0


class Step(NamedTuple):
    """One step of a product's route.

    Attributes:
        group: The index in `Problem.groups` of the group that does it.
        time: The working time that one unit takes.
    """

    group: int
    time: float


class Product(NamedTuple):
    """A product whose units all follow one route.

    A unit advances one step a cycle at most, and may be delivered at the end of the cycle of its last step.

    Attributes:
        route: The steps, in the order in which a unit passes them.
        holding_cost: The cost of one unit for one cycle, from its first step until it is delivered.
        supply: The most units that can begin the route in a cycle. What a cycle leaves unused is not carried over.
        stock: The units that wait after each step now. It is empty if there are none.
    """

    route: Sequence[Step]
    holding_cost: ArrayLike = 0.0
    supply: ArrayLike = np.inf
    stock: Sequence[int] = ()


class Order(NamedTuple):
    """A customer's order, which is delivered whole at the end of one cycle.

    Attributes:
        items: The units that are ordered, by index in `Problem.products`.
        due: The cycle in which a delivery is neither early nor late. It is negative if the order is overdue.
        earliness_cost: The cost of each cycle by which the whole order is early.
        tardiness_cost: The cost of each cycle by which the whole order is late.
        not_before: The first cycle in which it may be delivered.
        promised: The cycle that was promised, or None. A later delivery is a last resort.
        firm: Whether the promise is binding. If not, it is only aimed at, and gives way to the firm ones.
    """

    items: Mapping[int, int]
    due: int
    earliness_cost: float = 0.0
    tardiness_cost: float = 1.0
    not_before: int = 0
    promised: int | None = None
    firm: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    """A flow shop and the orders that it has to deliver.

    Attributes:
        horizon: The number of cycles that are planned. Every order must be delivered within them.
        groups: The machine groups, which steps refer to by index.
        products: The products, which orders refer to by index.
        orders: The open orders.

    Raises:
        ValueError: If the horizon or a route is empty, an index is out of range, or a time or quantity is impossible.
    """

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
        """Returns the number of each product's first step, followed by the number of steps in all.

        Steps are numbered product after product, so product `i` has the steps `steps_at[i]:steps_at[i + 1]`.
        """
        return np.cumsum([0, *(len(product.route) for product in self.products)])

    def by_cycle(self, values: Sequence[ArrayLike]) -> Floats:
        """Returns a table with a row for each of the values and a column for each cycle.

        Args:
            values: For each row, one number for all cycles or one for each.

        Raises:
            ValueError: If a number is negative or NaN, or a row has the wrong length.
        """
        rows = [np.broadcast_to(np.asarray(value, float), self.horizon) for value in values]
        table = np.array(rows, float).reshape(-1, self.horizon)
        if not (table >= 0).all():
            raise ValueError("capacities, supplies and costs must be from 0 up")
        return table


@dataclass(frozen=True, eq=False)
class Schedule:
    """What is made, worked as overtime and delivered in each cycle.

    Attributes:
        production: `[step, cycle]`: the whole units that are made. `Problem.steps_at` says how steps are numbered.
        overtime: `[group, cycle]`: the whole machines that work overtime.
        deliveries: The cycle in which each order is delivered. In a start or a frozen schedule, -1 means none.
    """

    production: Ints
    overtime: Ints
    deliveries: Ints

    @classmethod
    def empty(cls, problem: Problem) -> Self:
        """Returns a schedule of the right shape for `problem`, in which nothing is made or delivered."""
        production = np.zeros((problem.steps_at[-1], problem.horizon), np.int64)
        overtime = np.zeros((len(problem.groups), problem.horizon), np.int64)
        return cls(production, overtime, np.full(len(problem.orders), -1))


class HorizonTooShort(Exception):
    """The solver found no way to make an order within the horizon. A longer horizon may help.

    Attributes:
        order: The order's index in `Problem.orders`.
    """

    def __init__(self, order: int) -> None:
        super().__init__(f"order {order} cannot be made within the horizon")
        self.order = order
