"""Clients that say nothing, stop halfway, or send too much at once."""

import json
import resource
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.daemons import log_of
from benchmarks.harness.http_api import get
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import order
from daemon.service.broker import free_port
from daemon.web import api, connections
from tests.support.browser import served
from tests.support.daemons import Watcher
from tests.support.site import site_at

POST = "POST /api/shops/test/events HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer sesame\r\nContent-Length: 9000"
HALF_SAID = b"", b"GET /healthz HTTP/1.1\r\nHost: loc", f"{POST}\r\n\r\n[".encode()


def dial(listen, said=b""):
    host, port = listen.split(":")
    connection = socket.create_connection((host, int(port)), timeout=20)
    connection.sendall(said)
    return connection


def test_a_crowd_of_silent_connections_keeps_out_neither_probes_nor_posts_nor_the_broker(tmp_path):
    files, port = resource.getrlimit(resource.RLIMIT_NOFILE)[1], free_port()
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(files, 4096), files))
    with served(tmp_path, shop_table(), f"mqtt://127.0.0.1:{port}", ready=False) as daemon, ExitStack() as crowd:
        wait_until(lambda: "starting" not in get(daemon.listen, "/readyz")[1], "the daemon")
        for n in range(1200):
            crowd.enter_context(dial(daemon.listen, HALF_SAID[n % 3]))
            if n % 100 == 0:  # which also keeps the crowd from overrunning the system's queue, and waiting a second
                assert get(daemon.listen, "/healthz")[0] == 200
        assert get(daemon.listen, "/metrics")[0] == 200
        assert len(list(Path(f"/proc/{daemon.process.pid}/fd").iterdir())) < connections.MAX_CONNECTIONS + 50
        with start_broker(tmp_path, port=port) as url, Watcher(url) as watcher:  # whose socket is past number 1,024
            watcher.online()
            assert daemon.post("/api/shops/test/events", order("A", 40, *ROUTE))[0] == 200
            assert watcher.settled_plan_covering(1)["promises"]
    assert "Traceback" not in log_of(tmp_path)


@pytest.mark.parametrize("said", HALF_SAID, ids=["nothing", "half a request", "half a body"])
def test_a_client_that_falls_silent_is_hung_up_on(monkeypatch, said):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", 0.2)
    with site_at('token = "sesame"') as listen, dial(listen, said) as silent, suppress(ConnectionResetError):
        assert silent.recv(100) == b""


def test_posts_beyond_the_bytes_that_are_held_for_them_are_told_to_try_again(monkeypatch):
    monkeypatch.setattr(api, "MAX_POSTED_BYTES", 0)
    large = POST.replace("9000", "9000000") + "\r\n\r\n" + " " * 6_000_000
    with site_at('token = "sesame"') as listen, dial(listen, large.encode()):
        get(listen, "/healthz")
        with dial(listen, large.encode()) as second:
            head, _, body = second.makefile("rb").read1().partition(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 503")
            assert json.loads(body or second.recv(999))["error"]["code"] == "busy"
