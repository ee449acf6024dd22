"""Runs replan's commands and daemons for a test, and watches what a daemon publishes."""

import uuid

from typer.testing import CliRunner

from benchmarks.harness.daemons import launch_interpreter, running_daemon
from benchmarks.harness.watcher import TopicWatcher
from benchmarks.instances.config import SHOP
from daemon.cli import app
from tests.support.forked import ForkedProcess


def replan(*arguments, stdin=None):
    """Runs a `replan` command in this process, and returns its result. An exception in it is raised."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], stdin, catch_exceptions=False)


def running(config, prelude=None, flags=(), fresh=False):
    """Returns the context manager `running_daemon` for a forked daemon or, if `fresh`, one in a new interpreter."""
    return running_daemon(config, prelude, flags, launch=launch_interpreter if fresh else ForkedProcess)


class Watcher(TopicWatcher):
    """A `TopicWatcher` with further ways to wait for a daemon."""

    def note_for(self, seconds):
        """Adds all that comes in that time to `seen`."""
        list(self.read(seconds))

    def wait_until_caught_up(self):
        """Returns once the daemon has answered all that was sent before.

        It sends an event without a type, which changes nothing, twice a second until it has the receipt.
        """
        event_id = uuid.uuid4().hex
        for _ in range(120):
            self.send({"id": event_id})
            if any(payload.get("id") == event_id for _, payload in self.read(0.5)):
                return
        raise AssertionError("the daemon does not answer")

    def settle(self, event, shop=SHOP):
        """Sends an event, which must be accepted, and returns the next settled plan that covers it."""
        self.send(event, shop)
        receipt = self.expect(f"{shop}/receipts", id=event["id"])
        assert receipt["status"] == "accepted", receipt
        return self.expect(f"{shop}/plan", lambda plan: plan["seq"] >= receipt["seq"], stage="settled")
