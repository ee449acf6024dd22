"""The daemon as a process, on a real broker."""

import json
import signal
import subprocess
import time
from datetime import UTC, datetime, timedelta

import pytest

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.daemons import REPLAN
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.basic_shops import COSTS, ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, down, event, op, order
from daemon.contract.service import BrokerUrl
from daemon.service.broker import free_port
from tests.support.daemons import Watcher, running
from tests.support.shop import rows_of, shifts


def test_an_order_gets_a_receipt_a_plan_a_promise_and_dispatch_lists(broker, configure):
    with (
        running(configure(broker, prefix="acme/berlin"), fresh=True) as daemon,
        Watcher(broker, "acme/berlin") as watcher,
    ):
        watcher.online()
        watcher.send(b"{not json")
        assert watcher.expect("test/receipts")["error"]["code"] == "invalid_json"
        plan = watcher.settle(order("WH/7", 40, *ROUTE))
        assert [plan["stage"] for plan in watcher.all_on("test/plan")] == ["repair", "settled"]
        assert watcher.all_on("test/promises/WH%2F7") == plan["promises"]
        assert watcher.all_on("test/dispatch/saw")[-1]["work"] == plan["operations"][:1]

        watcher.publish("acme/berlin/test/events/mes/line-1", json.dumps(down(1, "mill", until=60)))
        assert watcher.expect("test/alerts")["code"] == "promise_moved"

        daemon.send_signal(signal.SIGTERM)
        watcher.expect("_status/replan", state="offline")
        assert daemon.wait(20) == 0
    with Watcher(broker, "acme/berlin") as latecomer:
        retained = {heard.topic.removeprefix("acme/berlin/") for heard in latecomer.listen(5, quiet=0.5)}
    assert retained >= {"_status/replan", "test/plan", "test/promises/WH%2F7", "test/dispatch/lathe-2"}
    assert not retained & {"test/receipts", "test/alerts"}


def test_after_sigkill_the_next_plan_is_warm_complete_and_newer(broker, configure):
    config, first = configure(broker), order("A", 40, *ROUTE)
    with Watcher(broker) as watcher:
        with running(config):
            watcher.online()
            watcher.settle(first)
            before = watcher.settle(order("B", 50, *ROUTE))
        watcher.expect("_status/replan", state="offline")
        watcher.send([first, meanwhile := order("C", 60, *ROUTE)])
        with running(config):
            after = watcher.expect("test/plan")
            assert after["warm_start"]
            assert after["version"] > before["version"]
            assert rows_of(after).keys() >= rows_of(before).keys()
            assert all(rows_of(after)[key]["release"] == row["release"] for key, row in rows_of(before).items())
            final = watcher.expect("test/plan", stage="settled", seq=3)
    assert {name for name, _ in rows_of(final)} == {"A", "B", "C"}
    assert [promise["first_promised"] for promise in final["promises"]] == [at(40), at(50), at(60)]
    fates = {receipt["id"]: receipt["status"] for receipt in watcher.all_on("test/receipts")}
    assert (fates[first["id"]], fates[meanwhile["id"]]) == ("duplicate", "accepted")


def test_shops_in_one_daemon_are_planned_apart(broker, configure):
    with running(configure(broker, shop_table("north") + shop_table("Süd/2"))), Watcher(broker) as watcher:
        watcher.online()
        same = order("A", 40, *ROUTE)
        watcher.settle(down(0, "saw", until=10), "north")
        north, south = (watcher.settle(same, shop) for shop in ("north", "S%C3%BCd%2F2"))
    assert [plan["operations"][0]["start"] for plan in (north, south)] == [at(10), at(0)]


def test_a_steady_stream_of_orders_still_gets_settled_plans(broker, configure):
    shop = shop_table(solve_iterations=None, solve_budget="100ms", **COSTS)
    with running(configure(broker, shop)), Watcher(broker, topics=("test/plan", "_status/+")) as watcher:
        watcher.online()
        for n in range(3000):
            watcher.send(order(f"o{n}", 40 + n, *ROUTE))
            plans = [json.loads(heard.payload) for heard in watcher.listen(0.01)]
            if n > 50 and any(plan["stage"] == "settled" and plan["seq"] > 50 for plan in plans):
                return
    pytest.fail("no plan settled while the orders kept coming")


def test_shift_ends_are_raised_on_time_and_after_a_stop_once_each(broker, configure):
    def calendar(*ends):
        spans = (
            {"name": f"s{n}", "start": f"{end - timedelta(hours=1):%T}", "end": f"{end:%T}"}
            for n, end in enumerate(ends)
        )
        return configure(broker, shop_table(clock="wall", **shifts(*spans)))

    def raised(watcher):
        return [r["id"].split("/")[-1] for r in watcher.all_on("test/receipts") if r["source"] == "replan/calendar"]

    with Watcher(broker) as watcher:
        with running(calendar(datetime.now(UTC) - timedelta(hours=2))) as daemon:
            watcher.online()
            daemon.terminate()
            daemon.wait()
        missed = datetime.now(UTC) + timedelta(seconds=1)
        config = calendar(missed, missed + timedelta(seconds=6))
        time.sleep(1)
        with running(config) as daemon:
            watcher.expect("test/plan", stage="settled", seq=2)
            daemon.terminate()
            daemon.wait()
        with running(config):
            watcher.online()
            assert watcher.settle(event("machine.up", None, machine="saw"))["seq"] == 3
    assert raised(watcher) == ["s0", "s1"]


def test_a_broker_that_comes_late_and_restarts_empty_gets_the_plan_again(tmp_path, configure):
    port = free_port()
    with running(configure(f"mqtt://127.0.0.1:{port}")):
        wait_until(lambda: "cannot be reached" in (tmp_path / "daemon.log").read_text(), "a complaint")
        with start_broker(tmp_path, port=port) as url, Watcher(url) as watcher:
            watcher.online()
            plan = watcher.settle(order("A", 40, *ROUTE))
        with start_broker(tmp_path, port=port) as url, Watcher(url) as watcher:
            assert watcher.expect("test/plan") == plan
    assert "had forgotten this daemon's session" in (tmp_path / "daemon.log").read_text()


def test_the_embedded_broker_carries_a_large_plan_and_a_second_daemon_is_refused(tmp_path, configure):
    url = BrokerUrl("embedded", "127.0.0.1", free_port())
    with running(config := configure(url)) as daemon:
        wait_until(lambda: "Online" in (tmp_path / "daemon.log").read_text(), "the daemon")
        with Watcher(url) as watcher:
            plan = watcher.settle(order("A", 900, *(op(n, "saw", 1) for n in range(600))))
        second = subprocess.run([*REPLAN, "run", "--config", config], capture_output=True, text=True, timeout=60)
        daemon.terminate()
        assert daemon.wait(20) == 0
    assert len(plan["operations"]) == 600
    assert second.returncode == 1
    assert "in use by another daemon" in second.stderr
