from dataclasses import replace

import numpy as np
import pytest

from solvers.assembly import (
    Machine,
    Mode,
    Operation,
    Order,
    Problem,
    Schedule,
    in_the_way,
    readiness,
    timetable,
    unhindered_completions,
)


def in_order(problem):
    size = len(problem.operations)
    machines = np.array([operation.modes[0].machine for operation in problem.operations])
    return Schedule(np.arange(size), machines, np.zeros(size), np.zeros(size, bool))


def test_an_assembly_names_its_last_input_even_while_it_waits_for_its_machine():
    other = Operation(0, [Mode(0, 9)])
    parts = [Operation(1, [Mode(1, 5)]), Operation(1, [Mode(2, 2)], not_before=1)]
    problem = Problem([Machine()] * 3, [Order(0)] * 2, [other, *parts, Operation(1, [Mode(0, 3)], after=[2, 1])])
    schedule = in_order(problem)
    times = timetable(problem, schedule)
    found = readiness(problem, schedule, times)
    assert (times.start[3], times.waits_for[3]) == (9, 0)
    assert found.inputs_ready.tolist() == [0, 0, 0, 5]
    assert found.last_predecessor.tolist() == [-1, -1, -1, 1]
    assert unhindered_completions(problem, times).tolist() == [9, 8]


@pytest.mark.parametrize(("changeover", "unplaced", "placed_last"), [(0, [2], [2, 3]), (2, [1, 2, 3], [1, 2, 3])])
def test_work_is_in_the_way_of_a_pin_if_it_or_a_changeover_overlaps(changeover, unplaced, placed_last):
    """Four jobs run from 0, 10, 20 and 30 for 4 each, and the pin wants the time from 15 to 29."""
    jobs = [Operation(n, [Mode(0, 4)], not_before=10 * n, family=0) for n in range(4)]
    pin = Operation(4, [Mode(0, 14)], not_before=15, family=1, pinned=True)
    problem = Problem([Machine(setups=changeover * (1 - np.eye(2))), Machine()], [Order(0)] * 5, [*jobs, pin])
    whole = in_order(problem)
    for schedule, expected in ((replace(whole, sequence=np.arange(4)), unplaced), (whole, placed_last)):
        assert np.flatnonzero(in_the_way(problem, schedule, timetable(problem, schedule), 4, 0)).tolist() == expected
    with pytest.raises(ValueError, match="no mode on machine 1"):
        in_the_way(problem, whole, timetable(problem, whole), 4, 1)


def test_of_two_arcs_that_bind_together_the_one_to_the_first_predecessor_counts_even_with_a_changeover():
    operations = [Operation(0, [Mode(0, 1)], family=0), Operation(0, [Mode(1, 2)])]
    operations.append(Operation(0, [Mode(0, 1)], after=[0, 1], family=1))
    problem = Problem([Machine(setups=1 - np.eye(2)), Machine()], [Order(0)], operations)
    assert timetable(problem, in_order(problem)).waits_for.tolist() == [-1, -1, 0]


def test_the_timetable_of_another_problem_is_refused():
    small, large = (Problem([Machine()], [Order(0)], [Operation(0, [Mode(0, 1)])] * size) for size in (1, 3))
    with pytest.raises(ValueError, match="for all 3 operations"):
        unhindered_completions(large, timetable(small, in_order(small)))
