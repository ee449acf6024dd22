"""What replan infers yields to later reports, and no work ends before its predecessor does."""

import pytest

from benchmarks.instances.events import ORIGIN, at, changed, completed, down, hour, op, order, progress, started, tick
from tests.support.flow import FlowShop, wanted
from tests.support.shop import DAYS, FRI, NEXT_MON, SAT, Shop, held, paused, retracted

THREE = op("cut", "saw", 8), op("mill", "mill", 8), op("fit", "lathe-1", 4)
OVERLAP = op("cut", "saw", 0, per_piece="4m"), op("drill", "mill", 0, per_piece="1m"), op("pack", "lathe-1", 1)


def states(shop):
    return {name: row["state"] for (_, name), row in shop.rows.items()}


@pytest.mark.parametrize(
    ("report", "cut"), [(started(8.2, "A", "cut"), "running"), (completed(16, "A", "cut"), "done")]
)
def test_a_wrong_scan_draws_a_warning_and_the_next_real_report_reopens_the_order(report, cut):
    shop = Shop(**DAYS)
    shop.send(order("A", SAT, *THREE, when=8))
    wrong = completed(8.1, "A", "fit")
    shop.send(wrong)
    assert ("cannot have been done" in shop.warnings, shop.rows) == (True, {})
    shop.send(report)
    assert states(shop) == {"cut": cut, "mill": "planned", "fit": "done"}
    assert f'event.retracted with event "{wrong["id"]}"' in shop.warnings
    assert (shop.promise("A")["status"], len(shop.alerts("order_reopened"))) == ("open", 1)
    assert shop.on("record")[0]["promises"]["kept"] == 0
    shop.send(retracted(16, wrong))
    assert states(shop)["fit"] == "planned"


def test_a_wrong_scan_is_doubted_over_a_weekend_too():
    shop = Shop(**DAYS)
    shop.send(order("A", 999, *THREE, when=FRI + 15), completed(NEXT_MON + 8.1, "A", "fit"))
    assert "cannot have been done" in shop.warnings


def test_a_report_from_one_branch_reopens_the_others_that_rested_on_the_same_scan():
    shop = Shop()
    parts = op("a1", "saw", 8), op("a2", "saw", 8), op("b", "mill", 8, after=[])
    shop.send(order("A", 99, *parts, op("fit", "lathe-1", 4, after=["a2", "b"])), completed(0.1, "A", "fit"))
    shop.send(started(1, "A", "a2"))
    assert states(shop) == {"a1": "done", "a2": "running", "b": "planned", "fit": "done"}


def test_a_floor_that_reports_only_the_last_step_or_books_the_others_late_gets_no_warning():
    shop = Shop()
    shop.send(order("A", 99, *THREE), completed(19, "A", "fit"))
    assert (shop.warnings, shop.on("promises", "A")[0]["status"]) == ("", "delivered")
    shop.send(completed(20, "A", "cut"))
    assert (shop.warnings, shop.rows) == ("", {})


@pytest.mark.parametrize("late", [completed(32, "A", "cut"), progress(32, "A", "cut", quantity_done=90)])
@pytest.mark.parametrize(("good", "short"), [(None, []), (89, [1])])
def test_a_completion_that_was_forgotten_neither_keeps_the_order_open_nor_makes_it_late(late, good, short):
    shop = Shop()
    shop.send(order("A", 21, *OVERLAP[:2], quantity=90, when=8), started(8, "A", "cut"))
    for news in (completed(20, "A", "drill", quantity_done=good), late):
        shop.send(news)
        assert shop.engine.shop.orders["A"].order.closure[:2] == ("delivered", ORIGIN + 20 * 3600)
    assert [own["short"] for own in shop.plan["shortfalls"]] == short


def test_the_real_completion_of_the_step_before_a_wrong_scan_names_that_scan():
    shop = Shop()
    wrong = completed(1, "A", "fit")
    shop.send(order("A", 99, *THREE[1:]), started(0, "A", "mill"), wrong)
    shop.send(completed(8, "A", "mill"))
    assert f'event.retracted with event "{wrong["id"]}"' in shop.warnings


def test_retracting_one_of_two_scans_says_that_the_other_stands():
    shop = Shop()
    first = completed(8, "A", "cut")
    second = completed(9, "A", "cut")
    shop.send(order("A", 99, THREE[0]), first, second)
    shop.send(retracted(9, first))
    assert f'event.retracted with event "{second["id"]}"' in shop.warnings


def test_pieces_that_a_later_step_has_counted_need_not_be_made_again_by_a_predecessor_that_is_never_reported():
    shop = Shop()
    shop.send(order("A", 99, *OVERLAP, quantity=90), progress(6, "A", "drill", quantity_done=75))
    assert (shop.rows["A", "cut"]["quantity"], shop.span("A", "cut")) == (15, (6, 7))


def overlapping():
    shop = Shop()
    shop.send(order("A", 99, *OVERLAP, quantity=90, when=8), started(8, "A", "cut"))
    shop.send(progress(12, "A", "cut", quantity_done=60), started(12, "A", "drill"))
    return shop


def test_a_step_that_overlaps_its_predecessor_ends_one_piece_after_it_and_keeps_its_machine():
    shop = overlapping()
    shop.send(order("B", 0, op("x", "mill", 0.25), when=12))
    ends = [shop.span(*key)[1] * 60 for key in (("A", "cut"), ("A", "drill"), ("A", "pack"), ("B", "x"))]
    assert ends == pytest.approx([840, 841, 901, 856])
    shop.send(down(13, "saw", until=15))
    assert (shop.span("A", "drill")[1] > shop.span("A", "cut")[1] == 16, shop.span("B", "x")[1] < 15) == (True, True)


def test_three_steps_that_overlap_end_one_after_another():
    shop = overlapping()
    shop.send(started(12.5, "A", "pack"))
    assert shop.span("A", "pack")[1] > shop.span("A", "drill")[1] > shop.span("A", "cut")[1] == 14


def test_a_step_whose_predecessor_is_paused_has_the_rest_of_those_pieces_to_do_afterwards():
    shop = overlapping()
    shop.send(paused(12, "A", "cut"), down(12, "saw", until=20))
    assert (shop.span("A", "cut"), shop.span("A", "drill")) == ((20, 22), (12, 22.5))


def test_a_card_that_is_closed_for_the_pieces_so_far_leaves_the_rest_to_be_done():
    shop = overlapping()
    shop.send(progress(12 + 56 / 60, "A", "cut", quantity_done=74), completed(13, "A", "drill", quantity_done=60))
    assert (shop.span("A", "cut"), shop.span("A", "drill")) == ((8, 14), (14, 14.5))
    assert (shop.rows["A", "pack"]["quantity"], shop.alerts("shortfall")) == (90, [])
    assert "the other 30 stay planned" in shop.warnings
    shop.send(completed(14, "A", "cut"), completed(14.5, "A", "drill", quantity_done=30))
    assert (states(shop)["drill"], shop.rows["A", "pack"]["quantity"]) == ("done", 90)


def test_a_completion_without_a_count_is_doubted_while_its_predecessor_has_far_to_go():
    shop = overlapping()
    shop.send(completed(12.2, "A", "drill"))
    assert "cannot have been done" in shop.warnings
    shop.send(progress(13, "A", "cut", quantity_done=75))
    assert (states(shop)["cut"], shop.span("A", "pack")) == ("running", (14, 15))


def test_a_milestone_completes_itself_and_can_deliver_the_order():
    shop = Shop()
    gate = op("material", None, 0, not_before=at(3))
    shop.send(order("A", 9, gate, op("cut", "saw", 2), op("sign off", "mill", 0)))
    shop.send(tick(2))
    assert states(shop)["material"] == "planned"
    shop.send(tick(4))
    assert (states(shop)["material"], shop.span("A", "material")) == ("done", (3, 3))
    shop.send(completed(6, "A", "cut"))
    assert shop.on("promises", "A")[0].items() >= {"status": "delivered", "closed_at": at(6)}.items()


@pytest.mark.parametrize("news", [changed(25, "A", due=at(60)), held(25, "A", until=40)])
def test_a_flow_order_that_was_only_assumed_delivered_opens_again_with_its_units(news):
    shop = FlowShop()
    shop.send(wanted("A", 2, 6))
    shop.send(tick(22))
    assert shop.on("promises", "A")[0]["status"] == "delivered"
    shop.send(news)
    assert ("is open again" in shop.warnings, shop.promise("A")["status"], shop.stock) == (True, "open", {"mill": 6})


def test_a_start_and_an_end_that_are_booked_together_teach_nothing_about_durations():
    shop = Shop(solve_iterations=20)
    for n in range(24):
        shop.send(order(f"H{n}", 8 * n + 4, op("x", "mill", 4), when=8 * n))
        shop.send(started(8 * n + 4 - 1 / 60, f"H{n}", "x"), completed(8 * n + 4, f"H{n}", "x"))
    shop.send(order("X", 192 + 14, op("x", "mill", 20), when=192))
    assert (shop.promise("X")["promised"], shop.engine.shop.learn(ORIGIN + 192 * 3600).durations) == (at(212), None)


def test_completions_booked_at_the_start_of_each_job_bring_no_promise_before_the_plans_own_end():
    shop = Shop(solve_iterations=20)
    for n in range(30):
        shop.send(order(f"H{n}", 8 * n + 5, op("x", "mill", 4), when=8 * n))
        shop.send(started(8 * n + 0.1, f"H{n}", "x"), completed(8 * n + 0.11, f"H{n}", "x"))
    shop.send(*(order(name, 240, op("x", "mill", 10), when=240) for name in "XY"))
    assert all(hour(shop.promise(name)["promised"]) >= shop.span(name, "x")[1] for name in "XY")


def test_the_time_that_a_job_was_displaced_is_not_learned_as_part_of_its_duration():
    shop = Shop(solve_iterations=0)
    for n in range(0, 200, 10):
        shop.send(order(f"A{n}", n + 9, op("x", "mill", 4), when=n), order(f"B{n}", n + 9, op("x", "mill", 3), when=n))
        shop.send(started(n, f"A{n}", "x"), started(n + 1, f"B{n}", "x"))
        shop.send(completed(n + 4, f"B{n}", "x"), completed(n + 7, f"A{n}", "x"))
    assert shop.engine.shop.learn(ORIGIN + 201 * 3600).durations.factor == 1
