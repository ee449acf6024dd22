"""Finds out whether what was published over one connection has really arrived."""

import itertools
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

from paho.mqtt.client import MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from daemon.service.client import MqttConnection
from daemon.service.inbox import PublishFailure, PublishResult

#: An acknowledged message that has not come back is missing after this many seconds, if the connection is quiet.
ECHO_TIMEOUT = 1.5
#: It is missing after this many seconds on a busy connection, where it may be waiting behind others.
BUSY_ECHO_TIMEOUT = 10
#: A broker that acknowledges nothing more is taken to be stuck after this many seconds.
ACK_TIMEOUT = 30
#: Each timeout is longer for a large message, by the time that the message takes at this many bytes a second.
MIN_BYTES_PER_SECOND = 100_000


@dataclass
class _AwaitedEcho:
    """A message that has been published and has not come back yet."""

    ticket: int
    size: int
    #: It is None until paho has taken the message.
    info: MQTTMessageInfo | None = None
    #: When the acknowledgement was first noticed, on the monotonic clock.
    acknowledged_at: float | None = None


class ConfirmationTracker:
    """Publishes messages, and reports one `PublishResult` for each, unless the connection ends first.

    In MQTT 5, the acknowledgement says whether the broker has taken the message. In 3.1.1 a broker acknowledges even
    what it drops, so there the daemon subscribes to its own topics, and a message has arrived once its echo has come.

    The loop calls `publish`, the network thread calls `on_ack` and `on_echo`, and the session's thread calls the rest.
    """

    def __init__(self, connection: MqttConnection, report: Callable[[PublishResult], None], reads_back: bool) -> None:
        """Takes the function that is given each result. With `reads_back`, echoes decide and not acknowledgements."""
        self._connection = connection
        self._report = report
        self._reads_back = reads_back
        self._tickets = itertools.count(1)
        self._lock = threading.Lock()
        #: The awaited echoes by topic and the hash of the payload, the oldest first. The lock guards this.
        self._awaited: dict[tuple[str, int], deque[_AwaitedEcho]] = defaultdict(deque)
        self._has_had_echo = False
        self._has_missed_echo = False
        #: The messages that may still lack their acknowledgement, with their sizes, the oldest first.
        self._unacknowledged: deque[tuple[MQTTMessageInfo, int]] = deque()
        #: When the wait for the oldest of those began, on the monotonic clock.
        self._waiting_since = time.monotonic()

    def publish(self, topic: str, payload: bytes, retain: bool) -> int:
        """Publishes a message at QoS 1, and returns the ticket that its result will carry."""
        awaited = None
        if self._reads_back:  # noted first, since the echo may come before paho returns
            awaited = _AwaitedEcho(next(self._tickets), len(payload))
            with self._lock:
                self._awaited[topic, hash(payload)].append(awaited)
        info = self._connection.publish(topic, payload, qos=1, retain=retain)
        if not info.rc:  # or else the connection has ended
            self._unacknowledged.append((info, len(payload)))
            if awaited:
                awaited.info = info
        return awaited.ticket if awaited else info.mid

    def on_ack(self, mid: int, reason: ReasonCode) -> None:
        """Reports the result that the broker's acknowledgement gives, unless echoes decide."""
        if self._reads_back:
            return
        if reason.is_failure:
            failure = PublishFailure.DENIED if reason == "Not authorized" else PublishFailure.REFUSED
            self._report(PublishResult(mid, failure, str(reason)))
        else:
            self._report(PublishResult(mid))

    def on_echo(self, topic: str, payload: bytes) -> None:
        """Reports the oldest awaited message with this topic and payload as arrived, if there is one."""
        key = (topic, hash(payload))
        with self._lock:
            if key not in self._awaited:
                return
            awaited = self._awaited[key].popleft()
            self._has_had_echo = True
            if not self._awaited[key]:
                del self._awaited[key]
        self._report(PublishResult(awaited.ticket))

    def report_missing(self, quiet_for: float) -> None:
        """Reports the messages whose echo is overdue as failed. The broker has sent nothing for `quiet_for` seconds."""
        now = time.monotonic()
        missing: list[_AwaitedEcho] = []
        with self._lock:
            for key, copies in list(self._awaited.items()):
                for awaited in copies:
                    if awaited.acknowledged_at is None and awaited.info and awaited.info.is_published():
                        awaited.acknowledged_at = now
                while copies and self._is_missing(copies[0], now, quiet_for):
                    missing.append(copies.popleft())
                if not copies:
                    del self._awaited[key]
            if missing:
                self._has_missed_echo = True
        for awaited in missing:
            failure = PublishFailure.DROPPED if self._has_had_echo else PublishFailure.UNCONFIRMED
            self._report(PublishResult(awaited.ticket, failure))

    @property
    def has_unacknowledged(self) -> bool:
        """Returns whether the broker still owes an acknowledgement."""
        return any(not info.is_published() for info, _ in list(self._unacknowledged))

    def is_stuck(self) -> bool:
        """Returns whether the broker has left the oldest message unacknowledged for too long."""
        now = time.monotonic()
        while self._unacknowledged:
            info, size = self._unacknowledged[0]
            if not info.is_published():
                return now > self._waiting_since + ACK_TIMEOUT + size / MIN_BYTES_PER_SECOND
            self._unacknowledged.popleft()
            self._waiting_since = now
        self._waiting_since = now
        return False

    def restart_ack_timeout(self) -> None:
        """Starts the wait for an acknowledgement anew, for when the daemon itself has not been reading."""
        self._waiting_since = time.monotonic()

    def _is_missing(self, awaited: _AwaitedEcho, now: float, quiet_for: float) -> bool:
        if awaited.acknowledged_at is None:
            return False
        if self._has_missed_echo and not self._has_had_echo:
            return now > awaited.acknowledged_at  # to wait in vain for each would hold up the others
        waited = now - awaited.acknowledged_at - awaited.size / MIN_BYTES_PER_SECOND
        return min(waited, quiet_for) > ECHO_TIMEOUT or waited > BUSY_ECHO_TIMEOUT
