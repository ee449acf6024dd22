"""Provides the flow solver's entry points, and runs its phases in order."""

from contextlib import suppress
from functools import cache

import numpy as np

from solvers.arrays import Floats
from solvers.budget import Budget, Meter
from solvers.flow.augmented_lagrangian import AugmentedLagrangian
from solvers.flow.dual import Dual
from solvers.flow.exact import branch_and_bound, program_size
from solvers.flow.incumbent import Incumbent
from solvers.flow.lots import empty_lots, lots_from_production
from solvers.flow.parameters import Parameters
from solvers.flow.problem import Group, HorizonTooShort, Order, Problem, Product, Schedule, Step
from solvers.flow.result import Result

#: A round that starts from the best solution doubles the initial stiffness a random number of times in this range.
RESTART_DOUBLINGS = (1, 6)


def repair(
    problem: Problem, start: Schedule | None = None, frozen: Schedule | None = None, prices: Floats | None = None
) -> Result:
    """Returns a feasible schedule at once: it keeps what still fits of `start`, and routes the rest at least cost.

    Args:
        problem: The shop and its orders.
        start: An earlier schedule in this problem's shape, which need not be feasible any more.
        frozen: Production, overtime and deliveries that must be kept.
        prices: `[group, cycle]`: the prices of an earlier result. They give the lower bound and are returned again, but
            do not affect the schedule.

    Raises:
        HorizonTooShort: If no way is found to fit an order.
        ValueError: If `frozen` is infeasible, or a capacity, supply or cost of a group or product is negative.
    """
    parameters = Parameters()
    incumbent = Incumbent(problem, start, frozen, parameters.min_improvement)
    dual = Dual(incumbent.data, prices, parameters)
    return incumbent.result(dual.bound, dual.prices, iterations=0)


def solve(
    problem: Problem,
    budget: Budget | None = None,
    start: Schedule | None = None,
    frozen: Schedule | None = None,
    prices: Floats | None = None,
    seed: int = 0,
    *,
    parameters: Parameters | None = None,
) -> Result:
    """Searches for the cheapest schedule. The result is never worse than that of `repair`.

    It repairs the start, raises the dual's bound, tries an exact program if the shop is small, and then improves the
    schedule in rounds of an augmented Lagrangian.

    Args:
        problem: The shop and its orders.
        budget: When to stop at the latest. An iteration is one step of the dual, or one sweep over all orders. Without
            a budget, the search goes on until it has converged.
        start: An earlier schedule in this problem's shape, which need not be feasible any more.
        frozen: Production, overtime and deliveries that must be kept. More may be made in their cycles, if it fits.
        prices: `[group, cycle]`: the prices of an earlier result, from which the dual converges sooner.
        seed: Equal seeds give equal results, unless the clock or an interruption ends the search.
        parameters: The search's tuning, or None for the defaults.

    Returns:
        The best schedule that was found, with its cost, a lower bound, and the prices for the next solve.

    Raises:
        HorizonTooShort: If the repair finds no way to fit an order.
        ValueError: If `frozen` is infeasible, or a capacity, supply or cost of a group or product is negative.
    """
    meter = Meter(budget or Budget())
    parameters = parameters or Parameters()
    incumbent = Incumbent(problem, start, frozen, parameters.min_improvement)
    data = incumbent.data
    dual = Dual(data, prices, parameters)
    if not len(data.item_units):  # nothing is left to decide
        return incumbent.result(dual.bound, dual.prices, iterations=0)

    iterations = dual.converge(meter)
    bound = dual.bound
    if program_size(data) <= parameters.exact_size_limit and not meter.spent:
        exact = branch_and_bound(data, parameters, meter)
        if exact is not None:
            incumbent.offer(lots_from_production(data, exact.production, exact.deliveries))
            bound = max(bound, exact.bound)
    _improve(incumbent, dual, bound, parameters, np.random.default_rng(seed), meter, has_start=start is not None)
    return incumbent.result(bound, dual.prices, iterations)


def _improve(
    incumbent: Incumbent,
    dual: Dual,
    bound: float,
    parameters: Parameters,
    rng: np.random.Generator,
    meter: Meter,
    has_start: bool,
) -> None:
    """Runs ever longer rounds of the augmented Lagrangian, until they stop gaining, reach the bound or use the budget.

    They start in turn from the best solution, and afresh from the dual's deliveries. If the caller gave a start, the
    first one starts from the best solution.
    """
    search = AugmentedLagrangian(incumbent.data, dual.prices, parameters, rng, meter)
    dual_deliveries = incumbent.nearest_allowed(np.rint(dual.mean_deliveries).astype(np.int64))
    sweeps = parameters.first_sweeps
    from_best = has_start
    is_first_round = True
    rounds_without_gain = 0
    while (
        not meter.spent
        and rounds_without_gain < parameters.max_rounds_without_gain
        and incumbent.objective - bound > incumbent.tolerance
    ):
        objective_before = incumbent.objective
        if from_best:
            lots = incumbent.lots.copy()
            doublings = 1 if is_first_round else rng.uniform(*RESTART_DOUBLINGS)
            stiffness = parameters.initial_stiffness * 2**doublings
        else:
            lots = empty_lots(incumbent.data, dual_deliveries)
            stiffness = parameters.initial_stiffness
        with suppress(HorizonTooShort):
            for candidate in search.run_round(lots, sweeps, stiffness):
                incumbent.offer(candidate)
                if incumbent.objective_of(candidate, whole_machines=False) > incumbent.objective + incumbent.tolerance:
                    break  # whole machines would only make it dearer still

        rounds_without_gain = rounds_without_gain + 1 if incumbent.objective == objective_before else 0
        sweeps = min(parameters.max_sweeps, sweeps + sweeps // 2)
        from_best = not from_best
        is_first_round = False


@cache
def warm_up() -> None:
    """Compiles every kernel, or loads it from disk, so that the first real problem does not have to wait for that."""
    # The shop is overloaded, and too long to count as small, so that every phase runs.
    problem = Problem(
        horizon=200,
        groups=[Group(capacity=2.0, overtime_machines=1, overtime_time=2.0, overtime_cost=0.5)],
        products=[Product([Step(group=0, time=1.0)], holding_cost=0.1)],
        orders=[Order({0: 5}, due=1), Order({0: 4}, due=1)],
    )
    solve(problem, Budget(iterations=1200))
