from datetime import time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.tables.cells import CellParser


@pytest.mark.parametrize(
    ("cell", "field_type", "unit", "value"),
    [
        ("1,5", "duration", None, 1.5),
        ("1,5 h", "duration", "min", "1.5 h"),
        ("90", "duration", "min", "90min"),
        ("006:19", "duration", None, "22740s"),
        ("1:30", "duration", "min", "90s"),
        ("$ -", "rate", None, 0),
        (time(1, 30), "duration", None, "5400s"),
        (timedelta(hours=30), "duration", None, "108000s"),
        ("1.234,50 €", "rate", "d", "1234.5/d"),
        ("1 200", "count", None, 1200),
        ("1'200.00", "count", None, 1200),
        ("95 %", "level", None, 0.95),
        (42.0, "name", None, "42"),
        ("007", "name", None, "007"),
        ("cut; turn", "names", None, ["cut", "turn"]),
        ("-", "names", None, []),
    ],
)
def test_a_cell_is_read_as_its_column_means_it(cell, field_type, unit, value):
    assert CellParser().parse(cell, field_type, unit) == value


def test_a_count_with_three_decimals_is_not_taken_for_a_small_one():
    with pytest.raises(ValueError, match="may be 1000 or 1"):
        CellParser("point").parse("1.000", "count", None)
    assert CellParser("comma").parse("1.000", "count", None) == 1000


@given(st.integers(0, 10**9), st.integers(0, 999), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_comes_back_from_any_spelling_once_its_decimal_mark_is_known(whole, thousandths, marks):
    text = f"{whole:,}".replace(",", marks[0]) + f"{marks[1]}{thousandths:03}"
    parser = CellParser("point" if marks[1] == "." else "comma")
    assert parser.parse(text, "number", None) == float(f"{whole}.{thousandths:03}")
