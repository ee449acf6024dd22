import math
import re
from dataclasses import FrozenInstanceError, fields

import numpy as np
import pytest

from benchmarks.instances.flow import random_flow_shop
from solvers import Budget
from solvers.flow import Parameters, repair, solve

#: It needs overtime, and is too large for the exact program.
SHOP = random_flow_shop(seed=4, products=3, groups=4, orders=10, horizon=30)
#: The search converges soon with these, so that every phase ends by its own limit.
SHORT = {"convergence_window": 20, "first_sweeps": 9, "max_sweeps": 20, "max_rounds_without_gain": 2}


def work_done(prices=None, **changes):
    """Returns a solve's outcome, with how often it looked at its budget, which measures the search's length."""
    looks = []
    budget = Budget(interrupted=lambda: bool(looks.append(None)))
    result = solve(SHOP, budget, prices=prices, parameters=Parameters(**SHORT | changes))
    return result.schedule.production.tolist(), result.prices.tolist(), len(looks)


def test_no_parameters_mean_the_defaults():
    implicit = solve(SHOP, Budget(iterations=1500))
    explicit = solve(SHOP, Budget(iterations=1500), parameters=Parameters())
    assert np.array_equal(implicit.schedule.production, explicit.schedule.production)
    assert implicit.summary() == explicit.summary()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("convergence_window", 40),
        ("convergence_tolerance", 0.5),
        ("averaging_weight", 0.5),
        ("cold_target_gap", 0.5),
        ("cold_patience", 0),
        ("cold_acceptance", 1e-6),
        ("first_sweeps", 1),
        ("max_sweeps", 9),
        ("max_extra_sweeps", 0),
        ("max_rounds_without_gain", 1),
        ("min_improvement", 1),
        ("initial_stiffness", 5),
        ("final_stiffness", 1),
        ("price_damping", 1),
        ("look_back", 0),
        ("overtime_attempts", 0),
        ("overtime_price_factor", 1000),
    ],
)
def test_a_parameter_changes_the_search(name, value):
    assert work_done(**{name: value}) != work_done()


@pytest.mark.parametrize("change", [{"warm_target_gap": 0.5}, {"warm_patience": 0}, {"warm_acceptance": 1e-6}])
def test_a_warm_parameter_applies_only_when_prices_are_given(change):
    prices = solve(SHOP, Budget(iterations=50)).prices
    assert work_done(prices=prices, **change) != work_done(prices=prices)
    assert work_done(**change) == work_done()


def test_without_rounds_the_schedule_is_the_repaired_one():
    result = solve(SHOP, parameters=Parameters(max_rounds_without_gain=0))
    assert result.cost == repair(SHOP).cost


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"first_sweeps": 0}, "first_sweeps is 0; give a whole number from 1 up"),
        ({"look_back": 2.5}, "look_back is 2.5; give a whole number from 0 up"),
        ({"max_sweeps": 39}, "max_sweeps is 39; give at least first_sweeps, which is 40"),
        ({"price_damping": 1.5}, "price_damping is 1.5; give a number above 0 and up to 1"),
        ({"final_stiffness": math.inf}, "final_stiffness is inf; give a finite number above 0"),
        ({"final_stiffness": 0.1}, "final_stiffness is 0.1; give at least initial_stiffness, which is 0.2"),
    ],
)
def test_a_bad_value_is_refused_with_its_name_and_range(change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Parameters(**change)


@pytest.mark.parametrize("name", [field.name for field in fields(Parameters)])
def test_every_field_is_checked_explained_and_frozen(name):
    for value in (-1, math.nan, "1", None, True):
        with pytest.raises(ValueError, match=f"^{name} is "):
            Parameters(**{name: value})
    assert f" {name}: " in Parameters.__doc__
    with pytest.raises(FrozenInstanceError):
        setattr(Parameters(), name, 1)
