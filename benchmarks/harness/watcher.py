"""Sends events to a daemon over MQTT, and watches what it publishes.

Topics are spelled out here as a user's client would spell them, so that a change in the daemon's topics is noticed.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from benchmarks.instances.config import SHOP
from daemon.contract.service import BrokerUrl, Mqtt
from daemon.service.cli_client import CliClient

#: The seconds in which an expected message must come.
TIMEOUT = 60
_PLAN_HEADER = re.compile(rb'"seq":(\d+),"stage":"(\w+)"')
_PLAN_HEADER_BYTES = 200


class PlanHeader(NamedTuple):
    """The fields at the start of a published plan that say how far it is."""

    #: The number of the last event that the plan covers.
    seq: int
    #: "repair" or "settled".
    stage: str


def plan_header(payload: bytes) -> PlanHeader | None:
    """Reads a plan's header without parsing the rest, which would add to a latency. Returns None if it is no plan."""
    match = _PLAN_HEADER.search(payload[:_PLAN_HEADER_BYTES])
    return PlanHeader(int(match[1]), match[2].decode()) if match else None


class TopicWatcher(CliClient):
    """An MQTT client that waits for a daemon's messages. Its methods take and give topics without their prefix.

    Attributes:
        prefix: The first levels of every topic.
        seen: The topic and the parsed payload of each message that was read while waiting, except for events. The
            payload is None where a retained topic was cleared.
    """

    def __init__(self, url: BrokerUrl | str | Mqtt, prefix: str = "replan", topics: Iterable[str] = ("#",)) -> None:
        """Connects to a broker, which is given by its URL or by whole settings, and subscribes to the `topics`."""
        settings = url if isinstance(url, Mqtt) else Mqtt.model_validate({"url": url})
        super().__init__(settings, *(f"{prefix}/{topic}" for topic in topics))
        self.prefix = prefix
        self.seen: list[tuple[str, Any]] = []

    def send(self, events: object, shop: str = SHOP) -> None:
        """Publishes an event or a list of them in one message. Bytes go as they are."""
        self.publish(f"{self.prefix}/{shop}/events", events if isinstance(events, bytes) else json.dumps(events))

    def read(self, seconds: float) -> Iterator[tuple[str, Any]]:
        """Yields the topic and the parsed payload of each message but events for that long, and adds them to `seen`."""
        for message in self.listen(seconds):
            topic = message.topic.removeprefix(self.prefix + "/")
            channel = topic.split("/")[1]
            if channel != "events":
                payload = json.loads(message.payload) if message.payload else None
                self.seen.append((topic, payload))
                yield topic, payload

    def expect(self, topic: str, test: Callable[[Any], object] = lambda payload: True, **fields: object) -> Any:
        """Returns the next payload on the topic that has those fields and passes the test.

        Raises:
            AssertionError: None came in time.
        """
        for heard_on, payload in self.read(TIMEOUT):
            if heard_on == topic and fields.items() <= (payload or {}).items() and test(payload):
                return payload
        raise AssertionError(f"nothing came on {topic} with {fields}; the last were {self.seen[-5:]}")

    def online(self, name: str = "replan") -> None:
        """Waits until the daemon of that name says that it is online."""
        self.expect(f"_status/{name}", state="online")

    def settled_plan_covering(self, seq: int, shop: str = SHOP) -> Any:
        """Returns a settled plan that covers event `seq`: the latest that has been seen, or else the next to come."""
        topic = f"{shop}/plan"
        plans = [plan for plan in self.all_on(topic) if plan["stage"] == "settled" and plan["seq"] >= seq]
        return plans[-1] if plans else self.expect(topic, lambda plan: plan["seq"] >= seq, stage="settled")

    def all_on(self, topic: str) -> list[Any]:
        """Returns the payloads that have been seen on the topic, oldest first."""
        return [payload for heard_on, payload in self.seen if heard_on == topic]
