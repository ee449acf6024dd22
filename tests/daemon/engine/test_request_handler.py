import pytest

from benchmarks.instances.events import at, down, op, order
from tests.support.flow import FlowShop, wanted
from tests.support.shop import Shop


def ask(shop, kind="quote", **fields):
    address, answer = shop.engine.handler({"type": kind, "id": "q/1", **fields}).answer()
    assert (address.channel, address.key) == ("responses", "q/1")
    return answer.model_dump(mode="json")


def test_a_flow_quote_prices_each_cycle_end_of_the_window_and_changes_nothing():
    shop = FlowShop()
    before = shop.send(wanted("A", 4, 20))
    answer = ask(shop, items={"p": 10}, window=[at(10), at(50)])
    assert [(option["date"], option["probability"]) for option in answer["options"]] == [
        (at(10 * n), n > 1) for n in range(1, 6)
    ]
    # It takes the saw's first cycle, and waits; or the cycle after A's.
    assert [option["extra_cost"] for option in answer["options"][1:]] == pytest.approx([1, 2, 3, 1])
    assert (answer["promised"], answer["delays"]) == (at(20), [])
    assert shop.send() == before
    assert shop.messages == []


@pytest.mark.parametrize("keep_promises", [True, False])
def test_a_quote_says_whom_it_would_delay(keep_promises):
    shop = FlowShop(keep_promises=keep_promises)
    shop.send(wanted("A", 2, 10))
    answer = ask(shop, items={"p": 10}, due=at(20), tardiness_cost=500)
    assert answer["options"][0]["breaks"] == ["A"]
    assert (answer["promised"], answer["delays"]) == (
        (None, []) if keep_promises else (at(20), [{"order": "A", "by": 10}])
    )


def test_an_assembly_quote_takes_the_cheapest_date_that_holds_at_the_level():
    shop = Shop()
    shop.send(order("A", 10, op("cut", "saw", 10)))
    answer = ask(shop, operations=[op("cut", "saw", 10, sd=2)], window=[at(4), at(36)], level=0.95, tardiness_cost=1)
    assert [option["date"] for option in answer["options"]] == [at(hours) for hours in (4, 12, 20, 28, 36)]
    assert answer["promised"] in (at(28), at(36))
    assert answer["options"][0]["probability"] < 0.01 < 0.95 <= answer["options"][3]["probability"]


def test_what_if_shows_the_promises_that_the_events_would_move():
    shop = Shop()
    shop.send(order("A", 10, op("cut", "saw", 10), tardiness_cost=3), order("B", 10, op("mill", "mill", 1)))
    answer = ask(shop, "what_if", events=[down(None, "saw", until=4)])
    assert (answer["extra_cost"], answer["delays"]) == (12, [{"order": "A", "by": 4}])
    assert [promise["promised"] for promise in answer["promises"]] == [at(14), at(10)]
    assert shop.send()["outages"] == []


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"kind": "qoute"}, "unknown_type", 'did you mean "quote"?'),
        ({"items": {"p": 1}}, "invalid_request", "window: missing"),
        ({"items": {"p": 1}, "window": [at(1), at(9)]}, "invalid_request", "widen it"),
        ({"items": {"p": 1}, "window": [at(1), at(900)]}, "invalid_request", "narrow it"),
        ({"items": {"x": 1}, "due": at(50)}, "unknown_product", 'no product "x"'),
        ({"kind": "what_if", "events": [{"type": "order.cancelled"}]}, "invalid_event", "events[0]: order: missing"),
        (
            {"kind": "what_if", "events": [{"type": "order.cancelled", "order": "Z"}]},
            "order_unknown",
            '"Z" has not been created',
        ),
    ],
)
def test_a_bad_request_is_refused_with_its_reason(fields, code, words):
    shop = FlowShop()
    shop.send(wanted("A", 4, 5))
    answer = ask(shop, **fields)
    assert (answer["status"], answer["error"]["code"]) == ("error", code)
    assert words in answer["error"]["message"]
