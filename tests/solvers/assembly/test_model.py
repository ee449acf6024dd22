import doctest
import math
from dataclasses import replace

import numpy as np
import pytest

import solvers.assembly.model
from solvers import Budget
from solvers.assembly import Model, repair, solve, timetable
from tests.support.problems import one_machine


def workshop():
    model = Model()
    model.add_machine("saw")
    model.add_machine("booth", changeovers={("red", "white"): 5, ("white", "red"): 1}, mounted="red")
    model.add_order("SO-1", due=8, tardiness_cost=2)
    model.add_operation("SO-1", "cut", {"saw": 3})
    model.add_operation("SO-1", "paint", {"booth": 4}, after="cut", family="white")
    return model


def slots(result):
    return [(row.order, row.operation, row.machine, row.start, row.end) for row in result.rows()]


def test_the_example_in_the_docstring_runs_as_it_is_written():
    assert doctest.testmod(solvers.assembly.model) == (0, 7)


def test_a_model_is_solved_and_read_by_name():
    """The booth has to change from red first, which takes longer than the cut."""
    result = workshop().solve()
    assert slots(result) == [("SO-1", "cut", "saw", 0, 3), ("SO-1", "paint", "booth", 5, 9)]
    assert str(result).splitlines()[1:] == [
        "Expected cost: 2.00 (holding 0.00, earliness 0.00, tardiness 2.00)",
        "Order   Due  Expected  On time",
        "SO-1   8.00      9.00       0%",
    ]


def test_calendars_running_work_pins_and_targets_all_reach_the_problem():
    model = Model("normal")
    model.add_machine("mill", calendar=[(0, 8), (24, 32), (48, 56)])
    model.add_machine("plater", unlimited=True)
    for name in ("A", "B", "C"):
        model.add_order(name, due=100, earliness_cost=1)
    model.add_operation("A", "rough", {"mill": 10}, elapsed=4)
    model.add_operation("B", "bore", {"mill": 4}, not_before=30, pinned=True)
    model.add_operation("C", "plate", {"plater": (20, 5)})
    model.add_target("C", by=60, level=0.9)
    result = model.solve()
    assert [slot for slot in slots(result) if slot[2] == "mill"] == [
        ("A", "rough", "mill", 0, 6),
        ("B", "bore", "mill", 30, 50),
    ]
    assert 0.9 <= (result.forecast.completions[2] <= 60).mean() < 0.95


def test_operations_may_be_added_before_their_predecessors():
    model = Model()
    model.add_machine("bench")
    model.add_order("A", due=0)
    for name, after in (("fit", ["left", "right"]), ("right", []), ("left", []), ("pack", ["fit"]), ("label", [])):
        model.add_operation("A", name, {"bench": 1}, after=after)
    problem = model.problem()
    assert problem.names.operations == ["right", "left", "fit", "pack", "label"]
    assert [list(operation.after) for operation in problem.operations] == [[], [], [1, 0], [2], []]


def test_numbers_serve_as_names_and_zero_is_a_name_like_any_other():
    model = Model()
    model.add_machine(1, changeovers={(0, 1): 5, (1, 0): 5})
    model.add_order(1001, due=0)
    model.add_operation(1001, 10, {1: 1}, family=0, after=None)
    model.add_operation(1001, 0, {1: 1}, family=1, after=10)
    model.add_operation(1001, 20, {1: 1}, after=0)
    result = model.solve()
    assert slots(result) == [(1001, 10, 1, 0, 1), (1001, 0, 1, 6, 7), (1001, 20, 1, 7, 8)]
    assert str(result).splitlines()[-1].startswith("1001")


def test_what_an_earlier_result_has_frozen_stays_so():
    model = workshop()
    first = model.solve()
    held = replace(first.schedule, release=np.array([4.0, 20.0]), frozen=np.array([True, True]))
    assert [row.start for row in model.solve(start=replace(first, schedule=held)).rows()] == [4, 20]


def test_an_earlier_result_is_a_warm_start_after_the_model_has_grown():
    model = Model()
    model.add_machine("saw")
    for name in "ABCD":
        model.add_order(name, due=100)
        model.add_operation(name, "cut", {"saw": 2})
    first = model.solve()
    backward = replace(first, schedule=replace(first.schedule, sequence=np.array([2, 0, 3, 1])))
    model.add_order("E", due=100)
    model.add_operation("E", "cut", {"saw": 2})
    assert [row.order for row in model.solve(Budget(iterations=50), backward).rows() if row.order != "E"] == list(
        "CADB"
    )


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda m: m.add_machine("saw"), "machine 'saw' has been added already"),
        (lambda m: m.add_machine("mill", calendar=[(8, 16), (10, 20)]), "machine 'mill': .* must not overlap"),
        (lambda m: m.add_machine("mill", calendar=(8, 16)), "machine 'mill': .* pairs of"),
        (lambda m: m.add_machine("mill", calendar=[(-8, -4)]), "no working time"),
        (lambda m: m.add_machine("mill", changeovers={"red": 1}), "by pairs of families"),
        (lambda m: m.add_machine("mill", changeovers=[("a", "b", 1)]), "by pairs of families"),
        (lambda m: m.add_machine("mill", changeovers={("a", "b"): 1}, mounted="c"), "family 'c'.* with a time of 0"),
        (lambda m: m.add_operation("SO-1", "coat", {"booth": 1}, family="wite"), "did you mean 'white'"),
        (lambda m: Model("weibull"), "use lognormal, normal, gamma"),
        (lambda m: m.add_machine("mill", changeovers={("a", "b"): -1}), "from 'a' to 'b' is -1"),
        (lambda m: m.add_machine("mill", unlimited=True, changeovers={("a", "b"): 1}), "can have no changeovers"),
        (lambda m: m.add_order("SO-1", 5), "order 'SO-1' has been added already"),
        (lambda m: m.add_order("SO-2", "Friday"), "due is 'Friday', but must be a finite number"),
        (lambda m: m.add_order("SO-2", 5, tardiness_cost=math.nan), "tardiness_cost is nan"),
        (lambda m: m.add_operation("S0-1", "drill", {"saw": 1}), "did you mean 'SO-1'"),
        (lambda m: m.add_operation("SO-1", "cut", {"saw": 1}), "'cut' of order 'SO-1' has been added already"),
        (lambda m: m.add_operation("SO-1", "drill", {"sav": 1}), "did you mean 'saw'"),
        (lambda m: m.add_operation("SO-1", "drill", {"press": 1}), "'press', which the model lacks; add it first"),
        (lambda m: m.add_operation("SO-1", "drill", "saw"), "needs a duration for at least one machine"),
        (lambda m: m.add_operation("SO-1", "drill", {"saw": "1h"}), "the duration on 'saw' is '1h'"),
        (lambda m: m.add_operation("SO-1", "drill", {"saw": (1, -1)}), "standard deviation on 'saw' is -1"),
        (lambda m: m.add_operation("SO-1", "drill", {"saw": 1}, service_level=90), "from 0 to below 1"),
        (lambda m: m.add_operation("SO-1", "drill", {"saw": 1}, after="cut", elapsed=1), "is running"),
        (lambda m: m.add_target("SO-1", 5, 90), "such as 0.9"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_model_as_it_was(mistake, complaint):
    model = workshop()
    with pytest.raises(ValueError, match=complaint):
        mistake(model)
    assert slots(model.solve(method="loading")) == slots(workshop().solve(method="loading"))


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda m: m.add_order("SO-2", 5), "order 'SO-2' has no operations"),
        (lambda m: m.add_operation("SO-1", "dry", {"saw": 1}, after="pain"), "is after 'pain'.*did you mean 'paint'"),
        (lambda m: m.add_operation("SO-1", "dry", {"saw": 1}, after="dry"), "in a cycle: 'dry' -> 'dry'"),
    ],
)
def test_what_shows_only_in_the_whole_model_is_named_when_the_problem_is_made(mistake, complaint):
    model = workshop()
    mistake(model)
    with pytest.raises(ValueError, match=complaint):
        model.problem()


def test_a_schedule_that_does_not_fit_is_refused_by_the_operations_name():
    problem = workshop().problem()
    backward = replace(repair(problem), sequence=np.array([1, 0]))
    with pytest.raises(ValueError, match="operation 'paint' of order 'SO-1' is in the sequence without its inputs"):
        timetable(problem, backward)


def test_a_summary_without_names_lists_the_ten_orders_most_at_risk():
    result = solve(one_machine(*[(1, 100, 0, 1)] * 11, (1, 0, 0, 1)), Budget(iterations=10))
    lines = result.summary().splitlines()
    assert lines[0].startswith("Orders: 12, operations: 12, machines: 1")
    assert lines[3].split() == ["11", "0.00", "1.00", "0%"]
    assert lines[13:] == ["The other 2 are no less likely to be on time."]


def test_an_empty_model_has_an_empty_result():
    result = Model().solve()
    assert (result.rows(), result.forecast.cost.expected, len(str(result).splitlines())) == ([], 0, 2)
