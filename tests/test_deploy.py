"""Checks the files in deploy/ that the tests of the daemon do not run. A check is skipped if its tool is missing."""

import re
import shutil
import subprocess
import sys

import pytest

from benchmarks.harness.brokers import DEPLOY
from daemon.contract.config import load_config
from daemon.service.cli_client import CliClient
from daemon.service.client import Login, connect
from daemon.service.watchdog import STALL_TIMEOUT


def run(*command):
    """Returns the output of a command that must succeed, and skips the test if its program is not installed."""
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_systemd_takes_the_unit_and_finds_it_hardened(tmp_path):
    text = (DEPLOY / "replan.service").read_text()
    watchdog_seconds = 60 * int(re.search(r"WatchdogSec=(\d+)min", text)[1])
    assert watchdog_seconds > STALL_TIMEOUT
    unit = tmp_path / "replan.service"
    unit.write_text(text.replace("/opt/replan/bin/replan", sys.executable))
    assert "replan.service" not in run("systemd-analyze", "verify", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_mosquitto_writes_under_a_gigabyte_a_day_however_much_waits_for_an_absent_subscriber(deployed):
    """The subscriber's queue is filled to both of its limits, and the database is then measured."""
    text = (DEPLOY / "mosquitto/mosquitto.conf").read_text()
    limits = {key: int(value) for key, value in re.findall(r"(?m)^(\w+) (\d+)$", text)}
    assert "autosave_on_changes" not in text
    absent = connect(deployed.start().settings("reader"), Login("dashboard", persistent=True), print, 5)
    absent.subscribe_to(["replan/#"], 5)
    absent.close()
    with CliClient(deployed.settings()) as sender:
        receipt = bytes(limits["max_queued_bytes"] // limits["max_queued_messages"])
        for _ in range(limits["max_queued_messages"] + 1000):
            sender.connection.publish("replan/gearboxes/receipts", receipt)
        for _ in range(100):
            sender.connection.publish("replan/gearboxes/plan", bytes(500_000), qos=1, retain=True).wait_for_publish(60)
    deployed.stop()
    size = (deployed.folder / "mosquitto.db").stat().st_size
    assert size > limits["max_queued_bytes"]
    saves_per_day = 24 * 3600 / limits["autosave_interval"]
    assert size * saves_per_day < 1e9, size


def test_prometheus_takes_the_rules():
    assert "SUCCESS" in run("promtool", "check", "rules", DEPLOY / "alerts.yaml")


def test_compose_mounts_every_file_that_the_configs_name(deployed):
    mounts = dict(re.findall(r"- \./(\S+):(\S+):ro", (DEPLOY / "compose.yaml").read_text()))
    for name in mounts:
        folder = deployed.folder if name.startswith("secrets") else DEPLOY
        assert (folder / name).exists()
    config = load_config(DEPLOY / "compose/replan.toml")
    text = (DEPLOY / "mosquitto/mosquitto.conf").read_text() + (DEPLOY / "compose/listeners.conf").read_text()
    named = {str(config.mqtt.password.file), str(config.http.token.file), *re.findall(r"(?m)^\w*file (\S+)", text)}
    assert len(named) == 6
    assert named <= set(mounts.values())
