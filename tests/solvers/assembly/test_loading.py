from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.small_problems import random_problem
from solvers.assembly import Machine, Mode, Operation, Order, Problem, Schedule, backward_loading, repair, timetable
from tests.support.problems import one_machine


def test_the_latest_completion_time_is_loaded_first_and_so_done_last():
    schedule = backward_loading(one_machine((10, 50, 1), (10, 45, 1), (10, 100, 1)))
    assert schedule.sequence.tolist() == [1, 0, 2]
    assert schedule.release.tolist() == [40, 30, 90]


def test_a_tie_goes_to_the_highest_ratio_of_holding_cost_to_duration():
    parts = [Operation(0, [Mode(0, mean)], holding_cost=cost) for mean, cost in ((2, 1), (10, 2), (4, 1))]
    problem = Problem([Machine(), Machine()], [Order(100)], [*parts, Operation(0, [Mode(1, 5)], [0, 1, 2])])
    assert backward_loading(problem).sequence.tolist() == [1, 2, 0, 3]


def test_work_spreads_over_alternative_machines():
    either = [Mode(0, 10), Mode(1, 10)]
    problem = Problem([Machine(), Machine()], [Order(10), Order(10)], [Operation(0, either), Operation(1, either)])
    assert sorted(backward_loading(problem).machine) == [0, 1]


def placed(problem, releases, frozen=False):
    size, count = len(problem.operations), len(releases)
    release = np.r_[releases, np.zeros(size - count)]
    return Schedule(np.arange(count), np.zeros(size, int), release, (np.arange(size) < count) & frozen)


def test_new_work_takes_idle_time_that_delays_nothing():
    problem = one_machine((10, 10, 1, 5), (10, 40, 1, 5), (5, 40, 1, 5))
    assert timetable(problem, repair(problem, placed(problem, [0, 30]))).start.tolist() == [0, 30, 25]


def test_a_rush_order_pushes_back_other_work_unless_that_is_frozen():
    problem = one_machine((10, 10, 0, 1), (10, 20, 0, 1), (5, 5, 0, 100))
    assert repair(problem, placed(problem, [0, 0])).sequence.tolist() == [2, 0, 1]
    assert repair(problem, placed(problem, [0, 0], frozen=True)).sequence.tolist() == [0, 1, 2]


def test_displaced_work_changes_machines_only_if_that_pays():
    def machine_after_outage(until):
        machines = [Machine(np.array([[until, np.inf]])), Machine()]
        problem = Problem(machines, [Order(20)], [Operation(0, [Mode(0, 10), Mode(1, 10)])])
        return repair(problem, placed(problem, [0]), displaced=np.array([True])).machine[0]

    assert machine_after_outage(5) == 0
    assert machine_after_outage(50) == 1


def test_planned_work_waits_for_all_that_runs_on_its_machine():
    running = [Operation(0, [Mode(0, mean)], elapsed=1) for mean in (9, 4)]
    problem = Problem([Machine()], [Order(0)], [*running, Operation(0, [Mode(0, 2)])])
    assert timetable(problem, repair(problem, None)).start.tolist() == [0, 0, 8]


@given(st.integers(0, 10**6), st.booleans())
def test_a_repair_keeps_every_release_and_gives_a_workable_order(seed, calendars):
    problem = random_problem(seed, 6, calendars)
    old = problem.arrays.order < 4
    start = backward_loading(problem).only(old)
    after = repair(problem, start, displaced=np.random.default_rng(seed).random(len(old)) < 0.2)
    times = timetable(problem, after)  # which refuses a sequence that is out of order
    assert sorted(after.sequence) == list(range(len(old)))
    assert np.array_equal(after.release[old], start.release[old])
    assert (times.start >= problem.arrays.not_before).all()


def test_a_plan_with_slots_makes_room_by_pulling_work_forward():
    """Both are wanted by 50. Pushing would make one late; the second cannot be inserted before its material."""
    operations = [Operation(0, [Mode(0, 10)]), Operation(1, [Mode(0, 10)], not_before=40)]
    problem = Problem([Machine()], [Order(50, 1, 9), Order(50, 1, 9)], operations)
    start = replace(placed(problem, [39]), slots=np.array([[39.0, 49], [np.nan, np.nan]]))
    assert repair(problem, start).release.tolist() == [30, 40]
