import numpy as np
import pytest
from scipy import stats

from benchmarks.instances.events import at, completed, down, event, hour, op, order, started
from tests.support import song
from tests.support.shop import Shop

UNSURE = op("cut", "saw", 10, sd=2)


def test_song_with_keep_promises_is_promised_its_due_date_at_the_level():
    shop = Shop(**song.SETTINGS)
    shop.send(song.created())
    assert shop.promise("P1")["promised"] == at(180)
    assert 0.9 <= shop.promise("P1")["promise_probability"] <= 0.93


def test_song_without_keep_promises_is_planned_for_cost_and_promised_later():
    shop = Shop(**song.SETTINGS, keep_promises=False)
    shop.send(song.created())
    assert 25 < shop.plan["cost"]["expected"] < 25.9
    assert shop.promise("P1")["promised"] == shop.promise("P1")["p90"] > at(180)


def test_an_order_that_cannot_make_its_due_date_is_promised_the_earliest_that_it_can():
    shop = Shop(distribution="normal")
    shop.send(order("A", 5, UNSURE, earliness_cost=1))
    assert np.isclose(hour(shop.promise("A")["promised"]), stats.norm(10, 2).ppf(0.9), atol=0.01)
    came_in = f"order A came in (event {shop.on('receipts')[0]['id']})"
    assert shop.promise("A")["cause"] == f"the due date could not be met at 90%: {came_in}"
    assert "10 h of work; 2.6 h more are allowed for uncertainty" in shop.promise("A")["reason"]
    assert [alert["code"] for alert in shop.on("alerts")] == ["due_date_missed"]


def test_an_orders_service_level_holds_without_keep_promises():
    shop = Shop(keep_promises=False)
    shop.send(order("A", 50, UNSURE, earliness_cost=5, service_level=0.97))
    assert 0.97 <= shop.promise("A")["on_time_probability"] < 0.99


def test_the_first_promise_comes_from_a_settled_plan():
    shop = Shop()
    shop.send(order("A", 50, UNSURE))
    assert [(plan["stage"], len(plan["promises"])) for plan in shop.on("plan")] == [("repair", 0), ("settled", 1)]


def test_a_promise_stands_until_it_is_more_likely_missed_than_kept():
    shop = Shop()
    shop.send(order("A", 13, UNSURE))
    shop.send(down(0, "saw", until=2.5))
    assert shop.promise("A")["promised"] == at(13)
    assert 0.5 < shop.promise("A")["promise_probability"] < 0.7
    assert shop.on("alerts") == []

    worse = down(1, "saw", until=4)
    shop.send(worse)
    promise = shop.promise("A")
    [alert] = shop.on("alerts")
    assert (promise["first_promised"], promise["promised"]) == (at(13), promise["p90"])
    assert promise["cause"] == f"saw went down (event {worse['id']})"
    assert "10 h of work, 3 h while saw is down" in promise["reason"]
    assert alert.items() >= {"code": "promise_moved", "order": "A", "machine": "saw", "event": worse["id"]}.items()
    assert shop.on("promises", "A") == [promise]

    shop.send(event("machine.up", 1.5, machine="saw"))
    assert shop.promise("A")["promised"] == promise["promised"]


@pytest.mark.parametrize(("hours", "cost"), [(10, 3), (0.5, 1), (5, 1000)])
def test_a_promise_is_held_against_an_urgent_order_that_comes_later(hours, cost):
    shop = Shop()
    shop.send(order("A", 10, op("cut", "saw", 10)))
    shop.send(order("B", hours, op("cut", "saw", hours), tardiness_cost=cost))
    assert [shop.promise(name)["promised"] for name in "AB"] == [at(10), at(10 + hours)]


def test_a_change_by_the_customer_makes_the_promise_anew():
    shop = Shop()
    shop.send(order("A", 50, UNSURE))
    change = event("order.changed", 1, order="A", due=at(30))
    shop.send(change)
    assert (shop.promise("A")["promised"], shop.promise("A")["first_promised"]) == (at(30), at(50))
    assert shop.promise("A")["reason"] == f"order A changed its due (event {change['id']})"


def test_an_overrun_that_nobody_reports_moves_the_promise():
    shop = Shop()
    shop.send(order("A", 12, op("cut", "saw", 10)), started(0, "A", "cut"))
    shop.send(event("shift.ended", 20))
    assert hour(shop.promise("A")["promised"]) > shop.span("A", "cut")[1] > 20
    assert shop.promise("A")["reason"].startswith("time has passed")


def test_a_promise_is_published_only_when_it_changes_and_cleared_after_delivery():
    shop = Shop(keep_closed="2d")
    shop.send(order("A", 50, UNSURE))
    shop.send(down(0, "mill"))
    assert shop.on("promises") == []
    shop.send(completed(10, "A", "cut"))
    shop.send(event("shift.ended", 57))
    assert shop.on("promises") == []
    shop.send(event("shift.ended", 59))
    assert shop.on("promises", "A") == [None]
