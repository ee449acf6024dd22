"""One machine does one job at a time: rush jobs, pauses, holds, and work on a broken machine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.events import (
    ORIGIN,
    at,
    changed,
    completed,
    down,
    event,
    hour,
    op,
    order,
    progress,
    started,
    tick,
    up,
)
from tests.support.effort import examples
from tests.support.flow import FlowShop, wanted
from tests.support.lines import LinesShop, jobs
from tests.support.shop import DAYS, NEXT_MON, THU, TUE, WED, Shop, held, paused, pinned, released, retracted, rows_of


def job(name, hours, machine="mill", due=99, when=0, **fields):
    return order(name, due, op("x", machine, hours), when=when, **fields)


def test_a_job_that_is_taken_off_for_a_rush_job_gets_none_of_that_time():
    shop = Shop(**DAYS)
    shop.send(job("A", 6, due=15, when=8), started(8, "A", "x", "mill"))
    shop.send(job("B", 3, due=13, when=10), started(10, "B", "x", "mill"))
    assert [(row["order"], row["state"]) for row in shop.on("dispatch", "mill")[-1]["work"]] == [
        ("B", "running"),
        ("A", "paused"),
    ]
    assert (shop.span("A", "x"), shop.promise("A")["on_time_probability"]) == ((8, TUE + 9), 0)
    shop.send(completed(13, "B", "x"))
    assert (shop.rows["A", "x"]["state"], shop.span("A", "x")) == ("running", (8, TUE + 9))


def test_a_second_start_takes_the_machine_back_but_a_late_count_does_not():
    shop = Shop()
    shop.send(job("A", 10, quantity=10), job("B", 3), started(0, "A", "x"), started(2, "B", "x"))
    shop.send(progress(3, "A", "x", quantity_done=2))
    assert [shop.span(name, "x")[1] for name in "AB"] == [13, 5]
    assert "x waits while mill runs x of B" in shop.warnings
    shop.send(started(4, "A", "x"))
    assert ([shop.span(name, "x")[1] for name in "AB"], "was running x of B" in shop.warnings) == ([12, 13], True)
    shop.send(started(5, "A", "x"))
    assert "has been running since" in shop.warnings


@pytest.mark.parametrize(
    ("report", "warning"),
    [
        (started(2, "B", "x"), "mill was running x of A, which now waits"),
        (progress(2, "B", "x", scrap=1), "mill was running x of A, which now waits"),
        (completed(2, "B", "x"), "mill is running x of A, which keeps all its time"),
    ],
)
def test_a_report_for_a_machine_that_is_at_work_names_the_job_there(report, warning):
    shop = Shop()
    shop.send(job("A", 2), job("B", 3), started(0, "A", "x"))
    shop.send(report)
    assert warning in shop.warnings


def test_a_displaced_job_has_to_be_set_up_again():
    shop = Shop(machines={"mill": {"setups": [{"duration": 1}]}})
    shop.send(*(order(n, 99, op("x", "mill", 4, family=f)) for n, f in zip("ABC", "aba", strict=True)))
    for news in ([started(1, "A", "x"), started(2, "B", "x")], [completed(6, "B", "x")], [tick(6.5)], [tick(8)]):
        shop.send(*news)
        assert (shop.span("A", "x"), shop.span("C", "x")) == ((1, 10), (10, 14))


def test_a_completion_on_a_machine_that_is_reported_down_asks_whether_it_is_up():
    shop = Shop()
    shop.send(job("A", 2), down(0, "mill", until=99), completed(3, "A", "x"))
    assert "send machine.up" in shop.warnings


def test_a_hold_does_not_stop_a_subcontractor():
    shop = Shop()
    shop.send(job("A", 10, None), progress(0, "A", "x", until=at(50)), held(2, "A"))
    assert "x goes on" in shop.warnings
    shop.send(released(30, "A"))
    assert shop.span("A", "x") == (0, 50)


def test_a_machine_that_shares_runs_both():
    shop = Shop(machines={"oven": {"busy_start": "share"}})
    shop.send(job("A", 6, "oven"), job("B", 3, "oven"), started(0, "A", "x"), started(2, "B", "x"))
    assert [shop.span(name, "x") for name in "AB"] == [(0, 6), (2, 5)]


def test_two_starts_in_a_group_that_name_no_machine_take_one_each_and_stay_there():
    shop = Shop()
    shop.send(job("A", 6, "lathes"), job("B", 3, "lathes"), started(0, "A", "x"), started(0, "B", "x"))
    where = {key: row["machine"] for key, row in shop.rows.items()}
    assert (set(where.values()), shop.span("A", "x")) == ({"lathe-1", "lathe-2"}, (0, 6))
    assert {key: row["machine"] for key, row in rows_of(shop.restarted().send(tick(1))).items()} == where


def test_the_time_that_a_rush_job_took_stays_lost_after_that_job_is_forgotten():
    shop = Shop(keep_closed=10, machines={"a": {"group": "g"}, "b": {"group": "g"}})
    shop.send(job("A", 500, "g"), job("other", 500, "g"), started(0, "A", "x", "a"), started(0, "other", "x", "b"))
    shop.send(job("B", 7, "g", when=1), pinned(1, "B", "x", "a"))
    for news in (started(1, "B", "x"), completed(8, "B", "x"), tick(30), tick(60)):
        shop.send(news)
    shop = shop.restarted()
    shop.send(tick(61))
    assert ("B" in shop.engine.shop.orders, shop.span("A", "x")) == (False, (0, 507))


def test_running_work_stays_on_its_machine_when_its_routing_changes():
    shop = Shop()
    shop.send(job("A", 6), started(0, "A", "x"))
    shop.send(changed(1, "A", operations=[op("x", "saw", 6)]))
    assert (shop.rows["A", "x"]["machine"], "send operation.paused" in shop.warnings) == ("mill", True)
    shop.send(paused(2, "A", "x"))
    assert (shop.rows["A", "x"]["machine"], shop.span("A", "x")) == ("saw", (2, 6))


def test_a_pause_frees_the_machine_and_keeps_the_work_so_far():
    shop = Shop()
    shop.send(job("A", 10), job("B", 3, due=5), started(0, "A", "x"))
    shop.send(paused(2, "A", "x"))
    assert (shop.rows["A", "x"]["state"], shop.span("B", "x"), shop.span("A", "x")) == ("planned", (2, 5), (5, 13))
    shop.send(started(20, "A", "x"))
    assert (shop.rows["A", "x"]["state"], shop.span("A", "x")) == ("running", (0, 28))


def test_work_that_is_half_done_on_a_slow_machine_is_half_done_on_a_fast_one():
    shop = Shop()
    shop.send(order("A", 0, {"id": "x", "machines": {"saw": 10, "mill": 4}}), started(0, "A", "x", "saw"))
    shop.send(paused(5, "A", "x"))
    assert (shop.rows["A", "x"]["machine"], shop.span("A", "x")) == ("mill", (5, 7))


def test_pieces_that_are_booked_after_a_pause_count_but_do_not_resume_it():
    shop = Shop()
    shop.send(job("A", 10, quantity=10), started(0, "A", "x"), paused(2, "A", "x"))
    shop.send(progress(3, "A", "x", quantity_done=4))
    assert (shop.rows["A", "x"]["state"], shop.rows["A", "x"]["quantity"], shop.span("A", "x")) == (
        "planned",
        6,
        (3, 9),
    )
    assert "send operation.started" in shop.warnings


@pytest.mark.parametrize(
    ("before", "warning"),
    [
        ([], "has not been started"),
        ([started(0, "A", "x"), paused(1, "A", "x")], "was not running"),
        ([completed(2, "A", "x")], "event.retracted"),
    ],
)
def test_a_pause_that_stops_nothing_says_so(before, warning):
    shop = Shop()
    shop.send(job("A", 2), *before)
    shop.send(paused(3, "A", "x"))
    assert warning in shop.warnings


def test_not_before_does_not_stop_running_work_but_a_hold_does():
    shop = Shop(**DAYS)
    shop.send(job("A", 10, due=THU, when=8), started(8, "A", "x"), job("B", 3, due=TUE, when=8))
    late = changed(9, "A", not_before=at(NEXT_MON))
    shop.send(late)
    assert ("order.held" in shop.warnings, shop.rows["A", "x"]["state"]) == (True, "running")
    shop.send(retracted(9, late), held(9, "A", until=NEXT_MON))
    assert (shop.span("B", "x"), shop.span("A", "x")) == ((9, 12), (NEXT_MON + 8, NEXT_MON + TUE + 9))
    assert shop.promise("A")["time_spent"][0] == {"cause": "hold", "hours": 159, "machine": None}


@pytest.mark.parametrize(
    ("new_shop", "created"), [(Shop, job("A", 2)), (FlowShop, wanted("A", 9, 5)), (LinesShop, jobs("A", due=90, a=5))]
)
def test_an_order_on_hold_has_no_work_planned_and_keeps_its_promise_until_it_is_released(new_shop, created):
    shop = new_shop()
    shop.send(created)
    promised = shop.promise("A")["promised"]
    assert shop.ask("what_if", events=[held(None, "A")])["promises"][0]["held"]
    shop.send(held(1, "A"))
    shop = shop.restarted()
    plan = shop.send(tick(2))
    work = [
        *plan.get("operations", ()),
        *plan.get("deliveries", ()),
        *(r for r in plan.get("backlog", ()) if r["jobs"]),
    ]
    assert work == []
    assert shop.promise("A").items() >= {"held": True, "promised": promised, "promise_probability": None}.items()
    assert "order.released" in shop.promise("A")["reason"]
    shop.send(released(3, "A"))
    assert shop.promise("A").items() >= {"held": False, "first_promised": promised, "reason": None}.items()
    assert shop.promise("A")["promise_probability"] == 1
    shop.send(released(4, "A"))
    assert "is not on hold" in shop.warnings


@pytest.mark.parametrize(("new_shop", "created"), [(FlowShop, wanted("A", 2, 5)), (LinesShop, jobs("A", due=20, a=5))])
def test_a_hold_with_an_end_keeps_an_order_back_in_the_other_kinds_of_shop(new_shop, created):
    shop = new_shop(frozen_window=30)
    shop.send(created)
    shop.send(held(1, "A", until=50))
    assert hour(shop.promise("A")["promised"]) > 50
    assert shop.promise("A")["time_spent"][0]["cause"] == "hold"


@pytest.mark.parametrize(
    ("hold", "warning"),
    [
        (held(1, "A") | {"until": "2027-01-11"}, "lasts until Mon 2027-01-11 24:00"),
        (held(1, "a"), '"a" has not been created'),
        (held(None, "A", until=-5), "that has passed"),
    ],
)
def test_a_hold_that_may_not_do_what_was_meant_says_so(hold, warning):
    shop = Shop()
    shop.send(job("A", 2), hold)
    assert warning in shop.warnings


def test_work_that_is_started_on_a_held_order_takes_its_machine_and_draws_a_warning():
    shop = Shop()
    shop.send(order("A", 9, op("x", "mill", 3), op("y", "saw", 1)), job("B", 1), held(0, "A"))
    shop.send(started(0, "A", "x"))
    assert (list(shop.rows), shop.span("B", "x")) == ([("A", "x"), ("B", "x")], (3, 4))
    assert "order.released" in shop.warnings


def test_a_hold_by_the_customer_does_not_count_as_a_promise_missed():
    shop = Shop()
    for news in (job("A", 2, due=9), held(1, "A"), released(50, "A"), completed(52, "A", "x")):
        shop.send(news)
    assert shop.engine.planner._publisher.record.summary(ORIGIN + 60 * 3600).orders == 0


def test_a_start_on_a_cancelled_order_draws_a_warning():
    shop = Shop()
    cancel = event("order.cancelled", 0.5, order="A")
    shop.send(job("A", 6), cancel)
    shop.send(started(1, "A", "x", "mill"))
    assert ("A was cancelled" in shop.warnings, cancel["id"] in shop.warnings) == (True, True)


@pytest.mark.parametrize("move", [pinned(8.25, "A", "x", "lathe-2"), paused(8.25, "A", "x")])
def test_work_that_is_stuck_on_a_broken_machine_is_told_of_and_can_be_moved(move):
    shop = Shop(**DAYS)
    shop.send(job("A", 4, "lathes", due=WED, when=8), started(8, "A", "x", "lathe-1"))
    shop.send(down(8 + 1 / 6, "lathe-1", until=12 * 24))
    [alert] = shop.alerts("work_stranded")
    assert all(word in alert["message"] for word in ("On lathe-2", "operation.pinned", "operation.paused"))
    shop.send(move)
    assert shop.rows["A", "x"]["machine"] == "lathe-2"
    assert shop.span("A", "x") == pytest.approx((8.25, 12 + 1 / 12))


@examples(6)
@given(st.integers(0, 10**6), st.booleans())
def test_each_hour_of_a_machine_is_credited_to_the_job_that_was_started_last(seed, shares):
    """The oracle goes through the hours one by one, with a stack of the jobs that are on the machine."""
    rng = np.random.default_rng(seed)
    names = list("ABCDE")
    shop = Shop(solve_iterations=0, keep_closed=5, learn=False, busy_start="share" if shares else "displace")
    shop.send(*(job(name, 100) for name in names))
    stack = []
    worked = dict.fromkeys(names, 0)
    is_down = False
    for now in range(40):
        name = str(rng.choice(names))
        action = rng.choice(6, p=[0.45, 0.15, 0.05, 0.05, 0.1, 0.2])
        if action == 0:
            news = [started(now, name, "x")]
        elif action in (1, 2):
            news = [paused(now, name, "x")] if action == 1 else [held(now, name), released(now + 0.001, name)]
        elif action == 3 and len(names) > 2:
            news = [completed(now, name, "x") if now % 2 else event("order.cancelled", now, order=name)]
            names.remove(name)
        else:
            news = [up(now, "mill") if is_down else down(now, "mill")] * (action == 4)
            name = None
            is_down ^= action == 4
        stack = [other for other in stack if other != name] + [name] * (action == 0)
        shop.send(tick(now), *news)
        for working in [] if is_down else stack if shares else stack[-1:]:
            worked[working] += 1
    shop = shop.restarted()
    shop.send(up(40, "mill"), *(paused(40, name, "x") for name in names))
    credited = {name: 100 - (end - start) for name in names for start, end in [shop.span(name, "x")]}
    assert credited == {name: worked[name] for name in names}
    assert shares or sum(credited.values()) <= 40


def test_of_two_jobs_that_start_in_one_second_the_one_that_goes_on_has_its_family_mounted():
    for first, second in ("AB", "BA"):
        shop = Shop(machines={"mill": {"setups": [{"duration": 1}]}})
        shop.send(*(order(n, 99, op("x", "mill", 4, family=f)) for n, f in zip("ABC", "abb", strict=True)))
        shop.send(started(1, first, "x"), started(1, second, "x"), completed(1, "B", "x"))
        assert [state["family"] for state in shop.plan["mounted"]] == ["a"]
