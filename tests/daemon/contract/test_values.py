from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daemon.contract.topics import Address, Topics
from daemon.contract.values import parse_duration, parse_id, parse_instant, parse_rate, stamp


@pytest.mark.parametrize(
    ("written", "seconds"),
    [(2, 7200), ("2", 7200), ("90m", 5400), ("1.5d", 129_600), ("PT4H", 14_400), ("P1DT30M", 88_200),
     ("50ms", 0.05), ("1h 30min", 5400), (" 2 H ", 7200), (0, 0)],
)  # fmt: skip
def test_a_duration_is_read_in_every_form(written, seconds):
    assert parse_duration(written, 3600) == seconds


@pytest.mark.parametrize(
    "written", [-1, "-1h", True, None, "", "P", "P1M", "1,5h", "2 fortnights", float("inf"), 10**400]
)
def test_an_invalid_duration_is_refused(written):
    with pytest.raises(ValueError, match=r"is not a duration|more than ten years"):
        parse_duration(written, 3600)


@pytest.mark.parametrize(
    "written",
    [
        "2027-01-04T07:00",
        "2027-01-04 07:00:00",
        "2027-01-04T06:00Z",
        "2027-01-04T01:00-05:00",
        1799042400,
        1799042400000,
    ],
)
def test_an_instant_is_read_in_every_form(written):
    assert stamp(parse_instant(written, ZoneInfo("Europe/Berlin"))) == "2027-01-04T06:00:00Z"


@given(st.floats(0, 1e8))
def test_stored_durations_and_rates_read_back_the_same(number):
    seconds = parse_duration(number, 1)
    assert parse_duration(f"{seconds!r}s", 3600) == seconds
    assert parse_rate(f"{number!r}/s", 3600) == number


def test_an_id_is_one_topic_level_whatever_it_holds():
    topics = Topics("acme/berlin")
    for name, level in (("WH/MO/7", "WH%2FMO%2F7"), ("Drehbank Ü+1#", "Drehbank%20%C3%9C%2B1%23"), (42, "42")):
        topic = topics.of(Address("shop", "promises", parse_id(name)))
        assert topic == f"acme/berlin/shop/promises/{level}"
        assert topics.levels(topic)[-1] == str(name)
