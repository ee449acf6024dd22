"""Whatever the floor does, each batch ends in a settled plan that passes the check and keeps the freeze."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.basic_shops import MACHINES
from benchmarks.instances.events import event
from tests.support.effort import examples
from tests.support.histories import WEEK, in_assembly, retraction
from tests.support.shop import Shop, rows_of


@examples(10)
@given(st.integers(0, 10**6), st.sampled_from([0, 6, 40]), st.booleans(), st.sampled_from([0, 0.3]))
def test_plans_stay_sound(seed, window, calendar, cv):
    rng = np.random.default_rng(seed)
    now = 0.0
    orders = 0
    defaults = {"cv": cv, "earliness_cost": 0.5, "holding_cost": 0.1}
    setups = [{"duration": 0.5}, {"from": "a", "to": "b", "duration": 3}, {"to": "c", "duration": 1.25}]
    machines = {name: table | {"setups": setups * (name != "lathe-2")} for name, table in MACHINES.items()}
    shop = Shop(
        machines=machines, frozen_window=window, solve_iterations=30, defaults=defaults, **(WEEK if calendar else {})
    )
    sent = [event("shift.ended", 0)]
    settled = shop.send(*sent)
    for _ in range(35):
        now += rng.choice([0, 0.5, 3])
        batch = [in_assembly(rng, now - rng.choice([0, 0, 1]), orders + n) for n in range(rng.integers(1, 3))]
        batch += [retraction(rng, now, sent)] if rng.random() < 0.15 else []
        sent += batch
        orders += len(batch) if any(item["type"] == "order.created" for item in batch) else 0
        messages = shop.take(*batch) + shop.engine.repair()
        if shop.engine.planner.wants_search and rng.random() < 0.3:
            search = shop.engine.planner.search()
            messages += shop.take(in_assembly(rng, now + 1, orders)) + shop.engine.repair()
            search.run()
            messages += shop.engine.conclude(search, patient=rng.random() < 0.5)
        shop.record(messages + shop.engine.settle())  # which fails on an alert from the solver or the check
        accepted = [receipt["seq"] for receipt in shop.on("receipts") if receipt["status"] == "accepted"]
        assert shop.plan["stage"] == "settled"
        assert shop.plan["seq"] >= max(accepted, default=0)
        listed = {name for name, _ in shop.rows}
        assert {p["order"] for p in shop.plan["promises"] if p["order"] in listed or not p["held"]} == listed
        for promise in (p for p in shop.plan["promises"] if p["p50"] and p["promised"] > p["due"]):
            assert promise["reason"]
        for plan in shop.on("plan"):
            assert plan["version"] > settled["version"]
            assert_frozen_work_stands(settled, plan)
            settled = plan if plan["stage"] == "settled" else settled


def assert_frozen_work_stands(settled, plan):
    rows = rows_of(plan)
    thawed = {(item["order"], item["operation"]) for item in plan["thawed"]}
    for key, old in rows_of(settled).items():
        frozen = old["state"] == "planned" and old["start"] < plan["frozen_until"] and key not in thawed
        if frozen and key in rows and rows[key]["state"] == "planned":
            assert (rows[key]["machine"], rows[key]["release"]) == (old["machine"], old["release"])
