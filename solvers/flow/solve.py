"""The front door: a problem, a budget, the last schedule and its prices in; a better schedule and a bound out."""

from contextlib import suppress
from functools import cache

import numpy as np

from solvers.arrays import Floats
from solvers.budget import Budget, Meter
from solvers.flow.dual import Dual
from solvers.flow.exact import branch_and_bound, is_small
from solvers.flow.incumbent import WORTHWHILE, Incumbent, Result
from solvers.flow.lots import lots_from, no_lots
from solvers.flow.market import GENTLE, Market
from solvers.flow.problem import Group, HorizonTooShort, Order, Problem, Product, Schedule, Step

#: Sweeps in the first round of the market, and the most in any. Each round has more than the one before.
FIRST_SWEEPS, MOST_SWEEPS = 40, 320
#: It has converged after this many rounds without a gain.
FRUITLESS = 12


def repair(
    problem: Problem, start: Schedule | None = None, frozen: Schedule | None = None, prices: Floats | None = None
) -> Result:
    """Keeps what `start` has that still fits, and routes the rest at least cost. Raises HorizonTooShort."""
    incumbent = Incumbent(problem, start, frozen)
    return incumbent.result(Dual(incumbent.plant, prices), 0)


def solve(
    problem: Problem,
    budget: Budget | None = None,
    start: Schedule | None = None,
    frozen: Schedule | None = None,
    prices: Floats | None = None,
    seed: int = 0,
) -> Result:
    """Never worse than `repair`. All of `frozen` is kept; more may be made in its cycles where there is room."""
    meter, incumbent = Meter(budget or Budget()), Incumbent(problem, start, frozen)
    dual = Dual(incumbent.plant, prices)
    if not len(incumbent.plant.item_units):
        return incumbent.result(dual, 0)
    iterations = dual.converge(meter)
    bound = dual.bound
    if (
        is_small(incumbent.plant)
        and not meter.spent
        and (exact := branch_and_bound(incumbent.plant, meter, meter.left / 2))
    ):
        incumbent.offer(lots_from(incumbent.plant, exact.production, exact.deliveries))
        bound = max(bound, exact.bound)
    _trade(incumbent, dual, bound, start is not None, np.random.default_rng(seed), meter)
    return incumbent.result(dual, iterations, bound)


def _trade(
    incumbent: Incumbent, dual: Dual, bound: float, from_best: bool, rng: np.random.Generator, meter: Meter
) -> None:
    """Rounds of the market start in turn from the best solution, and afresh from where the dual has the deliveries."""
    market, sweeps, fruitless = Market(incumbent.plant, dual.prices, rng, meter), FIRST_SWEEPS, 0
    deliveries = incumbent.allowed(np.rint(dual.deliveries).astype(np.int64))
    while not meter.spent and fruitless < FRUITLESS and incumbent.value - bound > WORTHWHILE * abs(incumbent.value):
        before = incumbent.value
        if from_best:
            lots, gentle = incumbent.best.copy(), GENTLE * 2 ** (1 if sweeps == FIRST_SWEEPS else rng.uniform(1, 6))
        else:
            lots, gentle = no_lots(incumbent.plant, deliveries), GENTLE
        with suppress(HorizonTooShort):
            for offer in market.settle(lots, sweeps, gentle):
                incumbent.offer(offer)
                if incumbent.value_of(offer, whole=False) > incumbent.value + WORTHWHILE * abs(incumbent.value):
                    break  # whole machines would only make it dearer still
        from_best, sweeps = not from_best, min(MOST_SWEEPS, 3 * sweeps // 2)
        fruitless = fruitless + 1 if incumbent.value == before else 0


@cache
def warm_up() -> None:
    """Compiles every kernel ahead of the first real problem."""
    orders = [Order({0: 5}, 1), Order({0: 4}, 1)]
    # Overloaded, and too long to count as small, so that every phase runs.
    solve(Problem(200, [Group(2.0, 1, 2.0, 0.5)], [Product([Step(0, 1.0)], 0.1)], orders), Budget(iterations=1200))
