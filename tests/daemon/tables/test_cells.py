from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.tables.cells import Spelling
from daemon.tables.dates import iso, order_shown_by

TWO_PM = "2027-01-15T14:00:00"


@pytest.mark.parametrize(
    ("spelt", "meant"),
    [
        *((text, "2027-01-15") for text in ("2027/1/15", "15.01.2027", "15. 1. 27", "Fri 15/01/2027", "1/15/27")),
        *((text, "2027-01-15") for text in ("15-Jan-27", "Friday, January 15, 2027", "15. Januar 2027", "20270115")),
        *(
            (text, "2027-01-15")
            for text in ("15 janv. 2027", "Fr. 15. Jan. 2027", "15 de enero de 2027", "46402", date(2027, 1, 15))
        ),
        *((text, TWO_PM) for text in ("1/15/2027 2:00 PM", "15.01.2027, 14.00 Uhr", "2027/01/15 14:00:00.000")),
        *((text, TWO_PM) for text in ("Jan 15th, 2027 2pm", "46402,58333333", datetime.fromisoformat(TWO_PM))),
        ("2027-01-15 14:00 +01:00", TWO_PM + "+01:00"),
        ("Fri, 15 Jan 2027 14:00:00 GMT", TWO_PM + "Z"),
        ("1800021600", TWO_PM + "Z"),
        ("14.01.2027 24:00", "2027-01-15T00:00:00"),
        ("03.04.2027", "2027-04-03"),
    ],
)
def test_a_date_is_read_however_it_is_spelt(spelt, meant):
    assert iso(spelt, None, order_shown_by([spelt])) == meant


@pytest.mark.parametrize(
    "spelt", ["31.02.2027", "Jan 2027", "15 Jan", "soon", "12", "15 Jan 2027 14:00 CST", "1.1.1900"]
)
def test_what_is_no_whole_date_is_refused(spelt):
    with pytest.raises(ValueError, match=r"is not a date|out of range"):
        iso(spelt, None, None)


def test_an_ambiguous_date_is_settled_by_the_other_dates_or_by_the_option():
    assert iso("03/04/2027", None, order_shown_by(["03/04/2027", "25/04/2027"])) == "2027-04-03"
    with pytest.raises(ValueError, match="its year first or last"):
        iso("27-01-15", None, "dmy")
    assert iso("03/04/2027", "mdy", None) == "2027-03-04"
    with pytest.raises(ValueError, match="may have its day or its month first; give --dates dmy or --dates mdy"):
        iso("03/04/2027", None, order_shown_by(["03/04/2027", "25/04/2027", "04/25/2027"]))


@pytest.mark.parametrize(
    ("cell", "kind", "unit", "value"),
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
def test_a_cell_is_read_as_its_column_means_it(cell, kind, unit, value):
    assert Spelling().read(cell, kind, unit) == value


def test_a_count_with_three_decimals_is_not_taken_for_a_small_one():
    with pytest.raises(ValueError, match="may be 1000 or 1"):
        Spelling("point").read("1.000", "count", None)
    assert Spelling("comma").read("1.000", "count", None) == 1000


@given(st.integers(0, 10**9), st.integers(0, 999), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_number_comes_back_from_any_spelling_once_its_decimal_mark_is_known(whole, thousandths, marks):
    text = f"{whole:,}".replace(",", marks[0]) + f"{marks[1]}{thousandths:03}"
    spelling = Spelling("point" if marks[1] == "." else "comma")
    assert spelling.read(text, "number", None) == float(f"{whole}.{thousandths:03}")
