"""One connection to the broker, in the newest version of MQTT that the broker speaks, and why it could not be had."""

import queue
import ssl
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from daemon.contract.service import Mqtt
from daemon.service.broker import BrokerError
from daemon.service.credentials import explain_tls, password_of, tls_context
from daemon.service.network import BufferedClient

KEEPALIVE = 30
#: The messages that may be under way in either direction. The daemon commits all that it has received at once.
WINDOW = 1000
#: AWS IoT hangs up on more filters than this in one packet.
FILTERS_AT_ONCE = 8
#: The session expiry interval that means never.
FOR_EVER = 0xFFFF_FFFF
#: The most that a PUBLISH packet adds to its topic and payload.
PACKET_OVERHEAD = 10
_FIRST_FAILURE, _IMPLEMENTATION_SPECIFIC, _PACKET_TOO_LARGE = 0x80, 0x83, 0x95
_SUCCESS = ReasonCode(PacketTypes.PUBACK), Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]


class Unreachable(BrokerError):
    """Nothing answers at the broker's address."""


class _Rebuffed(BrokerError):
    """The broker has hung up or refused the protocol's version, as one that does not know MQTT 5 would."""


class Login(NamedTuple):
    """How a client presents itself to the broker."""

    client_id: str
    #: The broker keeps its session while it is away, and it acknowledges each message itself.
    persistent: bool = False
    #: The topic and payload that the broker retains if the connection breaks.
    will: tuple[str, bytes] | None = None


def connect(mqtt: Mqtt, login: Login, hear: Callable[[MQTTMessage], None], timeout: float) -> "Connection":
    """Returns an open connection, which passes each message to `hear` on a thread of its own. Raises BrokerError."""
    if mqtt.version == "auto":
        with suppress(_Rebuffed):
            return Connection(mqtt, login, hear, speaks_5=True).open(timeout)
    return Connection(mqtt, login, hear, speaks_5=mqtt.version == "5").open(timeout)


class Connection(BufferedClient):
    """Never reconnects: paho would repeat what was under way, even a message that the broker hung up on."""

    def __init__(self, mqtt: Mqtt, login: Login, hear: Callable[[MQTTMessage], None], speaks_5: bool) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            login.client_id,
            clean_session=None if speaks_5 else not login.persistent,
            protocol=MQTTv5 if speaks_5 else MQTTv311,
            manual_ack=login.persistent,
            reconnect_on_failure=False,
        )
        self.speaks_5 = speaks_5
        self.session_present = False
        #: What a broker says in MQTT 5: the largest packet that it takes, the seconds for which it keeps the session
        #: if that is less than was asked for, and why it ended the connection.
        self.max_packet_size: int | None = None
        self.session_expiry: int | None = None
        self.end_reason: ReasonCode | None = None

        self._mqtt, self._login = mqtt, login
        #: The reason codes of each answer to a CONNECT or SUBSCRIBE, and None at the end.
        self._answers: queue.SimpleQueue[list[ReasonCode] | None] = queue.SimpleQueue()
        self._is_open = False
        #: What replan needs of MQTT and the broker does not offer.
        self._lacks: str | None = None
        if mqtt.url.scheme == "mqtts":
            self.tls_set_context(tls_context(mqtt))
        if login.will:
            self.will_set(*login.will, qos=1, retain=True)
        self.username_pw_set(mqtt.account[0], password_of(mqtt))
        self.max_inflight_messages_set(0)
        self.on_message = lambda _client, _userdata, message: hear(message)
        self.on_connect = self._connected
        self.on_disconnect = self._disconnected
        self.on_subscribe = lambda _client, _userdata, _mid, reasons, _: self._answers.put(reasons)

    def open(self, timeout: float) -> "Connection":
        """Connects, and returns itself once the broker has agreed. Raises BrokerError."""
        try:
            self._dial()
            self.start()
            self._check_welcome(*self._await(timeout))
        except BrokerError:
            self.close()
            raise
        self._is_open = True
        return self

    def subscribe_to(self, filters: Sequence[str], timeout: float) -> None:
        """Subscribes at QoS 1, since QoS 2 would lose messages over a restart. Raises BrokerError."""
        for topic in self.try_subscribing(filters, 1, timeout):
            raise BrokerError(f"{self._mqtt.url} refused the subscription to {topic}; allow it in the broker's ACL")

    def try_subscribing(self, filters: Sequence[str], qos: int, timeout: float) -> list[str]:
        """Subscribes, and returns the filters that the broker refuses."""
        refused = []
        for some in _in_packets(filters):
            self.subscribe([(topic, qos) for topic in some])
            refused += [topic for topic, verdict in zip(some, self._await(timeout), strict=False) if verdict.is_failure]
        return refused

    def unsubscribe_from(self, filters: Sequence[str]) -> None:
        """Ends those subscriptions, without waiting for the broker's answer."""
        for some in _in_packets(filters):
            self.unsubscribe(some)

    def _dial(self) -> None:
        url, persistent = self._mqtt.url, self._login.persistent
        try:
            if self.speaks_5:
                asked: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
                asked.ReceiveMaximum, asked.SessionExpiryInterval = WINDOW, FOR_EVER if persistent else 0
                self.connect(url.host, url.port, KEEPALIVE, clean_start=not persistent, properties=asked)
            else:
                self.connect(url.host, url.port, KEEPALIVE)
        except (ssl.SSLError, ConnectionResetError) as error:
            raise BrokerError(explain_tls(url, str(error))) from None
        except (OSError, ValueError) as error:
            raise Unreachable(f"{url} cannot be reached ({error})") from None

    def _connected(self, _client: Client, _userdata: object, flags: Any, reason: ReasonCode, told: Any) -> None:
        self.session_present = flags.session_present
        self.max_packet_size = getattr(told, "MaximumPacketSize", None)
        if (expiry := getattr(told, "SessionExpiryInterval", FOR_EVER)) < FOR_EVER:
            self.session_expiry = expiry
        # paho does not heed this limit by itself. Its queue slows every acknowledgement, so it is used only if need be.
        if (window := getattr(told, "ReceiveMaximum", WINDOW)) < WINDOW:
            self._max_inflight_messages = window
        if not getattr(told, "MaximumQoS", 1) or not getattr(told, "RetainAvailable", 1):
            self._lacks = "retained messages" if getattr(told, "MaximumQoS", 1) else "QoS 1"
        self._answers.put([reason])

    def _disconnected(self, _client: Client, _userdata: object, flags: Any, reason: ReasonCode, _: object) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self.end_reason = reason

    def _check_welcome(self, verdict: ReasonCode) -> None:
        url = self._mqtt.url
        if verdict in ("Bad user name or password", "Not authorized"):
            fault = "the user and password are wrong; check" if self._mqtt.account[0] else "it wants a user; set"
            raise BrokerError(f"{url} refused the connection ({verdict}): {fault} mqtt.user and mqtt.password")
        if verdict == "Unsupported protocol version":
            raise _Rebuffed(f'{url} does not speak this version of MQTT; set mqtt.version to "auto"')
        if verdict.is_failure:
            raise BrokerError(f"{url} refused the connection ({verdict}); see the broker's log")
        if self._lacks:
            raise BrokerError(f"{url} does not offer {self._lacks}, which replan needs; allow that in the broker")

    def _await(self, timeout: float) -> list[ReasonCode]:
        url = self._mqtt.url
        try:
            if answer := self._answers.get(timeout=timeout):
                return answer
        except queue.Empty:
            raise BrokerError(f"{url} has not answered in {timeout:g} s; check that it is an MQTT broker") from None
        if self._is_open:
            cause = f" ({self.end_reason})" if self.end_reason else ""
            raise BrokerError(f"{url} hung up on a subscription{cause}; check the broker's ACL and its log")
        if url.scheme == "mqtts":
            raise _Rebuffed(explain_tls(url, self.error))
        raise _Rebuffed(f'{url} hung up without an answer; if it expects TLS, begin the URL with "mqtts://"')

    def _handle_pubackcomp(self, cmd: Any) -> Any:
        packet = self._in_packet["packet"]
        reason = packet[2] if self.speaks_5 and len(packet) > 2 else 0
        if reason == _PACKET_TOO_LARGE:  # Mosquitto's answer past its message_size_limit, which paho would hang up on
            packet[2] = _IMPLEMENTATION_SPECIFIC
        if reason < _FIRST_FAILURE and (mid := int.from_bytes(packet[:2])) in self._out_messages:
            with self._out_message_mutex:  # paho takes long to build a reason code and properties, so these are shared
                return self._do_on_publish(mid, *_SUCCESS)
        return super()._handle_pubackcomp(cmd)

    def on_end(self) -> None:
        self._answers.put(None)

    def close(self) -> None:
        """Ends the connection in good order, so that the will is not published."""
        if self.is_connected() and not self.ended.is_set():
            self.disconnect()
            self.ended.wait(2)
        self.abort()


def _in_packets(filters: Sequence[str]) -> list[list[str]]:
    return [list(filters[start : start + FILTERS_AT_ONCE]) for start in range(0, len(filters), FILTERS_AT_ONCE)]
