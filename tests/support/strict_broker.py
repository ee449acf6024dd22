"""A stand-in for a broker that hangs up on whatever is past its limits, as AWS IoT does. That cannot run here."""

import asyncio
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field

from daemon.broker.connection import ClientConnection
from daemon.broker.packets import Kind, ProtocolViolation, Reader, packet
from daemon.broker.routing import Router
from daemon.contract.service import BrokerUrl


@dataclass
class Rules:
    speaks_5: bool = True
    longest_topic: int = 256
    largest_payload: int = 128 * 1024
    most_filters: int = 8
    #: It hangs up on a topic that has one of the first of these in it, and never answers one with one of the second.
    forbidden: list = field(default_factory=list)
    ignored: list = field(default_factory=list)
    hang_ups: int = 0


class _StrictConnection(ClientConnection):
    def __init__(self, rules, *arguments):
        super().__init__(*arguments)
        self.rules = rules

    def _handle(self, kind, flags, body):
        rules, copy = self.rules, Reader(data := body.rest())
        if kind == Kind.CONNECT and not rules.speaks_5 and (copy.text(), copy.number(1)) == ("MQTT", 5):
            self._to_write += packet(Kind.CONNACK, b"\0\1")
            raise ProtocolViolation
        if kind == Kind.SUBSCRIBE and data.count(b"replan/") > rules.most_filters:
            self._hang_up()
        if kind == Kind.PUBLISH:
            topic = copy.text()
            is_too_much = len(topic.encode()) > rules.longest_topic or len(copy.rest()) > rules.largest_payload
            if is_too_much or any(part in topic for part in rules.forbidden):
                self._hang_up()
            if any(part in topic for part in rules.ignored):
                return
        super()._handle(kind, flags, Reader(data))

    def _hang_up(self):
        """Without saying why."""
        self.rules.hang_ups += 1
        self._write()
        self._transport.close()
        raise ProtocolViolation


@contextmanager
def strict_broker(rules):
    loop, router, connections = asyncio.new_event_loop(), Router(), set()
    listening = loop.create_server(lambda: _StrictConnection(rules, router, connections), "127.0.0.1", 0)
    server = loop.run_until_complete(listening)
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    try:
        yield BrokerUrl("mqtt", *server.sockets[0].getsockname())
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        server.close()
