import math
import re
from dataclasses import fields
from pathlib import Path

import pytest

import solvers.assembly
from benchmarks.instances.small_problems import random_problem
from solvers import Budget
from solvers.assembly import (
    Machine,
    Mode,
    MoveParameters,
    Operation,
    Order,
    Parameters,
    PasaParameters,
    Problem,
    RepairParameters,
    SearchParameters,
    repair,
    solve,
)


def test_a_repair_books_the_buffer_that_it_is_given():
    problem = Problem([Machine()], [Order(50, earliness_cost=1)], [Operation(0, [Mode(0, 10, 4)])])
    assert repair(problem).release.tolist() == [38]
    assert repair(problem, parameters=Parameters(repair=RepairParameters(buffer=2))).release.tolist() == [32]


@pytest.mark.parametrize(
    "parameters",
    [
        Parameters(moves=MoveParameters(rebuild_chance=0.55, largest_branch=1, larger_branch_chance=1, positions=1)),
        Parameters(moves=MoveParameters(rebuild_chance=0, follow_queue_chance=1, longer_swap_chance=1)),
        Parameters(search=SearchParameters(large_shop=1, border_shift=(1, 1), screening_window=1)),
        Parameters(pasa=PasaParameters(steps_per_round=1, first_step=2)),
    ],
)
def test_extreme_parameters_change_the_search_and_still_improve_on_loading(parameters):
    problem = random_problem(5, 12)
    tuned = solve(problem, Budget(iterations=300), workers=3, parameters=parameters)
    assert tuned.progress != solve(problem, Budget(iterations=300), workers=3).progress
    assert tuned.forecast.cost.expected < solve(problem, method="loading").forecast.cost.expected


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (
            lambda: RepairParameters(buffer=-1),
            "buffer is -1; give a finite number from 0 up",
        ),
        (lambda: PasaParameters(momentum=1), "above 0 and below 1"),
        (lambda: PasaParameters(first_step=math.nan), "first_step is nan"),
        (lambda: MoveParameters(largest_branch=2.5), "a whole number from 1 up"),
        (lambda: MoveParameters(rebuild_chance="often"), "a number from 0 to 1"),
        (lambda: MoveParameters(rebuild_chance=0.9), "add up to more than 1"),
        (lambda: SearchParameters(long_queue=3), "at least short_queue"),
        (lambda: SearchParameters(heats=()), "a tuple of one or more values"),
        (lambda: SearchParameters(buffers=((0.1, -1),)), r"buffers\[0\]\[1\] is -1"),
        (lambda: SearchParameters(single_run_buffers=(1,)), "a tuple of 2 values"),
        (lambda: Parameters(pasa={"momentum": 0.5}), "give a PasaParameters"),
    ],
)
def test_a_value_out_of_range_is_refused_by_name(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()


def test_every_parameter_is_read_somewhere():
    folder = Path(solvers.assembly.__file__).parent
    source = "".join(path.read_text("utf-8") for path in folder.rglob("*.py") if path.name != "parameters.py")
    names = {own.name for group in fields(Parameters) for own in fields(group.type)}
    assert names - set(re.findall(r"\.(\w+)", source)) == set()
