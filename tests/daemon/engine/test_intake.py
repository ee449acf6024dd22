import base64
import codecs
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.events import ORIGIN, at, completed, down, event, op, order, started
from daemon.contract.settings import Limits
from daemon.contract.topics import Topics
from daemon.engine.parsing import unpack
from tests.support.shop import Shop, shifts

CUT = op("cut", "saw", 2)


def fates(shop):
    return [(receipt["status"], receipt["seq"]) for receipt in shop.on("receipts")]


@pytest.mark.parametrize(
    ("bad", "code", "words"),
    [
        (7, "invalid_event", "7 is not an event"),
        ({"id": 1}, "unknown_type", "type: missing; use one of event.retracted, machine.down"),
        (event("order.create", 1), "unknown_type", 'did you mean "order.created"?'),
        (event("order.created", 1, order="B", operations=[CUT]), "invalid_event", "due: missing; add it (when"),
        ({**order("B", 9, CUT), "due": "03/04/2027"}, "invalid_event", 'due: "03/04/2027" is not a date; use ISO'),
        (order("B", 9), "invalid_event", "operations: is empty"),
        (order("B", 9, op("x", "saw", -1)), "invalid_event", "operations[0].duration: -1 is not a duration"),
        (order("B", 9, op("x", "saw", float("nan"))), "invalid_event", "operations[0].duration: NaN is not"),
        (order("B", 9, op("x", "saw", 1e30)), "invalid_event", "more than ten years"),
        (order("B", 9, op("x", "saw", None)), "invalid_event", "operations[0]: has no duration"),
        (order("B", 9, CUT, service_level=90), "invalid_event", "service_level: 90 is not a chance"),
        (
            order("B", 9, CUT, op("x", "lathe", 1)),
            "unknown_machine",
            'operations[1].machine: no machine or group "lathe"; did',
        ),
        (order("B", 9, op("x", None, 1, calendar="week")), "unknown_calendar", 'no calendar "week"'),
        (order("B", 9, CUT, op("x", "saw", 1, after=["cutt"])), "unknown_input", 'did you mean "cut"?'),
        (order("B", 9, CUT, CUT), "duplicate_operation", '"cut" is used twice'),
        (order("B", 9, op("a", "saw", 1, after=["b"]), op("b", "saw", 1)), "loop", "a -> b -> a"),
        (order("A", 9, CUT), "order_exists", "send order.changed"),
        (order("B", 9, CUT, shop="other"), "wrong_shop", 'write "test"'),
        (event("order.changed", 1, order="A", due=None), "invalid_event", "due: an order cannot do without it"),
        (event("order.changed", 1, order="A", operations=[op("x", "saw", 1)]), "work_started", '"cut" has started'),
        (event("operation.progress", 1, order="A", operation="cut"), "invalid_event", "says nothing of the progress"),
        (event("operation.pinned", 1, order="A", operation="cut"), "invalid_event", "pins nothing"),
        (order("B", 9, op("x", "saw", 0, per_piece="1d"), quantity=9999), "invalid_event", "more than ten years"),
        (event("order.created", 1, order="B", due=at(9), product="p"), "unknown_product", "send `operations`"),
        ({"specversion": "1.0", "id": "c", "data": [1]}, "invalid_event", "data: a CloudEvent must hold the event"),
        (down(1, "lathes"), "unknown_machine", '"lathes" is a group'),
        (down(5, "saw", until=2), "invalid_event", "until: 2027-01-04T02:00:00Z is before"),
    ],
)
def test_a_bad_event_is_rejected_with_its_place_and_remedy_and_changes_nothing(bad, code, words):
    shop = Shop()
    shop.send(order("A", 9, CUT), started(0, "A", "cut"))
    shop.send(bad)
    [(_, receipt)] = shop.messages
    assert (receipt["status"], receipt["seq"], receipt["error"]["code"]) == ("rejected", None, code)
    assert words in receipt["error"]["message"]
    assert shop.engine.now == ORIGIN


@pytest.mark.parametrize("payload", [b'{"type": ', b"\xff\xfb", b"[" * 100_000, b'{"id": "\\ud800"}'])
def test_a_message_that_is_not_json_is_rejected(payload):
    shop = Shop()
    shop.send(*unpack(payload, Limits()))
    assert shop.on("receipts")[0]["error"]["code"] == "invalid_json"


json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["saw", "A", "cut", "2h", at(3)]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "saw", "duration"]), inner, max_size=3)
    ),
    max_leaves=4,
)
ORDER_FIELDS = ["id", "at", "source", "order", "due", "operations", "earliness_cost", "not_before", "service_level"]
OPERATION_FIELDS = ["id", "machine", "machines", "duration", "sd", "after", "calendar", "holding_cost", "not_before"]


@given(st.sampled_from(ORDER_FIELDS), st.sampled_from(OPERATION_FIELDS), json_values)
def test_any_value_in_any_field_gets_a_receipt_and_never_a_failed_plan(order_field, operation_field, value):
    for item in ({**order("A", 9, CUT), order_field: value}, order("A", 9, {**CUT, operation_field: value})):
        shop = Shop(solve_iterations=10)
        shop.send(item)
        [receipt] = shop.on("receipts")
        assert (shop.plan is not None) == (receipt["status"] == "accepted")


def test_a_repeat_is_a_duplicate_that_carries_the_first_seq():
    shop = Shop()
    first = order("A", 9, CUT)
    shop.send(down(0, "mill"), first)
    shop.send(dict(reversed(first.items())), {**first, "operations": [op("cut", "saw", "120m")]})
    assert fates(shop) == [("duplicate", 2)] * 2
    assert shop.on("plan") == []


def test_an_id_belongs_to_one_body_within_its_source():
    shop = Shop()
    first = down(0, "mill")
    shop.send(first, {**first, "machine": "saw"}, {**first, "machine": "saw", "source": "mes"})
    assert fates(shop) == [("accepted", 1), ("rejected", None), ("accepted", 2)]
    assert shop.on("receipts")[1]["error"]["code"] == "id_conflict"


def test_a_rejection_does_not_use_up_its_id():
    shop = Shop()
    bad = down(0, "drill")
    shop.send(bad, {**bad, "machine": "mill"})
    assert fates(shop) == [("rejected", None), ("accepted", 1)]


def test_an_event_without_an_id_is_known_again_by_what_it_says():
    shop = Shop()
    report = {"type": "machine.down", "at": at(1), "machine": "saw"}
    shop.send(report, report)
    assert fates(shop) == [("accepted", 1), ("duplicate", 1)]


def test_an_unknown_field_draws_a_warning():
    shop = Shop()
    shop.send(order("A", 9, op("cut", "saw", 2, holding_costs=1)))
    [receipt] = shop.on("receipts")
    assert receipt["status"] == "accepted"
    assert receipt["warnings"] == ['operations[0].holding_costs: unknown key; did you mean "holding_cost"?']


def test_a_retained_event_that_cannot_be_told_from_a_repeat_is_rejected():
    shop = Shop()
    shop.send(down(0, "mill"))
    [(_, receipt)] = shop.engine.take(shop.engine.parse({"type": "machine.down", "machine": "saw"}, retained=True))
    assert receipt.error.code == "retained"


def test_reports_that_look_like_a_mistake_draw_warnings():
    shop = Shop()
    shop.send(order("A", 9, CUT), down(0, "saw"))
    shop.send(started(1, "A", "cut", "saw"), event("machine.up", 1, machine="saw", **{"from": at(5)}))
    [paused], [no_outage] = (receipt["warnings"] for receipt in shop.on("receipts"))
    assert "saw is reported down" in paused
    assert no_outage.endswith(f"those known start at: {at(0)}")


def test_a_cancelled_order_cannot_be_delivered():
    shop = Shop()
    shop.send(order("A", 9, CUT), event("order.cancelled", 0, order="A"), event("order.delivered", 1, order="A"))
    assert shop.on("receipts")[-1]["error"]["code"] == "order_closed"


def test_a_report_waits_for_its_order():
    shop = Shop()
    shop.send(started(1, "A", "cut"), event("order.changed", 2, order="A", operations=[op("x", "saw", 1)]))
    assert (fates(shop), shop.plan) == ([("parked", 1), ("parked", 2)], None)
    shop.send(order("A", 9, CUT))
    assert fates(shop) == [("accepted", 3), ("accepted", 1), ("rejected", None)]
    assert shop.rows["A", "cut"]["state"] == "running"


def test_a_report_whose_order_never_comes_is_rejected_in_the_end():
    shop = Shop(keep_parked=24)
    report = started(1, "A", "cut")
    shop.send(report)
    shop.send(down(26, "mill"))
    assert [(r["id"], r["error"]["code"]) for r in shop.on("receipts")[1:]] == [(report["id"], "order_unknown")]


def test_on_the_wall_clock_an_event_from_next_year_is_rejected():
    shop = Shop(clock="wall")
    shop.engine.tick(ORIGIN)
    shop.send(down(24 * 365, "saw"), down(0.05, "saw"), down(None, "mill"))
    assert "max_clock_skew" in shop.on("receipts")[0]["error"]["message"]
    assert [outage["from"] for outage in shop.plan["outages"]] == [shop.plan["as_of"]] * 2 == [at(0.05)] * 2


def test_on_event_time_the_first_event_must_say_when():
    shop = Shop()
    shop.send(down(None, "saw"))
    assert shop.on("receipts")[0]["error"]["message"].startswith("at: missing")


def test_each_shift_end_is_raised_once_though_the_clock_steps_back():
    shop = Shop(clock="wall", **shifts(("mon-fri", "06:00", "14:00"), ("mon-fri", "14:00", "22:00")))
    raised = [m.payload.id for hour in (0, 13.9, 14, 14, 39, 12, 40) for m in shop.engine.tick(ORIGIN + hour * 3600)]
    assert raised == ["2027-01-04/week/06:00-14:00", "2027-01-04/week/14:00-22:00", "2027-01-05/week/06:00-14:00"]
    assert shop.send().items() >= {"stage": "settled", "seq": 3}.items()


def test_an_id_that_is_used_again_for_another_type_or_with_a_null_is_a_conflict():
    shop = Shop()
    change = event("order.changed", 0, order="A", due=at(5))
    shop.send(order("A", 9, CUT), change, {**down(0, "saw"), "id": change["id"]}, {**change, "not_before": None})
    assert [receipt["error"]["code"] for receipt in shop.on("receipts")[2:]] == ["id_conflict"] * 2


def test_an_instant_that_could_not_be_read_back_is_rejected():
    shop = Shop(timezone="Europe/Berlin")
    shop.send(order("A", 9, CUT, not_before="1990-01-01"))
    assert "out of range" in shop.on("receipts")[0]["error"]["message"]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda data: {"type": "com.acme.machine.down.v1", "data": data},
        lambda data: {"type": "replan.event", "data": json.dumps(data | {"type": "machine.down"})},
        lambda data: {"type": "machine.down", "data_base64": base64.b64encode(json.dumps(data).encode()).decode()},
    ],
)
def test_a_cloud_event_is_unwrapped_and_known_by_its_source_and_id(wrap):
    envelope = {"specversion": "1.0", "id": 7, "source": "/mes", "time": at(1), "datacontenttype": "application/json"}
    shop = Shop()
    shop.send(*unpack(codecs.BOM_UTF8 + json.dumps([envelope | wrap({"machine": "saw"})] * 2).encode(), Limits()))
    assert [(r["id"], r["source"], r["status"], r["warnings"]) for r in shop.on("receipts")] == [
        ("7", "/mes", "accepted", []), ("7", "/mes", "duplicate", [])
    ]  # fmt: skip
    assert shop.plan["outages"][0]["from"] == at(1)


@pytest.mark.parametrize("epoch", [ORIGIN, ORIGIN + 0.0, str(ORIGIN), ORIGIN * 10**3, ORIGIN * 10**6, ORIGIN * 10**9])
def test_an_instant_may_be_an_epoch_in_any_unit(epoch):
    assert Shop().send({"type": "shift.ended", "at": epoch})["as_of"] == at(0)


def test_ids_may_be_numbers_paths_or_any_text_in_topics_too():
    shop = Shop(machines={"Drehbank Ü+1": {}, "7": {}})
    shop.send(order(42, 9, op(10, 7, 1)), order("WH/MO/00012", 9, op("x", "Drehbank U\u0308+1", 1)))
    assert {Topics("p").of(address) for address, _ in shop.messages} >= {
        "p/test/promises/42", "p/test/promises/WH%2FMO%2F00012", "p/test/dispatch/Drehbank%20%C3%9C%2B1"
    }  # fmt: skip
    shop.send(completed(1, "42", 10.0))
    assert shop.on("promises", "42")[0]["status"] == "delivered"
