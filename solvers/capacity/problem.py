"""A supply chain as activities that move stocks and load workstations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

#: At a workstation that has no `max_machines`.
MOST_MACHINES = 1000


class Technology(NamedTuple):
    #: For one machine and period.
    machine_cost: float
    #: Of one job's time.
    process_cv: float = 1.0
    #: Process times are divided by it.
    speed: float = 1.0
    #: For each time unit that a machine works.
    running_cost: float = 0.0


class Workstation(NamedTuple):
    """Parallel machines, all of one of its technologies."""

    technologies: Sequence[Technology]
    #: Of a job, in an enterprise that no activity loads.
    process_time: float = 0.0
    min_machines: int = 0
    max_machines: int | None = None
    max_utilization: float = 0.95
    #: How uncertain a period's mean process time is.
    time_cv: float = 0.0

    @property
    def most(self) -> int:
        return MOST_MACHINES if self.max_machines is None else self.max_machines


class Enterprise(NamedTuple):
    #: In the order in which jobs pass them.
    workstations: Sequence[Workstation]
    #: Jobs for each time unit. Without it, what the chain's plan gives it to do.
    throughput: float | None = None
    arrival_cv: float = 1.0
    max_cycle_time: float = math.inf


@dataclass(frozen=True)
class Activity:
    """Buying, making, shipping or selling. All is for one unit, and every stock must end a period at 0."""

    #: Revenue less cost.
    margin: float
    #: By stock: what it adds, or takes if negative.
    stocks: Mapping[int, float]
    #: The most units in a period, which is the demand of a sale, and how uncertain that is.
    limit: float = math.inf
    limit_cv: float = 0.0
    is_sale: bool = False
    #: Where a unit is a job, and its process time by workstation there.
    enterprise: int | None = None
    times: Mapping[int, float] = field(default_factory=dict)
    #: One of the problem's `choices`, and the stock that each of its options takes a unit from.
    choice: int | None = None
    options: Sequence[int] = ()


class Choice(NamedTuple):
    """An or-node of a bill of material."""

    probabilities: Sequence[float]
    #: How many times it is made in a period. The fewer, the further the shares stray.
    units: int


class Outcome(NamedTuple):
    """A leaf of a scenario tree."""

    probability: float
    #: By activity: what its limit is multiplied by.
    factors: Mapping[int, float]


@dataclass(frozen=True)
class Problem:
    enterprises: Sequence[Enterprise]
    #: Without any, each enterprise stands alone, and needs its `throughput`.
    activities: Sequence[Activity] = ()
    #: The working time that a machine has in the period that is planned.
    period: float = 1.0
    choices: Sequence[Choice] = ()
    #: The leaves of each tree. Trees are independent of each other.
    trees: Sequence[Sequence[Outcome]] = ()

    @cached_property
    def workstations(self) -> list[Workstation]:
        return [workstation for enterprise in self.enterprises for workstation in enterprise.workstations]

    def span(self, enterprise: int) -> slice:
        """Where its workstations stand among them all."""
        first = sum(len(other.workstations) for other in self.enterprises[:enterprise])
        return slice(first, first + len(self.enterprises[enterprise].workstations))


class Unservable(Exception):
    """No machine count that is allowed will do."""

    def __init__(self, workstation: int, machines: int | None, cycle_time: float | None, enterprise: int = 0) -> None:
        """Either the `machines` that the workstation would need, or the best `cycle_time`, most of it spent there."""
        super().__init__(workstation, machines, cycle_time, enterprise)
        self.workstation, self.machines = workstation, machines
        self.cycle_time, self.enterprise = cycle_time, enterprise
