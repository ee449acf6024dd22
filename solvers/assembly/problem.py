"""What is to be scheduled. Times are in any one unit and count from now; costs are per that unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.assembly.calendar import Calendars, pack_calendars
from solvers.assembly.changeovers import NO_FAMILY, Changeovers, pack_changeovers

Distribution = Literal["lognormal", "normal", "gamma"]
#: Being late for a pinned start costs this many times the dearest order's rates.
PIN_WEIGHT = 3.0


class Machine(NamedTuple):
    #: Rows of (opens, closes), sorted and apart. After the last, and without any, it works round the clock.
    calendar: Floats | None = None
    #: Takes any number of operations at once, as a subcontractor does.
    unlimited: bool = False
    #: `[from, to]`: the working time of a changeover between two families.
    setups: Floats | None = None
    #: `[to]`: likewise from the state that it is in now, unless an operation of a family is running on it.
    first_setups: Floats | None = None


class Mode(NamedTuple):
    """One way to do an operation: where, and for how much working time."""

    machine: int
    mean: float
    sd: float = 0.0


class Operation(NamedTuple):
    order: int
    modes: Sequence[Mode]
    #: Its inputs, which are listed before it and belong to the same order.
    after: Sequence[int] = ()
    holding_cost: float = 0.0
    not_before: float = 0.0
    #: The least chance of ending before its users' releases or, if it has no user, its order's due date.
    service_level: float = 0.0
    #: The working time that it has had, if it is running. It then has one mode and no inputs.
    elapsed: float | None = None
    #: Its row and column in the machines' setups.
    family: int = NO_FAMILY
    #: It is to start at `not_before`. Only frozen work, its inputs, its calendar or another pin can make it later.
    pinned: bool = False


class Order(NamedTuple):
    due: float
    earliness_cost: float = 0.0
    tardiness_cost: float = 1.0


class Target(NamedTuple):
    """An order should be complete `by` a time with chance `level`. Firm targets go before the others."""

    order: int
    by: float
    level: float
    firm: bool = True


class Arrays(NamedTuple):
    """A problem as the kernels read it. Operation i owns `x[x_at[i]:x_at[i + 1]]` of each ragged `x`."""

    order: Ints
    holding_cost: Floats
    not_before: Floats
    service_level: Floats
    running: Bools
    #: Above 0 if it is pinned: what the search charges for each time unit that it starts after `not_before`.
    urgency: Floats
    inputs_at: Ints
    inputs: Ints
    users_at: Ints
    users: Ints
    modes_at: Ints
    mode_machine: Ints
    mode_mean: Floats
    mode_sd: Floats
    unlimited: Bools
    due: Floats
    earliness_cost: Floats
    tardiness_cost: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    machines: Sequence[Machine]
    orders: Sequence[Order]
    operations: Sequence[Operation]
    targets: Sequence[Target] = ()
    distribution: Distribution = "lognormal"

    def __post_init__(self) -> None:
        _validate(self)

    @cached_property
    def arrays(self) -> Arrays:
        operations = self.operations
        inputs_at = _offsets([len(op.after) for op in operations])
        inputs = np.fromiter(chain.from_iterable(op.after for op in operations), np.int64)
        modes = np.fromiter(chain.from_iterable(chain.from_iterable(op.modes for op in operations)), float)
        mode_machine, mode_mean, mode_sd = modes.reshape(-1, 3).T.copy()
        due, earliness_cost, tardiness_cost = np.array(self.orders, float).reshape(-1, 3).T.copy()
        holding_cost = np.array([op.holding_cost for op in operations], float)
        rate = max((earliness_cost + tardiness_cost).max(initial=0.0), holding_cost.max(initial=0.0)) or 1.0
        return Arrays(
            order=np.array([op.order for op in operations], np.int64),
            holding_cost=holding_cost,
            not_before=np.array([max(0.0, op.not_before) for op in operations], float),
            service_level=np.array([op.service_level for op in operations], float),
            running=np.array([op.elapsed is not None for op in operations], bool),
            urgency=PIN_WEIGHT * rate * np.array([op.pinned and op.elapsed is None for op in operations], float),
            inputs_at=inputs_at,
            inputs=inputs,
            users_at=_offsets(np.bincount(inputs, minlength=len(operations))),
            users=owners(inputs_at)[np.argsort(inputs, kind="stable")],
            modes_at=_offsets([len(op.modes) for op in operations]),
            mode_machine=mode_machine.astype(np.int64),
            mode_mean=mode_mean,
            mode_sd=mode_sd,
            unlimited=np.array([machine.unlimited for machine in self.machines], bool),
            due=due,
            earliness_cost=earliness_cost,
            tardiness_cost=tardiness_cost,
        )

    @cached_property
    def calendars(self) -> Calendars:
        return pack_calendars([machine.calendar for machine in self.machines])

    @cached_property
    def changeovers(self) -> Changeovers:
        family = np.array([operation.family for operation in self.operations], np.int64)
        tables = [None if machine.unlimited else machine.setups for machine in self.machines]
        return pack_changeovers(family, tables, [machine.first_setups for machine in self.machines])

    @cached_property
    def pinned(self) -> Bools:
        return self.arrays.urgency > 0

    @cached_property
    def feeds_pin(self) -> Floats:
        """For each operation, the earliest pinned start that waits for it or is its own. Infinite if there is none."""
        pin = np.where(self.pinned, self.arrays.not_before, np.inf)
        for i in range(int(np.flatnonzero(self.pinned).max(initial=0)), 0, -1):
            if pin[i] < np.inf:
                inputs = list(self.operations[i].after)
                pin[inputs] = np.minimum(pin[inputs], pin[i])
        return pin

    @cached_property
    def waiting_pays(self) -> Bools:
        """For each operation, whether its order can gain by being late to start. If not, it starts at once."""
        shop = self.arrays
        return np.asarray(shop.earliness_cost + self.by_order(shop.holding_cost) > 0)[shop.order]

    def by_order(self, values: Floats) -> Floats:
        """Sums a value of each operation over its order."""
        return np.bincount(self.arrays.order, values, len(self.orders)).astype(float)


def owners(offsets: Ints) -> Ints:
    """For each entry of a ragged array, the row that it belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def _offsets(counts: Sequence[int] | Ints) -> Ints:
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int64)


def _validate(problem: Problem) -> None:
    """Kernels do not check their indices, so nothing that they could trip over gets past here."""
    shop, orders = problem.arrays, len(problem.orders)
    user, mode_of = owners(shop.inputs_at), owners(shop.modes_at)
    modes = np.diff(shop.modes_at)

    def refuse(operations: Ints, fault: str) -> None:
        if len(operations):
            raise ValueError(f"operation {operations[0]} {fault}")

    refuse(np.flatnonzero((shop.order < 0) | (shop.order >= orders)), "belongs to no order of the problem")
    refuse(np.flatnonzero(modes == 0), "has no mode")
    refuse(user[(shop.inputs < 0) | (shop.inputs >= user)], "has an input that is not listed before it")
    refuse(user[shop.order[shop.inputs] != shop.order[user]], "has an input in another order")
    arcs = np.sort(user * len(modes) + shop.inputs)
    refuse(arcs[1:][np.diff(arcs) == 0] // max(1, len(modes)), "lists an input twice")
    unknown = (shop.mode_machine < 0) | (shop.mode_machine >= len(problem.machines))
    refuse(mode_of[unknown], "has a mode on no machine of the problem")
    pairs = np.sort(mode_of * len(problem.machines) + shop.mode_machine)
    refuse(pairs[1:][np.diff(pairs) == 0] // max(1, len(problem.machines)), "has two modes on one machine")
    sound = (shop.mode_mean >= 0) & (shop.mode_sd >= 0) & np.isfinite(shop.mode_mean + shop.mode_sd)
    refuse(mode_of[~sound], "needs a finite mean and sd, neither below 0")
    refuse(np.flatnonzero((shop.service_level < 0) | (shop.service_level >= 1)), "needs a level in [0, 1)")
    undecided = shop.running & ((modes > 1) | (np.diff(shop.inputs_at) > 0))
    refuse(np.flatnonzero(undecided), "is running, so it must have one mode and no inputs")
    if len(empty := np.setdiff1d(np.arange(orders), shop.order)):
        raise ValueError(f"order {empty[0]} has no operations")
    _ = problem.changeovers  # packing them checks them
    for target in problem.targets:
        if not (0 <= target.order < orders and 0 < target.level < 1):
            raise ValueError(f"{target} needs an order of the problem and a level between 0 and 1")
