"""Shuffling and repeating a run's events leaves the same shop state."""

from itertools import count

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from daemon.shops.assembly import AssemblyShop
from tests.daemon.engine.test_invariants import happening
from tests.support.flow import FlowShop, counted, produced, wanted
from tests.support.shop import Shop, at, completed, down, event, op, order, started


def flow_happening(rng, now, name):
    some, group, units = f"o{rng.integers(name + 1)}", str(rng.choice(["saw", "mill"])), int(rng.integers(1, 9))
    choices = [
        wanted(f"o{name}", now / 10 + rng.uniform(0, 9), units, when=now),
        produced(now, group, units, scrap=int(rng.integers(2))),
        counted(now, group, units),
        down(now, group, now + rng.uniform(0, 30) if rng.random() < 0.5 else None),
        event("machine.up", now, machine=group, count=1 if rng.random() < 0.5 else None),
        event("order.changed", now, order=some, items={"p": units}),
        event(str(rng.choice(["order.cancelled", "order.delivered"])), now, order=some),
    ]
    return choices[rng.choice(7, p=[0.2, 0.3, 0.1, 0.1, 0.1, 0.1, 0.1])]


def run_of(shop, happen, rng, hours):
    """What the shop takes when it is sent in order. Some events have no id."""
    taken, names = [], count()
    for now in np.sort(rng.choice(hours * 60, 40, replace=False)) / 60:
        item = happen(rng, now, len({e["order"] for e in taken if e["type"] == "order.created"}))
        item |= {"at": at(now), "id": None if "product" not in item and rng.random() < 0.3 else next(names)}
        in_turn = not shop.engine.shop.missing(shop.engine.parse(item).outcome)
        if in_turn and shop.take(item)[0].payload.status == "accepted":
            taken.append(item)
    return taken


def state(shop):
    """All that a plan is made from, without the journal's numbering."""
    plan, inner = shop.send(event("shift.ended", 1000)), shop.engine.shop
    common = sorted(map(str, plan["outages"])), {p["order"]: p["due"] for p in plan["promises"]}
    if isinstance(inner, AssemblyShop):
        return common, {name: file.order[:3] for name, file in inner.files.items() if not file.order.closure}
    return common, plan["stock"], {name: file.terms for name, file in inner._files.items() if not file.closing}


def disordered(shop, events, rng):
    for n in rng.permutation([*range(len(events)), *rng.choice(len(events), 10 * bool(events))]):
        statuses = {message.payload.status for message in shop.take(events[n])}
        assert "rejected" not in statuses
        if rng.random() < 0.3:
            shop.send()
    return shop


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([20, 160]))
def test_in_an_assembly_shop(seed, hours):
    rng, in_order = np.random.default_rng(seed), Shop(solve_iterations=0)
    events = run_of(in_order, happening, rng, hours)
    assert state(disordered(Shop(solve_iterations=0), events, rng)) == state(in_order)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_in_a_flow_shop_that_counts_only_reports(seed):
    rng, shops = np.random.default_rng(seed), [FlowShop(solve_iterations=0, progress="reported") for _ in range(2)]
    events = run_of(shops[0], flow_happening, rng, 100)
    assert state(disordered(shops[1], events, rng)) == state(shops[0])


def test_a_report_waits_for_the_change_that_brings_its_operation():
    shop, cut = Shop(), op("cut", "saw", 2)
    shop.send(order("A", 9, cut))
    shop.send(started(3, "A", "cut again"))
    [receipt] = shop.on("receipts")
    assert (receipt["status"], receipt["warnings"]) == (
        "parked", ['operation: order A has no operation "cut again"; did you mean "cut"?']
    )  # fmt: skip
    shop.send(event("order.changed", 2, order="A", operations=[cut, op("cut again", "saw", 1)]))
    assert shop.rows["A", "cut again"]["state"] == "running"


def test_a_change_is_void_once_a_late_report_shows_that_it_removed_started_work():
    shop = Shop()
    shop.send(order("A", 9, op("cut", "saw", 5)), event("order.changed", 2, order="A", operations=[op("x", "mill", 1)]))
    shop.send(started(1, "A", "cut"))
    assert list(shop.rows) == [("A", "cut")]


def test_a_breakdown_that_is_reported_months_after_its_repair_is_over():
    shop = Shop()
    for news in (event("machine.up", 3, machine="saw"), event("shift.ended", 2000), event("shift.ended", 2001)):
        shop.send(news)
    assert shop.send(down(1, "saw"))["outages"] == []


def test_a_backlog_of_old_reports_waits_for_its_order_and_its_order_for_the_rest():
    shop, cut = Shop(), op("cut", "saw", 2)
    rework = event("order.changed", 3, order="A", operations=[cut, op("again", "saw", 1)])
    for news in (event("shift.ended", 5000), completed(2, "A", "cut"), order("A", 9, cut)):
        shop.send(news)
        shop.send(event("shift.ended", 5000))
    shop.send(rework)
    assert shop.span("A", "again") == (5000, 5001)
