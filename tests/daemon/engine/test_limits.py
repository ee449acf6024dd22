import json

import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.events import at, changed, completed, event, op, order
from daemon.contract.settings import Limits
from daemon.engine.parsing import unpack
from tests.support.flow import FlowShop, wanted
from tests.support.shop import Shop


def fates(shop, *events):
    return [receipt.error.code if receipt.error else receipt.status for _, receipt in shop.take(*events)]


def steps(count):
    return [op(n, "saw", 1) for n in range(count)]


@pytest.mark.parametrize(
    ("limits", "fault"),
    [
        ({"payload_size": "1kB"}, "1,999 bytes, and the limit is 1,000"),
        ({"batch": 665}, "666 events, and the limit is"),
    ],
)
def test_a_message_past_a_limit_is_refused_whole_and_names_the_key(limits, fault):
    payload = json.dumps([{}] * 666, separators=(",", ":")).encode()
    assert len(unpack(payload, Limits())) == 666
    [rejection] = unpack(payload, Limits(**limits))
    assert (rejection.code, fault in rejection.message) == ("too_large", True)
    assert rejection.message.endswith(f"raise limits.{next(iter(limits))}")


def test_an_order_may_have_as_many_operations_as_the_limit_and_no_more():
    shop = Shop(limits={"operations": 5})
    changed = event("order.changed", 0, order="A", operations=steps(6))
    assert fates(shop, order("A", 9, *steps(5)), order("B", 9, *steps(6)), changed) == ["accepted", *["too_large"] * 2]


def test_a_full_shop_takes_orders_again_once_one_is_closed():
    shop = Shop(limits={"open_orders": 2})
    third = order("C", 9, *ROUTE)
    assert fates(shop, order("A", 9, *ROUTE), order("B", 9, *ROUTE), third) == ["accepted", "accepted", "shop_full"]
    assert fates(shop, event("order.changed", 0, order="A", operations=steps(4))) == ["accepted"]
    assert fates(Shop(shop.store, limits={"open_orders": 2}), third) == ["shop_full"]
    assert fates(shop, completed(1, "B", "mill"), third) == ["accepted", "accepted"]


def test_open_operations_count_a_changed_order_once():
    shop = Shop(limits={"open_operations": 10})
    changes = [event("order.changed", 0, order="A", operations=steps(count)) for count in (7, 8)]
    assert fates(shop, order("A", 9, *steps(6)), order("B", 9, *ROUTE), *changes) == [*["accepted"] * 3, "shop_full"]


def test_a_flow_shop_has_the_same_limit():
    shop = FlowShop(limits={"open_orders": 1})
    assert fates(shop, wanted("A", 3, 1), wanted("B", 3, 1)) == ["accepted", "shop_full"]


def test_parking_is_bounded_and_an_order_frees_its_places():
    shop = Shop(limits={"parked": 2})
    third = completed(1, "B", "cut")
    assert fates(shop, completed(1, "A", "cut"), completed(2, "A", "turn"), third) == ["parked", "parked", "shop_full"]
    assert fates(shop, order("A", 9, *ROUTE), third) == [*["accepted"] * 3, "parked"]


def test_nobody_else_may_use_the_calendars_source():
    assert fates(Shop(), event("shift.ended", 14, source="replan/calendar")) == ["invalid_event"]


DECADE = "3650d"


@pytest.mark.parametrize(
    ("operations", "fate"),
    [
        ([op(n, "saw", DECADE) for n in range(900)], "invalid_event"),
        ([op(n, "saw", DECADE, after=[]) for n in range(11)], "invalid_event"),
        ([{"id": n, "duration": DECADE} for n in range(11)], "invalid_event"),
        ([op(n, "lathes", DECADE, after=[]) for n in range(11)], "accepted"),
        ([{"id": n, "duration": DECADE, "after": []} for n in range(900)], "accepted"),
    ],
    ids=["in a row", "on one machine", "outside in a row", "on two machines", "outside at once"],
)
def test_an_order_that_would_take_over_a_century_is_refused_also_as_a_change(operations, fate):
    created = order("A", 9, *operations)
    change = changed(0, "B", operations=operations)
    assert fates(Shop(), created, order("B", 9, *ROUTE), change) == [fate, "accepted", fate]


def test_a_backlog_that_runs_past_the_year_9999_stops_no_other_order_from_being_planned():
    shop = Shop(solve_iterations=2)
    shop.send(*(order(n, 9, *(op(k, "saw", DECADE) for k in range(9))) for n in range(100)))
    assert max(promise["promised"] for promise in shop.plan["promises"]) == "9999-01-01T00:00:00Z"
    shop = shop.restarted()
    shop.send(order("small", 40, op("mill", "mill", 1)))
    assert shop.promise("small")["promised"] == at(40)
