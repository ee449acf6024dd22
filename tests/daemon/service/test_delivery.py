"""Brokers that drop, refuse or hang up on what the daemon or a command publishes."""

import json
import os
import signal
import time

import pytest

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.daemons import log_of
from benchmarks.harness.http_api import get
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import event, op, order
from daemon.contract.service import Mqtt
from daemon.service.broker import free_port
from tests.support.brokers import needs_mosquitto
from tests.support.daemons import Watcher, replan, running
from tests.support.strict_broker import Rules, strict_broker

VERSIONS = pytest.mark.parametrize("version", ["5", "3.1.1"])
QUICK = shop_table(solve_iterations=5)
SHORT_TIMEOUTS = """
from daemon.service import broker_limits, confirmations, probe, session, undelivered
confirmations.ECHO_TIMEOUT = probe.TIMEOUT = probe.INTERVAL = 0.3
session.POLL_INTERVAL = 0.05
session.MAX_RECONNECT_DELAY = 0.1
undelivered.RETRY_DELAYS = undelivered.HANG_UP_RETRY_DELAYS = (0.5, 0.5)
broker_limits.MIN_RETEST_DELAY = broker_limits.MAX_RETEST_DELAY = 2
"""


@pytest.fixture
def listen():
    return f"127.0.0.1:{free_port()}"


def obstacles(listen):
    """The reasons why it is not ready, as one text."""
    return " ".join(json.loads(get(listen, "/readyz")[1])["obstacles"].values())


def wait_for_obstacle(listen, words):
    wait_until(lambda: words in obstacles(listen) or time.sleep(0.05), f"'{words}'")


def wait_for_readiness(listen):
    wait_until(lambda: get(listen, "/readyz")[0] == 200 or time.sleep(0.05), "readiness")


@needs_mosquitto
@VERSIONS
def test_a_plan_that_the_broker_acknowledges_and_drops_never_leaves_an_old_one_as_current(
    configure, tmp_path, listen, version
):
    settings = f"message_size_limit 20000\npid_file {tmp_path}/pid"
    with start_broker(tmp_path, "mosquitto", settings=settings) as url, Watcher(url) as watcher:
        config = configure(
            f'mqtt = {{ url = "{url}", version = "{version}" }}', QUICK, more=f'http.listen = "{listen}"'
        )
        with running(config, SHORT_TIMEOUTS):
            watcher.online()
            watcher.settle(order("A", 40, *ROUTE))
            plan = watcher.settle(order("B", 900, *(op(n, "saw", 1) for n in range(150))))
            assert (plan["omitted"], len(plan["promises"])) == (["operations"], 2)
            wait_for_obstacle(listen, "which is more than the broker takes")
            results = [replan(*command, "--config", config) for command in (["plan"], ["export"], ["status"])]
            assert [result.exit_code for result in results] == [1, 1, 1]
            assert "too large for the broker" in results[0].stderr
            assert "test/plan does not get through" in results[2].stdout

            assert "reconnecting" not in log_of(tmp_path)

            (tmp_path / "mosquitto.conf").write_text((tmp_path / "mosquitto.conf").read_text().replace("20000", "0"))
            os.kill(int((tmp_path / "pid").read_text()), signal.SIGHUP)
            assert len(watcher.expect("test/plan", omitted=[])["operations"]) == 153
            wait_for_readiness(listen)
    assert [alert["code"] for alert in watcher.all_on("test/alerts")] == ["message_too_large"]


@needs_mosquitto
@VERSIONS
def test_under_an_acl_that_denies_it_the_daemon_is_unready_and_says_why_until_that_is_mended(
    deployed, configure, tmp_path, listen, version
):
    def allow(*rules):
        (deployed.folder / "acl").write_text("\n".join(["user erp", "topic replan/#", "user replan", *rules, ""]))
        if deployed.process:
            deployed.process.send_signal(signal.SIGHUP)

    allow("topic other/#")
    config = configure(deployed.start().toml(version=version), QUICK, more=f'http.listen = "{listen}"')
    with running(config, SHORT_TIMEOUTS), Watcher(deployed.settings("erp")) as watcher:
        wait_until(lambda: "ERROR" in log_of(tmp_path), "a complaint")
        assert "replan/_status/replan" in log_of(tmp_path)
        wait_for_obstacle(listen, "ACL")

        allow("topic replan/#")
        watcher.online()
        watcher.settle(order("A", 40, *ROUTE))
        wait_for_readiness(listen)

        allow("topic replan/#", "topic deny replan/test/plan")
        watcher.send(order("B", 50, *ROUTE))
        watcher.expect("_status/replan", lambda status: "replan/test/plan" in str(status))
        wait_for_obstacle(listen, "replan/test/plan")
        assert replan("reload", "--config", config).exit_code == 0
        assert get(listen, "/readyz")[0] == 503
        result = replan("plan", "--config", config)
        assert (result.exit_code, "the plan in force has not reached the broker" in result.stderr) == (1, True)

        allow("topic replan/#")
        assert len(watcher.expect("test/plan", seq=2, stage="settled", omitted=[])["operations"]) == 6
        wait_for_readiness(listen)


@needs_mosquitto
def test_an_acl_that_keeps_events_from_the_daemon_is_found_and_one_that_only_keeps_it_from_sending_them_is_fine(
    deployed, configure, listen
):
    acl = deployed.folder / "acl"
    acl.write_text("user reader\ntopic read replan/#\nuser replan\ntopic write replan/#\n")
    with running(configure(deployed.start().toml(), more=f'http.listen = "{listen}"'), SHORT_TIMEOUTS):
        wait_until(lambda: "Online" in log_of(deployed.folder.parent), "the daemon")
        wait_for_obstacle(listen, "does not pass on what is sent to replan/test/events/#")
        with Watcher(deployed.settings("reader")) as reader:
            assert (
                reader.expect("_status/replan", lambda status: "undelivered" in status)["undelivered"][0]["channel"]
                == "events"
            )
        outputs = "_status/+", "+/receipts", "+/plan", "+/record", "+/alerts", "+/dispatch/+", "+/promises/+"
        acl.write_text(
            "user replan\ntopic read replan/+/events/#\n" + "".join(f"topic write replan/{t}\n" for t in outputs)
        )
        deployed.process.send_signal(signal.SIGHUP)
        wait_for_readiness(listen)


@needs_mosquitto
def test_a_topic_that_could_not_be_cleared_is_cleared_once_it_can_be(deployed, configure, listen):
    acl, more = deployed.folder / "acl", f'http.listen = "{listen}"'
    config, usual = configure(deployed.start().toml(), QUICK, more=more), acl.read_text()
    with running(config, SHORT_TIMEOUTS), Watcher(deployed.settings("erp")) as watcher:
        watcher.online()
        watcher.settle(order("A", 40, ROUTE[0]))
        acl.write_text(usual.replace("user replan\n", "user replan\ntopic deny replan/test/dispatch/mill\n"))
        deployed.process.send_signal(signal.SIGHUP)
        configure(deployed.toml(), shop_table(machines={"saw": {}}), more=more)
        replan("reload", "--config", config)
        wait_for_obstacle(listen, "dispatch/mill")
        acl.write_text(usual)
        deployed.process.send_signal(signal.SIGHUP)
        watcher.expect("test/dispatch/mill", lambda payload: payload is None)
        wait_for_readiness(listen)


@pytest.mark.parametrize("speaks_5", [True, False], ids=["5", "only 3.1.1"])
def test_a_topic_that_the_broker_hangs_up_on_gets_a_short_one_and_blocks_nothing(configure, speaks_5):
    names, rules = ["Ж" * 50, "Я" * 60], Rules(speaks_5=speaks_5)
    shops = "".join(shop_table(name, solve_iterations=5) for name in ("test", "b", "c", "d", "e"))
    with strict_broker(rules) as url, Watcher(url) as watcher, running(configure(url, shops), SHORT_TIMEOUTS):
        watcher.online()
        for name in (*names, "plain"):
            plan = watcher.settle(order(name, 40, *ROUTE))
        promises = {topic: body["order"] for topic, body in watcher.seen if topic.startswith("test/promises/")}
        assert sorted(promises.values()) == sorted(promise["order"] for promise in plan["promises"])
        assert [topic[:15] for topic in promises] == ["test/promises/~", "test/promises/~", "test/promises/p"]
        assert "topic_too_long" in [alert["code"] for alert in watcher.all_on("test/alerts")]
    assert rules.hang_ups <= 6


def test_stated_limits_cost_no_connection_and_leave_the_daemon_ready(configure, listen):
    with strict_broker(rules := Rules(largest_payload=6000)) as url, Watcher(url) as watcher:
        mqtt = f'mqtt = {{ url = "{url}", max_topic_length = 256, max_packet_size = "6kB" }}'
        with running(configure(mqtt, QUICK, more=f'http.listen = "{listen}"')):
            watcher.online()
            assert watcher.settle(order("Ж" * 50, 400, *(op(n, "saw", 1) for n in range(40))))["omitted"]
            watcher.publish(
                "replan/test/requests",
                json.dumps({"type": "what_if", "id": "q", "events": [event("shift.ended", 0)], "include_plan": True}),
            )
            assert watcher.expect("test/responses/q")["error"]["code"] == "too_large"
            assert (get(listen, "/readyz")[0], rules.hang_ups) == (200, 0)


@pytest.mark.parametrize("fault", ["forbidden", "ignored"])
def test_a_message_that_is_hung_up_on_or_never_acknowledged_is_given_up_and_the_rest_goes_on(configure, listen, fault):
    prelude = SHORT_TIMEOUTS + "confirmations.ACK_TIMEOUT = 0.2"
    with strict_broker(rules := Rules(**{fault: ["promises/A", "_probe"]})) as url, Watcher(url) as watcher:
        config = configure(url, QUICK, more=f'http.listen = "{listen}"')
        with running(config, prelude):
            watcher.online()
            watcher.send(order("A", 40, *ROUTE))
            assert "replan/test/promises/A" in watcher.expect("test/alerts", code="message_undelivered")["message"]
            assert len(watcher.settle(order("B", 40, *ROUTE))["promises"]) == 2
            assert get(listen, "/readyz")[0] == 503
            getattr(rules, fault).clear()
            watcher.expect("test/promises/A")
            wait_for_readiness(listen)


@pytest.mark.parametrize("stated", [None, "16kB"])
def test_send_fits_its_messages_to_the_broker_and_names_an_event_that_cannot_fit(configure, stated):
    events = [order(f"o{n}", 400, *(op(k, "saw", 1) for k in range(10))) for n in range(100)]
    events.insert(50, order("huge", 400, *(op(k, "saw", 1) for k in range(600))))
    with strict_broker(rules := Rules(speaks_5=False, largest_payload=16_000)) as url:
        limit = f', max_packet_size = "{stated}"' if stated else ""
        with running(configure(f'mqtt = {{ url = "{url}", max_packet_size = "16kB" }}', QUICK)):
            with Watcher(Mqtt(url=url)) as watcher:
                watcher.online()
            config = configure(f'mqtt = {{ url = "{url}"{limit} }}', QUICK)
            result = replan("send", "--config", config, "--json", "-", stdin=json.dumps(events))
    receipts = json.loads(result.stdout)
    assert (result.exit_code, receipts.pop(50)["error"]["code"]) == (1, "too_large")
    assert [receipt["status"] for receipt in receipts] == ["accepted"] * 100
    assert (rules.hang_ups == 0) == bool(stated)


@needs_mosquitto
def test_send_says_at_once_that_its_account_may_not_publish(deployed, tmp_path):
    (config := tmp_path / "desk.toml").write_text(deployed.start().toml("reader"))
    result = replan("send", "--config", config, "--shop", "test", "--timeout", 600, json.dumps(order("A", 40, *ROUTE)))
    assert (result.exit_code, "refuses replan/test/events; let this account publish" in result.stderr) == (1, True)
