from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from benchmarks.flow_shops import chang_hsieh, mip
from solvers import Budget
from solvers.flow import Group, HorizonTooShort, Order, Problem, Product, Schedule, Step, exact, repair, solve
from tests.support.effort import examples

BUDGET = Budget(iterations=2500)


def tiny(seed):
    """With stock, scarce material, routes that skip groups, and a cycle in which a group is down."""
    rng, horizon = np.random.default_rng(seed), 16
    groups = [Group(8.0 * (np.arange(horizon) != rng.integers(12)), int(rng.integers(2)), 8.0, 5.0) for _ in range(3)]
    products = []
    for _ in range(2):
        route = [
            Step(int(g), int(rng.integers(1, 4))) for g in np.sort(rng.choice(3, rng.integers(1, 4), replace=False))
        ]
        products.append(
            Product(route, rng.uniform(0.05, 0.5), rng.choice([3, np.inf]), rng.choice([0, 0, 1], len(route)).tolist())
        )
    items = (
        {int(i): int(rng.integers(3, 8)) for i in rng.choice(2, rng.integers(1, 3), replace=False)} for _ in range(3)
    )
    return Problem(
        horizon, groups, products, [Order(units, int(rng.integers(-1, 9)), 1, rng.uniform(2, 12)) for units in items]
    )


def simulate(problem, schedule):
    """Works through the schedule cycle by cycle, fails where it cannot be done, and returns its cost."""
    stock, cost = [list(product.stock or [0] * len(product.route)) for product in problem.products], 0.0
    wanted = [sum(order.items.get(i, 0) for order in problem.orders) for i in range(len(stock))]
    assert schedule.production.min() >= 0
    for t in range(problem.horizon):
        load = np.zeros(len(problem.groups))
        for product, waiting, made in zip(
            problem.products, stock, np.split(schedule.production[:, t], problem.steps_at[1:-1]), strict=True
        ):
            assert made[0] <= product.supply
            assert all(made[1:] <= waiting[:-1])
            waiting[:] = np.add(waiting, made) - np.r_[made[1:], 0]
            for step, units in zip(product.route, made, strict=True):
                load[step.group] += step.time * units
        for group, time, machines in zip(problem.groups, load, schedule.overtime[:, t], strict=True):
            assert 0 <= machines <= group.overtime_machines
            assert time <= np.broadcast_to(group.capacity, problem.horizon)[t] + machines * group.overtime_time + 1e-6
            cost += machines * group.overtime_cost
        for order in (order for order, cycle in zip(problem.orders, schedule.deliveries, strict=True) if cycle == t):
            cost += max(order.tardiness_cost * (t - order.due), order.earliness_cost * (order.due - t))
            for i, units in order.items.items():
                stock[i][-1] -= units
                wanted[i] -= units
                assert stock[i][-1] >= 0
        cost += sum(p.holding_cost * min(sum(s), w) for p, s, w in zip(problem.products, stock, wanted, strict=True))
    assert not any(wanted)
    return cost


@examples(30)
@given(st.integers(0, 10**6), st.integers(0, 6))
def test_every_plan_is_feasible_priced_right_above_its_bound_and_keeps_what_is_frozen(seed, window):
    problem = tiny(seed)
    try:
        first = repair(problem)
    except HorizonTooShort:
        assume(False)
    plan, within = first.schedule, np.arange(problem.horizon) < window
    frozen = Schedule(
        plan.production * within, plan.overtime * within, np.where(plan.deliveries < window, plan.deliveries, -1)
    )
    second = solve(problem, Budget(iterations=500), plan, frozen)
    for result in (first, second):
        assert simulate(problem, result.schedule) == pytest.approx(result.cost.expected)
        assert result.lower_bound <= result.cost.expected
    assert second.cost.expected <= first.cost.expected + 1e-6
    assert (second.schedule.production >= frozen.production).all()
    assert ((second.schedule.deliveries == frozen.deliveries) | (frozen.deliveries < 0)).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_tiny_shop_comes_out_at_the_exact_optimum(seed):
    result, (optimum, proven) = solve(tiny(seed), BUDGET), mip(tiny(seed), 30)
    assert result.cost.expected == pytest.approx(optimum, rel=3e-4)
    assert result.lower_bound <= proven + 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_prices_alone_come_near_it_and_bound_it_from_below(seed, monkeypatch):
    monkeypatch.setattr(exact, "SMALL", 0)
    result, (optimum, _) = solve(tiny(seed), BUDGET), mip(tiny(seed), 30)
    assert result.lower_bound - 1e-6 <= optimum <= result.cost.expected + 1e-6 <= 1.1 * optimum


def test_overtime_is_worked_where_it_is_cheaper_than_being_late():
    def outcome(tardiness):
        problem = Problem(6, [Group(10, 1, 10, 30)], [Product([Step(0, 1)], 0.1)], [Order({0: 20}, 0, 0, tardiness)])
        result = solve(problem, BUDGET)
        return result.schedule.deliveries[0], result.cost.expected

    assert outcome(100) == (0, 30)
    assert outcome(20) == (1, 21)


def test_the_price_of_a_bottleneck_is_that_of_its_overtime_and_an_idle_group_is_free():
    problem = Problem(
        6, [Group(10, 2, 10, 30), Group(100)], [Product([Step(0, 1), Step(1, 1)])], [Order({0: 25}, 1, 0, 1000)]
    )
    assert solve(problem, BUDGET).prices[:, 0] == pytest.approx([3, 0], abs=0.05)


def test_a_promise_goes_before_a_dearer_order():
    orders = [Order({0: 10}, 0, 0, 1, promised=0), Order({0: 10}, 0, 0, 50)]
    assert solve(Problem(4, [Group(10)], [Product([Step(0, 1)])], orders), BUDGET).schedule.deliveries.tolist() == [
        0,
        1,
    ]


def test_the_papers_shop_is_solved_and_its_prices_shorten_the_next_solve():
    problem = chang_hsieh()
    result = solve(problem, Budget(iterations=2200))
    assert simulate(problem, result.schedule) <= 1.005 * 7674.16
    assert 6370 <= result.lower_bound <= 7674.16
    more = replace(problem, orders=[*problem.orders, Order({1: 60}, 20, 10, 100)])
    warm, cold = (solve(more, Budget(iterations=1200), prices=prices) for prices in (result.prices, None))
    assert warm.iterations <= cold.iterations / 2
    assert warm.lower_bound == pytest.approx(cold.lower_bound, rel=0.005)


def test_an_order_that_does_not_fit_the_horizon_is_named():
    with pytest.raises(HorizonTooShort, match="order 1"):
        repair(Problem(3, [Group(10)], [Product([Step(0, 1)])], [Order({0: 20}, 0), Order({0: 20}, 1)]))
