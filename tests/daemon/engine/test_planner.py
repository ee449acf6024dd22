from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances.events import completed, down, event, op, order, started
from solvers import assembly as solver
from tests.support.shop import Shop, shifts

ROUTE = op("cut", "saw", 2), op("mill", "mill", 4)


def stages(shop):
    return [plan["stage"] for plan in shop.on("plan")]


def test_a_new_event_is_repaired_and_then_settled_with_rising_versions():
    shop = Shop()
    shop.send(order("A", 9, *ROUTE))
    first = shop.on("plan")
    shop.send(order("B", 9, *ROUTE))
    found = [(plan["version"], plan["stage"], plan["seq"], plan["warm_start"]) for plan in first + shop.on("plan")]
    assert found == [(1, "repair", 1, False), (2, "settled", 1, False), (3, "repair", 2, True), (4, "settled", 2, True)]


def test_warm_start_can_be_turned_off():
    shop = Shop(warm_start=False)
    shop.send(order("A", 9, *ROUTE))
    assert shop.send(order("B", 9, *ROUTE))["warm_start"] is False


def test_events_that_go_to_plan_need_no_search():
    shop = Shop()
    shop.send(order("A", 9, *ROUTE))
    for report in (started(0, "A", "cut"), completed(2.05, "A", "cut"), started(2.05, "A", "mill")):
        shop.send(report)
        assert stages(shop) == ["settled"]
        assert shop.plan["seq"] == shop.on("receipts")[0]["seq"]


def test_small_delays_add_up_to_a_search():
    shop = Shop()
    shop.send(order("A", 9, *ROUTE))
    shop.send(started(0.05, "A", "cut"))
    assert stages(shop) == ["settled"]
    shop.send(completed(2.1, "A", "cut"))
    assert stages(shop) == ["repair", "settled"]


def test_a_dispatch_list_is_published_when_it_changes():
    shop = Shop(dispatch_length=1)
    shop.send(order("A", 5, *ROUTE), order("B", 50, ROUTE[0]))
    assert shop.on("dispatch", "saw")[-1]["work"] == [shop.rows["A", "cut"]]
    assert shop.on("dispatch", "lathe-1")[-1]["work"] == []
    shop.send(order("C", 50, op("turn", "lathe-1", 1)))
    assert [listing["machine"] for listing in shop.on("dispatch")] == ["lathe-1"]


@pytest.fixture
def overtaken():
    """A search for order A, which ends after order B has come and been repaired."""
    shop = Shop(defaults={"earliness_cost": 1, "cv": 0.3})
    shop.record(shop.take(order("A", 50, *ROUTE)) + shop.engine.repair())
    search = shop.engine.planner.search()
    shop.record(shop.take(order("B", 90, op("turn", "lathes", 3))) + shop.engine.repair())
    search.run()
    return shop, search


def test_an_overtaken_search_is_carried_over_and_settled_when_time_is_up(overtaken):
    shop, search = overtaken
    repaired = shop.rows["A", "cut"]["release"]
    shop.record(shop.engine.conclude(search, patient=False))
    assert (shop.plan["stage"], shop.plan["seq"], len(shop.plan["promises"])) == ("settled", 2, 2)
    assert shop.rows["A", "cut"]["release"] < repaired
    assert shop.engine.planner.wants_search


def test_an_overtaken_search_leads_to_another_while_there_is_time(overtaken):
    shop, search = overtaken
    assert shop.engine.conclude(search, patient=True) == []
    assert shop.send().items() >= {"stage": "settled", "seq": 2}.items()


def test_a_solver_that_raises_leaves_the_repaired_plan_in_force(monkeypatch):
    shop = Shop(expect_errors=True)
    monkeypatch.setattr(solver, "solve", lambda *_, **__: 1 / 0)
    shop.send(order("A", 9, *ROUTE))
    repaired, settled = shop.on("plan")
    assert repaired["operations"] == settled["operations"]
    assert [alert["code"] for alert in shop.on("alerts")] == ["solver_failed"]


def test_a_plan_that_fails_its_check_is_not_published(monkeypatch):
    def thawing(problem, budget, start, seed, **_):
        return solver.Result(problem, replace(start, machine=np.where(start.machine == 2, 3, 2)), 0, ())

    shop = Shop(expect_errors=True, frozen_window=8)
    before = shop.send(order("A", 9, op("turn", "lathes", 2)))["operations"]
    monkeypatch.setattr(solver, "solve", thawing)
    shop.send(down(0, "mill"))
    assert shop.plan["operations"] == before
    assert [alert["code"] for alert in shop.on("alerts")] == ["plan_check_failed"]


def test_equal_events_and_iterations_give_equal_plans():
    events = [order(name, 30, *ROUTE) for name in "ABC"] + [event("shift.ended", 1)]
    settings = {"defaults": {"earliness_cost": 1, "cv": 0.3}, **shifts(("mon-fri", "06:00", "14:00"))}
    assert Shop(**settings).send(*events) == Shop(**settings).send(*events)


def test_work_that_starts_during_a_search_runs_where_the_published_plan_had_it(monkeypatch):
    def swapping(problem, budget, start, seed, **_):
        return solver.Result(problem, replace(start, machine=5 - start.machine), 0, ())

    shop = Shop()
    shop.record(shop.take(order("A", 9, op("turn", "lathes", 2))) + shop.engine.repair())
    published = shop.rows["A", "turn"]["machine"]
    search = shop.engine.planner.search()
    with monkeypatch.context() as patch:
        patch.setattr(solver, "solve", swapping)
        search.run()
    shop.record(shop.take(started(0, "A", "turn")) + shop.engine.conclude(search))
    assert shop.rows["A", "turn"]["machine"] == published
