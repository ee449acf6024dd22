"""The calendar is a forecast: overtime, added shifts, changed calendars, and days as a unit."""

import pytest

from benchmarks.instances.basic_shops import MACHINES
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, down, op, order, progress, started, tick
from daemon.contract.config import ConfigError, parse_config
from tests.support.flow import FlowShop, wanted
from tests.support.lines import LinesShop, jobs
from tests.support.shop import (
    DAYS,
    FRI,
    NEXT_MON,
    SAT,
    SUN,
    THU,
    TUE,
    WED,
    Shop,
    extra_shift,
    paused,
    pinned,
    retracted,
    shifts,
)

LATHES = {"l1": {"group": "lathes"}, "l2": {"group": "lathes"}}


def job(name, hours, machine="mill", due=99, when=8, **fields):
    return order(name, due, op("x", machine, hours), when=when, **fields)


@pytest.mark.parametrize("cv", [0, 0.1])
def test_work_that_is_started_on_saturday_runs_on_saturday_but_the_next_job_waits_for_monday(cv):
    shop = Shop(defaults={"cv": cv}, **DAYS)
    shop.send(job("A", 6, due=NEXT_MON + 8, when=FRI + 16, quantity=60), job("B", 1, due=999, when=FRI + 16))
    shop.send(started(SAT + 8, "A", "x", "mill"))
    assert "overtime" in shop.warnings
    shop.send(progress(SAT + 11, "A", "x", quantity_done=30))
    assert (shop.rows["A", "x"]["state"], shop.span("A", "x")) == ("running", (SAT + 8, SAT + 14))
    assert (shop.promise("A")["on_time_probability"], shop.span("B", "x")[0]) == (1, NEXT_MON + 8)


def test_overtime_lasts_one_shift_at_most_and_its_work_is_kept():
    shop = Shop(**DAYS)
    shop.send(job("A", 20), started(SAT + 8, "A", "x"))
    assert shop.span("A", "x")[1] == NEXT_MON + TUE + 12
    shop.send(paused(SAT + 12, "A", "x"))
    assert shop.span("A", "x") == (NEXT_MON + 8, NEXT_MON + TUE + 16)


@pytest.mark.parametrize(
    ("when", "left", "end"),
    [
        (FRI + 16.2, 1, NEXT_MON + 9),
        (FRI + 17.5, 6, NEXT_MON + 14),
        (FRI + 17.5, 1, FRI + 18.5),
        (SAT + 9, 3, SAT + 12),
    ],
)
def test_a_booking_in_the_evening_shows_overtime_only_if_little_is_left_but_one_on_saturday_does(when, left, end):
    shop = Shop(**DAYS)
    shop.send(job("A", 20), started(FRI + 8, "A", "x"), progress(when, "A", "x", remaining=left))
    assert shop.span("A", "x")[1] == end


def test_an_end_that_the_floor_gives_stands_outside_the_shift():
    shop = Shop(**DAYS)
    shop.send(job("A", 1, due=20, when=15), job("B", 0.5, when=15), started(15, "A", "x"))
    for news in (progress(15.1, "A", "x", until=at(TUE + 1)), tick(22)):
        shop.send(news)
        assert (shop.span("A", "x"), shop.promise("A")["on_time_probability"]) == ((15, TUE + 1), 0)
        assert (shop.rows["A", "x"]["state"], shop.span("B", "x")[0]) == ("running", TUE + 8)


def test_a_subcontractor_may_return_work_on_a_day_when_it_is_closed():
    shop = Shop(**DAYS)
    shop.send(order("A", 99, op("x", None, 8, calendar="week")), progress(9, "A", "x", until=at(SAT + 10)))
    assert shop.span("A", "x")[1] == SAT + 10


def test_a_breakdown_delays_an_end_that_was_given_before_it():
    shop = Shop()
    shop.send(job("A", 1, when=0), progress(0, "A", "x", until=at(5)), down(1, "mill", until=9))
    assert shop.span("A", "x")[1] == 13


@pytest.mark.parametrize(("machine", "ends"), [(None, [SAT + 12] * 2), ("lathes", [NEXT_MON + 12, SAT + 12])])
@pytest.mark.parametrize("window", [0, 16])
def test_an_added_shift_is_worked_until_it_is_retracted(machine, ends, window):
    shop = Shop(frozen_window=window, defaults={"holding_cost": 1, "earliness_cost": 1}, **DAYS)
    shop.send(job("A", 4, when=FRI + 17), job("B", 4, "lathes", when=FRI + 17))
    saturday = extra_shift(FRI + 18, SAT + 8, SAT + 14, machine)
    assert shop.ask("what_if", events=[saturday])["extra_cost"] < 0
    shop.send(saturday)
    assert shop.plan["added_shifts"] == [{"machine": machine, "from": at(SAT + 8), "until": at(SAT + 14)}]
    shop = shop.restarted()
    shop.send()
    assert [shop.span(name, "x")[1] for name in "AB"] == ends
    shop.send(retracted(FRI + 19, saturday))
    assert [shop.span(name, "x")[1] for name in "AB"] == [NEXT_MON + 12] * 2


def test_a_shift_that_is_added_afterwards_credits_the_work_that_ran_in_it_for_as_long_as_that_runs():
    shop = Shop(keep_closed=10, **DAYS)
    for news in (job("A", 40), started(8, "A", "x"), extra_shift(TUE + 8, 16, 18), tick(THU), tick(FRI)):
        shop.send(news)
    assert shop.span("A", "x")[1] == FRI + 14


@pytest.mark.parametrize(
    ("shift", "told"),
    [
        (extra_shift(0, 9, 12), "works all of that time already"),
        (extra_shift(30, 16, 18), "that has passed"),
        (extra_shift(0, SAT, SUN), "24.0 h without a stop"),
        (extra_shift(0, 16, 18, "saw"), "saw is down for all of that time"),
        (extra_shift(0, 22, 6), "a night shift ends on the next day"),
        (extra_shift(0, 22, 2000), "over a month"),
        (extra_shift(0, 16, 18, "mil"), 'did you mean "mill"?'),
    ],
)
def test_a_shift_that_cannot_be_meant_is_told_of(shift, told):
    shop = Shop(**DAYS)
    shop.send(down(0, "saw", until=20), shift)
    assert told in (shop.warnings or shop.receipts[-1]["error"]["message"])


def test_a_shift_may_end_at_24_00_as_replan_itself_writes_it():
    plan = Shop(**DAYS).send(extra_shift(0, 16, 18) | {"until": "2027-01-04T24:00"})
    assert plan["added_shifts"][0]["until"] == at(TUE)


def test_an_added_shift_gives_a_flow_shop_more_capacity():
    shop = FlowShop(cycle=24, **DAYS)
    shop.send(wanted("A", 0, 12))
    assert shop.deliveries == {"A": 3}
    shop.send(extra_shift(0, 16, 20, "saw"))
    assert (shop.made("saw"), shop.deliveries) == ({1: 12}, {"A": 2})


def test_added_time_lengthens_the_shift_of_the_lines_or_is_a_shift_of_its_own():
    shop = LinesShop(shift=None, **DAYS)
    assert shop.send(jobs("A", FRI + 9, a=400), extra_shift(FRI + 9, FRI + 16, FRI + 18))["shift_end"] == at(FRI + 18)
    plan = shop.send(extra_shift(FRI + 19, SAT + 6, SAT + 12))
    assert (plan["shift_start"], plan["shift_end"]) == (at(SAT + 6), at(SAT + 12))
    assert any(line["utilisation"] for line in plan["lines"])


LONG_DAYS = shifts(("mon-fri", "08:00", "24:00"))


@pytest.mark.parametrize(
    "change",
    [
        LONG_DAYS,
        {
            "machines": {"mill": {"calendar": "long"}},
            "calendars": DAYS["calendars"] | {"long": LONG_DAYS["calendars"]["week"]},
        },
    ],
)
def test_a_changed_calendar_holds_from_then_on_also_after_further_starts_and_in_what_ifs(change):
    shop = Shop(**DAYS)
    shop.send(job("A", 60, due=NEXT_MON + 8), started(8, "A", "x"), tick(THU + 8))
    for _ in range(2):
        shop = shop.restarted(**change)
        shop.send()
        assert shop.span("A", "x")[1] == NEXT_MON + 12
    assert shop.ask("what_if", events=[tick(None)])["promises"][0]["p50"] == at(NEXT_MON + 12)
    shop.send(tick(FRI + 8))
    shop = shop.restarted(**DAYS, machines=MACHINES)
    shop.send()
    assert shop.span("A", "x")[1] == NEXT_MON + TUE + 12


def test_a_promise_that_a_new_holiday_moves_names_the_calendar():
    shop = Shop(frozen_window=16, **DAYS)
    shop.send(job("A", 6, due=WED), job("B", 6, due=WED), job("C", 3, due=WED))
    shop = shop.restarted(**shifts(("mon-fri", "08:00", "16:00"), closed=["2027-01-05"]))
    shop.send()
    assert max(shop.span(name, "x")[1] for name in "ABC") == WED + 15
    assert {alert["message"].split(": ")[1].split(";")[0] for alert in shop.alerts("promise_moved")} == {
        "the calendar in the config was changed"
    }


@pytest.mark.parametrize(
    ("fact", "fault"),
    [
        (down(8, "l1", until=300), "l1 has left the config, but is down"),
        (started(8, "A", "x", "l1"), "x of A is running on l1"),
        (pinned(8, "A", "x", "l1"), "x of A is pinned to l1"),
    ],
)
def test_a_machine_cannot_be_renamed_while_that_would_lose_a_fact(fact, fault):
    shop = Shop(machines=LATHES, **DAYS)
    shop.send(job("A", 6, "lathes"), fact)
    for _ in range(2):
        with pytest.raises(ConfigError, match=fault):
            shop.restarted(machines={"lathe-1": LATHES["l1"], "l2": LATHES["l2"]})
    shop.send(retracted(9, fact))
    assert shop.restarted(machines={"lathe-1": LATHES["l1"], "l2": LATHES["l2"]}).send()["operations"]


def test_running_work_that_named_no_machine_keeps_that_machine_in_the_config_too():
    shop = Shop(machines=LATHES)
    shop.send(job("A", 6, "lathes"), started(8, "A", "x"))
    with pytest.raises(ConfigError, match="x of A is running on l"):
        shop.restarted(machines={"l3": LATHES["l1"]})


def test_a_broken_machine_can_be_taken_out_for_good():
    shop = Shop(machines=LATHES)
    shop.send(job("A", 6, "lathes"), down(8, "l1"))
    assert shop.restarted(machines={"l2": LATHES["l2"]}).send()["outages"] == []


SUPPLIER = {
    "calendar": "week",
    "calendars": DAYS["calendars"]
    | {"plater": {"shifts": [{"days": "mon-fri", "start": "08:00", "end": "14:00"}], "closed": ["2027-01-05"]}},
}


@pytest.mark.parametrize(
    ("duration", "end", "warns"), [(18, THU + 14, False), ("3wd", THU + 14, False), ("1d", FRI + 14, True)]
)
def test_days_of_working_time_draw_a_warning_and_working_days_follow_the_operations_calendar(duration, end, warns):
    shop = Shop(**SUPPLIER)
    shop.send(order("A", 999, op("x", None, duration, calendar="plater"), when=8))
    assert (shop.span("A", "x")[1], '"1wd"' in shop.warnings) == (end, warns)


def test_days_draw_no_warning_where_work_goes_by_the_clock_and_working_days_are_refused_there():
    shop = Shop(**DAYS)
    shop.send(order("A", 99, op("x", None, "2d")), order("B", 99, op("x", None, "2wd")))
    assert (shop.warnings, "give outside work a `calendar`" in shop.receipts[1]["error"]["message"]) == ("", True)


def test_a_config_may_have_working_days_and_is_warned_of_days(caplog):
    products = {"p": {"operations": [op("x", "mill", "1.5wd"), op("y", "lathes", "2d")]}}
    settings = parse_config(shop_table(frozen_window="2wd", products=products, **DAYS)).shops["test"]
    assert (settings.frozen_window, settings.products["p"].operations[0].duration) == (16 * 3600, 12 * 3600)
    assert 'shops.test.products.p.operations[1].duration: "2d" is 48 working hours' in caplog.text
