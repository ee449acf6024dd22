"""One connection to the broker, and why it could not be had."""

import logging
import queue
import socket
import ssl
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from daemon.contract.service import Mqtt
from daemon.service.broker import BrokerError
from daemon.service.credentials import explain_tls, password_of, tls_context

KEEPALIVE = 30


class Unreachable(BrokerError):
    pass


class Connection(Client):
    """Never reconnects: paho would repeat what was under way, even a message that the broker hung up on."""

    def __init__(self, mqtt: Mqtt, name: str, hear: Callable[[MQTTMessage], None], persistent: bool = False) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            name,
            clean_session=not persistent,
            manual_ack=persistent,
            reconnect_on_failure=False,
        )
        self.ended = threading.Event()
        self._url, self._has_user, self._last_error = mqtt.url, bool(mqtt.account[0]), _LastError()
        #: The broker's verdicts, and None at the end.
        self._answers: queue.SimpleQueue[tuple[bool, list[Any]] | None] = queue.SimpleQueue()
        if mqtt.url.scheme == "mqtts":
            self.tls_set_context(tls_context(mqtt))
        self.username_pw_set(mqtt.account[0], password_of(mqtt))
        self.max_inflight_messages_set(0)
        self.enable_logger(self._last_error)
        self.on_socket_open, self.on_message = _no_delay, lambda _client, _userdata, message: hear(message)
        answer = self._answers.put
        self.on_connect = lambda _client, _userdata, flags, reason, _: answer((flags.session_present, [reason]))
        self.on_subscribe = lambda _client, _userdata, _mid, reasons, _: answer((False, reasons))

    def open(self, filters: Sequence[str], timeout: float) -> bool:
        """Returns, once subscribed, whether the broker knew the session."""
        url = self._url
        try:
            self.connect(url.host, url.port, KEEPALIVE)
        except (ssl.SSLError, ConnectionResetError) as error:
            raise BrokerError(explain_tls(url, str(error))) from None
        except (OSError, ValueError) as error:
            raise Unreachable(f"{url} cannot be reached ({error})") from None
        self.loop_start()
        known, [verdict] = self._await(timeout)
        if verdict in ("Bad user name or password", "Not authorized"):
            fault = "the user and password are wrong; check" if self._has_user else "it wants a user; set"
            raise BrokerError(f"{url} refused the connection ({verdict}): {fault} mqtt.user and mqtt.password")
        if verdict.is_failure:
            raise BrokerError(f"{url} refused the connection ({verdict}); see the broker's log")
        if filters:
            # QoS 2 would lose messages over a restart, manual acknowledgements or not.
            self.subscribe([(topic, 1) for topic in filters])
            for topic, verdict in zip(filters, self._await(timeout)[1], strict=False):
                if verdict.is_failure:
                    raise BrokerError(f"{url} refused the subscription to {topic}; allow it in the broker's ACL")
        return known

    def _await(self, timeout: float) -> tuple[bool, list[Any]]:
        url = self._url
        try:
            if answer := self._answers.get(timeout=timeout):
                return answer
        except queue.Empty:
            raise BrokerError(f"{url} has not answered in {timeout:g} s; check that it is an MQTT broker") from None
        if url.scheme == "mqtts":
            raise BrokerError(explain_tls(url, self._last_error.text))
        raise BrokerError(f'{url} hung up without an answer; if it expects TLS, begin the URL with "mqtts://"')

    def loop_forever(self, timeout: float = 1.0, retry_first_connection: bool = False) -> MQTTErrorCode:
        """What paho's thread runs. If a callback kills that, paho still says that it is connected."""
        try:
            return super().loop_forever(timeout, retry_first_connection)
        finally:
            self._answers.put(None)
            self.ended.set()

    def close(self) -> None:
        if self.is_connected():
            self.disconnect()
            self.ended.wait(2)
        if connection := self.socket():
            with suppress(OSError):
                connection.close()


class _LastError(logging.Logger):
    """Only paho's log tells of a TLS alert that comes after the handshake."""

    def __init__(self) -> None:
        super().__init__("paho", logging.ERROR)
        self.text = "it hung up"

    def handle(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


def _no_delay(_client: Client, _userdata: object, connection: Any) -> None:
    """Nagle's algorithm would hold each small message back for some 40 ms."""
    with suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
