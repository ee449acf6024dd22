"""Events that come late, or before what they are about."""

from benchmarks.instances.events import completed, down, event, op, order, started
from tests.support.shop import Shop


def test_a_report_waits_for_the_change_that_brings_its_operation():
    shop = Shop()
    cut = op("cut", "saw", 2)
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
    shop = Shop()
    cut = op("cut", "saw", 2)
    rework = event("order.changed", 3, order="A", operations=[cut, op("again", "saw", 1)])
    for news in (event("shift.ended", 5000), completed(2, "A", "cut"), order("A", 9, cut)):
        shop.send(news)
        shop.send(event("shift.ended", 5000))
    shop.send(rework)
    assert shop.span("A", "again") == (5000, 5001)
