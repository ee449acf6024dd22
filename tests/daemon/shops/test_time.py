"""Operations on calendars. Hour 0 is the midnight before Monday, 4 January 2027, in UTC."""

import pytest

from benchmarks.instances.events import down, event, op, order, started
from tests.support.shop import DAYS, Shop, shifts


def berlin_night(start, hours):
    shop = Shop(timezone="Europe/Berlin", **shifts({"name": "night", "start": "22:00", "end": "06:00"}))
    shop.send({**order("A", 0, op("x", "saw", hours)), "at": start})
    return shop


def test_an_operation_pauses_off_shift():
    shop = Shop(**DAYS)
    shop.send(order("A", 0, op("x", "saw", 20), when=8))
    assert (shop.rows["A", "x"]["start"], shop.rows["A", "x"]["end"]) == (
        "2027-01-04T08:00:00Z",
        "2027-01-06T12:00:00Z",
    )


@pytest.mark.parametrize(
    ("spans", "hours", "end"),
    [
        ([("mon-thu", "08:00", "16:00"), ("fri", "08:00", "12:00")], 36, "2027-01-08T12:00:00Z"),
        ([("mon-thu", "08:00", "16:00"), ("fri", "08:00", "12:00")], 37, "2027-01-11T09:00:00Z"),
        ([("mon-fri", "16:00", "24:00")], 8, "2027-01-05T00:00:00Z"),
        ([("mon-fri", "16:00", "24:00"), ("tue", "00:00", "08:00")], 16, "2027-01-05T08:00:00Z"),
        ([("mon-fri", "22:00", "06:00")], 8, "2027-01-05T06:00:00Z"),
        ([("mon-fri", "22:00", "06:00")], 40, "2027-01-09T06:00:00Z"),
        ([("mon-fri", "22:00", "06:00")], 40.5, "2027-01-11T22:30:00Z"),
        ([("mon", "06:00", "14:00"), ("mon", "12:00", "20:00")], 15, "2027-01-11T07:00:00Z"),
        (
            [{"start": "22:00", "end": "06:00", "days": "mon", "breaks": [["23:45", "00:15"]]}],
            7.5,
            "2027-01-05T06:00:00Z",
        ),
    ],
)
def test_short_fridays_midnight_and_night_shifts_lose_no_minute(spans, hours, end):
    shop = Shop(**shifts(*spans))
    shop.send(order("A", 0, op("x", "saw", hours)))
    assert shop.rows["A", "x"]["end"] == end


@pytest.mark.parametrize(
    ("start", "hours", "morning"),
    [("2027-03-27T22:00", 7, "2027-03-28T04:00:00Z"), ("2027-10-30T22:00", 9, "2027-10-31T05:00:00Z")],
)
def test_the_night_that_the_clocks_change_has_7_or_9_hours_and_one_shift_end(start, hours, morning):
    assert berlin_night(start, hours + 0.01).rows["A", "x"]["end"] > morning[:11] + "20"
    shop = berlin_night(start, hours)
    assert shop.rows["A", "x"]["end"] == morning
    shop.send(event("machine.up", None, at=morning[:11] + "12:00", machine="saw"))
    assert [receipt["id"] for receipt in shop.on("receipts")][:-1] == [f"{start[:10]}/week/night"]


def test_a_shift_that_ends_in_the_repeated_hour_ends_once():
    shop = Shop(timezone="Europe/Berlin", **shifts(("sat", "18:00", "02:30")))
    shop.send(event("machine.up", None, at="2027-10-30T12:00", machine="saw"))
    shop.send(event("machine.up", None, at="2027-10-31T12:00", machine="saw"))
    assert [receipt["source"] for receipt in shop.on("receipts")] == ["replan/calendar", None]


def test_a_closed_day_takes_out_the_shifts_that_start_on_it():
    shop = Shop(**shifts(("mon-fri", "22:00", "06:00"), closed=["2027-01-05..2027-01-06"]))
    shop.send(order("A", 0, op("x", "saw", 9)))
    assert shop.span("A", "x") == (22, 72 + 23)


def test_outside_work_goes_by_the_clock_unless_it_names_a_calendar():
    shop = Shop(**DAYS)
    shop.send(order("A", 0, op("dry", None, 20), op("coat", None, 10, calendar="week"), op("too", None, 20, after=[])))
    assert [shop.span("A", name) for name in ("dry", "coat", "too")] == [(0, 20), (32, 58), (0, 20)]


def test_a_date_alone_is_due_at_the_end_of_the_local_day():
    shop = Shop(timezone="America/New_York")
    shop.send({**order("A", 0, op("x", "saw", 1)), "due": "2027-01-15"})
    assert shop.promise("A")["due"] == "2027-01-16T05:00:00Z"


def test_an_order_due_in_years_or_long_overdue_is_planned_in_working_time():
    shop = Shop(**DAYS)
    shop.send(order("old", -500, op("x", "saw", 2)), order("far", 24 * 7 * 500, op("x", "saw", 2), earliness_cost=1))
    assert shop.span("old", "x") == (8, 10)
    assert shop.promise("old")["on_time_probability"] == 0
    assert shop.span("far", "x")[1] == 24 * 7 * 500 - 56  # the Friday before


def test_work_done_before_an_outage_is_kept():
    shop = Shop()
    shop.send(order("A", 0, op("x", "saw", 10)), started(0, "A", "x"))
    shop.send(down(4, "saw", until=7))
    assert (shop.rows["A", "x"]["state"], shop.span("A", "x")) == ("paused", (0, 13))
    shop.send(event("shift.ended", 8))
    assert (shop.rows["A", "x"]["state"], shop.span("A", "x")) == ("running", (0, 13))


def test_the_frozen_window_counts_working_time():
    shop = Shop(frozen_window=10, **DAYS)
    assert shop.send(event("shift.ended", 96 + 12))["frozen_until"] == "2027-01-11T14:00:00Z"


def test_work_can_start_in_a_shifts_last_second():
    shop = Shop(**DAYS)
    shop.send(order("A", 0, op("x", "saw", "28799.7s"), op("y", "saw", 1)))
    assert shop.rows["A", "y"]["start"] == "2027-01-04T15:59:59Z"


def test_a_start_that_is_reported_decades_ago_leaves_the_calendar_whole():
    shop = Shop(**DAYS)
    shop.send(order("A", 0, op("x", "saw", 20)), order("B", 0, op("x", "mill", 1)))
    shop.send({**started(0, "B", "x"), "at": "1990-01-02"})
    assert shop.span("A", "x") == (8, 60)
