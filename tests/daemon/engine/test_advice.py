import json

import numpy as np
import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, down, event, op, order
from daemon.store import Store
from tests.support.daemons import replan
from tests.support.shop import Shop, shifts

HOURS = np.cumsum(np.random.default_rng(0).exponential(5, 200)).round(2).tolist()
#: Orders an hour, once the first three are set aside as the opening book.
RATE = 197 / (HOURS[-1] - HOURS[2])


def with_history(*operations, hours=HOURS, more=(), **settings):
    shop = Shop(**settings)
    shop.take(*(order(f"SO-{n}", when + 40, *operations, when=when) for n, when in enumerate(hours)), *more)
    return shop


def ask(shop, **fields):
    return shop.engine.handler({"type": "capacity", "id": "c", **fields}).answer().payload.model_dump(mode="json")


def groups(answer, field):
    return {group["group"]: group[field] for group in answer["groups"]}


def test_it_names_the_machine_that_shortens_lead_time_most():
    answer = ask(with_history(*ROUTE))
    loads = {"mill": 4 * RATE, "saw": 2 * RATE, "lathes": 1.5 * RATE}
    assert groups(answer, "utilization") == pytest.approx(loads, rel=0.02)
    assert answer["advice"][1].startswith("One more machine in mill shortens that by ")
    now, then = answer["front"][:2]
    assert (now["cycle_time"], then["machines"]) == (answer["lead_time"], {"saw": 1, "lathes": 2, "mill": 2})
    assert now["cycle_time"] - then["cycle_time"] == pytest.approx(answer["groups"][0]["one_more_saves"], abs=1e-3)


def test_one_machine_with_fixed_times_waits_as_pollaczek_and_khinchine_say():
    answer = ask(with_history(op("cut", "saw", 3), {"id": "coat", "duration": 24}))
    load = groups(answer, "utilization")["saw"]
    assert answer["lead_time"] - 24 - 3 == pytest.approx(load / (1 - load) * 3 / 2, rel=0.25)


def test_a_branch_beside_the_longest_path_loads_its_machine_and_adds_no_time():
    beside = op("mill", "mill", 1, after=[]), op("fit", "lathes", 0.01, after=["cut", "mill"])
    plain, branched = (ask(with_history(op("cut", "saw", 3), *more)) for more in ((), beside))
    assert branched["lead_time"] == pytest.approx(plain["lead_time"], rel=0.05)
    assert groups(branched, "utilization")["mill"] == pytest.approx(RATE, rel=0.02)


def test_calendars_outages_and_growth_add_to_the_load():
    def load(request=(), **history):
        return groups(ask(with_history(op("cut", "saw", 1), **history), **dict(request)), "utilization")["saw"]

    plain = load()
    outage = down(HOURS[20], "saw", until=HOURS[20] + 0.2 * 197 / RATE)
    assert load(**shifts(("mon-sun", "06:00", "18:00"))) == pytest.approx(2 * plain, rel=0.01)
    assert load(more=[outage]) == pytest.approx(plain / 0.8, rel=0.02)
    assert load({"demand": 1.5}) == pytest.approx(1.5 * plain, rel=0.01)


def test_cancelled_orders_do_not_count_and_retired_ones_do():
    shop = Shop(keep_closed=1, solve_iterations=0)
    for n, when in enumerate(range(0, 300, 10)):
        closing = "order.cancelled" if n % 10 == 5 else "order.delivered"
        shop.send(order("SO", when + 9, *ROUTE, when=when), event(closing, when + 1, order="SO"))
        shop.send(event("shift.ended", when + 5))
    assert ask(shop)["orders"] == 26


def test_a_group_that_cannot_keep_up_is_said_so_first():
    answer = ask(with_history(op("cut", "saw", 12), op("mill", "mill", 4)))
    assert (answer["lead_time"], groups(answer, "needed")) == (None, {"saw": 3, "mill": 1})
    assert "It needs 3 machines to keep up, and has 1" in answer["advice"][0]


@pytest.mark.parametrize("hours", [[], HOURS[:15], [0] * 100])
def test_with_too_little_history_it_says_so(hours):
    assert ask(with_history(*ROUTE, hours=hours))["error"]["code"] == "too_little_history"


def test_the_front_buys_nothing_that_saves_no_time():
    shop = with_history(op("mill", "mill", 4), more=[order("odd", 999, op("cut", "saw", 0.1), when=HOURS[-1])])
    assert {point["machines"]["saw"] for point in ask(shop)["front"]} == {1}


def test_machine_costs_price_the_front():
    shop = with_history(*ROUTE)
    assert ask(shop, machine_costs={"mill": 50})["front"][0]["cost"] == 53
    assert 'did you mean "mill"' in ask(shop, machine_costs={"mil": 50})["error"]["message"]


@pytest.mark.parametrize(
    ("settings", "group"),
    [
        ({"kind": "flow", "start": at(0), "cycle": "1d", "groups": {"saws": {"machines": 2}}}, "saws"),
        ({"kind": "lines", "shift": "8h", "setup_time": "6m", "families": {"p": {"components": []}}}, "lines"),
    ],
)
def test_flow_shops_and_lines_get_advice_too(settings, group):
    products = {"products": {"p": {"route": [{"group": "saws", "duration": 0.5}]}}}
    lines = {"lines": {name: {"lanes": 1, "bins": 1, "rate": 2} for name in "AB"}}
    shop = Shop(machines=None, **settings, **(products if group == "saws" else lines))
    shop.take(*(event("order.created", h, order=n, due=at(h + 99), items={"p": 12}) for n, h in enumerate(HOURS)))
    assert groups(ask(shop), "utilization") == pytest.approx({group: 3 * RATE}, rel=0.02)


def test_the_command_reads_the_store_while_it_is_in_use(tmp_path):
    config = tmp_path / "replan.toml"
    config.write_text(shop_table())
    result = replan("capacity", "--config", config, "--shop", "test")
    assert (result.exit_code, "too little history" in result.stderr) == (1, True)
    with Store(tmp_path / "replan.db") as store:
        with store.transaction():
            shop = with_history(*ROUTE, store=store)
        answer = ask(shop, machine_costs={"mill": 9})
        text = replan("capacity", "--config", config, "--plot", tmp_path / "front.svg").stdout
        found = json.loads(replan("capacity", "--config", config, "--cost", "mill=9", "--json").stdout)
    assert answer["advice"][1] in text
    assert found["enterprises"]["test"]["front"] == answer["front"]


def test_work_that_several_machines_can_do_spares_a_slow_or_busy_one():
    slow = ask(with_history({"id": "cut", "machines": {"saw": 2, "mill": 12}}))
    assert max(groups(slow, "utilization").values()) == pytest.approx(RATE / (1 / 2 + 1 / 12), rel=0.05)
    busy = ask(with_history(op("cut", "saw", 5), {"id": "trim", "machines": {"saw": 3, "mill": 3}}))
    assert groups(busy, "utilization") == pytest.approx({"saw": 5 * RATE, "mill": 3 * RATE}, rel=0.02)


def test_unequal_machines_of_a_group_have_the_capacity_that_they_add_up_to():
    answer = ask(with_history({"id": "turn", "machines": {"lathe-1": 3, "lathe-2": 24}}))
    assert groups(answer, "utilization")["lathes"] == pytest.approx(RATE / (1 / 3 + 1 / 24), rel=0.06)


def test_orders_from_long_before_the_rest_do_not_thin_out_the_load():
    plain, early = (ask(with_history(*ROUTE, hours=[*before, *HOURS])) for before in ([], [-8000, -5000]))
    assert early["groups"] == plain["groups"]


@pytest.mark.parametrize("days", [1, 5, 12])
def test_a_few_days_of_orders_are_not_taken_to_go_on_by_night(days):
    hours = [24 * day + 6 + n / 4 for day in range(days) if day % 7 < 5 for n in range(32)]
    shop = with_history(op("cut", "saw", "12m"), hours=hours, **shifts(("mon-fri", "06:00", "14:00")))
    assert groups(ask(shop), "utilization")["saw"] == pytest.approx(0.8, rel=0.02)


def test_a_further_machine_never_lengthens_the_lead_time():
    assert min(groups(ask(with_history(*ROUTE)), "one_more_saves").values()) == 0


def test_it_says_when_outages_or_bursts_are_behind_its_figures():
    assert "Outages took 99% of the time of saw" in str(ask(with_history(*ROUTE, more=[down(0, "saw")]))["advice"])
    assert "bursts" in ask(with_history(*ROUTE, hours=[24 * (n // 5) for n in range(100)]))["advice"][-1]
    assert len(ask(with_history(*ROUTE))["advice"]) == 2
