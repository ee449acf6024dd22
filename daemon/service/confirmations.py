"""Finds out whether what was published over one connection has really arrived."""

import itertools
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

from paho.mqtt.client import MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from daemon.service.client import Connection
from daemon.service.inbox import Loss, Outcome

#: The seconds after which an acknowledged message that has not come back is missing: on a quiet connection, and on one
#: where it may be waiting behind others.
ECHO_TIMEOUT, BUSY_ECHO_TIMEOUT = 1.5, 10
#: The seconds after which a broker that acknowledges nothing more is taken to be stuck.
ACK_TIMEOUT = 30
#: Each of those is longer for a large message, by the time that it takes at so many bytes a second.
SLOWEST_NETWORK = 100_000


@dataclass
class _Awaited:
    """A message that has been published and has not come back yet."""

    ticket: int
    size: int
    info: MQTTMessageInfo | None = None
    acknowledged_at: float | None = None


class Confirmations:
    """Reports one `Outcome` for each message, unless the connection ends first.

    In MQTT 5, the acknowledgement says whether the broker has taken the message. In 3.1.1 a broker acknowledges even
    what it drops, so there the daemon subscribes to its own topics, and a message has arrived once it has come back.
    """

    def __init__(self, connection: Connection, report: Callable[[Outcome], None], reads_back: bool) -> None:
        self._connection, self._report, self._reads_back = connection, report, reads_back
        self._tickets, self._lock = itertools.count(1), threading.Lock()
        #: By topic and the hash of the payload.
        self._awaited: dict[tuple[str, int], deque[_Awaited]] = defaultdict(deque)
        self._has_read_back = self._has_missed = False
        #: The messages that may still lack their acknowledgement, with their sizes, and since when the first has.
        self._unacknowledged: deque[tuple[MQTTMessageInfo, int]] = deque()
        self._waiting_since = time.monotonic()

    def publish(self, topic: str, payload: bytes, retain: bool) -> int:
        """Publishes a message at QoS 1, and returns its ticket."""
        awaited = _Awaited(next(self._tickets), len(payload)) if self._reads_back else None
        if awaited:
            with self._lock:
                self._awaited[topic, hash(payload)].append(awaited)
        info = self._connection.publish(topic, payload, qos=1, retain=retain)
        if not info.rc:  # or else the connection has ended
            self._unacknowledged.append((info, len(payload)))
            if awaited:
                awaited.info = info
        return awaited.ticket if awaited else info.mid

    def acknowledged(self, mid: int, reason: ReasonCode) -> None:
        """Takes the broker's acknowledgement of a message."""
        if self._reads_back:
            return
        if reason.is_failure:
            self._report(Outcome(mid, Loss.DENIED if reason == "Not authorized" else Loss.REFUSED, str(reason)))
        else:
            self._report(Outcome(mid))

    def came_back(self, topic: str, payload: bytes) -> None:
        """Takes a message that the broker has passed on, on one of the daemon's own topics."""
        key = topic, hash(payload)
        with self._lock:
            if key not in self._awaited:
                return
            awaited, self._has_read_back = self._awaited[key].popleft(), True
            if not self._awaited[key]:
                del self._awaited[key]
        self._report(Outcome(awaited.ticket))

    def report_missing(self, quiet_for: float) -> None:
        """Reports the messages that have had their time to come back. The broker has sent nothing for `quiet_for` s."""
        now, missing = time.monotonic(), list[_Awaited]()
        with self._lock:
            for key, copies in list(self._awaited.items()):
                for awaited in copies:
                    if awaited.acknowledged_at is None and awaited.info and awaited.info.is_published():
                        awaited.acknowledged_at = now
                while copies and self._is_missing(copies[0], now, quiet_for):
                    missing.append(copies.popleft())
                if not copies:
                    del self._awaited[key]
            self._has_missed |= bool(missing)
        for awaited in missing:
            self._report(Outcome(awaited.ticket, Loss.DROPPED if self._has_read_back else Loss.UNCONFIRMED))

    @property
    def has_unacknowledged(self) -> bool:
        """Whether the broker still owes an acknowledgement."""
        return any(not info.is_published() for info, _ in list(self._unacknowledged))

    def is_stuck(self) -> bool:
        """Says whether the broker has left the oldest message unacknowledged for too long."""
        waiting, now = self._unacknowledged, time.monotonic()
        if not waiting or waiting[0][0].is_published():
            self._waiting_since = now
        while waiting and waiting[0][0].is_published():
            waiting.popleft()
        return bool(waiting) and now > self._waiting_since + ACK_TIMEOUT + waiting[0][1] / SLOWEST_NETWORK

    def excuse(self) -> None:
        """Starts the wait for an acknowledgement anew, because the daemon itself has not been reading."""
        self._waiting_since = time.monotonic()

    def _is_missing(self, awaited: _Awaited, now: float, quiet_for: float) -> bool:
        if awaited.acknowledged_at is None:
            return False
        if self._has_missed and not self._has_read_back:
            return now > awaited.acknowledged_at  # to wait in vain for each would hold up the others
        waited = now - awaited.acknowledged_at - awaited.size / SLOWEST_NETWORK
        return min(waited, quiet_for) > ECHO_TIMEOUT or waited > BUSY_ECHO_TIMEOUT
