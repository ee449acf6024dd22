"""A daemon in a process of its own, and a client that watches all it publishes."""

import json
import subprocess
import sys
from contextlib import contextmanager

from typer.testing import CliRunner

from daemon.cli import app
from daemon.service.client import Visitor

REPLAN = [sys.executable, "-m", "daemon"]


def replan(*arguments, stdin=None):
    """A command, in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)


@contextmanager
def running(config):
    with (config.parent / "daemon.log").open("a") as log:
        process = subprocess.Popen([*REPLAN, "run", "--config", config], stderr=log)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


class Watcher(Visitor):
    def __init__(self, url, prefix="replan", topics=("#",)):
        super().__init__(url, *(f"{prefix}/{topic}" for topic in topics))
        self.prefix, self.seen = prefix, []

    def send(self, events, shop="test"):
        self.publish(f"{self.prefix}/{shop}/events", events if isinstance(events, bytes) else json.dumps(events))

    def expect(self, topic, test=lambda payload: True, **fields):
        """The next message on the topic that has those fields and passes the test."""
        for heard in self.listen(60):
            name = heard.topic.removeprefix(self.prefix + "/")
            if name.split("/")[1] != "events":
                payload = json.loads(heard.payload or "null")
                self.seen.append((name, payload))
                if name == topic and fields.items() <= (payload or {}).items() and test(payload):
                    return payload
        raise AssertionError(f"nothing came on {topic} with {fields}; the last were {self.seen[-5:]}")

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
