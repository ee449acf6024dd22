"""Carries the outbox to the broker, in order, and strikes off what the broker confirms."""

from collections.abc import Callable
from typing import NamedTuple

from daemon.contract.topics import RETAINED, Address, Topics
from daemon.service.packet_limit import PacketLimit
from daemon.store.outbox import Outbox

#: paho keeps what it is given in memory, so it gets no more than this at a time.
IN_FLIGHT = 500
#: What MQTT adds to a topic and its payload.
OVERHEAD = 9


class _Parcel(NamedTuple):
    letter: int
    address: Address
    size: int


class Courier:
    def __init__(self, outbox: Outbox, topics: Topics, limit: PacketLimit) -> None:
        self._outbox, self._topics, self._limit = outbox, topics, limit
        self._publish: Callable[[str, bytes, bool], int] | None = None
        self._handed_over = 0
        #: Whether more letters wait than can be under way.
        self.is_behind = False
        self._in_flight: dict[int, _Parcel] = {}
        #: The letters that are done with, until a commit has struck them off.
        self.done: list[int] = []

    @property
    def busy(self) -> bool:
        return bool(self._in_flight)

    def connect(self, publish: Callable[[str, bytes, bool], int] | None) -> None:
        """With None, the connection is lost. The next one begins with all that is not confirmed."""
        if self._in_flight:
            self._limit.lost([parcel.size for parcel in self._in_flight.values()])
        elif publish is None and self._publish is None:
            self._limit.broker_away()
        self._publish, self._handed_over, self._in_flight = publish, 0, {}

    def send_now(self, address: Address, payload: bytes) -> None:
        """Past the outbox, and so with no second try."""
        if self._publish:
            self._publish(self._topics.of(address), payload, False)

    def send(self) -> None:
        self.is_behind = self._publish is not None and self._outbox.has_more(self._handed_over, IN_FLIGHT)
        if self._publish is None:
            return
        under_way = {parcel.address for parcel in self._in_flight.values()}
        alone = any(self._limit.suspects(parcel.size) for parcel in self._in_flight.values())
        for number, address, text in self._outbox.waiting(self._handed_over, IN_FLIGHT - len(self._in_flight)):
            topic, retain = self._topics.of(address), address.channel in RETAINED
            if alone or (retain and address in under_way):
                return  # by the time that one is confirmed, there may be a newer one still
            head = len(topic.encode()) + OVERHEAD
            if (payload := self._limit.fit(address, text.encode(), head)) is None:
                self.done.append(number)
            elif (alone := self._limit.suspects(head + len(payload))) and self._in_flight:
                return
            else:
                self._in_flight[self._publish(topic, payload, retain)] = _Parcel(number, address, head + len(payload))
            self._handed_over = number
        if not self._in_flight:
            self._limit.all_through()

    def confirm(self, mid: int) -> None:
        if parcel := self._in_flight.pop(mid, None):
            self.done.append(parcel.letter)
            self._limit.confirmed(parcel.size)
