"""Planned outages and breakdowns are separate facts, in every kind of shop."""

import pytest

from benchmarks.instances.events import ORIGIN, at, down, hour, op, order, tick, up
from tests.support.flow import FlowShop
from tests.support.lines import LinesShop
from tests.support.shop import DAYS, FRI, SAT, TUE, Shop

each_kind = pytest.mark.parametrize(
    ("new_shop", "machine"),
    [
        (Shop, "mill"),
        (lambda **more: FlowShop(groups={"saw": {"machines": 2}, "mill": {"machines": 1}}, **more), "mill"),
        (LinesShop, "L1"),
    ],
    ids=["assembly", "flow", "lines"],
)


def spans(shop):
    return [(hour(own["from"]), None if own["assumed"] else hour(own["until"])) for own in shop.plan["outages"]]


@each_kind
@pytest.mark.parametrize("until", [None, 32.2])
def test_a_stop_during_an_overhaul_does_not_end_the_overhaul(new_shop, machine, until):
    shop = new_shop()
    shop.send(down(8, machine, until=FRI) | {"from": at(TUE)})
    shop.send(down(32.1, machine, until), up(32.3, machine))
    assert spans(shop) == [(TUE, FRI)]
    shop.send(up(50, machine))
    assert (spans(shop), "this ends the planned outage" in shop.warnings) == ([], True)


def test_work_waits_for_the_end_of_an_overhaul_that_had_a_test_run():
    shop = Shop(**DAYS)
    shop.send(down(8, "mill", until=FRI) | {"from": at(TUE)}, order("A", SAT, op("x", "mill", 2), when=16))
    shop.send(down(32.1, "mill"), up(32.3, "mill"))
    assert shop.span("A", "x") == (FRI + 8, FRI + 10)


@each_kind
def test_still_down_with_no_end_takes_back_the_old_end(new_shop, machine):
    shop = new_shop()
    shop.send(down(8, machine, until=10), down(9.8, machine), tick(11))
    assert spans(shop) == [(8, None)]


@each_kind
def test_an_up_from_a_clock_that_is_behind_says_that_the_machine_stays_down(new_shop, machine):
    shop = new_shop()
    shop.send(down(10, machine), up(8.5, machine))
    assert (spans(shop), "it stays down; check the sender's clock" in shop.warnings) == ([(10, None)], True)


@each_kind
def test_a_new_end_without_from_leaves_a_planned_outage_and_says_how_to_change_it(new_shop, machine):
    shop = new_shop()
    shop.send(down(0, machine, until=50) | {"from": at(5)}, down(6, machine, until=9))
    assert f"send machine.down with from {at(5)}" in shop.warnings
    shop.send(down(10, machine, until=12) | {"from": at(5)})
    assert spans(shop) == [(5, 12)]


def test_a_bare_signal_that_takes_back_an_end_which_was_days_away_says_so():
    shop = Shop()
    shop.send(down(0, "mill", until=200), down(0.1, "mill"))
    assert "this takes that end back" in shop.warnings


def test_a_breakdown_that_is_reported_with_its_start_is_no_planned_outage():
    shop = Shop()
    shop.send(down(10, "mill", until=50) | {"from": at(9)}, down(11, "mill"), up(12, "mill"))
    assert spans(shop) == []


def test_in_a_group_breakdowns_add_up_until_all_its_machines_are_down():
    shop = FlowShop()
    shop.send(down(0, "saw", until=9), down(1, "saw", until=20))
    assert (spans(shop), shop.warnings) == ([(0, 9), (1, 20)], "")
    shop.send(down(2, "saw"))
    assert (spans(shop), "saw has only 2 machines" in shop.warnings) == ([(0, None), (1, 20)], True)


@each_kind
def test_an_hour_that_occurs_twice_is_read_so_that_the_events_are_in_order(new_shop, machine):
    shop = new_shop(timezone="Europe/Berlin")
    repaired = up(None, machine, at="2027-10-31T02:10")
    shop.send(down(None, machine) | {"at": "2027-10-31T02:40"}, repaired)
    assert (spans(shop), "is read as 2027-10-31T02:10:00+01:00" in shop.warnings) == ([], True)
    shop = shop.restarted()
    shop.send(repaired)
    assert (spans(shop), shop.receipts[0]["status"]) == ([], "duplicate")


def test_on_the_wall_clock_an_hour_that_occurs_twice_is_the_one_that_it_is_now():
    for utc, offset in (("00:20", "+02:00"), ("01:20", "+01:00")):
        shop = Shop(timezone="Europe/Berlin", clock="wall")
        shop.engine.tick(ORIGIN + 3600 * hour(f"2027-10-31T{utc}Z"))
        shop.send(down(None, "mill") | {"at": "2027-10-31T02:19"})
        assert f"02:19:00{offset}" in shop.warnings
