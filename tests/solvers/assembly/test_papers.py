from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.assembly import engineer_to_order
from benchmarks.instances.small_problems import random_problem, with_changeovers
from daemon.contract import assembly
from solvers import Budget
from solvers.assembly import Method, forecast, repair, solve, timetable
from tests.support import song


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
