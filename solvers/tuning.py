"""Checks the solvers' parameters, each of which states its range in its annotation.

Kernels do not check what they are given, so a value out of range has to be refused when the parameters are made.
"""

import math
from collections.abc import Callable
from dataclasses import fields
from numbers import Integral, Real
from typing import Annotated, Any, NamedTuple, get_args, get_origin


class Range(NamedTuple):
    """A range is a test that a finite number must pass, and the words for the numbers that do."""

    holds: Callable[[float], bool]
    words: str


def whole_from(least: int) -> Range:
    """Returns the range of the whole numbers from `least` up."""
    return Range(lambda value: isinstance(value, Integral) and value >= least, f"a whole number from {least} up")


Whole = Annotated[int, whole_from(0)]
Count = Annotated[int, whole_from(1)]
Weight = Annotated[float, Range(lambda value: value >= 0, "a finite number from 0 up")]
Positive = Annotated[float, Range(lambda value: value > 0, "a finite number above 0")]
Share = Annotated[float, Range(lambda value: 0 <= value <= 1, "a number from 0 to 1")]
PositiveShare = Annotated[float, Range(lambda value: 0 < value <= 1, "a number above 0 and up to 1")]
Fraction = Annotated[float, Range(lambda value: 0 < value < 1, "a number above 0 and below 1")]


class Checked:
    """Makes a dataclass raise ValueError for a field that does not fit its annotation.

    An annotation is a number with a `Range`, a tuple of annotations, or a class.
    """

    def __post_init__(self: Any) -> None:
        for field in fields(self):
            _check(field.name, getattr(self, field.name), field.type)

    def _require_at_least(self, name: str, other: str) -> None:
        """Raises ValueError if the field called `name` is less than the other."""
        value, least = getattr(self, name), getattr(self, other)
        if value < least:
            raise ValueError(f"{name} is {value!r}; give at least {other}, which is {least!r}")


def _check(name: str, value: Any, annotation: Any) -> None:
    if get_origin(annotation) is Annotated:
        allowed = get_args(annotation)[1]
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and math.isfinite(value) and allowed.holds(value)):
            raise ValueError(f"{name} is {value!r}; give {allowed.words}")
    elif get_origin(annotation) is tuple:
        kinds = get_args(annotation)
        has_any_length = kinds[-1] is Ellipsis
        if not isinstance(value, tuple) or not value or not (has_any_length or len(value) == len(kinds)):
            count = "one or more" if has_any_length else len(kinds)
            raise ValueError(f"{name} is {value!r}; give a tuple of {count} values")
        for n, item in enumerate(value):
            _check(f"{name}[{n}]", item, kinds[0 if has_any_length else n])
    elif not isinstance(value, annotation):
        raise ValueError(f"{name} is {value!r}; give a {annotation.__name__}")
