"""A wall clock that steps."""

import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.events import ORIGIN, at, down, event, hour, order
from tests.support.flow import FlowShop, wanted
from tests.support.shop import Shop, shifts

YEAR = 365 * 24


def set_to(shop, hours, *events):
    ticked = shop.engine.tick(ORIGIN + hours * 3600, refresh=True)
    return shop.record(ticked + shop.take(*events) + shop.engine.settle())


def test_a_shift_ends_once_though_the_clock_passes_it_twice():
    shop = Shop(clock="wall", **shifts(("mon-fri", "06:00", "14:00")))
    raised = []
    for hours in (13, 15, 12, 16, 39):
        set_to(shop, hours)
        raised += [receipt["id"][:10] for receipt in shop.on("receipts")]
    assert raised == ["2027-01-04", "2027-01-05"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_machine_comes_up_after_it_went_down_though_the_clock_went_back(restart):
    shop = Shop(clock="wall")
    set_to(shop, 10, down(None, "saw"))
    set_to(shop, 8)
    shop = Shop(shop.store, clock="wall") if restart else shop
    plan = set_to(shop, 8, event("machine.up", None, machine="saw"), down(None, "mill"))
    assert [(outage["machine"], outage["from"]) for outage in plan["outages"]] == [("mill", at(8))]


def test_after_a_year_ahead_and_back_plans_and_promises_are_of_today():
    shop = Shop(clock="wall", frozen_window=4, **shifts(("mon-fri", "06:00", "14:00")))
    first = set_to(shop, 6, order("A", 40, *ROUTE))
    assert hour(set_to(shop, YEAR)["promises"][0]["promised"]) > YEAR
    plan = set_to(shop, 7, down(None, "mill", until=9))
    assert (plan["as_of"], shop.span("A", "cut"), plan["outages"][0]["from"]) == (at(7), (7, 9), at(7))
    assert [shop.promise("A")[key] for key in ("promised", "reason")] == [at(40), "the clock was set back"]
    assert plan["version"] > first["version"] + 1


def test_a_flow_shop_that_counts_reports_loses_nothing_to_a_clock_that_was_ahead():
    shop = FlowShop(clock="wall", progress="reported")
    before = set_to(shop, 1, wanted("A", 4, 15))
    set_to(shop, 500)
    after = set_to(shop, 2)
    assert [after[key] for key in ("cycle", "deliveries")] == [before[key] for key in ("cycle", "deliveries")]
    assert after["promises"][0]["promised"] == before["promises"][0]["promised"]


@pytest.mark.parametrize("years", [20, 50])
def test_a_clock_that_was_far_behind_invents_no_shifts(years):
    shop = Shop(clock="wall", **shifts(("mon-fri", "06:00", "14:00")))
    for hours in (13, -years * YEAR, 15):
        set_to(shop, hours)
    assert [receipt["id"][:10] for receipt in shop.on("receipts")] == ["2027-01-04"]
