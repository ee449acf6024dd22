"""Sessions, subscriptions and retained messages: which client is owed which message."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from paho.mqtt.matcher import MQTTMatcher

from daemon.broker.packets import Reason

log = logging.getLogger(__name__)

#: The bytes that may wait for one client. It misses the messages that come beyond that.
SESSION_BYTES = 64_000_000
#: The bytes for all clients that are away. Beyond that, the sessions that hold the most are ended.
ABSENT_BYTES = 256_000_000
#: The bytes of all retained messages. Further ones are refused.
RETAINED_BYTES = 256_000_000
#: Roughly what Python needs to hold a message or a session, besides its content.
OVERHEAD = 300


class Publication(NamedTuple):
    """A message as its sender published it, or as one subscriber is to get it."""

    topic: str
    payload: bytes
    qos: int
    retain: bool
    #: The MQTT 5 properties that are passed on, still encoded.
    properties: bytes = b""
    #: When it is no longer to be delivered, on the monotonic clock.
    expires: float = math.inf

    @property
    def size(self) -> int:
        """The bytes that it counts as."""
        return len(self.topic) + len(self.payload) + len(self.properties) + OVERHEAD


class Subscription(NamedTuple):
    """The options of one client's subscription to one filter."""

    qos: int
    no_local: bool = False
    retain_as_published: bool = False


class Client(Protocol):
    """What a session needs of its client's connection."""

    def wake(self) -> None:
        """Has the messages that wait in the session sent, as far as the client can take them."""

    def close(self, reason: Reason) -> None:
        """Ends the connection."""


class Session:
    """What the broker keeps for one client id, also between its connections."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.client: Client | None = None
        self.filters: set[str] = set()
        self.waiting: deque[Publication] = deque()
        #: The messages that were sent and not acknowledged, by their packet ids, in the order of sending.
        self.unacknowledged: dict[int, Publication] = {}
        #: The packet ids of the QoS 2 messages that the client has sent and not yet released.
        self.unreleased: set[int] = set()
        #: The bytes in `waiting` and `unacknowledged`.
        self.size = 0
        #: When it ends unless its client comes back, on the monotonic clock.
        self.expires = math.inf
        self.is_overflowing = False

    def add(self, publication: Publication) -> None:
        """Queues a message for the client."""
        self.waiting.append(publication)
        self.size += publication.size
        if self.client:
            self.client.wake()


class Router:
    """Holds all sessions and retained messages, and passes each message to the sessions that subscribe to it."""

    def __init__(self) -> None:
        self._sessions: dict[str, Session] = {}
        self._subscribers: dict[str, dict[Session, Subscription]] = {}
        #: The same as `_subscribers`, arranged for looking up by topic.
        self._matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._retained: dict[str, Publication] = {}
        self._retained_size = 0

    def open_session(self, name: str, clean: bool) -> tuple[Session, bool]:
        """Returns the client's session and whether that was there before. A connection that has it is ended."""
        if (session := self._sessions.get(name)) and session.client:
            session.client.close(Reason.SESSION_TAKEN_OVER)
        if (session := self._sessions.get(name)) and not clean and session.expires > time.monotonic():
            return session, True
        if session:
            self._end(session)
        self._sessions[name] = Session(name)
        return self._sessions[name], False

    def leave(self, session: Session, expiry: float) -> None:
        """Keeps a session for so many seconds after its connection has ended."""
        session.client, session.expires = None, time.monotonic() + expiry
        if not expiry:
            self._end(session)

    def subscribe(self, session: Session, topic_filter: str, subscription: Subscription) -> None:
        """Adds a subscription, or replaces its options."""
        session.filters.add(topic_filter)
        self._matcher[topic_filter] = subscribers = self._subscribers.setdefault(topic_filter, {})
        subscribers[session] = subscription

    def unsubscribe(self, session: Session, topic_filter: str) -> None:
        """Ends a subscription, if there is one."""
        if topic_filter in session.filters:
            session.filters.remove(topic_filter)
            del self._subscribers[topic_filter][session]
            if not self._subscribers[topic_filter]:
                del self._subscribers[topic_filter], self._matcher[topic_filter]

    def retained_under(self, topic_filter: str) -> Iterator[Publication]:
        """Yields every retained message whose topic matches, the oldest first."""
        matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
        matcher[topic_filter] = True
        for topic, publication in self._retained.items():
            if any(matcher.iter_match(topic)):  # type: ignore[no-untyped-call]
                yield publication

    def publish(self, publication: Publication, sender: Session) -> bool:
        """Passes a message on. Returns False if there is no room to retain it, or none of its subscribers has room."""
        if publication.retain and not self._retain(publication):
            return False
        copies = self._copies(publication, sender)
        taken = [self._offer(session, copy) for session, copy in copies.items() if copy.qos or session.client]
        return publication.retain or any(taken) or not taken

    def end_old_sessions(self) -> None:
        """Ends the sessions that have expired, and the largest ones while those of absent clients hold too much."""
        absent = sorted((s for s in self._sessions.values() if not s.client), key=lambda session: session.size)
        total, now = 0, time.monotonic()
        for session in absent:
            total += session.size + OVERHEAD
            if total > ABSENT_BYTES:
                log.warning("The embedded broker has ended the session of %r, which held too much", session.name)
            if total > ABSENT_BYTES or session.expires < now:
                self._end(session)

    def _copies(self, publication: Publication, sender: Session) -> dict[Session, Publication]:
        """A client whose filters overlap gets one copy, at the highest QoS among them."""
        copies: dict[Session, Publication] = {}
        for subscribers in self._matcher.iter_match(publication.topic):  # type: ignore[no-untyped-call]
            for session, options in subscribers.items():
                qos = min(publication.qos, options.qos)
                if not (options.no_local and session is sender) and (
                    session not in copies or qos > copies[session].qos
                ):
                    retain = publication.retain and options.retain_as_published
                    copies[session] = publication._replace(qos=qos, retain=retain)
        return copies

    def _offer(self, session: Session, publication: Publication) -> bool:
        if session.size < SESSION_BYTES:
            session.is_overflowing &= session.size > 0
            session.add(publication)
            return True
        if not session.is_overflowing:
            session.is_overflowing = True
            log.warning("The embedded broker has no room for more messages to %r, which misses them", session.name)
        return False

    def _retain(self, publication: Publication) -> bool:
        """An empty payload clears the topic."""
        former = self._retained.get(publication.topic)
        size = self._retained_size - (former.size if former else 0) + (publication.size if publication.payload else 0)
        if size > RETAINED_BYTES:
            return False
        self._retained_size = size
        self._retained.pop(publication.topic, None)
        if publication.payload:
            self._retained[publication.topic] = publication
        return True

    def _end(self, session: Session) -> None:
        for topic_filter in list(session.filters):
            self.unsubscribe(session, topic_filter)
        del self._sessions[session.name]
