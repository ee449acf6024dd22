"""Gives the commands a simple, blocking MQTT client with which to talk to a running daemon."""

import queue
import time
import uuid
from collections.abc import Iterator
from typing import NamedTuple, Self

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from daemon.contract.service import Mqtt
from daemon.service.broker import BrokerError
from daemon.service.client import BrokerUnreachable, Login, connect

#: While nothing comes, `listen` looks once in this many seconds whether the broker has hung up or refused.
POLL_INTERVAL = 0.2


class ReceivedMessage(NamedTuple):
    """A message that the client has received."""

    topic: str
    payload: bytes
    #: Whether the broker had retained it from before the subscription.
    retained: bool


class CliClient:
    """A context manager that holds one connection with a clean session, and queues the messages that it receives."""

    def __init__(self, mqtt: Mqtt, *filters: str, timeout: float = 5) -> None:
        """Connects and subscribes to the filters, waiting `timeout` seconds for each answer. Raises BrokerError."""
        self._received: queue.SimpleQueue[ReceivedMessage] = queue.SimpleQueue()
        self._last_published_id = 0
        #: The id of the last message that was refused, and the reason. They are one value, as two threads use them.
        self._last_refusal = (-1, "")
        try:
            self.connection = connect(mqtt, Login(f"replan-{uuid.uuid4().hex[:12]}"), self._on_message, timeout)
        except BrokerUnreachable as error:
            raise BrokerError(f"{error}; start `replan run`, or give --url") from None
        self.connection.on_publish = self._on_ack
        try:
            self.connection.subscribe_to(filters, timeout)
        except BrokerError:
            self.connection.close()
            raise

    def _on_message(self, message: MQTTMessage) -> None:
        self._received.put(ReceivedMessage(message.topic, bytes(message.payload), message.retain))

    def _on_ack(self, _client: object, _userdata: object, mid: int, reason: ReasonCode, _properties: object) -> None:
        if reason.is_failure:
            self._last_refusal = (mid, str(reason))

    @property
    def refusal(self) -> str | None:
        """Returns why the broker has refused the last message that was published, or None. Only MQTT 5 tells."""
        mid, reason = self._last_refusal
        return reason if mid == self._last_published_id else None

    def publish(self, topic: str, payload: str | bytes) -> None:
        """Publishes at QoS 1, without waiting for the broker."""
        self._last_published_id = self.connection.publish(topic, payload, qos=1).mid

    def listen(self, seconds: float, quiet: float | None = None) -> Iterator[ReceivedMessage]:
        """Yields the messages that come within `seconds`.

        It ends sooner if nothing has come for `quiet` seconds, or if the broker has hung up or has refused the last
        message that was published.
        """
        last_message_at = time.monotonic()
        deadline = last_message_at + seconds
        while True:
            time_left = min(deadline, last_message_at + (quiet or seconds)) - time.monotonic()
            if time_left <= 0:
                return
            # This is read first, so that whatever came before the end is still yielded.
            is_over = self.connection.ended.is_set() or self.refusal
            try:
                yield self._received.get(timeout=min(time_left, POLL_INTERVAL))
                last_message_at = time.monotonic()
            except queue.Empty:
                if is_over:
                    return

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()
