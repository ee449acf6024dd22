"""Mosquitto with the shipped config, ACL and secrets, moved into a folder and onto free ports."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from daemon.contract.service import Mqtt
from daemon.service.broker import free_port
from tests.support.brokers import MOSQUITTO, listens, wait_until
from tests.support.shop import toml

DEPLOY = Path(__file__).parents[2] / "deploy"


class Deployed:
    def __init__(self, folder):
        if not MOSQUITTO:
            pytest.skip("Mosquitto is not installed")
        self.folder, self.secrets, self.process = folder, folder / "secrets", None
        self.inner, self.outer = free_port(), free_port()
        shutil.copytree(DEPLOY / "mosquitto", folder)
        subprocess.run([DEPLOY / "make-secrets.sh", self.secrets, "127.0.0.1"], check=True, capture_output=True)
        for old, new in [("/etc/mosquitto", folder), ("/var/lib/mosquitto", folder)]:
            self.edit(old, new)
        self.edit("listener 1883", f"listener {self.inner}")
        self.edit("listener 8883", f"listener {self.outer}")
        self.edit("persistence true", "persistence true\nlog_dest none" + "\nuser root" * (os.getuid() == 0))

    def edit(self, old, new):
        files = [path for path in self.folder.rglob("*.conf") if old in path.read_text()]
        assert files, old
        for path in files:
            path.write_text(path.read_text().replace(old, str(new)))

    def table(self, user="replan", tls=False, **more):
        url = f"mqtts://127.0.0.1:{self.outer}" if tls else f"mqtt://127.0.0.1:{self.inner}"
        table = {"url": url, "user": user, "password": {"file": str(self.secrets / f"{user}.password")}}
        table |= {"ca_file": str(self.secrets / "ca.pem")} if tls else {}
        return {key: value for key, value in (table | more).items() if value is not None}

    def settings(self, *account, **more):
        return Mqtt.model_validate(self.table(*account, **more))

    def toml(self, *account, **more):
        return f"mqtt = {toml(self.table(*account, **more))}\n"

    def start(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"], stderr=subprocess.DEVNULL)
        wait_until(lambda: listens(self.inner) and listens(self.outer), "Mosquitto")
        return self

    def stop(self, kill=False):
        if self.process:
            self.process.kill() if kill else self.process.terminate()
            self.process.wait()
