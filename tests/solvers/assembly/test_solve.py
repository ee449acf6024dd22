from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.instances.small_problems import random_problem, with_changeovers
from solvers import Budget
from solvers.assembly import Machine, Mode, Operation, Order, Problem, Target, forecast, repair, solve, timetable
from tests.support import song
from tests.support.problems import one_machine


def test_example_1_reaches_the_best_known_cost():
    problem = song.problem()
    assert forecast(problem, solve(problem).schedule, samples=400_000).cost.expected < 25.6


def test_one_operation_is_released_at_the_newsvendor_quantile():
    problem = Problem([Machine()], [Order(100, 1, 4)], [Operation(0, [Mode(0, 20, 5)])], distribution="normal")
    assert solve(problem).schedule.release[0] == pytest.approx(100 - stats.norm(20, 5).ppf(0.8), abs=0.3)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_a_target_is_met_at_its_level_and_not_far_above(level):
    problem = song.problem(targets=[Target(0, 170, level)])
    met = (forecast(problem, solve(problem).schedule, samples=100_000).completions <= 170).mean()
    assert level <= met <= level + 0.3 * (1 - level) + 0.003


def test_a_firm_target_goes_before_a_dearer_order():
    jobs = (10, 10, 0, 1), (10, 10, 0, 3)
    assert solve(one_machine(*jobs, targets=[Target(0, 10, 0.9)])).schedule.sequence.tolist() == [0, 1]
    assert solve(one_machine(*jobs, targets=[Target(1, 10, 0.9)])).schedule.sequence.tolist() == [1, 0]


def test_an_interrupted_search_still_gives_a_whole_schedule():
    problem = random_problem(2)
    result = solve(problem, Budget(interrupted=lambda: True))
    assert result.iterations == 0
    assert sorted(result.schedule.sequence) == list(range(len(problem.operations)))


def test_a_warm_start_begins_where_the_last_search_ended():
    problem = random_problem(3, orders=8)
    cold = solve(problem)
    warm, fresh = (solve(problem, Budget(iterations=0), start) for start in (cold.schedule, None))
    assert warm.forecast.cost.expected == pytest.approx(cold.forecast.cost.expected, rel=1e-3)
    assert warm.forecast.cost.expected < 0.99 * fresh.forecast.cost.expected


def test_an_empty_problem_has_an_empty_schedule():
    result = solve(Problem([Machine()], [], []))
    assert len(result.schedule.sequence) == 0
    assert result.forecast.cost.expected == 0


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 0.25]), st.floats(0, 60))
def test_frozen_work_is_neither_moved_nor_delayed(seed, calendars, spread, window):
    whole = random_problem(seed, 6, calendars, spread)
    whole = with_changeovers(whole, seed) if seed % 2 else whole
    old = whole.arrays.order < 4
    settled = repair(whole, None).only(old)
    before = timetable(whole, settled)
    start = replace(settled, frozen=old & (before.start < window), slots=np.column_stack(before[:2]))
    frozen = start.frozen
    for after in (repair(whole, start), solve(whole, Budget(iterations=150), start).schedule):
        assert np.array_equal(after.machine[frozen], start.machine[frozen])
        assert np.array_equal(after.release[frozen], start.release[frozen])
        assert (timetable(whole, after).start[frozen] <= before.start[frozen] + 1e-5).all()
        for machine in range(3):
            queue = frozen & (start.machine == machine)
            assert np.array_equal(after.only(queue).sequence, start.only(queue).sequence)
