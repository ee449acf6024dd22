from typing import get_args

import pytest

from benchmarks.instances.events import completed, down, event, op, order, started
from daemon.contract.assembly import Method
from tests.support.shop import Shop, pinned


@pytest.mark.parametrize("method", get_args(Method))
def test_every_method_keeps_a_shop_planned_and_names_its_rule(method):
    shop = Shop(method=method, frozen_window=4, solve_iterations=60, defaults={"cv": 0.2, "holding_cost": 0.1})
    route = op("cut", "saw", 2), op("turn", "lathes", 3), op("mill", "mill", 4)
    shop.send(*(order(name, 12, *route) for name in "ABC"))
    for news in (
        started(0, "A", "cut"),
        pinned(1, "C", "mill", start=20),
        down(1, "lathe-1"),
        completed(3, "A", "cut"),
    ):
        shop.send(news)  # which fails on an alert from the solver or the check
        assert shop.plan["dispatch_rule"] == ("earliest_planned_start" if "one-phase" in method else "sequence")
    assert shop.span("C", "mill") == (20, 24)


@pytest.mark.parametrize(("change_cost", "first", "operations", "hours"), [(None, "A", 0, 0), (0.2, "B", 1, 10)])
def test_a_trivial_gain_moves_nothing_and_a_plan_says_how_much_moved(change_cost, first, operations, hours):
    shop = Shop(keep_promises=False, change_cost=change_cost)
    shop.send(
        order("A", 0, op("x", "saw", 10), tardiness_cost=1), order("B", 0, op("x", "saw", 10), tardiness_cost=0.9)
    )
    shop.send(event("order.changed", 0, order="B", tardiness_cost=1.04))
    assert shop.plan["operations"][0]["order"] == first
    assert shop.plan["moved"] == {"operations": operations, "rerouted": 0, "mean_shift": hours * 3600}
