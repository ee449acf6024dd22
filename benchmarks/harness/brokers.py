"""Starts a real broker on loopback: an open one, or Mosquitto as deploy/ sets it up."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from benchmarks.harness.waiting import listens, wait_until
from benchmarks.instances.config import toml
from benchmarks.instances.events import Json
from daemon.contract.service import BrokerUrl, Mqtt
from daemon.service.broker import embedded_broker, free_port

DEPLOY = Path(__file__).parents[2] / "deploy"
#: The path of the program, or None if it is not installed.
MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
#: Mosquitto if it is installed, and the embedded broker if not. REPLAN_TEST_BROKER insists on one.
DEFAULT_BROKER = os.environ.get("REPLAN_TEST_BROKER", "mosquitto" if MOSQUITTO else "embedded")


@contextmanager
def start_broker(
    folder: Path, kind: str = DEFAULT_BROKER, port: int | None = None, settings: str = ""
) -> Iterator[BrokerUrl]:
    """Runs a broker that needs no password, and gives its URL once it listens.

    Args:
        folder: Where Mosquitto's config is written.
        kind: "mosquitto" or "embedded".
        port: The port to listen on, or None for a free one.
        settings: Further lines for Mosquitto's config.
    """
    url = BrokerUrl("mqtt", "127.0.0.1", port or free_port())
    if kind == "embedded":
        with embedded_broker(url._replace(scheme="embedded")):
            yield url
        return
    assert MOSQUITTO, "Mosquitto is not installed"
    config = folder / "mosquitto.conf"
    lines = [f"listener {url.port} 127.0.0.1", "allow_anonymous true", "set_tcp_nodelay true", *_local_settings()]
    config.write_text("\n".join([*lines, settings, ""]))
    with subprocess.Popen([MOSQUITTO, "-c", config]) as process:
        try:
            wait_until(lambda: listens(url.port), "Mosquitto")
            yield url
        finally:
            process.terminate()


class ShippedMosquitto:
    """Mosquitto with the config and ACL of deploy/ and new secrets, moved into a folder and onto free ports.

    Attributes:
        folder: Holds its config, its ACL and what it persists.
        secrets: The folder of its certificates, and of a `USER.password` file for each account.
        inner: The port without TLS.
        outer: The port with TLS.
        process: The broker's latest process, or None before the first `start`.
    """

    def __init__(self, folder: Path) -> None:
        """Fills `folder`, which must not exist yet. It does not start the broker."""
        self.folder = folder
        self.secrets = folder / "secrets"
        self.inner = free_port()
        self.outer = free_port()
        self.process: subprocess.Popen[bytes] | None = None
        shutil.copytree(DEPLOY / "mosquitto", folder)
        subprocess.run([DEPLOY / "make-secrets.sh", self.secrets, "127.0.0.1"], check=True, capture_output=True)
        self.edit("/etc/mosquitto", str(folder))
        self.edit("/var/lib/mosquitto", str(folder))
        self.edit("listener 1883", f"listener {self.inner}")
        self.edit("listener 8883", f"listener {self.outer}")
        self.edit("persistence true", "\n".join(["persistence true", *_local_settings()]))

    def edit(self, old: str, new: str) -> None:
        """Replaces a text in all of the broker's config files. At least one of them must have it."""
        files = [path for path in self.folder.rglob("*.conf") if old in path.read_text()]
        assert files, old
        for path in files:
            path.write_text(path.read_text().replace(old, new))

    def settings(self, user: str = "replan", tls: bool = False, **overrides: object) -> Mqtt:
        """Returns the settings with which a client joins as that user. An override of None leaves its key out."""
        return Mqtt.model_validate(self._mqtt_table(user, tls, overrides))

    def toml(self, user: str = "replan", tls: bool = False, **overrides: object) -> str:
        """Returns the same as `settings`, as a line for a config file."""
        return f"mqtt = {toml(self._mqtt_table(user, tls, overrides))}\n"

    def start(self) -> Self:
        """Starts the broker, and returns once both ports listen. It can be started again after `stop`."""
        assert MOSQUITTO, "Mosquitto is not installed"
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"], stderr=subprocess.DEVNULL)
        wait_until(lambda: listens(self.inner) and listens(self.outer), "Mosquitto")
        return self

    def stop(self, kill: bool = False) -> None:
        """Ends the broker if it was started, and waits for that. With `kill`, it gets no time to save its state."""
        if self.process is None:
            return
        if kill:
            self.process.kill()
        else:
            self.process.terminate()
        self.process.wait()

    def _mqtt_table(self, user: str, tls: bool, overrides: Json) -> Json:
        url = f"mqtts://127.0.0.1:{self.outer}" if tls else f"mqtt://127.0.0.1:{self.inner}"
        table: Json = {"url": url, "user": user, "password": {"file": str(self.secrets / f"{user}.password")}}
        if tls:
            table["ca_file"] = str(self.secrets / "ca.pem")
        return {key: value for key, value in (table | overrides).items() if value is not None}


def _local_settings() -> list[str]:
    """Returns config lines that keep Mosquitto quiet, and keep it from changing to a user who cannot read its files."""
    return ["log_dest none", "user root"] if os.getuid() == 0 else ["log_dest none"]
