"""Sends the outbox to the broker in order, so that no message which the broker refuses can hold up the others."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from daemon.contract.config import Config
from daemon.contract.messages import Status, Undelivered
from daemon.contract.topics import RETAINED, Address
from daemon.service.broker_limits import BrokerLimits, OutgoingPacket
from daemon.service.inbox import ConnectionLost, ConnectionReady, DaemonAlert, Publish, PublishFailure, PublishResult
from daemon.service.undelivered import STATUS_ADDRESS, UndeliveredMessages
from daemon.store.outbox import Outbox, OutboxMessage

#: paho keeps what it is given in memory, so it gets no further message while it has this many, or this many bytes.
MAX_IN_FLIGHT = 500
MAX_IN_FLIGHT_BYTES = 4_000_000
#: A message is held responsible once it has ended this many connections on its own, if a limit would explain that.
MAX_EXPLAINED_HANG_UPS = 3
#: It takes this many connections if no limit would explain it.
MAX_UNEXPLAINED_HANG_UPS = 8
#: A message that the broker drops, or refuses for a reason that may pass, is sent this many times in all.
MAX_ATTEMPTS = 2
#: The status names no more channels than this, so that it stays small enough for any broker.
MAX_CHANNELS_IN_STATUS = 3
#: The status does not pass through the outbox, so it is given an id that no row there has.
_STATUS_ID = 0

#: What identifies a message from one attempt to the next: its address if it is retained, and else its id in the outbox.
_MessageKey = Address | int


class _InFlight(NamedTuple):
    """A message that has been published, and whose result has not come yet."""

    message: OutboxMessage
    packet: OutgoingPacket

    @property
    def key(self) -> _MessageKey:
        """Returns what identifies the message. A retained one gets a new id whenever it is posted, so its address."""
        return self.message.address if self.message.address.channel in RETAINED else self.message.id


class OutboxRelay:
    """Publishes the outbox, and the daemon's status, which lists what does not arrive. Only the loop calls this.

    When a connection ends, any of the messages in flight may have been the cause. So on the next connection each of
    these suspects goes alone, and one that ends several connections is made smaller or given up.
    """

    def __init__(self, outbox: Outbox, config: Config, raise_alert: Callable[[DaemonAlert], None]) -> None:
        """Starts without a connection. `raise_alert` is given the alerts about messages that do not arrive."""
        self._outbox = outbox
        self._undelivered = UndeliveredMessages(raise_alert)
        self._limits = BrokerLimits(config.mqtt)
        self.reconfigure(config)
        #: It is None while there is no connection.
        self._publish: Publish | None = None
        #: The id in the outbox up to which each message is in flight or finished.
        self._sent_up_to = 0
        #: The messages in flight, by their tickets.
        self._in_flight: dict[int, _InFlight] = {}
        self._bytes_in_flight = 0
        self._suspects: set[_MessageKey] = set()
        self._failure_counts = Counter[_MessageKey]()
        #: The payload of the status that was last sent. None has the status sent again.
        self._status_sent: bytes | None = None
        self._status_ends_connection = False
        #: Why events may not be reaching the daemon. The loop sets this, and the status reports it.
        self.inbound_obstacle: str | None = None
        #: Whether more messages wait than can be in flight.
        self.is_behind = False
        #: The ids of the messages that have arrived or were given up, until a commit has taken them out of the outbox.
        self.finished_ids: list[int] = []

    @property
    def is_busy(self) -> bool:
        """Returns whether any message is in flight."""
        return bool(self._in_flight)

    @property
    def obstacle(self) -> str | None:
        """Returns why subscribers are missing something, or None if they are not."""
        summary = self._undelivered.summary()
        return summary[0].message if summary else None

    def reconfigure(self, config: Config) -> None:
        """Takes a config, forgets the limits that were found under the former one, and retries what has failed."""
        self._shops = list(config.shops)
        self._topics = config.topics
        self._status_topic = config.topics.status(config.name)
        self._limits = BrokerLimits(config.mqtt, self._limits.announced_size)
        self._undelivered.reconfigure(config.shops)
        self._status_sent = None

    def on_connection_ready(self, connection: ConnectionReady) -> None:
        """Takes a new connection, on which `send` begins again with all that has not been confirmed."""
        self._forget_connection()
        self._publish = connection.publish
        self._limits.announced_size = connection.max_packet_size

    def on_connection_lost(self, lost: ConnectionLost) -> None:
        """Makes suspects of the messages in flight or, if one suspect was in flight alone, counts this against it."""
        in_flight = list(self._in_flight.values())
        was_connected = self._publish is not None
        self._forget_connection()
        if not was_connected:
            self._failure_counts.clear()  # a broker that hangs up on a message is there at the next try
            self._limits.forget_found_size()  # it may be coming back with another config
        if len(in_flight) == 1 and in_flight[0].key in self._suspects:
            self._count_hang_up(in_flight[0], lost.reason)
        else:
            self._suspects.update(sent.key for sent in in_flight)

    def on_result(self, result: PublishResult) -> None:
        """Finishes a message that has arrived. One that has not is sent again, made smaller or given up."""
        sent = self._in_flight.pop(result.ticket, None)
        if sent is None:
            return
        message = sent.message
        self._bytes_in_flight -= len(message.payload)
        if result.failure is None:
            self._finish(sent)
            self._limits.record_arrival(sent.packet)
            self._undelivered.record_arrival(message.address, sent.packet)
            return
        self._failure_counts[sent.key] += 1
        may_be_transient = result.failure in (PublishFailure.DROPPED, PublishFailure.REFUSED)
        has_attempts_left = self._failure_counts[sent.key] < MAX_ATTEMPTS
        if may_be_transient and has_attempts_left and not self._undelivered.has_failed(message.address):
            self._send_again(message)
        else:
            self._shrink_or_give_up(sent, result.failure, result.reason)

    def send_now(self, address: Address, payload: bytes) -> None:
        """Publishes a message without the outbox, and so with no second try. Without a connection it is dropped."""
        if self._publish:
            self._publish(self._topics.of(address), payload, False)

    def send(self) -> None:
        """Publishes the status if it has changed, and as much of the outbox as may be in flight.

        Call it inside a transaction, since it puts the retries that are due back into the outbox.
        """
        if self._publish is None:
            self.is_behind = False
            return
        self.is_behind = self._outbox.has_more(self._sent_up_to, MAX_IN_FLIGHT)
        self._repost_due_retries()
        if self._send_status():
            self._send_outbox()

    def _repost_due_retries(self) -> None:
        if self._limits.is_retest_due:
            self._limits.forget_found_size()
            for address in self._undelivered.substituted_topics():
                self._outbox.repost(address, None)
        for address, payload in self._undelivered.take_due_retries():
            if address == STATUS_ADDRESS:
                self._status_sent = None
            else:
                self._outbox.repost(address, payload)

    def _send_status(self) -> bool:
        """Publishes the status if it has changed. Returns False if it has to wait, and the outbox with it."""
        payload = self._status().model_dump_json().encode()
        if payload != self._status_sent:
            message = OutboxMessage(_STATUS_ID, STATUS_ADDRESS, payload)
            if not self._try_publish(message, OutgoingPacket(self._status_topic, payload)):
                return False
            self._status_sent = payload
        return True

    def _status(self) -> Status:
        items = [item for item in self._undelivered.summary() if item.shop != STATUS_ADDRESS.shop]
        items.sort(key=lambda item: item.channel != "plan")  # plans first, since the list is cut short
        if obstacle := self.inbound_obstacle:
            items += [Undelivered(shop=shop, channel="events", message=obstacle) for shop in self._shops]
        return Status(state="online", undelivered=items[:MAX_CHANNELS_IN_STATUS])

    def _send_outbox(self) -> None:
        ids_to_skip = {sent.message.id for sent in self._in_flight.values()}.union(self.finished_ids)
        keys_in_flight = {sent.key for sent in self._in_flight.values()}
        with self._outbox.reading(self._sent_up_to) as messages:
            for message in messages:
                if message.id not in ids_to_skip:
                    if len(self._in_flight) >= MAX_IN_FLIGHT or self._bytes_in_flight >= MAX_IN_FLIGHT_BYTES:
                        return
                    if message.address in keys_in_flight:
                        return  # by the time that the older payload is confirmed, there may be a newer one still
                    if not self._send_one(message):
                        return
                self._sent_up_to = message.id
        if not self._in_flight:
            self._suspects.clear()
            self._failure_counts.clear()

    def _send_one(self, message: OutboxMessage) -> bool:
        """Publishes a message, or finishes one that cannot be sent. Returns False if it has to wait."""
        if self._undelivered.hold_back(message.address):
            self.finished_ids.append(message.id)
            return True
        packet = self._limits.fit(message.address, message.payload)
        if packet:
            return self._try_publish(message, packet)
        self.finished_ids.append(message.id)
        topic = self._topics.of(message.address)
        self._undelivered.give_up(message.address, topic, message.payload, PublishFailure.REFUSED, "it is too large")
        return True

    def _try_publish(self, message: OutboxMessage, packet: OutgoingPacket) -> bool:
        """Publishes a packet, unless that would put a suspect in flight with another. Returns whether it has."""
        assert self._publish
        sent = _InFlight(message, packet)
        if self._suspects and self._in_flight:
            oldest = next(iter(self._in_flight.values()))
            if sent.key in self._suspects or oldest.key in self._suspects:
                return False
        ticket = self._publish(packet.topic, packet.payload, message.address.channel in RETAINED)
        self._in_flight[ticket] = sent
        self._bytes_in_flight += len(message.payload)
        return True

    def _count_hang_up(self, sent: _InFlight, reason: str) -> None:
        """Counts a lost connection against the only message that was in flight, and acts once the evidence suffices."""
        self._failure_counts[sent.key] += 1
        enough = MAX_EXPLAINED_HANG_UPS if self._limits.would_explain(sent.packet) else MAX_UNEXPLAINED_HANG_UPS
        is_certain = reason or self._undelivered.has_failed(sent.message.address)
        if is_certain or self._failure_counts[sent.key] >= enough:
            self._shrink_or_give_up(sent, PublishFailure.HUNG_UP, reason)

    def _shrink_or_give_up(self, sent: _InFlight, failure: PublishFailure, reason: str) -> None:
        """Has a message that does not arrive made smaller if a limit may be the cause, and else gives it up."""
        message = sent.message
        is_hang_up = failure is PublishFailure.HUNG_UP
        is_forbidden = failure in (PublishFailure.DENIED, PublishFailure.UNCONFIRMED) or reason == "Not authorized"
        may_shrink = not is_forbidden and not self._undelivered.has_failed(message.address) and message.id != _STATUS_ID
        if may_shrink and self._limits.lower_for(message.address, sent.packet, is_hang_up):
            del self._failure_counts[sent.key]
            self._send_again(message)
            return
        self._finish(sent)
        self._undelivered.give_up(message.address, sent.packet.topic, message.payload, failure, reason)
        if message.address == STATUS_ADDRESS:
            self._status_sent = message.payload
            self._status_ends_connection = is_hang_up

    def _send_again(self, message: OutboxMessage) -> None:
        if message.address == STATUS_ADDRESS:
            self._status_sent = None
        else:
            self._sent_up_to = min(self._sent_up_to, message.id - 1)

    def _finish(self, sent: _InFlight) -> None:
        self.finished_ids.append(sent.message.id)
        if self._suspects or self._failure_counts:
            self._suspects.discard(sent.key)
            self._failure_counts.pop(sent.key, None)

    def _forget_connection(self) -> None:
        self._publish = None
        self._in_flight = {}
        self._bytes_in_flight = 0
        self._sent_up_to = 0
        # Each connection begins with the status, unless that is what ends connections. It then waits for its retry.
        if not (self._status_ends_connection and self._undelivered.has_failed(STATUS_ADDRESS)):
            self._status_sent = None
