"""Defines the queue through which other threads reach the daemon's loop, and the items that they put into it."""

import queue
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple, Protocol

from daemon.contract.topics import Address
from daemon.web.calls import EngineQuery, HttpPost

#: A batch, which is handled in one transaction, takes no further item once it has this many items or payload bytes.
BATCH_ITEMS = 1000
BATCH_BYTES = 250_000
#: Once this many messages or payload bytes wait, no more is read from the broker until the loop has caught up.
MAX_WAITING_MESSAGES = 10_000
MAX_WAITING_BYTES = 16_000_000

#: A function that publishes a payload on a topic, retained or not. It returns the ticket of the `PublishResult`.
Publish = Callable[[str, bytes, bool], int]


class IncomingMessage(NamedTuple):
    """A message from the broker that holds events or requests."""

    address: Address
    payload: bytes
    #: Whether the broker has retained the message, and so delivers it at every start.
    retained: bool
    #: Sends the acknowledgement. It is bound to the connection that brought the message, since message ids are reused.
    acknowledge: Callable[[], object]
    #: The CloudEvents attributes, if the message is a CloudEvent in binary mode.
    attributes: Mapping[str, str] | None = None


class ConnectionReady(NamedTuple):
    """A notice that a new connection to the broker has subscribed, and can be published on."""

    publish: Publish
    #: Whether the broker still had the daemon's persistent session.
    session_present: bool
    #: The broker's limit in bytes, if it has announced one.
    max_packet_size: int | None = None


class PublishFailure(Enum):
    """The ways in which a message that was published can fail to arrive."""

    #: The broker says that the account may not publish it.
    DENIED = auto()
    #: The broker refuses it for another reason.
    REFUSED = auto()
    #: The broker has acknowledged it, but has not passed it on.
    DROPPED = auto()
    #: The broker has acknowledged it, but passes nothing at all back to this account.
    UNCONFIRMED = auto()
    #: The broker ends the connection when it gets it.
    HUNG_UP = auto()


class PublishResult(NamedTuple):
    """A notice that a message which was published has arrived, or has failed to."""

    #: The number that `ConnectionReady.publish` returned for the message.
    ticket: int
    #: None if the message has arrived.
    failure: PublishFailure | None = None
    #: The reason that the broker gave for a failure, if it gave one.
    reason: str = ""


class ConnectionLost(NamedTuple):
    """A notice that a connection has ended or could not be made. It follows everything that came over it."""

    #: The reason that the broker gave, if that blames a packet which it was sent.
    reason: str = ""


class TimerTick(NamedTuple):
    """A notice that a shop on the wall clock should be told the time."""

    shop: str
    #: Whether the shop replans even though no event has come.
    refresh: bool


class BackgroundTask(Protocol):
    """Work that runs on a worker thread: a search, or the answer to a request."""

    #: Another thread sets this to ask the task to end early.
    interrupted: bool

    def run(self) -> None:
        """Does the work, and keeps the result in the task for the loop to read."""


class TaskEnded(NamedTuple):
    """A notice that a background task has returned, or has run past its deadline."""

    task: BackgroundTask
    #: Whether the task is past its deadline. It then still runs, but the loop stops waiting for it.
    hung: bool = False


class DaemonAlert(NamedTuple):
    """An alert about the daemon itself, which the loop is to publish."""

    code: str
    message: str
    #: The shop on whose topic it goes out. None stands for every shop.
    shop: str | None = None


InboxItem = (
    IncomingMessage
    | HttpPost
    | EngineQuery
    | ConnectionReady
    | PublishResult
    | ConnectionLost
    | TimerTick
    | TaskEnded
    | DaemonAlert
)


class Inbox:
    """A queue that any thread writes and only the daemon's loop reads.

    Only messages, which are the items with a payload, count against its limits. Other items never block.
    """

    def __init__(self) -> None:
        """Starts empty and open."""
        #: None in the queue only wakes the reader.
        self._items: queue.SimpleQueue[InboxItem | None] = queue.SimpleQueue()
        self._room_changed = threading.Condition()
        self._message_count = 0
        self._byte_count = 0
        self._is_closed = False

    def put(self, item: InboxItem) -> None:
        """Adds an item. A message blocks the caller while the inbox is full, and is dropped once it is closed."""
        if isinstance(item, IncomingMessage | HttpPost):
            with self._room_changed:
                self._room_changed.wait_for(lambda: self._is_closed or self._has_room())
                if self._is_closed:
                    return
                self._message_count += 1
                self._byte_count += len(item.payload)
        self._items.put(item)

    @property
    def waiting_messages(self) -> int:
        """Returns how many MQTT messages and HTTP posts wait to be taken."""
        return self._message_count

    def wake(self) -> None:
        """Makes `take` return without waiting any longer. This is safe to call in a signal handler."""
        self._items.put(None)

    def take(self, timeout: float) -> list[InboxItem]:
        """Returns the next batch of items, after waiting up to `timeout` seconds for the first. It may be empty."""
        batch: list[InboxItem] = []
        message_count = 0
        byte_count = 0
        with suppress(queue.Empty):
            item = self._items.get(timeout=timeout)
            while item is not None:
                batch.append(item)
                if isinstance(item, IncomingMessage | HttpPost):
                    message_count += 1
                    byte_count += len(item.payload)
                if len(batch) >= BATCH_ITEMS or byte_count >= BATCH_BYTES:
                    break
                item = self._items.get_nowait()
        with self._room_changed:
            self._message_count -= message_count
            self._byte_count -= byte_count
            self._room_changed.notify_all()
        return batch

    def close(self) -> None:
        """Drops all further messages. They are not acknowledged, so the broker delivers them again."""
        with self._room_changed:
            self._is_closed = True
            self._room_changed.notify_all()

    def _has_room(self) -> bool:
        return self._message_count < MAX_WAITING_MESSAGES and self._byte_count < MAX_WAITING_BYTES
