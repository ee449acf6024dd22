"""A broker that hangs up on whatever is past its limits. It stands in for AWS IoT, which cannot run in a test."""

import asyncio
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field

from daemon.broker.connection import ClientConnection
from daemon.broker.packets import PacketReader, PacketType, ProtocolViolation, packet
from daemon.broker.routing import Router
from daemon.contract.service import BrokerUrl

#: The body of the CONNACK with which an MQTT 3.1.1 broker refuses another version.
_UNACCEPTABLE_VERSION = b"\0\1"


@dataclass
class Rules:
    """The limits of a strict broker, which a test may change while it runs, and a count of its hang-ups."""

    #: If not, it refuses a client that asks for MQTT 5.
    speaks_5: bool = True
    #: In bytes.
    longest_topic: int = 256
    largest_payload: int = 128 * 1024
    #: In one SUBSCRIBE packet.
    most_filters: int = 8
    #: It hangs up on a message whose topic contains one of these.
    forbidden: list = field(default_factory=list)
    #: It neither passes on nor acknowledges a message whose topic contains one of these.
    ignored: list = field(default_factory=list)
    hang_ups: int = 0


class _StrictConnection(ClientConnection):
    """A connection of the embedded broker that checks each packet against the rules first."""

    def __init__(self, rules, *arguments):
        super().__init__(*arguments)
        self._rules = rules

    def _handle(self, kind, flags, body):
        data = body.rest()
        if kind == PacketType.CONNECT:
            self._check_version(PacketReader(data))
        elif kind == PacketType.SUBSCRIBE:
            if data.count(b"replan/") > self._rules.most_filters:
                self._hang_up()
        elif kind == PacketType.PUBLISH:
            message = PacketReader(data)
            topic = message.text()
            self._check_message(topic, size=len(message.rest()))
            if any(part in topic for part in self._rules.ignored):
                return
        super()._handle(kind, flags, PacketReader(data))

    def _check_version(self, connect):
        if self._rules.speaks_5:
            return
        protocol = connect.text()
        version = connect.number(1)
        if protocol == "MQTT" and version == 5:
            self._to_write += packet(PacketType.CONNACK, _UNACCEPTABLE_VERSION)
            raise ProtocolViolation

    def _check_message(self, topic, size):
        rules = self._rules
        is_too_large = len(topic.encode()) > rules.longest_topic or size > rules.largest_payload
        if is_too_large or any(part in topic for part in rules.forbidden):
            self._hang_up()

    def _hang_up(self):
        """Closes the connection without saying why."""
        self._rules.hang_ups += 1
        self._write()
        self._transport.close()
        raise ProtocolViolation


@contextmanager
def strict_broker(rules):
    """Runs a broker with those rules on a thread of this process, and gives its URL."""
    loop = asyncio.new_event_loop()
    router = Router()
    connections = set()
    listening = loop.create_server(lambda: _StrictConnection(rules, router, connections), "127.0.0.1", 0)
    server = loop.run_until_complete(listening)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        host, port = server.sockets[0].getsockname()
        yield BrokerUrl("mqtt", host, port)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        server.close()
