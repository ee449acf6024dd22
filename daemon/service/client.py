"""MQTT clients: how every one is set up, and a plain one for commands that look in on a daemon."""

import queue
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from daemon.contract.settings import BrokerUrl
from daemon.service.broker import BrokerError

KEEPALIVE = 30


def make_client(url: BrokerUrl, client_id: str, persistent: bool = False) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=not persistent, manual_ack=persistent)
    if url.scheme == "mqtts":
        client.tls_set()
    if url.user:
        client.username_pw_set(url.user, url.password.get_secret_value() if url.password else None)
    client.on_socket_open = _no_delay
    client.max_inflight_messages_set(100)
    client.reconnect_delay_set(1, 5)
    return client


def _no_delay(_client: Client, _userdata: object, connection: Any) -> None:
    """Nagle's algorithm would hold each small message back for some 40 ms."""
    with suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Visitor:
    """Connects, subscribes, and hands out what it hears."""

    def __init__(self, url: BrokerUrl, *filters: str, timeout: float = 5) -> None:
        self._heard: queue.SimpleQueue[Heard] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._url, self._timeout = url, timeout
        self._client = client = make_client(url, f"replan-{uuid.uuid4().hex[:12]}")
        client.on_connect = lambda _c, _u, _flags, reason, _p: self._answers.put([reason])
        client.on_subscribe = lambda _c, _u, _mid, reasons, _p: self._answers.put(reasons)
        client.on_message = lambda _c, _u, m: self._heard.put(Heard(m.topic, bytes(m.payload), m.retain))
        try:
            client.connect(url.host, url.port, KEEPALIVE)
        except OSError as error:
            raise BrokerError(f"no broker answers at {url} ({error}); start `replan run`, or give --url") from None
        client.loop_start()
        try:
            self._await("the connection")
            if filters:
                client.subscribe([(topic, 1) for topic in filters])
                self._await("a subscription")
        except BrokerError:
            self.__exit__()
            raise

    def _await(self, what: str) -> None:
        try:
            refusals = [str(reason) for reason in self._answers.get(timeout=self._timeout) if reason.is_failure]
        except queue.Empty:
            refusals = [f"no answer in {self._timeout:g} s"]
        if refusals:
            raise BrokerError(f"{self._url} refused {what} ({refusals[0]}); check the URL, user and password")

    def publish(self, topic: str, payload: str | bytes) -> None:
        self._client.publish(topic, payload, qos=1)

    def listen(self, seconds: float, quiet: float | None = None) -> Iterator[Heard]:
        """For that long, or until nothing has come for `quiet` seconds."""
        deadline = time.monotonic() + seconds
        with suppress(queue.Empty):
            while (left := deadline - time.monotonic()) > 0:
                yield self._heard.get(timeout=min(left, quiet or left))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()
