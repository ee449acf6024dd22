"""The daemon's persistent session. Its callbacks only pass news on, since one that raises kills paho's thread."""

import logging
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from paho.mqtt.client import ConnectFlags, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from daemon.contract.config import Config
from daemon.contract.messages import Status
from daemon.service.client import KEEPALIVE, make_client

log = logging.getLogger(__name__)


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    mid: int
    qos: int
    #: The broker has kept it, and brings it at every start.
    retained: bool
    #: Message ids are reused, so an acknowledgement holds only on the connection that brought the message.
    connection: int


class Subscribed(NamedTuple):
    session_present: bool


class Confirmed(NamedTuple):
    mid: int


class Link:
    def __init__(self, config: Config, tell: Callable[[Delivery | Subscribed | Confirmed], None]) -> None:
        self._url, self._tell = config.mqtt.url, tell
        self._filters = [(topic, 1) for shop in config.shops for topic in config.topics.inbound(shop)]
        self._status_topic = config.topics.status(config.name)
        self._lock, self._connection = threading.Lock(), 0
        self._session_present, self._trouble = False, ""
        self._client = client = make_client(self._url, config.name, persistent=True)
        client.will_set(self._status_topic, Status(state="offline").model_dump_json(), qos=1, retain=True)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message = self._on_message
        client.on_publish = lambda _client, _userdata, mid, *_: tell(Confirmed(mid))

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def open(self) -> None:
        """Returns at once, and keeps trying for as long as the broker is away."""
        self._client.connect_async(self._url.host, self._url.port, KEEPALIVE)
        self._client.loop_start()

    def close(self) -> None:
        if self.connected:
            with suppress(RuntimeError):  # if the connection drops just now, the will says the same
                self.announce("offline").wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()

    def announce(self, state: Literal["online", "offline"]) -> Any:
        return self._client.publish(self._status_topic, Status(state=state).model_dump_json(), qos=1, retain=True)

    def publish(self, topic: str, payload: str, retain: bool) -> int:
        """Returns the id that `Confirmed` will carry."""
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def acknowledge(self, deliveries: Iterable[Delivery]) -> None:
        with self._lock:
            for delivery in deliveries:
                if delivery.connection == self._connection:
                    self._client.ack(delivery.mid, delivery.qos)

    def _on_connect(
        self, _client: object, _userdata: object, flags: ConnectFlags, reason: ReasonCode, *_: object
    ) -> None:
        if reason.is_failure:
            self._complain(f"{self._url} refused the connection ({reason}); check the user and password in mqtt.url")
            return
        self._session_present, self._trouble = flags.session_present, ""
        # QoS 2 would lose messages over a restart, manual acknowledgements or not.
        self._client.subscribe(self._filters)

    def _on_subscribe(
        self, _client: object, _userdata: object, _mid: int, reasons: list[ReasonCode], *_: object
    ) -> None:
        if refused := [
            topic for (topic, _qos), reason in zip(self._filters, reasons, strict=False) if reason.is_failure
        ]:
            self._complain(f"{self._url} refused the subscription to {refused[0]}; allow it in the broker's ACL")
        else:
            self._tell(Subscribed(self._session_present))

    def _on_message(self, _client: object, _userdata: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self._tell(Delivery(topic, bytes(message.payload), message.mid, message.qos, message.retain, self._connection))

    def _on_connect_fail(self, *_: object) -> None:
        self._complain(f"{self._url} cannot be reached ({sys.exception()}); trying again until it can")

    def _on_disconnect(
        self, _client: object, _userdata: object, _flags: object, reason: ReasonCode, *_: object
    ) -> None:
        with self._lock:
            self._connection += 1
        if reason.is_failure and not self._trouble:
            self._complain(
                f"Lost {self._url}; reconnecting. If this repeats, another client may have this daemon's name"
            )

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("%s", trouble)
        self._trouble = trouble
