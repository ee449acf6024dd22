import pytest

from benchmarks.instances.events import at, completed, down, event, hour, op, order, started
from tests.support.shop import Shop


@pytest.fixture
def shop():
    """Saw: A 0-4, B 4-8, C 20-24. Each goes on to the mill for 2 hours. D turns 0-6. All is frozen."""
    shop = Shop(frozen_window=30, defaults={"earliness_cost": 1, "holding_cost": 0.5, "tardiness_cost": 2})
    sawn = (
        order(name, due, op("cut", "saw", 4), op("mill", "mill", 2)) for name, due in (("A", 6), ("B", 10), ("C", 26))
    )
    shop.send(*sawn, order("D", 6, op("turn", "lathes", 6)))
    assert [shop.span(name, "cut") for name in "ABC"] == [(0, 4), (4, 8), (20, 24)]
    return shop


def test_a_rush_order_moves_nothing_frozen_and_takes_the_first_idle_time(shop):
    before = shop.rows
    shop.send(order("RUSH", 3, op("cut", "saw", 3), tardiness_cost=1000))
    for plan in shop.on("plan"):
        assert [row for row in plan["operations"] if row["order"] != "RUSH"] == list(before.values())
    assert shop.span("RUSH", "cut") == (8, 11)
    assert shop.thawed == {}


def test_a_rush_order_that_fits_no_gap_waits_for_the_end_of_the_frozen_work(shop):
    shop.send(order("RUSH", 3, op("cut", "saw", 13), tardiness_cost=1000))
    assert shop.span("RUSH", "cut") == (24, 37)


def test_without_a_window_a_rush_order_goes_first():
    shop = Shop(keep_promises=False)
    shop.send(order("A", 4, op("cut", "saw", 4)))
    shop.send(order("RUSH", 3, op("cut", "saw", 3), tardiness_cost=1000))
    assert (shop.span("RUSH", "cut"), shop.span("A", "cut")) == ((0, 3), (3, 7))


def test_a_breakdown_thaws_the_work_that_it_hits_and_what_depends_on_that(shop):
    before = shop.rows
    breakdown = event("machine.down", 0, machine="saw", until=at(7), **{"from": at(5)})
    shop.send(breakdown)
    assert shop.thawed == {("B", "cut"): "saw is down", ("B", "mill"): "it needs cut, which is being replanned"}
    assert {key for key, row in shop.rows.items() if row != before[key]} == shop.thawed.keys()
    [alert] = [alert for alert in shop.on("alerts") if alert["code"] == "frozen_work_thawed"]
    assert (alert["order"], alert["machine"], alert["event"]) == ("B", "saw", breakdown["id"])


def test_a_breakdown_in_idle_time_thaws_nothing(shop):
    before = shop.rows
    shop.send(down(0, "mill", until=4))
    assert (shop.thawed, shop.rows) == ({}, before)


def test_thawed_work_goes_to_the_other_machine(shop):
    broken = shop.rows["D", "turn"]["machine"]
    shop.send(down(0, broken, until=50))
    assert list(shop.thawed) == [("D", "turn")]
    for plan in shop.on("plan"):
        assert [(row["end"]) for row in plan["operations"] if row["order"] == "D"] == [at(6)]
    assert shop.rows["D", "turn"]["machine"] != broken


def test_an_outage_that_the_settled_plan_knew_of_thaws_nothing_more(shop):
    shop.send(event("machine.down", 0, machine="saw", until=at(7), **{"from": at(5)}))
    shop.send(event("shift.ended", 0))
    assert shop.thawed == {}


def test_a_predecessor_that_is_a_little_late_only_shifts_its_successor(shop):
    shop.send(started(0, "D", "turn"), started(0.5, "A", "cut"))
    assert (shop.thawed, shop.span("A", "mill")) == ({}, (4.5, 6.5))


def test_a_predecessor_that_misses_its_successors_slot_thaws_it(shop):
    shop.send(started(0, "D", "turn"), started(3, "A", "cut"))
    assert shop.thawed == {("A", "mill"): "its input cut is late", ("B", "mill"): "its input cut is late"}


def test_a_small_slip_at_the_windows_edge_thaws_nothing():
    shop = Shop(frozen_window=4)
    shop.send(order("A", 50, op("cut", "saw", 4), op("mill", "mill", 1)))
    shop.send(started(0.2, "A", "cut"))
    assert (shop.thawed, shop.on("alerts")) == ({}, [])


def test_late_material_thaws(shop):
    shop.send(event("order.changed", 0, order="C", not_before=at(22)))
    assert shop.thawed["C", "cut"] == "its material comes later"
    assert shop.span("C", "cut") == (22, 26)


def test_a_repair_freezes_nothing():
    shop = Shop(frozen_window=30, keep_promises=False)
    shop.take(order("A", 100, op("cut", "saw", 4)))
    assert shop.record(shop.engine.repair())["stage"] == "repair"
    shop.send(order("RUSH", 3, op("cut", "saw", 3), tardiness_cost=1000))
    assert shop.span("RUSH", "cut") == (0, 3)


def test_frozen_work_keeps_its_release_when_the_floor_runs_early(shop):
    shop.send(started(0, "A", "cut"), completed(1, "A", "cut"))
    assert hour(shop.rows["A", "mill"]["release"]) == 4


def test_new_work_that_grows_before_it_is_settled_gives_way_to_frozen_work(shop):
    shop.take(order("NEW", 12, op("cut", "saw", 4), tardiness_cost=1000))
    shop.record(shop.engine.repair())
    assert shop.span("NEW", "cut") == (8, 12)
    shop.send(event("order.changed", 0, order="NEW", operations=[op("cut", "saw", 13)]))
    assert (shop.span("C", "cut"), shop.span("NEW", "cut")) == ((20, 24), (24, 37))
