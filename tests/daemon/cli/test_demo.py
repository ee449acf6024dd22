import json
import re
import signal
import subprocess

import pytest

from daemon.cli.examples import example_config
from daemon.contract.config import parse_config
from daemon.contract.messages import Alert, Plan, Promise, Receipt
from daemon.contract.service import parse_broker_url
from daemon.simulation.gearboxes import ACT, GearboxStory
from daemon.simulation.replay import Replay, on_event_time
from tests.support.browser import Served
from tests.support.plant import REPLAN, Watcher


def test_the_demo_runs_over_mqtt_takes_a_visitors_event_and_stops_cleanly():
    with subprocess.Popen([*REPLAN, "demo", "--seconds", "40"], stdout=subprocess.PIPE, text=True) as demo:

        def until(words):
            return next(line for line in demo.stdout if words in line)

        listen, token = re.search(r"http://(\S+)/#/\?token=(\S+)", until("planner's page")).groups()
        url = parse_broker_url(re.search(r"mqtt://\S+", until("replan send"))[0])
        until("rush order")
        with Watcher(url, topics=()) as visitor:
            visitor.publish("replan/gearboxes/events", json.dumps({"type": "machine.down", "machine": "lathe-1"}))
            until("From you: lathe-1 went down")
        Served(listen, url, demo).post(
            "/api/shops/gearboxes/events", {"type": "machine.up", "machine": "lathe-1"}, token
        )
        until("From you: lathe-1 came back")
        demo.send_signal(signal.SIGTERM)
        assert "Promised" in demo.stdout.read()
    assert demo.returncode == 0


def test_the_story_has_a_rush_order_a_breakdown_that_moves_promises_and_deliveries():
    config = on_event_time(parse_config(example_config("assembly")), solve_iterations=200)
    story, said = GearboxStory("gearboxes", config.shops["gearboxes"]), []
    with Replay(config) as daemon:
        for hour in range(ACT):
            events = story.next_beat() if hour else story.opening()
            said += [message.payload for event in events for message in daemon.feed(event)]
            said += [message.payload for message in daemon.end_batch()]
            story.factory.plan = next(payload for payload in reversed(said) if isinstance(payload, Plan))
    assert {payload.status for payload in said if isinstance(payload, Receipt)} == {"accepted"}
    assert {payload.machine for payload in said if isinstance(payload, Alert) and payload.code == "promise_moved"} >= {
        "mill"
    }
    assert {"RUSH-5", "SO-1"} <= {p.order for p in said if isinstance(p, Promise) and p.status == "delivered"}


@pytest.mark.parametrize("kind", ["flow", "lines"])
def test_the_other_demos_tell_of_their_orders_and_exit_with_0(kind):
    command = [*REPLAN, "demo", "--kind", kind, "--seconds", "1"]
    demo = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (demo.returncode, demo.stderr) == (0, "")
    assert "SO-1 is promised for" in demo.stdout
