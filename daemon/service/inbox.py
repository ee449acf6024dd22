"""What other threads tell the daemon's loop."""

import queue
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple, Protocol

from daemon.contract.topics import Address
from daemon.web.calls import Look, Post

#: A transaction takes no further item once it has so many, or so many bytes.
BATCH, BATCH_BYTES = 1000, 250_000
#: Beyond either, no more is read from the broker until the loop has caught up.
MOST_MESSAGES, MOST_BYTES = 10_000, 16_000_000


class Delivery(NamedTuple):
    """A message from the broker, with events or requests."""

    address: Address
    payload: bytes
    #: The broker has kept it, and brings it at every start.
    retained: bool
    #: Message ids are reused, so this is bound to the connection that brought the message.
    acknowledge: Callable[[], object]
    #: Those of a CloudEvent in binary mode, if it is one.
    attributes: Mapping[str, str] | None = None


class Subscribed(NamedTuple):
    """A new connection to the broker is ready for use."""

    #: Takes a topic, a payload and whether to retain it. Returns the ticket that `Outcome` will carry.
    publish: Callable[[str, bytes, bool], int]
    session_present: bool
    #: The broker's limit, if it has announced one.
    max_packet_size: int | None = None


class Loss(Enum):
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


class Outcome(NamedTuple):
    """A message that was published has arrived, unless this names a loss."""

    ticket: int
    loss: Loss | None = None
    #: The broker's own words, if it gave any.
    reason: str = ""


class Lost(NamedTuple):
    """The connection has ended. This comes after all that came over it."""

    #: The broker's own words, if it has blamed a packet that it was sent.
    reason: str = ""


class Tick(NamedTuple):
    shop: str
    refresh: bool


class Job(Protocol):
    #: Set from outside, to end it early.
    interrupted: bool

    def run(self) -> None: ...


class Ended(NamedTuple):
    job: Job
    #: It has not, but nobody waits for it any longer.
    hung: bool = False


class Announcement(NamedTuple):
    """An alert about the daemon, to one shop or to all."""

    code: str
    message: str
    shop: str | None = None


Item = Delivery | Post | Look | Subscribed | Outcome | Lost | Tick | Ended | Announcement


class Inbox:
    def __init__(self) -> None:
        self._items: queue.SimpleQueue[Item | None] = queue.SimpleQueue()
        self._room, self._messages, self._bytes, self._closed = threading.Condition(), 0, 0, False

    def put(self, item: Item) -> None:
        if isinstance(item, Delivery | Post):
            with self._room:
                self._room.wait_for(
                    lambda: self._closed or (self._messages < MOST_MESSAGES and self._bytes < MOST_BYTES)
                )
                if self._closed:
                    return
                self._messages, self._bytes = self._messages + 1, self._bytes + len(item.payload)
        self._items.put(item)

    @property
    def waiting(self) -> int:
        return self._messages

    def wake(self) -> None:
        """Safe in a signal handler."""
        self._items.put(None)

    def take(self, wait: float) -> list[Item]:
        found, messages, total = list[Item](), 0, 0
        with suppress(queue.Empty):
            item = self._items.get(timeout=wait)
            while item is not None:
                found.append(item)
                if isinstance(item, Delivery | Post):
                    messages, total = messages + 1, total + len(item.payload)
                item = self._items.get_nowait() if len(found) < BATCH and total < BATCH_BYTES else None
        with self._room:
            self._messages, self._bytes = self._messages - messages, self._bytes - total
            self._room.notify_all()
        return found

    def close(self) -> None:
        """Further messages are dropped. They are not acknowledged, so the broker brings them again."""
        with self._room:
            self._closed = True
            self._room.notify_all()
