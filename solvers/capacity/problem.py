"""Defines a capacity problem: enterprises of workstations, and a supply chain of activities that load them.

A `cv` is a coefficient of variation: a standard deviation over its mean. All times are in one unit, which may be any.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

#: The most machines at a workstation that has no `max_machines`.
DEFAULT_MAX_MACHINES = 1000


class Technology(NamedTuple):
    """A type of machine that a workstation can be equipped with.

    Attributes:
        machine_cost: The cost of one machine for one period.
        process_cv: The coefficient of variation of one job's process time.
        speed: Process times are divided by this.
        running_cost: The cost of each time unit that a machine works. Only a chain's plan counts it.
    """

    machine_cost: float
    process_cv: float = 1.0
    speed: float = 1.0
    running_cost: float = 0.0


class Workstation(NamedTuple):
    """Parallel machines with one queue, which are all of the same technology.

    Attributes:
        technologies: The technologies to choose from.
        process_time: A job's mean time at speed 1. It is used only in an enterprise that no activity loads.
        min_machines: The fewest machines that it may have.
        max_machines: The most machines that it may have. With None, its front goes on until little waiting is left.
        max_utilization: The largest share of their time for which the machines may be busy.
        time_cv: How uncertain a period's mean process time is, as a coefficient of variation.
    """

    technologies: Sequence[Technology]
    process_time: float = 0.0
    min_machines: int = 0
    max_machines: int | None = None
    max_utilization: float = 0.95
    time_cv: float = 0.0

    @property
    def most(self) -> int:
        """Returns `max_machines`, or 1,000 if that is None."""
        return DEFAULT_MAX_MACHINES if self.max_machines is None else self.max_machines


class Enterprise(NamedTuple):
    """A plant whose workstations are in series.

    Attributes:
        workstations: The workstations, in the order in which jobs pass them.
        throughput: The jobs for each time unit. With None, it is what the chain's plan gives the enterprise to do.
        arrival_cv: The coefficient of variation of the time between two jobs.
        max_cycle_time: The longest that a job may take on average, from its arrival to the end of its last step.
    """

    workstations: Sequence[Workstation]
    throughput: float | None = None
    arrival_cv: float = 1.0
    max_cycle_time: float = math.inf


@dataclass(frozen=True)
class Activity:
    """Buying, making, shipping or selling something. The solver chooses how many units of each activity are done.

    A *stock* is one item at one place, and is known only by its number. What the activities add to a stock in a period
    must equal what they take from it.

    Attributes:
        margin: The revenue less the cost of one unit.
        stocks: By stock: what one unit adds to it, or takes from it if negative.
        limit: The most units in a period. For a sale, that is the demand.
        limit_cv: How uncertain the limit is, as the coefficient of variation of a lognormal distribution.
        is_sale: Whether it counts toward `Chain.demand_accepted`.
        enterprise: The index of the enterprise in which each unit is a job, or None if it needs no machines.
        times: By index among that enterprise's workstations: a unit's process time at speed 1.
        choice: The index in `Problem.choices` of the choice that each unit makes, or None.
        options: For each of that choice's options: the stock from which it takes one unit.
    """

    margin: float
    stocks: Mapping[int, float]
    limit: float = math.inf
    limit_cv: float = 0.0
    is_sale: bool = False
    enterprise: int | None = None
    times: Mapping[int, float] = field(default_factory=dict)
    choice: int | None = None
    options: Sequence[int] = ()


class Choice(NamedTuple):
    """An or-node of a bill of material, at which each unit takes one of several options at random.

    Attributes:
        probabilities: The probability of each option.
        units: How many units make the choice in a period. The fewer they are, the further the shares stray.
    """

    probabilities: Sequence[float]
    units: int


class Outcome(NamedTuple):
    """A leaf of a scenario tree.

    Attributes:
        probability: Its probability. Those of a tree's leaves add up to 1.
        factors: By index of an activity: what its limit is multiplied by. Other activities keep theirs.
    """

    probability: float
    factors: Mapping[int, float]


@dataclass(frozen=True)
class Problem:
    """Enterprises that are to be equipped with machines, and the supply chain that they are part of, if any.

    Attributes:
        enterprises: The enterprises, which activities refer to by index.
        activities: What the chain can do. Without any, each enterprise stands alone, and needs its `throughput`.
        period: The working time that a machine has in the period that is planned.
        choices: The or-nodes that activities refer to by index.
        trees: The leaves of each scenario tree. The trees are independent of each other.
    """

    enterprises: Sequence[Enterprise]
    activities: Sequence[Activity] = ()
    period: float = 1.0
    choices: Sequence[Choice] = ()
    trees: Sequence[Sequence[Outcome]] = ()

    @cached_property
    def workstations(self) -> list[Workstation]:
        """Returns all workstations, enterprise after enterprise."""
        return [workstation for enterprise in self.enterprises for workstation in enterprise.workstations]

    def span(self, enterprise: int) -> slice:
        """Returns the slice of `workstations` that belongs to the enterprise with that index."""
        first = sum(len(other.workstations) for other in self.enterprises[:enterprise])
        return slice(first, first + len(self.enterprises[enterprise].workstations))


class Unservable(Exception):
    """No allowed number of machines can carry a workstation's load, or meet an enterprise's `max_cycle_time`.

    Attributes:
        workstation: The index within its enterprise of the workstation that is overloaded, or where jobs stay longest.
        machines: The machines that an overloaded workstation would need, or None if the cycle time is at fault.
        cycle_time: The shortest cycle time that can be reached, or None if the load is at fault.
        enterprise: The index of the enterprise.
    """

    def __init__(self, workstation: int, machines: int | None, cycle_time: float | None, enterprise: int = 0) -> None:
        super().__init__(workstation, machines, cycle_time, enterprise)
        self.workstation = workstation
        self.machines = machines
        self.cycle_time = cycle_time
        self.enterprise = enterprise
