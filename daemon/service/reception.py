"""Sorts what the broker sends over one connection: events for its shops, its own messages, and strays."""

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
from daemon.service.client import Connection
from daemon.service.inbox import MOST_BYTES, Delivery

log = logging.getLogger(__name__)

#: The topics on which any daemon, under any prefix, takes events and requests.
_INBOUND = re.compile(r"(?P<shop>.+?/[^/]+)/(events(/.*)?|requests)", re.DOTALL)


class Reception:
    """Passes on the messages for this daemon's shops. One for another daemon is never acknowledged.

    A session brings its queue as soon as the connection is made. That is held back until `open` is called, since the
    session may turn out to be another daemon's.
    """

    def __init__(self, filters: Mapping[str, Address], deliver: Callable[[Delivery], None], takes_over: bool) -> None:
        """`filters` are all to which this daemon has ever subscribed, each with its shop and channel.

        With `takes_over`, another daemon's messages are acknowledged after all, and its subscriptions are ended.
        """
        self._deliver, self._takes_over = deliver, takes_over
        #: The topics, up to the shop's level, whose subscriptions have been ended.
        self._taken_over: set[str] = set()
        self._filters = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic_filter, address in filters.items():
            self._filters[topic_filter] = address
        self._connection: Connection | None = None
        #: Is given the topic and payload of each message that the daemon has published itself.
        self._came_back: Callable[[str, bytes], None] = lambda topic, payload: None
        self._held: deque[tuple[Address | None, MQTTMessage]] = deque()
        self._held_bytes = 0
        self._is_open = self._is_closed = False
        self._gate = threading.Condition()
        #: The topic of the last message that was for another daemon.
        self.foreign_topic: str | None = None
        #: The shops for which an event has come.
        self.heard_from: set[str] = set()
        #: Whether the network thread is waiting for room in the daemon's inbox, and when it last had a message.
        self.is_blocked, self.last_heard = False, time.monotonic()

    def open(self, connection: Connection, came_back: Callable[[str, bytes], None]) -> None:
        """Passes on what was held back, and from now on each message as it comes."""
        with self._gate:
            self._connection, self._came_back = connection, came_back
            while self._held:
                self._pass_on(*self._held.popleft())
            self._is_open = True
            self._gate.notify_all()

    def close(self) -> None:
        """Drops what was held back. It has not been acknowledged, so the broker still has it."""
        with self._gate:
            self._is_closed = True
            self._gate.notify_all()

    def hear(self, message: MQTTMessage) -> None:
        """Takes a message from the broker, on the network thread."""
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self.is_blocked = True
        if address := next(self._filters.iter_match(topic), None):  # type: ignore[no-untyped-call]
            self._take(address, message)
        elif message.qos and _INBOUND.fullmatch(topic):  # its own topics come back at QoS 0
            if self._takes_over:
                self._take(None, message)
            else:
                self.foreign_topic = topic
        elif self._connection:
            self._connection.ack(message.mid, message.qos)
            if not message.retain:
                self._came_back(topic, bytes(message.payload))
        self.is_blocked, self.last_heard = False, time.monotonic()

    def _take(self, address: Address | None, message: MQTTMessage) -> None:
        """The address is None for another daemon's message that is to be dropped."""
        if address and address.channel == "events":
            self.heard_from.add(address.shop)
        if not self._is_open:
            with self._gate:
                self._gate.wait_for(lambda: self._is_open or self._is_closed or self._held_bytes < MOST_BYTES)
                if not self._is_open:
                    self._held.append((address, message))
                    self._held_bytes += len(message.payload) + 1000
                    return
        self._pass_on(address, message)

    def _pass_on(self, address: Address | None, message: MQTTMessage) -> None:
        assert self._connection
        if address is None:
            self._drop(self._connection, message)
            return
        acknowledge = partial(self._connection.ack, message.mid, message.qos)
        attributes = binary_attributes(getattr(message.properties, "UserProperty", ()))
        self._deliver(Delivery(address, bytes(message.payload), message.retain, acknowledge, attributes))

    def _drop(self, connection: Connection, message: MQTTMessage) -> None:
        shop = _INBOUND.sub(r"\g<shop>", message.topic)
        if shop not in self._taken_over:
            self._taken_over.add(shop)
            connection.unsubscribe_from([f"{shop}/events/#", f"{shop}/requests"])
            log.warning("Dropping the events on %s, which are another daemon's", show(shop))
        connection.ack(message.mid, message.qos)
