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
