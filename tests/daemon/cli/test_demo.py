import json
import re
import signal
import subprocess

import pytest

from benchmarks.harness.daemons import REPLAN
from benchmarks.harness.http_api import ApiClient
from daemon.contract.config import parse_config
from daemon.contract.messages import Alert, Plan, Promise, Receipt
from daemon.contract.service import parse_broker_url
from daemon.example_configs import example_config
from daemon.simulation.gearboxes import STORY_HOURS, GearboxStory
from daemon.simulation.replay import Replay, on_event_time
from tests.support.daemons import Watcher


def test_the_demo_runs_over_mqtt_takes_the_users_events_and_stops_cleanly():
    with subprocess.Popen([*REPLAN, "demo", "--seconds", "40"], stdout=subprocess.PIPE, text=True) as demo:

        def read_until(words):
            return next(line for line in demo.stdout if words in line)

        listen, token = re.search(r"http://(\S+)/#/\?token=(\S+)", read_until("planner's page")).groups()
        url = parse_broker_url(re.search(r"mqtt://\S+", read_until("replan send"))[0])
        read_until("rush order")
        with Watcher(url, topics=()) as client:
            client.publish("replan/gearboxes/events", json.dumps({"type": "machine.down", "machine": "lathe-1"}))
            read_until("From you: lathe-1 went down")
        ApiClient(listen, url, demo).post(
            "/api/shops/gearboxes/events", {"type": "machine.up", "machine": "lathe-1"}, token
        )
        read_until("From you: lathe-1 came back")
        demo.send_signal(signal.SIGTERM)
        assert "Promised" in demo.stdout.read()
    assert demo.returncode == 0


def test_the_story_has_a_rush_order_a_breakdown_that_moves_promises_and_deliveries():
    config = on_event_time(parse_config(example_config("assembly")), solve_iterations=200)
    story = GearboxStory("gearboxes", config.shops["gearboxes"])
    published = []
    with Replay(config) as daemon:
        for hour in range(STORY_HOURS):
            events = story.next_beat() if hour else story.opening()
            published += [message.payload for event in events for message in daemon.feed(event)]
            published += [message.payload for message in daemon.end_batch()]
            story.factory.plan = next(payload for payload in reversed(published) if isinstance(payload, Plan))
    assert {payload.status for payload in published if isinstance(payload, Receipt)} == {"accepted"}
    alerts = [payload for payload in published if isinstance(payload, Alert)]
    assert "mill" in {alert.machine for alert in alerts if alert.code == "promise_moved"}
    assert {"RUSH-5", "SO-1"} <= {p.order for p in published if isinstance(p, Promise) and p.status == "delivered"}


@pytest.mark.parametrize("kind", ["flow", "lines"])
def test_the_other_demos_print_their_orders_and_exit_with_0(kind):
    command = [*REPLAN, "demo", "--kind", kind, "--seconds", "1"]
    demo = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert demo.returncode == 0
    assert demo.stderr == ""
    assert "SO-1 is promised for" in demo.stdout
