import numpy as np
import pytest

from solvers.assembly import Machine, Mode, Operation, Order, Problem, forecast, solve, timetable, twkcp
from tests.support import song

#: Allowance: the paper's cost from 100 samples, whose standard error is 1.2 to 3.3.
TABLE_3 = {1.0: 58.12, 1.1: 45.31, 1.2: 36.17, 1.3: 31.91, 1.4: 31.61, 1.5: 35.49, 1.6: 41.64}


def test_twkcp_gives_the_releases_of_table_1():
    table = {12: 121.75, 11: 115.45, 10: 124, 9: 138, 8: 136.46, 7: 137.59, 6: 138, 5: 98.82, 4: 101.88, 3: 110}
    release = twkcp(song.problem(), song.schedule(), 1.0).release
    assert release == pytest.approx([{**table, 2: 124, 1: 152}[job] for job in song.JOBS])


@pytest.mark.parametrize(("allowance", "paper"), TABLE_3.items())
def test_twkcp_costs_what_table_3_says(allowance, paper):
    problem = song.problem()
    cost = forecast(problem, twkcp(problem, song.schedule(), allowance), samples=100_000).cost
    assert cost.expected == pytest.approx(paper, abs=1.3)


def test_certain_work_is_released_exactly_in_time():
    steps = [Operation(0, [Mode(0, 8)], holding_cost=1), Operation(0, [Mode(1, 5)], [0])]
    result = solve(Problem([Machine(), Machine()], [Order(100, 1, 2)], steps))
    assert result.schedule.release.tolist() == [87, 95]
    assert result.forecast.cost.expected == 0


def test_work_starts_at_once_where_waiting_saves_nothing():
    problem = Problem([Machine()], [Order(100)], [Operation(0, [Mode(0, 8, 1)], not_before=3)])
    assert timetable(problem, solve(problem).schedule).start.tolist() == [3]


def test_late_work_is_not_held_back_until_its_machines_expected_return():
    down_until_50 = Machine(np.array([[50, np.inf]]))
    problem = Problem([down_until_50], [Order(10, 1, 2)], [Operation(0, [Mode(0, 8, 1)])])
    assert solve(problem).schedule.release[0] <= 2
