"""Tests a flow shop with what happens on real shop floors: clock changes, scrap, late material and maintenance."""

import pytest

from benchmarks.instances.basic_shops import FLOW
from benchmarks.instances.events import at, down, event, hour
from tests.support.flow import FlowShop, produced, wanted
from tests.support.shop import shifts


def routed(*steps):
    groups = {group: {"machines": 2} for group, _ in steps}
    route = [{"group": group, "duration": duration} for group, duration in steps]
    return {"groups": groups, "products": {"p": FLOW["products"]["p"] | {"route": route}}}


@pytest.mark.parametrize(("day", "units"), [("2027-03-20", 16), ("2027-03-27", 14), ("2027-10-30", 18)])
def test_the_night_that_the_clocks_change_gives_7_or_9_hours(day, units):
    start = f"{day}T12:00"
    night = shifts(("sat", "22:00", "06:00"))
    shop = FlowShop(timezone="Europe/Berlin", start=start, cycle="1w", **night, **routed(("saw", 1)))
    shop.send({**wanted("A", 0, units), "at": start})
    assert shop.deliveries == {"A": 1}
    shop.send({**event("order.changed", 0, order="A", items={"p": units + 1}), "at": start})
    assert shop.deliveries == {"A": 2}


def test_an_order_that_is_overdue_on_arrival_is_planned_from_now_and_reported_late():
    shop = FlowShop()
    shop.send(wanted("A", 1, 10, when=30))
    assert (shop.made("saw"), shop.deliveries, hour(shop.promise("A")["promised"])) == ({4: 10}, {"A": 5}, 50)
    assert [alert["code"] for alert in shop.on("alerts")] == ["due_date_missed"]


def test_14_of_34_pieces_leave_20_however_often_the_shop_replans():
    shop = FlowShop(progress="reported", **routed(("saw", 0.5)))
    shop.send(wanted("A", 2, 34), produced(9, "saw", 14))
    for now in (10, 11):
        shop.send(event("shift.ended", now))
        assert (shop.stock, shop.made("saw")) == ({"saw": 14}, {2: 20})


def test_a_report_from_the_last_step_implies_the_ones_before():
    shop = FlowShop(progress="reported")
    shop.send(wanted("A", 9, 10), produced(9, "mill", 10), event("shift.ended", 10))
    assert (shop.stock, shop.plan["production"]) == ({"mill": 10}, [])


def test_scrap_is_made_again_and_an_alert_names_the_shortfall():
    shop = FlowShop(progress="reported", **routed(("saw", 0.1), ("mill", 0.1)))
    shop.send(wanted("A", 3, 100), produced(5, "saw", 100))
    shop.send(report := produced(15, "mill", 80, scrap=20))
    assert (shop.stock, shop.made("saw"), shop.made("mill")) == ({"mill": 80}, {2: 20}, {2: 100, 3: 20})
    [alert] = [alert for alert in shop.on("alerts") if alert["code"] == "shortfall"]
    assert (alert["machine"], alert["event"]) == ("mill", report["id"])
    assert alert["message"].startswith("p is 20 short")


@pytest.mark.parametrize("units", [10, 200])
def test_steps_of_zero_length_take_a_cycle_each_but_no_machine(units):
    shop = FlowShop(horizon=80, **routed(("saw", 2), ("harden", 0), ("plate", 0), ("test", 0), ("mill", 1)))
    shop.send({**down(0, "plate"), "count": 2}, wanted("A", 0, units))
    assert (shop.deliveries, shop.promise("A")["assumed_repairs"]) == ({"A": units // 10 + 4}, [])


def test_a_group_that_is_down_with_no_end_known_is_planned_on_its_repair_time_and_the_promise_says_so():
    shop = FlowShop(repair_time=20)
    shop.send(wanted("A", 4, 10))
    shop.send({**down(0, "saw"), "count": 2})
    assert shop.made("saw") == {3: 10}
    assert shop.promise("A")["reason"] == "nobody has said when saw is back, so its repair time is assumed"
    shop.send(event("machine.up", 1, machine="saw"))
    assert shop.promise("A")["reason"] is None


def test_late_material_moves_the_promise_which_names_it():
    shop = FlowShop()
    shop.send(wanted("A", 3, 10))
    shop.send(change := event("order.changed", 0, order="A", not_before=at(40)))
    assert shop.deliveries == {"A": 6}
    assert shop.promise("A")["reason"].startswith(f"order A changed its not_before (event {change['id']}); ")
    assert "60 h: 40 h waiting for material (until Tue 2027-01-05 16:00), 20 h of work" in shop.promise("A")["reason"]


def test_planned_maintenance_is_worked_around_and_named_by_a_later_orders_promise():
    shop = FlowShop()
    shop.send(service := {**down(0, "saw", until=20), "from": at(10), "count": 2})
    shop.send(wanted("A", 3, 20))
    assert shop.made("saw") == {1: 10, 3: 10}
    assert f"an outage of saw was planned (event {service['id']})" in shop.promise("A")["reason"]


def test_cancelling_the_last_order_leaves_an_empty_plan():
    shop = FlowShop()
    shop.send(wanted("WH/MO/00012", 3, 10))
    shop.send(event("order.cancelled", 0, order="WH/MO/00012"))
    assert (shop.plan["production"], shop.plan["promises"], shop.plan["cost"]["expected"]) == ([], [], 0)
