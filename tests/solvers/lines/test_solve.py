from dataclasses import FrozenInstanceError, fields

import numpy as np
import pytest

from benchmarks.instances.lines import electronics
from solvers import Budget
from solvers.lines import PROCEDURES, Family, Line, Lot, Parameters, Problem, Schedule, Slot, repair, solve
from tests.support.lines import problem_of

PLANT = problem_of(electronics(2, lines=2, families=9))
QUICK = Budget(iterations=20)


def decisions(result):
    return result.schedule.slots, result.schedule.shares.tolist()


@pytest.mark.parametrize("method", PROCEDURES)
def test_without_a_budget_the_search_ends_by_itself_and_gives_every_family_a_line(method):
    result = solve(PLANT, method=method)
    assert result.schedule.shares.sum(axis=0) == pytest.approx(1)
    assert decisions(result) == decisions(solve(PLANT, Budget(), method=method, parameters=Parameters()))


@pytest.mark.parametrize("method", PROCEDURES)
def test_method_and_procedure_are_two_names_for_one_choice(method):
    expected = decisions(solve(PLANT, QUICK, None, method, 3))
    assert decisions(solve(PLANT, QUICK, seed=3, method=method)) == expected
    assert decisions(solve(PLANT, QUICK, seed=3, method=method, procedure=method)) == expected


def test_the_default_method_is_balanced():
    default = decisions(solve(PLANT, QUICK))
    assert [method for method in PROCEDURES if decisions(solve(PLANT, QUICK, method=method)) == default] == ["balanced"]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"method": "lanes", "procedure": "balanced"}, "method='lanes' and procedure='balanced' name different"),
        ({"method": "balanced", "procedure": "subsets"}, "give only one"),
        ({"method": "best"}, "no procedure 'best'; use one of lanes, subsets, balanced"),
        ({"procedure": ""}, "no procedure ''"),
    ],
)
def test_an_unknown_or_contradictory_method_is_refused(choice, message):
    with pytest.raises(ValueError, match=message):
        solve(PLANT, QUICK, **choice)


def test_parameters_set_the_length_of_a_search_without_a_budget():
    parameters = Parameters(annealing_runs=3, annealing_iterations_per_family=2, grasp_rounds=5)
    assert solve(PLANT, parameters=parameters).iterations == 3 * 2 * len(PLANT.families)
    assert solve(PLANT, method="subsets", parameters=parameters).iterations == 5 * len(PLANT.lines)


@pytest.mark.parametrize(
    "change",
    [
        {"moves_per_iteration": 10},
        {"iterations_per_temperature": 1},
        {"initial_temperature": 5.0},
        {"final_temperature": 0.1},
    ],
)
def test_the_annealing_parameters_reach_the_search(change):
    assert decisions(solve(PLANT, QUICK, parameters=Parameters(**change))) != decisions(solve(PLANT, QUICK))


def test_a_feasible_start_stays_unless_the_search_gains_min_improvement():
    start = solve(PLANT, QUICK, method="lanes").schedule
    budget = Budget(iterations=400)
    assert solve(PLANT, budget, start).schedule is not start
    assert solve(PLANT, budget, start, parameters=Parameters(min_improvement=1)).schedule is start


def test_a_repair_takes_its_length_from_the_parameters():
    one_move = Parameters(repair_iterations=1, repair_iterations_per_family=0, moves_per_iteration=1)
    assert repair(PLANT, parameters=one_move).schedule.shares.sum() <= 1
    assert repair(PLANT).schedule.shares.sum() == pytest.approx(len(PLANT.families))


@pytest.mark.parametrize("method", PROCEDURES)
def test_the_least_parameters_that_are_allowed_still_give_a_feasible_schedule(method):
    counts = {field.name: 1 for field in fields(Parameters) if isinstance(field.default, int)}
    least = Parameters(**counts | {"lane_divisions": 0, "grasp_rounds": 0, "repair_iterations_per_family": 0})
    schedule = solve(PLANT, method=method, parameters=least).schedule
    assert repair(PLANT, schedule, given_up=range(len(PLANT.families))).schedule is schedule


@pytest.mark.parametrize("name", [field.name for field in fields(Parameters)])
@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), "1", None])
def test_a_senseless_parameter_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"^{name} is {value!r}; give a"):
        Parameters(**{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("annealing_runs", 0),
        ("moves_per_iteration", 2.5),
        ("initial_temperature", 0),
        ("final_temperature", 0.2),
        ("min_improvement", 3),
        ("assignment_budget_share", 0),
    ],
)
def test_a_parameter_just_outside_its_range_is_refused(name, value):
    with pytest.raises(ValueError, match=f"{name}(, which)? is {value}"):
        Parameters(**{name: value})


def test_parameters_cannot_be_changed():
    with pytest.raises(FrozenInstanceError):
        Parameters().annealing_runs = 1


def test_the_summary_gives_the_figures_of_a_shift_that_is_worked_out_by_hand():
    # The line makes 30 and 10 jobs of the 80 that it could. The 4 that it leaves are 3.2 hours old, so count twice.
    backlog = [Lot(0, 30, since=-1), Lot(1, 10, since=-1), Lot(2, 4, since=4.8)]
    problem = Problem(8, 0.1, [Line(lanes=1, bins=1, rate=10)], [Family("a"), Family("b"), Family("c")], backlog)
    schedule = Schedule([[Slot(0, frozenset({0})), Slot(4, frozenset({1}))]], np.array([[1.0, 1.0, 0.0]]))
    result = repair(problem, schedule, given_up=[2])
    assert result.summary().splitlines() == [
        "Expected cost: 6.00 (swaps 4.00, age 2.00, tardiness 0.00)",
        "Changeovers: 1",
        "Parts swapped: 4",
        "Jobs left: 4.0",
        "Deferred families: 2",
        "Utilisation by line: 50%",
        "Iterations: 0",
    ]
    assert str(result) == f"{result}" == result.summary()
