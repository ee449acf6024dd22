import pytest

from benchmarks.instances.events import down, event, op, order, started
from tests.support.shop import Shop, pinned


def test_a_pin_to_a_machine_holds_until_it_is_removed():
    shop = Shop()
    shop.send(order("A", 0, op("x", "lathes", 2)), pinned(0, "A", "x", "lathe-2"))
    shop.send(down(0, "lathe-2", until=9))
    assert (shop.rows["A", "x"]["machine"], shop.span("A", "x")) == ("lathe-2", (9, 11))
    assert shop.plan["pins"] == [{"order": "A", "operation": "x", "machine": "lathe-2", "start": None, "held": True}]
    shop.send(event("operation.unpinned", 1, order="A", operation="x"))
    assert (shop.rows["A", "x"]["machine"], shop.span("A", "x"), shop.plan["pins"]) == ("lathe-1", (1, 3), [])


@pytest.mark.parametrize("window", [0, 50])
def test_a_pinned_start_holds_against_a_rush_order_until_it_is_removed(window):
    shop = Shop(frozen_window=window, keep_promises=False)
    shop.send(order("A", 0, op("x", "saw", 2)), order("B", 0, op("x", "saw", 3), tardiness_cost=9))
    shop.send(pinned(0, "A", "x", start=2))
    assert [shop.span(name, "x") for name in "AB"] == [(2, 4), (4, 7)]
    shop.send(event("order.cancelled", 0, order="B"), order("C", 0, op("x", "saw", 5), tardiness_cost=1e6))
    assert [shop.span(name, "x") for name in "AC"] == [(2, 4), (4, 9)]
    shop.send(event("operation.unpinned", 0, order="A", operation="x"))
    assert shop.span("C", "x") == ((4, 9) if window else (0, 5))


@pytest.mark.parametrize("window", [0, 200])
def test_the_predecessors_of_a_pinned_start_are_brought_forward_already_in_the_repair(window):
    shop = Shop(frozen_window=window, defaults={"earliness_cost": 1, "holding_cost": 0.5})
    shop.send(order("A", 100, op("cut", "saw", 4), op("x", "mill", 2), op("y", "lathes", 1)))
    shop.send(pinned(0, "A", "x", start=10))
    assert [plan["pins"][0]["held"] for plan in shop.on("plan")] == [True, True]
    assert shop.span("A", "x") == (10, 12)
    assert shop.span("A", "cut") == pytest.approx((6, 10), abs=0.2)


def test_work_that_runs_late_gives_way_to_a_pin_though_it_is_frozen():
    shop = Shop(frozen_window=50)
    shop.send(order("A", 0, op("x", "saw", 2)), order("B", 0, op("x", "saw", 3)), pinned(0, "A", "x", start=4))
    shop.send(event("shift.ended", 2))
    assert [shop.span(name, "x") for name in "AB"] == [(4, 6), (6, 9)]
    assert shop.thawed == {("B", "x"): "x of A is pinned there"}


def test_a_pin_that_the_facts_rule_out_is_told_of_once_and_starts_as_soon_as_it_can():
    shop = Shop()
    shop.send(order("A", 99, op("cut", "saw", 4), op("x", "mill", 2)), started(0, "A", "cut"))
    shop.send(pinned(0, "A", "x", start=3))
    [alert] = shop.on("alerts")
    assert (alert["code"], shop.span("A", "x")) == ("pin_missed", (4, 6))
    assert alert["message"].endswith("its input cut cannot be done by then")
    shop.send(event("shift.ended", 1))
    assert shop.on("alerts") == []


def test_a_planner_may_insist_on_a_machine_that_the_routing_does_not_list():
    shop = Shop()
    shop.send(order("A", 0, op("x", "saw", 2)))
    shop.send(pinned(0, "A", "x", "mill"))
    assert "does not list mill" in shop.on("receipts")[0]["warnings"][0]
    assert (shop.rows["A", "x"]["machine"], shop.span("A", "x")) == ("mill", (0, 2))


def test_a_promise_that_a_pin_moves_names_it():
    shop = Shop()
    shop.send(order("A", 5, op("x", "saw", 2)))
    pin = pinned(0, "A", "x", start=8)
    shop.send(pin)
    assert shop.promise("A")["reason"].startswith(f"x of A was pinned (event {pin['id']}); ")
    assert "8 h waiting for a pinned start (x, until Mon 2027-01-04 08:00)" in shop.promise("A")["reason"]
