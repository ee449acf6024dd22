import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.instances.events import at, event, hour, op, order
from daemon.engine.forecast_errors import censored_quantile
from daemon.shops.correction import LEVELS, Correction, FirstForecast, ForecastErrors
from daemon.store import Store
from tests.support.flow import FlowShop, wanted
from tests.support.shop import Shop

QUICK = {"solve_iterations": 10}
OUTSIDE = {"id": "make", "duration": 5}


def track_record(shop):
    return shop.on("record")[-1]["promises"]


def slow_floor(shop, count):
    """Orders come every 10 hours and ask for 20. Whatever the plan says, they take 10 to 60. Returns who was kept."""
    rng = np.random.default_rng(1)
    promised = {}
    done = {f"O{n}": 10 * n + rng.uniform(10, 60) for n in range(count)}
    events = [order(f"O{n}", 10 * n + 20, OUTSIDE, when=10 * n) for n in range(count)]
    events += [event("order.delivered", when, order=name) for name, when in done.items()]
    for item in sorted(events, key=lambda item: item["at"]):
        promised |= {promise["order"]: hour(promise["first_promised"]) for promise in shop.send(item)["promises"]}
    return [done[name] <= date for name, date in promised.items()]


@given(st.lists(st.tuples(st.integers(0, 30), st.booleans()), min_size=1), st.sampled_from(LEVELS))
def test_censored_quantiles_are_kaplan_and_meiers(cases, level):
    values, exact = np.array(cases, float).T
    curve = stats.ecdf(stats.CensoredData.right_censored(values, exact == 0)).cdf
    reached = curve.quantiles[curve.probabilities >= level - 1e-9]
    assert censored_quantile(values, exact > 0, np.ones(len(values)), level) == (
        reached[0] if len(reached) else max([sorted(values)[-3:][0], *values[exact > 0]])
    )


@given(st.floats(0, 2), st.floats(0, 10**5), st.integers(10**3, 10**6), st.sampled_from([None, 10**4, 10**6]))
def test_a_forecast_that_meets_the_aim_meets_the_date_once_corrected(stretch, shift, left, first):
    errors = ForecastErrors(stretch, (shift,) * len(LEVELS))
    correction = Correction(errors, errors, {"A": FirstForecast(first, late=False)} if first else {})
    date = int(correction.applied("A", np.array([left], float), 10**9, 0, 0)[0])
    assert correction.aim("A", date, 0.9, 0) == pytest.approx(left, abs=2)


def test_promises_are_corrected_until_they_are_kept():
    shop = Shop(**QUICK)
    kept = slow_floor(shop, 120)
    assert 0.85 <= np.mean(kept[30:]) <= 0.97
    expected = {"level": 0.9, "orders": 120, "kept": sum(kept), "share_kept": round(np.mean(kept), 4), "pending": 0}
    assert track_record(shop).items() >= expected.items()


def test_long_forecasts_that_say_nothing_are_shortened():
    shop = Shop(**QUICK, machines={f"m{n}": {} for n in range(61)})
    for n in range(61):
        wait = 20 + 40 * ((n + 4) % 5)
        now = 30 * n + 1
        shop.send(event("machine.down", now - 1, machine=f"m{n}", until=at(now + wait), **{"from": at(now)}))
        shop.send(order(f"O{n}", now + 1, op("cut", f"m{n}", 1), when=now))
        promised = hour(shop.promise(f"O{n}")["promised"]) - now
        shop.send(event("order.delivered", now + 25, order=f"O{n}"))
    assert wait == 180
    assert 25 <= promised < 70


def test_without_learning_the_record_is_kept_but_corrects_nothing():
    shop = Shop(**QUICK, learn=False)
    kept = slow_floor(shop, 40)
    assert np.mean(kept) < 0.35
    assert (track_record(shop)["kept"], track_record(shop)["correction"]) == (sum(kept), 0)


def test_orders_that_are_overdue_count_before_any_is_delivered():
    shop = Shop(**QUICK)
    shop.send(*(order(f"O{n}", 20, OUTSIDE) for n in range(12)))
    shop.send(event("shift.ended", 100))
    assert [track_record(shop)[key] for key in ("orders", "kept", "pending")] == [12, 0, 0]
    shop.send(order("NEW", 120, OUTSIDE, when=100))
    assert hour(shop.promise("NEW")["promised"]) > 150
    assert "record" in shop.promise("NEW")["reason"]


def test_an_order_that_the_customer_changes_or_cancels_in_time_does_not_count():
    shop = Shop(**QUICK)
    shop.send(*(order(name, 20, OUTSIDE) for name in "ABC"))
    shop.send(event("order.changed", 1, order="A", due=at(90)), event("order.cancelled", 1, order="B"))
    shop.send(*(event("order.delivered", 50, order=name) for name in "AC"))
    assert [track_record(shop)[key] for key in ("orders", "kept", "pending")] == [1, 0, 0]


def prompt_floor(shop, count, due_in=20):
    """Delivers each order 5 hours after it came. Returns the hour."""
    for n in range(count):
        shop.send(order(f"O{n}", 10 * n + due_in, OUTSIDE, when=10 * n))
        shop.send(event("order.delivered", 10 * n + 5, order=f"O{n}"))
    return 10 * count


def test_a_floor_that_runs_ahead_of_its_plan_is_not_promised_the_impossible():
    shop = Shop(solve_iterations=50, defaults={"earliness_cost": 1})
    now = prompt_floor(shop, 16, due_in=150)
    assert track_record(shop)["correction"] < -50 * 3600
    shop.send(order("LONG", now + 30, {"id": "make", "duration": 100}, when=now))
    assert shop.promise("LONG")["promised"] == at(now + 100)


def test_one_order_whose_end_is_never_reported_spoils_no_other_promise():
    shop = Shop(**QUICK)
    shop.send(order("LOST", 10, OUTSIDE))
    now = prompt_floor(shop, 15)
    shop.send(order("NEW", now + 20, OUTSIDE, when=now))
    assert shop.promise("NEW")["promised"] == at(now + 20)


def test_history_that_comes_in_late_is_not_counted():
    shop = Shop(**QUICK)
    shop.send(event("shift.ended", 100), order("OLD", 20, OUTSIDE))
    shop.send(event("order.delivered", 40, order="OLD"))
    assert [track_record(shop)[key] for key in ("orders", "pending")] == [0, 0]


def test_an_id_that_comes_again_is_another_order():
    shop = Shop(**QUICK, keep_closed="1d")
    shop.send(order("A", 200, OUTSIDE))
    shop.send(event("order.delivered", 5, order="A"))
    shop.send(event("shift.ended", 100))
    shop.send(order("A", 200, OUTSIDE, when=110))
    shop.send(event("order.delivered", 300, order="A"))
    assert [track_record(shop)[key] for key in ("orders", "kept")] == [2, 1]


def test_quotes_are_corrected_also_after_a_restart(tmp_path):
    def quote(shop):
        request = {"type": "quote", "id": "q", "operations": [OUTSIDE], "window": [at(520), at(600)], "at": at(500)}
        return [option.probability for option in shop.engine.handler(request).answer().payload.options]

    with Store(tmp_path / "replan.db") as store:
        shop = Shop(store, **QUICK, keep_closed="1d")
        slow_floor(shop, 40)
        before = quote(shop)
    with Store(tmp_path / "replan.db") as store:
        assert quote(Shop(store, **QUICK, keep_closed="1d")) == before
    assert before[0] < 0.5 < 0.9 <= before[-1]
    assert quote(Shop(**QUICK)) == [1] * 5


def test_a_flow_shop_that_delivers_late_plans_ahead_of_its_promises():
    shop = FlowShop(progress="reported", solve_iterations=50)
    for n in range(12):
        shop.send(wanted(f"O{n}", 10 * n + 6, 5, when=100 * n))
        shop.send(event("order.delivered", 10 * shop.deliveries[f"O{n}"] + 20, order=f"O{n}"))
    shop.send(wanted("NEW", 126, 5, when=1200))
    assert shop.promise("NEW")["promised"] == at(1260)
    assert shop.deliveries["NEW"] == 124
    assert shop.on("record")[-1]["learned"] is None
