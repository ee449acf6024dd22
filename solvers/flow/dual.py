"""Searches for the prices of capacity that give the highest lower bound on the cost: Chang and Hsieh's dual (D).

A *group* is a set of identical machines, and a *cycle* is one period of the plan.

A *resource* is a group's working time, a product's material or a stock of units, and a *cell* is one resource in one
cycle. A cell has a `regular` capacity, and overtime can raise that to a `limit`, at `overtime_rate` for each unit of
time. The dual drops these capacities and puts a price on each cell instead. `solve_relaxation` then lets every order
choose its cheapest delivery and production as if it were alone. It returns the load that they put on each cell, and a
cost that no feasible schedule can beat. That holds at any prices, so the task here is to find those at which it is
highest.

The method is subgradient ascent, in the form of Barahona and Anbil's volume algorithm. Each step does this:

1. It takes each cell's excess load as the direction, so that prices rise where cells are overloaded and fall where they
   are idle. The load is a running mean over past steps. A single step's would zigzag, since whole orders jump from
   one cycle to another.
2. It takes Polyak's step length: the one that would raise the bound by a chosen share, the *target gap*, if the bound
   were linear in the prices.
3. It solves the relaxation at these trial prices, and blends the loads and deliveries into their running means.
4. It moves to the trial prices unless their bound is far below the best. The target gap grows after a new best bound,
   and shrinks after several steps without one.

The search for a schedule starts from the best prices and the mean deliveries.

The paper also has a multiplier on each end product. That is not searched for here: at given prices of capacity its best
value is the cost of the product's cheapest path, which leaves far fewer prices to find.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.budget import Meter
from solvers.compiled import kernel, private
from solvers.flow.data import FlowData, resource_scales
from solvers.flow.parameters import Parameters
from solvers.flow.relaxation import RelaxedSolution, new_relaxed_solution, solve_relaxation

#: The target gap is multiplied by this after a new best bound. It never exceeds 1.
GAP_GROWTH = 1.05
#: The target gap is multiplied by this when the patience has run out.
GAP_SHRINKAGE = 0.66
#: The mean of the deliveries remembers this many times as many steps as the mean of the loads.
DELIVERY_MEMORY = 6
#: The budget and convergence are checked this many times in each convergence window.
CHECKS_PER_WINDOW = 4
#: This is added to the direction's squared length, so that a direction of 0 causes no division by 0.
TINY_NORM = 1e-12


class StepRule(NamedTuple):
    """The settings that decide how long a step is, and whether it is taken.

    Attributes:
        first_target_gap: The target gap of the first step.
        patience: How many steps in a row may bring no new best bound. After one more, the target gap shrinks.
        acceptance: Trial prices are moved to if their bound is within this many target gaps of the best. Steps that
            always started from the best prices would stall at a kink of the bound.
        averaging_weight: The weight of the newest load in the running mean, once the first steps are over.
        resource_weight: By resource: what its excess load is multiplied by in the direction. It puts large and small
            groups, material and stock on one scale.
        cost_scale: The target gap is a share of the bound's magnitude, or of this if it is larger. Otherwise steps
            would vanish while the bound is near 0.
    """

    first_target_gap: float
    patience: int
    acceptance: float
    averaging_weight: float
    resource_weight: Floats
    cost_scale: float


class Iterate(NamedTuple):
    """The arrays that the ascent updates in place.

    Attributes:
        prices: `[resource, cycle]`: the prices from which the next step starts.
        best_prices: `[resource, cycle]`: the prices that gave the best bound.
        mean_load: `[resource, cycle]`: the running mean of the relaxation's loads.
        mean_deliveries: By order: the running mean of its delivery cycle. Both means tend to a solution of the linear
            program, in which an order may be delivered in parts.
    """

    prices: Floats
    best_prices: Floats
    mean_load: Floats
    mean_deliveries: Floats


class Progress(NamedTuple):
    """The numbers that one batch of steps hands to the next.

    Attributes:
        bound: The best lower bound so far.
        target_gap: The share by which the next step aims to raise the bound.
        steps_without_gain: The steps since the bound last rose or the target gap last shrank.
        steps: The steps so far.
    """

    bound: float
    target_gap: float
    steps_without_gain: int
    steps: int


class Dual:
    """The search for the best prices. It has a valid bound from the start, which `converge` improves."""

    def __init__(self, data: FlowData, stored_prices: Floats | None, parameters: Parameters) -> None:
        """Solves the relaxation at the first prices.

        Args:
            data: The problem.
            stored_prices: `[group, cycle]`: the prices of an earlier solve, or None to start from 0.
            parameters: The tuning.
        """
        self._data = data
        self._parameters = parameters
        self._rule = _step_rule(data, parameters, is_warm=stored_prices is not None)
        self._relaxed = new_relaxed_solution(data)

        prices = np.zeros_like(data.limit)
        if stored_prices is not None:
            prices[: len(stored_prices)] = stored_prices  # the groups are the first resources
        _set_first_stock_prices(data, prices, self._relaxed)
        bound = solve_relaxation(data, prices, self._relaxed)

        if stored_prices is None:
            # Free capacity is wildly overloaded, so the first load is capped, and drawn halfway to the capacity.
            mean_load = (data.regular + np.minimum(self._relaxed.load, 2 * data.limit)) / 2
        else:
            # Cells are taken to be just full, so that the first steps do not undo their prices.
            mean_load = np.where(prices > data.overtime_rate, data.limit, data.regular)
        self._iterate = Iterate(prices, prices.copy(), mean_load, self._relaxed.deliveries.astype(float))
        self._progress = Progress(bound, self._rule.first_target_gap, steps_without_gain=0, steps=0)

    @property
    def bound(self) -> float:
        """Returns the best lower bound so far.

        It includes penalties for broken promises, and leaves out what stock and frozen work cost. So it can be compared
        with `Incumbent.objective`, but not with a schedule's `Cost`.
        """
        return self._progress.bound

    @property
    def prices(self) -> Floats:
        """Returns the prices that gave the best bound, as `[resource, cycle]`."""
        return self._iterate.best_prices

    @property
    def mean_deliveries(self) -> Floats:
        """Returns each order's mean delivery cycle over the recent steps."""
        return self._iterate.mean_deliveries

    def converge(self, meter: Meter) -> int:
        """Takes steps until the bound stops rising or the budget is spent, and returns how many it has taken.

        Each step books one iteration. The bound has stopped rising if the last window of steps gained less than the
        tolerance. That is not tested until two windows have passed.
        """
        window = self._parameters.convergence_window
        bounds = [self.bound]
        while steps := meter.grant(window // CHECKS_PER_WINDOW):
            self._progress = _ascend(self._data, self._rule, self._iterate, self._relaxed, self._progress, int(steps))
            bounds.append(self.bound)
            if self._progress.steps >= 2 * window:
                gain = self.bound - bounds[-1 - CHECKS_PER_WINDOW]
                if gain <= self._parameters.convergence_tolerance * max(abs(self.bound), self._rule.cost_scale):
                    break
        return self._progress.steps


@kernel
def _ascend(
    data: FlowData, rule: StepRule, iterate: Iterate, relaxed: RelaxedSolution, before: Progress, steps: int
) -> Progress:
    """Takes that many steps of the volume algorithm, updates `iterate`, and returns the progress after them."""
    bound = before.bound
    target_gap = before.target_gap
    steps_without_gain = before.steps_without_gain
    direction = np.empty_like(iterate.prices)
    trial_prices = np.empty_like(iterate.prices)
    for step_number in range(before.steps + 1, before.steps + steps + 1):
        magnitude = max(abs(bound), rule.cost_scale)
        squared_norm = _set_direction(data, rule, iterate, direction)
        step_length = target_gap * magnitude / squared_norm
        _set_trial_prices(data, iterate.prices, direction, step_length, trial_prices)
        trial_bound = solve_relaxation(data, trial_prices, relaxed)
        _update_means(iterate, relaxed, rule.averaging_weight, step_number)

        if trial_bound > bound - rule.acceptance * target_gap * magnitude:
            _copy(trial_prices, iterate.prices)
        if trial_bound > bound:
            _copy(trial_prices, iterate.best_prices)
            bound = trial_bound
            target_gap = min(1.0, GAP_GROWTH * target_gap)
            steps_without_gain = 0
        elif steps_without_gain >= rule.patience:
            target_gap *= GAP_SHRINKAGE
            steps_without_gain = 0
        else:
            steps_without_gain += 1
    return Progress(bound, target_gap, steps_without_gain, before.steps + steps)


@private
def _set_direction(data: FlowData, rule: StepRule, iterate: Iterate, direction: Floats) -> float:
    """Fills `direction` with each cell's weighted excess load, and returns the weighted sum of the excesses squared.

    That sum is the rate at which the bound would rise along the direction, if the bound were linear.
    """
    resources, horizon = direction.shape
    squared_norm = TINY_NORM
    for resource in range(resources):
        weight = rule.resource_weight[resource]
        for cycle in range(horizon):
            excess = _excess_load(
                iterate.mean_load[resource, cycle],
                iterate.prices[resource, cycle],
                data.regular[resource, cycle],
                data.limit[resource, cycle],
                data.overtime_rate[resource, cycle],
            )
            direction[resource, cycle] = weight * excess
            squared_norm += weight * excess**2
    return squared_norm


@private
def _excess_load(load: float, price: float, regular: float, limit: float, overtime_rate: float) -> float:
    """Returns a cell's load less the capacity that is offered at its price: the paper's subgradient (4-1.b).

    Below the overtime rate the regular capacity is offered, and above it the limit. At exactly that rate any amount of
    overtime is as good as another, so the amount nearest to the load is taken. A price of 0 cannot fall, so idle time
    does not count there.
    """
    most_offered = limit if price >= overtime_rate else regular
    if price <= 0:
        least_offered = -np.inf
    elif price > overtime_rate:
        least_offered = limit
    else:
        least_offered = regular
    return load - min(max(load, least_offered), most_offered)


@private
def _set_trial_prices(data: FlowData, prices: Floats, direction: Floats, step_length: float, trial: Floats) -> None:
    """Fills `trial` with the prices one step along the direction.

    No price falls below 0. One that would cross its overtime rate stops there, since the bound has a kink at that rate,
    and it is the best price of any cell that uses only a part of its overtime.
    """
    resources, horizon = prices.shape
    for resource in range(resources):
        for cycle in range(horizon):
            old = prices[resource, cycle]
            new = max(0.0, old + step_length * direction[resource, cycle])
            rate = data.overtime_rate[resource, cycle]
            crosses_rate = (new - rate) * (old - rate) < 0
            trial[resource, cycle] = rate if crosses_rate else new


@private
def _update_means(iterate: Iterate, relaxed: RelaxedSolution, averaging_weight: float, step_number: int) -> None:
    """Blends the relaxation's newest loads and deliveries into their running means."""
    # Early steps weigh more, so that the first guess is soon forgotten: about 1/5 at first, and 1/10 at step 20.
    load_weight = max(averaging_weight, 1 / (5 + step_number / 4))
    resources, horizon = iterate.mean_load.shape
    for resource in range(resources):
        for cycle in range(horizon):
            difference = relaxed.load[resource, cycle] - iterate.mean_load[resource, cycle]
            iterate.mean_load[resource, cycle] += load_weight * difference
    # This is the plain mean of all steps, until there are more of them than it is to remember.
    delivery_weight = max(averaging_weight / DELIVERY_MEMORY, 1 / step_number)
    for order, cycle in enumerate(relaxed.deliveries):
        iterate.mean_deliveries[order] += delivery_weight * (cycle - iterate.mean_deliveries[order])


@private
def _copy(source: Floats, target: Floats) -> None:
    """Copies one table into another. A loop compiles far sooner than `target[:] = source` does."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


def _step_rule(data: FlowData, parameters: Parameters, is_warm: bool) -> StepRule:
    """Returns the rule for a start from stored prices, which are near the best already, or for one from 0."""
    unit_size, units_per_cell = resource_scales(data)
    # `unit_size` is how much of a resource a typical unit takes, and `units_per_cell` how many such fit into a cell.
    # The conversions keep numba from compiling the kernels again for other types of number.
    return StepRule(
        first_target_gap=float(parameters.warm_target_gap if is_warm else parameters.cold_target_gap),
        patience=int(parameters.warm_patience if is_warm else parameters.cold_patience),
        acceptance=float(parameters.warm_acceptance if is_warm else parameters.cold_acceptance),
        averaging_weight=float(parameters.averaging_weight),
        resource_weight=1 / (units_per_cell * unit_size**2),
        cost_scale=_cost_scale(data),
    )


def _cost_scale(data: FlowData) -> float:
    """Returns a cost that is of a size with the problem's: that of moving every tenth order by one cycle."""
    with np.errstate(invalid="ignore"):  # cycles that are ruled out give infinity less infinity
        slopes = np.abs(np.diff(data.delivery_cost, axis=1))
    slopes = slopes[np.isfinite(slopes) & (slopes > 0)]
    return float(np.median(slopes)) * len(data.delivery_cost) / 10 if len(slopes) else 1.0


def _set_first_stock_prices(data: FlowData, prices: Floats, relaxed: RelaxedSolution) -> None:
    """Prices each stock at what its units would cost to make afresh, so that not every order rushes to take them.

    A step here is one of a product's route, and not one of the ascent. `distance[step]` is, for each cycle, the least
    cost of having a unit past that step by then.
    """
    stocked_steps = np.flatnonzero(data.stock_resource >= 0)
    if not len(stocked_steps):
        return
    without_stock = data._replace(stock_resource=np.full_like(data.stock_resource, -1))
    solve_relaxation(without_stock, prices, relaxed)
    for step in stocked_steps:
        fresh_cost = relaxed.arcs.distance[step]
        possible = fresh_cost[np.isfinite(fresh_cost)]
        # Cycles that no fresh unit can reach take the cost of the first that one can.
        prices[data.stock_resource[step]] = np.minimum(fresh_cost, possible[0]) if len(possible) else 0.0
