from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.shops import engineer_to_order
from benchmarks.small_shops import random_problem, with_changeovers
from daemon.contract import assembly
from solvers import Budget
from solvers.assembly import Machine, Method, Mode, Operation, Order, Problem, forecast, repair, solve, timetable
from solvers.assembly.dispatching import Dispatcher
from tests.support import song


def test_a_free_machine_takes_the_ready_work_with_the_earliest_planned_start():
    operations = [Operation(0, [Mode(1, 5)]), Operation(0, [Mode(0, 2)], after=[0])]
    operations += [Operation(n, [Mode(0, 4)]) for n in (1, 2)]
    problem = Problem([Machine(), Machine()], [Order(0)] * 3, operations)
    dispatcher, release = Dispatcher(problem, repair(problem, None)), np.array([0, 1, 2, 3.0])
    durations = np.array([[5, 1.5, 7], [2] * 3, [4] * 3, [4] * 3])
    # The planned first is overtaken while its input is late, and goes ahead of the rest once that is there.
    assert dispatcher.paths(release, durations).start[1:].T.tolist() == [[6, 2, 8], [1.5, 3.5, 7.5], [10, 2, 6]]


@given(st.integers(0, 10**6), st.booleans())
def test_on_mean_durations_the_rule_and_its_sequence_give_the_same_times(seed, calendars):
    problem = with_changeovers(random_problem(seed, 6, calendars), seed)
    dispatcher = Dispatcher(problem, repair(problem, None))
    release = np.random.default_rng(seed).uniform(0, 40, len(problem.operations))
    by_rule = dispatcher.paths(release, dispatcher.means.reshape(-1, 1)).end.ravel()
    assert timetable(problem, dispatcher.schedule(release)).end == pytest.approx(by_rule)


def test_twkcp_finds_the_best_allowance_of_table_3():
    problem = song.problem()
    assert forecast(problem, solve(problem, method="twkcp").schedule, 100_000).cost.expected == pytest.approx(
        32.5, abs=0.4
    )


@pytest.mark.parametrize("method", [name for name in get_args(Method) if "-" in name])
def test_each_search_improves_on_where_it_begins(method):
    problem = engineer_to_order(2, orders=2, size=20, groups=6, per_group=1).problem()
    begun, ended = (solve(problem, Budget(iterations=n), method=method) for n in (0, 600))
    assert ended.forecast.cost.expected < 0.97 * begun.forecast.cost.expected
    assert ended.schedule.by_release == method.endswith("one-phase")


@given(st.integers(0, 10**6), st.sampled_from(get_args(Method)), st.booleans())
def test_no_method_moves_or_delays_frozen_work(seed, method, calendars):
    problem = with_changeovers(random_problem(seed, 6, calendars), seed)
    start = repair(problem, None)
    before = timetable(problem, start).start
    start = replace(start, frozen=before < 20)
    after = solve(problem, Budget(iterations=60), start, method=method).schedule
    assert np.array_equal(after.release[start.frozen], start.release[start.frozen])
    assert (timetable(problem, after).start <= before + 1e-5)[start.frozen].all()


def test_the_config_offers_every_method():
    assert get_args(assembly.Method) == get_args(Method)
