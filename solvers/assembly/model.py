"""Builds a problem from names, so that a caller never has to count places in lists."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.calendar import pack_calendars
from solvers.assembly.data import NO_FAMILY, Distribution
from solvers.assembly.elements import Machine, Mode, Names, Operation, Order, Target
from solvers.assembly.problem import Problem
from solvers.assembly.result import Result
from solvers.assembly.schedule import Schedule
from solvers.assembly.solve import solve
from solvers.budget import Budget

#: An operation goes by the name of its order and its own.
Key = tuple[str, str]


class _NamedMachine(NamedTuple):
    machine: Machine
    changeovers: Mapping[tuple[str, str], float]
    mounted: str | None


class _NamedOperation(NamedTuple):
    #: It has all but its `after` and `family`, which can be numbered only once every operation is known.
    operation: Operation
    after: Sequence[str]
    family: str | None


class Model:
    """Collects machines, orders and operations by name, and makes a `Problem` of them.

    Times are in any one unit and count from now. Costs are per that unit. Every method raises ValueError for input that
    makes no sense, and the model is then as it was before.

    Example:
        >>> model = Model()
        >>> model.add_machine("saw")
        >>> model.add_machine("mill")
        >>> model.add_order("SO-1", due=10, earliness_cost=1, tardiness_cost=4)
        >>> model.add_operation("SO-1", "cut", {"saw": 2}, holding_cost=0.5)
        >>> model.add_operation("SO-1", "face", {"mill": 3}, after=["cut"])
        >>> [(row.operation, round(row.start)) for row in model.solve().rows()]
        [('cut', 5), ('face', 7)]

    Args:
        distribution: The distribution of every duration: "lognormal", "normal" or "gamma".
    """

    def __init__(self, distribution: Distribution = "lognormal") -> None:
        self._distribution = Problem([], [], [], distribution=distribution).distribution  # which checks it
        self._machines: list[_NamedMachine] = []
        self._machine_numbers: dict[str, int] = {}
        self._orders: list[Order] = []
        self._order_numbers: dict[str, int] = {}
        self._operations: dict[Key, _NamedOperation] = {}
        self._targets: list[Target] = []

    def add_machine(
        self,
        name: str,
        *,
        calendar: Sequence[tuple[float, float]] | Floats | None = None,
        unlimited: bool = False,
        changeovers: Mapping[tuple[str, str], float] | None = None,
        mounted: str | None = None,
    ) -> None:
        """Adds a machine.

        Args:
            name: Its name.
            calendar: Its working time as sorted pairs of (opens, closes). From the last pair's opening on it works
                round the clock, so they should reach well past the end of the work. With none, it always does.
            unlimited: Whether it takes any number of operations at once, as a subcontractor does.
            changeovers: The working time from one family to another, such as `{("red", "white"): 2}`. A pair that is
                not listed takes none, but every family that comes onto the machine must be in some pair.
            mounted: The family that is on it now. With none, its first operation needs no changeover.
        """
        place = f"machine {name!r}"
        _require_new(place, name, self._machine_numbers)
        changeovers = _checked_changeovers(place, changeovers or {})
        if mounted is not None:
            _require_family(place, mounted, name, changeovers)
        if unlimited and changeovers:
            raise ValueError(f"{place} is unlimited, so it has no sequence and can have no changeovers")
        windows = None if calendar is None else _checked_calendar(place, calendar)
        self._machine_numbers[name] = len(self._machines)
        self._machines.append(_NamedMachine(Machine(windows, unlimited), changeovers, mounted))

    def add_order(self, name: str, due: float, *, earliness_cost: float = 0.0, tardiness_cost: float = 1.0) -> None:
        """Adds an order, which needs at least one operation.

        Args:
            name: Its name.
            due: When it is to be complete. It is overdue if that is below 0.
            earliness_cost: The cost of each time unit by which it is complete before that.
            tardiness_cost: The cost of each time unit by which it is complete after that.
        """
        place = f"order {name!r}"
        _require_new(place, name, self._order_numbers)
        _require_number(place, "due", due, least=-math.inf)
        _require_number(place, "earliness_cost", earliness_cost)
        _require_number(place, "tardiness_cost", tardiness_cost)
        self._order_numbers[name] = len(self._orders)
        self._orders.append(Order(due, earliness_cost, tardiness_cost))

    def add_operation(
        self,
        order: str,
        name: str,
        durations: Mapping[str, float | tuple[float, float]],
        *,
        after: str | Iterable[str] = (),
        holding_cost: float = 0.0,
        not_before: float = 0.0,
        service_level: float = 0.0,
        family: str | None = None,
        pinned: bool = False,
        elapsed: float | None = None,
    ) -> None:
        """Adds an operation to an order. Its order and machines must have been added, but its predecessors may follow.

        Args:
            order: The name of its order.
            name: Its name, which is unique within the order.
            durations: Each machine that can do it, with its working time there: a number, or a pair of mean and
                standard deviation.
            after: The operations of the same order that must end before it starts. With none, it waits for none.
            holding_cost: The cost of each time unit that its part waits to be used.
            not_before: The earliest time at which it may start.
            service_level: The required probability that it ends before its successors are released or, if it has none,
                before its order is due.
            family: Its family in the machines' changeovers.
            pinned: Whether it is to start at `not_before`, and not later.
            elapsed: The working time that it has had, if it is running. It then has one machine and no `after`.
        """
        place = f"operation {name!r} of order {order!r}"
        number = _number_of(place, "order", order, self._order_numbers)
        _require_new(place, (order, name), self._operations)
        if not isinstance(durations, Mapping) or not durations:
            raise ValueError(f"{place} needs a duration for at least one machine, such as {{'saw': 2.5}}")
        modes = [self._mode(place, machine, duration) for machine, duration in durations.items()]
        _require_number(place, "holding_cost", holding_cost)
        _require_number(place, "not_before", not_before, least=-math.inf)
        _require_number(place, "service_level", service_level, below=1)
        if family is not None:
            for machine, mode in zip(durations, modes, strict=True):
                _require_family(place, family, machine, self._machines[mode.machine].changeovers)
        predecessors = _as_names(after)
        if elapsed is not None:
            _require_number(place, "elapsed", elapsed)
            if len(modes) > 1 or predecessors:
                raise ValueError(f"{place} is running, so it must have one machine and no `after`")
        operation = Operation(number, modes, (), holding_cost, not_before, service_level, elapsed, pinned=pinned)
        self._operations[order, name] = _NamedOperation(operation, predecessors, family)

    def add_target(self, order: str, by: float, level: float, *, firm: bool = True) -> None:
        """Asks that an order be complete by a time with some probability, even if that costs more.

        Args:
            order: The name of the order.
            by: The time.
            level: The required probability, above 0 and below 1.
            firm: Whether it is a promise that has been made. Firm targets go before the others.
        """
        place = f"the target for order {order!r}"
        number = _number_of(place, "order", order, self._order_numbers)
        _require_number(place, "by", by, least=-math.inf)
        if not (isinstance(level, Real) and 0 < level < 1):
            raise ValueError(f"{place} has level {level!r}; give a probability above 0 and below 1, such as 0.9")
        self._targets.append(Target(number, by, level, firm))

    def problem(self) -> Problem:
        """Returns the problem as it stands, with the model's names.

        Operations are listed as they were added, except that one which was added before a predecessor comes after it.

        Raises:
            ValueError: An order has no operations, an `after` names none of its order, or they form a cycle.
        """
        keys = self._sorted_keys()
        if empty := sorted(self._order_numbers.keys() - {order for order, _ in keys}):
            raise ValueError(f"order {empty[0]!r} has no operations; add one with add_operation")
        numbers = {key: n for n, key in enumerate(keys)}
        named = (own.family for own in self._operations.values() if own.family is not None)
        families = {family: n for n, family in enumerate(dict.fromkeys(named))}
        operations = []
        for order, name in keys:
            operation, after, family = self._operations[order, name]
            predecessors = [numbers[order, predecessor] for predecessor in after]
            operations.append(
                operation._replace(after=predecessors, family=NO_FAMILY if family is None else families[family])
            )
        return Problem(
            machines=[_with_setups(own, list(families)) for own in self._machines],
            orders=list(self._orders),
            operations=operations,
            targets=list(self._targets),
            distribution=self._distribution,
            names=Names(list(self._machine_numbers), list(self._order_numbers), [name for _, name in keys]),
        )

    def solve(
        self, budget: Budget | None = None, start: Result | Schedule | None = None, seed: int = 0, **options: Any
    ) -> Result:
        """Solves the problem as it stands.

        Args:
            budget: When to stop. With none, the search ends once it has converged.
            start: Where to begin. That may be an earlier result, even from before more was added to the model: its
                operations are matched by name, its frozen ones stay frozen, and the new ones are inserted. A `Schedule`
                must fit `problem()`.
            seed: The seed of all random choices.
            **options: The keywords of `solvers.assembly.solve`, such as `method` or `parameters`.
        """
        problem = self.problem()
        return solve(
            problem, budget, _carried_over(start, problem) if isinstance(start, Result) else start, seed, **options
        )

    def _mode(self, place: str, machine: str, duration: float | tuple[float, float]) -> Mode:
        number = _number_of(place, "machine", machine, self._machine_numbers)
        mean, sd = duration if isinstance(duration, tuple | list) and len(duration) == 2 else (duration, 0.0)
        _require_number(place, f"the duration on {machine!r}", mean)
        _require_number(place, f"the standard deviation on {machine!r}", sd)
        return Mode(number, mean, sd)

    def _sorted_keys(self) -> list[Key]:
        """Returns the operations with each after its predecessors, and otherwise as they were added."""
        predecessors = {key: [(key[0], name) for name in own.after] for key, own in self._operations.items()}
        for (order, name), own in predecessors.items():
            for key in own:
                if key not in predecessors:
                    hint = _hint(key[1], [known for of_order, known in predecessors if of_order == order])
                    raise ValueError(
                        f"operation {name!r} of order {order!r} is after {key[1]!r}, which it lacks; {hint}"
                    )
        try:
            possible_order = list(TopologicalSorter(predecessors).static_order())
        except CycleError as error:
            cycle = error.args[1]
            names = " -> ".join(repr(name) for _, name in cycle)
            raise ValueError(f"operations of order {cycle[0][0]!r} wait for each other in a cycle: {names}") from None
        # Each operation's turn comes once it and all that it waits for have been added.
        turn = {key: n for n, key in enumerate(predecessors)}
        for key in possible_order:
            turn[key] = max([turn[key], *(turn[predecessor] for predecessor in predecessors[key])])
        return sorted(possible_order, key=turn.__getitem__)


def _with_setups(named: _NamedMachine, families: Sequence[str]) -> Machine:
    """Returns the machine with its changeovers as tables over those families."""
    if not named.changeovers or not families:
        return named.machine

    def row(before: str | None) -> list[float]:
        return [0.0 if before is None else named.changeovers.get((before, after), 0.0) for after in families]

    setups = np.array([row(family) for family in families], float)
    return named.machine._replace(setups=setups, first_setups=np.array(row(named.mounted), float))


def _carried_over(result: Result, problem: Problem) -> Schedule:
    """Returns the result's schedule for another problem, without the operations that no longer fit where they were."""
    old, old_names, names = result.schedule, result.problem.names, problem.names
    if old_names is None or names is None:
        raise ValueError("the start is the result of a problem without names; give its schedule instead")
    numbers = {(names.orders[own.order], names.operations[i]): i for i, own in enumerate(problem.operations)}
    machines = {name: number for number, name in enumerate(names.machines)}
    new = Schedule.empty(problem)
    slots = np.full((len(numbers), 2), np.nan)
    is_placed = problem.running.copy()
    new.frozen[:] = problem.running
    sequence = []
    for was in old.sequence.tolist():
        i = numbers.get((old_names.orders[result.problem.operations[was].order], old_names.operations[was]))
        if i is None or is_placed[i]:
            continue
        after = list(problem.operations[i].after)
        machine = machines.get(old_names.machines[old.machine[was]], -1)
        if is_placed[after].all() and any(mode.machine == machine for mode in problem.operations[i].modes):
            is_placed[i] = True
            sequence.append(i)
            new.machine[i] = machine
            new.release[i] = old.release[was]
            new.frozen[i] = old.frozen[was] and new.frozen[after].all()
            slots[i] = np.nan if old.slots is None else old.slots[was]
    return replace(new, sequence=np.array(sequence, np.int64), slots=slots)


def _as_names(given: Any) -> list[str]:
    """Returns a list without repeats for None, one name or several."""
    if given is None:
        return []
    return list(dict.fromkeys(given)) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _checked_changeovers(place: str, changeovers: Mapping[tuple[str, str], float]) -> dict[tuple[str, str], float]:
    if not (isinstance(changeovers, Mapping) and all(isinstance(key, tuple) and len(key) == 2 for key in changeovers)):
        raise ValueError(f"{place} needs its changeovers by pairs of families, such as {{('red', 'white'): 2}}")
    for (before, after), time in changeovers.items():
        _require_number(place, f"the changeover from {before!r} to {after!r}", time)
    return dict(changeovers)


def _require_family(place: str, family: str, machine: str, changeovers: Mapping[tuple[str, str], float]) -> None:
    """Refuses a family that a machine's changeovers never name, since a misspelt one would silently take no time."""
    known = {own for pair in changeovers for own in pair}
    if known and family not in known:
        hint = _hint(family, known, otherwise="list it there, with a time of 0 if it needs none")
        raise ValueError(f"{place} has the family {family!r}, which no changeover of {machine!r} names; {hint}")


def _checked_calendar(place: str, calendar: Sequence[tuple[float, float]] | Floats) -> Floats:
    try:
        windows = np.array(calendar, float)
        if windows.ndim != 2 or windows.shape[1] != 2:
            raise ValueError("a calendar is one or more pairs of (opens, closes)")
        if not len(pack_calendars([windows]).windows):
            raise ValueError("its calendar has no working time from 0 on")
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    return windows


def _require_new(place: str, key: object, known: Mapping[Any, object]) -> None:
    if key in known:
        raise ValueError(f"{place} has been added already; give this one another name")


def _require_number(place: str, what: str, value: object, least: float = 0.0, below: float = math.inf) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and least <= float(value) < below):
        limits = "" if least < 0 else " that is not below 0" if below == math.inf else f" from 0 to below {below}"
        raise ValueError(f"{place}: {what} is {value!r}, but must be a finite number{limits}")


def _number_of(place: str, kind: str, name: str, numbers: Mapping[str, int]) -> int:
    if name not in numbers:
        raise ValueError(f"{place} names the {kind} {name!r}, which the model lacks; {_hint(name, numbers)}")
    return numbers[name]


def _hint(name: str, known: Iterable[str], otherwise: str = "add it first") -> str:
    close = get_close_matches(str(name), map(str, known), n=1)
    return f"did you mean {close[0]!r}?" if close else otherwise
