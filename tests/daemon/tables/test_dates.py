from datetime import date, datetime

import pytest

from daemon.tables.dates import detect_date_order, to_iso

TWO_PM = "2027-01-15T14:00:00"


@pytest.mark.parametrize(
    ("written", "expected"),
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
def test_a_date_is_read_however_it_is_written(written, expected):
    assert to_iso(written, None, detect_date_order([written])) == expected


@pytest.mark.parametrize(
    "written", ["31.02.2027", "Jan 2027", "15 Jan", "soon", "12", "15 Jan 2027 14:00 CST", "1.1.1900"]
)
def test_what_is_no_whole_date_is_refused(written):
    with pytest.raises(ValueError, match=r"is not a date|out of range"):
        to_iso(written, None, None)


def test_an_ambiguous_date_is_settled_by_the_other_dates_or_by_the_option():
    assert to_iso("03/04/2027", None, detect_date_order(["03/04/2027", "25/04/2027"])) == "2027-04-03"
    with pytest.raises(ValueError, match="its year first or last"):
        to_iso("27-01-15", None, "dmy")
    assert to_iso("03/04/2027", "mdy", None) == "2027-03-04"
    with pytest.raises(ValueError, match="may have its day or its month first; give --dates dmy or --dates mdy"):
        to_iso("03/04/2027", None, detect_date_order(["03/04/2027", "25/04/2027", "04/25/2027"]))
