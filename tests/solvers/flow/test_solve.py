from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from benchmarks.baselines.flow_mip import mip
from benchmarks.instances.flow import chang_hsieh
from solvers import Budget
from solvers.flow import (
    Group,
    HorizonTooShort,
    Order,
    Parameters,
    Problem,
    Product,
    Schedule,
    Step,
    buffer_levels,
    demand_matrix,
    repair,
    solve,
)
from tests.support.effort import examples

BUDGET = Budget(iterations=2500)


def tiny(seed):
    """Returns a shop with stock, scarce material, routes that skip groups, and a cycle in which a group is down."""
    rng = np.random.default_rng(seed)
    horizon = 16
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
    stock = [list(product.stock or [0] * len(product.route)) for product in problem.products]
    cost = 0.0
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
def test_every_plan_is_feasible_costed_right_above_its_bound_and_keeps_what_is_frozen(seed, window):
    problem = tiny(seed)
    try:
        first = repair(problem)
    except HorizonTooShort:
        assume(False)
    plan = first.schedule
    within = np.arange(problem.horizon) < window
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
    result = solve(tiny(seed), BUDGET)
    optimum, proven = mip(tiny(seed), 30)
    assert result.cost.expected == pytest.approx(optimum, rel=3e-4)
    assert result.lower_bound <= proven + 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_without_the_exact_program_a_tiny_shop_comes_near_the_optimum_and_bounds_it_from_below(seed):
    result = solve(tiny(seed), BUDGET, parameters=Parameters(exact_size_limit=0))
    optimum, _ = mip(tiny(seed), 30)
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
    problem = Problem(4, [Group(10)], [Product([Step(0, 1)])], orders)
    assert solve(problem, BUDGET).schedule.deliveries.tolist() == [0, 1]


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


def test_the_summary_gives_the_cost_by_part_the_bound_and_the_size_of_the_schedule():
    problem = Problem(6, [Group(10, 1, 10, 30)], [Product([Step(0, 1)], 0.1)], [Order({0: 20}, 0, 0, 100)])
    result = replace(solve(problem, BUDGET), lower_bound=27.0, iterations=1200)
    assert str(result) == result.summary()
    assert result.summary().splitlines() == [
        "Cost: 30.00 (holding 0.00, overtime 30.00, earliness 0.00, tardiness 0.00)",
        "Lower bound: 27.00 (gap 10.0 %)",
        "Deliveries: 1, the last in cycle 0",
        "Overtime machine-cycles: 1",
        "Dual steps: 1,200",
    ]


def test_a_shop_without_orders_has_a_summary_too():
    lines = solve(Problem(3, [Group(10)], [Product([Step(0, 1)])], [])).summary().splitlines()
    assert lines[1:3] == ["Lower bound: 0.00 (gap 0.0 %)", "Deliveries: 0"]


def test_units_reach_the_next_step_a_cycle_later_but_can_be_delivered_at_once():
    problem = Problem(3, [Group(10)], [Product([Step(0, 1), Step(0, 1)], stock=[1, 0])], [Order({0: 4}, 1)])
    schedule = Schedule(np.array([[5, 0, 0], [0, 6, 0]]), np.zeros((1, 3), int), np.array([1]))
    assert demand_matrix(problem).tolist() == [[4]]
    assert buffer_levels(problem, schedule).tolist() == [[1, 0, 0], [0, 2, 2]]
