"""What a study finds."""

from typing import NamedTuple

from solvers.arrays import Floats, Ints
from solvers.capacity.front import Front, Point
from solvers.capacity.queueing import Line, Performance


class Interval(NamedTuple):
    mean: float
    #: Half the width of its 95 % confidence interval.
    margin: float


class Surrogate(NamedTuple):
    """Expected profit as `intercept + coefficients @ machines`, which is (7). All is by workstation."""

    intercept: float
    coefficients: Floats
    #: The counts between which it was fitted, with the plan's technologies.
    least: Ints
    most: Ints
    #: On plans that were left out of the fit, one at a time.
    r_squared: float
    error: float


class Site(NamedTuple):
    """An enterprise at the load that was agreed."""

    line: Line
    front: Front
    #: What the two levels agreed on. For an enterprise that stands alone: the knee, or what its cycle time demands.
    plan: Point
    performance: Performance
    #: Its throughput, over what it would be with no limit on machines.
    throughput_efficiency: float

    @property
    def utilization_efficiency(self) -> float:
        used = [u for u, machines in zip(self.performance.utilization, self.plan.machines, strict=True) if machines]
        return float(sum(used) / len(used)) if used else 0.0

    @property
    def cycle_time_efficiency(self) -> float:
        return self.performance.raw_time / self.performance.cycle_time if self.performance.cycle_time else 1.0


class Chain(NamedTuple):
    """The plan on scenarios that it was not made for."""

    profit: Interval
    #: Of the plan that takes every uncertain figure to be its mean, and what this one earns more.
    mean_value_profit: Interval
    advantage: Interval
    #: Units sold over units asked for.
    demand_accepted: float
    #: Expected, by activity.
    units: Floats
    surrogate: Surrogate
    #: How many it was planned on, and judged on.
    scenarios: int
    fresh_scenarios: int
    #: How much more any plan with those cycle times' machines can earn on the former.
    gap: float
    #: How many times the two levels exchanged loads and capacities.
    rounds: int


class Result(NamedTuple):
    sites: list[Site]
    chain: Chain | None
