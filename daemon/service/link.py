"""Keeps the daemon's persistent session up, over one connection after another."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from paho.mqtt.client import MQTTMessage

from daemon.contract.config import Config
from daemon.contract.messages import Status
from daemon.service.broker import BrokerError
from daemon.service.client import KEEPALIVE, Connection
from daemon.service.inbox import Confirmed, Delivery, Item, Lost, Subscribed
from daemon.web.health import Health

log = logging.getLogger(__name__)

#: The seconds between two tries double from the first to the last, unless a connection has lasted that long.
FIRST_PAUSE, LAST_PAUSE = 0.1, 5
_OFFLINE = Status(state="offline").model_dump_json()


class Link:
    def __init__(self, config: Config, tell: Callable[[Item], None], health: Health) -> None:
        self._config, self._tell, self._health = config, tell, health
        #: The filters of shops that the config no longer has.
        self._dropped: set[str] = set()
        self._connection: Connection | None = None
        self._closing, self._hung_up, self._told = threading.Event(), False, ""
        self.thread = threading.Thread(target=self._keep_up, name="link", daemon=True)

    def reconfigure(self, config: Config) -> None:
        old, self._config = self._config, config
        self._dropped = (self._dropped | set(_filters(old))) - set(_filters(config))
        if (old.mqtt, _filters(old)) != (config.mqtt, _filters(config)):
            self._hang_up()

    def close(self) -> None:
        self._closing.set()
        self._hang_up()
        self.thread.join(2)

    def _hang_up(self) -> None:
        if connection := self._connection:
            self._hung_up = True
            with suppress(RuntimeError):  # if the connection drops just now, the will says the same
                connection.publish(self._status_topic, _OFFLINE, qos=1, retain=True).wait_for_publish(2)
            connection.close()

    @property
    def _status_topic(self) -> str:
        return self._config.topics.status(self._config.name)

    def _keep_up(self) -> None:
        pause = 0.0
        while not self._closing.wait(pause):
            began, self._hung_up = time.monotonic(), False
            try:
                self._hold_connection(self._config)
                doubt = "If this repeats, another client may have this daemon's name"
                self._complain(f"Lost {self._config.mqtt.url}; reconnecting. {doubt}")
            except BrokerError as error:
                self._complain(f"{error}. Trying again until it works")
            steady = time.monotonic() - began > LAST_PAUSE or self._hung_up
            pause = FIRST_PAUSE if steady else min(max(FIRST_PAUSE, 2 * pause), LAST_PAUSE)

    def _hold_connection(self, config: Config) -> None:
        def hear(message: MQTTMessage) -> None:
            topic, acknowledge = "", partial(connection.ack, message.mid, message.qos)
            with suppress(UnicodeDecodeError):
                topic = message.topic
            self._tell(Delivery(topic, bytes(message.payload), message.retain, acknowledge))

        def publish(topic: str, payload: bytes, retain: bool) -> int:
            return connection.publish(topic, payload, qos=1, retain=retain).mid

        connection = Connection(config.mqtt, config.name, hear, persistent=True)
        connection.will_set(self._status_topic, _OFFLINE, qos=1, retain=True)
        connection.on_publish = lambda _client, _userdata, mid, *_: self._tell(Confirmed(mid))
        try:
            session_present = connection.open(_filters(config), KEEPALIVE)
            if self._dropped:
                connection.unsubscribe(sorted(self._dropped))
            self._connection, self._told = connection, ""
            if (config.mqtt, _filters(config)) != (self._config.mqtt, _filters(self._config)):
                self._hung_up = True
                return
            self._tell(Subscribed(publish, session_present))
            self._health.clear("broker")
            connection.ended.wait()
        finally:
            self._connection = None
            connection.close()
            self._tell(Lost())

    def _complain(self, trouble: str) -> None:
        self._health.hinder("broker", trouble)
        if trouble != self._told and not (self._hung_up or self._closing.is_set()):
            log.warning("%s", trouble)
        self._told = trouble


def _filters(config: Config) -> list[str]:
    return [topic for shop in config.shops for topic in config.topics.inbound(shop)]
