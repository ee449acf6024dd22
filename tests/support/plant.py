"""A daemon in a process of its own, and a client that watches all it publishes."""

import json
import os
import subprocess
import sys
import uuid
from contextlib import closing, contextmanager
from http.client import HTTPConnection

from typer.testing import CliRunner

from daemon.cli import app
from daemon.contract.service import Mqtt
from daemon.service.cli_client import CliClient
from tests.support.forked import Forked

REPLAN = [sys.executable, "-m", "daemon"]


def replan(*arguments, stdin=None):
    """A command, in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)


@contextmanager
def running(config, prelude=None, flags=(), fresh=False):
    """The prelude is Python that plants a fault. A `fresh` daemon gets a new interpreter, as a benchmark's does."""
    command = [sys.executable, "-c", f"{prelude}\nimport daemon.cli\ndaemon.cli.main()"] if prelude else REPLAN
    arguments = "run", "--config", config, *flags
    with (config.parent / "daemon.log").open("a") as log:
        if fresh or "PYTEST_CURRENT_TEST" not in os.environ:
            process = subprocess.Popen([*command, *arguments], stderr=log)
        else:
            process = Forked(arguments, prelude, log.name)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def log_of(folder):
    return (folder / "daemon.log").read_text()


def get(listen, path, **headers):
    with closing(HTTPConnection(listen, timeout=10)) as connection:
        connection.request("GET", path, headers=headers)
        return (response := connection.getresponse()).status, response.read().decode()


class Watcher(CliClient):
    def __init__(self, url, prefix="replan", topics=("#",)):
        super().__init__(url if isinstance(url, Mqtt) else Mqtt(url=url), *(f"{prefix}/{topic}" for topic in topics))
        self.prefix, self.seen = prefix, []

    def send(self, events, shop="test"):
        self.publish(f"{self.prefix}/{shop}/events", events if isinstance(events, bytes) else json.dumps(events))

    def expect(self, topic, test=lambda payload: True, **fields):
        """The next message on the topic that has those fields and passes the test."""
        for name, payload in self._noting(60):
            if name == topic and fields.items() <= (payload or {}).items() and test(payload):
                return payload
        raise AssertionError(f"nothing came on {topic} with {fields}; the last were {self.seen[-5:]}")

    def _noting(self, seconds):
        for heard in self.listen(seconds):
            name = heard.topic.removeprefix(self.prefix + "/")
            if name.split("/")[1] != "events":
                self.seen.append((name, json.loads(heard.payload or "null")))
                yield self.seen[-1]

    def note_for(self, seconds):
        list(self._noting(seconds))

    def knock(self):
        """Returns once the daemon has answered all that was sent before. It changes nothing."""
        name = uuid.uuid4().hex
        for _ in range(120):
            self.send({"id": name})
            if any(payload.get("id") == name for _, payload in self._noting(0.5)):
                return
        raise AssertionError("the daemon does not answer")

    def covering(self, seq, shop="test"):
        """A settled plan, though it has been seen already."""
        plans = [plan for plan in self.all_on(f"{shop}/plan") if plan["stage"] == "settled" and plan["seq"] >= seq]
        return plans[-1] if plans else self.expect(f"{shop}/plan", lambda plan: plan["seq"] >= seq, stage="settled")

    def online(self, name="replan"):
        self.expect(f"_status/{name}", state="online")

    def settle(self, event, shop="test"):
        """Sends an event, and returns the settled plan that covers it."""
        self.send(event, shop)
        receipt = self.expect(f"{shop}/receipts", id=event["id"])
        assert receipt["status"] == "accepted", receipt
        return self.expect(f"{shop}/plan", lambda plan: plan["seq"] >= receipt["seq"], stage="settled")

    def all_on(self, topic):
        return [payload for name, payload in self.seen if name == topic]
