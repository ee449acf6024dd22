"""Compares the flow shop solver with the whole problem as a MIP in HiGHS, and times its warm start and a quote.

It takes about six minutes. `--quick` leaves HiGHS out.
"""

import itertools
import sys
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.baselines.flow_mip import mip
from benchmarks.harness.engine import open_engine, take_events
from benchmarks.harness.measures import KIB, own_peak_memory, timed
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import Json, at, event
from benchmarks.instances.flow import CYCLE, EARLINESS_COST, TARDINESS_COST, chang_hsieh, random_flow_shop
from daemon.store import Store
from solvers import Budget, Floats
from solvers.flow import Order, Problem, Schedule, buffer_levels, solve, warm_up

SECONDS = 2
HIGHS_SECONDS = 50
INSERTIONS_PER_SHOP = 4


class Case(NamedTuple):
    """A problem on which replan is compared with HiGHS."""

    name: str
    problem: Problem
    #: Whether HiGHS must make whole units. replan always does.
    whole_units: bool
    #: The schedule and the prices of an earlier plan, from which replan starts.
    start: Schedule | None = None
    prices: Floats | None = None


def generated_shops() -> list[Problem]:
    """Returns the four seeded shops, the smallest first."""
    return [
        random_flow_shop(seed=4, products=4, groups=6, orders=25, horizon=40),
        random_flow_shop(seed=1, products=5, groups=8, orders=25, horizon=50),
        random_flow_shop(seed=3, products=6, groups=9, orders=40, horizon=60),
        random_flow_shop(seed=2, products=10, groups=9, orders=60, horizon=70),
    ]


def measure_large_shop() -> None:
    """Prints the cost, the bound and the peak memory for a shop that is too large for HiGHS. It must run first."""
    result = solve(random_flow_shop(seed=5, products=20, groups=12, orders=200, horizon=100), Budget(10))
    megabytes = own_peak_memory() / KIB / 1000
    print(f"200 orders: {result.cost.expected:.0f} in 10 s, bound {result.lower_bound:.0f}, {megabytes:.0f} MB")


def compare(case: Case, with_highs: bool) -> None:
    """Prints replan's cost and bound and, if asked to, those of HiGHS."""
    result, seconds = timed(lambda: solve(case.problem, Budget(SECONDS), start=case.start, prices=case.prices))
    cost = result.cost.expected
    line = f"{case.name:<22} {cost:>10.2f} in {seconds:4.1f} s, bound {result.lower_bound:>8.0f}"
    if with_highs:
        highs = mip(case.problem, HIGHS_SECONDS, case.whole_units)
        units = "whole" if case.whole_units else "fractional"
        line += f" | HiGHS {highs.cost:>10.2f}, bound {highs.bound:>8.0f}, {units:>10} | {cost / highs.cost:.4f}"
    print(line, flush=True)


def after_cycles(problem: Problem, plan: Schedule, cycles: int) -> tuple[Problem, Schedule]:
    """Returns what is left of a problem and of its plan once that many cycles have gone as planned."""
    is_open = plan.deliveries >= cycles
    is_past = np.arange(problem.horizon) < cycles
    done = Schedule(plan.production * is_past, plan.overtime, np.where(is_open, -1, plan.deliveries))
    stocks = np.split(buffer_levels(problem, done)[:, cycles], problem.steps_at[1:-1])
    products = [product._replace(stock=stock.tolist()) for product, stock in zip(problem.products, stocks, strict=True)]
    open_orders = itertools.compress(problem.orders, is_open)
    orders = [order._replace(due=order.due - cycles) for order in open_orders]
    remaining_plan = Schedule(plan.production[:, cycles:], plan.overtime[:, cycles:], plan.deliveries[is_open] - cycles)
    return Problem(problem.horizon - cycles, problem.groups, products, orders), remaining_plan


def breakdown_case() -> Case:
    """Returns Chang and Hsieh's Example 2: as cycle 17 begins, all of group m8 goes down for that cycle."""
    cycles_past = 16
    m8 = 7  # the paper counts from 1
    original = chang_hsieh()
    settled = solve(original, Budget(SECONDS))
    problem, start = after_cycles(original, settled.schedule, cycles_past)
    is_working = np.arange(problem.horizon) > 0
    groups = list(problem.groups)
    groups[m8] = groups[m8]._replace(
        capacity=np.where(is_working, groups[m8].capacity, 0),
        overtime_machines=np.where(is_working, groups[m8].overtime_machines, 0),
    )
    return Case(
        "m8 down for cycle 17",
        replace(problem, groups=groups),
        whole_units=True,
        start=start,
        prices=settled.prices[:, cycles_past:],
    )


def draw_order(rng: np.random.Generator, problem: Problem) -> Order:
    """Draws an order for one of the problem's products."""
    product = int(rng.integers(len(problem.products)))
    units = int(rng.integers(40, 400))
    due = int(rng.integers(15, 35))
    return Order({product: units}, due, EARLINESS_COST, TARDINESS_COST)


def measure_insertions() -> None:
    """Prints the steps in which the dual converges after one more order, from stored prices and from none."""
    rng = np.random.default_rng(0)
    warm_results = []
    cold_results = []
    for shop in (chang_hsieh(), *generated_shops()):
        problem = replace(shop, horizon=shop.horizon + 20)  # room for the new order
        prices = solve(problem, Budget(0.5)).prices
        for _ in range(INSERTIONS_PER_SHOP):
            extended = replace(problem, orders=[*problem.orders, draw_order(rng, problem)])
            warm_results.append(solve(extended, Budget(0.4), prices=prices))
            cold_results.append(solve(extended, Budget(0.4)))
    warm = np.array([result.iterations for result in warm_results])
    cold = np.array([result.iterations for result in cold_results])
    bound_ratios = [w.lower_bound / c.lower_bound for w, c in zip(warm_results, cold_results, strict=True)]
    print(f"dual steps after an insertion: {warm.mean():.0f} warm, {cold.mean():.0f} cold")
    print(f"  at most half in {sum(2 * warm <= cold)} of {len(warm)}, and {max(warm / cold):.2f} at worst")
    print(f"  the warm bound is {min(bound_ratios):.4f} to {max(bound_ratios):.4f} of the cold one")


def table_of(problem: Problem) -> str:
    """Returns a config's table for a generated or the paper's shop, without promises and with a search by time."""
    groups = {
        f"m{number}": {
            "machines": np.floor_divide(group.capacity, CYCLE).item(),
            "overtime_machines": group.overtime_machines,
            "overtime_cost": group.overtime_cost,
        }
        for number, group in enumerate(problem.groups)
    }
    products = {
        str(number): {
            "route": [{"group": f"m{step.group}", "duration": step.time} for step in product.route],
            "holding_cost": product.holding_cost,
        }
        for number, product in enumerate(problem.products)
    }
    return shop_table(
        kind="flow",
        machines=None,
        start=at(0),
        cycle=CYCLE,
        horizon=problem.horizon,
        groups=groups,
        products=products,
        defaults={"earliness_cost": EARLINESS_COST, "tardiness_cost": TARDINESS_COST},
        solve_iterations=None,
        keep_promises=False,
    )


def order_events(problem: Problem) -> list[Json]:
    """Returns an `order.created` event for each order, due at the end of its cycle."""
    return [
        event("order.created", 0, order=number, due=at(CYCLE * (order.due + 1)), items=order.items)
        for number, order in enumerate(problem.orders)
    ]


def measure_quote() -> None:
    """Prints how long the engine takes to quote four dates for one more order in the paper's shop, and to plan it."""
    problem = chang_hsieh()
    events = order_events(problem)
    request = {"type": "quote", "id": "q", "items": {"1": 100}, "window": [at(CYCLE * 19), at(CYCLE * 22)]}
    with Store() as store:
        engine = open_engine(store, table_of(problem))
        began = time.perf_counter()
        store.outbox.post(take_events(engine, events) + engine.settle())
        plan_seconds = time.perf_counter() - began
        answer, quote_seconds = timed(lambda: engine.handler(request).answer())
    assert answer.payload
    extra_costs = [option["extra_cost"] for option in answer.payload.model_dump()["options"]]
    print(f"plan {plan_seconds:.2f} s; quote {quote_seconds:.2f} s, for {extra_costs}")


def main(*arguments: str) -> None:
    """Runs every part of the benchmark."""
    with_highs = "--quick" not in arguments
    warm_up()
    measure_large_shop()
    compare(Case("Chang and Hsieh", chang_hsieh(), whole_units=True), with_highs)
    for problem in generated_shops():
        name = f"{len(problem.orders)} orders, {len(problem.products)} products"
        compare(Case(name, problem, whole_units=False), with_highs)
    compare(breakdown_case(), with_highs)
    measure_insertions()
    measure_quote()


if __name__ == "__main__":
    main(*sys.argv[1:])
