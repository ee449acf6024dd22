import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.events import at, completed, down, event, op, order, started
from tests.support.shop import Shop


def states(shop):
    return [row["state"] for row in shop.plan["operations"]]


def test_operations_follow_each_other_unless_they_say_otherwise():
    shop = Shop()
    shop.send(order("A", 0, op("fit", "mill", 1, after=["turn", "cut"]), op("cut", "saw", 2, after=[]), ROUTE[1]))
    assert [(row["operation"], row["end"]) for row in shop.plan["operations"]] == [
        ("cut", at(2)), ("turn", at(5)), ("fit", at(6))
    ]  # fmt: skip


def test_each_machine_has_its_own_speed():
    shop = Shop()
    either = {"id": "x", "machines": {"lathes": 6, "lathe-2": 4}}
    shop.send(order("A", 0, either), order("B", 0, either))
    assert {row["machine"]: row["end"] for row in shop.plan["operations"]} == {"lathe-1": at(6), "lathe-2": at(4)}


def test_cost_is_holding_until_the_last_successor_and_earliness_or_tardiness():
    shop = Shop(keep_promises=False)
    shared = op("blank", "saw", 1, holding_cost=1)
    users = (
        op("a", "mill", 2, after=["blank"], holding_cost=10),
        op("b", "lathes", 3, after=["blank"], not_before=at(5)),
    )
    shop.send(order("A", 6, shared, *users, tardiness_cost=100), started(0, "A", "blank"))
    shop.send(completed(1, "A", "blank"), started(1, "A", "a"))
    # The blank waits from 1 to 5, `a` from 3 to 8, and the order is 2 hours late.
    assert shop.plan["cost"] == pytest.approx({"expected": 254, "holding": 54, "earliness": 0, "tardiness": 200})
    shop.send(completed(3, "A", "a"))
    assert shop.plan["cost"]["expected"] == pytest.approx(254)


def test_an_order_is_delivered_with_its_last_operation():
    shop = Shop()
    shop.send(order("A", 10, *ROUTE))
    shop.send(completed(9, "A", "mill"))
    assert shop.plan["operations"] == shop.plan["promises"] == []
    assert shop.on("promises")[0].items() >= {"status": "delivered", "closed_at": at(9), "promised": at(10)}.items()


def test_what_a_finished_step_needed_is_finished_too():
    shop = Shop()
    shop.send(order("A", 10, *ROUTE), completed(5, "A", "turn"))
    assert states(shop) == ["done", "done", "planned"]


def test_work_that_starts_before_its_predecessor_is_a_fact_but_does_not_end_before_that_predecessor():
    shop = Shop()
    shop.send(order("A", 10, op("cut", "saw", 8), *ROUTE[1:]), started(0, "A", "turn", "lathe-2"))
    assert [shop.span("A", name) for name in ("cut", "turn", "mill")] == [(0, 8), (0, 8), (8, 12)]
    assert "nothing has been reported of its input cut" in shop.on("receipts")[-1]["warnings"][0]


@pytest.mark.parametrize(
    ("busy_start", "spans"), [("share", [(0, 4), (1, 5), (5, 9)]), ("displace", [(0, 8), (1, 5), (8, 12)])]
)
def test_work_that_starts_on_a_busy_or_unplanned_machine_is_a_fact(busy_start, spans):
    shop = Shop(busy_start=busy_start)
    shop.send(
        *(order(name, 10, op("x", machine, 4)) for name, machine in zip("ABC", ("saw", "mill", "saw"), strict=True))
    )
    shop.send(started(0, "A", "x", "saw"), started(1, "B", "x", "saw"))
    assert [shop.span(name, "x") for name in "ABC"] == spans


@pytest.mark.parametrize(("kind", "status"), [("order.cancelled", "cancelled"), ("order.delivered", "delivered")])
def test_closing_an_order_frees_its_machine(kind, status):
    shop = Shop()
    shop.send(order("A", 0, *ROUTE), order("B", 50, ROUTE[0]), started(0, "A", "cut"))
    shop.send(event(kind, 1, order="A"))
    assert list(shop.rows) == [("B", "cut")]
    assert shop.span("B", "cut") == (1, 3)
    assert shop.on("promises", "A")[0]["status"] == status


def test_a_change_replaces_the_operations_and_keeps_what_is_done():
    shop = Shop()
    shop.send(order("A", 10, *ROUTE), completed(2, "A", "cut"))
    shop.send(event("order.changed", 2, order="A", operations=[ROUTE[0], op("again", "saw", 1), ROUTE[2]]))
    assert states(shop) == ["done", "planned", "planned"]
    assert shop.span("A", "mill") == (3, 7)


def test_null_clears_a_field_and_a_field_left_out_stays():
    shop = Shop()
    shop.send(order("A", 10, ROUTE[0], not_before=at(5)))
    shop.send(event("order.changed", 1, order="A", due=at(20)))
    assert shop.span("A", "cut") == (5, 7)
    shop.send(event("order.changed", 2, order="A", not_before=None))
    assert (shop.span("A", "cut"), shop.promise("A")["due"]) == ((2, 4), at(20))


def test_a_machine_with_no_known_end_is_planned_on_its_repair_time():
    shop = Shop(repair_time=6)
    shop.send(order("A", 0, ROUTE[0]), down(0, "saw"))
    assert shop.span("A", "cut") == (6, 8)
    assert shop.plan["outages"] == [{"machine": "saw", "from": at(0), "until": at(6), "assumed": True, "count": 1}]
    assert "repair time is assumed" in shop.promise("A")["reason"]
    shop.send(event("machine.up", 1, machine="saw"))
    assert (shop.span("A", "cut"), shop.plan["outages"]) == ((1, 3), [])


def test_a_breakdown_that_is_reported_after_its_repair_is_over():
    shop = Shop()
    shop.send(order("A", 0, ROUTE[0]), event("machine.up", 3, machine="saw"), down(1, "saw"))
    assert shop.span("A", "cut") == (3, 5)


def test_a_second_report_corrects_an_outages_end_and_a_planned_one_can_be_called_off():
    shop = Shop()
    planned = {"machine": "saw", "from": at(10)}
    shop.send(down(0, "saw", until=9), down(1, "saw", until=4), event("machine.down", 1, until=at(12), **planned))
    assert [(outage["from"], outage["until"]) for outage in shop.plan["outages"]] == [(at(0), at(4)), (at(10), at(12))]
    shop.send(event("machine.up", 2, **planned))
    assert [outage["until"] for outage in shop.plan["outages"]] == [at(4)]


def test_correcting_a_breakdown_leaves_planned_maintenance_alone():
    shop = Shop()
    shop.send({**down(0, "saw", until=40), "from": at(8)}, down(5, "saw"), down(8.5, "saw", until=9))
    assert [outage["until"] for outage in shop.plan["outages"]] == [at(40), at(9)]


def test_a_step_that_is_added_before_finished_work_is_still_to_be_done():
    shop = Shop()
    shop.send(order("A", 10, *ROUTE), completed(2, "A", "cut"))
    shop.send(event("order.changed", 3, order="A", operations=[op("new", "saw", 1), *ROUTE]))
    assert shop.rows["A", "new"]["state"] == "planned"


def test_a_delivery_that_is_reported_weeks_late_is_still_published():
    shop = Shop()
    shop.send(order("A", 10, *ROUTE), event("shift.ended", 500))
    shop.send(event("order.delivered", 9, order="A"))
    assert shop.on("promises", "A")[0]["status"] == "delivered"


def test_the_other_machine_is_used_while_the_usual_one_is_busy_or_down():
    shop = Shop()
    either = {"id": "x", "machines": {"saw": 2, "mill": 3}}
    shop.send(order("A", 0, either))
    assert shop.rows["A", "x"]["machine"] == "saw"
    shop.send(down(0, "saw", until=9))
    assert (shop.rows["A", "x"]["machine"], shop.span("A", "x")) == ("mill", (0, 3))
    shop.send(event("machine.up", 0, machine="saw"), order("B", 0, op("x", "saw", 9)), started(0, "B", "x"))
    assert (shop.rows["A", "x"]["machine"], shop.span("A", "x")) == ("mill", (0, 3))


def test_a_promise_that_stands_still_says_that_it_rests_on_an_assumed_repair():
    shop = Shop(repair_time=6)
    shop.send(order("A", 50, ROUTE[0]), order("B", 50, ROUTE[2]))
    shop.send(down(0, "saw"))
    [promise] = shop.on("promises")
    assert (promise["order"], promise["promised"], promise["assumed_repairs"]) == ("A", at(50), ["saw"])
    assert promise["reason"] == "nobody has said when saw is back, so its repair time is assumed"
    shop.send(event("machine.up", 1, machine="saw"))
    assert shop.on("promises", "A")[0]["reason"] is None


def test_late_material_moves_the_promise_which_names_it():
    shop = Shop()
    shop.send(order("A", 20, *ROUTE, not_before=at(5)))
    change = event("order.changed", 1, order="A", not_before=at(30))
    shop.send(change)
    assert shop.promise("A")["promised"] == at(39)
    assert shop.promise("A")["reason"] == (
        f"order A changed its not_before (event {change['id']}); as of Mon 2027-01-04 01:00 it needs 38 h: "
        "29 h waiting for material (cut, until Tue 2027-01-05 06:00), 9 h of work; what would help: "
        "an earlier delivery of the material, or splitting the work between mill and another machine"
    )


def test_planned_maintenance_is_a_future_outage_which_a_later_orders_promise_names():
    shop = Shop()
    service = {**down(0, "mill", until=20), "from": at(6)}
    shop.send(service)
    shop.send(order("A", 10, *ROUTE))
    assert shop.span("A", "mill") == (5, 23)
    assert f"an outage of mill was planned (event {service['id']})" in shop.promise("A")["reason"]
    assert shop.on("alerts")[0]["machine"] == "mill"


def test_cancelling_never_makes_the_plan_worse_and_the_last_order_leaves_it_empty():
    shop = Shop(keep_promises=False)
    costs = [shop.send(*(order(name, 0, ROUTE[0]) for name in "ABC"))["cost"]["expected"]]
    costs += [shop.send(event("order.cancelled", 0, order=name))["cost"]["expected"] for name in "BAC"]
    assert costs == pytest.approx([2 + 4 + 6, 2 + 4, 2, 0])
    assert shop.plan["operations"] == shop.on("dispatch", "saw")[0]["work"] == []
