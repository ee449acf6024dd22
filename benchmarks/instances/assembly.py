"""Generates engineer-to-order shops of any size, as a problem for the solver and as events for the daemon."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from benchmarks.instances.events import Json, op, order
from solvers.assembly import Machine, Mode, Operation, Order, Problem

#: Due dates are spaced so that the busiest group has this load.
BOTTLENECK_LOAD = 0.9
#: A part of more operations than this is assembled from smaller parts.
LONGEST_CHAIN = 9
#: The standard deviation of a duration, as a share of its mean.
ASSEMBLY_CV = 0.3
MACHINING_CV = 0.15


class Shape(NamedTuple):
    """The size of a shop, in the order of `engineer_to_order`'s parameters."""

    orders: int
    operations_per_order: int
    groups: int
    machines_per_group: int

    @property
    def operations(self) -> int:
        """Returns the number of operations in all orders."""
        return self.orders * self.operations_per_order


class GeneratedOperation(NamedTuple):
    """One operation, which any machine of its group can do. Times are in hours."""

    group: int
    mean: float
    sd: float
    #: Positions in the same order's list of operations.
    predecessors: list[int]
    #: The mean duration of this operation and of all that go into it.
    work_content: float
    #: The length of the longest chain of operations that ends with this one.
    critical_path: float

    @property
    def holding_cost(self) -> float:
        """Returns the cost of holding the finished part for an hour: 1 % of the work in it."""
        return self.work_content / 100


class GeneratedOrder(NamedTuple):
    """A tree of operations with a due hour. The last operation is the root."""

    due: int
    operations: list[GeneratedOperation]

    @property
    def earliness_cost(self) -> float:
        """Returns the cost of being an hour early, which is that of holding the finished product."""
        return self.operations[-1].holding_cost

    @property
    def tardiness_cost(self) -> float:
        """Returns the cost of being an hour late, which is twice that of being early."""
        return 2 * self.earliness_cost


@dataclass(frozen=True)
class GeneratedShop:
    """Groups of identical machines that work round the clock, and orders that are all known at hour 0."""

    groups: int
    machines_per_group: int
    order_book: list[GeneratedOrder]

    @property
    def machines(self) -> Json:
        """Returns the `machines` table of the shop's settings."""
        return {
            f"g{group}-{number}": {"group": f"g{group}"}
            for group in range(self.groups)
            for number in range(1, self.machines_per_group + 1)
        }

    @cached_property
    def orders(self) -> list[Json]:
        """Returns an `order.created` event for each order."""
        return [_as_event(f"SO-{number}", generated) for number, generated in enumerate(self.order_book, 1)]

    def problem(self) -> Problem:
        """Returns the same shop for the solver alone, in hours."""
        orders = []
        operations: list[Operation] = []
        for number, generated in enumerate(self.order_book):
            orders.append(Order(float(generated.due), generated.earliness_cost, generated.tardiness_cost))
            first = len(operations)
            for step in generated.operations:
                modes = [Mode(machine, step.mean, step.sd) for machine in self._machines_of(step.group)]
                predecessors = [first + position for position in step.predecessors]
                operations.append(Operation(number, modes, predecessors, step.holding_cost))
        return Problem([Machine()] * (self.groups * self.machines_per_group), orders, operations)

    def _machines_of(self, group: int) -> range:
        return range(group * self.machines_per_group, (group + 1) * self.machines_per_group)


def engineer_to_order(
    seed: int, orders: int = 50, size: int = 40, groups: int = 16, per_group: int = 3
) -> GeneratedShop:
    """Returns a shop whose products are chains of machining that meet in assemblies.

    The costs are those of Earl, Song and Hicks. An order is due once the busiest group, at `BOTTLENECK_LOAD`, has done
    all orders up to it, plus roughly its own critical path.

    Args:
        seed: The seed of all random draws.
        orders: The number of orders.
        size: The number of operations in each order.
        groups: The number of machine groups. The first quarter of them, and at least two, do the assembly.
        per_group: The number of machines in each group.
    """
    rng = np.random.default_rng(seed)
    hours_per_machine = np.zeros(groups)
    order_book = []
    for _ in range(orders):
        operations = _ProductGenerator(rng, groups).generate(size)
        for operation in operations:
            hours_per_machine[operation.group] += operation.mean / per_group
        lead_time = operations[-1].critical_path * rng.uniform(0.7, 1.1)
        due = round(hours_per_machine.max() / BOTTLENECK_LOAD + lead_time)
        order_book.append(GeneratedOrder(due, operations))
    return GeneratedShop(groups, per_group, order_book)


class _ProductGenerator:
    """Draws the operations of one product."""

    def __init__(self, rng: np.random.Generator, groups: int) -> None:
        self._rng = rng
        self._groups = groups
        self._assembly_groups = max(2, groups // 4)
        self._operations: list[GeneratedOperation] = []

    def generate(self, size: int) -> list[GeneratedOperation]:
        """Returns `size` operations, each after its predecessors."""
        self._add_part(size)
        return self._operations

    def _add_part(self, size: int) -> int:
        """Adds a part of that many operations, and returns the position of its last."""
        return self._add_assembly(size) if size > LONGEST_CHAIN else self._add_chain(size)

    def _add_assembly(self, size: int) -> int:
        branches = int(self._rng.integers(2, 4))
        # The assembly is one operation and each branch has at least one. The rest are dealt out at random.
        extras = self._rng.multinomial(size - 1 - branches, [1 / branches] * branches)
        parts = [self._add_part(1 + int(extra)) for extra in extras]
        group = int(self._rng.integers(self._assembly_groups))
        return self._add_operation(group, self._rng.uniform(4, 14), ASSEMBLY_CV, parts)

    def _add_chain(self, size: int) -> int:
        previous: list[int] = []
        for _ in range(size):
            group = int(self._rng.integers(self._assembly_groups, self._groups))
            previous = [self._add_operation(group, self._rng.uniform(1, 9), MACHINING_CV, previous)]
        return previous[0]

    def _add_operation(self, group: int, hours: float, cv: float, predecessors: list[int]) -> int:
        mean = round(hours, 1)
        earlier = [self._operations[position] for position in predecessors]
        work_content = mean + sum(operation.work_content for operation in earlier)
        critical_path = mean + max((operation.critical_path for operation in earlier), default=0)
        self._operations.append(GeneratedOperation(group, mean, cv * mean, predecessors, work_content, critical_path))
        return len(self._operations) - 1


def _as_event(name: str, generated: GeneratedOrder) -> Json:
    operations = [
        op(position, f"g{step.group}", step.mean, sd=step.sd, holding_cost=step.holding_cost, after=step.predecessors)
        for position, step in enumerate(generated.operations)
    ]
    return order(
        name,
        generated.due,
        *operations,
        earliness_cost=generated.earliness_cost,
        tardiness_cost=generated.tardiness_cost,
    )
