"""A late promise has an alert and a reason that a planner can act on, and a planner hears when it could come back."""

import pytest

from benchmarks.instances.events import at, changed, completed, down, event, hour, op, order, started, tick, up
from tests.support.flow import FlowShop, wanted
from tests.support.lines import LinesShop, jobs
from tests.support.shop import DAYS, FRI, SAT, TUE, WED, Shop, held, released

each_kind = pytest.mark.parametrize(
    ("new_shop", "created", "machines"),
    [
        (Shop, order("A", 40, op("x", "mill", 4)), ["mill"]),
        (FlowShop, wanted("A", 4, 5), ["mill", "mill"]),
        (LinesShop, jobs("A", due=40, a=20), ["L1", "L2"]),
    ],
    ids=["assembly", "flow", "lines"],
)


def spent(shop, name):
    return {part["cause"]: part["hours"] for part in shop.promise(name)["time_spent"]}


@each_kind
def test_a_promise_that_could_come_back_is_told_of_once_and_comes_back_when_it_is_renewed(new_shop, created, machines):
    shop = new_shop()
    shop.send(created)
    shop.send(*(down(0.5, machine, until=400) for machine in machines))
    late = shop.promise("A")["promised"]
    assert (hour(late) > 400, shop.promise("A")["time_spent"][0]["cause"]) == (True, "outage")
    assert sum(spent(shop, "A").values()) == pytest.approx(hour(late) - 0.5, abs=0.15)
    shop.send(*(up(1, machine) for machine in machines))
    assert "send promise.renewed" in shop.alerts("promise_can_improve")[0]["message"]
    assert (shop.promise("A")["promised"], hour(shop.promise("A")["achievable"]) <= 40) == (late, True)
    assert "outage" not in spent(shop, "A")
    shop = shop.restarted()
    shop.send(changed(1.1, "A", due=at(40)))
    assert (shop.on("alerts"), "promise.renewed" in shop.warnings) == ([], True)
    renewal = event("promise.renewed", 1.2, order="A")
    assert shop.ask("what_if", events=[renewal])["promises"][0]["promised"] == at(40)
    shop.send(renewal)
    assert shop.promise("A").items() >= {"promised": at(40), "first_promised": at(40), "can_improve": False}.items()
    shop.send(event("promise.renewed", 1.3, order="A"))
    assert "promised for its due date already" in shop.warnings


def test_a_renewal_keeps_the_first_promise_and_its_place_in_the_record():
    shop = Shop()
    shop.send(order("A", 1, op("x", "mill", 4)), down(0, "mill", until=50))
    shop.send(up(1, "mill"), event("promise.renewed", 1, order="A"))
    assert (shop.promise("A")["promised"], shop.promise("A")["first_promised"]) == (at(5), at(54))
    shop.send(completed(5, "A", "x"))
    assert shop.on("record")[0]["promises"]["kept"] == 1


@pytest.mark.parametrize("cv", [0, 0.2])
def test_a_due_date_that_is_pulled_in_beyond_reach_has_an_alert_and_a_reason(cv):
    shop = Shop(defaults={"cv": cv}, **DAYS)
    shop.send(order("A", TUE + 12, op("x", "mill", 12), when=8), started(8, "A", "x"))
    shop.send(changed(9, "A", due=at(16)))
    assert shop.alerts("due_date_missed")[0]["severity"] == "warning"
    assert "order A changed its due" in shop.promise("A")["reason"]


def test_a_due_date_that_is_pulled_in_during_a_hold_has_its_alert_when_the_order_is_released():
    shop = Shop()
    for news in (order("A", 50, op("x", "mill", 12)), held(1, "A"), changed(2, "A", due=at(9)), released(3, "A")):
        shop.send(news)
    assert (shop.promise("A")["promised"], shop.promise("A")["first_promised"]) == (at(15), at(50))
    assert len(shop.alerts("due_date_missed")) == 1


def test_a_late_date_that_the_customer_accepts_needs_no_reason_any_more():
    shop = Shop()
    shop.send(order("A", 5, op("x", "mill", 12)))
    shop.send(changed(0, "A", due=at(12)))
    assert (shop.promise("A")["reason"], shop.promise("A")["time_spent"], shop.on("alerts")) == (None, [], [])


def test_a_nearer_due_date_thaws_the_orders_frozen_work_and_no_other():
    shop = Shop(frozen_window=8, defaults={"earliness_cost": 1, "tardiness_cost": 10}, **DAYS)
    shop.send(order("A", 16, op("x", "mill", 2), when=8), order("B", 16, op("x", "saw", 2), when=8))
    shop.send(changed(8.2, "A", due=at(11)))
    assert (shop.span("A", "x"), shop.span("B", "x"), shop.promise("A")["promised"]) == ((9, 11), (14, 16), at(11))


def test_an_order_that_grows_has_its_frozen_work_brought_forward():
    shop = Shop(frozen_window=24)
    shop.send(order("A", 16, op("x", "mill", 0, per_piece=0.1), quantity=20, earliness_cost=0.1))
    shop.send(changed(1, "A", quantity=60))
    assert shop.span("A", "x") == (10, 16)


def test_material_that_comes_early_thaws_frozen_work_too():
    shop = Shop(frozen_window=24)
    shop.send(order("A", 5, op("x", "mill", 2), not_before=at(10)))
    shop.send(changed(1, "A", not_before=None))
    assert shop.span("A", "x") == (1, 3)


def test_a_nearer_due_date_thaws_a_frozen_delivery_in_a_flow_shop():
    shop = FlowShop(frozen_window=60)
    shop.send(wanted("A", 5, 5))
    shop.send(changed(1, "A", due=at(30)))
    assert shop.deliveries == {"A": 3}


def test_a_reason_gives_the_hours_by_cause_and_what_would_help():
    shop = Shop(**DAYS)
    shop.send(order("B", 0, op("x", "mill", 10), when=8), started(8, "B", "x"))
    route = op("cut", "saw", 2, not_before=at(11)), op("mill", "mill", 3), op("plate", None, 5)
    shop.send(order("A", 12, *route, when=8))
    assert spent(shop, "A") == {"closed": 16, "queue": 5, "work": 5, "outside_work": 5, "material": 3}
    assert "5 h in the queue for mill (behind x of B)" in shop.promise("A")["reason"]
    assert shop.promise("A")["would_help"][0] == "an extra shift on mill"


def test_an_idle_machine_is_not_said_to_be_waited_for():
    shop = Shop(**DAYS)
    shop.send(order("A", SAT, op("x", "mill", 6), when=FRI + 16))
    assert spent(shop, "A") == {"closed": 64, "work": 6}


@pytest.mark.parametrize("name", [None, "send-0123456789abcdef", "123e4567-e89b-12d3-a456-426614174000"])
def test_a_reason_names_an_event_by_its_time_if_its_id_means_nothing_to_a_planner(name):
    shop = Shop()
    shop.send(order("A", 5, op("x", "mill", 4)))
    shop.send(down(0.5, "mill", until=9) | {"id": name})
    assert shop.promise("A")["cause"] == "mill went down (Mon 2027-01-04 00:30)"


@pytest.mark.parametrize(
    ("asked", "promised"), [({"window": ["2027-01-04", "2027-01-31"]}, at(WED + 10)), ({"due": "2027-01-05"}, None)]
)
def test_a_quote_names_the_earliest_date_inside_its_window_or_not(asked, promised):
    shop = Shop(**DAYS)
    shop.send(order("A", TUE + 12, op("x", "saw", 12), when=8), started(8, "A", "x"))
    answer = shop.ask("quote", operations=[op("x", "saw", 6)], **asked)
    assert (answer["earliest"], answer["promised"]) == (at(WED + 10), promised)


@pytest.mark.parametrize(("keep_promises", "earliest"), [(True, 16), (False, 6)])
def test_the_earliest_date_of_a_quote_breaks_no_promise_that_the_shop_keeps(keep_promises, earliest):
    shop = Shop(keep_promises=keep_promises)
    shop.send(order("A", 10, op("x", "saw", 10)))
    answer = shop.ask("quote", operations=[op("x", "saw", 6)], due=at(500), earliness_cost=1, tardiness_cost=5)
    assert (answer["earliest"], answer["promised"]) == (at(earliest), at(500))


def test_a_wide_window_gets_an_early_date_with_uncertain_times_too_and_names_an_assumed_repair():
    shop = Shop(**DAYS)
    shop.send(down(0, "mill"))
    answer = shop.ask("quote", operations=[op("x", "mill", 6, cv=0.3)], window=["2027-01-04", "2027-03-31"])
    assert TUE < hour(answer["earliest"]) <= hour(answer["promised"]) <= WED + 9
    assert "its repair time is assumed" in answer["warnings"][0]


def test_the_other_kinds_of_shop_quote_an_earliest_date_too():
    flow = FlowShop()
    lines = LinesShop()
    flow.send(tick(0))
    lines.send(tick(0))
    assert flow.ask("quote", items={"p": 25}, due=at(10))["earliest"] == at(40)
    assert 1 < hour(lines.ask("quote", items={"a": 20}, due=at(0.5))["earliest"]) <= 8
