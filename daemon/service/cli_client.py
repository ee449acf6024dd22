"""A plain client, for commands that look in on a daemon."""

import queue
import time
import uuid
from collections.abc import Iterator
from typing import NamedTuple, Self

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from daemon.contract.service import Mqtt
from daemon.service.broker import BrokerError
from daemon.service.client import Login, Unreachable, connect


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class CliClient:
    """Connects, subscribes, and hands out what it hears."""

    def __init__(self, mqtt: Mqtt, *filters: str, timeout: float = 5) -> None:
        self._heard: queue.SimpleQueue[Heard] = queue.SimpleQueue()
        #: The id of the last message that was published, and the id and reason of the last that was refused.
        self._last_published, self._last_refused = 0, (-1, "")
        try:
            self.connection = connect(mqtt, Login(f"replan-{uuid.uuid4().hex[:12]}"), self._hear, timeout)
        except Unreachable as error:
            raise BrokerError(f"{error}; start `replan run`, or give --url") from None
        self.connection.on_publish = self._acknowledged
        try:
            self.connection.subscribe_to(filters, timeout)
        except BrokerError:
            self.connection.close()
            raise

    def _hear(self, message: MQTTMessage) -> None:
        self._heard.put(Heard(message.topic, bytes(message.payload), message.retain))

    def _acknowledged(self, _client: object, _userdata: object, mid: int, reason: ReasonCode, _: object) -> None:
        if reason.is_failure:
            self._last_refused = mid, str(reason)

    @property
    def refusal(self) -> str | None:
        """Why the broker has refused the last message that was published, if it has. Only MQTT 5 tells."""
        mid, reason = self._last_refused
        return reason if mid == self._last_published else None

    def publish(self, topic: str, payload: str | bytes) -> None:
        """Publishes at QoS 1, without waiting for the broker."""
        self._last_published = self.connection.publish(topic, payload, qos=1).mid

    def listen(self, seconds: float, quiet: float | None = None) -> Iterator[Heard]:
        """For that long, until nothing has come for `quiet` seconds, or until the broker hangs up or refuses."""
        deadline, last = time.monotonic() + seconds, time.monotonic()
        while (left := min(deadline, last + (quiet or seconds)) - time.monotonic()) > 0:
            is_over = self.connection.ended.is_set() or self.refusal
            try:
                yield self._heard.get(timeout=min(left, 0.2))
                last = time.monotonic()
            except queue.Empty:
                if is_over:
                    return

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()
