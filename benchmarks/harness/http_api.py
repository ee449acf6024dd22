"""Starts a daemon that serves HTTP, and talks to its API."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from benchmarks.harness.daemons import Launcher, Process, launch_interpreter, log_of, running_daemon
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.config import SHOP
from benchmarks.instances.events import Json
from daemon.contract.service import BrokerUrl
from daemon.service.broker import free_port

#: The token that lets a client send events and requests.
TOKEN = "sesame"
#: The seconds in which a daemon must start, answer a POST or settle a plan.
TIMEOUT = 120


def get(listen: str, path: str, **headers: str) -> tuple[int, str]:
    """Sends a GET to the server at `listen`, which is "host:port", and returns the status and the body."""
    with closing(HTTPConnection(listen, timeout=10)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@dataclass
class ApiClient:
    """A client of one running daemon's HTTP API.

    Attributes:
        listen: The daemon's HTTP address, as "host:port".
        broker: The URL at which a client can join the daemon's broker.
        process: The daemon's process.
    """

    listen: str
    broker: str
    process: Process

    def url(self, view: str = "") -> str:
        """Returns the address of a view of the page, such as "shops/test/plan"."""
        return f"http://{self.listen}/#/{view}"

    def get(self, path: str, **headers: str) -> tuple[int, Any]:
        """Sends a GET, and returns the status and the parsed JSON body."""
        status, text = get(self.listen, path, **headers)
        return status, json.loads(text)

    def post(self, path: str, body: object, token: str | None = TOKEN, **headers: str) -> tuple[int, Any]:
        """Sends a POST, and returns the status and the parsed JSON body. Bytes go as they are, and all else as JSON."""
        if token:
            headers["Authorization"] = f"Bearer {token}"
        with closing(HTTPConnection(self.listen, timeout=TIMEOUT)) as connection:
            connection.request("POST", path, body if isinstance(body, bytes) else json.dumps(body), headers)
            response = connection.getresponse()
            return response.status, json.loads(response.read())

    def settle(self, *events: Json, shop: str = SHOP) -> Json:
        """Sends events, which must all be accepted, and returns the brief form of a settled plan that covers them."""
        _, receipts = self.post(f"/api/shops/{shop}/events", events)
        assert {receipt["status"] for receipt in receipts} == {"accepted"}, receipts
        last_seq = receipts[-1]["seq"]
        return wait_until(lambda: self.settled_plan(last_seq, shop), "a settled plan", TIMEOUT, interval=0.06)

    def settled_plan(self, seq: int, shop: str = SHOP) -> Json | None:
        """Returns the brief form of the plan in force if it is settled and covers event `seq`, and None if not."""
        _, plan = self.get(f"/api/shops/{shop}/plan?brief=true")
        return plan if plan.get("stage") == "settled" and plan["seq"] >= seq else None


@contextmanager
def serving_daemon(
    folder: Path,
    shops: str,
    broker: BrokerUrl | str | None = None,
    http: str = f'token = "{TOKEN}"',
    listen: str | None = None,
    ready: bool = True,
    prelude: str | None = None,
    launch: Launcher = launch_interpreter,
) -> Iterator[ApiClient]:
    """Writes a config, runs a daemon on it, and gives a client once the daemon answers.

    Args:
        folder: Holds the config, the store and the log.
        shops: The config's tables of shops.
        broker: The broker to join. With None, the daemon runs its embedded one.
        http: Further lines for the config's `http` table.
        listen: The HTTP address, or None for a free port of loopback.
        ready: Whether to wait until `/readyz` says that the daemon is ready, and not only until it answers.
        prelude: As for `running_daemon`.
        launch: As for `running_daemon`.
    """
    address = listen or f"127.0.0.1:{free_port()}"
    broker_url = str(broker or f"embedded://127.0.0.1:{free_port()}")
    config = folder / "replan.toml"
    config.write_text(f'[mqtt]\nurl = "{broker_url}"\n[http]\nlisten = "{address}"\n{http}\n{shops}')
    with running_daemon(config, prelude, launch=launch) as process:

        def is_up() -> bool:
            assert process.poll() is None, log_of(folder)
            try:
                status, _ = get(address, "/readyz")
            except OSError:
                return False
            return status == HTTPStatus.OK or not ready

        wait_until(is_up, "the daemon", TIMEOUT)
        yield ApiClient(address, broker_url.replace("embedded", "mqtt"), process)
