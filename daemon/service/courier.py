"""Carries the outbox to the broker, in order, and strikes off what the broker confirms."""

from daemon.contract.topics import RETAINED, Address, Topics
from daemon.service.link import Link
from daemon.store.outbox import Outbox

#: paho keeps what it is given in memory, so it gets no more than this at a time.
IN_FLIGHT = 100


class Courier:
    def __init__(self, outbox: Outbox, link: Link, topics: Topics) -> None:
        self._outbox, self._link, self._topics = outbox, link, topics
        self._handed_over = 0
        self._in_flight: dict[int, tuple[int, Address]] = {}
        self._confirmed: list[int] = []

    @property
    def busy(self) -> bool:
        return bool(self._in_flight)

    def send(self) -> None:
        if not self._link.connected:
            return
        under_way = {address for _, address in self._in_flight.values()}
        for number, address, payload in self._outbox.waiting(self._handed_over, IN_FLIGHT - len(self._in_flight)):
            retain = address.channel in RETAINED
            if retain and address in under_way:
                break  # paho would repeat both after a reconnect, and a subscriber would see the version fall
            self._in_flight[self._link.publish(self._topics.of(address), payload, retain)] = number, address
            self._handed_over = number

    def confirm(self, mid: int) -> None:
        if mid in self._in_flight:
            self._confirmed.append(self._in_flight.pop(mid)[0])

    def strike_off(self) -> None:
        self._outbox.confirm(self._confirmed)
        self._confirmed = []
