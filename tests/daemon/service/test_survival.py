"""What may go wrong around a running daemon, and within it."""

import json
import os
import random
import re
import resource
import signal
import time
from pathlib import Path

import pytest

from benchmarks.harness.daemons import log_of
from benchmarks.harness.http_api import get
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import changed, event, op, order
from daemon.contract.routings import Operation
from daemon.service.broker import free_port
from tests.support.daemons import Watcher, running
from tests.support.faulty_proxy import FaultyProxy

QUICK = shop_table(solve_iterations=5)
ORDERS = [order(f"o{n}", 40 + n, ROUTE[0]) for n in range(600)]


def rounds(rng, count):
    """All the orders, and a fifth of them twice."""
    stream = [*ORDERS, *rng.sample(ORDERS, len(ORDERS) // 5)]
    rng.shuffle(stream)
    return [stream[n::count] for n in range(count)]


def assert_each_counted_once(seen, plan, *statuses):
    answers = {(r["id"], r["seq"]) for name, r in seen if name == "test/receipts" and r["status"] in statuses}
    assert sorted(name for name, _ in answers) == sorted(item["id"] for item in ORDERS)
    assert sorted(seq for _, seq in answers) == list(range(1, len(ORDERS) + 1))
    assert sorted(row["order"] for row in plan["operations"]) == sorted(item["order"] for item in ORDERS)


def cap_memory(pid):
    used = 1024 * int(re.search(r"VmData:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
    resource.prlimit(pid, resource.RLIMIT_DATA, (used + 400_000_000,) * 2)


def test_twenty_kills_lose_and_double_nothing(deployed, configure):
    config, rng = configure(deployed.start().toml(), QUICK), random.Random(7)
    with Watcher(deployed.settings(), topics=("test/receipts", "test/plan", "_status/+")) as watcher:
        for number, items in enumerate(rounds(rng, 20)):
            with running(config):
                if number % 5 == 4:
                    time.sleep(rng.uniform(0, 1.5))  # while it starts
                else:
                    watcher.online()
                for item in items:
                    watcher.send(item)
                time.sleep(rng.expovariate(20))
        with running(config):
            watcher.wait_until_caught_up()
            plan = watcher.settled_plan_covering(len(ORDERS))
    assert_each_counted_once(watcher.seen, plan, "accepted")
    assert_each_counted_once(watcher.seen, plan, "accepted", "duplicate")
    versions = [plan["version"] for plan in watcher.all_on("test/plan")]
    assert versions == sorted(versions)


@pytest.mark.parametrize("kill", [False, True], ids=["stopped", "killed"])
def test_broker_restarts_lose_and_double_nothing(deployed, configure, kill):
    """Senders repeat what has no receipt. Only a broker that is killed may forget a plan, and show an older one."""
    rng, seen, due = random.Random(8), [], []
    with running(configure(deployed.toml(max_packet_size="64MB"), QUICK)):
        for items in [*rounds(rng, 5), None]:
            with Watcher(deployed.start().settings(), topics=("test/receipts", "test/plan")) as watcher:
                watcher.seen = seen
                watcher.wait_until_caught_up()
                answered = {body["id"] for name, body in seen if name == "test/receipts"}
                due = [item for item in due if item["id"] not in answered] + (items or [])
                for item in due:
                    watcher.send(item)
                if items:
                    watcher.note_for(rng.expovariate(30))
                    deployed.stop(kill)
                else:
                    watcher.wait_until_caught_up()
                    plan = watcher.settled_plan_covering(len(ORDERS))
    assert_each_counted_once(seen, plan, "accepted", "duplicate")
    versions = [body["version"] for name, body in seen if name == "test/plan"]
    assert kill or versions == sorted(versions)


def test_acknowledgements_and_plans_that_the_network_drops_are_made_up_for(broker, configure, tmp_path):
    with (
        FaultyProxy(broker.port) as cable,
        running(configure(broker._replace(port=cable.port))),
        Watcher(broker) as watcher,
    ):
        watcher.online()
        cable.drops_client_bytes = True
        watcher.send(item := order("A", 40, *ROUTE))
        wait_until(lambda: "open orders: 1" in log_of(tmp_path), "a plan that nobody hears")
        cable.cut()
        plan = watcher.expect("test/plan", stage="settled", seq=1)
    assert [watcher.all_on("test/receipts")[0][key] for key in ("id", "status")] == [item["id"], "accepted"]
    assert len(plan["operations"]) == 3


def test_with_a_full_disk_events_wait_and_then_count_once(broker, configure):
    listen = f"127.0.0.1:{free_port()}"
    with running(configure(broker, more=f'http.listen = "{listen}"')) as daemon, Watcher(broker) as watcher:
        watcher.online()
        watcher.settle(order("A", 40, *ROUTE))
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
        watcher.send(waiting := order("B", 50, *ROUTE))
        watcher.expect("test/alerts", code="store_unavailable")
        watcher.note_for(1.5)
        assert (get(listen, "/healthz")[0], get(listen, "/readyz")[0]) == (200, 503)
        assert waiting["id"] not in [receipt["id"] for receipt in watcher.all_on("test/receipts")]
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        watcher.expect("test/receipts", id=waiting["id"], status="accepted", seq=2)
        assert len(watcher.settled_plan_covering(2)["operations"]) == 6
        assert get(listen, "/readyz")[0] == 200


def test_a_store_that_is_deleted_under_the_daemon_is_written_again_with_every_event(broker, configure, tmp_path):
    config = configure(broker)
    with Watcher(broker) as watcher:
        with running(config) as daemon:
            watcher.online()
            watcher.settle(order("A", 40, *ROUTE))
            for path in tmp_path.glob("replan.db*"):
                path.unlink()
            watcher.send(order("B", 50, *ROUTE))
            assert daemon.wait(30) == 1
        assert "has been deleted or moved while the daemon was running" in log_of(tmp_path)
        assert len(watcher.all_on("test/receipts")) == 1
        with running(config):
            assert [promise["order"] for promise in watcher.settled_plan_covering(2)["promises"]] == ["A", "B"]


def test_hostile_messages_are_rejected_under_a_memory_cap_and_the_next_is_planned(deployed, configure):
    def timed(duration):
        return json.dumps(order("X", 9, op("cut", "saw", duration))).encode()

    hostile = [
        (b'{"type": "order.created", ', "invalid_json"),
        (b'{"type": "\xff\xfe"}', "invalid_json"),
        (b"[" * 100_000, "invalid_json"),
        (b'{"a":' * 100_000 + b"1" + b"}" * 100_000, "invalid_json"),
        (b'{"type": "shift.ended", "x": ' + b"[" * 100 + b"]" * 100 + b"}", "too_large"),
        (b'{"type": "shift.ended", "x": "' + b"x" * 40_000_000 + b'"}', "too_large"),
        (b"[" + b"{}," * 3_300_000 + b"{}]", "too_large"),
        (b"[" + b"0," * 4_000_000 + b"0]", "too_large"),
        (json.dumps(order("X", 9, op("cut", "saw", 1, after=[None] * 1_000_000))).encode(), "too_large"),
        (json.dumps(order("X", 9, op("cut", "saw", 1, after=[None] * 240_000))).encode(), "invalid_event"),
        (json.dumps(order("X", 9, *[dict.fromkeys(Operation.model_fields, -1)] * 10_000)).encode(), "invalid_event"),
        (json.dumps(order("X", 9, {"id": 1, "machines": dict.fromkeys(range(240_000), -1)})).encode(), "invalid_event"),
        *((timed(duration), "invalid_event") for duration in (float("nan"), float("inf"), -1, 1e300, 10**400)),
        (json.dumps(order("X", 9, op("cut", "laser", 1))).encode(), "unknown_machine"),
        (json.dumps(order("X", 9, op("cut", "saw", 1, after=["cast"]))).encode(), "unknown_input"),
    ]
    topics = "test/receipts", "test/plan", "_status/+"
    with running(configure(deployed.start().toml())) as daemon, Watcher(deployed.settings(), topics=topics) as watcher:
        watcher.online()
        watcher.settle(order("first", 40, *ROUTE))
        cap_memory(daemon.pid)
        for n, (payload, code) in enumerate(hostile, 2):
            watcher.send(payload)
            receipt = watcher.expect("test/receipts")
            assert (receipt["status"], receipt["error"]["code"]) == ("rejected", code), payload[:80]
            assert len(watcher.settle(order(f"o{n}", 40 + n, ROUTE[0]))["promises"]) == n


def test_under_a_memory_cap_large_events_are_refused_before_they_end_the_daemon(broker, configure):
    steps, topics = [op(n, "saw", 1) for n in range(10_000)], ("test/receipts", "test/plan", "_status/+")
    with running(configure(broker)) as daemon, Watcher(broker, topics=topics) as watcher:
        watcher.online()
        watcher.settle(order("first", 40, *ROUTE))
        cap_memory(daemon.pid)
        for n in range(50):
            watcher.send(changed(0, f"unknown-{n}", operations=steps))
            if error := watcher.expect("test/receipts")["error"]:
                break
        assert (n > 1, error["code"], "send those orders first" in error["message"]) == (True, "shop_full", True)
        assert len(watcher.settle(order("next", 40, *ROUTE))["promises"]) == 2


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_plan_that_is_too_large_for_the_broker_blocks_nothing(deployed, configure, version):
    deployed.edit("max_packet_size 64000000", "max_packet_size 20000")
    config = configure(deployed.start().toml(version=version))
    with running(config), Watcher(deployed.settings()) as watcher:
        watcher.online()
        watcher.settle(order("A", 900, *(op(n, "saw", 1) for n in range(300))))
        plan = watcher.settle(order("B", 50, op("mill", "mill", 1)))
        assert (plan["omitted"], plan["operations"], len(plan["promises"])) == (["operations"], [], 2)
        assert watcher.all_on("test/promises/B")[-1]["status"] == "open"
        assert watcher.all_on("test/dispatch/mill")[-1]["work"][0]["order"] == "B"
        assert {alert["code"] for alert in watcher.all_on("test/alerts")} == {"message_too_large"}
        assert ({"state": "offline"} in watcher.all_on("_status/replan")) == (version == "3.1.1")
        plan = watcher.settle(event("order.cancelled", 0, order="A"))
    assert (plan["omitted"], len(plan["operations"])) == ([], 1)


HANG = """
import threading
from daemon.shops.assembly.snapshot import AssemblySnapshot
def hang(*_):
    threading.Thread(target=threading.Event().wait, daemon=False).start()
    threading.Event().wait()
AssemblySnapshot.{} = hang
"""


def test_a_search_that_hangs_is_given_up_and_too_many_end_the_daemon(broker, configure, tmp_path):
    config = configure(broker, shop_table(solve_timeout="200ms"))
    with running(config, prelude=HANG.format("improve")) as daemon, Watcher(broker) as watcher:
        watcher.online()
        assert len(watcher.settle(order("A", 40, *ROUTE))["promises"]) == 1
        assert [alert["code"] for alert in watcher.all_on("test/alerts")] == ["solver_hung"]
        quote = {"type": "quote", "id": "q", "due": "2027-02-01", "operations": ROUTE}
        watcher.publish("replan/test/requests", json.dumps(quote))
        assert watcher.expect("test/responses/q")["error"]["code"] == "solver_hung"
        for name in "BC":
            watcher.settle(order(name, 40, *ROUTE))
        assert daemon.wait(30) == 1
    assert "4 searches hang" in log_of(tmp_path)


def test_a_repair_that_hangs_ends_the_daemon_with_its_stack(broker, configure, tmp_path):
    prelude = HANG.format("repair") + "import daemon.service.watchdog as watchdog; watchdog.STALL_TIMEOUT = 4"
    with running(configure(broker), prelude=prelude) as daemon, Watcher(broker) as watcher:
        watcher.online()
        watcher.send(order("A", 40, *ROUTE))
        assert daemon.wait(30) == 1
    assert "in repair" in log_of(tmp_path)


@pytest.mark.parametrize(
    ("prelude", "part"),
    [
        ("from daemon.service.session import MqttSession; MqttSession._run_connection = None", "The MQTT thread"),
        ("import uvicorn; uvicorn.Server.main_loop = None", "The HTTP server"),
        ("from apscheduler.schedulers.base import BaseScheduler; BaseScheduler._process_jobs = None", "The timer"),
    ],
)
def test_a_thread_that_dies_ends_the_daemon(broker, configure, tmp_path, prelude, part):
    with running(configure(broker, more='http.listen = "127.0.0.1:0"'), prelude=prelude) as daemon:
        assert daemon.wait(60) == 1
    assert re.search(f"ERROR {part}.* has died", log_of(tmp_path))


def test_an_embedded_broker_that_dies_ends_the_daemon(configure, tmp_path):
    with running(configure(f"embedded://127.0.0.1:{free_port()}")) as daemon:
        wait_until(lambda: "Online" in log_of(tmp_path), "the daemon")
        [child] = Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children").read_text().split()
        os.kill(int(child), signal.SIGKILL)
        assert daemon.wait(30) == 1
    assert "The embedded broker has died" in log_of(tmp_path)


def test_after_the_clock_steps_back_the_daemon_says_so_and_its_timers_go_on(broker, configure, tmp_path):
    prelude = """
import datetime, signal, time
import apscheduler.schedulers.base
real, offset = time.time, [0]
time.time = lambda: real() + offset[0]
class Stepped(datetime.datetime):
    now = classmethod(lambda cls, zone: datetime.datetime.fromtimestamp(time.time(), zone))
import apscheduler.triggers.interval
apscheduler.schedulers.base.datetime = apscheduler.triggers.interval.datetime = Stepped
signal.signal(signal.SIGUSR1, lambda *_: offset.insert(0, -7200))
"""
    config = configure(broker, shop_table(clock="wall", refresh="300ms"))
    with running(config, prelude=prelude) as daemon, Watcher(broker) as watcher:
        watcher.online()
        before = watcher.expect("test/plan")
        daemon.send_signal(signal.SIGUSR1)
        assert "back by 7,200 s" in watcher.expect("test/alerts", code="clock_stepped")["message"]
        after = [watcher.expect("test/plan") for _ in range(5)][-1]
    assert after["as_of"] < before["as_of"]
    assert after["version"] > before["version"]
