"""Serves one client's connection to the embedded broker."""

import asyncio
import math
import re
import time
import uuid
from typing import cast

from daemon.broker.packets import (
    ConnectFlags,
    PacketReader,
    PacketType,
    Properties,
    Property,
    ProtocolViolation,
    Reason,
    SubscribeOptions,
    decode_publish_flags,
    encode_properties,
    encode_publish_flags,
    encode_string,
    packet,
    read_length,
)
from daemon.broker.routing import Publication, Router, Session, Subscription

#: No packet may have more bytes than this. The config that is shipped for Mosquitto has the same limit.
MAX_PACKET_SIZE = 64_000_000
#: A client is sent this many messages before it has to acknowledge one, unless it asks for fewer.
MAX_IN_FLIGHT = 1000
#: A new connection may stay silent for this many seconds.
CONNECT_TIMEOUT = 10
#: MQTT lets a client stay silent for this many times its keep-alive interval.
KEEP_ALIVE_GRACE = 1.5
#: Packets are collected up to this many bytes, and then written in one go.
WRITE_SIZE = 65_536
#: A topic or filter may have this many slashes. Topics are matched by recursion, one call deeper for each level.
MAX_TOPIC_DEPTH = 200
_MAX_PACKET_ID = 65_535
#: The protocol's name and level in MQTT 3.1, 3.1.1 and 5.
_VERSIONS = {("MQIsdp", 3), ("MQTT", 4), ("MQTT", 5)}
#: The body of a CONNACK that says, as MQTT 3.1.1 does, that the protocol's version is not accepted.
_UNACCEPTABLE_VERSION = b"\0\1"
_CAPABILITIES = {
    Property.MAXIMUM_PACKET_SIZE: MAX_PACKET_SIZE,
    Property.SUBSCRIPTION_IDS_AVAILABLE: 0,
    Property.SHARED_SUBSCRIPTIONS_AVAILABLE: 0,
}
#: A wildcard fills a whole level, `#` only the last, and shared subscriptions are not offered.
_VALID_FILTER = re.compile(r"(?!\$share/)(([^/+#]*|\+)/)*([^/+#]*|\+|#)")


class ClientConnection(asyncio.Protocol):
    """Answers a client's packets, and sends it what waits in its session. It grants QoS 1 at most."""

    def __init__(self, router: Router, connections: set["ClientConnection"]) -> None:
        """Takes the broker's router, and the set of its connections, in which this one stays while it is open."""
        self._router = router
        self._connections = connections
        #: It is None before the client's CONNECT, and again once the connection is ending.
        self._session: Session | None = None
        self._will: Publication | None = None
        self._speaks_5 = False
        # The client's CONNECT sets these four. Times are in seconds.
        self._session_expiry = 0.0
        self._max_in_flight = MAX_IN_FLIGHT
        self._max_packet_size = math.inf
        self._max_silence = float(CONNECT_TIMEOUT)
        self._received = bytearray()
        self._to_write = bytearray()
        self._last_received_at = time.monotonic()
        self._last_packet_id = 0
        self._is_send_scheduled = False
        self._is_congested = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Joins the broker's set of connections."""
        self._transport = cast(asyncio.Transport, transport)
        self._connections.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        """Leaves the broker's set of connections and the session, and publishes the will if that is still due."""
        self._connections.discard(self)
        self._leave_session()

    def pause_writing(self) -> None:
        """Leaves further messages in the session while the transport's buffer is full."""
        self._is_congested = True

    def resume_writing(self) -> None:
        """Goes on sending the session's messages."""
        self._is_congested = False
        self.schedule_send()

    def data_received(self, data: bytes) -> None:
        """Handles each packet that is complete, and keeps the rest. A violation of MQTT ends the connection."""
        self._last_received_at = time.monotonic()
        self._received += data
        start = 0
        try:
            while not self._transport.is_closing():
                header = read_length(self._received, start + 1)
                if header is None:
                    break
                body_length, body_start = header
                end = body_start + body_length
                if end - start > MAX_PACKET_SIZE:
                    raise ProtocolViolation(Reason.PACKET_TOO_LARGE)
                if end > len(self._received):
                    break
                kind, flags = divmod(self._received[start], 16)  # the first byte has four bits for each
                start = end
                self._handle(kind, flags, PacketReader(bytes(self._received[body_start:end])))
        except ProtocolViolation as violation:
            self.close(violation.reason)
        del self._received[:start]
        self._write()

    def schedule_send(self) -> None:
        """Has the session's messages sent once the present packets are dealt with, so that they go out together."""
        if not self._is_send_scheduled:
            self._is_send_scheduled = True
            asyncio.get_running_loop().call_soon(self._send_waiting)

    def close(self, reason: Reason) -> None:
        """Ends the connection, and tells an MQTT 5 client why. The client's will is published."""
        if self._speaks_5 and self._session:
            self._to_write += packet(PacketType.DISCONNECT, bytes([reason]), encode_properties({}))
        self._write()
        self._leave_session()
        if self._is_congested:
            self._transport.abort()  # `close` would wait for a buffer that the client may never read
        else:
            self._transport.close()

    def close_if_unresponsive(self) -> None:
        """Ends the connection if the client has been silent for too long, or does not read what it is answered."""
        if time.monotonic() > self._last_received_at + self._max_silence:
            self.close(Reason.KEEP_ALIVE_TIMEOUT)
        elif self._transport.get_write_buffer_size() > 2 * MAX_PACKET_SIZE:
            self.close(Reason.QUOTA_EXCEEDED)

    def _handle(self, kind: int, flags: int, body: PacketReader) -> None:
        session = self._session
        if session is None:
            if kind != PacketType.CONNECT:
                raise ProtocolViolation(Reason.PROTOCOL_ERROR)
            self._on_connect(body)
        elif kind == PacketType.PUBLISH:
            self._on_publish(session, flags, body)
        elif kind == PacketType.PUBACK:
            publication = session.unacknowledged.pop(body.number(2), None)
            if publication:
                session.size -= publication.size
                self.schedule_send()
        elif kind == PacketType.PUBREL:
            packet_id = body.number(2)
            session.unreleased.discard(packet_id)
            self._to_write += packet(PacketType.PUBCOMP, packet_id.to_bytes(2))
        elif kind == PacketType.SUBSCRIBE:
            self._on_subscribe(session, body)
        elif kind == PacketType.UNSUBSCRIBE:
            self._on_unsubscribe(session, body)
        elif kind == PacketType.PINGREQ:
            self._to_write += packet(PacketType.PINGRESP)
        elif kind == PacketType.DISCONNECT:
            self._on_disconnect(body)
        else:
            raise ProtocolViolation(Reason.PROTOCOL_ERROR)

    def _on_connect(self, body: PacketReader) -> None:
        """Reads a CONNECT up to its will. A user and password may follow, but this broker lets anybody in."""
        protocol = body.text()
        version = body.number(1)
        if (protocol, version) not in _VERSIONS:
            self._to_write += packet(PacketType.CONNACK, _UNACCEPTABLE_VERSION)
            raise ProtocolViolation
        self._speaks_5 = version == 5
        flags = ConnectFlags.decode(body.number(1))
        keep_alive = body.number(2)
        requested = self._read_properties(body).numbers
        client_id = body.text()
        if flags.has_will:
            will_properties = self._read_properties(body).forwarded
            will_topic = _read_topic(body)
            self._will = Publication(will_topic, body.binary(), flags.will_qos, flags.will_retain, will_properties)

        self._max_silence = KEEP_ALIVE_GRACE * keep_alive if keep_alive else math.inf
        self._max_in_flight = min(MAX_IN_FLIGHT, requested.get(Property.RECEIVE_MAXIMUM) or MAX_IN_FLIGHT)
        self._max_packet_size = requested.get(Property.MAXIMUM_PACKET_SIZE, math.inf)
        default_expiry = 0 if flags.clean or self._speaks_5 else math.inf
        self._session_expiry = requested.get(Property.SESSION_EXPIRY, default_expiry)
        self._join_session(client_id, flags.clean)

    def _join_session(self, client_id: str, clean: bool) -> None:
        """Accepts the client, under an assigned id if it gave none, and repeats what is unacknowledged."""
        session, was_present = self._router.open_session(client_id or uuid.uuid4().hex, clean)
        self._session = session
        session.client = self
        assigned_id = b"" if client_id else bytes([Property.ASSIGNED_CLIENT_ID]) + encode_string(session.name)
        properties = self._encode_properties(_CAPABILITIES, assigned_id)
        self._to_write += packet(PacketType.CONNACK, bytes([was_present, Reason.SUCCESS]), properties)
        for packet_id, publication in session.unacknowledged.items():
            self._to_write += self._encode_publish(publication, packet_id, is_repeat=True)
        self.schedule_send()

    def _on_publish(self, session: Session, flags: int, body: PacketReader) -> None:
        topic = _read_topic(body)
        qos, retain = decode_publish_flags(flags)
        if qos > 2:
            raise ProtocolViolation
        packet_id = body.number(2) if qos else 0
        properties = self._read_properties(body)
        expires = time.monotonic() + properties.numbers.get(Property.MESSAGE_EXPIRY, math.inf)
        publication = Publication(topic, body.rest(), qos, retain, properties.forwarded, expires)
        is_duplicate = qos == 2 and packet_id in session.unreleased
        is_taken = is_duplicate or self._router.publish(publication, session)
        refusal = bytes([Reason.QUOTA_EXCEEDED]) if self._speaks_5 and not is_taken else b""
        if qos == 2 and not refusal:
            session.unreleased.add(packet_id)
        if qos:
            self._to_write += packet(
                PacketType.PUBACK if qos == 1 else PacketType.PUBREC, packet_id.to_bytes(2), refusal
            )

    def _on_subscribe(self, session: Session, body: PacketReader) -> None:
        packet_id = body.take(2)
        self._read_properties(body)
        reason_codes = bytearray()
        while body.has_more:
            topic_filter = body.text()
            options = SubscribeOptions.decode(body.number(1))
            reason_codes.append(self._subscribe(session, topic_filter, options))
        self._to_write += packet(PacketType.SUBACK, packet_id, self._encode_properties({}), bytes(reason_codes))

    def _subscribe(self, session: Session, topic_filter: str, options: SubscribeOptions) -> int:
        """Subscribes to one filter, and returns the QoS that is granted or the reason code of a failure."""
        if not topic_filter or topic_filter.count("/") > MAX_TOPIC_DEPTH or not _VALID_FILTER.fullmatch(topic_filter):
            return Reason.UNSPECIFIED_ERROR
        qos = min(1, options.qos)
        wants_retained = options.wants_retained(is_new=topic_filter not in session.filters)
        self._router.subscribe(session, topic_filter, Subscription(qos, options.no_local, options.retain_as_published))
        if wants_retained:
            # These are held anyway, so they are all queued, however many bytes that makes.
            for publication in self._router.retained_under(topic_filter):
                session.add(publication._replace(qos=min(qos, publication.qos)))
        return qos

    def _on_unsubscribe(self, session: Session, body: PacketReader) -> None:
        packet_id = body.take(2)
        self._read_properties(body)
        reason_codes = bytearray()
        while body.has_more:
            self._router.unsubscribe(session, body.text())
            if self._speaks_5:
                reason_codes.append(Reason.SUCCESS)
        self._to_write += packet(PacketType.UNSUBACK, packet_id, self._encode_properties({}), bytes(reason_codes))

    def _on_disconnect(self, body: PacketReader) -> None:
        reason = body.number(1) if body.has_more else Reason.SUCCESS
        if reason != Reason.DISCONNECT_WITH_WILL:
            self._will = None
        if body.has_more:
            self._session_expiry = body.properties().numbers.get(Property.SESSION_EXPIRY, self._session_expiry)
        self._leave_session()
        self.close(Reason.SUCCESS)

    def _leave_session(self) -> None:
        session = self._session
        self._session = None
        if session:
            self._router.leave(session, self._session_expiry)
            if self._will:
                self._router.publish(self._will, session)

    def _send_waiting(self) -> None:
        """Sends as many of the session's messages as the client can take. Expired and oversized ones are dropped."""
        self._is_send_scheduled = False
        session = self._session
        while session and session.waiting and not self._is_congested:
            publication = session.waiting[0]
            if publication.qos and len(session.unacknowledged) >= self._max_in_flight:
                break
            session.waiting.popleft()
            packet_id = self._next_packet_id(session) if publication.qos else 0
            data = self._encode_publish(publication, packet_id)
            is_deliverable = len(data) <= self._max_packet_size and publication.expires > time.monotonic()
            if is_deliverable:
                self._to_write += data
            if is_deliverable and publication.qos:
                session.unacknowledged[packet_id] = publication
            else:
                session.size -= publication.size
            if len(self._to_write) > WRITE_SIZE:
                self._write()
        self._write()

    def _next_packet_id(self, session: Session) -> int:
        while True:
            self._last_packet_id = self._last_packet_id % _MAX_PACKET_ID + 1
            if self._last_packet_id not in session.unacknowledged:
                return self._last_packet_id

    def _encode_publish(self, publication: Publication, packet_id: int, is_repeat: bool = False) -> bytes:
        numbers = {}
        if publication.expires < math.inf:
            numbers[Property.MESSAGE_EXPIRY] = max(1, math.ceil(publication.expires - time.monotonic()))
        return packet(
            PacketType.PUBLISH,
            encode_string(publication.topic),
            packet_id.to_bytes(2) if publication.qos else b"",
            self._encode_properties(numbers, publication.properties),
            publication.payload,
            flags=encode_publish_flags(publication.qos, publication.retain, is_repeat),
        )

    def _read_properties(self, body: PacketReader) -> Properties:
        return body.properties() if self._speaks_5 else Properties({})

    def _encode_properties(self, numbers: dict[Property, int], encoded: bytes = b"") -> bytes:
        return encode_properties(numbers, encoded) if self._speaks_5 else b""

    def _write(self) -> None:
        data = self._to_write
        self._to_write = bytearray()
        if data and not self._transport.is_closing():
            self._transport.write(data)


def _read_topic(body: PacketReader) -> str:
    topic = body.text()
    if not topic or "+" in topic or "#" in topic or topic.count("/") > MAX_TOPIC_DEPTH:
        raise ProtocolViolation(Reason.TOPIC_NAME_INVALID)
    return topic
