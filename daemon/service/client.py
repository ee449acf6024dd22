"""Makes one connection to the broker, in the newest version of MQTT that it speaks, or says why that has failed."""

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
from daemon.service.network import DISCONNECT_TIMEOUT, BufferedClient

#: The keep-alive interval of every connection, in seconds.
KEEPALIVE = 30
#: This many messages may be in flight in either direction. The daemon commits all that it has received at once.
RECEIVE_MAXIMUM = 1000
#: AWS IoT hangs up on more filters than this in one packet.
MAX_FILTERS_PER_PACKET = 8
#: This session expiry interval means that the session never expires.
NEVER_EXPIRES = 0xFFFF_FFFF
#: A PUBLISH packet adds at most this many bytes to its topic and payload.
PACKET_OVERHEAD = 10

# These are reason codes of MQTT 5. All from the first on are failures.
_FIRST_FAILURE = 0x80
_IMPLEMENTATION_SPECIFIC = 0x83
_PACKET_TOO_LARGE = 0x95
# paho takes long to build a reason code and properties, so all successful acknowledgements share these.
_SUCCESS = ReasonCode(PacketTypes.PUBACK)
_NO_PROPERTIES = Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]

#: A function that is given each message from the broker, on the connection's network thread.
MessageHandler = Callable[[MQTTMessage], None]


class BrokerUnreachable(BrokerError):
    """Nothing answers at the broker's address."""


class _HandshakeFailed(BrokerError):
    """The broker has hung up or refused the protocol's version, as one that does not know MQTT 5 would."""


class Login(NamedTuple):
    """The identity and session options with which a client connects."""

    client_id: str
    #: Whether the broker keeps the session while the client is away. Such a client acknowledges each message itself.
    persistent: bool = False
    #: The topic and payload that the broker retains if the connection breaks.
    will: tuple[str, bytes] | None = None


def connect(mqtt: Mqtt, login: Login, on_message: MessageHandler, timeout: float) -> "MqttConnection":
    """Returns an open connection, which passes each message to `on_message` on a thread of its own.

    If the config leaves the version open, MQTT 5 is tried first and 3.1.1 next. Each has `timeout` seconds for the
    broker's answer. Raises BrokerError.
    """
    if mqtt.version == "auto":
        with suppress(_HandshakeFailed):
            return MqttConnection(mqtt, login, on_message, speaks_5=True).open(timeout)
    return MqttConnection(mqtt, login, on_message, speaks_5=mqtt.version == "5").open(timeout)


class MqttConnection(BufferedClient):
    """A paho client that is used for one connection only.

    It never reconnects, since paho would repeat what was in flight, even a message that the broker hung up on.
    """

    def __init__(self, mqtt: Mqtt, login: Login, on_message: MessageHandler, speaks_5: bool) -> None:
        """Prepares a connection in MQTT 5 or 3.1.1. Raises BrokerError if a password or certificate cannot be read."""
        super().__init__(
            CallbackAPIVersion.VERSION2,
            login.client_id,
            clean_session=None if speaks_5 else not login.persistent,
            protocol=MQTTv5 if speaks_5 else MQTTv311,
            manual_ack=login.persistent,
            reconnect_on_failure=False,
        )
        self.speaks_5 = speaks_5
        #: Whether the broker already had a session for the client id.
        self.session_present = False
        #: The largest packet that the broker takes, in bytes. Only MQTT 5 tells this and the next two.
        self.max_packet_size: int | None = None
        #: The seconds for which the broker keeps the session, if it has set a limit of its own.
        self.session_expiry: int | None = None
        #: Why the broker has ended the connection, if it has given a reason.
        self.end_reason: ReasonCode | None = None

        self._mqtt = mqtt
        self._login = login
        #: The reason codes of each answer to a CONNECT or SUBSCRIBE, and None once the connection has ended.
        self._answers: queue.SimpleQueue[list[ReasonCode] | None] = queue.SimpleQueue()
        self._is_open = False
        #: A feature of MQTT that replan needs and the broker does not offer.
        self._missing_feature: str | None = None
        if mqtt.url.scheme == "mqtts":
            self.tls_set_context(tls_context(mqtt))
        if login.will:
            will_topic, will_payload = login.will
            self.will_set(will_topic, will_payload, qos=1, retain=True)
        self._user, _ = mqtt.account
        self.username_pw_set(self._user, password_of(mqtt))
        self.max_inflight_messages_set(0)  # no limit
        self.on_message = lambda _client, _userdata, message: on_message(message)
        self.on_connect = self._connected
        self.on_disconnect = self._disconnected
        self.on_subscribe = lambda _client, _userdata, _mid, reasons, _properties: self._answers.put(reasons)

    def open(self, timeout: float) -> "MqttConnection":
        """Connects, and returns the connection once the broker has accepted it. Raises BrokerError."""
        try:
            self._send_connect_packet()
            self.start()
            [reason] = self._await_answer(timeout)
            self._check_accepted(reason)
        except BrokerError:
            self.close()
            raise
        self._is_open = True
        return self

    def subscribe_to(self, filters: Sequence[str], timeout: float) -> None:
        """Subscribes at QoS 1, since QoS 2 would lose messages over a restart. Raises BrokerError on any refusal."""
        if refused := self.try_subscribing(filters, qos=1, timeout=timeout):
            url = self._mqtt.url
            raise BrokerError(f"{url} refused the subscription to {refused[0]}; allow it in the broker's ACL")

    def try_subscribing(self, filters: Sequence[str], qos: int, timeout: float) -> list[str]:
        """Subscribes, and returns the filters that the broker refuses. Raises BrokerError if it does not answer."""
        refused = []
        for batch in _in_packets(filters):
            self.subscribe([(topic, qos) for topic in batch])
            reasons = self._await_answer(timeout)
            refused += [topic for topic, reason in zip(batch, reasons, strict=False) if reason.is_failure]
        return refused

    def unsubscribe_from(self, filters: Sequence[str]) -> None:
        """Ends those subscriptions, without waiting for the broker's answer."""
        for batch in _in_packets(filters):
            self.unsubscribe(batch)

    def on_end(self) -> None:
        """Wakes a caller that is waiting for the broker's answer."""
        self._answers.put(None)

    def close(self) -> None:
        """Ends the connection in good order, so that the will is not published."""
        if self.is_connected() and not self.ended.is_set():
            self.disconnect()
            self.ended.wait(DISCONNECT_TIMEOUT)
        self.abort()

    def _send_connect_packet(self) -> None:
        url = self._mqtt.url
        persistent = self._login.persistent
        try:
            if self.speaks_5:
                properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
                properties.ReceiveMaximum = RECEIVE_MAXIMUM
                properties.SessionExpiryInterval = NEVER_EXPIRES if persistent else 0
                self.connect(url.host, url.port, KEEPALIVE, clean_start=not persistent, properties=properties)
            else:
                self.connect(url.host, url.port, KEEPALIVE)
        except (ssl.SSLError, ConnectionResetError) as error:
            raise BrokerError(explain_tls(url, str(error))) from None
        except (OSError, ValueError) as error:
            raise BrokerUnreachable(f"{url} cannot be reached ({error})") from None

    def _connected(self, _client: Client, _userdata: object, flags: Any, reason: ReasonCode, properties: Any) -> None:
        self.session_present = flags.session_present
        self.max_packet_size = getattr(properties, "MaximumPacketSize", None)
        expiry = getattr(properties, "SessionExpiryInterval", NEVER_EXPIRES)
        if expiry < NEVER_EXPIRES:
            self.session_expiry = expiry
        # paho does not heed this limit by itself. Its queue slows every acknowledgement, so it is used only if need be.
        receive_maximum = getattr(properties, "ReceiveMaximum", RECEIVE_MAXIMUM)
        if receive_maximum < RECEIVE_MAXIMUM:
            self._max_inflight_messages = receive_maximum
        if not getattr(properties, "MaximumQoS", 1):
            self._missing_feature = "QoS 1"
        elif not getattr(properties, "RetainAvailable", 1):
            self._missing_feature = "retained messages"
        self._answers.put([reason])

    def _disconnected(self, _client: Client, _userdata: object, flags: Any, reason: ReasonCode, _: object) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self.end_reason = reason

    def _check_accepted(self, reason: ReasonCode) -> None:
        """Raises BrokerError unless the broker has accepted the connection and offers what replan needs."""
        url = self._mqtt.url
        if reason in ("Bad user name or password", "Not authorized"):
            advice = "the user and password are wrong; check" if self._user else "it wants a user; set"
            raise BrokerError(f"{url} refused the connection ({reason}): {advice} mqtt.user and mqtt.password")
        if reason == "Unsupported protocol version":
            raise _HandshakeFailed(f'{url} does not speak this version of MQTT; set mqtt.version to "auto"')
        if reason.is_failure:
            raise BrokerError(f"{url} refused the connection ({reason}); see the broker's log")
        if feature := self._missing_feature:
            raise BrokerError(f"{url} does not offer {feature}, which replan needs; allow that in the broker")

    def _await_answer(self, timeout: float) -> list[ReasonCode]:
        """Returns the reason codes of the broker's next answer. Raises BrokerError if it hangs up or stays silent."""
        url = self._mqtt.url
        try:
            reasons = self._answers.get(timeout=timeout)
        except queue.Empty:
            raise BrokerError(f"{url} has not answered in {timeout:g} s; check that it is an MQTT broker") from None
        if reasons:
            return reasons
        if self._is_open:
            cause = f" ({self.end_reason})" if self.end_reason else ""
            raise BrokerError(f"{url} hung up on a subscription{cause}; check the broker's ACL and its log")
        if url.scheme == "mqtts":
            raise _HandshakeFailed(explain_tls(url, self.error))
        raise _HandshakeFailed(f'{url} hung up without an answer; if it expects TLS, begin the URL with "mqtts://"')

    def _handle_pubackcomp(self, cmd: Any) -> Any:
        """Overrides paho's handling of an acknowledgement, to make a success cheaper and one refusal readable."""
        packet = self._in_packet["packet"]  # two bytes of message id and then, in MQTT 5, perhaps a reason code
        mid = int.from_bytes(packet[:2])
        reason = packet[2] if self.speaks_5 and len(packet) > 2 else 0
        if reason == _PACKET_TOO_LARGE:  # Mosquitto's answer past its message_size_limit, which paho would hang up on
            packet[2] = _IMPLEMENTATION_SPECIFIC
        if reason < _FIRST_FAILURE and mid in self._out_messages:
            with self._out_message_mutex:
                return self._do_on_publish(mid, _SUCCESS, _NO_PROPERTIES)
        return super()._handle_pubackcomp(cmd)


def _in_packets(filters: Sequence[str]) -> list[list[str]]:
    """Splits the filters into lists that each fit one SUBSCRIBE or UNSUBSCRIBE packet."""
    starts = range(0, len(filters), MAX_FILTERS_PER_PACKET)
    return [list(filters[start : start + MAX_FILTERS_PER_PACKET]) for start in starts]
