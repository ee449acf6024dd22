"""Keeps the sessions, subscriptions and retained messages, and works out which client is owed which message."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from paho.mqtt.matcher import MQTTMatcher

from daemon.broker.packets import Reason

log = logging.getLogger(__name__)

#: This many bytes may wait for one client. It misses the messages that come beyond that.
SESSION_BYTES = 64_000_000
#: This many bytes may wait for all clients that are away. Beyond that, the sessions that hold the most are ended.
ABSENT_BYTES = 256_000_000
#: All retained messages together may have this many bytes. Further ones are refused.
RETAINED_BYTES = 256_000_000
#: Python needs roughly this many bytes to hold a message or a session, besides its content.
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
        """Returns the bytes that the message counts as against the broker's limits."""
        return len(self.topic) + len(self.payload) + len(self.properties) + OVERHEAD


class Subscription(NamedTuple):
    """The options of one client's subscription to one filter."""

    qos: int
    #: Whether the client is spared the messages that it has published itself.
    no_local: bool = False
    #: Whether a message that is passed on keeps its retain flag.
    retain_as_published: bool = False


class ConnectedClient(Protocol):
    """The part of a client's connection that its session uses."""

    def schedule_send(self) -> None:
        """Has the messages that wait in the session sent, as far as the client can take them."""

    def close(self, reason: Reason) -> None:
        """Ends the connection for that reason, which detaches it from its session."""


class Session:
    """The subscriptions and queued messages of one client id, which may outlast its connections."""

    def __init__(self, name: str) -> None:
        """Takes the client id as the session's name."""
        self.name = name
        #: It is None while the client is away.
        self.client: ConnectedClient | None = None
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
        #: Whether a lack of room has been logged since the session was last empty.
        self.is_overflowing = False

    def add(self, publication: Publication) -> None:
        """Queues a message for the client, without checking that there is room."""
        self.waiting.append(publication)
        self.size += publication.size
        if self.client:
            self.client.schedule_send()


class Router:
    """Holds all sessions and retained messages, and passes each message to the sessions that subscribe to it."""

    def __init__(self) -> None:
        """Starts without sessions or retained messages."""
        self._sessions: dict[str, Session] = {}
        #: The subscriptions to each topic filter.
        self._subscribers: dict[str, dict[Session, Subscription]] = {}
        #: This holds the same as `_subscribers`, arranged for looking up by topic.
        self._matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._retained: dict[str, Publication] = {}
        self._retained_size = 0

    def open_session(self, name: str, clean: bool) -> tuple[Session, bool]:
        """Returns the session for a client id, and whether that was there before.

        A connection that has the session is ended. With `clean`, the session is always a new one.
        """
        session = self._sessions.get(name)
        if session and session.client:
            session.client.close(Reason.SESSION_TAKEN_OVER)
            session = self._sessions.get(name)  # it may have ended with its connection
        if session and not clean and session.expires > time.monotonic():
            return session, True
        if session:
            self._end(session)
        self._sessions[name] = Session(name)
        return self._sessions[name], False

    def leave(self, session: Session, expiry: float) -> None:
        """Detaches a session from its connection, and keeps it for `expiry` seconds."""
        session.client = None
        session.expires = time.monotonic() + expiry
        if not expiry:
            self._end(session)

    def subscribe(self, session: Session, topic_filter: str, subscription: Subscription) -> None:
        """Adds a subscription, or replaces its options."""
        session.filters.add(topic_filter)
        subscribers = self._subscribers.setdefault(topic_filter, {})
        self._matcher[topic_filter] = subscribers
        subscribers[session] = subscription

    def unsubscribe(self, session: Session, topic_filter: str) -> None:
        """Ends a subscription, if there is one."""
        if topic_filter in session.filters:
            session.filters.remove(topic_filter)
            del self._subscribers[topic_filter][session]
            if not self._subscribers[topic_filter]:
                del self._subscribers[topic_filter]
                del self._matcher[topic_filter]  # type: ignore[no-untyped-call]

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
        # A message at QoS 0 is not kept for a client that is away.
        taken = [self._offer(session, copy) for session, copy in copies.items() if copy.qos or session.client]
        return publication.retain or any(taken) or not taken

    def end_old_sessions(self) -> None:
        """Ends the sessions that have expired, and the largest ones while those of absent clients hold too much."""
        absent = [session for session in self._sessions.values() if not session.client]
        now = time.monotonic()
        total = 0
        for session in sorted(absent, key=lambda session: session.size):
            total += session.size + OVERHEAD
            if total > ABSENT_BYTES:
                log.warning("The embedded broker has ended the session of %r, which held too much", session.name)
            if total > ABSENT_BYTES or session.expires < now:
                self._end(session)

    def _copies(self, publication: Publication, sender: Session) -> dict[Session, Publication]:
        """Returns one copy of the message for each subscriber, at the highest QoS among its filters that match."""
        copies: dict[Session, Publication] = {}
        for subscribers in self._matcher.iter_match(publication.topic):  # type: ignore[no-untyped-call]
            for session, options in subscribers.items():
                if options.no_local and session is sender:
                    continue
                qos = min(publication.qos, options.qos)
                if session not in copies or qos > copies[session].qos:
                    retain = publication.retain and options.retain_as_published
                    copies[session] = publication._replace(qos=qos, retain=retain)
        return copies

    def _offer(self, session: Session, publication: Publication) -> bool:
        """Queues a message in a session, and returns False if that has no room."""
        if session.size < SESSION_BYTES:
            if session.size <= 0:
                session.is_overflowing = False
            session.add(publication)
            return True
        if not session.is_overflowing:
            session.is_overflowing = True
            log.warning("The embedded broker has no room for more messages to %r, which misses them", session.name)
        return False

    def _retain(self, publication: Publication) -> bool:
        """Retains a message, or clears its topic if the payload is empty. Returns False if there is no room."""
        former = self._retained.get(publication.topic)
        freed = former.size if former else 0
        added = publication.size if publication.payload else 0
        size = self._retained_size - freed + added
        if size > RETAINED_BYTES:
            return False
        self._retained_size = size
        self._retained.pop(publication.topic, None)  # so that the dict stays in the order of age
        if publication.payload:
            self._retained[publication.topic] = publication
        return True

    def _end(self, session: Session) -> None:
        for topic_filter in list(session.filters):
            self.unsubscribe(session, topic_filter)
        del self._sessions[session.name]
