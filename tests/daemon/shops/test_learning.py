import pytest

from benchmarks.instances.events import ORIGIN, at, completed, down, event, op, order, started
from daemon.contract.config import ConfigError
from daemon.shops.assembly import shop_history
from daemon.store import Store
from tests.support.shop import Shop, shifts

HOUR = 3600
QUICK = {"solve_iterations": 25, "defaults": {"earliness_cost": 1, "tardiness_cost": 4}}


def learned(shop):
    return shop.engine.shop.learn(shop.engine.now)


def steady_orders(shop, count, takes=4):
    """One every 10 hours, due in 30, with 4 stated hours on the mill and 6 on either lathe."""
    for n in range(count):
        name = f"O{n}"
        came = 10 * n
        shop.take(order(name, came + 30, op("mill", "mill", 4), op("turn", "lathes", 6), when=came))
        shop.take(started(came, name, "mill"), completed(came + takes, name, "mill"))
        shop.send(completed(came + 10, name, "turn"))


def test_the_backlog_that_a_shop_begins_with_teaches_nothing():
    shop = Shop(**QUICK)
    shop.send(*(order(f"O{n}", 100, op("cut", "saw", 2), when=n / 100) for n in range(12)))
    [record] = shop.on("record")
    assert record["learned"] == {"arrivals": None, "breakdowns": None, "durations": None, "machines": {}}


def test_a_backlog_that_follows_a_trial_order_teaches_nothing_either():
    shop = Shop(**QUICK)
    shop.send(order("TRIAL", 100, op("cut", "saw", 2)))
    shop.send(*(order(f"O{n}", 120, op("cut", "saw", 2), when=20) for n in range(12)))
    assert learned(shop).arrivals is None


def test_it_learns_how_orders_load_each_machine():
    shop = Shop(**QUICK)
    steady_orders(shop, 40)
    arrivals = learned(shop).arrivals
    machines = learned(shop).machines
    assert (arrivals.orders, arrivals.every, arrivals.lead_time) == (39, pytest.approx(10 * HOUR, rel=0.05), 30 * HOUR)
    loads = {name: machine.load for name, machine in machines.items()}
    assert loads == pytest.approx({"saw": 0, "mill": 0.4, "lathe-1": 0.3, "lathe-2": 0.3}, abs=0.02)


def test_load_is_a_share_of_working_time():
    shop = Shop(**QUICK, **shifts(("mon-sun", "06:00", "18:00")))
    shop.send(*(order(f"O{n}", 24 * n + 48, op("cut", "saw", 6), when=24 * n) for n in range(30)))
    assert learned(shop).machines["saw"].load == pytest.approx(0.5, abs=0.03)


def test_it_learns_that_work_takes_longer_than_stated_and_releases_it_sooner():
    releases = {}
    for learn in (True, False):
        shop = Shop(**QUICK, learn=learn, keep_promises=False)
        steady_orders(shop, 60, takes=6)
        shop.send(order("NEW", 607, op("mill", "mill", 4), when=600))
        start, end = shop.span("NEW", "mill")
        releases[learn] = start
        assert end - start == pytest.approx(4)
        factor = learned(shop).machines["mill"].duration_factor if learn else learned(shop).durations
        assert factor == (pytest.approx(1.5, abs=0.05) if learn else None)
    assert releases[False] == pytest.approx(603, abs=0.1)
    assert releases[True] < 601.3


def test_time_off_shift_or_broken_down_is_not_taken_for_slow_work():
    shop = Shop(**QUICK, **shifts(("mon-sun", "06:00", "18:00")), keep_closed="2d")
    for day in range(0, 24 * 25, 24):
        name = f"O{day}"
        shop.take(order(name, day + 48, op("mill", "mill", 4), when=day + 15), started(day + 15, name, "mill"))
        shop.send(down(day + 16, "mill", day + 17), completed(day + 32, name, "mill"))
    assert learned(shop).durations.model_dump() == {"operations": 25, "factor": 1, "extra_cv": 0}


def test_it_learns_breakdowns_but_not_planned_maintenance():
    shop = Shop(**QUICK)
    shop.send(order("A", 5000, op("cut", "saw", 2)))
    for n in range(1, 21):
        planned = event("machine.down", 100 * n - 50, machine="saw", until=at(100 * n), **{"from": at(100 * n - 40)})
        shop.send(planned, down(100 * n, "mill", 100 * n + (2, 6)[n % 2]))
    shop.send(event("shift.ended", 2010))
    assert learned(shop).breakdowns.model_dump() == {"outages": 20, "repair_mean": 4 * HOUR, "repair_sd": 2 * HOUR}
    between = {name: machine.time_between_failures / HOUR for name, machine in learned(shop).machines.items()}
    assert 100 < between["mill"] < 150
    assert between["saw"] == between["lathe-1"] > 1000
    shop.send(down(2010, "lathe-2"), event("shift.ended", 3000))
    assert learned(shop).breakdowns.repair_mean < 7 * HOUR


def test_settings_stand_in_for_a_history_until_there_is_one():
    expect = {"load": 0.9, "lead_time": 20, "time_between_failures": 200, "duration_factor": 1.2}
    told = Shop(**QUICK, expect=expect)
    untold = Shop(**QUICK)
    for shop in (told, untold):
        shop.send(order("A", 100, op("cut", "saw", 10)))
    assert told.span("A", "cut")[0] < untold.span("A", "cut")[0] - 5
    saw = told.on("record")[0]["learned"]["machines"]["saw"]
    assert saw == {"load": pytest.approx(0.9), "time_between_failures": 200 * HOUR, "duration_factor": 1.2}
    steady_orders(told, 40)
    assert learned(told).machines["saw"].load < 0.2


def test_an_expected_load_needs_a_lead_time():
    with pytest.raises(ConfigError, match="expect: has `load` but no `lead_time`"):
        Shop(expect={"load": 0.8})


def test_what_it_has_learned_outlives_its_events_and_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(shop_history, "MAX_ORDERS", 25)
    with Store(tmp_path / "replan.db") as store:
        shop = Shop(store, **QUICK, keep_closed="1d")
        steady_orders(shop, 40, takes=5)
        for hour in (400, 410, 420):
            shop.send(down(hour, "saw", hour + 1))
        for hour in (480, 481):
            shop.send(event("shift.ended", hour))
        before = learned(shop)
        assert not shop.engine.shop.orders
    with Store(tmp_path / "replan.db") as store:
        after = Shop(store, **QUICK, keep_closed="1d").engine.shop.learn(ORIGIN + 481 * HOUR)
    assert after == before
    assert (after.durations.operations, after.breakdowns.outages) == (25, 3)
