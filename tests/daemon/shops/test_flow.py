import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.basic_shops import FLOW
from benchmarks.instances.events import at, down, event
from daemon.contract.config import ConfigError
from daemon.store import Store
from solvers import flow as solver
from tests.support.effort import examples
from tests.support.flow import FlowShop, counted, produced, wanted
from tests.support.shop import shifts

OVERTIME = {"saw": {"machines": 2, "overtime_machines": 2, "overtime_cost": 7}, "mill": {"machines": 2}}


def product(**fields):
    return {"p": FLOW["products"]["p"] | fields}


def test_an_order_is_made_just_in_time_one_step_a_cycle():
    shop = FlowShop()
    shop.send(wanted("A", 5, 15))
    assert (shop.made("saw"), shop.deliveries) == ({3: 5, 4: 10}, {"A": 5})
    assert shop.plan["cost"] == pytest.approx(
        {"expected": 2, "holding": 2, "overtime": 0, "earliness": 0, "tardiness": 0}
    )
    assert shop.plan["lower_bound"] == pytest.approx(2, abs=0.05)
    assert shop.on("dispatch", "saw")[-1]["work"][0] == {"cycle": 3, "product": "p", "group": "saw", "quantity": 5}


def test_a_due_date_within_a_cycle_is_met_by_that_cycle():
    shop = FlowShop()
    shop.send({**wanted("A", 0, 5), "due": at(43)})
    assert (shop.deliveries, shop.promise("A")["promised"]) == ({"A": 5}, at(43))


def test_a_late_order_is_planned_and_the_horizon_grows():
    shop = FlowShop()
    shop.send(wanted("A", -3, 200))
    assert (shop.deliveries, shop.promise("A")["promised"]) == ({"A": 21}, at(210))


def test_overtime_is_in_whole_machines_and_its_price_is_published_by_the_hour():
    shop = FlowShop(groups=OVERTIME)
    shop.send(wanted("A", 2, 12))
    assert shop.plan["overtime"] == [{"cycle": 1, "group": "saw", "machines": 1}]
    assert {row["group"]: row["price"] for row in shop.plan["prices"] if row["cycle"] == 1} == {
        "saw": pytest.approx(0.7, abs=0.02)
    }


def test_supply_calendars_and_dated_periods_limit_a_cycle():
    shop = FlowShop(products=product(supply=4, periods=[{"from": at(10), "until": at(20), "supply": 0}]))
    shop.send(wanted("A", 0, 10))
    assert set(shop.made("saw")) == {1, 3, 4}
    shop = FlowShop(**shifts(("mon-fri", "04:00", "20:00")))
    shop.send(wanted("A", 0, 16))
    assert (shop.made("saw")[1], shop.deliveries) == (6, {"A": 4})  # cycle 3 has only 2 working hours


def test_a_running_plant_starts_from_its_counts():
    shop = FlowShop()
    shop.send(counted(0, "saw", 8), counted(0, "mill", 4), wanted("A", 1, 12))
    assert (shop.made("saw"), shop.made("mill"), shop.deliveries) == ({}, {1: 8}, {"A": 1})


@pytest.mark.parametrize(
    ("bad", "code", "words"),
    [
        ({**wanted("B", 5, 1), "items": {"q": 1}}, "unknown_product", 'items.q: no product "q"'),
        (wanted("B", 5, 1.5), "invalid_event", "items.p: 1.5 is not a count"),
        (down(0, "sow"), "unknown_group", 'no group "sow"; use one of mill, saw'),
        (counted(0, "paint", 1), "unknown_group", "not on the route of p"),
        ({**produced(0, "saw", 1), "id": None}, "invalid_event", "id: null is not a name"),
        (wanted("B", 5, 3), "no_supply", "leave 2 units for this order, not 3"),
    ],
)
def test_a_bad_event_is_rejected_with_its_reason(bad, code, words):
    shop = FlowShop(products=product(supply=0, periods=[{"from": at(0), "until": at(20), "supply": 5}]))
    shop.send(wanted("A", 5, 8))
    shop.send(bad)
    [(_, receipt)] = shop.messages
    assert receipt["error"]["code"] == code
    assert words in receipt["error"]["message"]


def test_an_order_that_can_never_be_made_does_not_hold_up_the_others():
    shop = FlowShop(products={**product(), "q": {"route": [{"group": "saw", "duration": 50}]}})
    shop.send(wanted("A", 5, 5), {**wanted("B", 5, 1), "items": {"q": 1}})
    assert (shop.deliveries, shop.plan["unplanned"]) == ({"A": 5}, ["B"])
    assert [(alert["code"], alert["order"]) for alert in shop.on("alerts")] == [("order_unplanned", "B")]


def test_a_delivery_before_its_cycle_ends_leaves_no_debt_for_the_next_order():
    shop = FlowShop()
    shop.send(wanted("A", 2, 10), wanted("B", 5, 10))
    shop.send(event("order.delivered", 18, order="A"))
    for hour in (20, 30, 40, 50):
        shop.send(event("shift.ended", hour))
    assert shop.on("promises", "B")[0].items() >= {"status": "delivered", "promised": at(50)}.items()


def test_material_counts_once_whether_it_is_still_to_come_reported_or_assumed_used():
    once = product(supply=0, periods=[{"from": at(0), "until": at(10), "supply": 10}])
    shop = FlowShop(products=once)
    shop.send(wanted("A", 6, 10))
    shop.send(produced(5, "saw", 10), wanted("B", 3, 10, when=5))
    assert shop.on("receipts")[-1]["error"]["code"] == "no_supply"
    shop = FlowShop(products=once)
    shop.send(wanted("A", 6, 5))
    shop.send(event("order.changed", 11, order="A", items={"p": 4}))
    assert shop.on("receipts")[0]["status"] == "accepted"


def test_the_cycles_cannot_change_under_open_orders():
    shop = FlowShop()
    shop.send(wanted("A", 6, 10))
    with pytest.raises(ConfigError, match="order A is planned in cycles"):
        FlowShop(shop.store, cycle=5)


def test_after_a_restart_the_solver_starts_from_the_stored_prices(monkeypatch, tmp_path):
    with Store(tmp_path / "replan.db") as store, store.transaction():
        stored = FlowShop(store).send(wanted("A", 4, 30), wanted("B", 5, 10))["prices"]
    given = []
    solve = solver.solve

    def recording_solve(*arguments, **options):
        given.append(options["prices"])
        return solve(*arguments, **options)

    monkeypatch.setattr(solver, "solve", recording_solve)
    with Store(tmp_path / "replan.db") as store, store.transaction():
        FlowShop(store).send()
    per_hour = {
        (("saw", "mill")[group], cycle + 1): round(3600 * price, 6)
        for (group, cycle), price in np.ndenumerate(given[-1])
        if price
    }
    assert per_hour == {(row["group"], row["cycle"]): row["price"] for row in stored} != {}


def test_past_cycles_count_as_made_to_plan_and_prices_roll_with_them():
    shop = FlowShop()
    shop.send(wanted("A", 4, 30), wanted("B", 5, 10))
    prices = shop.plan["prices"]
    shop.send(event("shift.ended", 20))
    assert [plan["stage"] for plan in shop.on("plan")] == ["settled"]
    assert (shop.plan["cycle"], sum(shop.stock.values()), shop.made("saw")) == (3, 20, {3: 10, 4: 10})
    assert shop.plan["prices"] == [row for row in prices if row["cycle"] >= 3] != []
    shop.send(event("shift.ended", 40))
    assert (shop.on("promises", "A")[0]["status"], shop.deliveries) == ("delivered", {"B": 5})


def test_a_late_report_corrects_what_was_assumed():
    shop = FlowShop()
    shop.send(wanted("A", 4, 30))
    shop.send(event("shift.ended", 20))
    shop.send(produced(10, "saw", 4))
    assert (sum(shop.stock.values()), shop.deliveries) == (14, {"A": 5})
    assert [alert["order"] for alert in shop.on("alerts")] == ["A"]


def test_with_reported_progress_only_reports_count_and_the_current_cycle_keeps_its_plan():
    shop = FlowShop(progress="reported")
    shop.send(wanted("A", 3, 20))
    shop.send(produced(3, "saw", 3), produced(5, "saw", 2))
    assert (shop.stock, shop.made("saw"), shop.deliveries) == ({"saw": 5}, {1: 10, 2: 10}, {"A": 3})
    shop.send(event("shift.ended", 10))
    assert (shop.stock, shop.deliveries) == ({"saw": 5}, {"A": 4})
    shop.send(event("order.delivered", 11, order="A"))
    assert (shop.stock, shop.deliveries) == ({}, {})


def test_new_work_takes_only_spare_capacity_in_frozen_cycles():
    shop = FlowShop(frozen_window=30, keep_promises=False)
    shop.send(wanted("A", 3, 16))
    assert shop.made("saw") == {1: 6, 2: 10}
    shop.send(wanted("RUSH", 2, 14, tardiness_cost=10_000))
    assert (shop.made("saw"), shop.deliveries, shop.plan["thawed"]) == ({1: 10, 2: 10, 3: 10}, {"A": 3, "RUSH": 4}, [])
    assert shop.plan["warm_start"]


def test_capacity_loss_thaws_what_no_longer_fits_and_alerts_on_each_delivery_that_moves():
    shop = FlowShop(frozen_window=60, groups=OVERTIME)
    shop.send(wanted("A", 2, 20), wanted("B", 7, 5))
    shop.send(down(0, "saw", until=10))
    assert (shop.made("saw")[1], shop.deliveries) == (10, {"A": 3, "B": 7})  # one machine, and its share of overtime
    assert {"order": "A", "operation": "delivery", "reason": "its units will not be ready"} in shop.plan["thawed"]
    assert [(a["order"], a["machine"]) for a in shop.on("alerts") if a["code"] == "promise_moved"] == [("A", "saw")]


def test_a_delivery_that_moves_within_its_promise_is_alerted_too():
    shop = FlowShop(defaults={"earliness_cost": 0}, products=product(holding_cost=1))
    shop.send(counted(0, "saw", 10), wanted("A", 6, 10))
    assert shop.deliveries == {"A": 1}
    shop.send({**down(0, "mill", until=10), "count": 2})
    assert [(alert["code"], alert["order"]) for alert in shop.on("alerts")] == [("delivery_moved", "A")]


def test_machines_of_a_group_go_down_and_come_back_by_count():
    shop = FlowShop()
    shop.send(
        down(0, "saw", until=50),
        down(0, "saw", until=50),
        event("machine.up", 0, machine="saw", count=1),
        wanted("A", 0, 10),
    )
    assert shop.made("saw") == {1: 5, 2: 5}


def test_changed_and_cancelled_orders_free_their_capacity():
    shop = FlowShop(keep_promises=False)
    shop.send(wanted("A", 3, 20), wanted("B", 3, 20))
    shop.send(event("order.cancelled", 0, order="A"), event("order.changed", 0, order="B", items={"p": 7}))
    assert (shop.made("saw"), shop.deliveries) == ({2: 7}, {"B": 3})


@examples(8)
@given(st.integers(0, 10**6), st.sampled_from([0, 25]), st.sampled_from(["assumed", "reported"]))
def test_plans_stay_sound_and_a_restart_keeps_the_stock(seed, window, progress):
    rng = np.random.default_rng(seed)
    store = Store()
    now = 0
    options = {
        "frozen_window": window,
        "progress": progress,
        "groups": OVERTIME,
        "keep_closed": 20,
        "solve_iterations": 250,
    }
    shop = FlowShop(store, **options)
    for n in range(25):
        now += int(rng.choice([0, 3, 10]))
        some_order = f"o{rng.integers(n + 1)}"
        group = str(rng.choice(["saw", "mill"]))
        units = int(rng.integers(1, 25))
        choices = [wanted(f"o{n}", now // 10 + int(rng.integers(8)), units, now)] * 4
        choices += [
            produced(now - int(rng.choice([0, 12])), group, units),
            counted(now, group, units),
            down(now, group, now + units),
        ]
        choices += [event(kind, now, order=some_order) for kind in ("order.delivered", "order.cancelled")]
        shop.send(event("shift.ended", now), choices[rng.integers(len(choices))])  # which fails on a failed check
        assert shop.plan["stage"] == "settled"
        assert shop.plan["lower_bound"] <= shop.plan["cost"]["expected"]
    restarted = FlowShop(store, **options)
    restarted.send()
    assert (restarted.stock, restarted.deliveries.keys()) == (shop.stock, shop.deliveries.keys())
