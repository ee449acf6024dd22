"""Defines the parts from which a problem is put together. They refer to each other by their places in its lists.

Times are in any one unit and count from now. Costs are per that unit.
"""

from collections.abc import Sequence
from typing import NamedTuple

from solvers.arrays import Floats
from solvers.assembly.data import NO_FAMILY


class Machine(NamedTuple):
    """A machine does one operation at a time, during its working time.

    Attributes:
        calendar: Rows of (opens, closes), sorted and apart. From the last row's opening on, and with no rows at all,
            the machine works round the clock.
        unlimited: Whether it takes any number of operations at once, as a subcontractor does.
        setups: The working time of a changeover between two families, indexed `[from, to]`.
        first_setups: The working time of a changeover to each family, from the state that the machine is in now. It
            does not apply if an operation of a family is running on the machine.
    """

    calendar: Floats | None = None
    unlimited: bool = False
    setups: Floats | None = None
    first_setups: Floats | None = None


class Mode(NamedTuple):
    """A mode is one way to do an operation.

    Attributes:
        machine: The machine's place in the problem's list.
        mean: The mean working time that the operation takes there.
        sd: The standard deviation of that time.
    """

    machine: int
    mean: float
    sd: float = 0.0


class Operation(NamedTuple):
    """An operation is one step of an order, which is done in one of its modes.

    Attributes:
        order: The order's place in the problem's list.
        modes: The ways to do it, each on another machine.
        after: Its predecessors, which must be listed before it and belong to the same order.
        holding_cost: The cost of each time unit that its part waits, until the last of its successors starts or, if it
            has none, until the order is complete.
        not_before: The earliest time at which it may start, such as when its material comes.
        service_level: The required probability that it ends before its successors are released or, if it has none,
            before its order is due. Nothing is required at 0.
        elapsed: The working time that it has had, if it is running. It then has one mode and no predecessors.
        family: Its row and column in the machines' setups, or NO_FAMILY if it needs no changeover.
        pinned: Whether it is to start at `not_before`. Only frozen work, its predecessors, its calendar or another pin
            can then make it later.
    """

    order: int
    modes: Sequence[Mode]
    after: Sequence[int] = ()
    holding_cost: float = 0.0
    not_before: float = 0.0
    service_level: float = 0.0
    elapsed: float | None = None
    family: int = NO_FAMILY
    pinned: bool = False


class Order(NamedTuple):
    """An order is complete once all its operations are.

    Attributes:
        due: When it is to be complete.
        earliness_cost: The cost of each time unit by which it is complete before that.
        tardiness_cost: The cost of each time unit by which it is complete after that.
    """

    due: float
    earliness_cost: float = 0.0
    tardiness_cost: float = 1.0


class Target(NamedTuple):
    """A target asks that an order be complete by a time with some probability, even if that costs more.

    Attributes:
        order: The order's place in the problem's list.
        by: The time.
        level: The required probability, between 0 and 1.
        firm: Whether it is a promise that has been made. Firm targets go before the others.
    """

    order: int
    by: float
    level: float
    firm: bool = True


class Names(NamedTuple):
    """Gives a name to each part of a problem, for its error messages and for a result's summary.

    Attributes:
        machines: One name for each machine.
        orders: One name for each order.
        operations: One name for each operation, which needs to be unique only within its order.
    """

    machines: Sequence[str]
    orders: Sequence[str]
    operations: Sequence[str]
