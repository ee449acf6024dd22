"""Defines what the capacity solver returns."""

from typing import NamedTuple

from solvers.arrays import Floats, Ints
from solvers.capacity.front import Front, Point
from solvers.capacity.queueing import Line, Performance


class Interval(NamedTuple):
    """An estimate of a mean, with its 95 % confidence interval.

    Attributes:
        mean: The estimate.
        margin: Half the width of the interval. It is 0 if every possible scenario was evaluated.
    """

    mean: float
    margin: float


class Surrogate(NamedTuple):
    """A regression that gives expected profit as `intercept + coefficients @ machines` (Küttner and Majak, eq. 7).

    It is for the plan's technologies. Its arrays have an entry for each of `Problem.workstations`.

    Attributes:
        intercept: The constant term.
        coefficients: What one more machine adds to the profit, after its own cost. It is 0 where the count was fixed.
        least: The fewest machines on which it was fitted. It does not hold below them.
        most: The most machines on which it was fitted. It does not hold above them.
        r_squared: The share of the profit's variance that it explains, on plans left out of the fit one at a time.
        error: The root of its mean squared error on those plans.
    """

    intercept: float
    coefficients: Floats
    least: Ints
    most: Ints
    r_squared: float
    error: float


class Site(NamedTuple):
    """The result for one enterprise.

    Attributes:
        line: Its workstations under their mean load.
        front: The trade-off between machine cost and cycle time at that load.
        plan: The machines that it and the chain agreed on, which may lie off the front. Without a chain, they are the
            cheapest that meet its `max_cycle_time`, or the knee if it has none.
        performance: How the line does with those machines.
        throughput_efficiency: Its throughput, over what that would be with no limit on machines.
    """

    line: Line
    front: Front
    plan: Point
    performance: Performance
    throughput_efficiency: float

    @property
    def utilization_efficiency(self) -> float:
        """Returns the mean utilisation of the workstations that have machines, or 0 if none has."""
        used = [u for u, machines in zip(self.performance.utilization, self.plan.machines, strict=True) if machines]
        return float(sum(used) / len(used)) if used else 0.0

    @property
    def cycle_time_efficiency(self) -> float:
        """Returns the share of the cycle time in which a job is being processed, or 1 if the cycle time is 0."""
        return self.performance.raw_time / self.performance.cycle_time if self.performance.cycle_time else 1.0


class Chain(NamedTuple):
    """The result for the supply chain. Its profits and flows are from fresh scenarios that the plan was not made for.

    Attributes:
        profit: The plan's profit in a period, after the cost of its machines.
        mean_value_profit: The profit of a plan that takes every uncertain figure to be its mean.
        advantage: What the plan earns more than that one, scenario by scenario.
        demand_accepted: The units that are sold, over those that are asked for.
        units: By activity: its expected units in a period.
        surrogate: The profit as a linear function of the machine counts.
        scenarios: How many scenarios the plan was made on.
        fresh_scenarios: How many scenarios it was judged on.
        gap: The most that another plan could earn more on the planning scenarios, if it also had the machines that the
            enterprises demanded.
        rounds: How many times the chain and the enterprises exchanged loads and machines.
    """

    profit: Interval
    mean_value_profit: Interval
    advantage: Interval
    demand_accepted: float
    units: Floats
    surrogate: Surrogate
    scenarios: int
    fresh_scenarios: int
    gap: float
    rounds: int


class Result(NamedTuple):
    """The machines to buy, and what they do for cycle time and profit.

    Attributes:
        sites: The result for each enterprise, in the problem's order.
        chain: The result for the supply chain, or None if the problem has no activities.
    """

    sites: list[Site]
    chain: Chain | None

    def summary(self) -> str:
        """Returns each enterprise's plan and the chain's profit as a few lines for a person to read."""
        lines = []
        for index, site in enumerate(self.sites):
            plan = site.plan
            method = "exact" if site.front.is_exact else "genetic"
            lines.append(
                f"Enterprise {index}: machines {list(plan.machines)}, technologies {list(plan.technologies)}, "
                f"cost {plan.cost:,.2f}, cycle time {plan.cycle_time:.4g} ({method} front)"
            )
        if self.chain is not None:
            lines.append(f"Profit: {_in_words(self.chain.profit)}")
            lines.append(f"Advantage over planning for mean values: {_in_words(self.chain.advantage)}")
            lines.append(f"Demand accepted: {100 * self.chain.demand_accepted:.1f} %")
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.summary()


def _in_words(interval: Interval) -> str:
    return f"{interval.mean:z,.2f} +/- {interval.margin:,.2f}"
