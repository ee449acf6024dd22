"""Checks a problem's lists and turns them into `ShopData`.

Kernels do not check their indices, so nothing that they could trip over may get past here.
"""

from collections.abc import Sequence
from itertools import chain
from operator import attrgetter

import numpy as np

from solvers.arrays import Ints
from solvers.assembly.calendar import pack_calendars
from solvers.assembly.data import (
    END_TO_START,
    NO_FAMILY,
    START_TO_START,
    Arcs,
    Changeovers,
    Distribution,
    Modes,
    Operations,
    Orders,
    Resources,
    ShopData,
    Targets,
    offsets,
    owners,
    pack_arcs,
)
from solvers.assembly.elements import Machine, Mode, Operation, Order, Target


class OperationError(ValueError):
    """Says what is wrong with one operation. Whoever knows its name may say it again with that."""

    def __init__(self, operation: int, fault: str) -> None:
        super().__init__(operation, fault)
        self.operation = operation
        self.fault = fault

    def __str__(self) -> str:
        return f"operation {self.operation} {self.fault}"


def refuse(operations: Ints, fault: str) -> None:
    """Raises OperationError for the first of those operations, if there is any."""
    if len(operations):
        raise OperationError(int(operations[0]), fault)


def to_data(
    machines: Sequence[Machine],
    orders: Sequence[Order],
    operations: Sequence[Operation],
    targets: Sequence[Target],
    distribution: Distribution,
) -> ShopData:
    """Returns the tables for a problem, or raises ValueError for its first fault. Each machine is one resource."""
    calendars = pack_calendars([machine.calendar for machine in machines])
    resources = Resources(
        calendar=calendars.numbers(),
        units_at=offsets([0 if machine.unlimited else 1 for machine in machines]),
        changeovers=_changeovers(machines),
    )
    operation_table = _operations(operations, len(orders), families=resources.changeovers.first.shape[1])
    return ShopData(
        operations=operation_table,
        modes=_modes(operations, operation_table, resources),
        arcs=_arcs(operations, operation_table, len(orders)),
        resources=resources,
        calendars=calendars,
        orders=Orders(*np.array(orders, float).reshape(-1, len(Order._fields)).T.copy()),
        targets=_targets(targets, len(orders)),
        distribution=distribution,
    )


def _column(rows: Sequence[object], field: str, dtype: type) -> np.ndarray:
    return np.fromiter(map(attrgetter(field), rows), dtype, len(rows))


def _repeated(rows: Ints, values: Ints, value_count: int) -> Ints:
    """Returns the rows that have one value twice, where each value is from 0 to below `value_count`."""
    pairs = np.sort(rows * value_count + values)
    return np.asarray(pairs[1:][np.diff(pairs) == 0] // max(1, value_count))


def _operations(operations: Sequence[Operation], orders: int, families: int) -> Operations:
    running = np.array([operation.elapsed is not None for operation in operations], bool)
    table = Operations(
        order=_column(operations, "order", np.int64),
        not_before=np.fmax(0.0, _column(operations, "not_before", float)),
        family=_column(operations, "family", np.int64),
        running=running,
        elapsed=np.array([operation.elapsed or 0.0 for operation in operations], float),
        pinned=_column(operations, "pinned", bool) & ~running,
        service_level=_column(operations, "service_level", float),
        modes_at=offsets([len(operation.modes) for operation in operations]),
    )
    refuse(np.flatnonzero((table.order < 0) | (table.order >= orders)), "belongs to no order of the problem")
    refuse(np.flatnonzero(np.diff(table.modes_at) == 0), "has no mode")
    refuse(np.flatnonzero((table.service_level < 0) | (table.service_level >= 1)), "needs a level in [0, 1)")
    if families:
        is_unknown = (table.family < NO_FAMILY) | (table.family >= families)
        refuse(np.flatnonzero(is_unknown), "has a family that the machines' setups do not")
    if len(empty := np.flatnonzero(np.bincount(table.order, minlength=orders) == 0)):
        raise ValueError(f"order {empty[0]} has no operations")
    return table


def _modes(operations: Sequence[Operation], table: Operations, resources: Resources) -> Modes:
    """Returns the modes, each of which needs one unit of its machine and works on that machine's calendar."""
    modes = chain.from_iterable(operation.modes for operation in operations)
    fields = np.fromiter(chain.from_iterable(modes), float).reshape(-1, len(Mode._fields))
    columns = dict(zip(Mode._fields, fields.T.copy(), strict=True))
    machine = columns["machine"].astype(np.int64)
    mean, sd = columns["mean"], columns["sd"]
    operation = owners(table.modes_at)
    machines = len(resources.calendar)
    refuse(operation[(machine < 0) | (machine >= machines)], "has a mode on no machine of the problem")
    refuse(_repeated(operation, machine, machines), "has two modes on one machine")
    is_usable = (mean >= 0) & (sd >= 0) & np.isfinite(mean + sd)
    refuse(operation[~is_usable], "needs a finite mean and sd, neither below 0")
    return Modes(
        operation=operation,
        mean=mean,
        sd=sd,
        calendar=resources.calendar[machine],
        machine=machine,
        needs_at=np.arange(len(machine) + 1),
        resource=machine,
    )


def _arcs(operations: Sequence[Operation], table: Operations, orders: int) -> Arcs:
    """Returns the arcs between operations, those to each order's end, and those to the last use of each shared part."""
    count = len(operations)
    predecessor, successor = _precedences(operations, table)
    holding_cost = _column(operations, "holding_cost", float)
    successor_count = np.bincount(predecessor, minlength=count)

    last = np.flatnonzero(successor_count == 0)
    is_shared = (successor_count > 1) & (holding_cost != 0)
    shared = np.flatnonzero(is_shared)
    last_use = count + orders + np.cumsum(is_shared) - 1  # by operation, and meant only for the shared ones
    uses_shared = is_shared[predecessor]

    users = successor[uses_shared]
    # Each block has its arcs' predecessors, their successors, and their holding rates.
    end_to_start = [
        # A part with one user is held until that starts, and a shared part until its last use.
        (predecessor, successor, np.where(uses_shared, 0.0, holding_cost[predecessor])),
        (last, count + table.order[last], holding_cost[last]),
        (shared, last_use[shared], holding_cost[shared]),
    ]
    start_to_start = (users, last_use[predecessor[uses_shared]], np.zeros(len(users)))
    tails, heads, rates = map(np.concatenate, zip(start_to_start, *end_to_start, strict=True))
    kinds = np.where(np.arange(len(tails)) < len(users), START_TO_START, END_TO_START)
    return pack_arcs(count + orders + len(shared), tails, heads, kinds, np.zeros(len(tails)), rates)


def _precedences(operations: Sequence[Operation], table: Operations) -> tuple[Ints, Ints]:
    """Returns the predecessor and the successor of every pair that an `after` names."""
    predecessors_at = offsets([len(operation.after) for operation in operations])
    predecessor = np.fromiter(chain.from_iterable(operation.after for operation in operations), np.int64)
    successor = owners(predecessors_at)
    refuse(successor[(predecessor < 0) | (predecessor >= successor)], "has an input that is not listed before it")
    refuse(successor[table.order[predecessor] != table.order[successor]], "has an input in another order")
    refuse(_repeated(successor, predecessor, len(operations)), "lists an input twice")
    is_undecided = (np.diff(table.modes_at) > 1) | (np.diff(predecessors_at) > 0)
    refuse(np.flatnonzero(table.running & is_undecided), "is running, so it must have one mode and no inputs")
    return predecessor, successor


def _changeovers(machines: Sequence[Machine]) -> Changeovers:
    """Returns the machines' setups. Machines that were given the same array share its table."""
    setups = [None if machine.unlimited else machine.setups for machine in machines]
    distinct = {id(times): np.asarray(times, float) for times in setups if times is not None}
    families = max(map(len, distinct.values()), default=0)
    first = np.zeros((len(machines), families))
    for m, (times, machine) in enumerate(zip(setups, machines, strict=True)):
        has_full_table = times is None or np.shape(times) == (families, families)
        has_full_row = machine.first_setups is None or np.shape(machine.first_setups) == (families,)
        if not (has_full_table and has_full_row):
            raise ValueError(f"machine {m} needs setups from and to each of the {families} families")
        if machine.first_setups is not None:
            first[m] = machine.first_setups
    tables = np.array(list(distinct.values())).reshape(len(distinct), families, families)
    if not all(((times >= 0) & np.isfinite(times)).all() for times in (tables, first)):
        raise ValueError("setups must be finite, and not below 0")
    numbers = {key: number for number, key in enumerate(distinct)}
    return Changeovers(np.array([numbers.get(id(times), -1) for times in setups], np.int64), tables, first)


def _targets(targets: Sequence[Target], orders: int) -> Targets:
    for target in targets:
        if not (0 <= target.order < orders and 0 < target.level < 1):
            raise ValueError(f"{target} needs an order of the problem and a level between 0 and 1")
    return Targets(
        order=_column(targets, "order", np.int64),
        by=_column(targets, "by", float),
        level=_column(targets, "level", float),
        firm=_column(targets, "firm", bool),
    )
