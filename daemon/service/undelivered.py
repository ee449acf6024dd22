"""Keeps track of what has not reached subscribers: who must be told of it, and when it is tried again."""

import time
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field

from daemon.contract.messages import Undelivered
from daemon.contract.topics import RETAINED, STATUS, Address, Channel
from daemon.service.broker_limits import Packet
from daemon.service.inbox import Announcement, Loss

#: The seconds until the next try double from the first to the last. A try is dearer if it may end the connection.
RETRY_PAUSES, HANG_UP_PAUSES = (2, 300), (30, 1800)
#: After so many messages in a row have ended the connection, their whole channel waits for the next try.
SUSPENDED_AFTER = 2
#: A topic that could not be cleared is tried again only while its channel has fewer than this to try.
MOST_TO_CLEAR = 10_000
#: The address that stands for the daemon's own status topic.
STATUS_ADDRESS = Address(STATUS, "record")

_EXPLANATIONS = {
    Loss.DENIED: "The broker refuses {topic}{reason}; let the daemon's account publish there in the broker's ACL",
    Loss.REFUSED: "The broker refuses {topic}{reason}; see the broker's log",
    Loss.DROPPED: "The broker acknowledges {topic} but does not pass it on; check its ACL and its limits",
    Loss.UNCONFIRMED: "Nothing that is published comes back from the broker, {topic} among it; let the daemon's "
    "account publish and read its topics in the broker's ACL or, if it may only publish, set mqtt.read_back = false",
    Loss.HUNG_UP: "The broker ends the connection when it is sent {topic}{reason}; check its ACL and its limits",
}


@dataclass
class _Trouble:
    """The messages of one shop's channel that have not arrived."""

    news: str = ""
    pause: float = 0
    retry_at: float = 0
    #: The retained topics, each with whether it has been tried itself or was only held back.
    topics: dict[Address, bool] = field(default_factory=dict)
    #: The last message of a channel that is not retained. It is sent again to find out when the trouble is over.
    sample: tuple[Address, bytes] | None = None
    hang_ups: int = 0


class UndeliveredMessages:
    """Each shop's channel raises one alert, however many of its messages fail."""

    def __init__(self, announce: Callable[[Announcement], None]) -> None:
        self._announce = announce
        self._troubles: dict[tuple[str, Channel], _Trouble] = {}
        #: The retained topics that hold a stand-in for their message: what was changed, and whether that is expected.
        self._stand_ins: dict[tuple[str, Channel], dict[Address, tuple[str, bool]]] = {}

    def summary(self) -> list[Undelivered]:
        """Returns one item for each channel on which subscribers are missing something that they may count on."""
        news = {key: trouble.news for key, trouble in self._troubles.items()}
        for key, topics in self._stand_ins.items():
            if unexpected := next((text for text, is_expected in topics.values() if not is_expected), None):
                news.setdefault(key, unexpected)
        return [Undelivered(shop=shop, channel=channel, message=text) for (shop, channel), text in news.items()]

    def has_failed(self, address: Address) -> bool:
        """Says whether the last message for that retained topic, or on that other channel, was given up."""
        trouble = self._troubles.get(address[:2])
        return trouble is not None and (address.channel not in RETAINED or trouble.topics.get(address, False))

    def holds_back(self, address: Address) -> bool:
        """Says whether the channel is suspended. If it is, the message is noted as one that has not arrived."""
        trouble = self._troubles.get(address[:2])
        if trouble is None or trouble.hang_ups < SUSPENDED_AFTER:
            return False
        if address.channel in RETAINED:
            trouble.topics.setdefault(address, False)
        return True

    def arrived(self, address: Address, packet: Packet) -> None:
        """Takes note that a message, or its stand-in, has arrived."""
        key = address[:2]
        if packet.change:
            self._note_stand_in(address, packet)
        elif key in self._stand_ins:
            self._stand_ins[key].pop(address, None)
        if trouble := self._troubles.get(key):
            trouble.hang_ups = 0
            trouble.topics.pop(address, None)
            if not trouble.topics:
                del self._troubles[key]

    def given_up(self, address: Address, topic: str, text: bytes, loss: Loss, reason: str = "") -> None:
        """Takes note that a message will not be sent again before the next try."""
        is_new, is_repeat = address[:2] not in self._troubles, self.has_failed(address)
        trouble = self._troubles.setdefault(address[:2], _Trouble())
        if is_new:
            shown = topic if len(topic) <= 100 else topic[:100] + "..."
            trouble.news = _EXPLANATIONS[loss].format(topic=shown, reason=f" ({reason})" if reason else "")
            shop = None if address == STATUS_ADDRESS else address.shop
            self._announce(Announcement(code="message_undelivered", message=trouble.news, shop=shop))
        if address.channel not in RETAINED:
            trouble.sample = None if loss is Loss.HUNG_UP else (address, text)
        elif text or (loss is not Loss.HUNG_UP and len(trouble.topics) < MOST_TO_CLEAR):
            trouble.topics[address] = True
        else:
            trouble.topics.pop(address, None)  # to clear it is not worth further tries
        trouble.hang_ups += loss is Loss.HUNG_UP and not (is_repeat and address.channel in RETAINED)
        if trouble.retry_at <= time.monotonic() or is_new:
            first, last = HANG_UP_PAUSES if loss is Loss.HUNG_UP else RETRY_PAUSES
            trouble.pause = min(max(first, 2 * trouble.pause), last)
            trouble.retry_at = time.monotonic() + trouble.pause

    def due_for_retry(self) -> Iterator[tuple[Address, bytes | None]]:
        """Yields the messages whose next try has come. None stands for whatever a retained topic now holds."""
        for key, trouble in list(self._troubles.items()):
            if trouble.retry_at == 0 or time.monotonic() < trouble.retry_at:
                continue
            trouble.retry_at, trouble.hang_ups = 0, 0
            yield from ((address, None) for address in trouble.topics)
            if trouble.sample:
                yield trouble.sample
            elif not trouble.topics:
                del self._troubles[key]

    def with_stand_ins(self) -> list[Address]:
        """Returns the retained topics that hold something other than their message."""
        return [address for topics in self._stand_ins.values() for address in topics]

    def review(self, shops: Container[str]) -> None:
        """Forgets all other shops, and has what is left tried again at once, since something has changed."""
        self._stand_ins = {key: topics for key, topics in self._stand_ins.items() if key[0] in shops}
        self._troubles = {key: own for key, own in self._troubles.items() if key[0] in shops or key[0] == STATUS}
        for trouble in self._troubles.values():
            trouble.retry_at, trouble.pause = time.monotonic(), 0

    def _note_stand_in(self, address: Address, packet: Packet) -> None:
        assert packet.change
        code, news = packet.change
        topics = self._stand_ins.setdefault(address[:2], {})
        if code == "topic_too_long" and not packet.payload:
            topics.pop(address, None)
            return
        if not topics:
            self._announce(Announcement(code, news, address.shop))
        if address.channel in RETAINED:
            topics[address] = news, packet.is_expected
