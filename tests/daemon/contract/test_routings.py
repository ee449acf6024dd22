import pytest

from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, event
from daemon.contract.config import ConfigError, parse_config
from daemon.store import Store
from tests.support.shop import Shop

PRODUCTS = {
    "cart": {
        "operations": [
            {"id": "weld", "machine": "mill", "duration": 1, "parts": {"axle": 2}},
            {"id": "fit", "machine": "mill", "per_piece": 1, "parts": {"wheel": 1}},
        ]
    },
    "axle": {"operations": [{"id": "turn", "machine": "lathes", "per_piece": "30m", "parts": {"wheel": 2}}]},
    "wheel": {"operations": [{"id": "cut", "machine": "saw", "duration": 1, "per_piece": "6m"}]},
}


def wanted(**fields):
    return event("order.created", 0, order="A", due=at(0), **fields)


def test_a_product_and_a_quantity_are_enough_and_each_part_is_made_in_one_lot():
    shop = Shop(products=PRODUCTS)
    shop.send(wanted(product="cart", quantity=4))
    assert [(row["operation"], row["quantity"], row["end"]) for row in shop.plan["operations"]] == [
        ("wheel/cut", 20, at(3)), ("axle/turn", 8, at(7)), ("weld", 4, at(8)), ("fit", 4, at(12))
    ]  # fmt: skip
    shop.send(event("order.changed", 0, order="A", product="wheel", quantity=10))
    assert (list(shop.rows), shop.span("A", "cut")) == ([("A", "cut")], (0, 2))


def test_an_order_keeps_its_routing_when_the_config_changes_and_its_repeat_is_still_a_duplicate():
    store = Store()
    created = wanted(product="cart", quantity=4)
    before = Shop(store, products=PRODUCTS).send(created)
    shop = Shop(store)
    assert shop.send(created)["operations"] == before["operations"]
    assert shop.on("receipts")[0]["status"] == "duplicate"


def test_a_product_can_be_quoted():
    request = {"type": "quote", "id": "q", "at": at(0), "product": "wheel", "quantity": 30, "window": [at(3), at(5)]}
    answer = Shop(products=PRODUCTS).engine.handler(request).answer().payload
    assert [option.probability for option in answer.options] == [0, 1, 1]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"parts": {"axle": 1}}, "contains itself: axle -> wheel -> axle"),
        ({"parts": {"axel": 1}}, 'no product "axel"; did you mean "axle"?'),
        ({"machine": "saws"}, 'products.wheel.operations[0].machine: no machine or group "saws"; did you mean "saw"?'),
        ({"per_piece": "fast"}, 'products.wheel.operations[0].per_piece: "fast" is not a duration'),
    ],
)
def test_a_faulty_routing_is_a_fault_of_the_config(change, fault):
    wheel = {"operations": [PRODUCTS["wheel"]["operations"][0] | change]}
    with pytest.raises(ConfigError) as raised:
        parse_config(shop_table(products=PRODUCTS | {"wheel": wheel}))
    assert fault in raised.value.faults[0]
