from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.small_problems import random_problem, with_changeovers
from solvers import Budget
from solvers.assembly import (
    HedgeParameters,
    Machine,
    Mode,
    Operation,
    Order,
    Problem,
    Unknowns,
    allowing_for,
    forecast,
    repair,
    solve,
    timetable,
)
from solvers.assembly.hedging import hedged
from solvers.assembly.schedule import to_solution
from tests.support.problems import one_machine


def test_breakdowns_and_errors_give_effective_durations():
    modes = [Mode(0, 10, 1), Mode(1, 10, 1)]
    problem = Problem([Machine(), Machine(unlimited=True)], [Order(50)], [Operation(0, modes)])
    unknowns = Unknowns(breakdowns=0.01, repair_mean=4, repair_sd=3, duration_factor=2, extra_cv=0.1)
    inside, outside = allowing_for(problem, unknowns).operations[0].modes
    # 20 hours of work meet 0.2 breakdowns, each with a second moment of 25.
    assert inside == pytest.approx((0, 20.8, (4 + 4 + 5) ** 0.5))
    assert outside == pytest.approx((1, 20, 8**0.5))


def test_room_is_kept_only_as_far_ahead_as_new_orders_reach():
    problem = one_machine((4, 5, 1, 2), (4, 500, 1, 2))
    start = to_solution(problem, repair(problem))
    searched = hedged(problem.data, start, Unknowns(load=0.8, lead_time=100), HedgeParameters(reserve=0.25))
    assert searched.modes.mean == pytest.approx([4, 4 / (1 - 0.8 * 0.25)])


def test_a_forecast_with_unknowns_is_that_of_the_problem_which_allows_for_them():
    problem = with_changeovers(random_problem(4, 6, calendars=True), 4)
    schedule = repair(problem)
    unknowns = Unknowns(0.5, 30, 0.01, 5, 5, 1.2, 0.2)
    direct = forecast(problem, schedule, unknowns=unknowns)
    assert np.array_equal(direct.completions, forecast(allowing_for(problem, unknowns), schedule).completions)
    assert direct.completions.mean() > forecast(problem, schedule).completions.mean()


@pytest.mark.parametrize(("load", "holding_cost", "starts_now"), [(0.9, 0.1, True), (0.5, 0.1, False), (0.9, 2, False)])
def test_an_idle_machine_works_ahead_if_its_time_is_worth_the_holding(load, holding_cost, starts_now):
    route = [Operation(0, [Mode(0, 5)], holding_cost=holding_cost), Operation(0, [Mode(1, 5)], [0])]
    problem = Problem([Machine(), Machine()], [Order(60, 3, 2)], route)
    schedule = solve(problem, Budget(iterations=100), unknowns=Unknowns(np.array([load, 0.1]), 100)).schedule
    first, last = timetable(problem, schedule).start
    assert first == 0 if starts_now else first > 45
    assert last == pytest.approx(55, abs=0.5)


def test_a_busy_shop_leaves_room():
    problem = one_machine(*[(10, 100, 1, 5)] * 4)
    plain, busy = (solve(problem, Budget(iterations=400), unknowns=u).schedule for u in (None, Unknowns(0.9, 50)))
    assert timetable(problem, plain).start.min() == pytest.approx(60, abs=10.1)
    assert timetable(problem, busy).start.min() < timetable(problem, plain).start.min() - 8


@pytest.mark.parametrize("unknowns", [Unknowns(load=np.ones(3)), Unknowns(breakdowns=-1), Unknowns(load=np.nan)])
def test_unknowns_that_do_not_fit_are_refused(unknowns):
    with pytest.raises(ValueError, match="one for each machine"):
        solve(one_machine((1, 1, 1, 1)), unknowns=unknowns)


@given(st.integers(0, 10**6), st.floats(0, 60), st.floats(0.5, 2), st.floats(0, 1.2), st.sampled_from([8, 150]))
def test_a_hedge_neither_moves_nor_delays_frozen_work(seed, window, factor, load, iterations):
    problem = with_changeovers(random_problem(seed, 6, calendars=seed % 2), seed)
    settled = repair(problem, None).only(old := problem.arrays.order < 4)
    before = timetable(problem, settled).start
    start = replace(settled, frozen=(frozen := old & (before < window)))
    unknowns = Unknowns(load, 30, 0.01, 5, 5, factor, 0.2)
    after = solve(problem, Budget(iterations=iterations), start, unknowns=unknowns).schedule
    assert np.array_equal(after.release[frozen], start.release[frozen])
    assert np.array_equal(after.machine[frozen], start.machine[frozen])
    assert (timetable(problem, after).start[frozen] <= before[frozen] + 1e-5).all()


@pytest.mark.parametrize("unknowns", [Unknowns(duration_factor=np.inf), Unknowns(breakdowns=1, repair_mean=np.inf)])
def test_unknowns_that_make_work_endless_are_refused(unknowns):
    with pytest.raises(ValueError, match="finite mean and sd"):
        solve(one_machine((1, 1, 1, 1)), unknowns=unknowns)


def test_plain_tuples_serve_as_modes_and_as_unknowns():
    problem = Problem([Machine()], [(9, 0, 1)], [Operation(0, [(0, 2, 0.5)])])
    assert allowing_for(problem, (0, 0, 0, 0, 0, 2, 0)).operations[0].modes == [Mode(0, 4, 1)]
