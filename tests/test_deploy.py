"""The files in deploy/ that the tests of the daemon do not run. Each check needs its own tool."""

import re
import shutil
import subprocess
import sys

import pytest

from daemon.contract.config import load_config
from daemon.service.vitals import STALL
from tests.support.deployed import DEPLOY


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_systemd_takes_the_unit_and_finds_it_hardened(tmp_path):
    text = (DEPLOY / "replan.service").read_text()
    assert 60 * int(re.search(r"WatchdogSec=(\d+)min", text)[1]) > STALL
    (unit := tmp_path / "replan.service").write_text(re.sub("/opt/replan/bin/replan|/bin/kill", sys.executable, text))
    assert "replan.service" not in run("systemd-analyze", "verify", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_prometheus_takes_the_rules():
    assert "SUCCESS" in run("promtool", "check", "rules", DEPLOY / "alerts.yaml")


def test_compose_mounts_every_file_that_the_configs_name(deployed):
    mounts = dict(re.findall(r"- \./(\S+):(\S+):ro", (DEPLOY / "compose.yaml").read_text()))
    assert all(((deployed.folder if name.startswith("secrets") else DEPLOY) / name).exists() for name in mounts)
    config = load_config(DEPLOY / "compose/replan.toml")
    text = (DEPLOY / "mosquitto/mosquitto.conf").read_text() + (DEPLOY / "compose/listeners.conf").read_text()
    named = {str(config.mqtt.password.file), str(config.http.token.file), *re.findall(r"(?m)^\w*file (\S+)", text)}
    assert len(named) == 6
    assert named <= set(mounts.values())
