"""Whatever the floor does, each batch ends in a settled plan that passes the check and keeps the freeze."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.shop import (
    MACHINES,
    Shop,
    at,
    completed,
    down,
    event,
    op,
    order,
    pinned,
    progress,
    rows_of,
    shifts,
    started,
)


def route(rng):
    steps = []
    for n in range(rng.integers(1, 6)):
        after = [f"s{k}" for k in range(n) if rng.random() < 0.5]
        machine = [*MACHINES, "lathes", None][rng.integers(6)]
        steps.append(op(f"s{n}", machine, float(rng.choice([0, 0.37, 2, 5, 9])), after=after))
        steps[-1] |= {"family": [None, "a", "b", "c"][rng.integers(4)], "per_piece": float(rng.choice([0, 0, 0.1]))}
    return [steps[n] for n in rng.permutation(len(steps))]


def happening(rng, now, name):
    """Many of these make no sense, as on a real floor."""
    some, step, machine = f"o{rng.integers(name + 1)}", f"s{rng.integers(4)}", str(rng.choice(list(MACHINES)))
    choices = [
        order(f"o{name}", now + rng.uniform(-5, 60), *route(rng), when=now, quantity=10),
        order(f"o{name}", now + rng.uniform(-5, 60), *route(rng), when=now, tardiness_cost=50, service_level=0.8),
        started(now, some, step, machine if rng.random() < 0.3 else None),
        completed(now - rng.uniform(0, 2), some, step),
        down(now, machine, now + rng.uniform(0, 20) if rng.random() < 0.7 else None),
        event("machine.up", now, machine=machine),
        event("order.changed", now, order=some, operations=route(rng)),
        event("order.changed", now, order=some, not_before=at(now + 6)),
        event("order.cancelled", now, order=some),
        progress(now, some, step, quantity_done=int(rng.integers(12)), scrap=int(rng.integers(3))),
        progress(now, some, step, remaining=rng.uniform(0, 9)),
        pinned(now, some, step, machine if rng.random() < 0.4 else None, now + rng.uniform(-1, 30)),
        pinned(now, some, step, machine),
        event("operation.unpinned", now, order=some, operation=step),
    ]
    weights = np.array([5, 2, 4, 3, 2, 1, 2, 1, 1, 2, 1, 3, 1, 1])
    return choices[rng.choice(len(choices), p=weights / weights.sum())]


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 6, 40]), st.booleans(), st.sampled_from([0, 0.3]))
def test_plans_stay_sound(seed, window, calendar, cv):
    rng, now, orders = np.random.default_rng(seed), 0.0, 0
    week = shifts({"days": "mon-fri", "start": "06:00", "end": "20:00", "breaks": [["12:00", "12:30"]]})
    defaults = {"cv": cv, "earliness_cost": 0.5, "holding_cost": 0.1}
    setups = [{"duration": 0.5}, {"from": "a", "to": "b", "duration": 3}, {"to": "c", "duration": 1.25}]
    machines = {name: table | {"setups": setups * (name != "lathe-2")} for name, table in MACHINES.items()}
    shop = Shop(
        machines=machines, frozen_window=window, solve_iterations=30, defaults=defaults, **(week if calendar else {})
    )
    settled = shop.send(event("shift.ended", 0))
    for _ in range(25):
        now += rng.choice([0, 0.5, 3])
        batch = [happening(rng, now, orders + n) for n in range(rng.integers(1, 3))]
        orders += len(batch) if any(item["type"] == "order.created" for item in batch) else 0
        messages = shop.take(*batch) + shop.engine.repair()
        if shop.engine.planner.wants_search and rng.random() < 0.3:
            search = shop.engine.planner.search()
            messages += shop.take(happening(rng, now + 1, orders)) + shop.engine.repair()
            search.run()
            messages += shop.engine.conclude(search, patient=rng.random() < 0.5)
        shop.record(messages + shop.engine.settle())  # which fails on an alert from the solver or the check
        accepted = [receipt["seq"] for receipt in shop.on("receipts") if receipt["status"] == "accepted"]
        assert shop.plan["stage"] == "settled"
        assert shop.plan["seq"] >= max(accepted, default=0)
        assert {promise["order"] for promise in shop.plan["promises"]} == {name for name, _ in shop.rows}
        for plan in shop.on("plan"):
            assert plan["version"] > settled["version"]
            assert_frozen_work_stands(settled, plan)
            settled = plan if plan["stage"] == "settled" else settled


def assert_frozen_work_stands(settled, plan):
    rows, thawed = rows_of(plan), {(item["order"], item["operation"]) for item in plan["thawed"]}
    for key, old in rows_of(settled).items():
        frozen = old["state"] == "planned" and old["start"] < plan["frozen_until"] and key not in thawed
        if frozen and key in rows and rows[key]["state"] == "planned":
            assert (rows[key]["machine"], rows[key]["release"]) == (old["machine"], old["release"])
