"""Defines what is to be scheduled."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from solvers.arrays import Bools, Floats
from solvers.assembly.calendar import Calendars
from solvers.assembly.columns import Arrays, ChangeoverArrays, arrays_of
from solvers.assembly.conversion import OperationError, to_data
from solvers.assembly.data import Distribution, ShopData
from solvers.assembly.elements import Machine, Names, Operation, Order, Target


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem is a shop's machines and its open orders, at time 0. `Model` builds one from names.

    Attributes:
        machines: The machines, to which modes refer by their place in this list.
        orders: The orders, to which operations and targets refer likewise.
        operations: The operations of all orders, each listed after its predecessors.
        targets: The dates that orders are to meet with some probability.
        distribution: The distribution of every duration: "lognormal", "normal" or "gamma".
        names: What to call each part in messages. Without names, each goes by its number.

    Raises:
        ValueError: The parts do not fit together. The message names the first that is at fault.
    """

    machines: Sequence[Machine]
    orders: Sequence[Order]
    operations: Sequence[Operation]
    targets: Sequence[Target] = ()
    distribution: Distribution = "lognormal"
    names: Names | None = None

    def __post_init__(self) -> None:
        if self.distribution not in get_args(Distribution):
            raise ValueError(f"the distribution is {self.distribution!r}; use {', '.join(get_args(Distribution))}")
        counts = [len(self.machines), len(self.orders), len(self.operations)]
        if self.names is not None and not (isinstance(self.names, Names) and list(map(len, self.names)) == counts):
            raise ValueError("the names must be a Names with one entry for each machine, order and operation")
        with self.naming_faults():
            _ = self.data

    @cached_property
    def data(self) -> ShopData:
        """Returns the problem as the solver's own tables, whose form may change from one release to the next."""
        return to_data(self.machines, self.orders, self.operations, self.targets, self.distribution)

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Makes an error about an operation call it by its name, if it has one, instead of its number."""
        try:
            yield
        except OperationError as error:
            order = self.operations[error.operation].order
            if self.names is None or not 0 <= order < len(self.orders):
                raise
            place = f"operation {self.names.operations[error.operation]!r} of order {self.names.orders[order]!r}"
            raise ValueError(f"{place} {error.fault}") from None

    @property
    def running(self) -> Bools:
        """Says for each operation whether it is running."""
        return self.data.operations.running

    @property
    def not_before(self) -> Floats:
        """Returns each operation's `not_before`, or 0 where that lies in the past."""
        return self.data.operations.not_before

    @property
    def pinned(self) -> Bools:
        """Says for each operation whether it is pinned and has not started."""
        return self.data.operations.pinned

    @property
    def feeds_pin(self) -> Floats:
        """Returns for each operation the earliest pinned start that is its own or waits for it, or else infinity."""
        return self.data.next_pin

    @property
    def waiting_pays(self) -> Bools:
        """Says for each operation whether its order can gain by starting late. If not, it is released at once."""
        return self.data.waiting_pays

    def by_order(self, values: Floats) -> Floats:
        """Sums `values`, which has one for each operation, over each order."""
        return self.data.sum_by_order(values)

    @cached_property
    def arrays(self) -> Arrays:
        """Returns the fields of the operations, modes and orders as arrays."""
        return arrays_of(self.data)

    @property
    def calendars(self) -> Calendars:
        """Returns the machines' calendars, packed into one array."""
        return self.data.calendars

    @property
    def changeovers(self) -> ChangeoverArrays:
        """Returns the operations' families and the machines' setups as arrays."""
        return ChangeoverArrays(self.data.operations.family, *self.data.resources.changeovers)
