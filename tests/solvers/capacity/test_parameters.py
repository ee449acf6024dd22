import math
from dataclasses import FrozenInstanceError, fields

import pytest

from solvers.capacity import Parameters


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population": 1}, "population is 1; give a whole number from 2 up"),
        ({"cut_groups": 2.5}, "cut_groups is 2.5; give a whole number from 1 up"),
        ({"optimality_gap": 0}, "optimality_gap is 0; give a number above 0 and below 1"),
    ],
)
def test_a_bad_value_is_refused_with_its_name_and_range(change, message):
    with pytest.raises(ValueError, match=message):
        Parameters(**change)


@pytest.mark.parametrize("name", [field.name for field in fields(Parameters)])
def test_every_field_is_checked_explained_and_frozen(name):
    for value in (-1, math.nan, "1", None, True):
        with pytest.raises(ValueError, match=f"^{name} is "):
            Parameters(**{name: value})
    assert f" {name}: " in Parameters.__doc__
    with pytest.raises(FrozenInstanceError):
        setattr(Parameters(), name, 1)
