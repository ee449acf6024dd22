"""Flow shops beside the whole problem as a MIP in HiGHS. Takes about six minutes; `--quick` leaves HiGHS out."""

import resource
import sys
import time
from dataclasses import replace

import numpy as np

from benchmarks.flow_shops import chang_hsieh, generated, mip
from solvers import Budget
from solvers.flow import Order, Problem, Schedule, solve, warm_up
from solvers.flow.plant import buffers
from tests.support.flow import FlowShop
from tests.support.shop import at, event

#: Seed, products, groups, orders, horizon.
SHOPS = (4, 4, 6, 25, 40), (1, 5, 8, 25, 50), (3, 6, 9, 40, 60), (2, 10, 9, 60, 70)


def compare(name: str, problem: Problem, seconds: float, whole_units: bool, **start: object) -> None:
    began = time.perf_counter()
    result = solve(problem, Budget(seconds), **start)
    cost, took = result.cost.expected, time.perf_counter() - began
    line = f"{name:<22} {cost:>10.2f} in {took:4.1f} s, bound {result.lower_bound:>8.0f}"
    if "--quick" not in sys.argv:
        peer, bound = mip(problem, 50, whole_units)
        units = "whole" if whole_units else "fractional"
        line += f" | HiGHS {peer:>10.2f}, bound {bound:>8.0f}, {units:>10} | {cost / peer:.4f}"
    print(line, flush=True)


def breakdown() -> None:
    """Chang and Hsieh's Example 2: as cycle 17 begins, all of group m8 goes down for that cycle."""
    problem, past = chang_hsieh(), 16
    settled = solve(problem, Budget(2))
    plan, is_open = settled.schedule, settled.schedule.deliveries >= past
    done = Schedule(plan.production * (np.arange(50) < past), plan.overtime, np.where(is_open, -1, plan.deliveries))
    stock = np.split(buffers(problem, done)[:, past], problem.steps_at[1:-1])
    working = np.arange(50 - past) > 0
    groups = [*problem.groups]
    groups[7] = groups[7]._replace(capacity=160 * working, overtime_machines=5 * working)
    products = [product._replace(stock=units.tolist()) for product, units in zip(problem.products, stock, strict=True)]
    orders = [order._replace(due=order.due - past) for order, kept in zip(problem.orders, is_open, strict=True) if kept]
    start = Schedule(plan.production[:, past:], plan.overtime[:, past:], plan.deliveries[is_open] - past)
    compare(
        "m8 down for cycle 17",
        Problem(50 - past, groups, products, orders),
        2,
        True,
        start=start,
        prices=settled.prices[:, past:],
    )


def insertions() -> None:
    """Dual steps after one more order, from stored prices and from none."""
    rng, counts = np.random.default_rng(0), []
    for shop in (chang_hsieh(), *(generated(*shop) for shop in SHOPS)):
        problem = replace(shop, horizon=shop.horizon + 20)
        prices = solve(problem, Budget(0.5)).prices
        for _ in range(4):
            items = {int(rng.integers(len(problem.products))): int(rng.integers(40, 400))}
            more = replace(problem, orders=[*problem.orders, Order(items, int(rng.integers(15, 35)), 10, 100)])
            warm, cold = (solve(more, Budget(0.4), prices=stored) for stored in (prices, None))
            counts.append((warm.iterations, cold.iterations, warm.lower_bound / cold.lower_bound))
    warm, cold, bounds = np.transpose(counts)
    print(f"dual steps after an insertion: {warm.mean():.0f} warm, {cold.mean():.0f} cold")
    print(f"  at most half in {sum(2 * warm <= cold)} of {len(warm)}, and {max(warm / cold):.2f} at worst")
    print(f"  the warm bound is {min(bounds):.4f} to {max(bounds):.4f} of the cold one")


def quote() -> None:
    """Four dates for one more order in the paper's shop, through the engine, beside the time that its plan took."""
    problem = chang_hsieh()
    groups = {
        f"m{g}": {"machines": x.capacity // 32, "overtime_machines": x.overtime_machines, "overtime_cost": 10}
        for g, x in enumerate(problem.groups)
    }
    routes = ([{"group": f"m{g}", "duration": time} for g, time in product.route] for product in problem.products)
    products = {str(i): {"route": route, "holding_cost": 0.04} for i, route in enumerate(routes)}
    defaults = {"earliness_cost": 10, "tardiness_cost": 100}
    shop = FlowShop(
        cycle=32,
        horizon=50,
        groups=groups,
        products=products,
        defaults=defaults,
        solve_iterations=None,
        keep_promises=False,
    )
    book = [
        event("order.created", 0, order=k, due=at(32 * (o.due + 1)), items=o.items)
        for k, o in enumerate(problem.orders)
    ]
    began = time.perf_counter()
    shop.send(*book)
    planned = time.perf_counter()
    request = {"type": "quote", "id": "q", "items": {"1": 100}, "window": [at(32 * 19), at(32 * 22)]}
    options = shop.engine.handler(request).answer().payload.options
    print(
        f"plan {planned - began:.2f} s; quote {time.perf_counter() - planned:.2f} s, for",
        [o.extra_cost for o in options],
    )


if __name__ == "__main__":
    warm_up()
    large = generated(5, 20, 12, 200, 100)
    result = solve(large, Budget(10))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"200 orders: {result.cost.expected:.0f} in 10 s, bound {result.lower_bound:.0f}, {memory:.0f} MB")
    compare("Chang and Hsieh", chang_hsieh(), 2, True)
    for shop in SHOPS:
        compare(f"{shop[3]} orders, {shop[1]} products", generated(*shop), 2, False)
    breakdown()
    insertions()
    quote()
