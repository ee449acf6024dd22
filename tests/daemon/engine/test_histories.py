"""Properties of random histories with every type of event, in every kind of shop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.events import event
from tests.support.effort import examples
from tests.support.histories import KINDS, facts, history, retraction
from tests.support.shop import retracted

SEEDS = st.integers(0, 10**6)
HOURS = st.sampled_from([20, 150])
each_kind = pytest.mark.parametrize("kind", KINDS)


def a_history(kind, rng, hours):
    new_shop, draw = KINDS[kind]
    shop = new_shop()
    return shop, [item for item, _ in history(shop, draw, rng, hours)]


def deliver(shop, events, rng):
    """Sends them with plans and restarts in between, and like any sender repeats those that were turned away."""
    for _ in range(3):
        rejected = set()
        for item in events:
            rejected |= {receipt.id for _, receipt in shop.take(item) if receipt.status == "rejected"}
            if rng.random() < 0.1:
                shop.send()
                shop = shop.restarted() if rng.random() < 0.3 else shop
        events = sorted((item for item in events if item["id"] in rejected), key=lambda item: item["at"])
    return shop


@each_kind
@examples(8)
@given(SEEDS, HOURS)
def test_neither_the_order_of_arrival_nor_repeats_nor_restarts_matter(kind, seed, hours):
    rng = np.random.default_rng(seed)
    in_order, events = a_history(kind, rng, hours)
    shuffled = [events[n] for n in rng.permutation([*range(len(events)), *rng.choice(len(events), 10)])]
    assert facts(deliver(KINDS[kind][0](), shuffled, rng), hours) == facts(in_order, hours)


@each_kind
@examples(8)
@given(SEEDS, HOURS)
def test_a_history_with_events_and_their_retractions_equals_the_one_without_both(kind, seed, hours):
    rng = np.random.default_rng(seed)
    new_shop, draw = KINDS[kind]
    without, events = a_history(kind, rng, hours)
    longer = list(events)
    for _ in range(6):
        now = rng.uniform(0, hours)
        orders = int(rng.integers(5))
        mistake = retraction(rng, now, events) if rng.random() < 0.1 else draw(rng, now, orders)
        for item in (mistake, retracted(now, mistake)):
            longer.insert(rng.integers(len(longer) + 1), item)
    assert facts(deliver(new_shop(), longer, rng), hours) == facts(without, hours)


@each_kind
@examples(8)
@given(SEEDS, HOURS)
def test_an_accepted_event_changes_the_facts_or_draws_a_warning(kind, seed, hours):
    rng = np.random.default_rng(seed)
    new_shop, draw = KINDS[kind]
    shop = new_shop()
    before = facts(shop, hours)
    for item, receipt in history(shop, draw, rng, hours):
        after = facts(shop, hours)
        # A renewal acts on the promise, and a retraction of an event that did nothing rightly does nothing.
        assert after != before or receipt.warnings or item["type"] in ("promise.renewed", "event.retracted"), item
        before = after


@examples(15)
@given(SEEDS, HOURS)
def test_pieces_balance_at_every_step(seed, hours):
    new_shop, draw = KINDS["assembly"]
    shop = new_shop()
    for _ in history(shop, draw, np.random.default_rng(seed), hours):
        for own in (own.order for own in shop.engine.shop.orders.values()):
            assert 0 <= own.units <= (own.terms.quantity or 1)
            assert own.units or own.closure is None or shop.engine.shop.orders[own.terms.order].closing
            whole_lot = all(operation.quantity is None for operation in own.terms.operations)
            for name, count in own.pieces.items():
                assert min(count) >= 0
                assert count.good + count.left <= count.passed_on
                assert count.left == 0 if own.is_done(name) else count.left <= count.received
                if whole_lot:
                    inputs = [own.pieces[before].passed_on for before in own.steps[name].after]
                    assert min(inputs, default=own.terms.quantity) <= count.received
                    assert count.received <= max(inputs, default=own.terms.quantity)


@pytest.mark.parametrize("kind", ["flow", "lines"])
@examples(5)
@given(SEEDS, st.sampled_from([0, 12]))
def test_every_batch_ends_in_a_plan_that_passes_its_check(kind, seed, window):
    rng = np.random.default_rng(seed)
    new_shop, draw = KINDS[kind]
    shop = new_shop().restarted(frozen_window=window, **{"progress": "assumed"} if kind == "flow" else {})
    shop.send(event("shift.ended", 0))
    for _, receipt in history(shop, draw, rng, 150, length=35):
        plan = shop.send()  # which fails on an alert from the solver or the check
        assert (plan["stage"], plan["seq"] >= receipt.seq) == ("settled", True)
