"""A real broker on loopback: Mosquitto if there is one, else the embedded one. REPLAN_TEST_BROKER insists."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from daemon.contract.service import BrokerUrl
from daemon.service.broker import embedded_broker, free_port

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
KIND = os.environ.get("REPLAN_TEST_BROKER", "mosquitto" if MOSQUITTO else "embedded")


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


@contextmanager
def start_broker(folder, kind=KIND, port=None, settings=""):
    """`settings` are further lines for Mosquitto's config."""
    url = BrokerUrl("mqtt", "127.0.0.1", port or free_port())
    if kind == "embedded":
        with embedded_broker(url._replace(scheme="embedded")):
            yield url
        return
    assert MOSQUITTO, "Mosquitto is not installed"
    config = folder / "mosquitto.conf"
    usual = "allow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n" + "user root\n" * (os.getuid() == 0)
    config.write_text(f"listener {url.port} 127.0.0.1\n{usual}{settings}\n")
    with subprocess.Popen([MOSQUITTO, "-c", config]) as process:
        try:
            wait_until(lambda: listens(url.port), "Mosquitto")
            yield url
        finally:
            process.terminate()
