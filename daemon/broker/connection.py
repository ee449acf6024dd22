"""One client's connection to the embedded broker."""

import asyncio
import math
import re
import time
import uuid
from typing import cast

from daemon.broker.packets import (
    Kind,
    Properties,
    Property,
    ProtocolViolation,
    Reader,
    Reason,
    packet,
    property_list,
    read_length,
    string,
)
from daemon.broker.routing import Publication, Router, Session, Subscription

#: The same as in the config that is shipped for Mosquitto.
LARGEST_PACKET = 64_000_000
#: The messages that a client is sent before it has to acknowledge one, unless it asks for fewer.
IN_FLIGHT = 1000
#: The seconds for which a new connection may stay silent.
CONNECT_TIMEOUT = 10
#: Packets are collected up to so many bytes, and then written in one go.
WRITE_SIZE = 65_536
_VERSIONS = {("MQIsdp", 3), ("MQTT", 4), ("MQTT", 5)}
_CAPABILITIES = {
    Property.MAXIMUM_PACKET_SIZE: LARGEST_PACKET,
    Property.SUBSCRIPTION_IDS_AVAILABLE: 0,
    Property.SHARED_SUBSCRIPTIONS_AVAILABLE: 0,
}
_FILTER = re.compile(r"(?!\$share/)(([^/+#]*|\+)/)*([^/+#]*|\+|#)")
#: Topics are matched by recursion, which goes one call deeper for each level.
MOST_LEVELS = 200


class ClientConnection(asyncio.Protocol):
    """Answers a client's packets, and sends it what waits in its session. It grants QoS 1 at most."""

    def __init__(self, router: Router, connections: set["ClientConnection"]) -> None:
        """It is a member of `connections` for as long as it is open."""
        self._router, self._connections = router, connections
        self._session: Session | None = None
        self._will: Publication | None = None
        self._speaks_5 = False
        self._session_expiry = 0.0
        self._in_flight, self._largest_packet = IN_FLIGHT, math.inf
        self._received, self._to_write = bytearray(), bytearray()
        self._last_heard, self._longest_silence = time.monotonic(), float(CONNECT_TIMEOUT)
        self._last_packet_id = 0
        self._is_woken = self._is_congested = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._connections.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.discard(self)
        self._leave_session()

    def pause_writing(self) -> None:
        self._is_congested = True

    def resume_writing(self) -> None:
        self._is_congested = False
        self.wake()

    def data_received(self, data: bytes) -> None:
        self._last_heard = time.monotonic()
        self._received += data
        start = 0
        try:
            while not self._transport.is_closing() and (header := read_length(self._received, start + 1)):
                length, body_start = header
                if body_start + length - start > LARGEST_PACKET:
                    raise ProtocolViolation(Reason.PACKET_TOO_LARGE)
                if body_start + length > len(self._received):
                    break
                first, start = self._received[start], body_start + length
                self._handle(first >> 4, first & 0x0F, Reader(bytes(self._received[body_start:start])))
        except ProtocolViolation as violation:
            self.close(violation.reason)
        del self._received[:start]
        self._write()

    def wake(self) -> None:
        """Has the session's messages sent once the present packets are dealt with, so that they go out together."""
        if not self._is_woken:
            self._is_woken = True
            asyncio.get_running_loop().call_soon(self._send_waiting)

    def close(self, reason: Reason) -> None:
        """Ends the connection, and tells an MQTT 5 client why. The client's will is published."""
        if self._speaks_5 and self._session:
            self._to_write += packet(Kind.DISCONNECT, bytes([reason]), property_list({}))
        self._write()
        self._leave_session()
        self._transport.abort() if self._is_congested else self._transport.close()

    def close_if_unresponsive(self) -> None:
        """Ends the connection if the client has been silent for too long, or does not read what it is answered."""
        if time.monotonic() > self._last_heard + self._longest_silence:
            self.close(Reason.KEEP_ALIVE_TIMEOUT)
        elif self._transport.get_write_buffer_size() > 2 * LARGEST_PACKET:
            self.close(Reason.QUOTA_EXCEEDED)

    def _handle(self, kind: int, flags: int, body: Reader) -> None:
        if (session := self._session) is None:
            if kind != Kind.CONNECT:
                raise ProtocolViolation(Reason.PROTOCOL_ERROR)
            self._connect(body)
        elif kind == Kind.PUBLISH:
            self._publish(session, flags, body)
        elif kind == Kind.PUBACK:
            if publication := session.unacknowledged.pop(body.number(2), None):
                session.size -= publication.size
                self.wake()
        elif kind == Kind.PUBREL:
            session.unreleased.discard(packet_id := body.number(2))
            self._to_write += packet(Kind.PUBCOMP, packet_id.to_bytes(2))
        elif kind == Kind.SUBSCRIBE:
            self._subscribe(session, body)
        elif kind == Kind.UNSUBSCRIBE:
            self._unsubscribe(session, body)
        elif kind == Kind.PINGREQ:
            self._to_write += packet(Kind.PINGRESP)
        elif kind == Kind.DISCONNECT:
            self._disconnect(body)
        else:
            raise ProtocolViolation(Reason.PROTOCOL_ERROR)

    def _connect(self, body: Reader) -> None:
        """A user and password may follow the will. They are not read, since this broker lets anybody in."""
        protocol, version = body.text(), body.number(1)
        if (protocol, version) not in _VERSIONS:
            self._to_write += packet(Kind.CONNACK, b"\0\1")  # unacceptable protocol version
            raise ProtocolViolation
        self._speaks_5 = version == 5
        flags, keep_alive, asked = body.number(1), body.number(2), self._properties(body).numbers
        given_name, is_clean = body.text(), bool(flags & 0x02)
        if flags & 0x04:
            forwarded = self._properties(body).forwarded
            self._will = Publication(_topic(body), body.binary(), flags >> 3 & 3, bool(flags & 0x20), forwarded)
        self._longest_silence = 1.5 * keep_alive or math.inf
        self._in_flight = min(IN_FLIGHT, asked.get(Property.RECEIVE_MAXIMUM) or IN_FLIGHT)
        self._largest_packet = asked.get(Property.MAXIMUM_PACKET_SIZE, math.inf)
        self._session_expiry = asked.get(Property.SESSION_EXPIRY, 0 if is_clean or self._speaks_5 else math.inf)

        session, was_there = self._router.open_session(given_name or uuid.uuid4().hex, is_clean)
        self._session, session.client = session, self
        assigned = b"" if given_name else bytes([Property.ASSIGNED_CLIENT_ID]) + string(session.name)
        self._to_write += packet(Kind.CONNACK, bytes([was_there, 0]), self._property_list(_CAPABILITIES, assigned))
        for packet_id, publication in session.unacknowledged.items():
            self._to_write += self._as_packet(publication, packet_id, is_repeat=True)
        self.wake()

    def _publish(self, session: Session, flags: int, body: Reader) -> None:
        topic, qos = _topic(body), flags >> 1 & 3
        if qos == 3:
            raise ProtocolViolation
        packet_id, properties = body.number(2) if qos else 0, self._properties(body)
        expires = time.monotonic() + properties.numbers.get(Property.MESSAGE_EXPIRY, math.inf)
        publication = Publication(topic, body.rest(), qos, bool(flags & 1), properties.forwarded, expires)
        is_taken = (qos == 2 and packet_id in session.unreleased) or self._router.publish(publication, session)
        refusal = bytes([Reason.QUOTA_EXCEEDED]) if self._speaks_5 and not is_taken else b""
        if qos == 2 and not refusal:
            session.unreleased.add(packet_id)
        if qos:
            self._to_write += packet(Kind.PUBACK if qos == 1 else Kind.PUBREC, packet_id.to_bytes(2), refusal)

    def _subscribe(self, session: Session, body: Reader) -> None:
        packet_id, granted = body.take(2), bytearray()
        self._properties(body)
        while body.has_more:
            topic_filter, options = body.text(), body.number(1)
            if not topic_filter or topic_filter.count("/") > MOST_LEVELS or not _FILTER.fullmatch(topic_filter):
                granted.append(Reason.UNSPECIFIED_ERROR)
                continue
            qos, retain_handling = min(1, options & 3), options >> 4 & 3
            wants_retained = retain_handling == 0 or (retain_handling == 1 and topic_filter not in session.filters)
            self._router.subscribe(session, topic_filter, Subscription(qos, bool(options & 4), bool(options & 8)))
            granted.append(qos)
            # These are held anyway, so they are all queued, however many bytes that makes.
            for publication in self._router.retained_under(topic_filter) if wants_retained else ():
                session.add(publication._replace(qos=min(qos, publication.qos)))
        self._to_write += packet(Kind.SUBACK, packet_id, self._property_list({}), bytes(granted))

    def _unsubscribe(self, session: Session, body: Reader) -> None:
        packet_id, count = body.take(2), 0
        self._properties(body)
        while body.has_more:
            self._router.unsubscribe(session, body.text())
            count += 1
        self._to_write += packet(Kind.UNSUBACK, packet_id, self._property_list({}), bytes(count * self._speaks_5))

    def _disconnect(self, body: Reader) -> None:
        if not (body.has_more and body.number(1) == Reason.DISCONNECT_WITH_WILL):
            self._will = None
        if body.has_more:
            self._session_expiry = body.properties().numbers.get(Property.SESSION_EXPIRY, self._session_expiry)
        self._leave_session()
        self.close(Reason.SUCCESS)

    def _leave_session(self) -> None:
        session, self._session = self._session, None
        if session:
            self._router.leave(session, self._session_expiry)
            if self._will:
                self._router.publish(self._will, session)

    def _send_waiting(self) -> None:
        self._is_woken, session = False, self._session
        while session and session.waiting and not self._is_congested:
            publication = session.waiting[0]
            if publication.qos and len(session.unacknowledged) >= self._in_flight:
                break
            session.waiting.popleft()
            packet_id = self._free_packet_id(session) if publication.qos else 0
            data = self._as_packet(publication, packet_id)
            is_wanted = len(data) <= self._largest_packet and publication.expires > time.monotonic()
            if is_wanted and publication.qos:
                session.unacknowledged[packet_id] = publication
            else:
                session.size -= publication.size
            self._to_write += data if is_wanted else b""
            if len(self._to_write) > WRITE_SIZE:
                self._write()
        self._write()

    def _free_packet_id(self, session: Session) -> int:
        self._last_packet_id = self._last_packet_id % 65_535 + 1
        while self._last_packet_id in session.unacknowledged:
            self._last_packet_id = self._last_packet_id % 65_535 + 1
        return self._last_packet_id

    def _as_packet(self, publication: Publication, packet_id: int, is_repeat: bool = False) -> bytes:
        topic, payload, qos, retain, forwarded, expires = publication
        expiry = {Property.MESSAGE_EXPIRY: max(1, math.ceil(expires - time.monotonic()))} if expires < math.inf else {}
        head = string(topic), packet_id.to_bytes(2) if qos else b"", self._property_list(expiry, forwarded)
        return packet(Kind.PUBLISH, *head, payload, flags=is_repeat << 3 | qos << 1 | retain)

    def _properties(self, body: Reader) -> Properties:
        return body.properties() if self._speaks_5 else Properties({})

    def _property_list(self, numbers: dict[Property, int], encoded: bytes = b"") -> bytes:
        return property_list(numbers, encoded) if self._speaks_5 else b""

    def _write(self) -> None:
        data, self._to_write = self._to_write, bytearray()
        if data and not self._transport.is_closing():
            self._transport.write(data)


def _topic(body: Reader) -> str:
    topic = body.text()
    if not topic or "+" in topic or "#" in topic or topic.count("/") > MOST_LEVELS:
        raise ProtocolViolation(Reason.TOPIC_NAME_INVALID)
    return topic
