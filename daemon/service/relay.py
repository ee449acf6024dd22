"""Sends the outbox to the broker in order, so that no message which the broker refuses can hold up the others."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from daemon.contract.config import Config
from daemon.contract.messages import Status, Undelivered
from daemon.contract.topics import RETAINED, Address
from daemon.service.broker_limits import BrokerLimits, Packet
from daemon.service.inbox import Announcement, Loss, Lost, Outcome, Subscribed
from daemon.service.undelivered import STATUS_ADDRESS, UndeliveredMessages
from daemon.store.outbox import Outbox, OutboxMessage

#: paho keeps what it is given in memory, so it gets no more messages or bytes than this at a time.
IN_FLIGHT, IN_FLIGHT_BYTES = 500, 4_000_000
#: The connections that a message must end before it is blamed: if a limit would explain that, and if none would.
HANG_UPS, HANG_UPS_IN_DOUBT = 3, 8
#: How often a message is sent that the broker drops, or refuses for a reason that may pass.
TRIES = 2
#: The status names no more channels than this, so that it stays small enough for any broker.
MOST_IN_STATUS = 3


class _InFlight(NamedTuple):
    message: OutboxMessage
    packet: Packet

    @property
    def identity(self) -> Address | int:
        """A retained topic gets a new row in the outbox whenever it is posted, and is the same message still."""
        return self.message.address if self.message.address.channel in RETAINED else self.message.id


class OutboxRelay:
    """Only the daemon's loop calls this. It also publishes the daemon's status, which tells of what does not arrive.

    When a connection ends, any of the messages under way may have been the cause. So on the next one each of those
    goes alone, and one that ends several connections is made smaller or given up.
    """

    def __init__(self, outbox: Outbox, config: Config, announce: Callable[[Announcement], None]) -> None:
        self._outbox, self._undelivered = outbox, UndeliveredMessages(announce)
        self._limits = BrokerLimits(config.mqtt)
        self.reconfigure(config)
        self._publish: Callable[[str, bytes, bool], int] | None = None
        #: The id in the outbox up to which each message is under way or done with.
        self._sent_up_to = 0
        self._in_flight: dict[int, _InFlight] = {}
        self._bytes_in_flight = 0
        self._suspects: set[Address | int] = set()
        self._failures = Counter[Address | int]()
        self._status_sent: bytes | None = None
        self._status_ends_connection = False
        #: Why events may not be reaching the daemon, for its status.
        self.inbound_trouble: str | None = None
        #: Whether more messages wait than can be under way.
        self.is_behind = False
        #: The ids of the messages that are done with, until a commit has taken them out of the outbox.
        self.done: list[int] = []

    @property
    def busy(self) -> bool:
        """Whether any message is under way."""
        return bool(self._in_flight)

    @property
    def obstacle(self) -> str | None:
        """Why subscribers are missing something, if they are."""
        summary = self._undelivered.summary()
        return summary[0].message if summary else None

    def reconfigure(self, config: Config) -> None:
        """Takes a config, and forgets the limits that were found under the former one."""
        self._shops = list(config.shops)
        self._topics, self._status_topic = config.topics, config.topics.status(config.name)
        self._limits = BrokerLimits(config.mqtt, self._limits.announced_size)
        self._undelivered.review(config.shops)
        self._status_sent = None

    def connected(self, news: Subscribed) -> None:
        """Begins again with all that has not been confirmed."""
        self._forget_connection()
        self._publish, self._limits.announced_size = news.publish, news.max_packet_size

    def lost(self, news: Lost) -> None:
        """Works out what the end of the connection says of the messages that were under way."""
        flights, was_connected = list(self._in_flight.values()), self._publish is not None
        self._forget_connection()
        if not was_connected:
            self._failures.clear()  # a broker that hangs up on a message is there at the next try
            self._limits.forget_size()  # it may be coming back with another config
        if len(flights) == 1 and (flight := flights[0]).identity in self._suspects:
            self._failures[flight.identity] += 1
            is_explained = self._limits.would_explain(flight.packet.size, flight.packet.topic_length)
            enough = HANG_UPS if is_explained else HANG_UPS_IN_DOUBT
            is_sure = news.reason or self._undelivered.has_failed(flight.message.address)
            if is_sure or self._failures[flight.identity] >= enough:
                self._blame(flight, Loss.HUNG_UP, news.reason)
        else:
            self._suspects.update(flight.identity for flight in flights)

    def settle(self, outcome: Outcome) -> None:
        """Takes the news that a message has arrived or has not."""
        if (flight := self._in_flight.pop(outcome.ticket, None)) is None:
            return
        message, packet = flight
        self._bytes_in_flight -= len(message.payload)
        if outcome.loss is None:
            self._finish(flight)
            self._limits.passed(packet.size, packet.topic_length)
            self._undelivered.arrived(message.address, packet)
            return
        self._failures[flight.identity] += 1
        may_pass = outcome.loss in (Loss.DROPPED, Loss.REFUSED) and not self._undelivered.has_failed(message.address)
        if may_pass and self._failures[flight.identity] < TRIES:
            self._send_again(message)
        else:
            self._blame(flight, outcome.loss, outcome.reason)

    def send_now(self, address: Address, payload: bytes) -> None:
        """Publishes a message past the outbox, and so with no second try."""
        if self._publish:
            self._publish(self._topics.of(address), payload, False)

    def send(self) -> None:
        """Publishes as much of the outbox as may be under way."""
        self.is_behind = self._publish is not None and self._outbox.has_more(self._sent_up_to, IN_FLIGHT)
        if self._publish is None:
            return
        if self._limits.is_due_for_another_try:
            self._limits.forget_size()
            for address in self._undelivered.with_stand_ins():
                self._outbox.repost(address, None)
        for address, text in self._undelivered.due_for_retry():
            if address == STATUS_ADDRESS:
                self._status_sent = None
            else:
                self._outbox.repost(address, text)
        if self._send_status():
            self._send_outbox()

    def _send_status(self) -> bool:
        """Returns False if it has to wait, and the outbox with it."""
        listed = sorted(self._undelivered.summary(), key=lambda item: item.channel != "plan")
        listed = [item for item in listed if item.shop != STATUS_ADDRESS.shop]
        if trouble := self.inbound_trouble:
            listed += (Undelivered(shop=shop, channel="events", message=trouble) for shop in self._shops)
        text = Status(state="online", undelivered=listed[:MOST_IN_STATUS]).model_dump_json().encode()
        if text != self._status_sent:
            if not self._launch(OutboxMessage(0, STATUS_ADDRESS, text), Packet(self._status_topic, text)):
                return False
            self._status_sent = text
        return True

    def _send_outbox(self) -> None:
        skipped = {flight.message.id for flight in self._in_flight.values()}.union(self.done)
        retained_under_way = {flight.identity for flight in self._in_flight.values()}
        with self._outbox.reading(self._sent_up_to) as messages:
            for message in messages:
                if message.id not in skipped:
                    if len(self._in_flight) >= IN_FLIGHT or self._bytes_in_flight >= IN_FLIGHT_BYTES:
                        return
                    if message.address in retained_under_way:
                        return  # by the time that one is confirmed, there may be a newer one still
                    if not self._send_one(message):
                        return
                self._sent_up_to = message.id
        if not self._in_flight:
            self._suspects.clear()
            self._failures.clear()

    def _send_one(self, message: OutboxMessage) -> bool:
        """Returns False if it has to wait."""
        if self._undelivered.holds_back(message.address):
            self.done.append(message.id)
        elif packet := self._limits.fit(message.address, message.payload):
            return self._launch(message, packet)
        else:
            self.done.append(message.id)
            topic = self._topics.of(message.address)
            self._undelivered.given_up(message.address, topic, message.payload, Loss.REFUSED, "it is too large")
        return True

    def _launch(self, message: OutboxMessage, packet: Packet) -> bool:
        """Publishes a packet, unless it or the one under way is a suspect. Returns whether it has."""
        assert self._publish
        flight = _InFlight(message, packet)
        if self._suspects and self._in_flight:
            first = next(iter(self._in_flight.values()))
            if flight.identity in self._suspects or first.identity in self._suspects:
                return False
        self._in_flight[self._publish(packet.topic, packet.payload, message.address.channel in RETAINED)] = flight
        self._bytes_in_flight += len(message.payload)
        return True

    def _blame(self, flight: _InFlight, loss: Loss, reason: str) -> None:
        """Has a message that does not arrive made smaller if a limit may be the cause, and else gives it up."""
        message, packet = flight
        is_refused_outright = loss in (Loss.DENIED, Loss.UNCONFIRMED) or reason == "Not authorized"
        may_be_limit = not is_refused_outright and not self._undelivered.has_failed(message.address)
        sizes = packet.size, packet.topic_length
        if may_be_limit and message.id and self._limits.lower_for(message.address, *sizes, loss is Loss.HUNG_UP):
            del self._failures[flight.identity]
            self._send_again(message)
        else:
            self._finish(flight)
            self._undelivered.given_up(message.address, packet.topic, message.payload, loss, reason)
            if message.address == STATUS_ADDRESS:
                self._status_sent, self._status_ends_connection = message.payload, loss is Loss.HUNG_UP

    def _send_again(self, message: OutboxMessage) -> None:
        if message.address == STATUS_ADDRESS:
            self._status_sent = None
        else:
            self._sent_up_to = min(self._sent_up_to, message.id - 1)

    def _finish(self, flight: _InFlight) -> None:
        self.done.append(flight.message.id)
        if self._suspects or self._failures:
            self._suspects.discard(flight.identity)
            self._failures.pop(flight.identity, None)

    def _forget_connection(self) -> None:
        self._publish = None
        self._in_flight, self._bytes_in_flight, self._sent_up_to = {}, 0, 0
        if not (self._status_ends_connection and self._undelivered.has_failed(STATUS_ADDRESS)):
            self._status_sent = None
