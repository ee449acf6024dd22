"""Quantities, partial progress, scrap and rework."""

import pytest

from benchmarks.instances.events import at, completed, down, event, op, order, progress, started
from tests.support.shop import Shop

LOT = op("turn", "lathe-1", 1, per_piece=0.5), op("mill", "mill", 2, per_piece=0.1)


def test_an_operation_takes_its_fixed_time_and_a_time_for_each_piece():
    shop = Shop()
    either = {"id": "x", "machines": {"saw": 1, "mill": 4}, "per_piece": {"saw": "30m", "mill": "6m"}}
    shop.send(order("few", 0, either, quantity=2), order("many", 0, either, quantity=40))
    assert [(row["order"], row["machine"], row["end"]) for row in shop.plan["operations"]] == [
        ("few", "saw", at(2)), ("many", "mill", at(8))
    ]  # fmt: skip
    shop.send(event("order.changed", 0, order="many", quantity=60))
    assert shop.span("many", "x") == (0, 10)


def test_14_of_34_pieces_leave_20_however_often_the_shop_replans():
    shop = Shop()
    shop.send(order("A", 0, *LOT, quantity=34), started(0, "A", "turn"))
    for news in (progress(9, "A", "turn", quantity_done=14), event("shift.ended", 9), event("shift.ended", 12)):
        shop.send(news)
        assert (shop.rows["A", "turn"]["quantity"], shop.span("A", "turn")) == (20, (0, 19))


def test_without_a_time_for_each_piece_progress_is_a_share_of_the_duration():
    shop = Shop()
    shop.send(order("A", 0, op("cut", "saw", 17), quantity=34), progress(3, "A", "cut", quantity_done=14))
    assert shop.span("A", "cut") == (3, 13)


def test_pieces_mean_nothing_without_a_quantity_and_the_receipt_says_so():
    shop = Shop()
    shop.send(order("A", 0, op("cut", "saw", 17)), started(0, "A", "cut"))
    shop.send(progress(3, "A", "cut", quantity_done=14))
    assert "the order has no `quantity`" in shop.on("receipts")[0]["warnings"][0]
    assert shop.span("A", "cut") == (0, 17)


def test_an_operation_is_done_with_its_last_piece():
    shop = Shop()
    shop.send(order("A", 0, *LOT, quantity=10), progress(5, "A", "turn", quantity_done=9, scrap=1))
    assert (shop.rows["A", "turn"]["state"], shop.span("A", "mill")) == ("done", (5, 7.9))


def test_after_20_of_100_are_scrapped_later_steps_run_on_80_and_an_alert_names_the_shortfall():
    shop = Shop()
    shop.send(order("A", 100, *LOT, op("pack", "saw", 0, per_piece=0.05), quantity=100))
    report = completed(51, "A", "turn", scrap=20)
    shop.send(report)
    assert [shop.span("A", "mill"), shop.span("A", "pack")] == [(51, 61), (61, 65)]
    assert [row["quantity"] for row in shop.plan["operations"]] == [80, 80, 80]
    [alert] = shop.on("alerts")
    assert (alert["code"], alert["order"], alert["event"]) == ("shortfall", "A", report["id"])
    assert alert["message"] == "A will be 20 short, with 80 of 100; lost: 20 at turn"
    shop.send(completed(52, "A", "turn", scrap=20))
    assert shop.on("alerts") == []
    shop.send(completed(65, "A", "pack", scrap=5))
    assert "25 short" in shop.on("alerts")[0]["message"]


def test_an_assembly_is_short_by_its_scarcest_part():
    shop = Shop()
    wheels = op("wheel", "saw", 1, per_unit=4)
    frames = op("frame", "mill", 1, after=[])
    shop.send(order("A", 9, wheels, frames, op("fit", "lathes", 0, per_piece=1, after=["wheel", "frame"]), quantity=10))
    shop.send(completed(1, "A", "wheel", scrap=5), completed(1, "A", "frame", scrap=1))
    assert (shop.rows["A", "wheel"]["quantity"], shop.span("A", "fit")) == (35, (1, 9))


def test_rework_is_more_operations_and_finished_ones_stay_finished():
    shop = Shop()
    shop.send(order("A", 99, *LOT, quantity=20), started(0, "A", "turn"), completed(11, "A", "turn"))
    again = op("turn again", "lathe-1", 1, per_piece=0.5, quantity=4)
    shop.send(event("order.changed", 11, order="A", operations=[LOT[0], again, LOT[1]]))
    assert [shop.span("A", name) for name in ("turn", "turn again", "mill")] == [(0, 11), (11, 14), (14, 18)]
    assert shop.rows["A", "turn"]["state"] == "done"


def test_rework_after_the_last_step_opens_the_order_again():
    shop = Shop()
    shop.send(order("A", 99, *LOT), completed(5, "A", "mill"))
    shop.send(event("order.changed", 6, order="A", operations=[*LOT, op("deburr", "saw", 2)]))
    assert (shop.span("A", "deburr"), shop.on("promises", "A")[0]["status"]) == ((6, 8), "open")


def test_steps_that_were_never_reported_are_inferred_and_late_reports_correct_their_times():
    shop = Shop()
    shop.send(order("A", 99, *(op(name, "saw", 2) for name in "1234")), started(7, "A", "3"), completed(9, "A", "3"))
    assert [shop.span("A", name) for name in "1234"] == [(7, 7), (7, 7), (7, 9), (9, 11)]
    shop.send(completed(3, "A", "1"), started(1, "A", "1"), started(4, "A", "2"))
    assert [shop.span("A", name) for name in "12"] == [(1, 3), (4, 7)]


def test_three_subcontractors_take_only_time_and_a_return_date_can_be_corrected():
    shop = Shop()
    route = (
        op("cut", "saw", 2),
        op("harden", None, 24),
        op("plate", None, 48),
        op("test", None, 10),
        op("fit", "saw", 1),
    )
    shop.send(order("A", 0, *route, tardiness_cost=9), order("B", 0, *route))
    assert [shop.span("A", "fit"), shop.span("B", "harden"), shop.span("B", "fit")] == [(84, 85), (4, 28), (86, 87)]
    shop.send(completed(26, "A", "harden"), started(26, "A", "plate"), event("order.cancelled", 26, order="B"))
    shop.send(progress(30, "A", "plate", until=at(100)))
    assert [shop.span("A", "plate"), shop.span("A", "fit")] == [(26, 100), (110, 111)]
    assert shop.promise("A")["reason"].startswith("plate of A was given a new end")
    shop.send(progress(40, "A", "plate", remaining="1d"))
    assert shop.span("A", "fit") == (74, 75)


def test_a_step_of_zero_length_waits_for_its_predecessors_and_not_for_its_machine():
    shop = Shop()
    shop.send(order("busy", 0, op("x", "mill", 9)), started(0, "busy", "x"))
    shop.send(order("A", 0, op("cut", "saw", 2), op("sign off", "mill", 0), op("turn", "lathes", 3)))
    assert [shop.span("A", "sign off"), shop.span("A", "turn")] == [(2, 2), (2, 5)]


def test_work_that_is_taken_off_a_broken_machine_keeps_what_it_had_and_no_more():
    shop = Shop()
    shop.send(order("A", 0, op("x", "lathes", 10)), started(0, "A", "x", "lathe-1"), down(4, "lathe-1", until=30))
    shop.send(started(7, "A", "x", "lathe-2"))
    assert shop.span("A", "x") == (0, 13)


@pytest.mark.parametrize(
    ("report", "left"), [(completed(5, "A", "turn", quantity_done=6), 6), (progress(5, "A", "turn", scrap=10), 0)]
)
def test_an_operation_may_end_short(report, left):
    shop = Shop()
    shop.send(order("A", 99, *LOT, quantity=10), report)
    assert (shop.rows["A", "turn"]["state"], shop.rows["A", "mill"]["quantity"]) == ("done", left)
    assert shop.on("alerts")[0]["message"].startswith(f"A will be {10 - left} short")


def test_raising_the_quantity_of_finished_work_draws_a_warning():
    shop = Shop()
    shop.send(order("A", 99, *LOT, quantity=10), completed(5, "A", "turn"))
    shop.send(event("order.changed", 6, order="A", quantity=50))
    assert "turn is done" in shop.on("receipts")[0]["warnings"][0]
