"""An event that is retracted counts as never sent."""

import pytest

from benchmarks.instances.basic_shops import COSTS
from benchmarks.instances.events import at, changed, completed, down, event, hour, op, order, progress, started, tick
from daemon.store import extracts
from tests.support.flow import FlowShop, counted, produced, wanted
from tests.support.lines import LinesShop, jobs, made, mounted
from tests.support.shop import DAYS, TUE, Shop, retracted, rows_of

JOB = op("x", "mill", 2)


def test_both_refusals_after_a_cancellation_name_the_retraction_that_brings_the_order_back():
    shop = Shop()
    cancel = event("order.cancelled", 1, order="A")
    shop.send(order("A", 100, JOB), cancel)
    shop.send(order("A", 100, JOB, when=2), changed(2, "A", due=at(90)))
    assert [r["error"]["code"] for r in shop.receipts] == ["order_exists", "order_closed"]
    assert all(f'event.retracted with event "{cancel["id"]}"' in r["error"]["message"] for r in shop.receipts)
    shop.send(retracted(3, cancel))
    assert (shop.span("A", "x"), shop.on("promises", "A")[0]["status"]) == ((3, 5), "open")
    assert "counted as cancelled, and is open again" in shop.alerts("order_reopened")[0]["message"]


def test_a_wrong_completion_stands_against_later_reports_until_it_is_retracted():
    shop = Shop(**DAYS)
    shop.send(order("A", 16, op("mill", "mill", 8), op("cut", "saw", 2), when=8), started(8, "A", "mill"))
    wrong = completed(9, "A", "mill")
    shop.send(wrong)
    for later in (progress(9 + 1 / 6, "A", "mill", remaining=7), started(9.25, "A", "mill", "mill")):
        shop.send(later)
        assert shop.rows["A", "mill"]["state"] == "done"
        assert f'event.retracted with event "{wrong["id"]}"' in shop.warnings
    shop.send(retracted(9.5, wrong))
    assert [shop.span("A", name)[1] - TUE for name in ("mill", "cut")] == pytest.approx([8 + 1 / 6, 10 + 1 / 6])


def test_a_retraction_waits_for_its_event_also_across_a_restart():
    shop = Shop()
    breakdown = down(1, "mill", until=50)
    shop.send(order("A", 9, JOB), retracted(2, breakdown))
    assert shop.receipts[-1]["status"] == "parked"
    shop = shop.restarted()
    shop.send(breakdown)
    assert [receipt["status"] for receipt in shop.receipts] == ["accepted", "accepted"]
    assert "counts as never sent" in shop.warnings
    assert (shop.plan["outages"], shop.restarted().send()["outages"]) == ([], [])


def test_a_retraction_whose_event_never_comes_is_rejected_in_the_end():
    shop = Shop(keep_parked=10)
    shop.send(retracted(0, {"id": "typo"}))
    assert 'no event "typo"' in shop.warnings
    shop.send(tick(11))
    assert shop.receipts[-1]["error"]["code"] == "event_unknown"


def test_a_second_retraction_and_a_repeat_of_the_event_change_nothing_and_say_so():
    shop = Shop()
    breakdown = down(0, "mill")
    first = retracted(1, breakdown)
    shop.send(breakdown, first)
    shop.send(first, retracted(2, breakdown), breakdown)
    assert [receipt["status"] for receipt in shop.receipts] == ["duplicate", "accepted", "duplicate"]
    assert ("retracted already" in shop.warnings, "give it a new id" in shop.warnings) == (True, True)
    assert shop.plan["outages"] == []


def test_a_retraction_can_be_retracted_and_so_can_that():
    shop = Shop()
    last = down(0, "mill")
    shop.send(last)
    for is_down in (False, True, False, True):
        last = retracted(1, last)
        shop.send(last)
        assert (bool(shop.plan["outages"]), bool(shop.restarted().send()["outages"])) == (is_down, is_down)


@pytest.mark.parametrize(("source", "own", "named"), [("mes", None, "mes"), (None, "erp", ""), ("mes", "erp", "mes")])
def test_an_event_of_another_source_needs_that_named_and_the_receipt_says_which(source, own, named):
    shop = Shop()
    breakdown = down(0, "mill") | {"source": source}
    shop.send(breakdown)
    shop.send(retracted(1, breakdown, source=own))
    assert (shop.receipts[0]["status"], f'event_source "{named}"' in shop.warnings) == ("parked", True)
    assert shop.send(retracted(1, breakdown, source=own, event_source=named))["outages"] == []


def test_an_event_without_an_id_is_named_by_its_seq_and_an_export_keeps_the_two_together():
    shop = Shop()
    shop.send(tick(0), down(None, "mill") | {"id": None}, down(1, "saw") | {"id": None})
    shop.send(*(retracted(2, {"id": f"#{receipt['seq']}"}) for receipt in shop.receipts[1:]))
    assert shop.plan["outages"] == []
    elsewhere = Shop()
    elsewhere.send(tick(0), *extracts.events(shop.store._db, "test"))
    assert ({receipt["status"] for receipt in elsewhere.receipts}, elsewhere.plan["outages"]) == ({"accepted"}, [])


def test_an_order_that_is_retracted_leaves_no_promise_and_its_reports_wait_for_the_right_one():
    shop = Shop()
    wrong = order("A", 1, op("x", "mill", 50))
    shop.send(wrong, started(0, "A", "x"))
    shop.send(retracted(1, wrong))
    assert (shop.rows, shop.on("promises", "A"), "parked until" in shop.warnings) == ({}, [None], True)
    assert shop.on("record")[0]["promises"]["pending"] == 0
    shop = shop.restarted()
    shop.send(order("A", 9, op("x", "mill", 5), when=1))
    assert (shop.span("A", "x"), shop.promise("A")["first_promised"]) == ((0, 5), at(9))


def test_an_order_that_is_replaced_in_one_batch_gets_a_first_promise_of_its_own():
    shop = Shop()
    wrong = order("A", 900, JOB)
    shop.send(wrong)
    shop.send(retracted(1, wrong), order("A", 9, JOB, when=1))
    assert (shop.promise("A")["promised"], shop.promise("A")["first_promised"]) == (at(9), at(9))


def test_a_promise_that_a_wrong_event_moved_comes_back_with_its_retraction():
    shop = Shop(**COSTS)
    shop.send(order("A", 20, JOB))
    wrong = down(1, "mill", until=500)
    shop.send(wrong)
    assert hour(shop.promise("A")["promised"]) > 500
    shop.send(retracted(2, wrong))
    assert shop.promise("A")["promised"] == at(20)
    assert shop.promise("A")["reason"].startswith("the report that mill went down was retracted")


def test_a_retracted_change_gives_the_order_and_its_promise_their_old_date():
    shop = Shop()
    shop.send(order("A", 20, JOB))
    wrong = changed(1, "A", due=at(2000))
    shop.send(wrong)
    shop.send(retracted(2, wrong))
    assert (shop.promise("A")["due"], shop.promise("A")["promised"]) == (at(20), at(20))
    assert shop.on("record")[0]["promises"]["pending"] == 1


@pytest.mark.parametrize("closing", [event("order.cancelled", 1, order="A"), completed(1, "A", "x")])
def test_an_order_that_has_been_forgotten_comes_back_with_its_first_promise(closing):
    shop = Shop(keep_closed=10)
    shop.send(order("A", 100, JOB))
    for news in (closing, tick(20), tick(40)):
        shop.send(news)
    assert not shop.engine.shop.orders
    shop = shop.restarted()
    assert shop.ask("what_if", events=[retracted(None, closing)])["promises"][0]["order"] == "A"
    shop.send(retracted(41, closing))
    assert (shop.span("A", "x"), shop.promise("A")["first_promised"]) == ((41, 43), at(100))
    assert [shop.on("record")[0]["promises"][key] for key in ("orders", "pending")] == [0, 1]
    assert not [key for key in shop.store.journal.recall("test", "assembly").notes if key[0] == "order"]
    assert list(rows_of(shop.restarted().send(tick(200)))) == [("A", "x")]


def test_a_forgotten_order_cannot_come_back_while_another_has_its_id():
    shop = Shop(keep_closed=10)
    cancel = event("order.cancelled", 1, order="A")
    for news in (order("A", 9, JOB), cancel, tick(20), tick(40)):
        shop.send(news)
    shop.send(order("A", 99, JOB, when=41), retracted(42, cancel))
    assert shop.receipts[-1]["error"]["code"] == "order_exists"


def test_what_was_learned_from_a_breakdown_is_unlearned_even_after_it_was_forgotten():
    shop = Shop(keep_closed=10)
    stops = [down(20 * n, "saw", until=20 * n + 1) for n in range(1, 5)]
    shop.send(order("A", 999, JOB), *stops)
    shop.send(tick(200))
    shop.send(tick(300))
    assert shop.on("record")[0]["learned"]["breakdowns"]["outages"] == 4
    shop.send(retracted(301, stops[0]))
    assert shop.on("record")[0]["learned"]["breakdowns"]["outages"] == 3
    shop = shop.restarted()
    shop.send()
    assert shop.on("record")[0]["learned"]["breakdowns"]["outages"] == 3


def test_a_retracted_start_leaves_neither_its_time_nor_its_family_on_the_machine():
    machines = {"mill": {"setups": [{"from": "brass", "duration": 3}]}}
    shop = Shop(machines=machines)
    shop.send(order("A", 0, op("x", "mill", 2, family="steel")), order("B", 99, op("x", "mill", 2, family="brass")))
    wrong = started(0, "B", "x")
    shop.send(wrong)
    shop.send(retracted(1, wrong))
    assert (shop.plan["mounted"], shop.span("A", "x"), shop.span("B", "x")) == ([], (1, 3), (3, 5))


def test_a_retraction_is_refused_if_it_would_bring_back_work_for_a_machine_that_is_gone():
    shop = Shop()
    move = changed(1, "A", operations=[JOB])
    shop.send(order("A", 9, op("x", "saw", 1)), move)
    shop = shop.restarted(machines={"mill": {}})
    shop.send(retracted(2, move))
    assert "needs saw, which the config no longer has" in shop.receipts[0]["error"]["message"]


def test_a_what_if_may_retract_an_event_of_the_journal_or_one_of_its_own():
    shop = Shop()
    breakdown = down(0, "mill", until=50)
    shop.send(order("A", 3, JOB), breakdown)
    assert shop.ask("what_if", events=[retracted(None, breakdown)])["promises"][0]["promised"] == at(3)
    longer = down(None, "mill", until=90)
    assert shop.ask("what_if", events=[longer, retracted(None, longer)])["extra_cost"] == 0
    assert shop.ask("what_if", events=[retracted(None, {"id": "typo"})])["error"]["code"] == "event_unknown"
    assert len(shop.send()["outages"]) == 1


@pytest.mark.parametrize("when", [6, 12])
def test_a_flow_shop_goes_back_to_what_it_had_planned_for_a_cycle_whose_report_is_retracted(when):
    shops = [FlowShop(frozen_window=10) for _ in range(2)]
    for shop in shops:
        shop.send(wanted("A", 2, 6))
    wrong = produced(5, "saw", 90)
    shops[0].send(wrong)
    assert "far more than saw can do" in shops[0].warnings
    shops[0].send(retracted(when, wrong))
    shops[1].send(tick(when))
    corrected, never_sent = ((shop.stock, shop.made("saw"), shop.deliveries) for shop in shops)
    assert corrected == never_sent


def test_a_flow_shop_says_how_to_correct_a_count_that_is_too_old_to_retract():
    shop = FlowShop(keep_closed=10)
    count = counted(0, "saw", 5)
    for news in (count, tick(50), tick(90), retracted(91, count)):
        shop.send(news)
    assert "stock.counted" in shop.receipts[0]["error"]["message"]


def test_in_a_shop_of_lines_a_retracted_report_leaves_its_jobs_to_be_made():
    shop = LinesShop()
    wrong = made(1, "A", "a", 20)
    shop.send(jobs("A", a=20), wrong)
    shop.send(retracted(2, wrong))
    assert (shop.plan["backlog"][0]["jobs"], shop.promise("A")["status"]) == (20, "open")


def test_in_a_shop_of_lines_a_retracted_report_of_the_lanes_is_taken_out_of_the_plan():
    shop = LinesShop()
    shop.send(jobs("A", a=20, b=20), mounted(0, "L1", "ab"), mounted(0, "L2", "ac"))
    wrong = mounted(0.05, "L1", "ef")
    shop.send(wrong)
    assert shop.slots("L1")[1] == (0.05, "ef")
    shop.send(retracted(0.06, wrong))
    assert [slot for slot in shop.slots("L1") if slot[0] <= 0.06] == [(0, "ab")]
