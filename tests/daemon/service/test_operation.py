"""Reloading, watching and backing up a running daemon."""

import json
import os
import re
import signal
import socket
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.harness.brokers import DEPLOY, start_broker
from benchmarks.harness.daemons import REPLAN, log_of
from benchmarks.harness.http_api import TOKEN, get
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.basic_shops import MACHINES, ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, completed, event, op, order, started, tick
from daemon.contract.service import parse_broker_url
from daemon.service.broker import free_port
from daemon.store.backups import RESTORE_GAP
from tests.support.browser import served
from tests.support.daemons import Watcher, replan, running
from tests.support.shop import DAYS, THU, TUE, WED, extra_shift, held, paused, released, retracted, rows_of, shifts


def metrics(listen):
    families = text_string_to_metric_families(get(listen, "/metrics")[1])
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_a_reload_replans_a_changed_shop_and_a_bad_file_keeps_the_old(broker, configure, tmp_path):
    def reload(shops, **more):
        configure(broker, shops, **more)
        daemon.send_signal(signal.SIGHUP)

    with running(configure(broker, shop_table() + shop_table("old"))) as daemon, Watcher(broker) as watcher:
        watcher.online()
        watcher.settle(order("A", 400, *ROUTE))
        for bad, fault in [
            ("[shops", "not valid TOML"),
            (shop_table(machines={"saw": {}, "lathes": {}}), "operation mill of order A needs mill"),
        ]:
            reload(bad)
            assert fault in watcher.expect("test/alerts", code="config_rejected")["message"]
        assert rows_of(watcher.settle(order("B", 400, op("mill", "mill", 1))))["A", "cut"]["start"] == at(0)

        machines = {name: MACHINES[name] for name in ("saw", "mill")} | {"lathe-3": {"group": "lathes"}}
        changed = shop_table(machines=machines, **shifts(("mon-fri", "06:00", "14:00")))
        reload(changed + shop_table("new"), more='name = "another"\nhttp.listen = "off"')
        rows = rows_of(watcher.expect("test/plan", lambda plan: "lathe-3" in str(plan), stage="settled"))
        assert (rows["A", "cut"]["start"], rows["A", "turn"]["machine"]) == (at(6), "lathe-3")
        wait_until(lambda: log_of(tmp_path).count("Online") == 2, "the new subscription")
        watcher.send(order("C", 40, *ROUTE), "old")
        assert watcher.settle(order("C", 40, *ROUTE), "new")["shop"] == "new"
    assert watcher.all_on("test/dispatch/lathe-1")[-1] is None
    assert watcher.all_on("old/receipts") == []
    assert "A change to name takes effect at the next start" in log_of(tmp_path)
    versions = [plan["version"] for plan in watcher.all_on("test/plan")]
    assert versions == sorted(versions)


def test_a_reload_is_asked_for_by_the_command_or_the_api_and_the_feed_outlasts_a_kill(broker, tmp_path):
    def edit(old, new):
        config.write_text(config.read_text().replace(old, new))

    config, feed = tmp_path / "replan.toml", "/api/shops/test/events"
    with served(tmp_path, shop_table() + shop_table("old"), broker) as daemon:
        daemon.settle(order("A", 14, *ROUTE))
        edit('"old"', '"new"')
        edit("[mqtt]", 'name = "another"\n[mqtt]')
        assert replan("reload", "--config", config).stdout == (
            "Reloaded the config. New or changed shops: new. Removed: old. "
            "A change to name takes effect at the next start\n"
        )
        edit('"mill" = {}', '"laser" = {}')
        refused = replan("reload", "--config", config)
        assert (refused.exit_code, "operation mill of order A needs mill" in refused.stderr) == (2, True)
        assert [daemon.post("/api/reload", b"", token)[0] for token in (None, TOKEN)] == [401, 409]
        edit('"laser" = {}', '"laser" = {}, "mill" = {}')
        assert daemon.post("/api/reload", b"") == (
            200,
            {"changed": ["test", "new"], "removed": [], "needs_restart": ["name"]},
        )
        daemon.settle(event("machine.down", 0.5, machine="mill", until=at(30)))
        before = [daemon.get(path)[1] for path in (feed, "/api/shops/test/moves")]
    assert "no daemon is using" in replan("reload", "--config", config).stderr
    assert not list(tmp_path.glob("*.reload")) + list(tmp_path.glob("*.answer"))
    with served(tmp_path, shop_table(), broker) as daemon:
        assert [daemon.get(path)[1] for path in (feed, "/api/shops/test/moves")] == before
    assert any("The promise for A moved" in change for item in before[0] for change in item["changes"])
    assert any("was not reloaded" in item["text"] for item in before[0])


def test_a_planners_corrections_go_through_send_and_outlast_a_reload_and_a_kill(broker, configure):
    def send(*events):
        sent = replan("send", json.dumps(events), "--config", config, "--json")
        receipts = json.loads(sent.stdout)
        assert {receipt["status"] for receipt in receipts} == {"accepted"}
        return watcher.settled_plan_covering(max(receipt["seq"] for receipt in receipts))

    config = configure(broker, shop_table(**DAYS))
    with Watcher(broker) as watcher:
        with running(config) as daemon:
            watcher.online()
            send(order("A", 400, op("x", "mill", 40), when=8), started(8, "A", "x"), wrong := completed(9, "A", "x"))
            send(retracted(10, wrong), paused(12, "A", "x"), held(12, "A"), released(13, "A"), started(14, "A", "x"))
            send(extra_shift(15, 16, 18), event("promise.renewed", TUE + 16, order="A"))
            configure(broker, shop_table(**shifts(("mon-fri", "08:00", "20:00"))))
            daemon.send_signal(signal.SIGHUP)
            watcher.expect("test/plan", lambda plan: plan["operations"][0]["end"] == at(THU + 16), stage="settled")
        with running(config):
            watcher.online()
            assert send(tick(WED + 9))["operations"][0]["end"] == at(THU + 16)


def test_probes_metrics_logs_and_systemd_tell_how_it_is(configure, tmp_path, monkeypatch):
    port, listen = free_port(), f"127.0.0.1:{free_port()}"
    config = configure(f"mqtt://127.0.0.1:{port}", more=f'http.listen = "{listen}"\nlog.format = "json"')
    monkeypatch.setenv("NOTIFY_SOCKET", f"@replan-{port}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0replan-{port}")
        systemd.settimeout(60)
        with running(config) as daemon:
            assert {"READY=1", "WATCHDOG=1"} <= set(systemd.recv(999).decode().split("\n"))
            assert (get(listen, "/healthz")[0], get(listen, "/readyz")[0]) == (200, 503)
            with start_broker(tmp_path, port=port) as url, Watcher(url) as watcher:
                watcher.online()
                watcher.send([order("X", 9, op("cut", "laser", 1)) | {"id": "bad"}, completed(0, "Y", "cut")])
                plan = watcher.settle(order("A", 1, *ROUTE))
                wait_until(lambda: metrics(listen)["replan_open_orders", "test"] == 1, "the gauges")
                found = metrics(listen)
                assert get(listen, "/readyz") == (200, '{"ready":true,"obstacles":{}}')
                daemon.terminate()
                wait_until(lambda: systemd.recv(999) == b"STOPPING=1", "a farewell")
                assert daemon.wait(20) == 0
    counted = {fate: found["replan_events_total", "test", fate] for fate in ("accepted", "rejected", "duplicate")}
    assert counted == {"accepted": 1, "rejected": 1, "duplicate": 0}
    gauges = "plan_version", "parked_events", "orders_promised_late", "unsettled_seconds"
    assert [found[f"replan_{name}", "test"] for name in gauges] == [plan["version"], 1, 1, 0]
    in_rules = set(re.findall(r"\b(?:replan|process)_\w+", (DEPLOY / "alerts.yaml").read_text()))
    assert in_rules <= {name for name, *_ in found}
    entries = [json.loads(line) for line in log_of(tmp_path).splitlines()]
    [rejection] = [entry for entry in entries if entry.get("event") == "bad"]
    assert rejection.items() >= {"level": "warning", "shop": "test", "code": "unknown_machine"}.items()


def test_two_daemons_on_one_broker_do_not_disturb_each_other(broker, configure, tmp_path):
    north, south = (configure(broker, shop_table(n), more=f'name = "{n}"', folder=tmp_path / n) for n in ("n", "s"))
    with running(north), Watcher(broker) as watcher:
        watcher.online("n")
        with running(south):
            watcher.online("s")
            same = order("A", 40, *ROUTE)
            assert [watcher.settle(same, shop)["seq"] for shop in "ns"] == [1, 1]
        watcher.expect("_status/s", state="offline")
        assert len(watcher.settle(order("B", 40, *ROUTE), "n")["promises"]) == 2
    assert watcher.all_on("_status/n") == [{"state": "online"}]
    assert [len(watcher.all_on(f"{shop}/receipts")) for shop in "ns"] == [2, 1]


def test_an_address_that_was_asked_for_and_is_taken_stops_the_start(broker, configure):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = configure(broker, more=f'http.listen = "127.0.0.1:{taken.getsockname()[1]}"')
        result = subprocess.run([*REPLAN, "run", "--config", config], capture_output=True, text=True, timeout=60)
    assert (result.returncode, "http.listen: nothing can listen" in result.stderr) == (1, True)


def test_a_backup_of_a_running_daemon_is_restored_and_caught_up_with(broker, configure, tmp_path):
    config, first = configure(broker), order("A", 40, *ROUTE)
    with Watcher(broker) as watcher:
        with running(config):
            watcher.online()
            promised = watcher.settle(first)["promises"][0]["first_promised"]
            assert "up to seq 1" in replan("backup", "-c", config, f"{tmp_path}/backups/").stdout
            [backup] = (tmp_path / "backups").iterdir()
            watcher.settle(event("machine.down", None, machine="mill"))
            latest = watcher.settle(order("B", 50, *ROUTE))
            assert "in use by another daemon" in replan("restore", "-c", config, backup).stderr
        advice = replan("restore", "-c", config, backup).stdout
        with running(config):
            plan = watcher.expect("test/plan", lambda plan: plan["version"] > latest["version"], stage="settled")
            assert [promise["first_promised"] for promise in plan["promises"]] == [promised]
            later = replan(*re.search(r"replan (journal .*) \|", advice)[1].split()).stdout
            sent = replan("send", "-c", config, "--json", "-", stdin=later + json.dumps(first))
            assert [(r["status"], r["seq"]) for r in json.loads(sent.stdout)] == [
                ("accepted", RESTORE_GAP + 4),
                ("accepted", RESTORE_GAP + 5),
                ("duplicate", 1),
            ]
            plan = watcher.settled_plan_covering(RESTORE_GAP + 5)
    assert (rows_of(plan).keys(), plan["outages"]) == (rows_of(latest).keys(), latest["outages"])


def test_a_signal_to_the_whole_group_reloads_and_stops_the_embedded_broker_in_order(configure, tmp_path):
    url = parse_broker_url(f"embedded://127.0.0.1:{free_port()}")
    with running(configure(url), prelude="import os; os.setsid()") as daemon:
        wait_until(lambda: "Online" in log_of(tmp_path), "the daemon")
        with Watcher(url) as watcher:
            os.killpg(daemon.pid, signal.SIGHUP)
            wait_until(lambda: "Reloaded" in log_of(tmp_path), "the reload")
            watcher.settle(order("A", 40, *ROUTE))
            os.killpg(daemon.pid, signal.SIGINT)
            watcher.expect("_status/replan", state="offline")
        assert daemon.wait(20) == 0
