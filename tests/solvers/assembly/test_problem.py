import numpy as np
import pytest

from solvers.assembly import Machine, Mode, Operation, Order, Problem, Schedule, timetable

HERE = [Mode(0, 1)]


@pytest.mark.parametrize(
    ("second", "fault"),
    [
        (Operation(5, HERE), "belongs to no order"),
        (Operation(0, []), "has no mode"),
        (Operation(0, HERE, [1]), "not listed before it"),
        (Operation(0, HERE, [0, 0]), "lists an input twice"),
        (Operation(0, [Mode(3, 1)]), "no machine of the problem"),
        (Operation(0, HERE * 2), "two modes on one machine"),
        (Operation(0, [Mode(0, float("nan"))]), "finite mean"),
        (Operation(0, HERE, [0], elapsed=1), "is running"),
    ],
)
def test_a_faulty_operation_is_named(second, fault):
    with pytest.raises(ValueError, match=f"operation 1 .*{fault}"):
        Problem([Machine()], [Order(1)], [Operation(0, HERE), second])


@pytest.mark.parametrize(
    ("sequence", "machine", "frozen", "fault"),
    [
        ([1, 0], [0, 0], [0, 0], "without its inputs before it"),
        ([0, 0], [0, 0], [0, 0], "each once"),
        ([0, 1], [0, 7], [0, 0], "no mode on its machine"),
        ([0, 1], [0, 0], [0, 1], "one of its inputs is not"),
    ],
)
def test_a_faulty_schedule_never_reaches_a_kernel(sequence, machine, frozen, fault):
    problem = Problem([Machine()], [Order(1)], [Operation(0, HERE), Operation(0, HERE, [0])])
    with pytest.raises(ValueError, match=fault):
        timetable(problem, Schedule(np.array(sequence), np.array(machine), np.zeros(2), np.array(frozen, bool)))


def test_the_columns_that_programs_may_read_leave_out_the_solvers_milestones():
    shared = Operation(0, [Mode(0, 2, 1), Mode(1, 3)], holding_cost=5, family=1)
    users = [Operation(0, [Mode(1, 4)], after=[0]), Operation(0, [Mode(0, 1)], [0], not_before=7, pinned=True)]
    problem = Problem([Machine(setups=np.ones((2, 2))), Machine(unlimited=True)], [Order(9, 1, 2)], [shared, *users])
    assert {name: column.tolist() for name, column in problem.arrays._asdict().items()} == {
        "order": [0, 0, 0],
        "holding_cost": [5, 0, 0],
        "not_before": [0, 0, 7],
        "service_level": [0, 0, 0],
        "running": [False] * 3,
        "urgency": [0, 0, 15],
        "inputs_at": [0, 0, 1, 2],
        "inputs": [0, 0],
        "users_at": [0, 2, 2, 2],
        "users": [1, 2],
        "modes_at": [0, 2, 3, 4],
        "mode_machine": [0, 1, 1, 0],
        "mode_mean": [2, 3, 4, 1],
        "mode_sd": [1, 0, 0, 0],
        "unlimited": [False, True],
        "due": [9],
        "earliness_cost": [1],
        "tardiness_cost": [2],
    }
    family, table, times, first = problem.changeovers
    assert (family.tolist(), table.tolist(), times.shape, first.shape) == ([1, -1, -1], [0, -1], (1, 2, 2), (2, 2))
    assert problem.feeds_pin.tolist() == [7, np.inf, 7]
