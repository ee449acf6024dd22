"""Sorts what the broker sends over one connection: this daemon's events, its own echoes, and another's events."""

import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

from paho.mqtt.client import MQTTMessage
from paho.mqtt.matcher import MQTTMatcher

from daemon.contract.cloudevents import binary_attributes
from daemon.contract.faults import show
from daemon.contract.topics import Address
from daemon.service.client import MqttConnection
from daemon.service.inbox import MAX_WAITING_BYTES, IncomingMessage

log = logging.getLogger(__name__)

#: This matches the topics on which any daemon, under any prefix, takes events and requests.
_INBOUND_TOPIC = re.compile(r"(?P<shop>.+?/[^/]+)/(events(/.*)?|requests)", re.DOTALL)
#: A message that is held back counts as this many bytes besides its payload.
_HELD_MESSAGE_OVERHEAD = 1000


class InboundRouter:
    """Passes on the messages for this daemon's shops, and leaves those for another daemon unacknowledged.

    The broker sends what is queued in a session as soon as the connection is made. That is held back until `open` is
    called, since the session may turn out to be another daemon's.
    """

    def __init__(
        self, filters: Mapping[str, Address], deliver: Callable[[IncomingMessage], None], takes_over: bool
    ) -> None:
        """Starts out holding messages back.

        Args:
            filters: Every topic filter to which this daemon has ever subscribed, each with its shop and channel.
            deliver: Puts a message into the inbox, and blocks while that is full.
            takes_over: Whether another daemon's messages are acknowledged and dropped, and its subscriptions ended.
        """
        self._deliver = deliver
        self._takes_over = takes_over
        #: The topics, up to the shop's level, whose subscriptions have been ended.
        self._taken_over: set[str] = set()
        self._filters = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic_filter, address in filters.items():
            self._filters[topic_filter] = address
        self._connection: MqttConnection | None = None
        self._on_echo: Callable[[str, bytes], None] = lambda topic, payload: None
        self._held: deque[tuple[Address | None, MQTTMessage]] = deque()
        self._held_bytes = 0
        self._is_open = False
        self._is_closed = False
        self._state_changed = threading.Condition()
        #: The topic of the last message that was for another daemon.
        self.foreign_topic: str | None = None
        #: The shops for which an event has come.
        self.shops_with_events: set[str] = set()
        #: Whether the network thread is inside `on_message`, where it may be waiting for room in the daemon's inbox.
        self.is_blocked = False
        #: When the last message was dealt with, on the monotonic clock.
        self.last_message_at = time.monotonic()

    def open(self, connection: MqttConnection, on_echo: Callable[[str, bytes], None]) -> None:
        """Passes on what was held back, and from then on each message as it comes.

        `on_echo` is given the topic and payload of each message that comes back on one of the daemon's own topics.
        """
        with self._state_changed:
            self._connection = connection
            self._on_echo = on_echo
            while self._held:
                address, message = self._held.popleft()
                self._pass_on(address, message)
            self._is_open = True
            self._state_changed.notify_all()

    def close(self) -> None:
        """Frees a network thread that waits for `open`. What was held back is unacknowledged, so the broker has it."""
        with self._state_changed:
            self._is_closed = True
            self._state_changed.notify_all()

    def on_message(self, message: MQTTMessage) -> None:
        """Sorts one message from the broker. It is called on the network thread, and may block that."""
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self.is_blocked = True
        address = next(self._filters.iter_match(topic), None)  # type: ignore[no-untyped-call]
        if address:
            self._hold_or_pass_on(address, message)
        elif message.qos and _INBOUND_TOPIC.fullmatch(topic):  # the daemon's own topics come back at QoS 0
            if self._takes_over:
                self._hold_or_pass_on(None, message)
            else:
                self.foreign_topic = topic
        elif self._connection:
            self._connection.ack(message.mid, message.qos)
            if not message.retain:
                self._on_echo(topic, bytes(message.payload))
        self.is_blocked = False
        self.last_message_at = time.monotonic()

    def _hold_or_pass_on(self, address: Address | None, message: MQTTMessage) -> None:
        """Passes a message on, or holds it until `open`. An address of None marks another daemon's, to be dropped."""
        if address and address.channel == "events":
            self.shops_with_events.add(address.shop)
        if not self._is_open:
            with self._state_changed:
                self._state_changed.wait_for(
                    lambda: self._is_open or self._is_closed or self._held_bytes < MAX_WAITING_BYTES
                )
                if not self._is_open:
                    self._held.append((address, message))
                    self._held_bytes += len(message.payload) + _HELD_MESSAGE_OVERHEAD
                    return
        self._pass_on(address, message)

    def _pass_on(self, address: Address | None, message: MQTTMessage) -> None:
        assert self._connection
        if address is None:
            self._drop_foreign(self._connection, message)
            return
        acknowledge = partial(self._connection.ack, message.mid, message.qos)
        attributes = binary_attributes(getattr(message.properties, "UserProperty", ()))
        self._deliver(IncomingMessage(address, bytes(message.payload), message.retain, acknowledge, attributes))

    def _drop_foreign(self, connection: MqttConnection, message: MQTTMessage) -> None:
        shop_topic = _INBOUND_TOPIC.sub(r"\g<shop>", message.topic)
        if shop_topic not in self._taken_over:
            self._taken_over.add(shop_topic)
            connection.unsubscribe_from([f"{shop_topic}/events/#", f"{shop_topic}/requests"])
            log.warning("Dropping the events on %s, which are another daemon's", show(shop_topic))
        connection.ack(message.mid, message.qos)
