"""Keeps track of what has not reached subscribers: who must be told of it, and when it is tried again."""

import time
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field

from daemon.contract.messages import Undelivered
from daemon.contract.topics import RETAINED, STATUS, Address, Channel
from daemon.service.broker_limits import OutgoingPacket, Substitution
from daemon.service.inbox import DaemonAlert, PublishFailure

#: The seconds until the next retry double from the first of these to the second.
RETRY_DELAYS = (2, 300)
#: These apply instead where a retry may end the connection, which is dearer.
HANG_UP_RETRY_DELAYS = (30, 1800)
#: Once this many messages in a row have ended the connection, their whole channel waits for the next retry.
SUSPENDED_AFTER = 2
#: A topic that could not be cleared is retried only while its channel has fewer topics than this to retry.
MAX_TOPICS_TO_CLEAR = 10_000
#: An alert shows at most this many characters of a topic.
MAX_TOPIC_SHOWN = 100
#: This address stands for the daemon's own status topic.
STATUS_ADDRESS = Address(STATUS, "record")

_EXPLANATIONS = {
    PublishFailure.DENIED: (
        "The broker refuses {topic}{reason}; let the daemon's account publish there in the broker's ACL"
    ),
    PublishFailure.REFUSED: "The broker refuses {topic}{reason}; see the broker's log",
    PublishFailure.DROPPED: "The broker acknowledges {topic} but does not pass it on; check its ACL and its limits",
    PublishFailure.UNCONFIRMED: (
        "Nothing that is published comes back from the broker, {topic} among it; let the daemon's "
        "account publish and read its topics in the broker's ACL or, if it may only publish, set mqtt.read_back = false"
    ),
    PublishFailure.HUNG_UP: (
        "The broker ends the connection when it is sent {topic}{reason}; check its ACL and its limits"
    ),
}

#: The name of a shop, and one of its channels.
_ShopChannel = tuple[str, Channel]


@dataclass
class _FailingChannel:
    """The messages of one shop's channel that have not arrived."""

    #: The text of the alert about the first failure.
    explanation: str
    retry_delay: float = 0
    #: When the next retry is due, on the monotonic clock. It is 0 from a retry until the next failure.
    retry_at: float = 0
    #: The retained topics, each with whether it has been tried itself or was only held back.
    topics: dict[Address, bool] = field(default_factory=dict)
    #: The last message of a channel that is not retained. It is sent again to find out when the channel works.
    last_message: tuple[Address, bytes] | None = None
    #: How many messages in a row have ended the connection.
    hang_ups: int = 0


class UndeliveredMessages:
    """Records the messages that were given up or replaced by substitutes, by shop and channel.

    Each shop's channel raises one alert, however many of its messages fail.
    """

    def __init__(self, raise_alert: Callable[[DaemonAlert], None]) -> None:
        """Takes the function that has an alert published."""
        self._raise_alert = raise_alert
        self._failing: dict[_ShopChannel, _FailingChannel] = {}
        #: The retained topics that hold a substitute for their message.
        self._substituted: dict[_ShopChannel, dict[Address, Substitution]] = {}

    def summary(self) -> list[Undelivered]:
        """Returns one item for each channel on which subscribers are missing something that they may count on."""
        explanations = {key: failing.explanation for key, failing in self._failing.items()}
        for key, topics in self._substituted.items():
            unexpected = next((change for change in topics.values() if not change.is_expected), None)
            if unexpected:
                explanations.setdefault(key, unexpected.message)
        return [Undelivered(shop=shop, channel=channel, message=text) for (shop, channel), text in explanations.items()]

    def has_failed(self, address: Address) -> bool:
        """Returns whether the last message for that retained topic, or on that other channel, was given up."""
        failing = self._failing.get(_channel_of(address))
        if failing is None:
            return False
        return address.channel not in RETAINED or failing.topics.get(address, False)

    def hold_back(self, address: Address) -> bool:
        """Returns whether the message's channel is suspended. If it is, a retained topic is noted for the retry."""
        failing = self._failing.get(_channel_of(address))
        if failing is None or failing.hang_ups < SUSPENDED_AFTER:
            return False
        if address.channel in RETAINED:
            failing.topics.setdefault(address, False)
        return True

    def record_arrival(self, address: Address, packet: OutgoingPacket) -> None:
        """Records that a message, or its substitute, has arrived. A channel's first substitute raises an alert."""
        key = _channel_of(address)
        if packet.substitution:
            self._record_substitute(address, packet.substitution, clears_topic=not packet.payload)
        elif key in self._substituted:
            self._substituted[key].pop(address, None)
        if failing := self._failing.get(key):
            failing.hang_ups = 0
            failing.topics.pop(address, None)
            if not failing.topics:
                del self._failing[key]

    def give_up(self, address: Address, topic: str, payload: bytes, failure: PublishFailure, reason: str = "") -> None:
        """Records that a message will not be sent again before its channel's next retry.

        `topic` is the one that it was sent on, and `reason` the one that the broker gave. Both go into the alert.
        """
        key = _channel_of(address)
        is_retained = address.channel in RETAINED
        is_hang_up = failure is PublishFailure.HUNG_UP
        has_failed_before = self.has_failed(address)
        is_new = key not in self._failing
        if is_new:
            explanation = _explain(failure, topic, reason)
            self._failing[key] = _FailingChannel(explanation)
            shop = None if address == STATUS_ADDRESS else address.shop
            self._raise_alert(DaemonAlert(code="message_undelivered", message=explanation, shop=shop))
        failing = self._failing[key]

        if not is_retained:
            failing.last_message = None if is_hang_up else (address, payload)
        elif payload or (not is_hang_up and len(failing.topics) < MAX_TOPICS_TO_CLEAR):
            failing.topics[address] = True
        else:
            failing.topics.pop(address, None)  # to clear it is not worth further tries
        if is_hang_up and not (has_failed_before and is_retained):
            failing.hang_ups += 1

        if is_new or failing.retry_at <= time.monotonic():
            min_delay, max_delay = HANG_UP_RETRY_DELAYS if is_hang_up else RETRY_DELAYS
            failing.retry_delay = min(max(min_delay, 2 * failing.retry_delay), max_delay)
            failing.retry_at = time.monotonic() + failing.retry_delay

    def take_due_retries(self) -> Iterator[tuple[Address, bytes | None]]:
        """Yields the address and payload of each message whose retry is due, and ends its channel's suspension.

        A payload of None stands for whatever the retained topic holds by then.
        """
        for key, failing in list(self._failing.items()):
            if failing.retry_at == 0 or time.monotonic() < failing.retry_at:
                continue
            failing.retry_at = 0
            failing.hang_ups = 0
            for address in failing.topics:
                yield address, None
            if failing.last_message:
                yield failing.last_message
            elif not failing.topics:
                del self._failing[key]

    def substituted_topics(self) -> list[Address]:
        """Returns the retained topics that hold something other than their message."""
        return [address for topics in self._substituted.values() for address in topics]

    def reconfigure(self, shops: Container[str]) -> None:
        """Forgets all shops but these, and makes every retry due at once, since the cause may have been mended."""
        self._substituted = {
            (shop, channel): topics for (shop, channel), topics in self._substituted.items() if shop in shops
        }
        self._failing = {
            (shop, channel): failing
            for (shop, channel), failing in self._failing.items()
            if shop in shops or shop == STATUS
        }
        for failing in self._failing.values():
            failing.retry_at = time.monotonic()
            failing.retry_delay = 0

    def _record_substitute(self, address: Address, substitution: Substitution, clears_topic: bool) -> None:
        topics = self._substituted.setdefault(_channel_of(address), {})
        if substitution.code == "topic_too_long" and clears_topic:
            topics.pop(address, None)
            return
        if not topics:
            self._raise_alert(DaemonAlert(code=substitution.code, message=substitution.message, shop=address.shop))
        if address.channel in RETAINED:
            topics[address] = substitution


def _channel_of(address: Address) -> _ShopChannel:
    return address.shop, address.channel


def _explain(failure: PublishFailure, topic: str, reason: str) -> str:
    if len(topic) > MAX_TOPIC_SHOWN:
        topic = topic[:MAX_TOPIC_SHOWN] + "..."
    return _EXPLANATIONS[failure].format(topic=topic, reason=f" ({reason})" if reason else "")
